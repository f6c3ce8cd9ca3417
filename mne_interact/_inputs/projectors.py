"""A Raw's projectors, applied as ``mne.Epochs`` applies them.

Projectors act on all channels, before any are picked, and use the current bad channels.
"""

from __future__ import annotations

from typing import NamedTuple

import mne
import numpy as np
from scipy.sparse.csgraph import connected_components

from .._logging import quietly
from .._numerics.spans import Reader
from .private import read_raw

_ROUNDING = 1e-12  # in MNE's projection matrix, whose entries are at most 1


class Subspace(NamedTuple):
    """The directions that projectors remove from a set of channels."""

    channels: np.ndarray
    basis: np.ndarray  # (n_channels, n_directions), orthonormal


def with_active_projectors(info: mne.Info) -> mne.Info:
    """Describe a Raw's signal after projection."""
    if all(projector["active"] for projector in info["projs"]):
        return info
    info = info.copy()
    for projector in info["projs"]:
        projector["active"] = True
    return info


def projection_matrix(info: mne.Info) -> np.ndarray:
    """Get MNE's projection matrix (n_channels, n_channels) by projecting identity."""
    with quietly():
        try:
            epochs = mne.EpochsArray(np.eye(info["nchan"])[None], info, proj=True)
        except RuntimeError as error:  # they would leave nothing of so few channels
            if all(projector["active"] for projector in info["projs"]):
                return np.eye(info["nchan"])
            raise ValueError(
                "The Raw has too few channels left for its projectors. Pass the whole "
                "Raw and choose channels with picks, or call raw.del_proj()."
            ) from error
        return epochs.get_data(copy=False)[0]


def removed_subspaces(info: mne.Info) -> list[Subspace]:
    """Factor the projection into low-rank bases, one per group of mixed channels."""
    if not info["projs"]:
        return []
    removed = np.eye(info["nchan"]) - projection_matrix(info)
    is_mixed = np.abs(removed) > _ROUNDING
    labels, subspaces = connected_components(is_mixed)[1], []
    for label in np.unique(labels[is_mixed.any(axis=1)]):
        channels = np.flatnonzero(labels == label)
        values, vectors = np.linalg.eigh(removed[np.ix_(channels, channels)])
        subspaces.append(Subspace(channels, vectors[:, values > 0.5]))
    return subspaces


def projected_reader(
    raw: mne.io.BaseRaw, subspaces: list[Subspace], picks: np.ndarray
) -> Reader:
    """Make a reader of projected channels. It counts from 0, and may return a view."""
    subspaces = [part for part in subspaces if np.isin(part.channels, picks).any()]
    if not subspaces:
        return lambda start, stop: read_raw(raw, picks, start, stop)
    needed = np.unique(np.concatenate([picks, *(part.channels for part in subspaces)]))
    steps = []
    for channels, basis in subspaces:
        targets = np.flatnonzero(np.isin(picks, channels))
        loadings = basis[np.searchsorted(channels, picks[targets])]
        steps.append((np.searchsorted(needed, channels), basis, targets, loadings))

    def read(start: int, stop: int) -> np.ndarray:
        recorded = read_raw(raw, needed, start, stop)
        projected = recorded[np.searchsorted(needed, picks)]
        with np.errstate(invalid="ignore"):  # the fit says where a NaN came from
            for rows, basis, targets, loadings in steps:
                projected[targets] -= loadings @ (basis.T @ recorded[rows])
        return projected

    return read
