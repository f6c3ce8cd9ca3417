"""Channels that are continuous predictors, on the timeline."""

from collections.abc import Sequence
from typing import Literal

import mne
import numpy as np

from ..._logging import quietly
from ..._messages import listing
from ..._numerics import spans
from ..agreement import check_scales
from ..channels import baselined_types, channel_indices
from ..epochs import ReadEpochs
from ..gate import Data
from .clock import Streams
from .stitching import stitch
from .timing import lie_end_to_end

_FAR = 2**61

# Whether epochs are parts of one recording or separate runs. If that is unknown, only
# the middle of each epoch is used.
Relation = Literal["recording", "runs", "unknown"]


def raw_streams(data: Data, runs: Sequence[np.ndarray], bad: np.ndarray) -> Streams:
    """Read the predictors of Raw, which may be NaN only in the ``bad`` spans."""
    parts, unknown, ranges = [], [], {}
    for source, segments in zip(data.sources, runs, strict=True):
        read = source.raw_reader(channel_indices(source, data.predictors))
        values = _real(read(0, source.inst.n_times))
        if not np.isfinite(values.sum()):
            broken, samples = ~np.isfinite(values), spans.ranges(*segments.T)[1]
            if (exposed := broken & ~spans.contains(bad, samples)).any():
                row = exposed.any(axis=1).argmax()
                first, last = source.inst.times[np.flatnonzero(exposed[row])[[0, -1]]]
                raise ValueError(
                    f"The predictor {data.predictors[row]!r} is NaN or infinite in "
                    f"{exposed[row].sum()} samples of {source.name}, from {first:.3f} "
                    f"to {last:.3f} s. Fill them in, with zeros if it is shorter than "
                    "the recording and silent after, or cover them with BAD "
                    "annotations."
                )
            unknown.append(spans.around(samples[broken.any(axis=0)], (0, 1)))
            values = np.where(broken, 0.0, values)
        parts.append(values)
        ranges[source.name] = np.ptp(values, axis=1)
    check_scales(ranges, data.predictors)
    pieces = np.concatenate(runs)
    return Streams(data.predictors, pieces, np.hstack(parts), spans.union(*unknown))


def read_predictors(items: Sequence[ReadEpochs], names: Sequence[str]) -> np.ndarray:
    """Read the predictors of all epochs, (n_epochs, n_predictors, n_times)."""
    first, parts = items[0], []
    if first.epochs.baseline is not None:
        info = mne.pick_info(first.epochs.info, channel_indices(first.source, names))
        if (shifted := baselined_types(info)).any():
            raise ValueError(
                "The baseline has shifted the predictors "
                f"{listing(np.array(names)[shifted])} in each epoch. Give them the "
                "type misc before you cut the epochs."
            )
    for item in items:
        picks, epochs = channel_indices(item.source, names), item.epochs
        with quietly():
            parts.append(_real(epochs.get_data(picks)))
        if (broken := ~np.isfinite(parts[-1])).any():
            epoch, row, sample = np.argwhere(broken)[0]
            raise ValueError(
                f"The predictor {names[row]!r} is NaN or infinite in the epochs "
                f"{listing(np.flatnonzero(broken[:, row].any(axis=1)))} of "
                f"{item.source.name}, first at {epochs.times[sample]:.3f} s of epoch "
                f"{epoch}. Fill it in, or drop those epochs."
            )
    if all(len(part) > 1 for part in parts):  # and not a fold's pieces
        pairs = zip(items, parts, strict=True)
        ranges = {item.source.name: np.ptp(part, axis=(0, 2)) for item, part in pairs}
        check_scales(ranges, names)
    return np.concatenate(parts)


def find_relation(items: Sequence[ReadEpochs], predictors: np.ndarray) -> Relation:
    """Tell whether the epochs' events are real, or made up so that each is a run."""
    from_raw = all(item.epochs.annotations is not None for item in items)
    if from_raw or any(item.is_retimed for item in items):
        return "recording"
    numbered = [item for item in items if item.has_placeholders]
    if len(numbered) == len(items) or sum(len(item.data) for item in numbered) > 1:
        return "runs"
    if not lie_end_to_end(items):
        return "recording"
    # Files drop empty annotations, so test if the signal is continuous across epochs.
    edges = predictors[:, :, [0, 1, -2, -1]]
    if items[0].epochs.baseline is None:
        signal = np.concatenate([item.data[:, :, [0, 1, -2, -1]] for item in items])
        edges = np.concatenate([edges, signal], axis=1)
    places = np.concatenate([item.positions for item in items]) / predictors.shape[2]
    follows = np.abs(np.diff(places) - 1) < 1e-6
    if follows.sum() < 3:
        return "unknown"
    step = np.square(np.diff(edges)[:, :, ::2]).mean(axis=(0, 2))
    join = np.square(edges[1:, :, 0] - edges[:-1, :, -1])[follows].mean(axis=0)
    apart = 2 * edges.var(axis=0).mean(axis=1)
    is_smooth = (join < np.sqrt(step * apart))[apart > 8 * step]
    if not len(is_smooth) or 0 < is_smooth.mean() < 0.9:
        return "unknown"
    return "recording" if is_smooth.any() else "runs"


def epoch_streams(
    names: Sequence[str], predictors: np.ndarray, starts: np.ndarray, are_runs: bool
) -> Streams:
    """Join the epochs' predictors. Between epochs they are unknown, or 0 for runs."""
    order = np.argsort(starts, kind="stable")
    pieces, parts = stitch(list(predictors[order]), starts[order], None)
    unknown = spans.subtract(np.array([[-_FAR, _FAR]]), spans.union(pieces))
    return Streams(
        names, pieces, np.hstack(parts), spans.EMPTY if are_runs else unknown
    )


def _real(values: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(values):
        raise TypeError("A continuous predictor is complex. Pass its absolute value.")
    return values.astype(float, copy=False)
