"""The corrected trials of continuous recordings, as Epochs."""

from __future__ import annotations

import mne
import numpy as np
import pandas as pd

from .._inputs.aliases import PerRun
from .._inputs.channels import channel_indices
from .._inputs.private import epochs_array
from .._inputs.timeline.clock import SEGMENT_STRIDE
from .._logging import log, quietly
from .prediction import Prediction


def corrected_epochs(prediction: Prediction) -> PerRun[mne.EpochsArray]:
    """Make one Epochs object for each run; ``drop_log`` lists incomplete trials."""
    data, timeline, used = prediction.data, prediction.timeline, prediction.design.used
    trials, runs = prediction.trials(), []
    segments = _segments_of(timeline.onsets)
    samples = timeline.onsets - segments * SEGMENT_STRIDE
    codes, names = pd.factorize(timeline.table["event"].astype(object), sort=True)
    for source, pieces in zip(data.sources, timeline.runs, strict=True):
        in_run = np.isin(segments, _segments_of(pieces[:, 0]))
        listed, rows = used[in_run[used]], in_run[trials.events]
        if not len(events := trials.events[rows]):
            raise ValueError(
                f"No event of {source.name} has a whole window of usable signal."
            )
        is_kept = np.isin(listed, events)
        metadata = timeline.table.iloc[events].drop(columns="event")
        picks = channel_indices(source, data.layout.info.ch_names)
        with quietly():
            epochs = epochs_array(
                trials.after[rows],
                mne.pick_info(source.info, picks),
                np.c_[np.arange(len(events)), 0 * events, codes[events] + 1],
                trials.times[0],
                {str(names[code]): int(code) + 1 for code in np.unique(codes[events])},
                metadata=metadata.reset_index(drop=True),
                selection=np.flatnonzero(is_kept),
                drop_log=tuple(
                    () if kept else ("BAD, rejected or cut short",) for kept in is_kept
                ),
            )
        # Set afterwards, since MNE refuses events that share a sample.
        epochs.events[:, 0] = samples[events]
        runs.append(epochs)
    log(
        f"{len(trials.events)} of {len(used)} events have a whole window of usable "
        "signal"
    )
    return data.repack(runs)


def _segments_of(samples: np.ndarray) -> np.ndarray:
    return (samples + SEGMENT_STRIDE // 2) // SEGMENT_STRIDE
