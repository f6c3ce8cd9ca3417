"""Which events and samples an overlap model can use, and why not the others."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._formulas.parsing import missing_values
from .._inputs.timeline.clock import Timeline
from .._messages import remedy, warn
from .._numerics import spans
from .selections import Selection
from .streams import lengths_of

_REMEDY = (
    "Fill in the values, give those events a formula without the column, or pass "
    "missing='drop', which also leaves out the samples under them."
)


@dataclass(frozen=True)
class Coverage:
    """The part of a timeline that enters the least squares."""

    members: np.ndarray  # (n_events, n_selections) bool, for the events that are used
    kept: np.ndarray  # spans
    usage: pd.DataFrame
    is_isolated: bool  # no epoch holds any response but its own

    def describe_exclusions(self) -> str:
        """Say that artefacts have cost whole events; empty if they have not."""
        n_events = self.usage["n_events"].get("no usable samples", 0)
        causes = {
            "reject": remedy("reject", cli="--reject"),
            "BAD annotation": "BAD annotations",
        }
        names = [name for reason, name in causes.items() if reason in self.usage.index]
        if not n_events or not names:
            return ""
        return (
            f" After {' and '.join(names)}, {n_events} events have no usable samples. "
            "Exclude less to get them back."
        )


@contextmanager
def naming_exclusions(coverage: Coverage) -> Iterator[None]:
    """Add to an error about the design that artefacts may be its cause."""
    try:
        yield
    except ValueError as error:
        if not (cause := coverage.describe_exclusions()):
            raise
        problem, *details = str(error).split("\n")
        raise ValueError("\n".join([problem + cause, *details])) from None


def find_coverage(
    timeline: Timeline,
    selections: Sequence[Selection],
    columns: Sequence[pd.DataFrame],
    *,
    missing: str,
    overlap: bool,
    for_fit: bool,
    has_drift: bool,
) -> Coverage:
    """Decide what to use; ``columns`` are each selection's own rows, already read.

    A fit drops the events that bear on no kept sample. A prediction keeps them.
    With a drift the samples between the windows count too.
    """
    onsets, names = timeline.onsets, timeline.table[["event"]]
    members = np.column_stack([s.members(names["event"]) for s in selections])
    strict = ~timeline.is_neighbour & (missing == "raise")
    incomplete = np.zeros(len(onsets), bool)
    stops = np.tile([s.window[1] for s in selections], (len(onsets), 1))
    for i, (selection, table) in enumerate(zip(selections, columns, strict=True)):
        rows = members[:, i]
        incomplete[rows] |= missing_values(table, strict[rows], _REMEDY)
        if selection.kind == "sustained" and rows.any():
            lengths = lengths_of(selection, table.iloc[:, 0], onsets[rows], timeline)
            stops[rows, i] += (lengths - 1).clip(0)
    if selections[0].tags:
        # An event without a name could belong to any selection.
        advice = remedy(
            _REMEDY.replace("column", "name"),
            cli="Name those events, or choose the others with --event-id.",
        )
        nameless = missing_values(names, strict, advice)
        members[nameless] = [s.kind != "continuous" for s in selections]
        incomplete[nameless] = True

    def windows(events: np.ndarray) -> np.ndarray:
        chosen = zip(selections, members.T & events, stops.T, strict=True)
        return spans.union(
            *(spans.around(onsets[m], (s.window[0], end[m])) for s, m, end in chosen)
        )

    def n_inside(region: np.ndarray) -> np.ndarray:
        """Count, for each event and selection, its window's samples in the region."""
        counts = np.zeros(members.shape, np.int64)
        for i, (selection, rows) in enumerate(zip(selections, members.T, strict=True)):
            window = selection.window[0], stops[rows, i]
            counts[rows, i] = spans.count_inside(onsets[rows], window, region)
        return counts

    recorded = spans.union(timeline.signal.pieces)
    if not overlap and timeline.epochs is not None:
        # The epochs are treated as separate, so an event spoils only its own epoch.
        unknown = spans.around(onsets[incomplete], timeline.epochs.window)
    else:
        unknown = windows(incomplete) if overlap else spans.EMPTY
    regions = timeline.unusable | {"missing predictor": unknown}
    if timeline.epochs is not None:
        ends = timeline.epochs.block_ends
        regions["end of a block"] = spans.union(
            *(
                spans.around(ends, (s.window[0], stop.max(initial=s.window[1])))
                for s, stop in zip(selections, stops.T, strict=True)
                if s.kind != "continuous"
            )
        )
    if timeline.streams is not None:
        regions["continuous predictor unknown"] = spans.union(
            *(
                spans.widen(timeline.streams.unknown, s.window)
                for s in selections
                if s.kind == "continuous"
            )
        )
    n_samples, usable = {}, spans.union(recorded, *timeline.unusable.values())
    for reason, region in regions.items():
        n_samples[reason] = spans.size(spans.intersect(usable, region))
        usable = spans.subtract(usable, region)
    usable = spans.intersect(usable, recorded)

    selected, reach = members.any(axis=1), n_inside(usable)
    if overlap or not for_fit:
        in_reach = reach.any(axis=1)
    else:  # as with Epochs, an event counts only if its whole window is usable
        lengths = np.array([s.window[1] - s.window[0] for s in selections])
        in_reach = (reach == lengths * members).all(axis=1)
    used = selected & ~incomplete & (in_reach | (not for_fit))
    wanted, is_isolated = windows(used), True
    if overlap and timeline.epochs is not None:
        reach = n_inside(recorded).max(axis=1)
        is_isolated = not has_drift and _is_isolated(timeline, reach, selections)
        if not is_isolated and timeline.epochs.baseline_window is not None:
            # Baseline samples that no window covers still tell the offsets.
            epoch_onsets = onsets[timeline.epochs.own_event]
            baselines = spans.around(epoch_onsets, timeline.epochs.baseline_window)
            wanted = spans.union(wanted, baselines)
    kept = usable if timeline.streams or has_drift else spans.intersect(usable, wanted)

    touching = incomplete & n_inside(recorded).any(axis=1)
    _warn_of_unknown(
        timeline, touching, n_samples["missing predictor"], for_fit, overlap
    )
    n_events = timeline.n_omitted | {
        "used": used.sum(),
        "not in the formula": (~selected).sum()
        * any(s.kind != "continuous" for s in selections),
        "missing predictor": touching.sum(),
        "no usable samples": (selected & ~touching & ~used).sum(),
    }
    n_samples["used"] = spans.size(kept)
    n_samples["outside every window"] = spans.size(usable) - spans.size(kept)
    usage = pd.DataFrame({"n_events": n_events, "n_samples": n_samples})
    usage = usage.fillna(0).astype(int).rename_axis("reason")
    usage = usage.loc[["used", *usage.index[usage.any(axis=1)].difference(["used"])]]
    return Coverage(members & used[:, None], kept, usage, is_isolated)


def _is_isolated(
    timeline: Timeline, reach: np.ndarray, selections: Sequence[Selection]
) -> bool:
    epochs = timeline.epochs
    assert epochs is not None
    epoch_events = epochs.own_event[epochs.usable]
    return (
        len(timeline.signal.pieces) == len(epoch_events)
        and reach.sum() == reach[epoch_events].sum()
        and all(
            s.kind == "event"
            and s.window[0] >= epochs.window[0]
            and s.window[1] <= epochs.window[1]
            for s in selections
        )
    )


def _warn_of_unknown(
    timeline: Timeline, events: np.ndarray, n_samples: int, for_fit: bool, overlap: bool
) -> None:
    if not events.any():
        return
    n_neighbours = (events & timeline.is_neighbour).sum()
    if not for_fit:
        outcome = "so their responses are not predicted"
    elif overlap:
        outcome = f"so they and the {n_samples} samples under them are left out"
    else:
        outcome = "so they are left out"
    advice = (
        f" {n_neighbours} of them have no epoch, as after rejection: pass the full "
        + remedy("events and metadata to model them.", cli="list as --events.")
    )
    warn(
        f"{events.sum()} events lack a predictor, {outcome}."
        + advice * bool(n_neighbours)
    )
