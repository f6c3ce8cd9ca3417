"""A formula's predictors, through formulaic but without its silent failures."""

import ast
import builtins
import re
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass
from math import prod
from typing import Any, Literal

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.transforms import TRANSFORMS, stateful_transform

from .._inputs import tables
from .._messages import listing, suggest, warn

Outside = Literal["raise", "clamp"]
_SPLINES = ("bs", "cc", "cr", "cs")


@dataclass(frozen=True)
class ParsedFormula:
    """A formula's right-hand side, and the columns that it reads."""

    text: str
    terms: Any  # formulaic's SimpleFormula
    columns: tuple[str, ...]
    factors: frozenset[str]  # the columns inside C(), and "event"
    coded: dict[str, str]  # expressions that are a bare column, or C() of one

    def read(
        self, table: pd.DataFrame, factors: Collection[str] = ()
    ) -> tuple[pd.DataFrame, list[str]]:
        """Read the columns for fitting; also return what to warn about."""
        tables.require_columns(table, self.columns, f"The formula {self.text!r}")
        columns, notes = {}, []
        for name in self.columns:
            is_factor = name in self.factors or name in factors
            columns[name], own = tables.read_column(table[name], is_factor=is_factor)
            notes += own
        return pd.DataFrame(columns, index=table.index), notes

    def fewest_columns(self, table: pd.DataFrame) -> int:
        """Bound the number of coefficients from below, without building any."""
        counts = {
            expression: table[name].nunique() - 1
            for expression, name in self.coded.items()
            if name in self.factors
            or isinstance(table[name].dtype, pd.CategoricalDtype)
        }
        return sum(
            prod(counts.get(factor.expr, 1) for factor in term.factors)
            for term in self.terms
        )


def parse_formula(text: Any, known: Collection[str]) -> ParsedFormula:
    """Parse a formula over the ``known`` columns. A left-hand side is ignored."""
    if not isinstance(text, str):
        raise TypeError(f"A formula must be a string such as '1 + x', got {text!r}.")
    if re.search(r"\|", re.sub(r"`[^`]*`|\w\([^()]*\)|\{[^}]*\}", "", text)):
        raise ValueError(
            f"The formula {text!r} has a '|', but this model has no random effects. "
            "Fit each subject separately, or use MixedEffectsPointwise."
        )
    try:
        terms = formulaic.Formula(text)
        terms = getattr(terms, "rhs", terms)
        factors = [factor for term in terms for factor in term.factors]
    except (FormulaicError, SyntaxError, AttributeError) as error:
        reason = re.sub(r"\x1b\[[\d;]*m|[⧛⧚]", "", str(error)).split("\n")[0]
        raise ValueError(
            f"The formula {text!r} cannot be parsed: {reason} Put a column name with "
            "spaces or other signs in backticks."
        ) from error
    if not factors:
        raise ValueError(f"The formula {text!r} has no terms. '1' fits one waveform.")
    columns: dict[str, None] = {}
    inside_c, coded = {"event"}, {}
    for factor in factors:
        if factor.eval_method.value == "lookup":
            columns[factor.expr], coded[factor.expr] = None, factor.expr
        elif factor.eval_method.value == "python":
            names, categorical, bare = _columns_in(factor.expr, known)
            columns.update(dict.fromkeys(names))
            inside_c.update(categorical)
            coded.update({factor.expr: bare} if bare else {})
    return ParsedFormula(text, terms, tuple(columns), frozenset(inside_c), coded)


def _columns_in(
    expression: str, known: Collection[str]
) -> tuple[list[str], list[str], str | None]:
    """Find an expression's columns, those inside C(), and the one that C() codes."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        quoted[key := f"_quoted{len(quoted)}"] = match[1] or match[3]
        return key

    plain = re.sub(r"`([^`]+)`|\bQ\((['\"])(.+?)\2\)", stand_in, expression)
    tree = ast.parse(plain.strip(), mode="eval").body
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    called = {id(call.func) for call in calls}

    def names(root: ast.AST) -> list[str]:
        return [
            quoted.get(node.id, node.id)
            for node in ast.walk(root)
            if isinstance(node, ast.Name)
            and id(node) not in called
            and (
                node.id in known
                or not (node.id in TRANSFORMS or hasattr(builtins, node.id))
            )
        ]

    codings = [c for c in calls if getattr(c.func, "id", None) == "C" and c.args]
    bare = [c.args[0] for c in codings if c is tree and isinstance(c.args[0], ast.Name)]
    return (
        names(tree),
        [name for call in codings for name in names(call.args[0])],
        next((name for node in bare for name in names(node)), None),
    )


def missing_values(table: pd.DataFrame, strict: np.ndarray, remedy: str) -> np.ndarray:
    """Tell which rows lack a value, and refuse that where ``strict`` is true."""
    lacking = table.isna().to_numpy(bool)
    for column, rows in zip(table.columns, lacking.T, strict=True):
        if (rows & strict).any():
            raise ValueError(
                f"The column {column!r} has no value (NaN or n/a) in "
                f"{tables.describe_rows(table.index[rows & strict])}. {remedy}"
            )
    return np.asarray(lacking.any(axis=1))


@dataclass(frozen=True)
class Predictors:
    """A formula with its knots, centres and levels fixed by a fit."""

    parsed: ParsedFormula
    spec: Any  # formulaic's ModelSpec
    levels: dict[str, list[Any]]  # of the columns that are factors
    categorical: frozenset[str]  # those of them that are not numbers inside C()

    @property
    def names(self) -> list[str]:
        """The coefficients' names."""
        return list(self.spec.column_names)

    @property
    def terms(self) -> dict[str, list[int]]:
        """The coefficients of each term."""
        return {str(term): list(i) for term, i in self.spec.term_indices.items()}

    @property
    def has_spline(self) -> bool:
        """Whether any term is a spline."""
        return any("knots" in state for state in self.spec.transform_state.values())

    def read(self, table: pd.DataFrame) -> pd.DataFrame:
        """Read new data as the fit read its own."""
        parsed = self.parsed
        tables.require_columns(table, parsed.columns, f"The formula {parsed.text!r}")
        columns = {}
        for name in parsed.columns:
            values = tables.blank_missing(table[name])
            if name not in self.categorical:
                values = tables.to_numbers(values)
            elif all(isinstance(level, str) for level in self.levels[name]):
                values = values.astype(object).map(str, na_action="ignore")
            columns[name] = values
        return pd.DataFrame(columns, index=table.index)

    def matrix(self, table: pd.DataFrame, outside: Outside) -> np.ndarray:
        """Code rows from `read`, none of which lacks a value: (n_rows, n_coefs)."""
        for name, levels in self.levels.items():
            if (unseen := ~table[name].isin(levels)).any():
                values = table[name][unseen].unique()
                raise ValueError(
                    f"The column {name!r} has the level {listing(values)}, which the "
                    f"fit has not seen. {suggest(values[0], levels)}"
                )
        table = table.assign(
            **{
                name: pd.Categorical(table[name].astype(object), self.levels[name])
                for name in self.categorical
            }
        )
        return _evaluate(self.parsed, self.spec, table, outside)[0]


def fit_predictors(
    parsed: ParsedFormula, table: pd.DataFrame
) -> tuple[Predictors, np.ndarray]:
    """Fix a formula on rows from `ParsedFormula.read`, none of which lacks a value."""
    table = table[list(parsed.columns)].infer_objects()
    categorical = [n for n in table if isinstance(table[n].dtype, pd.CategoricalDtype)]
    table = table.assign(
        **{n: table[n].cat.remove_unused_categories() for n in categorical}
    )
    levels = {name: list(table[name].cat.categories) for name in categorical}
    for expression, name in parsed.coded.items():
        if expression != name:
            levels.setdefault(name, sorted(table[name].unique()))
    matrix, spec = _evaluate(parsed, parsed.terms, table, "raise")
    for term, indices in spec.term_indices.items():
        for name in (parsed.coded.get(factor.expr, "") for factor in term.factors):
            if not indices and len(levels.get(name, ())) == 1:
                raise ValueError(
                    f"{name!r} has only the level {listing(levels[name])}, so the term "
                    f"{str(term)!r} cannot be estimated. Remove it from the formula."
                )
    return Predictors(parsed, spec, levels, frozenset(categorical)), matrix


def _evaluate(
    parsed: ParsedFormula, spec: Any, table: pd.DataFrame, outside: Outside
) -> tuple[np.ndarray, Any]:
    beyond: list[str] = []
    data = table.reset_index(drop=True)
    for name, dtype in data.dtypes.items():
        if isinstance(dtype, pd.api.extensions.ExtensionDtype) and dtype.kind in "fiub":
            data[name] = data[name].to_numpy(dtype.numpy_dtype)
        if dtype.kind == "f" and np.isinf(data[name]).any():
            rows = tables.describe_rows(table.index[np.isinf(data[name])])
            raise ValueError(f"The column {name!r} is infinite in {rows}. Correct it.")
    notes: list[str] = []
    context = {name: _guarded_spline(name, beyond, notes) for name in _SPLINES}
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            built = formulaic.model_matrix(
                spec, data, context=context, na_action="ignore", output="numpy"
            )
            matrix = np.asarray(built, dtype=float).reshape(len(data), -1)
    except (FormulaicError, DataMismatchWarning, ValueError, TypeError) as error:
        raise ValueError(
            f"The formula {parsed.text!r} cannot be evaluated: {error}"
        ) from error
    if beyond and outside == "raise":
        raise ValueError(f"{beyond[0]} A spline says nothing there; stay within it.")
    for note in notes + [f"{b} They are moved to its nearest end." for b in beyond]:
        warn(note)
    if (broken := ~np.isfinite(matrix)).any():
        column = broken.any(axis=0).argmax()
        raise ValueError(
            f"{built.model_spec.column_names[column]!r} is NaN or infinite in "
            f"{tables.describe_rows(table.index[broken[:, column]])}. Check the values "
            "that go into it."
        )
    return matrix, built.model_spec


def _guarded_spline(
    name: str, beyond: list[str], notes: list[str]
) -> Callable[..., Any]:
    """Wrap a spline, so that new values outside its range are noted and clamped."""

    def spline(x: Any, *args: Any, _state: Any = None, **kwargs: Any) -> Any:
        label = f"{name}({getattr(x, 'name', None) or '...'})"
        bounded = {"lower_bound", "upper_bound"} <= set(kwargs)
        x = np.asarray(x, dtype=float)
        if "lower_bound" not in _state:
            if name == "cc" and not bounded:
                notes.append(
                    f"{label} takes the data's range, {x.min():g} to {x.max():g}, as "
                    "its period. Give lower_bound and upper_bound, such as 0 and 360."
                )
        elif not (name == "cc" and bounded):  # a known period has no outside
            low, high = _state["lower_bound"], _state["upper_bound"]
            slack = 1e-9 * (high - low)
            if (outside := (x < low - slack) | (x > high + slack)).any():
                beyond.append(
                    f"The values {listing(np.unique(x[outside]), 3)} lie outside the "
                    f"fitted range of {label}, {low:g} to {high:g}."
                )
            x = x.clip(low, high)
        return TRANSFORMS[name](x, *args, _state=_state, **kwargs)

    return stateful_transform(spline)
