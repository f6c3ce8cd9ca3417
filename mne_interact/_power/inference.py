"""The three regressions across subjects of Van der Lubbe et al. (2016), as tables."""

import mne
import numpy as np
import pandas as pd

from .._logging import progress
from .._messages import check_option, listing, warn
from .parts import Power, Windows
from .solver.regression import Regressions, regress, stepwise

_LEVEL = 0.05


class PowerRegressions:
    """Window means in the paper's units, with subjects on the last axis."""

    def __init__(self, power: Power, windows: Windows, scale: str) -> None:
        check_option("scale", scale, ("log", "amplitude"))
        self.power, self.scale, self.windows = power, scale, power.read_windows(windows)
        info, scalings = power.layout.info, mne.defaults.DEFAULTS["scalings"]
        types = info.get_channel_types()
        self._units = np.array([scalings.get(kind, 1.0) for kind in types])
        self._axes = {"condition": power.counts.columns, "channel": info.ch_names}

    def erp(self) -> pd.DataFrame:
        """Regress the ERP on the bands' evoked power, stepwise."""
        names = self.power.bands.names
        self._require(len(names))
        enter = _LEVEL / (len(names) + 1)
        amplitudes = self._values("erp")[:, :, 0]
        evoked = np.moveaxis(self._values("evoked"), 2, -1)
        # The same subjects throughout, or the steps could not be compared.
        amplitudes = np.where(np.isfinite(evoked).all(axis=-1), amplitudes, np.nan)
        labels, rows = self.power.labels(self.windows, **self._axes), []
        indices = progress(np.ndindex(amplitudes.shape[:3]), "Regressing", len(labels))
        for row, index in enumerate(indices):
            chosen = stepwise(evoked[index], amplitudes[index], enter, 2 * enter)
            columns = _columns(regress(evoked[index][:, chosen], amplitudes[index]))
            kept = [names[i] for i in chosen] + ["Intercept"]
            rows.append({"row": [row] * len(kept), "term": kept} | columns)
        terms = pd.DataFrame(
            {key: np.concatenate([model[key] for model in rows]) for key in rows[0]}
        )
        table = labels.iloc[terms.pop("row")].reset_index(drop=True)
        table = table.join(terms.drop(columns="share"))
        return self._announced(table.assign(significant=table["p"] <= enter))

    def total(self) -> pd.DataFrame:
        """Regress total power on evoked and baseline power."""
        fits, table = self._per_band("total", ["evoked", "baseline"])
        level, n_windows = _LEVEL / (3 * len(self.power.bands.names)), len(self.windows)
        significant = fits.p < level
        if n_windows > 1:
            below = fits.p < np.sqrt(level / (n_windows - 1))
            below = np.pad(below, [(0, 0)] * 3 + [(1, 1), (0, 0)])
            significant = below[..., 1:-1, :] & (below[..., :-2, :] | below[..., 2:, :])
        return self._announced(table.assign(significant=significant.ravel()))

    def evoked(self) -> pd.DataFrame:
        """Regress evoked power on baseline power."""
        _, table = self._per_band("evoked", ["baseline"])
        level = _LEVEL / (2 * len(self.power.bands.names))
        return self._announced(table.assign(significant=table["p"] < level))

    def _per_band(
        self, response: str, predictors: list[str]
    ) -> tuple[Regressions, pd.DataFrame]:
        self._require(len(predictors))
        design = np.stack([self._values(kind) for kind in predictors], -1)
        fits = regress(design, self._values(response))
        bands = self.power.bands.names
        labels = self.power.labels(self.windows, **self._axes, band=bands)
        terms = [*predictors, "Intercept"]
        table = labels.loc[labels.index.repeat(len(terms))].reset_index(drop=True)
        return fits, table.assign(term=terms * len(labels), **_columns(fits))

    def _values(self, kind: str) -> np.ndarray:
        """Return (n_conditions, n_channels, n_bands, n_windows, n_subjects)."""
        units = self._units[:, None, None] ** (1 if kind == "erp" else 2)
        values = self.power.windowed(kind, self.windows) * units
        if kind != "erp" and self.scale == "log":
            values = np.log10(np.where(values > 0, values, np.nan))
        elif kind != "erp":
            values = np.sign(values) * np.sqrt(np.abs(values))
        return np.moveaxis(values, 0, -1)

    def _require(self, n_predictors: int) -> None:
        counts = (self.power.counts > 0).sum()
        if counts.min() < n_predictors + 2:
            raise ValueError(
                "This regression runs across subjects, and needs at least "
                f"{n_predictors + 2}; the condition {counts.idxmin()!r} has "
                f"{counts.min()}. Fit a dict "
                "{subject: Epochs}, or use the exact split, which needs only one."
            )

    def _announced(self, table: pd.DataFrame) -> pd.DataFrame:
        void = table["coef"].isna()
        if void.any():
            warn(
                f"The channels {listing(table['channel'][void].unique())} have rows of "
                "NaN: they are flat, or their power does not vary between subjects, or "
                "is positive in too few."
            )
        n_available = table["condition"].map((self.power.counts > 0).sum())
        fewer = (table["n_subjects"] < n_available) & ~void
        if fewer.any():
            warn(
                f"{fewer.mean():.1%} of the rows leave out subjects whose power is 0 "
                "or, after the correction, negative, since it has no logarithm (see "
                "n_subjects). That favours large values; scale='amplitude' keeps every "
                "subject."
            )
        return table


def _columns(fits: Regressions) -> dict[str, np.ndarray]:
    names = {"count": "n_subjects"}
    return {
        names.get(name, name): np.broadcast_to(
            values if np.ndim(values) == fits.coef.ndim else np.expand_dims(values, -1),
            fits.coef.shape,
        ).ravel()
        for name, values in vars(fits).items()
    }
