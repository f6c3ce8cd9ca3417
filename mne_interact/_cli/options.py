"""The flags as arguments of the estimators, and the warnings that come back."""

import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from .._inputs.aliases import EventId
from .._inputs.events.records import Codes
from .._overlap.estimator import OverlapRegressor


def make_regressor(args: Namespace) -> OverlapRegressor:
    """Build the model of one subject. Events that lack a predictor are left out."""
    return OverlapRegressor(
        _read_formula(args.formula),
        tmin=args.tmin,
        tmax=args.tmax,
        overlap=not args.no_overlap,
        reject=_read_reject(args.reject),
        missing="drop" if args.formula else "raise",
        drift=_read_drift(args.drift),
    )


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


def describe_filters(args: Namespace, is_high_passed: bool) -> list[str]:
    """Say what was filtered, or that drifts are left."""
    edges = {"High-pass": args.l_freq, "Low-pass": args.h_freq}
    notes = [f"{name} filter: {edge:g} Hz" for name, edge in edges.items() if edge]
    notes += ["Bad channels were interpolated."] * bool(args.interpolate)
    return notes + (not is_high_passed and not args.drift) * [
        "No high-pass filter is on record. Offsets and drifts distort overlapping "
        "responses: try --drift 0.1."
    ]


@contextmanager
def printed_warnings() -> Iterator[list[str]]:
    """Print each warning once and list it, also if an error follows."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        try:
            yield notes
        finally:
            notes += dict.fromkeys(str(warning.message) for warning in caught)
            for note in notes:
                print(f"Warning: {note}", file=sys.stderr)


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
