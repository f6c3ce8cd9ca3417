"""From flat arrays of points to maps, waveforms and results."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._inputs.aliases import Waveform
from .._inputs.channels import is_reference
from .._inputs.layout import Layout
from .._messages import listing, warn
from .._numerics.resampling import Resampler
from .averages import Region
from .evoked import make_evoked
from .pointwise import PointwiseResult

# Given ``unit``, the way to resample; or the reason that there is none.
Resampling = Callable[[str | None], Resampler] | str


@dataclass(frozen=True)
class Grid:
    """The channels and times that flat arrays of points belong to."""

    layout: Layout
    times: np.ndarray

    @classmethod
    def of(cls, region: Region) -> "Grid":
        """Make the one point that stands for a region."""
        return cls(region.layout, region.times)

    def map(self, points: np.ndarray) -> np.ndarray:
        """Copy one value per point into (n_channels, [n_freqs,] n_times)."""
        return self.layout.unflatten(np.array(points).reshape(-1, len(self.times)))

    def evoked(
        self, points: np.ndarray, comment: str, nave: float, kind: str = "average"
    ) -> Waveform:
        """Wrap one value per point."""
        return make_evoked(
            self.layout,
            points.reshape(-1, len(self.times)),
            self.times[0],
            comment,
            nave,
            kind,
        )

    def t_result(
        self,
        comment: str,
        effect: np.ndarray,
        stderr: np.ndarray,
        df: np.ndarray,
        nave: float,
        resampling: Resampling,
    ) -> PointwiseResult:
        """Make a t test. A point without error has nothing to test, so p is 1."""
        stat = np.divide(effect, stderr, out=np.zeros(effect.shape), where=stderr > 0)
        # A baseline applies to the effect, not to its error.
        plain = replace(self, layout=replace(self.layout, baseline=None))
        return replace(
            self._result(
                comment,
                "t",
                stat,
                1,
                df,
                2 * special.stdtr(df, -np.abs(stat)),
                resampling,
            ),
            effect=self.evoked(effect, comment, nave),
            stderr=plain.evoked(stderr, comment, nave, "standard_error"),
        )

    def f_result(
        self,
        comment: str,
        stat: np.ndarray,
        df_num: int,
        df: np.ndarray,
        resampling: Resampling,
    ) -> PointwiseResult:
        """Make an F test."""
        return self._result(
            comment, "F", stat, df_num, df, special.fdtrc(df_num, df, stat), resampling
        )

    def chi2_result(self, comment: str, stat: np.ndarray, df: int) -> PointwiseResult:
        """Make a likelihood ratio's χ² test."""
        everywhere, p = np.full(stat.shape, float(df)), special.chdtrc(df, stat)
        return self._result(
            comment,
            "chi2",
            stat,
            df,
            everywhere,
            p,
            "a likelihood ratio would need every resample refitted. Use test or "
            "contrast.",
        )

    def _result(
        self,
        comment: str,
        name: str,
        stat: np.ndarray,
        df_num: int,
        df: np.ndarray,
        p: np.ndarray,
        resampling: Resampling,
    ) -> PointwiseResult:
        axes, stats, ps = self.layout.axes, self.map(stat), self.map(p)
        untested = is_reference(self.layout.channels)
        stats[untested], ps[untested] = 0, 1
        return PointwiseResult(
            effect=None,
            stderr=None,
            stat=stats,
            stat_name=name,
            df=self.map(df),
            df_num=df_num,
            p=ps,
            p_uncorrected=ps.copy(),
            times=self.times.copy(),
            info=self.layout.channels.copy(),
            comment=comment,
            freqs=None if axes is None else axes.freqs.copy(),
            _sfreq=self.layout.info["sfreq"],
            _sensors=self.layout.sensors,
            _resampler=resampling,
        )


def subjects_only(resampler: Resampler, unit: str | None) -> Resampler:
    """Serve a test whose only unit is the subject."""
    if unit not in (None, "subject"):
        raise ValueError(
            f"This test can resample only its subjects, not {unit!r}. Omit unit."
        )
    return resampler


def warn_of_flat(flat: np.ndarray, grid: Grid) -> None:
    """Name the channels that have points without noise."""
    channels = grid.layout.channels
    flat = flat.reshape(channels["nchan"], -1).any(axis=1) & ~is_reference(channels)
    if flat.any():
        warn(
            f"The channels {listing(np.array(channels.ch_names)[flat])} are flat, or "
            "fitted without error, at some or all times. Nothing can be tested there, "
            "so p is 1."
        )
