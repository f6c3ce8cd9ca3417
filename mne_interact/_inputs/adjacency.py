"""Which channels are neighbours.

A complete sensor array gets MNE's adjacency, and a subset keeps the complete array's
neighbours. Triangulating a subset would join sensors across the head. If the complete
array is unknown, sensors are linked by distance.
"""

from __future__ import annotations

import re

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy import sparse
from scipy.spatial.distance import cdist

from .._logging import quietly
from .._messages import listing
from .aliases import Adjacency
from .channels import is_located, sensor_places

# Largest distance between neighbours, in metres. For EEG, one step of the 10-20 system.
_REACH = {"eeg": 0.081, "csd": 0.081, "mag": 0.05, "grad": 0.05}
_REACH |= dict.fromkeys(("ecog", "seeg", "dbs"), 0.016)
_OPTODES = ("hbo", "hbr", "fnirs")
_TEMPLATES = {
    "mag": ("neuromag306mag", "ctf275", "ctf151", "ctf64", "bti248", "bti148"),
    "grad": ("neuromag306planar", "bti248grad"),
}
_MIN_WHOLE = 16


def channel_adjacency(
    info: mne.Info, adjacency: Adjacency, sensors: mne.Info | None = None
) -> sparse.csr_array:
    """Read the user's matrix, or find the neighbours within each channel type.

    ``sensors`` is the array that ``info`` was picked from.
    """
    size = info["nchan"]
    if adjacency is not None or size == 1:
        return read_adjacency(adjacency, size, "channel")
    matrix, types = np.zeros((size, size)), np.array(info.get_channel_types())
    for kind in np.unique(types):
        picks = np.flatnonzero(types == kind)
        if len(picks) > 1 and (kind in _REACH or kind.startswith(_OPTODES)):
            names = [info.ch_names[i] for i in picks]
            with quietly():
                linked = _within_type(sensors or info, kind, names)
            matrix[np.ix_(picks, picks)] = linked
    return sparse.csr_array(matrix)


def read_adjacency(adjacency: Adjacency, size: int, noun: str) -> sparse.csr_array:
    """Check the user's matrix over ``size`` channels or sources; False links none."""
    if adjacency is False or size == 1:
        return sparse.csr_array((size, size))
    if isinstance(adjacency, tuple) and sparse.issparse(adjacency[0]):
        raise TypeError(
            "adjacency is the matrix alone: pass find_ch_adjacency(...)[0]."
        )
    if (shape := np.shape(adjacency)) != (size, size):  # type: ignore[arg-type]
        raise ValueError(
            f"adjacency must be None, False, or a matrix over the {size} {noun}s; "
            f"time and frequency are added here. Got the shape {shape}."
        )
    return sparse.csr_array(adjacency).astype(float)


def _within_type(sensors: mne.Info, kind: str, names: list[str]) -> np.ndarray:
    same_type = np.array(sensors.get_channel_types()) == kind
    if kind in _TEMPLATES:
        whole = mne.pick_info(sensors, np.flatnonzero(same_type))
        if (template := _from_template(whole, kind)) is not None:
            return _among(template, whole.ch_names, names)
    places, located = sensor_places(sensors), is_located(sensors)
    # Zeros mean no position, but one contact of a grid may lie at the origin.
    at_origin = same_type & ~places.any(axis=1)
    if kind in ("ecog", "seeg", "dbs") and at_origin.sum() == 1:
        located |= at_origin
    if unknown := [n for n in names if not located[sensors.ch_names.index(n)]]:
        raise ValueError(
            f"The {kind} channels {listing(unknown, 4)} have no positions, so their "
            "neighbours are unknown. Set a montage before fitting, pass an adjacency "
            "matrix, or pass adjacency=False to cluster each channel on its own."
        )
    whole = mne.pick_info(sensors, np.flatnonzero(same_type & located))
    if kind in ("eeg", "csd"):
        whole, kind = _whole_cap(whole, places[located & ~same_type]), "eeg"
    if kind in ("eeg", "mag", "grad") and covers_head(sensor_places(whole)):
        try:
            matrix, order = mne.channels.find_ch_adjacency(whole, kind)
            return _among(matrix.toarray(), order, names)
        except (ValueError, RuntimeError):  # as for several sensors in one place
            pass
    matrix = _by_distance(sensor_places(whole), _REACH.get(kind, 0.045))
    return _among(matrix, whole.ch_names, names)


def _among(matrix: np.ndarray, order: list[str], names: list[str]) -> np.ndarray:
    rows = [list(order).index(name) for name in names]
    return matrix[np.ix_(rows, rows)]


def _from_template(info: mne.Info, kind: str) -> np.ndarray | None:
    """Look MEG sensors up in their system's template, under any reader's names."""
    coils = {int(channel["coil_type"]) & 0xFFFF for channel in info["chs"]}
    names = [_plain(name) for name in info.ch_names]
    if coils & {FIFF.FIFFV_COIL_KIT_GRAD}:
        return _from_kit_template(info, names)
    maker = {3: "neuromag", 4: "bti", 5: "ctf"}.get(min(coils) // 1000, "none")
    matches = []
    for template in (t for t in _TEMPLATES[kind] if t.startswith(maker)):
        matrix, order = mne.channels.read_ch_adjacency(template)
        if set(names) <= set(order := [_plain(name) for name in order]):
            matches.append((len(order), _among(matrix.toarray(), order, names)))
    # Small systems reuse the names of large ones, for other places.
    if len(matches) > 1:
        matches = [match for match in matches if len(names) > 0.9 * match[0]]
    return matches[0][1] if len(matches) == 1 else None


def _from_kit_template(info: mne.Info, names: list[str]) -> np.ndarray | None:
    try:
        matrix, order = mne.channels.find_ch_adjacency(info, "mag")
    except (ValueError, RuntimeError):
        return None
    # Without a template for this system, MNE has triangulated these very channels.
    if list(order) == info.ch_names and not covers_head(sensor_places(info)):
        return None
    order = [_plain(name) for name in order]
    return _among(matrix.toarray(), order, names) if set(names) <= set(order) else None


def _plain(name: str) -> str:
    """Reduce ``MLC11-1706`` to MLC11, and ``MEG 012``, ``A12`` or ``AG012`` to 12."""
    return re.sub(r"^(MEG|AG|A)_?0*(?=\d)", "", re.sub(r"\s|-.*", "", name))


def _whole_cap(info: mne.Info, other_types: np.ndarray) -> mne.Info:
    """Add the electrodes that were digitised, but dropped before the fit."""
    places, names = sensor_places(info), list(info.ch_names)
    points = [
        p["r"]
        for p in info["dig"] or ()
        if p["kind"] == FIFF.FIFFV_POINT_EEG and p["ident"]
    ]
    dig = np.reshape([r for r in points if np.isfinite(r).all() and np.any(r)], (-1, 3))
    if len(dig) > len(places) and (cdist(places, dig).min(axis=1) < 1e-5).all():
        nearest = cdist(places, dig).argmin(axis=1)
        is_other = (cdist(dig, other_types) < 1e-5).any(axis=1)
        by_point = dict(zip(nearest, names, strict=True))
        if len(by_point) == len(names):
            # In the order of digitisation, which settles the triangulation's ties.
            kept = [i for i in range(len(dig)) if i in by_point or not is_other[i]]
            if len(kept) > len(names):
                names = [by_point.get(i, f"dropped electrode {i}") for i in kept]
                places = dig[kept]
    cap = mne.create_info(names, info["sfreq"], "eeg")
    for channel, place in zip(cap["chs"], places, strict=True):
        channel["loc"][:3] = place
    return cap


def covers_head(places: np.ndarray) -> bool:
    """Tell whether every direction of the upper head has a sensor near it."""
    if len(places) < _MIN_WHOLE:
        return False
    system = np.column_stack([2 * places, np.ones(len(places))])
    centre = np.linalg.lstsq(system, np.square(places).sum(axis=1), rcond=None)[0][:3]
    directions = places - centre
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    polar, azimuth = np.meshgrid(
        np.radians([0, 25, 50, 75]), np.radians(range(0, 360, 15))
    )
    x, y = np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth)
    probes = np.stack([x, y, np.cos(polar)], axis=-1)
    # The vertex may be missing, as it is often the reference.
    gaps = np.where(polar < np.radians(30), 52, 33)
    return bool(((probes @ directions.T).max(axis=-1) > np.cos(np.radians(gaps))).all())


def _by_distance(places: np.ndarray, reach: float) -> np.ndarray:
    """Link sensors within reach that are not much further apart than their nearest."""
    distances = cdist(places, places)
    nearest = np.where(distances > 1e-5, distances, np.inf).min(axis=1)
    if distances.max() > 1:  # not metres, as from some files of contacts
        reach = 1.6 * np.median(nearest)
    return distances <= np.minimum(1.5 * np.maximum(nearest[:, None], nearest), reach)
