"""Clusters of neighbouring points, in many maps at once."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._numerics.spans import ranges

# Higher statistics would only add steps, long after every p is at its floor.
_MAX_HEIGHT = 50.0


class Lattice:
    """Points with their neighbours."""

    def __init__(self, adjacency: sparse.sparray) -> None:
        later = sparse.csr_array(sparse.triu(adjacency + adjacency.T, 1))
        later.eliminate_zeros()
        self._pointers, self._neighbours = later.indptr.astype(np.int64), later.indices

    def clusters(
        self, maps: np.ndarray, threshold: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find the points of maps (n, n_points) whose size exceeds ``threshold``.

        Returns their flat indices and their clusters. Neighbours of one sign and one
        map share a cluster.
        """
        values = maps.ravel()
        nodes = np.flatnonzero(np.abs(values) > threshold)
        points, positive = nodes % maps.shape[1], values[nodes] > 0
        node, edge = ranges(self._pointers[points], self._pointers[points + 1])
        numbers = np.full(len(values), -1, np.int32)
        numbers[nodes] = np.arange(len(nodes))
        other = numbers[(nodes - points)[node] + self._neighbours[edge]]
        linked = (other >= 0) & (positive[node] == positive[other])
        graph = sparse.csr_array(
            (np.ones(linked.sum()), (node[linked], other[linked])), (len(nodes),) * 2
        )
        return nodes, connected_components(graph, directed=False)[1]

    def masses(self, maps: np.ndarray, threshold: float) -> np.ndarray:
        """Give each point the absolute sum over its cluster, or 0."""
        nodes, labels = self.clusters(maps, threshold)
        masses = np.zeros(maps.size)
        masses[nodes] = np.abs(np.bincount(labels, maps.ravel()[nodes]))[labels]
        return masses.reshape(maps.shape)

    def enhance(self, maps: np.ndarray, step: float) -> np.ndarray:
        """Integrate height² × √extent over all thresholds (TFCE)."""
        scores = np.zeros(maps.size)
        for height in np.arange(step, min(np.abs(maps).max(), _MAX_HEIGHT), step):
            nodes, labels = self.clusters(maps, height)
            scores[nodes] += step * height**2 * np.sqrt(np.bincount(labels))[labels]
        return scores.reshape(maps.shape)
