"""Tests across subjects' waveforms."""

from collections.abc import Mapping

import numpy as np

from .._inference.evidence import Evidence
from .._inputs.aliases import Averages, Label, Picks
from .._inputs.averages import stack_waveforms
from .._inputs.flat import ranges_over_time, warn_of_flat_subjects, warn_of_other_units
from .._inputs.gate import read_averages
from .._messages import check_flag, listing
from .._results.evoked import combined_nave
from .._results.grid import Grid
from .._results.pointwise import PointwiseResult, run_test
from .solver.t_tests import OneSample, TwoSamples


def group_test(
    evokeds: Averages,
    other: Averages | None = None,
    *,
    paired: bool = True,
    equal_var: bool = True,
    picks: Picks = None,
) -> PointwiseResult:
    """Test subjects' waveforms against zero, or against others, at every point.

    Parameters
    ----------
    evokeds : list | dict of mne.Evoked
        One per subject, with equal times. Channels are matched by name. AverageTFR
        objects are tested over frequency as well.
    other : None | list | dict of mne.Evoked
        What to subtract from them.
    paired : bool
        Whether ``other`` holds the same subjects: in the same order or, in two dicts,
        under the same keys. Otherwise it is a second group.
    equal_var : bool
        For two groups, whether to pool their variances, or else use Welch's test. Its
        corrections then take the degrees of freedom from the groups' variances over
        all times, since those of one point fail at small p.
    picks : None | str | array-like
        The channels, as for :meth:`mne.Epochs.average`.

    Returns
    -------
    result : PointwiseResult
        A t test, in which every subject counts equally. Resampling flips the subjects'
        signs, unless you pass ``scheme="permute"`` to :meth:`PointwiseResult.correct`.

    Examples
    --------
    >>> from mne_interact import group_test, simulation
    >>> subjects, truth = simulation.simulate_subjects(8, 20, random_state=0)
    >>> group_test([epochs.average() for epochs in subjects.values()]).df.max().item()
    7.0
    """
    check_flag("paired", paired)
    check_flag("equal_var", equal_var)
    groups = {"evokeds": evokeds}
    if other is not None:
        groups["other"] = _in_order_of(evokeds, other) if paired else other
    data = read_averages(groups, picks, paired)
    first, second = data.sources[: len(evokeds)], data.sources[len(evokeds) :]
    if paired and second and len(second) != len(first):
        raise ValueError(
            f"There are {len(first)} and {len(second)} waveforms, so they are not "
            "pairs. For two groups, pass paired=False."
        )
    grid = Grid(data.layout, data.times)
    values = stack_waveforms(data, "Leave that subject out")
    ranges, names = ranges_over_time(values), [source.name for source in data.sources]
    warn_of_other_units(ranges, names, data.layout)
    # Apart, since one side may be a constant on purpose, such as a chance level.
    for side in (slice(len(first)), slice(len(first), None)):
        warn_of_flat_subjects(ranges[side], names[side], data.layout)
    sides = [side for side in (first, second) if side]
    comment = " - ".join(side[0].inst.comment or "waveform" for side in sides)
    naves = [[source.inst.nave for source in side] for side in sides]
    values = values.reshape(len(values), -1, len(data.times))
    keys = list(evokeds) if isinstance(evokeds, Mapping) else None
    evidence: Evidence = OneSample(values, combined_nave(naves), names=keys)
    if second and paired:
        evidence = OneSample(values, combined_nave(naves), np.ravel(naves), keys)
    elif second:
        keys = _subject_keys(list(groups.values()))
        evidence = TwoSamples(values, combined_nave(naves), len(first), equal_var, keys)
    return run_test(evidence, grid, comment)


def _subject_keys(groups: list[Averages]) -> list[Label]:
    """Name the subjects by their keys in a dict, or else by their places."""
    keys: list[Label] = []
    for group in groups:
        places = range(len(keys), len(keys) + len(group))
        keys += group.keys() if isinstance(group, Mapping) else places
    return keys


def _in_order_of(evokeds: Averages, other: Averages) -> Averages:
    if not (isinstance(evokeds, Mapping) and isinstance(other, Mapping)):
        return other
    if unmatched := sorted(set(evokeds) ^ set(other), key=str):
        raise ValueError(
            f"The subjects {listing(unmatched)} are in only one dict. Pair all, or "
            "pass paired=False."
        )
    return {subject: other[subject] for subject in evokeds}
