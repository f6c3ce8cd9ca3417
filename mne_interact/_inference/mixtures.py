"""Evidence on very many mixtures of few rows, as sources are of channels.

The units stay with their channels, and are mixed for a piece of the new rows at a time.
A piece takes every n-th row, so what is pooled over its rows stands for all of them.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._messages import warnings_once
from .diagnostics import Diagnostics
from .evidence import Evidence, LinearMap
from .influences import UnitInfluences
from .resampling import Resampler, SomePoints, SparseMap, exceeding
from .shuffles import MixedShuffles, RegressionShuffles
from .skew import Skew, SkewSums
from .wald import Estimate, Statistic

_PIECE_VALUES, _FEWEST_ROWS = 2**15, 64  # of one unit, in a piece
_BLIND = 1e-5  # of a row's largest singular value; files round operators to 1e-7
_N_SPANS = 8  # over which the units' noisiness is kept


class _Tested(NamedTuple):
    statistic: Statistic
    diagnostics: Diagnostics
    description: list[str]


@dataclass(frozen=True)
class MixtureEvidence(Evidence):
    """The evidence that ``base.map(mixture)`` would give, in bounded memory."""

    base: Evidence
    mixture: LinearMap
    progress: Callable[[Iterable[Evidence], str, int], Iterable[Evidence]]

    @cached_property
    def statistic(self) -> Statistic:
        return self._tested.statistic

    @property
    def units(self) -> str:
        return self.base.units

    def describe(self) -> list[str]:
        return self._tested.description

    def estimate(self) -> Estimate:
        assert self.statistic.estimate is not None
        return self.statistic.estimate

    def diagnostics(self) -> Diagnostics:
        return self._tested.diagnostics

    def unit_influences(self, linear_map: LinearMap) -> list[UnitInfluences]:
        mixture = linear_map.after(self.mixture)
        shape = mixture.rows.shape[1], mixture.times.shape[0]
        every = LinearMap.selecting(np.arange(shape[0]), np.arange(shape[1]), shape)
        return self.base.map(mixture).unit_influences(every)

    def resampler(self, unit: str | None) -> Resampler:
        with warnings_once():
            return self._joined([piece.resampler(unit) for piece in self._pieces()])

    def shuffler(self, unit: str | None, X: Any) -> tuple[Resampler, str]:
        if self.base.roster.keys:
            pieces = [piece.shuffler(unit, X) for piece in self._pieces()]
            return self._joined([shuffles for shuffles, _ in pieces]), pieces[0][1]
        trials, note = self.base.shuffler(unit, X)  # which are too many to be mixed
        assert isinstance(trials, RegressionShuffles)
        return MixedShuffles(trials, self._visible), note

    def map(self, linear_map: LinearMap) -> "MixtureEvidence":
        return replace(self, mixture=linear_map.after(self.mixture))

    @cached_property
    def _visible(self) -> LinearMap:
        """The mixture without components that are always zero, and have no test.

        MEG is blind to the radial direction in a sphere, for one.
        """
        rows = self.mixture.rows
        if (k := self.mixture.n_components) == 1:
            return self.mixture
        squares, axes = np.linalg.eigh(sum(r @ r.swapaxes(1, 2) for r in rows))
        rank = max((squares > _BLIND**2 * squares[:, -1:]).sum(axis=1).max(), 1)
        if rank == k:
            return self.mixture
        return replace(self.mixture, rows=axes[..., -rank:].swapaxes(1, 2) @ rows)

    def _pieces(self) -> Iterable[Evidence]:
        mixture = self._visible
        (n_rows, k), n_times = mixture.rows.shape[1:3], mixture.times.shape[0]
        n = max(n_rows // max(_PIECE_VALUES // (n_times * k), _FEWEST_ROWS), 1)

        def pieces() -> Iterator[Evidence]:
            for i in range(n):
                yield self.base.map(replace(mixture, rows=mixture.rows[:, i::n]))

        return self.progress(pieces(), "Mapping", n)

    def _joined(self, pieces: list[Resampler]) -> Resampler:
        shape = self.mixture.rows.shape[1], self.mixture.times.shape[0]
        return pieces[0] if len(pieces) == 1 else PiecewiseResampler(pieces, shape)

    @cached_property
    def _tested(self) -> _Tested:
        statistics, doubts, description = [], [], list[str]()
        for piece in self._pieces():
            statistics.append(piece.statistic)
            doubts.append(_compact(piece.diagnostics(), piece.statistic.values.shape))
            description = description or piece.describe()
        return _Tested(_join_statistics(statistics), _join_doubts(doubts), description)


@dataclass(frozen=True)
class PiecewiseResampler:
    """The resamplers of all pieces, which draw the same studies."""

    pieces: list[Resampler]
    shape: tuple[int, int]

    @property
    def df(self) -> tuple[int, float]:
        return self.pieces[0].df

    def draw(
        self, n_permutations: int, rng: np.random.Generator, signed: bool = False
    ) -> np.ndarray:
        return self.pieces[0].draw(n_permutations, rng, signed)

    def at(self, points: np.ndarray) -> Resampler:
        return SomePoints(self, points)

    def statistics(self, rows: np.ndarray) -> np.ndarray:
        maps, n = np.empty((len(rows), *self.shape)), len(self.pieces)
        for i, piece in enumerate(self.pieces):
            maps[:, i::n] = piece.statistics(rows).reshape(len(rows), -1, self.shape[1])
        return maps.reshape(len(rows), -1)

    @cached_property
    def points(self) -> list[np.ndarray]:
        """Each piece's points, in the whole."""
        every = np.arange(np.prod(self.shape), dtype=np.int32).reshape(self.shape)
        return [every[i :: len(self.pieces)].ravel() for i in range(len(self.pieces))]


@exceeding.register
def _exceeding_by_piece(
    whole: PiecewiseResampler, rows: np.ndarray, threshold: float
) -> list[SparseMap]:
    by_piece = [
        [(points[at], values) for at, values in exceeding(piece, rows, threshold)]
        for piece, points in zip(whole.pieces, whole.points, strict=True)
    ]
    by_row = (zip(*maps, strict=True) for maps in zip(*by_piece, strict=True))
    return [(np.concatenate(at), np.concatenate(values)) for at, values in by_row]


def _interleave(pieces: Sequence[np.ndarray]) -> np.ndarray:
    """Put the pieces' rows back in order."""
    whole = np.empty((sum(map(len, pieces)), *pieces[0].shape[1:]), pieces[0].dtype)
    for i, piece in enumerate(pieces):
        whole[i :: len(pieces)] = piece
    return whole


def _join_fields(records: Sequence[Any], *names: str) -> Any:
    """Join some fields of the pieces' records, which agree in the others."""
    arrays = {
        name: _interleave([getattr(record, name) for record in records])
        for name in names
        if getattr(records[0], name) is not None
    }
    return replace(records[0], **arrays)


def _join_statistics(pieces: Sequence[Statistic]) -> Statistic:
    estimates = [
        replace(estimate, df=np.broadcast_to(estimate.df, piece.df.shape) * 1.0)
        for piece in pieces
        if (estimate := piece.estimate) is not None
    ]
    estimate = _join_fields(estimates, "values", "covariance", "df")
    return replace(_join_fields(pieces, "values", "df", "flat"), estimate=estimate)


def _compact(doubts: Diagnostics, shape: tuple[int, ...]) -> Diagnostics:
    """Give each array all rows, and keep the units' squares by spans of time."""
    changes: dict[str, Any] = {
        name: np.broadcast_to(array, shape)
        for name in ("pooled_df", "weakest_df", "paired_p")
        if (array := getattr(doubts, name)) is not None
    }
    if (noisiness := doubts.noisiness) is not None:
        spans = np.array_split(noisiness.squares, min(_N_SPANS, shape[1]), axis=2)
        squares = np.stack([span.mean(axis=2) for span in spans], axis=2)
        changes["noisiness"] = replace(noisiness, squares=squares)
    return replace(doubts, **changes)


def _join_skews(pieces: Sequence[Skew]) -> Skew:
    if not (sums := [piece.sums for piece in pieces if piece.sums]):
        return _join_fields(pieces, "skewness")
    joined = SkewSums(*map(_interleave, zip(*sums, strict=True)))
    return Skew.of_sums(joined, pieces[0].loadings)


def _join_doubts(pieces: Sequence[Diagnostics]) -> Diagnostics:
    doubts = _join_fields(pieces, "pooled_df", "weakest_df", "paired_p", "drifting")
    skews = list(map(_join_skews, zip(*(piece.skews for piece in pieces), strict=True)))
    if (noisiness := doubts.noisiness) is not None:
        by_row = [p.noisiness.squares.swapaxes(0, 1) for p in pieces if p.noisiness]
        noisiness = replace(noisiness, squares=_interleave(by_row).swapaxes(0, 1))
    return replace(doubts, skews=skews, noisiness=noisiness)
