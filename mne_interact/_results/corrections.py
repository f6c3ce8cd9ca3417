"""Correcting a result's p-values, with and without resampling."""

from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy import special

from .._inference import corrections
from .._inference.clusters import Lattice
from .._inference.resampling import GroupShuffles
from .._inference.safeguards import straighten_observed
from .._inputs.aliases import Adjacency, RandomState
from .._logging import progress
from .._messages import check_option, listing, remedy, warn
from .values import PointwiseValues

_RESAMPLING = {
    "n_permutations": 1024,
    "adjacency": None,
    "random_state": None,
    "unit": None,
}
_OPTIONS: dict[str, dict[str, Any]] = {
    "simes": {"half_width": 0.049},
    "consecutive": {"min_duration": 0.05},
    "fdr": {},
    "holm": {},
    "bonferroni": {},
    "max": _RESAMPLING,
    "cluster": _RESAMPLING | {"threshold": 0.05},
    "tfce": _RESAMPLING,
}
_TFCE_STEP = 0.2
_BATCH_VALUES = 2**19


def corrected_fields(
    result: PointwiseValues, method: str, tail: int, given: dict[str, Any]
) -> dict[str, Any]:
    """Compute the fields of the result that a correction changes."""
    check_option("method", method, tuple(_OPTIONS))
    if result.correction is not None:
        raise ValueError(
            f"This result is already corrected ({result.correction}). Call correct on "
            "the uncorrected one."
        )
    if unknown := set(given) - set(_OPTIONS[method]):
        raise TypeError(
            f"{method!r} has no option {listing(sorted(unknown))}. Its options: "
            f"{listing(_OPTIONS[method]) or 'none'}."
        )
    options, fields = _OPTIONS[method] | given, _one_tailed(result, tail)
    result = replace(result, **fields)
    if "unit" in options:
        return fields | _by_resampling(result, method, **options)
    return fields | _by_formula(result, method, options)


def cautious_p(result: PointwiseValues) -> np.ndarray:
    """Give the uncorrected p, raised where it would not hold far below 0.05."""
    return np.fmax(result.p, result._cautious_p / (2 if result.tail else 1))


def _is_tested(result: PointwiseValues) -> np.ndarray:
    return np.repeat(result._rows.is_tested, len(result.times)).reshape(result.p.shape)


def _one_tailed(result: PointwiseValues, tail: int) -> dict[str, Any]:
    if isinstance(tail, bool) or tail not in (-1, 0, 1):
        raise ValueError(f"tail must be -1, 0 or 1, got {tail!r}.")
    if not tail:
        return {}
    if result.stderr is None:
        raise ValueError(
            f"An effect's {result.stat_name} test has no direction, so tail must be "
            "0. Test one contrast for a one-tailed test."
        )
    is_tested = _is_tested(result) & (result.stderr.data > 0)
    p = np.where(is_tested, special.stdtr(result.df, -tail * result.stat), 1.0)
    return {"p": p, "p_uncorrected": p.copy(), "tail": int(tail)}


def _by_formula(
    result: PointwiseValues, method: str, options: dict[str, Any]
) -> dict[str, Any]:
    if method == "simes":
        # The window may be longer than the result: it is cut short, as at any edge.
        samples = _samples(result, "half_width", options["half_width"], 1.0)
        return {"p": corrections.windowed_simes(result.p, round(samples))}
    if method == "consecutive":
        samples = _samples(result, "min_duration", options["min_duration"], 0.0)
        return {
            "p": corrections.consecutive(result.p, max(int(np.ceil(samples - 1e-4)), 1))
        }
    from statsmodels.stats.multitest import multipletests  # slow to import

    p, tested = np.ones(result.p.shape), _is_tested(result)
    name = "fdr_bh" if method == "fdr" else method
    with np.errstate(divide="ignore"):
        p[tested] = multipletests(cautious_p(result)[tested], method=name)[1]
    return {"p": p}


def _samples(
    result: PointwiseValues, name: str, seconds: float, allowed: float
) -> float:
    duration = len(result.times) / result.sfreq
    if not isinstance(seconds, Real) or not 0 <= float(seconds) <= max(
        duration * (1 + 1e-6), allowed
    ):
        raise ValueError(
            f"{name} must be in seconds, between 0 and the result's {duration:g}; got "
            f"{seconds!r}."
        )
    return float(seconds) * result.sfreq


def _by_resampling(
    result: PointwiseValues,
    method: str,
    n_permutations: int,
    adjacency: Adjacency,
    random_state: RandomState,
    unit: str | None,
    threshold: float = 0.05,
) -> dict[str, Any]:
    if not isinstance(n_permutations, Integral) or n_permutations < 2:
        raise ValueError(
            f"n_permutations must be a whole number above 1, got {n_permutations!r}."
        )
    if not isinstance(threshold, Real) or not 0 < float(threshold) < 1:
        raise ValueError(
            "threshold is the p-value that forms clusters, such as 0.05; got "
            f"{threshold!r}."
        )
    resampler, tail = result._evidence.resampler(unit), result.tail
    if not np.array_equal(
        points := result._selection.points,
        np.arange(result._evidence.statistic.values.size),
    ):
        resampler = resampler.at(points)
    if method != "max":
        channels = result._rows.neighbours(adjacency)
        lattice = Lattice(mne.stats.combine_adjacency(channels, *result.p.shape[1:]))
    if result.info["bads"]:
        warn(
            f"The bad channels {listing(result.info['bads'])} take part in the "
            "correction, so their artefacts can decide it. "
            + remedy(
                "Interpolate them, or leave them out with picks.",
                cli="Add --interpolate.",
            )
        )
    rows = resampler.draw(
        int(n_permutations), np.random.default_rng(random_state), bool(tail)
    )
    if len(rows) < 20:
        warn(
            f"There are only {len(rows)} resamples, so no p can reach 0.05. Use more "
            "subjects or permutations."
        )
    q, df = resampler.df
    level = min(float(threshold) * (2 if tail else 1), 1.0)
    critical = special.fdtri(q, df, 1 - level) ** (0.5 if q == 1 else 1)

    untested = np.flatnonzero(~_is_tested(result))

    def statistics(rows: np.ndarray) -> np.ndarray:
        maps = resampler.statistics(rows)
        maps[:, untested] = 0
        return maps * (maps * tail > 0) if tail else maps

    def scores(maps: np.ndarray) -> np.ndarray:
        if method == "cluster":
            return lattice.masses(maps, critical)
        if method == "tfce":
            return lattice.enhance(maps if q == 1 else np.sqrt(maps), _TFCE_STEP)
        return np.abs(maps)

    batches = np.array_split(
        rows[1:], min(-(-len(rows) * result.p.size // _BATCH_VALUES), len(rows) - 1)
    )
    stat = statistics(rows[:1])
    # Permuted values keep their skew, but flipped ones lose it.
    if result._skew is not None and not isinstance(resampler, GroupShuffles):
        bends = np.repeat(result._skew.resampled, len(result.times))
        stat = straighten_observed(stat, bends, result.df_num)
    observed = scores(stat)[0]
    largest = [
        scores(statistics(b)).max(axis=1)
        for b in progress(batches, "Resampling", len(batches))
    ]
    null = np.sort(np.concatenate([[observed.max()], *largest]))
    # A resample that mirrors the observed study must tie with it, despite rounding.
    p = (len(null) - np.searchsorted(null, observed * (1 - 1e-10))) / len(null)
    fields: dict[str, Any] = {"p": p.reshape(result.p.shape)}
    if method == "cluster":
        fields |= _list_clusters(result, stat[0], p, *lattice.clusters(stat, critical))
    return fields


def _list_clusters(
    result: PointwiseValues,
    stat: np.ndarray,
    p: np.ndarray,
    nodes: np.ndarray,
    labels: np.ndarray,
) -> dict[str, Any]:
    ranks = np.argsort(
        np.argsort(-np.abs(np.bincount(labels, stat[nodes])), kind="stable")
    )
    numbered = np.full(len(p), -1)
    numbered[nodes] = ranks[labels]
    points = (
        result._rows.labels(result.times)
        .iloc[nodes]
        .assign(mass=stat[nodes], p=p[nodes], cluster=ranks[labels])
    )
    columns: dict[str, Any] = {
        "channels": ("channel", lambda names: list(dict.fromkeys(names)))
    }
    for axis in ("freq", "time")[result.freqs is None :]:
        columns |= {f"{axis[0]}{end}": (axis, end) for end in ("min", "max")}
    columns |= {"n_points": ("p", "size"), "mass": ("mass", "sum"), "p": ("p", "first")}
    table: pd.DataFrame = points.groupby("cluster").agg(**columns)
    return {"clusters": table, "cluster_labels": numbered.reshape(result.p.shape)}
