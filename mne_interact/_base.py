"""What all estimators share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sklearn.base import BaseEstimator
from sklearn.utils import Tags, TransformerTags
from sklearn.utils.validation import check_is_fitted

from ._inputs.aliases import Waveform
from ._inputs.layout import Layout
from ._logging import Verbose, log_level
from ._messages import listing, recorded_warnings
from ._results.html import summary_html
from ._saving.files import write_model


class Estimator(BaseEstimator):
    """A scikit-learn estimator whose input is MNE objects."""

    ch_names_: list[str]
    verbose: Verbose

    def save(self, fname: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the fitted estimator to an HDF5 file, for :func:`read_model`.

        Parameters
        ----------
        fname : path-like
            The file, such as ``"sub-01-model.h5"``.
        overwrite : bool
            Whether to replace an existing file. It stays whole if saving fails.
        """
        check_is_fitted(self)
        write_model(self, Path(fname).expanduser(), overwrite)

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        text = super().__repr__(N_CHAR_MAX)
        if not hasattr(self, "ch_names_"):
            return text
        sizes = {"channels": len(self.ch_names_)} | self._summary()
        counts = [f"{n} {name}" for name, n in sizes.items() if isinstance(n, int)]
        return f"<{text} | fitted: {', '.join(counts)}>"

    def _repr_html_(self) -> str:
        rows = {
            name: repr(value) for name, value in self.get_params(deep=False).items()
        }
        if not hasattr(self, "ch_names_"):
            return summary_html(f"{type(self).__name__}, not fitted", rows)
        channels = {"channels": f"{len(self.ch_names_)}: {listing(self.ch_names_, 6)}"}
        return summary_html(type(self).__name__, self._summary() | channels | rows)

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        """Log at the estimator's level, and keep the warnings for reports."""
        with log_level(self.verbose), recorded_warnings() as issued:
            yield
        self.warnings_, self._fitted_settings = issued, self._settings()

    def _settings(self) -> dict[str, str]:
        """Describe the parameters that a fit depends on."""
        later = ("n_jobs", "verbose", "method", "estimator")
        given = self.get_params().items()
        return {k: repr(v) for k, v in given if k.split("__")[-1] not in later}

    def _refresh(self) -> None:
        """Compute anew what an older release derived wrongly from a sound fit."""

    def _summary(self) -> dict[str, object]:
        """Describe the fit. Whole numbers are counts, which the repr shows too."""
        raise NotImplementedError

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        if hasattr(self, "transform"):
            tags.transformer_tags = TransformerTags()
        return tags

    def _set_waveforms(self, waveforms: dict[str, Waveform], layout: Layout) -> None:
        """Store the coefficients under the name of their type, and their channels."""
        name, other = ("tfrs_", "evokeds_") if layout.axes else ("evokeds_", "tfrs_")
        setattr(self, name, waveforms)
        if hasattr(self, other):
            delattr(self, other)
        self.ch_names_ = list(layout.channels.ch_names)
