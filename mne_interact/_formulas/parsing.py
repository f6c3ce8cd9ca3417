"""Parsing a formula, and reading the columns that it uses."""

import ast
import builtins
import re
from collections.abc import Collection
from dataclasses import dataclass
from math import prod

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Token
from formulaic.transforms import TRANSFORMS

from .._inputs import tables
from .._inputs.columns import find_strays, read_column
from .._messages import as_written, listing
from .naming import StandIns, with_stand_ins
from .transforms import basis_size


@dataclass(frozen=True)
class ParsedFormula:
    """A formula's right-hand side, and the columns that it reads."""

    text: str
    stand_ins: StandIns
    # Terms and expressions are in the stand-ins; columns in the user's names.
    terms: formulaic.SimpleFormula
    columns: tuple[str, ...]
    factors: frozenset[str]  # the columns inside C(), and "event"
    labels: frozenset[str]  # the factors whose text is never read as a number
    coded: dict[str, str]  # expressions that are a bare column, or C() of one
    reads: dict[str, list[str]]  # each expression's columns

    def show(self, expression: str) -> str:
        """Write one of the terms' expressions as the user knows it."""
        name = self.stand_ins.columns.get(expression)
        if name == "Intercept" and any(not term.degree for term in self.terms):
            return "`Intercept`"
        return name or self.stand_ins.restore(expression)

    def read(
        self,
        table: pd.DataFrame,
        labels: Collection[str] = (),
        as_text: Collection[str] = (),
    ) -> tuple[pd.DataFrame, list[str]]:
        """Read the columns for fitting; also return what to warn about.

        ``labels`` are extra factors. ``as_text`` columns may store numbers as text.
        """
        tables.require_columns(table, self.columns, f"The formula {self.text!r}")
        columns, notes = {}, _misleading_operators(self.stand_ins)
        for name in self.columns:
            is_factor = name in self.labels or name in labels
            columns[name], column_notes = read_column(
                table[name], is_factor=is_factor, expect_text=name in as_text
            )
            notes += column_notes
            if not is_factor and name in self.coded.values():
                notes += _accidental_factor(table[name], columns[name])
        return pd.DataFrame(columns, index=table.index), notes

    def fewest_columns(self, table: pd.DataFrame) -> int:
        """Bound the number of coefficients from below, without building any."""
        counts = {
            expression: table[name].nunique() - 1
            for expression, name in self.coded.items()
            if self.stand_ins.column(expression) != name
            or isinstance(table[name].dtype, pd.CategoricalDtype)
        }
        counts |= {
            factor.expr: _fewest_basis_columns(syntax_tree(factor.expr))
            for term in self.terms
            for factor in term.factors
            if factor.eval_method.value == "python" and factor.expr not in self.coded
        }
        return sum(
            prod(counts.get(factor.expr, 1) for factor in term.factors)
            for term in self.terms
        )


def _accidental_factor(given: pd.Series, read: pd.Series) -> list[str]:
    """Find a column of numbers that a few cells of text have made a factor."""
    was_factor, is_factor = (
        isinstance(values.dtype, pd.CategoricalDtype) for values in (given, read)
    )
    if was_factor or not is_factor or not (strays := find_strays(read)):
        return []
    return [
        f"The column {given.name!r} has {listing(strays)} among its numbers, so it is "
        "a factor with one level for each value. For a slope, replace that text by a "
        f"number or by n/a. For a factor, write C({as_written(given.name)})."
    ]


def _fewest_basis_columns(node: ast.expr) -> int:
    """Read the size of a spline or a polynomial from its call; 1 for anything else."""
    if not isinstance(node, ast.Call):
        return 1
    args = [getattr(arg, "value", None) for arg in node.args[1:]]
    kwargs = {k.arg or "": getattr(k.value, "value", None) for k in node.keywords}
    # The intercept may take the place of one column.
    return max(basis_size(ast.unparse(node.func), args, kwargs) - 1, 1)


def parse_formula(text: str, known: Collection[str]) -> ParsedFormula:
    """Parse a formula over the ``known`` columns. A left-hand side is ignored."""
    if not isinstance(text, str):
        raise TypeError(f"A formula must be a string such as '1 + x', got {text!r}.")
    stand_ins = with_stand_ins(text, known)
    tokens = _tokens(stand_ins.text)
    if any(t.kind is Token.Kind.OPERATOR and "|" in t.token for t in tokens):
        raise ValueError(
            f"The formula {text!r} has a '|', but this model has no random effects. "
            "Fit each subject separately, or use MixedEffectsPointwise."
        )
    try:
        terms = formulaic.Formula(stand_ins.text)
        terms = getattr(terms, "rhs", terms)
        factors = [factor for term in terms for factor in term.factors]
    except Exception as error:  # formulaic's parser has no one error for wrong text
        reason = re.sub(r"\x1b\[[\d;]*m|[⧛⧚]", "", str(error)).split("\n")[0]
        raise ValueError(
            f"The formula {text!r} cannot be parsed: {stand_ins.restore(reason)} Put "
            "a column name with spaces or other signs in backticks, and arithmetic "
            "in I(), as in I(x / 2)."
        ) from error
    if not factors:
        raise ValueError(f"The formula {text!r} has no terms. '1' fits one waveform.")
    inside_c, labels, coded, reads = {"event"}, {"event"}, {}, {}
    for factor in factors:
        if factor.eval_method.value == "lookup":
            name = stand_ins.column(factor.expr)
            reads[factor.expr], coded[factor.expr] = [name], name
        elif factor.eval_method.value == "python":
            tree = syntax_tree(factor.expr)
            reads[factor.expr] = _columns_in(tree, stand_ins)
            for values in filter(None, map(coded_values, ast.walk(tree))):
                inside_c.update(names := _columns_in(values, stand_ins))
                labels.update([] if _is_arithmetic(values) else names)
                if values is coded_values(tree) and _variable(values) and names:
                    coded[factor.expr] = names[0]
    columns = tuple(dict.fromkeys(name for names in reads.values() for name in names))
    return ParsedFormula(
        text,
        stand_ins,
        terms,
        columns,
        frozenset(inside_c),
        frozenset(labels),
        coded,
        reads,
    )


def syntax_tree(expression: str) -> ast.expr:
    """Parse an expression, whose backticks hold only identifiers."""
    plain = re.sub(r"""('[^']*'|"[^"]*")|`""", lambda m: m[1] or "", expression)
    return ast.parse(plain.strip(), mode="eval").body


def coded_values(node: ast.AST) -> ast.expr | None:
    """Find the first argument of ``C(...)``; None for anything else."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "C":
        return node.args[0] if node.args else None
    return None


def _variable(node: ast.AST) -> str | None:
    """Name the variable that a node is, bare or in ``Q()``."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q":
        return getattr(node.args[0], "value", None) if node.args else None
    return node.id if isinstance(node, ast.Name) else None


def _columns_in(tree: ast.AST, stand_ins: StandIns) -> list[str]:
    nodes = list(ast.walk(tree))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    return [
        stand_ins.column(name)
        for node in nodes
        if id(node) not in called
        and isinstance(name := _variable(node), str)
        and not (name in TRANSFORMS or hasattr(builtins, name))
    ]


def _is_arithmetic(tree: ast.AST) -> bool:
    """Tell whether an expression works with numbers, as in ``rt > 0.5``."""
    kinds = {type(n.value) for n in ast.walk(tree) if isinstance(n, ast.Constant)}
    return bool(kinds & {int, float}) and str not in kinds


def _tokens(text: str) -> list[Token]:
    try:
        return list(tokenize(text))
    except FormulaicError:  # which parsing reports
        return []


def _misleading_operators(stand_ins: StandIns) -> list[str]:
    """Find operators that look like arithmetic, and do nothing."""
    # Brackets around one operand change nothing.
    words = [token.token for token in _tokens(stand_ins.text)]
    for i in reversed(range(len(words) - 2)):
        if words[i : i + 3 : 2] == ["(", ")"]:
            words[i : i + 3] = [words[i + 1]]
    notes = []
    for i in range(1, len(words) - 1):
        left, sign, right = words[i - 1 : i + 2]
        if left == ")" or right in ("(", "0", "1"):
            continue
        if sign in ("**", "^") or (sign in ("*", ":") and left == right):
            meant = f"{left}**{2 if left == right else right}"
        elif sign == "-" and right not in words[:i]:
            meant = f"{left} - {right}"
        else:
            continue
        notes.append(
            f"In a formula, {left} {sign} {right} is no arithmetic: it is just {left}. "
            f"Write I({meant})."
        )
    return [stand_ins.restore(note) for note in notes]


def missing_values(table: pd.DataFrame, strict: np.ndarray, advice: str) -> np.ndarray:
    """Tell which rows lack a value, and refuse that where ``strict`` is true."""
    lacking = table.isna().to_numpy(bool)
    for column, rows in zip(table.columns, lacking.T, strict=True):
        if (rows & strict).any():
            raise ValueError(
                f"The column {column!r} has no value (NaN or n/a) in "
                f"{tables.describe_rows(table.index[rows & strict])}. {advice}"
            )
    return np.asarray(lacking.any(axis=1))
