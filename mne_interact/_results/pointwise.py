"""One statistical test at every channel and time."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd
from scipy import special

from .._messages import check_option, listing
from .._solvers import corrections
from .evoked import Layout

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OPTIONS: dict[str, dict[str, float]] = {
    "simes": {"half_width": 0.049},
    "consecutive": {"min_duration": 0.05},
    "fdr": {},
    "holm": {},
    "bonferroni": {},
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PointwiseResult:
    """One test at every channel and time. Estimators make these.

    Attributes
    ----------
    effect, stderr : mne.Evoked | None
        The estimate and its standard error, in the data's units. None if several
        effects are tested together.
    stat : ndarray, shape (n_channels, n_times)
        The statistic.
    stat_name : "t" | "F" | "chi2"
        Which statistic it is.
    df : ndarray, shape (n_channels, n_times)
        The degrees of freedom of t or of χ², or the denominator's of F.
    df_num : int
        The number of constraints that are tested, which is F's numerator df.
    p : ndarray, shape (n_channels, n_times)
        The p-values, two-sided for t, after ``correction``.
    p_uncorrected : ndarray, shape (n_channels, n_times)
        The p-values before it.
    correction : str | None
        The method given to :meth:`correct`.
    times : ndarray, shape (n_times,)
        Seconds.
    info : mne.Info
        The channels.
    comment : str
        What is tested.
    """

    effect: mne.Evoked | None
    stderr: mne.Evoked | None
    stat: np.ndarray
    stat_name: str
    df: np.ndarray
    df_num: int
    p: np.ndarray
    p_uncorrected: np.ndarray
    correction: str | None = None
    times: np.ndarray
    info: mne.Info
    comment: str

    @property
    def ch_names(self) -> list[str]:
        """The channels' names."""
        return list(self.info.ch_names)

    def __repr__(self) -> str:
        return (
            f"<PointwiseResult | {self.comment!r}, {self.stat_name} test, "
            f"{len(self.ch_names)} channels × {len(self.times)} times, "
            f"{self.correction or 'uncorrected'}: {self.mask().sum()} with p ≤ 0.05>"
        )

    def correct(self, method: str, **options: Any) -> "PointwiseResult":
        """Correct the p-values for the number of tests.

        Parameters
        ----------
        method : str
            Over all channels and times: ``"fdr"`` (Benjamini-Hochberg), ``"holm"`` or
            ``"bonferroni"``. Along each channel's times, with no guarantee of a
            family-wise rate: ``"simes"``, which combines the p-values in a window
            around each sample, or ``"consecutive"``, the smallest level at which a
            sample lies in a long enough significant run.
        **options
            For ``"simes"``, ``half_width`` (0.049 s, rounded to samples). For
            ``"consecutive"``, ``min_duration`` (0.05 s, rounded up to samples).

        Returns
        -------
        result : PointwiseResult
            A new result.
        """
        check_option("method", method, tuple(_OPTIONS))
        if self.correction is not None:
            raise ValueError(
                f"This result is already corrected ({self.correction}). Call correct "
                "on the uncorrected one."
            )
        if unknown := set(options) - set(_OPTIONS[method]):
            raise TypeError(
                f"{method!r} has no option {listing(unknown)}. Its options: "
                f"{listing(_OPTIONS[method]) or 'none'}."
            )
        if method in ("simes", "consecutive"):
            ((name, seconds),) = (_OPTIONS[method] | options).items()
            samples = self._samples(name, seconds)
            if method == "simes":
                p = corrections.windowed_simes(self.p, round(samples))
            else:
                p = corrections.consecutive(
                    self.p, max(int(np.ceil(samples - 1e-4)), 1)
                )
        else:
            from statsmodels.stats.multitest import multipletests  # slow to import

            name = "fdr_bh" if method == "fdr" else method
            with np.errstate(divide="ignore"):
                p = multipletests(self.p.ravel(), method=name)[1].reshape(self.p.shape)
        return replace(self, p=p, correction=method)

    def mask(self, alpha: float = 0.05) -> np.ndarray:
        """Mark the significant points, for MNE's ``mask`` arguments.

        Parameters
        ----------
        alpha : float
            The level.

        Returns
        -------
        mask : ndarray of bool, shape (n_channels, n_times)
            Where ``p <= alpha``.
        """
        if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
            raise ValueError(f"alpha must lie between 0 and 1, got {alpha!r}.")
        return self.p <= alpha

    def intervals(self, alpha: float = 0.05) -> pd.DataFrame:
        """List the runs of significant samples.

        Parameters
        ----------
        alpha : float
            The level.

        Returns
        -------
        intervals : pandas.DataFrame
            ``channel``, ``tmin`` and ``tmax`` (seconds, both included), and the run's
            smallest ``p``.
        """
        rows = [
            (name, self.times[start], self.times[stop - 1], p[start:stop].min())
            for name, mask, p in zip(
                self.ch_names, self.mask(alpha), self.p, strict=True
            )
            for start, stop in corrections.runs(mask)
        ]
        table = pd.DataFrame(rows, columns=["channel", "tmin", "tmax", "p"])
        return table.astype(dict.fromkeys(["tmin", "tmax", "p"], float))

    def to_data_frame(self) -> pd.DataFrame:
        """Tabulate the test.

        Returns
        -------
        table : pandas.DataFrame
            One row per ``channel`` and ``time`` (s), with ``effect`` and ``stderr`` (SI
            units) if there are any, ``stat``, ``df`` and ``p``.
        """
        columns = {"stat": self.stat, "df": self.df, "p": self.p}
        if self.effect is not None and self.stderr is not None:
            columns = {"effect": self.effect.data, "stderr": self.stderr.data} | columns
        return pd.DataFrame(
            {
                "channel": np.repeat(self.ch_names, len(self.times)),
                "time": np.tile(self.times, len(self.ch_names)),
            }
            | {name: values.ravel() for name, values in columns.items()}
        )

    def plot(
        self, picks: Any = None, *, alpha: float = 0.05, show: bool = True
    ) -> "Figure":
        """Plot the effect, or the statistic if there is none.

        Up to six channels get a panel each, with a pointwise confidence band and the
        significant spans. More become an image, faded where it is not significant.

        Parameters
        ----------
        picks : None | str | list
            Channel names, types or indices. The default is all.
        alpha : float
            The level of the test, and one minus that of the band.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ..viz._pointwise import plot_result  # viz builds on this module

        return plot_result(self, picks, alpha, show)

    def _samples(self, name: str, seconds: Any) -> float:
        duration = len(self.times) / self.info["sfreq"]
        # The default window may simply be cut short, as at any edge.
        longest = max(duration, 1.0) if name == "half_width" else duration * (1 + 1e-6)
        if not isinstance(seconds, Real) or not 0 <= float(seconds) <= longest:
            raise ValueError(
                f"{name} must be in seconds, between 0 and the result's {duration:g}; "
                f"got {seconds!r}."
            )
        return float(seconds) * self.info["sfreq"]


@dataclass(frozen=True)
class Grid:
    """The channels and times that flat arrays of points belong to."""

    layout: Layout
    times: np.ndarray

    def map(self, points: np.ndarray) -> np.ndarray:
        """Copy one value per point into (n_channels, n_times)."""
        return np.array(points).reshape(-1, len(self.times))

    def evoked(
        self, points: np.ndarray, comment: str, nave: float, kind: str = "average"
    ) -> mne.Evoked:
        """Wrap one value per point."""
        return self.layout.evoked(self.map(points), self.times[0], comment, nave, kind)

    def t_result(
        self,
        comment: str,
        effect: np.ndarray,
        stderr: np.ndarray,
        df: np.ndarray,
        nave: float,
    ) -> PointwiseResult:
        """Make a t test. A point without error has nothing to test, so p is 1."""
        stat = np.divide(effect, stderr, out=np.zeros(effect.shape), where=stderr > 0)
        return replace(
            self._result(
                comment, "t", stat, 1, df, 2 * special.stdtr(df, -np.abs(stat))
            ),
            effect=self.evoked(effect, comment, nave),
            # A baseline applies to the effect, not to its error.
            stderr=replace(self, layout=Layout(self.layout.info)).evoked(
                stderr, comment, nave, "standard_error"
            ),
        )

    def f_result(
        self, comment: str, stat: np.ndarray, df_num: int, df: np.ndarray
    ) -> PointwiseResult:
        """Make an F test."""
        return self._result(
            comment, "F", stat, df_num, df, special.fdtrc(df_num, df, stat)
        )

    def chi2_result(self, comment: str, stat: np.ndarray, df: int) -> PointwiseResult:
        """Make a χ² test."""
        everywhere = np.full(stat.shape, float(df))
        return self._result(
            comment, "chi2", stat, df, everywhere, special.chdtrc(df, stat)
        )

    def _result(
        self,
        comment: str,
        name: str,
        stat: np.ndarray,
        df_num: int,
        df: np.ndarray,
        p: np.ndarray,
    ) -> PointwiseResult:
        return PointwiseResult(
            effect=None,
            stderr=None,
            stat=self.map(stat),
            stat_name=name,
            df=self.map(df),
            df_num=df_num,
            p=self.map(p),
            p_uncorrected=self.map(p),
            times=self.times.copy(),
            info=self.layout.info.copy(),
            comment=comment,
        )
