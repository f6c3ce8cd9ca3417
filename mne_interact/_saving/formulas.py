"""Storing a fitted formula as its text, knots, centres and levels."""

import ast
import re
from collections.abc import Mapping
from dataclasses import replace
from math import prod
from typing import Any

import formulaic
import numpy as np
from formulaic.parser.types import Factor

from .._formulas.parsing import ParsedFormula, parse_formula, syntax_tree
from .._formulas.predictors import Predictors, code_example
from .formula_checks import MAX_DF, check_text

MAX_COLUMNS = 5_000  # more than any estimator fits


def pack_predictors(predictors: Predictors) -> dict[str, Any]:
    """Reduce a fitted formula to plain values, keyed in the user's own names."""
    parsed, spec = predictors.parsed, predictors.spec
    check_text(parsed.text, parsed.columns)
    return {
        "text": parsed.text,
        "transforms": {
            parsed.stand_ins.restore(call): state
            for call, state in spec.transform_state.items()
        },
        "categories": {
            parsed.show(expression): list(state["categories"])
            for expression, (_, state) in spec.encoder_state.items()
            if "categories" in state
        },
        "levels": predictors.levels,
        "categorical": predictors.categorical,
        "row_dependent": predictors.row_dependent,
        "example": predictors.example,
        "names": predictors.names,
        "coded": code_example(predictors)[0],
    }


def unpack_formula(text: str, columns: tuple[str, ...]) -> ParsedFormula:
    """Parse a formula from a file."""
    check_text(text, columns)
    return parse_formula(text, columns)


def unpack_predictors(packed: dict[str, Any]) -> Predictors:
    """Rebuild a fitted formula, and verify that it reproduces the saved design rows."""
    parsed = unpack_formula(packed["text"], tuple(packed["example"].columns))
    categories = {
        expression: packed["categories"][parsed.show(expression)]
        for expression in parsed.reads
        if parsed.show(expression) in packed["categories"]
    }
    _check_sizes(parsed, categories, packed)
    spec = formulaic.ModelSpec(
        formula=parsed.terms,
        transform_state=_with_stand_ins(parsed, packed["transforms"]),
        encoder_state={
            expression: (Factor.Kind.CATEGORICAL, {"categories": levels})
            for expression, levels in categories.items()
        },
    )
    fields = ("levels", "categorical", "example", "row_dependent")
    predictors = Predictors(parsed, spec, **{name: packed[name] for name in fields})
    coded, spec = code_example(predictors)
    predictors = replace(predictors, spec=spec)
    if predictors.names != packed["names"] or not np.allclose(
        coded, packed["coded"], 1e-12, 1e-14 * np.abs(coded).max(axis=0), equal_nan=True
    ):
        raise ValueError(
            f"this version of formulaic codes {packed['text']!r} differently"
        )
    return predictors


def _with_stand_ins(parsed: ParsedFormula, states: Mapping[str, Any]) -> dict[str, Any]:
    """Key the transforms' states as formulaic will. Version 1 has sanitised names."""
    by_call = dict(states)
    for expression in parsed.reads:
        for node in ast.walk(syntax_tree(expression)):
            call = ast.unparse(node) if isinstance(node, ast.Call) else ""
            for sanitised in (True, False):
                key = parsed.stand_ins.restore(call, sanitised=sanitised)
                if key in states:
                    by_call[call] = states[key]
    return by_call


def _check_sizes(
    parsed: ParsedFormula, categories: Mapping[str, list[Any]], packed: dict[str, Any]
) -> None:
    """Refuse a formula whose design matrix would take too long to build."""
    knots = [len(state.get("knots", ())) for state in packed["transforms"].values()]

    def width(expression: str) -> int:
        if expression in categories:
            return len(categories[expression])
        return max([1, *knots]) if re.search(r"\b(bs|cc|cr|cs)\(", expression) else 1

    n_columns = sum(prod(width(f.expr) for f in term.factors) for term in parsed.terms)
    if (
        len(packed["example"]) > 5
        or max(knots, default=0) > 2 * MAX_DF
        or n_columns > 20 * MAX_COLUMNS
        or max(map(len, categories.values()), default=0) > MAX_COLUMNS
    ):
        raise ValueError(f"the formula {parsed.text!r} has too many columns.")
