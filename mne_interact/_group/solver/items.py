"""The variance that items add, from sums over subjects.

An item effect that all subjects share adds no variance between subjects. So it is
estimated from products of different subjects' influences for the same set of items.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._inference.items import ItemScatter
from ..._numerics.batched import matrix_power


class ItemParts(NamedTuple):
    """The influence of each set of items on one subject's coefficients."""

    influences: np.ndarray  # (n_lags, n_coefs, n_sets, n_channels)
    squares: np.ndarray  # (n_lags, n_coefs, n_coefs, n_channels) summed over the sets
    weights: np.ndarray  # (n_channels,) of this subject
    # Ignoring overlap: the coefficients' covariance, each set's share of it, and the
    # part that the fit absorbs (leverage). All are scaled by the squared event count.
    whole: np.ndarray  # (n_coefs, n_coefs)
    shares: np.ndarray  # (n_sets, n_coefs, n_coefs)
    absorbed: np.ndarray  # (n_coefs, n_coefs)

    @classmethod
    def of(
        cls,
        influences: np.ndarray,
        weights: np.ndarray,
        values: np.ndarray,
        sets: np.ndarray,
        fitted: np.ndarray,
    ) -> "ItemParts":
        """Describe events with ``values`` (n_events, n_coefs); -1 is no set."""
        n_coefs, n_sets = influences.shape[1:3]
        norms = np.linalg.norm(values[:, fitted], axis=0)
        inverse, unit = np.zeros((n_coefs, n_coefs)), values[:, fitted] / norms
        unit_inverse = np.linalg.pinv(unit.T @ unit)
        inverse[np.ix_(fitted, fitted)] = unit_inverse / np.outer(norms, norms)
        hats = np.array(
            [inverse @ (x := values[sets == i]).T @ x for i in range(n_sets)]
        )
        whole = inverse * np.count_nonzero(sets >= 0) ** 2
        shares = hats @ whole
        squares = np.einsum("lmic,lnic->lmnc", influences, influences)
        absorbed = (hats @ shares).sum(axis=0)
        return cls(influences, squares, weights, whole, shares, absorbed)


@dataclass(frozen=True)
class ItemSums:
    """Weighted sums of subjects' ``ItemParts``, each times their design row z."""

    subjects: list[int]
    weights: list[np.ndarray]
    # Each subject's half, 0 or 1. Means over points use products between the halves.
    halves: list[int]
    influences: np.ndarray  # (2, p, n_lags, n_coefs, n_sets, n_channels)
    squares: np.ndarray  # (p (p + 1) / 2, n_lags, n_coefs, n_coefs, n_channels)
    whole: np.ndarray
    shares: np.ndarray
    absorbed: np.ndarray

    @classmethod
    def like(cls, parts: ItemParts, p: int) -> "ItemSums":
        """Start empty sums."""
        return cls(
            [],
            [],
            [],
            np.zeros((2, p, *parts.influences.shape)),
            np.zeros((p * (p + 1) // 2, *parts.squares.shape)),
            np.zeros(parts.whole.shape),
            np.zeros(parts.shares.shape),
            np.zeros(parts.absorbed.shape),
        )

    def add(self, subject: int, half: int, z: np.ndarray, parts: ItemParts) -> None:
        """Add a subject, in place."""
        self.subjects.append(subject)
        self.halves.append(half)
        self.weights.append(parts.weights)
        for a in np.flatnonzero(z):
            self.influences[half, a] += parts.influences * (z[a] * parts.weights)
        for pair, product in enumerate(np.outer(z, z)[np.triu_indices(len(z))]):
            self.squares[pair] += parts.squares * (product * parts.weights**2)
        self.whole[:] += parts.whole
        self.shares[:] += parts.shares
        self.absorbed[:] += parts.absorbed


def item_scatter(
    sums: Sequence[ItemSums],
    design: np.ndarray,
    basis: np.ndarray,
    contrasts: np.ndarray,
    rows: np.ndarray,
    lags: slice,
) -> ItemScatter:
    """Estimate the covariance that items add to a contrast.

    ``rows`` (q, n_coefs) is the contrast within subjects. ``contrasts`` are between
    subjects, in the ``basis`` of the ``design`` (n_subjects, p) of all subjects.
    """
    z = design[np.concatenate([kind.subjects for kind in sums])] @ basis
    weights = np.concatenate([kind.weights for kind in sums])
    scale = np.maximum(weights.sum(axis=0), 1e-150)  # which is squared below
    by_half, squares = _project(sums, basis, rows, lags)
    by_half /= scale[:, None, None]
    totals = by_half.sum(axis=0)
    squares /= scale[:, None, None, None] ** 2
    weights = weights / scale
    gram = np.einsum("sc,sa,sb->cab", weights, z, z)
    cross = np.einsum("aictm,bictn->abctmn", totals, totals, optimize=True) - squares
    mixture = _mixture(gram, z, weights, contrasts)
    covariance = np.einsum("cjkab,abctmn->ctjmkn", mixture, cross, optimize=True)
    size = len(contrasts) * len(rows)
    covariance = covariance.reshape(*covariance.shape[:2], size, size)
    halves = np.concatenate([kind.halves for kind in sums])
    each = None
    ranks = (np.linalg.matrix_rank(z[halves == h]) for h in (0, 1))
    if np.ptp(halves) and all(rank == z.shape[1] for rank in ranks):
        each = [
            _influences(contrasts, z[halves == h], weights[halves == h], by_half[h])
            for h in (0, 1)
        ]
    shares, leverage = _shares(sums, rows)
    return ItemScatter(
        matrix_power(covariance, 1.0) / max(1 - leverage, 1e-3),
        _influences(contrasts, z, weights, totals),
        np.kron(np.eye(len(contrasts)), shares),
        leverage,
        each,
    )


def _project(
    sums: Sequence[ItemSums], basis: np.ndarray, rows: np.ndarray, lags: slice
) -> tuple[np.ndarray, np.ndarray]:
    """Add the sums up, as (2, p, n_sets, C, T, q) and (p, p, C, T, q, q)."""
    totals = sum(
        np.einsum("qk,halkic->haiclq", rows, s.influences[:, :, lags], optimize=True)
        for s in sums
    )
    packed = sum(
        np.einsum("mk,nj,alkjc->aclmn", rows, rows, s.squares[:, lags], optimize=True)
        for s in sums
    )
    places, upper = np.empty((len(basis),) * 2, int), np.triu_indices(len(basis))
    places[upper] = places[upper[::-1]] = np.arange(len(upper[0]))
    squares = np.einsum(
        "ad,be,ab...->de...", basis, basis, np.asarray(packed)[places], optimize=True
    )
    return np.tensordot(basis, totals, (0, 1)).swapaxes(0, 1), squares


def _influences(
    contrasts: np.ndarray, z: np.ndarray, weights: np.ndarray, totals: np.ndarray
) -> np.ndarray:
    """Regress each set's influences on the subjects' rows z."""
    gram = np.einsum("sc,sa,sb->cab", weights, z, z)
    loads = contrasts @ np.linalg.pinv(gram, hermitian=True)
    parts = np.einsum("cja,aictm->ictjm", loads, totals)
    return parts.reshape(*parts.shape[:3], -1)


def _mixture(
    gram: np.ndarray, z: np.ndarray, weights: np.ndarray, contrasts: np.ndarray
) -> np.ndarray:
    """Weigh the products for the contrasts' covariance, (n_channels, r, r, p, p).

    If an item's effect on a subject is ``z @ c``, the products between different
    subjects are linear in the sum of ``c cᵀ``. This inverts that map.
    """
    n_channels, p = gram.shape[:2]
    pairs = (z[:, :, None] * z[:, None]).reshape(len(z), -1)
    everyone = np.einsum("xac,xbd->xabcd", gram, gram).reshape(n_channels, p * p, -1)
    system = everyone - (pairs.T * np.square(weights).T[:, None]) @ pairs
    wanted = np.einsum("ja,kb->jkab", contrasts, contrasts).reshape(-1, p * p)
    mixture = wanted @ np.linalg.pinv(system, 1e-12, hermitian=True)
    return mixture.reshape(n_channels, len(contrasts), len(contrasts), p, p)


def _shares(sums: Sequence[ItemSums], rows: np.ndarray) -> tuple[np.ndarray, float]:
    """Give each set's share (n_sets, q, q) of the items' variance, and the leverage."""
    by_set = np.sum([kind.shares for kind in sums], axis=0)
    whole = np.sum([kind.whole for kind in sums], axis=0)
    absorbed = np.sum([kind.absorbed for kind in sums], axis=0)
    # Events without items are still reached through overlap, by all sets alike.
    present = by_set.any(axis=(1, 2))
    trace = 1e-6 * rows @ whole @ rows.T
    shares = rows @ by_set @ rows.T + np.multiply.outer(present / present.sum(), trace)
    inverse = np.linalg.inv(shares.sum(axis=0))
    absorbed = rows @ absorbed @ rows.T + trace / present.sum()
    return shares @ inverse, float(np.trace(absorbed @ inverse)) / len(rows)
