"""The slow signals that a model leaves free: a constant or a spline for each stretch.

A B-spline is zero outside a few seconds, unlike a cosine. So the work does not grow
with the number of functions, and an artefact bends the fitted drift only nearby.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._numerics import spans

FAR = 2**61  # beyond any sample
ONE_BLOCK = np.array([-FAR, FAR])
# Cubic splines with three knots a period follow 94% of a wave, and 99.8% of one that
# is twice as slow.
_KNOTS_PER_PERIOD = 3
# By degree, the uniform B-splines on one interval, as weights on 1, u, u² and u³.
_POLYNOMIALS = (
    np.array([[1.0]]),
    np.array([[1.0, -1], [0, 1]]),
    np.array([[1, -2, 1], [1, 2, -2], [0, 0, 1]]) / 2,
    np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6,
)


class Cells(NamedTuple):
    """The part of each function that lies in each block of time, by block."""

    blocks: np.ndarray
    functions: np.ndarray


class Part(NamedTuple):
    """The functions on some samples that lie between two knots, and in one block."""

    piece: int  # which of the pieces that were asked for
    start: int
    stop: int
    cells: slice
    values: np.ndarray  # (n_cells, n_samples)


class _Intervals(NamedTuple):
    """The intervals between successive knots."""

    spans: np.ndarray
    first_functions: np.ndarray
    degrees: np.ndarray
    origins: np.ndarray  # the first knot, in samples after the span's start
    widths: np.ndarray  # from knot to knot, in samples


@dataclass(frozen=True)
class DriftBasis:
    """Functions that sum to 1 in each stretch, and span all changes below a cutoff."""

    stretches: np.ndarray  # spans, which may touch
    cutoff: float = 0.0  # in cycles per sample; 0 gives constants

    @classmethod
    def everywhere(cls) -> "DriftBasis":
        """Make one constant for all time."""
        return cls(ONE_BLOCK[None])

    @cached_property
    def sizes(self) -> np.ndarray:
        """Each stretch's number of functions."""
        periods = np.diff(self.stretches).ravel() * self.cutoff
        return 1 + (_KNOTS_PER_PERIOD * periods).astype(np.int64)

    @cached_property
    def owners(self) -> np.ndarray:
        """Each function's stretch."""
        return np.repeat(np.arange(len(self.stretches)), self.sizes)

    @cached_property
    def degree(self) -> int:
        """The highest degree of the polynomials. It is 0 if all are constants."""
        return int(self._intervals.degrees.max())

    def cells(self, edges: np.ndarray) -> Cells:
        """Cut the functions by the blocks between ``edges``."""
        return Cells(*spans.crossings(edges[:-1], edges[1:], self._supports)[:2])

    def parts(self, pieces: np.ndarray, edges: np.ndarray) -> Iterator[Part]:
        """Evaluate the `cells` on the samples of some spans, a part at a time."""
        piece, block, cut = spans.crossings(
            pieces[:, 0], pieces[:, 1], np.c_[edges[:-1], edges[1:]]
        )
        which, interval, cut = spans.crossings(
            cut[:, 0], cut[:, 1], self._intervals.spans
        )
        cells, size = self.cells(edges), len(self.owners)
        firsts = np.searchsorted(
            cells.blocks * size + cells.functions,
            block[which] * size + self._intervals.first_functions[interval],
        )
        rows = np.c_[piece[which], cut, firsts, interval].tolist()
        for index, start, stop, first, place in rows:
            values = self._values(place, np.arange(start, stop))
            yield Part(index, start, stop, slice(first, first + len(values)), values)

    def at(self, samples: np.ndarray) -> sparse.csr_array:
        """Evaluate the functions, (n_samples, n_functions).

        Outside the stretches, the last value is held.
        """
        intervals = self._intervals
        places = (np.searchsorted(intervals.spans[:, 0], samples, "right") - 1).clip(0)
        starts, stops = intervals.spans[places].T
        elapsed = samples.clip(starts, stops - 1) - starts - intervals.origins[places]
        powers = np.vander(elapsed / intervals.widths[places], self.degree + 1, True)
        values, degrees = np.zeros(powers.shape), intervals.degrees[places]
        for degree in np.unique(degrees):
            rows, columns = degrees == degree, slice(degree + 1)
            values[rows, columns] = powers[rows, columns] @ _POLYNOMIALS[degree].T
        functions = intervals.first_functions[places, None] + np.arange(self.degree + 1)
        functions = functions.clip(max=len(self.owners) - 1)  # where the value is 0
        pointers = np.arange(len(samples) + 1) * (self.degree + 1)
        return sparse.csr_array(
            (values.ravel(), functions.ravel(), pointers),
            (len(samples), len(self.owners)),
        )

    def evaluate(self, samples: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Sum the functions with ``weights`` (n_functions, n), to (n, n_samples)."""
        return (self.at(samples) @ weights).T

    def _values(self, place: int, samples: np.ndarray) -> np.ndarray:
        intervals = self._intervals
        if not (degree := intervals.degrees[place]):
            return np.ones((1, len(samples)))
        elapsed = samples - intervals.spans[place, 0] - intervals.origins[place]
        powers = np.vander(elapsed / intervals.widths[place], degree + 1, True)
        return _POLYNOMIALS[degree] @ powers.T

    @cached_property
    def _intervals(self) -> _Intervals:
        # A stretch that is too short for a cubic gets a polynomial of lower degree.
        degrees = (self.sizes - 1).clip(max=3)
        counts = self.sizes - degrees
        stretch, number = spans.ranges(np.zeros_like(counts), counts)
        lengths, counts = np.diff(self.stretches).ravel()[stretch], counts[stretch]
        knots = np.c_[number, number + 1] * lengths[:, None]
        edges = -(-knots // counts[:, None])
        return _Intervals(
            self.stretches[stretch, :1] + edges,
            (self.sizes.cumsum() - self.sizes)[stretch] + number,
            degrees[stretch],
            knots[:, 0] / counts - edges[:, 0],
            lengths / counts,
        )

    @cached_property
    def _supports(self) -> np.ndarray:
        """The span in which each function is not zero."""
        intervals, functions = self._intervals, np.arange(len(self.owners))
        firsts = intervals.first_functions
        low = np.searchsorted(firsts + intervals.degrees, functions)
        high = np.searchsorted(firsts, functions, "right") - 1
        return np.c_[intervals.spans[low, 0], intervals.spans[high, 1]]
