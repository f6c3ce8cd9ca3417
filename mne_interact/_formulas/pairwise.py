"""Differences of marginal means, as rows of weights."""

import ast
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import combinations, product

import numpy as np
import pandas as pd

from .._inputs.aliases import Label
from .._messages import as_written, suggest
from .hypotheses import squeezed
from .parsing import coded_values, syntax_tree
from .predictors import Predictors

Means = dict[tuple[Label, ...], np.ndarray]


def pairwise_rows(
    predictors: Predictors, table: pd.DataFrame, factor: str, by: str | None = None
) -> Means:
    """Subtract the marginal means of each pair of levels, within those of ``by``."""
    means = marginal_rows(predictors, table, compared(factor, by), relative=True)
    return {key: means[a] - means[b] for key, a, b in pairs(means)}


def compared(factor: str, by: str | None) -> list[str]:
    """List the factors of a pairwise comparison."""
    if not isinstance(factor, str) or not isinstance(by, str | None):
        raise TypeError(f"factor and by each name one factor, got {factor!r}, {by!r}.")
    return [factor] if by is None else [factor, by]


def split_selection(
    names: Iterable[str], factors: Sequence[str]
) -> tuple[str | None, list[str]]:
    """Take a selection's name off the front of factors, as in ``"stim/side"``."""
    for name in sorted(filter(None, names), key=len, reverse=True):
        if any(factor.startswith(f"{name}/") for factor in factors):
            return name, [factor.removeprefix(f"{name}/") for factor in factors]
    return None, list(factors)


def pairs(
    cells: Collection[tuple[Label, ...]],
) -> Iterator[tuple[tuple[Label, ...], ...]]:
    """Yield (key, cell, cell) for cells that differ only in the first factor."""
    for rest in dict.fromkeys(cell[1:] for cell in cells):
        for a, b in combinations([cell for cell in cells if cell[1:] == rest], 2):
            yield (a[0], b[0], *rest), a, b


def pair_label(key: tuple[Label, ...], by: str | None) -> str:
    """Describe a comparison."""
    return f"{key[0]} - {key[1]}" + "".join(f", {by}={level}" for level in key[2:])


def marginal_rows(
    predictors: Predictors,
    table: pd.DataFrame,
    factors: Sequence[str] = (),
    values: Mapping[str, Label] | None = None,
    *,
    relative: bool = False,
) -> Means:
    """Build a contrast row for the marginal mean of each cell of the ``factors``.

    Other factors' levels count equally, and covariates are at their means, unless
    ``values`` sets them. If ``relative``, the means are right up to a common shift.
    """
    data, made, values = predictors.read(table), predictors.made_factors(), values or {}
    keys = [_find_factor(predictors, made, factor) for factor in factors]
    if len(set(keys)) < len(keys):
        raise ValueError(f"by must be another factor than {factors[0]!r}.")
    # A derived factor like I(x > 0) varies in the grid, unless x is compared or set.
    reads = predictors.parsed.reads
    made = {e: v for e, v in made.items() if not {*keys, *values} & set(reads[e])}
    levels = predictors.levels | made
    averaged = [name for name in levels if name not in keys and name not in values]
    if relative:  # factors that do not interact with the keys cancel in differences
        partners = _partners(predictors, made, keys)
        averaged = [name for name in averaged if name in partners]
    crossed = keys + averaged
    grid = pd.DataFrame(list(product(*(levels[n] for n in crossed))), columns=crossed)
    for name in dict.fromkeys([*data.columns, *made]):
        if name in values:
            grid[name] = values[name]
        elif name not in crossed:
            grid[name] = levels[name][0] if name in levels else data[name].mean()
    if values:
        grid = grid.assign(**predictors.read(grid))
    plain = [[v.item() if hasattr(v, "item") else v for v in levels[k]] for k in keys]
    cells = list(product(*plain))
    coded = _code_grid(predictors, grid, made)
    coded = coded.reshape(len(cells), -1, len(predictors.names))
    return dict(zip(cells, coded.mean(axis=1), strict=True))


def has_factor(predictors: Predictors, factor: str) -> bool:
    """Tell whether the formula has or makes that factor."""
    try:
        _find_factor(predictors, predictors.made_factors(), factor)
    except ValueError:
        return False
    return True


def _partners(
    predictors: Predictors, made: Collection[str], keys: Collection[str]
) -> set[str]:
    reads = predictors.parsed.reads | {expression: [expression] for expression in made}
    by_term = [
        {name for factor in term.factors for name in reads.get(factor.expr, ())}
        for term in predictors.spec.terms
    ]
    return set().union(*(names for names in by_term if names & set(keys)))


def _find_factor(predictors: Predictors, made: Collection[str], factor: str) -> str:
    """Find a factor's column or, if the formula makes it, its expression."""
    parsed = predictors.parsed
    if factor in predictors.levels:
        return factor
    for expression in parsed.reads:
        shown = parsed.show(expression)
        spellings = [shown, re.sub(r"^[CI]\((.*)\)$", r"\1", shown)]
        if squeezed(str(factor)) in map(squeezed, spellings):
            if expression in made:
                return expression
            if parsed.coded.get(expression) in predictors.levels:
                return parsed.coded[expression]
    if len(alone := [e for e in made if set(parsed.reads[e]) == {factor}]) == 1:
        return alone[0]
    is_column = factor in parsed.columns
    advice = f" Write C({as_written(factor)}) in the formula." if is_column else ""
    known = [*predictors.levels, *map(parsed.show, made)]
    raise ValueError(
        f"{factor!r} is no factor of the fixed effects.{advice} "
        f"{suggest(factor, known)}"
    )


def _code_grid(
    predictors: Predictors, grid: pd.DataFrame, made: Mapping[str, list[Label]]
) -> np.ndarray:
    """Build a grid's design matrix, reading the ``made`` factors from its columns."""
    if not made or predictors.row_dependent:
        return predictors.matrix(grid, "raise")
    context, texts = {}, {}
    categorical = {factor.expr for factor in predictors.spec.factor_contrasts}
    for i, (expression, levels) in enumerate(made.items()):
        values, name, tree = grid[expression], f"_made{i}", syntax_tree(expression)
        context[name] = values.astype(
            pd.CategoricalDtype(levels) if expression in categorical else bool
        )
        if isinstance(tree, ast.Call) and coded_values(tree):
            tree.args[0] = ast.Name(name)
            name = ast.unparse(tree)
        texts[expression] = name
    # C() of numbers would take its levels from the grid, which may lack some.
    for expression, name in predictors.parsed.coded.items():
        tree = syntax_tree(expression)
        if isinstance(tree, ast.Call) and name not in predictors.categorical:
            alias = f"_coded{len(context)}"
            dtype = pd.CategoricalDtype(predictors.levels[name])
            context[alias] = grid[name].astype(dtype)
            tree.args[0] = ast.Name(alias)
            texts[expression] = ast.unparse(tree)
    return predictors.evaluate(grid, texts, context)[0]
