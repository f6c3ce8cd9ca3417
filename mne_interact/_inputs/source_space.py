"""Where sources lie, which are neighbours, and which belong to a region."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy import sparse
from scipy.spatial import KDTree

from .. import _thresholds as thresholds
from .._logging import quietly
from .._messages import listing
from .aliases import Regions, SourceEstimate
from .tables import as_list

_SAME_PLACE = 1e-4  # metres
_N_COLUMNS = 512


@dataclass(frozen=True, eq=False)
class SourceSpace:
    """The little that results need of MNE's source spaces."""

    kind: str  # "surface", "volume", "discrete" or "mixed"
    subject: str | None
    vertices: list[np.ndarray]  # of each part, such as a hemisphere
    places: np.ndarray  # (n_sources, 3) metres, in the MRI's frame
    normals: np.ndarray  # (n_sources, 3)
    triangles: list[np.ndarray | None]  # of each part, if it is a mesh
    # Of the sources before a morph, in metres. Several new ones may share a place.
    least_spacing: float = 0.0

    @classmethod
    def of(
        cls, src: mne.SourceSpaces, head_to_mri: np.ndarray | None = None
    ) -> SourceSpace:
        """Read MNE's, which an operator may hold in the head's frame."""
        places, normals = (
            np.concatenate([part[key][part["vertno"]] for part in src]).astype(float)
            for key in ("rr", "nn")
        )
        if head_to_mri is not None and src[0]["coord_frame"] == FIFF.FIFFV_COORD_HEAD:
            places = mne.transforms.apply_trans(head_to_mri, places)
            normals = normals @ head_to_mri[:3, :3].T
        triangles = [part.get("use_tris") for part in src]
        return cls(
            src.kind,
            src[0].get("subject_his_id"),
            [np.array(part["vertno"], int) for part in src],
            places,
            normals,
            [None if mesh is None else np.array(mesh) for mesh in triangles],
        )

    def has_vertices(self, vertices: list[np.ndarray]) -> bool:
        """Tell whether these are its vertices."""
        return len(vertices) == len(self.vertices) and all(
            map(np.array_equal, vertices, self.vertices)
        )

    def matches(self, other: SourceSpace) -> bool:
        """Tell whether both have the same sources in the same places."""
        return self.has_vertices(other.vertices) and np.allclose(
            self.places, other.places, rtol=0, atol=_SAME_PLACE
        )

    @property
    def parts(self) -> np.ndarray:
        """Each source's part, by index."""
        return np.repeat(np.arange(len(self.vertices)), list(map(len, self.vertices)))

    @property
    def part_names(self) -> list[str]:
        """The hemispheres, and then the volumes."""
        names = ["lh", "rh"] * (self.kind in ("surface", "mixed"))
        n_volumes = len(self.vertices) - len(names)
        return names + [
            f"vol{i + 1}" if n_volumes > 1 else "vol" for i in range(n_volumes)
        ]

    @property
    def names(self) -> np.ndarray:
        """Each source's part and vertex, as in "lh:1024"."""
        parts = zip(self.part_names, self.vertices, strict=True)
        return np.array([f"{name}:{v}" for name, part in parts for v in part.tolist()])

    def neighbours(self) -> sparse.csr_array:
        """Link the sources of each part along its mesh, or else by their distance."""
        blocks = []
        for i, (vertices, mesh) in enumerate(
            zip(self.vertices, self.triangles, strict=True)
        ):
            if mesh is None:
                pairs = _near_pairs(self.places[self.parts == i], self.least_spacing)
            else:
                edges = mesh[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
                pairs = np.searchsorted(
                    vertices, edges[np.isin(edges, vertices).all(1)]
                )
            shape = (len(vertices),) * 2
            blocks.append(sparse.coo_array((np.ones(len(pairs)), pairs.T), shape))
        links = sparse.csr_array(sparse.block_diag(blocks))
        return sparse.csr_array(links + links.T > 0).astype(float)

    def inside(self, label: mne.Label | mne.BiHemiLabel) -> np.ndarray:
        """Mark the sources of a label on the cortex."""
        if "lh" not in self.part_names:
            raise ValueError(
                f"The label {label.name!r} is on the cortex, but the source space is "
                f"{self.kind}. Choose its sources by their indices."
            )
        if None not in (label.subject, self.subject) and label.subject != self.subject:
            raise ValueError(
                f"The label {label.name!r} is of {label.subject!r}, but the sources "
                f"are of {self.subject!r}. Use mne.morph_labels."
            )
        marks, vertices = (
            np.zeros(len(self.places), bool),
            np.concatenate(self.vertices),
        )
        for half in (label.lh, label.rh) if label.hemi == "both" else (label,):
            part = self.part_names.index(half.hemi)
            marks |= (self.parts == part) & np.isin(vertices, half.vertices)
        return marks

    def mean_weights(self, sources: np.ndarray, flips: bool) -> np.ndarray:
        """Weigh sources for a mean, with the signs of ``mne.label_sign_flip``."""
        signs = np.ones(len(sources))
        if flips and len(sources) > 1:
            normals = self.normals[sources]
            along = normals @ np.linalg.svd(normals, full_matrices=False)[2][0]
            signs[along * (-1 if along.mean() < 0 else 1) < 0] = -1
        return signs / len(sources)

    def estimate(
        self,
        data: np.ndarray,
        tmin: float = 0.0,
        tstep: float = 1.0,
        sources: np.ndarray | None = None,
    ) -> SourceEstimate:
        """Wrap (n_sources, n_times), of all sources or of some in ascending order."""
        kept = slice(None) if sources is None else sources
        parts, numbers = self.parts[kept], np.concatenate(self.vertices)[kept]
        vertices = [numbers[parts == i] for i in range(len(self.vertices))]
        kinds = {"surface": mne.SourceEstimate, "mixed": mne.MixedSourceEstimate}
        kind = kinds.get(self.kind, mne.VolSourceEstimate)
        return kind(data, vertices, tmin, tstep, self.subject)


def spacing(places: np.ndarray) -> float:
    """Give the usual distance to the fourth nearest of ``places`` (n, 3)."""
    if len(places) < 2:
        return 0.0
    return float(np.median(KDTree(places).query(places, [min(5, len(places))])[0]))


def _near_pairs(places: np.ndarray, least_spacing: float) -> np.ndarray:
    reach = thresholds.SOURCE_REACH * max(spacing(places), least_spacing)
    return KDTree(places).query_pairs(reach, output_type="ndarray")


def source_indices(chosen: Any, n_sources: int, name: str) -> np.ndarray:
    """Read indices or a mask, as ascending indices."""
    indices = np.arange(n_sources)
    try:
        indices = np.unique(
            indices[chosen if isinstance(chosen, slice) else np.ravel(chosen)]
        )
    except IndexError:
        indices = indices[:0]
    if not len(indices):
        raise ValueError(
            f"{name} must choose some of the {n_sources} rows, by their indices or by "
            "a mask of that length."
        )
    return indices


def region_weights(
    labels: Regions, space: SourceSpace, src: mne.SourceSpaces | None, flips: bool
) -> tuple[list[str], sparse.csr_array]:
    """Name the regions, and give their means' weights (n_regions, n_sources)."""
    n_sources = len(space.places)
    if isinstance(labels, Mapping):
        names, weights = list(map(str, labels)), np.zeros((len(labels), n_sources))
        for row, (name, chosen) in zip(weights, labels.items(), strict=True):
            sources = source_indices(chosen, n_sources, f"labels[{name!r}]")
            row[sources] = space.mean_weights(sources, flips)
    elif src is None:
        raise ValueError(
            "Labels need the source space that the morph leads to. Pass it as src."
        )
    else:
        names, weights = _as_mne_does(labels, space, src, flips)
    if not names:
        raise ValueError("labels is empty. Omit it to test every source.")
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(f"Several labels are named {listing(repeated)}. Rename them.")
    if empty := [
        name for name, row in zip(names, weights, strict=True) if not row.any()
    ]:
        raise ValueError(f"The labels {listing(empty)} hold no source. Leave them out.")
    return names, sparse.csr_array(weights)


def _as_mne_does(
    labels: Any, space: SourceSpace, src: mne.SourceSpaces, flips: bool
) -> tuple[list[str], np.ndarray]:
    is_atlas = isinstance(labels, tuple) and len(labels) == 2
    if space.kind == "volume" and is_atlas and isinstance(labels[1], list | dict):
        if len(space.vertices) > 1:
            raise ValueError(
                f"MNE cannot apply an atlas to {len(space.vertices)} separate volumes. "
                "Set the source space up without volume_label, or pass "
                "labels={name: indices of sources}."
            )
        names = list(labels[1])
    elif all(isinstance(one, mne.Label | mne.BiHemiLabel) for one in as_list(labels)):
        labels = as_list(labels)
        names = [one.name or f"label {i}" for i, one in enumerate(labels)]
        if not [space.inside(one) for one in labels]:  # which checks them
            return [], np.empty(0)
    else:
        raise TypeError(
            "labels must be a list of mne.Label for a surface, (atlas, [names]) for a "
            "volume, or {name: indices of sources} for any source space."
        )

    def columns() -> Iterator[SourceEstimate]:
        n = len(space.places)
        for start in range(0, n, _N_COLUMNS):
            yield space.estimate(np.eye(n, min(_N_COLUMNS, n - start), -start))

    mode = "mean_flip" if flips and space.kind != "volume" else "mean"
    with quietly():
        weights = mne.extract_label_time_course(columns(), labels, src, mode, "ignore")
    return names, np.hstack(weights)[: len(names)]  # a mixed space adds its volumes
