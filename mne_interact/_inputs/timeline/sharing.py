"""Samples that epochs share, found from their signal alone.

Epochs are compared by their steps from sample to sample, which no baseline changes.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.spatial import KDTree

N_PROBES = 48  # epochs, or pairs of epochs, sampled for a quick check
_N_VALUES = 8  # values that must match before a whole overlap is compared
_N_TIES = 4
_SHORTEST = 8  # the fewest steps that an approximate comparison needs


class Links(NamedTuple):
    """Pairs of epochs: ``later`` starts ``shifts`` samples into ``earlier``."""

    earlier: np.ndarray
    later: np.ndarray
    shifts: np.ndarray

    def where(self, keep: np.ndarray) -> "Links":
        """Select some of the pairs."""
        return Links(*(values[keep] for values in self))


def spread(n: int, limit: int) -> np.ndarray:
    """Choose at most ``limit`` of ``n`` indices, evenly."""
    return np.unique(np.linspace(0, n - 1, min(n, limit)).round().astype(int))


class SharedSamples:
    """A search for shared samples in epochs, preferably on ``eligible`` channels."""

    def __init__(self, epochs: Sequence[np.ndarray], eligible: np.ndarray) -> None:
        self._epochs, self.n_times = epochs, epochs[0].shape[1]
        sample = np.array([epochs[i] for i in spread(len(epochs), 16)]).real
        with np.errstate(invalid="ignore"):
            squares = np.square(np.diff(sample)).sum(axis=(0, 2))
            steps = np.sqrt(squares / sample[:, 0].size)
            sizes = np.abs(sample).max(axis=(0, 2))
            live = np.isfinite(steps) & (steps > 1e-9 * sizes)
        chosen = np.flatnonzero(live & eligible if (live & eligible).any() else live)
        self._picks = chosen[spread(len(chosen), _N_VALUES)]
        self._n_steps = -(-_N_VALUES // max(len(self._picks), 1))
        self._scale = steps[self._picks, None]
        # The rounding error of a step in single precision, relative to the RMS step.
        self._slack = np.clip(1e-6 * sizes[self._picks, None] / self._scale, 1e-4, 1e-2)

    @property
    def is_possible(self) -> bool:
        """Whether there is enough signal to search."""
        return bool(len(self._picks)) and self.n_times > 2 * _SHORTEST

    def steps(self, index: int, span: slice = slice(None)) -> np.ndarray:
        """Give an epoch's sample-to-sample differences, relative to their RMS."""
        values = self._epochs[index][self._picks, span].real
        return np.nan_to_num(np.diff(values) / self._scale, posinf=0, neginf=0)

    @cached_property
    def _heads(self) -> tuple[np.ndarray, KDTree]:
        """The epochs that do not start flat, and their first steps."""
        first = slice(self._n_steps + 1)
        heads = np.array([epoch[self._picks, first] for epoch in self._epochs]).real
        heads = np.diff(heads) / self._scale / self._slack
        heads = np.nan_to_num(heads, posinf=0, neginf=0).reshape(len(heads), -1)
        moving = np.flatnonzero((np.abs(heads) > 3).mean(axis=1) >= 0.5)
        return moving, KDTree(heads[moving])

    @property
    def share_flat(self) -> float:
        """The share of epochs that start too flat to be matched."""
        return 1 - len(self._heads[0]) / len(self._epochs)

    def candidates(self, indices: np.ndarray) -> Links:
        """Find the epochs whose first steps occur within those of ``indices``."""
        (moving, tree), parts = self._heads, [np.empty((3, 0), np.int64)]
        n_chunks = -(-len(indices) // 200)
        for chunk in np.array_split(indices, n_chunks) if len(moving) else ():
            steps = np.array([self.steps(i) for i in chunk]) / self._slack
            windows = sliding_window_view(steps, self._n_steps, axis=2).swapaxes(1, 2)
            points = windows.reshape(*windows.shape[:2], -1)
            nearest = tree.query(points, _N_TIES, p=np.inf, distance_upper_bound=1)[1]
            row, shift, _ = hit = np.nonzero(nearest < len(moving))
            parts.append(np.array([chunk[row], moving[nearest[hit]], shift]))
        links = Links(*np.concatenate(parts, axis=1))
        return links.where(links.earlier != links.later)

    def agree(self, links: Links) -> np.ndarray:
        """Tell which pairs are equal over their whole overlap, up to a constant."""
        agree = np.empty(len(links.shifts), bool)
        for k, (earlier, later, shift) in enumerate(zip(*links, strict=True)):
            tail = self.steps(earlier, slice(shift, None))
            head = self.steps(later, slice(self.n_times - shift))
            slack = 3 * self._slack + 1e-5 * np.abs(tail)
            agree[k] = (np.abs(tail - head) <= slack).all()
        return agree

    def brief_links(self, earlier: np.ndarray) -> Links:
        """Find overlaps with the next epoch that are too brief for `candidates`."""
        parts = [np.empty((3, 0), np.int64)]
        for length in range(self._n_steps, 0, -1) if len(earlier) else ():
            tails = np.array([self._epochs[i][self._picks, -length:] for i in earlier])
            heads = np.array(
                [self._epochs[i + 1][self._picks, :length] for i in earlier]
            )
            if length > 1:
                tails, heads = np.diff(tails), np.diff(heads)
            slack = self._slack * self._scale
            equal = (np.abs(tails - heads) <= slack).all(axis=(1, 2))
            equal &= (np.abs(tails) > 3 * slack).sum(axis=(1, 2)) >= 2
            rows = earlier[equal]
            parts.append(np.array([rows, rows + 1, 0 * rows + self.n_times - length]))
        return Links(*np.concatenate(parts, axis=1))

    def mismatch(self, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        """Compare pairs at every shift: 0 if alike, about 1 if unrelated or flat."""
        first = np.array([self.steps(i) for i in earlier])
        second = np.array([self.steps(i) for i in later])
        length = first.shape[2]
        n_fft = fft.next_fast_len(2 * length, real=True)
        cross = (fft.rfft(first, n_fft) * fft.rfft(second, n_fft).conj()).sum(axis=1)
        products = fft.irfft(cross, n_fft)[:, :length]
        tails = np.square(first).sum(axis=1)[:, ::-1].cumsum(axis=1)[:, ::-1]
        heads = np.square(second).sum(axis=1).cumsum(axis=1)[:, ::-1]
        total = tails + heads
        ratio = np.divide(
            2 * products, total, out=np.zeros(total.shape), where=total > 1e-3
        )
        return 1 - ratio[:, : length - max(_SHORTEST, length // 10) + 1]
