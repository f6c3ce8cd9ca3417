"""Each subject's and condition's power, and its parts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from types import EllipsisType

import numpy as np
import pandas as pd

from .._inputs.aliases import Label, Window
from .._inputs.layout import Layout
from .._inputs.windows import window_samples
from .._messages import check_option, suggest
from .._results.evoked import combined_nave
from .design import Bands

Windows = Sequence[Window] | Window | None

KINDS = ("total", "evoked", "induced", "baseline", "induced_change", "itc")
_PAPER_WINDOWS = [(start / 1000, (start + 20) / 1000) for start in range(40, 300, 20)]


@dataclass(frozen=True)
class Power:
    """Arrays by subject, condition, channel, band and time; NaN for no trials."""

    total: np.ndarray
    evoked: np.ndarray
    itc: np.ndarray
    erp: np.ndarray  # without the bands, and not decimated
    counts: pd.DataFrame  # subjects by conditions
    bands: Bands
    decim: int
    baseline: slice | None  # among the decimated times
    layout: Layout  # at the decimated rate

    @property
    def times(self) -> np.ndarray:
        """The decimated times."""
        return self.bands.times[:: self.decim]

    def part(
        self,
        kind: str,
        cells: tuple[int, np.ndarray] | EllipsisType = ...,
        span: slice = slice(None),
    ) -> np.ndarray:
        """Compute one kind for some subjects and conditions, over some samples."""
        check_option("kind", kind, KINDS)
        if kind in ("total", "evoked", "itc"):
            return getattr(self, kind)[..., span][cells]
        total = self.total[..., span][cells]
        induced = total - self.evoked[..., span][cells]
        if kind == "induced":
            return induced
        if self.baseline is None:
            raise ValueError(f"{kind!r} power needs a baseline. Fit with one.")
        level = self.total[..., self.baseline][cells].mean(axis=-1, keepdims=True)
        if kind == "baseline":
            return np.broadcast_to(level, total.shape)
        return induced - level

    def average(
        self, kind: str, condition: Label, subject: Label
    ) -> tuple[np.ndarray, float]:
        """Average over conditions, then subjects, unless named; count the trials."""
        chosen = self.counts.to_numpy() > 0
        for axis, name, value in ((0, "subject", subject), (1, "condition", condition)):
            if value is not None:
                known = self.counts.axes[axis]
                match = np.array([_is_same(level, value) for level in known])
                if not match.any():
                    raise ValueError(
                        f"{value!r} is no fitted {name}. {suggest(value, known)}"
                    )
                chosen &= np.expand_dims(match, 1 - axis)
        if not chosen.any():
            raise ValueError(f"The subject {subject!r} has no trials of {condition!r}.")
        subjects = np.flatnonzero(chosen.any(axis=1))
        total = sum(self.part(kind, (int(i), chosen[i])).mean(axis=0) for i in subjects)
        counts = self.counts.to_numpy()
        naves = [combined_nave([counts[i, chosen[i]]]) for i in subjects]
        return np.asarray(total) / len(subjects), combined_nave([naves])

    def read_windows(self, windows: Windows) -> list[tuple[float, float]]:
        """Check windows against the times, and warn of edge effects."""
        given = np.array(_PAPER_WINDOWS if windows is None else windows, object)
        given = given[None] if given.ndim == 1 and len(given) else given
        if given.ndim != 2 or not len(given):
            raise TypeError(f"windows must be a list of (tmin, tmax), got {windows!r}.")
        for window in given:
            self._span(tuple(window))
        limits = np.where(pd.isna(given), self.bands.times[[0, -1]], given)
        periods = [(float(first), float(last)) for first, last in limits]
        self.bands.check_edges("A window", periods)
        return periods

    def windowed(self, kind: str, windows: list[tuple[float, float]]) -> np.ndarray:
        """Average a kind, or ``"erp"``, over each window, which is the last axis."""
        spans = [self._span(window) for window in windows]
        if kind == "erp":
            means = [self.erp[..., None, span].mean(axis=-1) for span in spans]
        else:
            means = [self._interpolated_mean(kind, span) for span in spans]
        return np.stack(means, -1)

    def labels(
        self, windows: list[tuple[float, float]], **axes: Iterable[Label]
    ) -> pd.DataFrame:
        """Label the entries of an array whose axes are ``axes``, then the windows."""
        index = pd.MultiIndex.from_product(
            [*axes.values(), range(len(windows))], names=[*axes, "window"]
        )
        table = index.to_frame(index=False)
        table[["tmin", "tmax"]] = np.array(windows)[table.pop("window")]
        return table

    def _interpolated_mean(self, kind: str, span: slice) -> np.ndarray:
        """Average over the epochs' own samples, so that ``decim`` moves no window."""
        places = np.arange(span.start, span.stop) / self.decim
        places = places.clip(max=len(self.times) - 1)
        near = np.arange(int(places[0]), int(np.ceil(places[-1])) + 1)
        weights = (1 - np.abs(places[:, None] - near)).clip(0).mean(axis=0)
        values = self.part(kind, span=slice(near[0], near[-1] + 1))
        return (values * weights).sum(axis=-1)

    def _span(self, window: Window) -> slice:
        return window_samples("A window", window, self.bands.times, self.bands.sfreq)


def _is_same(level: Label, value: Label) -> bool:
    if isinstance(level, float) and isinstance(value, float | np.floating):
        # The column may be float32.
        return bool(level in (value, float(np.float32(value))))
    return str(level) == str(value)
