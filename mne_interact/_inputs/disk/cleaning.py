"""Interpolating and filtering a recording, without crossing its breaks."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import mne
import numpy as np

from ..._messages import held_warnings, listing, warn
from ..._numerics import spans
from ..channels import is_located
from ..events.reader import find_marks
from ..events.records import GivenEvents, Marks
from ..events.rows import annotation_rows, given_rows
from .files import Recording, relayed_warnings

_CUT = "EDGE of a filter"
_SKIPPED = ("edge", "bad_acq_skip")  # where MNE's filter stops by itself


def without_position(info: mne.Info) -> list[str]:
    """List the channels on or in the head whose place is unknown."""
    picks = mne.pick_types(info, meg=True, eeg=True, seeg=True, ecog=True, exclude=())
    return [info.ch_names[i] for i in picks[~is_located(info)[picks]]]


def interpolate(recording: Recording, fitted: Sequence[str]) -> None:
    """Interpolate bad channels in place. Those that MNE skips keep their mark."""
    if not (bads := list(recording.info["bads"])):
        return
    if unknown := without_position(recording.info):
        raise ValueError(
            f"--interpolate needs every position, but {listing(unknown, 4)} have "
            "none. Add them to the file, or omit the flag."
        )
    before = recording.load_data().get_data(bads).swapaxes(0, -2).copy()
    with relayed_warnings():
        recording.interpolate_bads(reset_bads=False)
    after = recording.get_data(bads).swapaxes(0, -2)
    is_unchanged = [
        np.array_equal(old, new, equal_nan=True)
        for old, new in zip(before, after, strict=True)
    ]
    recording.info["bads"] = list(compress(bads, is_unchanged))
    if skipped := [name for name in recording.info["bads"] if name in fitted]:
        warn(
            f"MNE cannot interpolate channels such as {listing(skipped)}, so they stay "
            "marked as bad. To leave them out, name the others with --picks."
        )


def band_pass(
    recording: Recording,
    band: tuple[float | None, float | None],
    fitted: Sequence[str],
    given: GivenEvents,
) -> None:
    """Filter the data channels and the ``fitted`` ones in place, piece by piece.

    A piece ends at a boundary, in the file or in the table of events, and at NaN.
    """
    nyquist = recording.info["sfreq"] / 2
    if not all(0 <= (edge or 0) < nyquist for edge in band):
        raise ValueError(
            f"--l-freq and --h-freq must lie between 0 and {nyquist:g} Hz, half the "
            "sampling rate."
        )
    kinds = dict.fromkeys(["meg", "eeg", "csd", "seeg", "ecog", "dbs", "fnirs"], True)
    picks = np.union1d(
        mne.pick_types(recording.info, **kinds, ref_meg=True, exclude=()),
        [recording.ch_names.index(name) for name in fitted],
    ).astype(int)
    recording.load_data()
    with relayed_warnings():
        if isinstance(recording, mne.io.BaseRaw):
            _filter_raw(recording, band, picks, _marks(recording, given))
        else:
            recording.filter(*band, picks=picks)


def _marks(raw: mne.io.BaseRaw, given: GivenEvents) -> Marks:
    with held_warnings():  # the fit reads the events again, and warns then
        marks = find_marks(annotation_rows(raw), given)[0]
        if given.events is None:
            return marks
        listed = given_rows(given.events, given, raw.info["sfreq"], raw)
        return marks | find_marks(listed, given)[0]


def _filter_raw(
    raw: mne.io.BaseRaw,
    band: tuple[float | None, float | None],
    picks: np.ndarray,
    marks: Marks,
) -> None:
    sfreq, first, stop = raw.info["sfreq"], raw.first_samp, raw.last_samp + 1
    rows = marks.rows[
        marks.rows["name"].astype(str).str.lower().str.startswith(_SKIPPED)
    ]
    skips = rows[["sample", "stop"]].to_numpy(np.int64).ravel()
    cuts = np.union1d(marks.boundaries, skips)
    cuts = cuts[(cuts > first) & (cuts < stop)]
    pieces = np.column_stack([np.r_[first, cuts], np.r_[cuts, stop]]) - first
    # NaN would spread over the filter's length, so each such channel has more pieces.
    gapped = {
        int(i): signal.copy()
        for i in picks
        if not np.isfinite(signal := raw.get_data([i])[0]).all()
    }
    for cut in cuts:
        raw.annotations.append(cut / sfreq, 0, _CUT)
    with np.errstate(invalid="ignore"):
        raw.filter(*band, picks=picks, skip_by_annotation=_CUT)
    raw.annotations.delete(np.flatnonzero(raw.annotations.description == _CUT))
    for i, signal in gapped.items():
        changes = np.diff(np.isfinite(signal), prepend=False, append=False)
        finite = np.flatnonzero(changes).reshape(-1, 2)
        for start, end in spans.intersect(pieces, finite):
            signal[start:end] = mne.filter.filter_data(
                signal[start:end], sfreq, *band, verbose="error"
            )
        raw[i, :] = signal
