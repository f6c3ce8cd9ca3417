"""Recovering epochs' onsets from the samples that they share. Times are in samples."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .sharing import N_PROBES, Links, SharedSamples, spread


def find_layout(
    search: SharedSamples, claimed: np.ndarray, blocks: np.ndarray, gap: float
) -> tuple[np.ndarray | None, np.ndarray, bool] | None:
    """Recompute the onsets, if epochs share samples that their ``claimed`` ones deny.

    Returns the new onsets (None if none fit), the epochs in the newly found overlaps,
    and whether all overlap was found. Returns None if the claimed onsets can stay.
    """
    n = len(claimed)
    order = np.lexsort((claimed, blocks))
    joins = np.flatnonzero(np.diff(blocks[order]))
    joins = joins[spread(len(joins), N_PROBES)] if len(joins) else joins
    beside_joins = order[np.r_[joins, joins + 1]]
    probes = search.candidates(np.union1d(spread(n, N_PROBES), beside_joins))
    # Decimated epochs share samples with only some of their neighbours.
    in_phase = bool(np.abs(np.diff(claimed) - np.diff(claimed).round()).max() < 1e-3)
    if not (_denied(probes, claimed) & (probes.shifts > 0)).any():
        return None
    # A signal without noise repeats itself, so that a single match proves nothing.
    sample = probes.where(spread(len(probes.shifts), 200))
    alike = len(set(probes.earlier[probes.shifts == 0])) / min(n, N_PROBES)
    repeats = max(search.share_flat, alike, 1 - search.agree(sample).mean()) > 0.1
    if repeats and not blocks.any():
        return None
    links = search.candidates(np.arange(n))
    if not repeats:
        links = links.where(search.agree(links))
    new = _denied(links, claimed)
    within = blocks[links.earlier] == blocks[links.later]
    # A recording may repeat a few stretches of signal although its events are right.
    if repeats or np.mean(new & within) < 0.2:
        least = 10 if repeats else 1
        between = _by_majority(links.where(~within), claimed, blocks, least)
        moved = between.where(_denied(between, claimed) & (between.shifts > 0))
        if not len(moved.shifts):
            return None
        positions = _lay_out(search, between, claimed, blocks, gap)
        if repeats and (positions is None or len(set(positions)) < len(set(claimed))):
            return None  # identical trials were mistaken for a single trial
        if positions is not None:
            linked = np.isin(blocks, blocks[np.r_[between[:2]]])
            is_whole = in_phase or (linked.mean() > 0.99 and blocks.max() < n / 10)
            return positions, np.r_[moved[:2]], bool(is_whole)
    positions, is_whole = _chain(search, links, claimed, gap)
    return positions, np.r_[links.where(new)[:2]], is_whole and in_phase


def overlap_roughly(
    search: SharedSamples, claimed: np.ndarray, blocks: np.ndarray, codes: np.ndarray
) -> bool:
    """Tell whether two conditions' largest blocks match roughly at one time offset."""
    largest = np.argsort(-np.bincount(blocks), kind="stable")[:8]
    members = [np.flatnonzero(blocks == block) for block in largest]
    members = [rows[np.argsort(claimed[rows])] for rows in members if len(rows) >= 10]
    others = [b for b in members if not set(codes[b]) & set(codes[members[0]])]
    if not others or search.share_flat > 0.1:
        return False
    first, second = members[0], others[0]
    probes = spread(len(first), 24)
    near = probes[:, None] * len(second) // len(first) + np.arange(-6, 7)
    a = np.repeat(first[probes], near.shape[1])
    b = second[near.clip(0, len(second) - 1)].ravel()
    votes = []
    for earlier, later, sign in ((a, b, 1), (b, a, -1)):
        mismatch = search.mismatch(earlier, later)
        shifts = mismatch.argmin(axis=1)
        offsets = sign * _excess(Links(earlier, later, shifts), claimed)
        votes.append(np.c_[offsets, a, sign * shifts][mismatch.min(axis=1) < 0.3])
    offsets, _, shifts = np.unique(np.concatenate(votes), axis=0).T
    # A repeated evoked response also matches, but always at the same shift.
    agreeing = np.abs(offsets[:, None] - offsets) <= 1
    agreeing &= np.abs(offsets) > 2  # an offset near 0 means that the events are right
    return any(
        voters.sum() >= max(5, len(offsets) / 3) and len(set(shifts[voters])) >= 4
        for voters in agreeing
    )


def _excess(links: Links, positions: np.ndarray) -> np.ndarray:
    """Compute by how much the positions put each pair too far apart."""
    return positions[links.later] - positions[links.earlier] - links.shifts


def _denied(links: Links, positions: np.ndarray) -> np.ndarray:
    """Mark the pairs whose shift the positions contradict."""
    return np.abs(_excess(links, positions)) > 1e-3


def _chain(
    search: SharedSamples, links: Links, claimed: np.ndarray, gap: float
) -> tuple[np.ndarray | None, bool]:
    """Place each epoch by its links alone, and tell if the links seem complete."""
    n = len(claimed)
    for used in (links, links.where(links.later == links.earlier + 1)):
        graph = sparse.coo_array((np.ones(len(used.shifts)), used[:2]), (n, n))
        ends = np.flatnonzero(np.diff(connected_components(graph, directed=False)[1]))
        with_brief = Links(*np.concatenate([used, search.brief_links(ends)], axis=1))
        positions = _lay_out(search, with_brief, claimed, np.arange(n), gap)
        if positions is not None and 2 * len(used.shifts) >= len(set(links.later)):
            if not len(ends := ends[spread(len(ends), N_PROBES)]):
                return positions, True
            mismatch = search.mismatch(ends, ends + 1)
            alike = mismatch[:, 2 : 3 * search.n_times // 4] < 0.2
            return positions, bool(alike.any(axis=1).mean() < 0.3)
    return None, False


def _by_majority(
    links: Links, claimed: np.ndarray, blocks: np.ndarray, least: int
) -> Links:
    """Keep the links between two blocks whose offset clearly has the most votes."""
    first, second = blocks[links.earlier], blocks[links.later]
    offsets = (_excess(links, claimed) * np.sign(second - first)).round(3)
    pairs = np.minimum(first, second) * len(blocks) + np.maximum(first, second)
    keep, order = np.zeros(len(pairs), bool), np.argsort(pairs, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(pairs[order])) + 1):
        if len(rows) >= least:
            values, votes = np.unique(offsets[rows], return_counts=True)
            runner_up, most = np.sort(np.r_[0, votes])[-2:]
            if most >= max(least, 3 * runner_up):
                keep[rows] = offsets[rows] == values[votes.argmax()]
    return links.where(keep)


def _lay_out(
    search: SharedSamples,
    links: Links,
    claimed: np.ndarray,
    blocks: np.ndarray,
    gap: float,
) -> np.ndarray | None:
    """Shift whole blocks to satisfy the links; None if the signal disagrees."""
    neighbours: dict[int, list[tuple[int, float]]] = {
        b: [] for b in range(blocks.max() + 1)
    }
    for a, b, excess in zip(
        blocks[links.earlier], blocks[links.later], _excess(links, claimed), strict=True
    ):
        neighbours[a].append((b, -excess))
        neighbours[b].append((a, excess))
    offsets, chains = np.zeros(len(neighbours)), np.full(len(neighbours), -1)
    for root in neighbours:
        waiting = [root] if chains[root] < 0 else []
        chains[waiting] = root
        while waiting:
            for other, step in neighbours[block := waiting.pop()]:
                if chains[other] < 0:
                    chains[other], offsets[other] = root, offsets[block] + step
                    waiting.append(other)
    positions, chains = claimed + offsets[blocks], chains[blocks]
    if _denied(links, positions).any():
        return None
    # A chain of linked blocks keeps its onsets, unless another is within ``gap``.
    end, order = -np.inf, np.argsort(chains, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(chains[order])) + 1):
        positions[rows] += np.ceil(max(end + gap - positions[rows].min(), 0))
        end = positions[rows].max()
    order = np.argsort(positions, kind="stable")
    shifts = np.diff(positions[order])
    implied = Links(order[:-1], order[1:], np.rint(shifts).astype(int))
    implied = implied.where(
        (np.abs(shifts - implied.shifts) < 1e-3) & (shifts < search.n_times - 1)
    )
    if np.mean(shifts < 1e-3) > 0.4:  # duplicates, as from identical simulated runs
        return None
    sample = implied.where(spread(len(implied.shifts), 200))
    n_disagreeing = np.sum(~search.agree(sample))
    return None if n_disagreeing > 0.02 * len(sample.shifts) else positions
