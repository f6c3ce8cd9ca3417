"""The only access to MNE's private attributes."""

from __future__ import annotations

import copy
import gzip
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import mne
import numpy as np

_COHERENCE = "Inter-trial coherence"


def event_sfreq(epochs: mne.BaseEpochs) -> float:
    """Return the rate of ``epochs.events``, which decimation leaves alone."""
    # After read_epochs this is a big-endian array of one element.
    return float(np.ravel(epochs._raw_sfreq)[0])


def with_sfreq(info: mne.Info, sfreq: float) -> mne.Info:
    """Copy the info with another rate. MNE's own ways would warn of aliasing."""
    info = info.copy()
    with info._unlock():
        info["sfreq"] = sfreq
    return info


def copy_positions(source: mne.Info, target: mne.Info, rows: dict[int, int]) -> None:
    """Copy electrodes' places in their own frame, which a montage would transform.

    ``rows`` maps channels of ``source`` to those of ``target``.
    """
    for source_row, target_row in rows.items():
        for key in ("loc", "coord_frame"):
            target["chs"][target_row][key] = source["chs"][source_row][key]
    with target._unlock():
        target["dig"] = source["dig"] or target["dig"]


def epochs_array(
    data: np.ndarray, info: mne.Info, *args: Any, **kwargs: Any
) -> mne.EpochsArray:
    """Wrap data as they are, with the projectors of ``info``.

    MNE's constructor refuses projectors that would leave nothing of a few picked
    channels, even if it is not to apply them.
    """
    plain = info.copy()
    with plain._unlock():
        projectors, plain["projs"] = plain["projs"], []
    epochs = mne.EpochsArray(data, plain, *args, proj=False, **kwargs)
    epochs.info["projs"].extend(projectors)
    return epochs


def read_raw(
    raw: mne.io.BaseRaw, picks: np.ndarray, start: int, stop: int
) -> np.ndarray:
    """Read samples, avoiding the copy that ``get_data`` makes where possible."""
    if raw.preload and (np.diff(picks) == 1).all():
        view = raw._data[picks[0] : picks[-1] + 1, start:stop]
        view.flags.writeable = False
        return view
    return raw.get_data(picks, start, stop)


def has_delayed_projectors(epochs: mne.BaseEpochs) -> bool:
    """Tell whether epochs cut with ``proj="delayed"`` are still unprojected."""
    return bool(epochs._do_delayed_proj)


def tfr_content(tfr: mne.time_frequency.BaseTFR) -> str:
    """Tell what a TFR holds: "power", "phase" or "coherence"."""
    kinds = {"Phase": "phase", _COHERENCE: "coherence"}
    return kinds.get(tfr._data_type, "power")


def label_tfr(
    tfr: mne.time_frequency.BaseTFR, content: str, baseline: tuple[float, float] | None
) -> None:
    """Record in a new TFR what it holds, and which baseline was applied."""
    tfr._baseline = baseline
    if content == "coherence":
        tfr._data_type = _COHERENCE


def is_in_memory(inst: mne.BaseEpochs | mne.io.BaseRaw) -> bool:
    """Tell whether the data, or the Raw that epochs will be cut from, are loaded."""
    return bool(inst.preload or getattr(getattr(inst, "_raw", None), "preload", False))


def detached(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Replace lazy Epochs' open files by their paths, in a shallow copy.

    An open file can be neither sent to a worker nor shared by threads. Read the copy
    within `attached`.
    """
    files = epochs._raw
    if not isinstance(files, list) or not all(hasattr(f.fid, "name") for f in files):
        return epochs
    # The name may be relative to a folder that the user has left since.
    folder = Path(epochs.filename).parent
    epochs = copy.copy(epochs)
    epochs._raw = [
        SimpleNamespace(**vars(f) | {"fid": folder / Path(f.fid.name).name})
        for f in files
    ]
    return epochs


@contextmanager
def attached(epochs: mne.BaseEpochs) -> Iterator[mne.BaseEpochs]:
    """Open the files of `detached` Epochs, for this reader alone."""
    files = epochs._raw
    with ExitStack() as stack:
        if isinstance(files, list) and files and isinstance(files[0].fid, Path):
            epochs = copy.copy(epochs)
            epochs._raw = [copy.copy(file) for file in files]
            for file in epochs._raw:
                opener: Any = gzip.open if file.fid.suffix == ".gz" else open
                file.fid = stack.enter_context(opener(file.fid, "rb"))
        yield epochs
