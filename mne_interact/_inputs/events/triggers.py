"""The events on stim channels."""

import mne
import numpy as np
import pandas as pd

from ..._logging import quietly
from ..._messages import listing, remedy, warn
from .records import CHANNELS, Rows


def find_triggers(raw: mne.io.BaseRaw) -> tuple[np.ndarray, np.ndarray]:
    """Read the stim channels as an events array; also return each event's channel."""
    names = _stim_channels(raw.info)
    by_port = [_read_port(raw, name) for name in names]
    triggers = np.concatenate([np.empty((0, 3), np.int64), *by_port])
    ports = np.repeat(np.array(names, object), [len(events) for events in by_port])
    # As in MNE, a trigger that a second channel mirrors counts once.
    kept = np.sort(np.unique(triggers[:, ::2], axis=0, return_index=True)[1])
    kept = kept[np.argsort(triggers[kept, 0], kind="stable")]
    return triggers[kept], ports[kept]


def warn_of_shared_codes(rows: Rows, codes: np.ndarray, recording: str) -> None:
    """Find the modelled codes that several ports send."""
    ports = rows.table[CHANNELS]
    is_shared = (ports.groupby(codes).transform("nunique") > 1) & rows.names.notna()
    if is_shared.any():
        warn(
            f"The stim channels {listing(ports[is_shared].unique())} of {recording} "
            f"all have triggers named {listing(rows.names[is_shared].unique())}, which "
            "get one waveform although they may be different events. "
            + remedy(
                "To tell them apart, take table = event_table(raw), set "
                f"table['trial_type'] += '/' + table[{CHANNELS!r}], and pass "
                "events=table. To use one port, drop the other channels.",
                cli="Pass a table that names them as --events.",
            )
        )


def warn_of_unsettled(
    rows: Rows, samples: np.ndarray, ports: np.ndarray, recording: str
) -> None:
    """Find modelled codes that last one sample, which ``mne.find_events`` refuses."""
    gaps = pd.Series(samples).groupby(ports).diff(-1)
    if (is_brief := (gaps == -1).to_numpy() & rows.names.notna()).any():
        warn(
            f"{is_brief.sum()} triggers of {recording}, named "
            f"{listing(rows.names[is_brief].unique(), 4)}, turn into another code "
            "after one sample. They count as events, but may be a port whose bits do "
            "not switch at once. "
            + remedy(
                "To skip them, pass events=mne.find_events(raw, min_duration=2 / "
                "raw.info['sfreq']).",
                cli="Pass a table without them as --events.",
            )
        )


def _stim_channels(info: mne.Info) -> list[str]:
    """Choose the channels that ``mne.find_events`` reads."""
    configured: list[str] = []
    key = "MNE_STIM_CHANNEL"
    while (name := mne.get_config(key)) in info.ch_names:
        configured.append(name)
        key = f"MNE_STIM_CHANNEL_{len(configured)}"
    combined = [name for name in ("STI101", "STI 014") if name in info.ch_names]
    stim = [info.ch_names[i] for i in mne.pick_types(info, stim=True, exclude=())]
    good = [name for name in stim if name not in info["bads"]]
    return configured or combined[:1] or good or stim


def _read_port(raw: mne.io.BaseRaw, name: str) -> np.ndarray:
    with quietly():
        values = np.abs(raw.get_data([raw.ch_names.index(name)])[0]).astype(np.int64)
        if name.casefold() == "status":  # BioSemi's own state is in the bits from 16 up
            values &= 0xFFFF
        values = _without_idle_level(values)
        steps = values[1:][np.diff(values) != 0]
        is_held = np.mean(np.r_[steps, 0] == 0) < 0.1  # each code lasts until the next
        info = mne.create_info(["codes"], raw.info["sfreq"], "stim")
        return mne.find_events(
            mne.io.RawArray(values[None], info, raw.first_samp),
            "codes",
            consecutive=True if is_held else "increasing",
            shortest_event=1,
        )


def _without_idle_level(values: np.ndarray) -> np.ndarray:
    """Set the level between pulses to 0. Unconnected inputs, for example, stay high."""
    starts = np.r_[0, np.flatnonzero(np.diff(values)) + 1]
    levels, which = np.unique(values[starts], return_inverse=True)
    durations = np.bincount(which, np.diff(starts, append=len(values)))
    idle, used = levels[durations.argmax()], levels[levels != 0]
    if durations.max() < 0.8 * len(values) or np.mean(values[starts] == idle) < 0.3:
        idle = np.bitwise_and.reduce(used) if len(used) else 0
        # The shared bits are an idle level only if it recurs between most codes.
        if np.mean(values[starts] == idle) < 0.4 or np.mean(values[starts] == 0) > 0.1:
            return values
    if (used & idle == idle).all():
        return values & ~idle
    return np.where(values == idle, 0, values)
