"""Hypotheses about a formula's coefficients, as rows of weights."""

from collections.abc import Mapping, Sequence
from itertools import combinations, product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing, suggest
from .predictors import Predictors


def contrast_weights(weights: Any, keys: Sequence[str]) -> tuple[np.ndarray, str]:
    """Turn ``{key: weight}`` into one row, and label it."""
    if not isinstance(weights, Mapping):
        raise TypeError(
            f"weights must be a dict such as {{{keys[-1]!r}: 1}}, got {weights!r}."
        )
    row = np.zeros(len(keys))
    for key, weight in weights.items():
        if key not in keys:
            raise ValueError(f"{key!r} is no key of evokeds_. {suggest(key, keys)}")
        if not isinstance(weight, Real) or not np.isfinite(float(weight)):
            raise ValueError(f"The weight of {key!r} must be a number, got {weight!r}.")
        row[keys.index(key)] = weight
    if not row.any():
        raise ValueError("All weights are zero, which tests nothing.")
    parts = [
        f"{'-' if w < 0 else '+'} {'' if abs(w) == 1 else f'{abs(w):g} × '}{key}"
        for key, w in weights.items()
    ]
    return row, " ".join(parts).removeprefix("+ ")


def term_rows(predictors: Predictors, table: pd.DataFrame, term: Any) -> np.ndarray:
    """State that a term is zero, on average over the factors that it interacts with.

    This is the type III hypothesis. Covariates that it interacts with are at zero. The
    name of a coefficient that is no term stands for that coefficient.
    """
    terms, names = predictors.terms, predictors.names
    if not isinstance(term, str):
        raise TypeError(
            f"term must be a string such as {list(terms)[-1]!r}, got {term!r}."
        )
    if term in names and term not in terms:
        return np.eye(len(names))[[names.index(term)]]
    index = _find_term(predictors, term)
    own = predictors.read(table)
    recoded, columns = predictors.recoded(own)
    matrix = predictors.matrix(own, "raise")
    scale = np.linalg.norm(recoded, axis=0)
    change = np.linalg.lstsq(recoded / scale, matrix, rcond=None)[0] / scale[:, None]
    rows, coefs = change[columns[index]], list(terms.values())[index]
    if not len(rows):
        raise ValueError(f"The other terms leave nothing of {term!r} to test.")
    if len(rows) > 1 and list(terms)[:-1] == ["Intercept"]:
        # F's df depend a little on the basis. For a lone term, lmerTest's is this one.
        triangle = np.linalg.cholesky(np.cov(recoded[:, 1:].T)).T
        return (triangle / np.diag(triangle)[:, None]) @ rows
    # A single effect keeps the sign and size of the user's own coding.
    return rows / rows[0, coefs[0]] if len(rows) == len(coefs) == 1 else rows


def _find_term(predictors: Predictors, term: str) -> int:
    """Find a term by its factors in any order, or by the columns that it reads."""

    def parts(name: str) -> set[str]:
        return {
            part.replace(" ", "").replace("`", "").replace('"', "'")
            for part in name.split(":")
        }

    terms = list(predictors.terms)
    found = [i for i, name in enumerate(terms) if parts(name) == parts(term)] or [
        i
        for i, columns in enumerate(predictors.term_columns)
        if parts(":".join(columns)) == parts(term)
    ]
    if len(found) > 1:
        raise ValueError(
            f"{term!r} is in the terms {listing(terms[i] for i in found)}. Name one."
        )
    if not found:
        raise ValueError(f"{term!r} is no term of the formula. {suggest(term, terms)}")
    return found[0]


def pairwise_rows(
    predictors: Predictors, table: pd.DataFrame, factor: Any
) -> dict[tuple[Any, Any], np.ndarray]:
    """Subtract the marginal means of each pair of levels, the second from the first.

    Other factors' levels count equally, and covariates are at their means.
    """
    levels, own = predictors.levels, predictors.read(table)
    factor = predictors.parsed.coded.get(factor, factor)
    if factor not in levels:
        advice = f" Write C({factor}) in the formula." if factor in own else ""
        raise ValueError(
            f"{factor!r} is no factor of the fixed effects.{advice} "
            + suggest(factor, levels)
        )
    # Factors that do not interact with this one cancel from its differences.
    partners = set().union(*(c for c in predictors.term_columns if factor in c))
    crossed = [factor, *(name for name in levels if name in partners - {factor})]
    grid = pd.DataFrame(
        list(product(*(levels[name] for name in crossed))), columns=crossed
    )
    for name in own.columns.difference(crossed):
        grid[name] = levels[name][0] if name in levels else own[name].mean()
    means = predictors.matrix(grid, "raise").reshape(
        len(levels[factor]), -1, len(predictors.names)
    )
    rows = dict(zip(levels[factor], means.mean(axis=1), strict=True))
    plain = {level: level.item() if hasattr(level, "item") else level for level in rows}
    return {(plain[a], plain[b]): rows[a] - rows[b] for a, b in combinations(rows, 2)}
