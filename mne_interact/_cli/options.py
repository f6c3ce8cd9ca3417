"""The flags as arguments of the estimators, and the warnings that come back."""

import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from .._inputs.aliases import EventId, EventsArgument, Window
from .._inputs.disk.study import Preparation
from .._inputs.events.choice import names_for_tags, without_rare_markers
from .._inputs.events.records import Codes, GivenEvents
from .._inputs.sources import Source
from .._overlap.estimator import OverlapRegressor
from .._overlap.selections import describe_events


def make_regressor(args: Namespace) -> OverlapRegressor:
    """Build the model of one subject. Events that lack a predictor are left out."""
    return OverlapRegressor(
        _read_formula(args.formula),
        tmin=args.tmin,
        tmax=args.tmax,
        overlap=not args.no_overlap,
        reject=_read_reject(args.reject),
        missing="drop" if args.formula else "raise",
        picks=_read_picks(args.picks),
        baseline=_read_baseline(args.baseline),
        drift=_read_drift(args.drift),
    )


def make_preparation(model: OverlapRegressor, args: Namespace) -> Preparation:
    """Say what is done to each recording before the fit."""
    given = GivenEvents(event_id=read_event_id(args.event_id))
    given = describe_events(model.formula, None, None, given)
    band = args.l_freq, args.h_freq
    return Preparation(_read_picks(args.picks), bool(args.interpolate), band, given)


def choose_events(
    model: OverlapRegressor,
    args: Namespace,
    sources: Sequence[Source],
    events: EventsArgument,
) -> EventId | None:
    """Turn ``--event-id`` into names. Without it, set rare markers aside."""
    event_id, formula = read_event_id(args.event_id), model.formula
    given = describe_events(formula, None, None, GivenEvents(events))
    if event_id is not None:
        is_coded = isinstance(event_id, Codes)
        return event_id if is_coded else names_for_tags(sources, given, args.event_id)
    is_by_name = formula is None or (
        isinstance(formula, str) and given.may_use("event")
    )
    if is_by_name and all(source.is_raw for source in sources):
        return without_rare_markers(sources, given)
    return None


def read_event_id(entries: Sequence[str] | None) -> EventId | None:
    """Read ``NAME`` or ``NAME=CODE``. Several codes may share a name."""
    matches = [re.fullmatch(r"(.+)=(\d+(?:,\d+)*)", entry) for entry in entries or ()]
    if not any(matches):
        return entries
    if not all(matches):
        raise ValueError("Give every --event-id as NAME=CODE, or none.")
    codes = Codes()
    for match in filter(None, matches):
        codes.setdefault(match[1], []).extend(map(int, match[2].split(",")))
    return codes


def describe_filters(args: Namespace) -> list[str]:
    """Say what was filtered or interpolated."""
    edges = {"High-pass": args.l_freq, "Low-pass": args.h_freq}
    notes = [f"{name} filter: {edge:g} Hz" for name, edge in edges.items() if edge]
    return notes + ["Bad channels were interpolated."] * bool(args.interpolate)


@contextmanager
def printed_warnings() -> Iterator[list[str]]:
    """Print each warning once, as it arises, and list it."""
    notes: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in notes:
            notes.append(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", RuntimeWarning)
        warnings.showwarning = show
        yield notes


def _read_formula(entries: Sequence[str] | None) -> str | dict[str, str] | None:
    """Read one formula for all events, or ``NAME ~ FORMULA`` for each kind."""
    if not entries:
        return None
    matches = [re.fullmatch(r"([^~=(`]+)[~=]([^=].*)", entry) for entry in entries]
    if all(matches):
        formulas = {match[1].strip(): match[2].strip() for match in matches if match}
        if len(formulas) < len(entries):
            raise ValueError(
                "Two --formula name the same events. Join their terms with '+'."
            )
        return formulas
    if len(entries) > 1:
        raise ValueError("Name the events of each --formula, as in 'target ~ side'.")
    return entries[0]


def _read_picks(entries: Sequence[str] | None) -> list[str] | None:
    picks = [pick.strip() for entry in entries or () for pick in entry.split(",")]
    return list(dict.fromkeys(filter(None, picks))) or None


def _read_baseline(ends: Sequence[str] | None) -> Window | None:
    if ends is None:
        return None
    try:
        start, stop = (None if end.lower() == "none" else float(end) for end in ends)
    except ValueError:
        raise ValueError(
            "--baseline takes two times in seconds, such as -0.2 0, or 'none' for the "
            f"window's edge; got {' '.join(ends)}."
        ) from None
    return start, stop


def _read_drift(text: str | None) -> str | float | None:
    try:
        return text if text in (None, "constant") else float(str(text))
    except ValueError:
        raise ValueError(
            f"--drift takes 'constant' or a frequency such as 0.1, not {text!r}."
        ) from None


def _read_reject(entries: Sequence[str] | None) -> dict[str, float] | None:
    """Read ``TYPE=LIMIT``, or a limit for EEG."""
    limits = {}
    for entry in entries or ():
        kind, _, text = entry.rpartition("=")
        try:
            limits[kind or "eeg"] = limit = float(text)
        except ValueError:
            raise ValueError(
                f"--reject takes a limit such as eeg=150e-6, not {entry!r}."
            ) from None
        if kind in ("", "eeg", "eog", "mag", "grad") and limit >= 1:
            raise ValueError(
                f"--reject is in SI units. For {limit:g} µV, write {limit:g}e-6."
            )
    return limits or None
