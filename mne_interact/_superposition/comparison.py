"""Groups of waveforms, with the tests of their differences."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Unpack

import mne
import numpy as np
import pandas as pd

from .._inference.wald import wald_test
from .._inputs.aliases import Label, Picks
from .._inputs.tables import as_list
from .._inputs.windows import window_samples
from .._messages import check_option, listing
from .._results.html import describe_times, summary_html
from .._results.plots import AxesArgument, Style, find_plot
from .._results.pointwise import PointwiseResult
from .solver import anova

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PeakWindow = tuple[float, float] | tuple[float, float, str]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """Waveforms that would be equal under some hypothesis, and the tests of it.

    :class:`SuperpositionAnalysis` makes these. Time 0 is the stimulus in question.

    Attributes
    ----------
    waveforms : dict of mne.Evoked
        Each group's mean of the subjects' averages.
    stderrs : dict of mne.Evoked
        Its standard error across subjects or, for one subject, across trials.
    omnibus : PointwiseResult
        Whether any groups differ: an F test or, for two groups, their t test.
    pairwise : dict of PointwiseResult
        ``pairwise[a, b]`` is the t test of a minus b, not corrected for the number of
        pairs.
    equal_by_construction : bool
        True if the waveforms cannot differ. Then p is 1, which is no evidence.
    comment : str
        What is compared.
    """

    waveforms: dict[str, mne.Evoked]
    stderrs: dict[str, mne.Evoked]
    omnibus: PointwiseResult
    pairwise: dict[tuple[str, str], PointwiseResult]
    equal_by_construction: bool
    comment: str
    # By group: its subjects, their averages (n_subjects, n_channels, n_times), its
    # family.
    _averages: dict[str, tuple[list[Label], np.ndarray, int]] = field(repr=False)

    def __repr__(self) -> str:
        return f"<Comparison | {self.comment}: {'; '.join(self.waveforms)}>"

    def _repr_html_(self) -> str:
        result = self.omnibus
        significant = f"{result.mask().sum()} of {result.p.size}"
        return summary_html(
            f"Comparison: {self.comment}",
            {
                "groups": "; ".join(self.waveforms),
                "channels": f"{len(result.ch_names)}: {listing(result.ch_names, 6)}",
                "times": describe_times(result.times),
                "points with uncorrected p ≤ 0.05": significant,
            },
        )

    def peaks(
        self, windows: Mapping[str, PeakWindow] | Sequence[PeakWindow] | PeakWindow
    ) -> pd.DataFrame:
        """Measure each subject's peaks, and compare the groups by one-way ANOVA.

        Parameters
        ----------
        windows : dict | list
            ``{name: (tmin, tmax)}`` in seconds, or a list of such pairs. A name such as
            ``"N2"`` or ``"P2"`` sets the polarity; so does a third item, ``"neg"`` or
            ``"pos"``. Otherwise it is that of each channel's mean waveform.

        Returns
        -------
        peaks : pandas.DataFrame
            One row per ``window``, ``channel``, ``group`` and ``subject``, with
            ``amplitude`` (SI units) and ``latency`` (s) of the extreme sample. For
            both, columns such as ``latency_mean`` and ``latency_se`` repeat the group's
            values, and ``latency_f`` and ``latency_p`` the ANOVA's. With one subject
            the last three are NaN.
        """
        if not isinstance(windows, Mapping):
            given = as_list(windows)
            given = [given] if np.ndim(given[0]) == 0 else given
            windows = {f"{window[0]:g} to {window[1]:g} s": window for window in given}
        parts = [self._peaks(str(name), window) for name, window in windows.items()]
        return pd.concat(parts, ignore_index=True)

    def plot(
        self,
        picks: Picks = None,
        *,
        correction: str | None = "simes",
        alpha: float = 0.05,
        axes: AxesArgument = None,
        show: bool = True,
        **style: Unpack[Style],
    ) -> Figure:
        """Plot the waveforms with their standard errors, above the omnibus p-values.

        Parameters
        ----------
        picks : None | str | list of str
            The channels, side by side. The default is where the response is largest.
        correction : str | None
            A method of :meth:`PointwiseResult.correct`, shown beside the raw values.
        alpha : float
            The level to mark.
        axes : None | matplotlib.axes.Axes | list
            Where to draw, one for each panel, row by row.
        show : bool
            Whether to show the figure.
        **style
            ``colors``, ``linestyles``, ``styles``, ``labels``, ``legend``, ``title``
            and ``cmap``; see :doc:`/figures`.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        plot = find_plot("_comparisons", "plot_comparison")
        return plot(self, picks, correction, alpha, axes, style).finish(show)

    def _peaks(self, name: str, window: PeakWindow) -> pd.DataFrame:
        times, ch_names = self.omnibus.times, self.omnibus.ch_names
        sfreq = self.omnibus.info["sfreq"]
        span = window_samples(f"The window {name!r}", window[:2], times, sfreq)
        polarity = None
        if len(window) > 2:
            polarity = window[2]
        elif re.match(r"[NP]\d", name):
            polarity = "neg" if name[0] == "N" else "pos"
        if polarity is None:
            grand = np.mean([e.data[:, span] for e in self.waveforms.values()], 0)
            sign = np.where(grand.max(axis=1) >= -grand.min(axis=1), 1, -1)[:, None]
        else:
            check_option("A window's polarity", polarity, ("neg", "pos"))
            sign = np.array(1 if polarity == "pos" else -1)

        samples: dict[str, list[np.ndarray]] = {"amplitude": [], "latency": []}
        rows = []
        for group, (subjects, averages, _) in self._averages.items():
            at = (sign * averages[:, :, span]).argmax(axis=2) + span.start
            amplitudes = np.take_along_axis(averages, at[..., None], 2)[..., 0]
            samples["amplitude"].append(amplitudes)
            samples["latency"].append(times[at])
            rows += [(name, c, group, s) for s in subjects for c in ch_names]
        table = pd.DataFrame(rows, columns=["window", "channel", "group", "subject"])
        families = [family for *_, family in self._averages.values()]
        contrasts = anova.family_contrasts(families)
        for measure, values in samples.items():
            table[measure] = np.concatenate(values).ravel()
            by_group = table.groupby(["channel", "group"])[measure]
            table[f"{measure}_mean"] = by_group.transform("mean")
            table[f"{measure}_se"] = by_group.transform("sem")
            stat = p = np.full(len(ch_names), np.nan)
            if max(map(len, values)) > 1:
                estimate = anova.one_way([v[..., None] for v in values], contrasts)
                stat, p = (test := wald_test(estimate)).f[:, 0], test.p[:, 0]
            table[f"{measure}_f"] = np.tile(stat, len(table) // len(p))
            table[f"{measure}_p"] = np.tile(p, len(table) // len(p))
        return table
