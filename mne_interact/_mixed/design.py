"""The design of a mixed model: from a formula and trials to X and Z."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import pandas as pd
from scipy import sparse

from .._formulas.collinearity import (
    describe_aliased_terms,
    describe_empty_cells,
    predictor_vifs,
)
from .._formulas.parsing import ParsedFormula, missing_values, parse_formula
from .._formulas.predictors import Predictors, fit_predictors
from .._formulas.random_terms import RandomTerm, split_formula
from .._inputs import tables
from .._inputs.columns import read_column
from .._inputs.study import Study
from .._messages import listing, warn
from .solver.structure import REST_LIMIT, Grouping, Structure, random_matrix

_REMEDY = "Fill in the values, or pass missing='drop' to leave those trials out."
_FILL = "Fill in the values, or drop those epochs."
FIXED_LIMIT = 200
_UNIT_LIMIT = 2**24
SUBJECT = re.compile(r"(sub|subj|subject|participant|patient|ppt?)s?_?(id|nr)?", re.I)


@dataclass(frozen=True)
class RandomFactor:
    """All random terms of one grouping factor."""

    group: tuple[str, ...]
    levels: pd.MultiIndex
    predictors: Sequence[Predictors]
    blocks: tuple[int, ...]

    @property
    def name(self) -> str:
        """The name, as in the formula."""
        return ":".join(self.group)

    @property
    def columns(self) -> list[str]:
        """The names of its effects."""
        return [name for predictors in self.predictors for name in predictors.names]

    @property
    def labels(self) -> list[str]:
        """The names of its levels."""
        return [":".join(level) for level in self.levels]

    def matrix(self, table: pd.DataFrame) -> sparse.csr_array:
        """Build Z for new trials, with zeros for a level that the fit has not seen."""
        tables.require_columns(table, self.group, f"The random term for {self.name!r}")
        groups = table[list(self.group)].apply(tables.blank_missing)
        missing_values(groups, np.ones(len(table), bool), _FILL)
        codes = self.levels.get_indexer(_combinations(groups))
        columns = np.hstack([code_rows(coding, table) for coding in self.predictors])
        return random_matrix(
            codes.clip(0), columns * (codes >= 0)[:, None], len(self.levels)
        )


@dataclass(frozen=True)
class MixedDesign:
    """A formula fixed on the trials that it can use."""

    predictors: Predictors
    factors: Sequence[RandomFactor]
    table: pd.DataFrame  # the used trials' columns
    used: np.ndarray  # (n_trials,) bool
    fixed: np.ndarray  # (n_used, n_coefs)
    groupings: Sequence[Grouping]
    units: dict[str, np.ndarray]  # the codes of the columns that can be resampled
    lacks_subjects: bool = False  # there are several, but no random term has them

    @cached_property
    def structure(self) -> Structure:
        """The design in the rescaled form that the solver takes."""
        return Structure(self.fixed, self.groupings, list(self.units.values()))

    def complete_rows(self, table: pd.DataFrame, missing: str) -> np.ndarray:
        """Tell which new trials have all of the model's columns."""
        tables.require_columns(table, self.table.columns, "The formula")
        columns = table[self.table.columns].apply(tables.blank_missing)
        return _complete_rows(columns, missing)


def build_mixed_design(
    formula: str, study: Study, missing: str, of_averages: bool
) -> MixedDesign:
    """Check a formula against the trials, and build its matrices."""
    table, n_points = study.table, prod(study.shape)
    text, terms = split_formula(formula)
    group_columns = list(dict.fromkeys(name for term in terms for name in term.group))
    tables.require_columns(table, group_columns, f"The formula {formula!r}")
    parsed = [
        parse_formula(t, table.columns) for t in (text, *(t.effects for t in terms))
    ]
    factors = set(group_columns).union(*(part.labels for part in parsed))
    columns, notes = {}, []
    for part in parsed:
        term_columns, new_notes = part.read(table, factors)
        columns.update(term_columns.items())
        notes += new_notes
    for name in group_columns:
        columns[name], new_notes = read_column(table[name], is_factor=True)
        notes += new_notes
    for note in dict.fromkeys(notes):
        warn(note)
    subjects = subjects_of_rows(table, of_averages and not terms)
    table = pd.DataFrame(columns, index=table.index)
    used = _complete_rows(table, missing)
    table = table[used]

    _check_counts(parsed[0].fewest_columns(table), len(table))
    predictors, fixed = fit_predictors(parsed[0], table)
    _check_counts(fixed.shape[1], len(table))
    _check_rank(fixed, predictors.names, "")
    grouped: dict[frozenset[str], list[tuple[RandomTerm, ParsedFormula]]] = {}
    for term, part in zip(terms, parsed[1:], strict=True):
        grouped.setdefault(frozenset(term.group), []).append((term, part))
    built = [_build_factor(group_terms, table) for group_terms in grouped.values()]
    sizes = sorted(grouping.size for _, grouping in built)
    if sum(sizes[:-1]) > REST_LIMIT:
        raise ValueError(
            f"The model is too large: beside its largest grouping factor, the others "
            f"have {sum(sizes[:-1]):,} random effects, and the limit is "
            f"{REST_LIMIT:,}. Remove a random term."
        )
    units = _units(built)
    people = np.zeros(1, int) if subjects is None else pd.factorize(subjects[used])[0]
    if not built and people.min() >= 0:
        units["subject"] = people
    # A column of another name may hold the same people.
    lacks_subjects = people.max() > 0 and not any(
        SUBJECT.fullmatch(name) or np.array_equal(codes, people)
        for name, codes in units.items()
    )
    # Resampling needs Xᵀy by level. Beyond subjects, keep a unit only if that is small.
    units = {
        name: codes
        for name, codes in units.items()
        if codes.any()
        and (
            SUBJECT.fullmatch(name)
            or len(units) == 1
            or (codes.max() + 1) * fixed.shape[1] * n_points <= _UNIT_LIMIT
        )
    }
    return MixedDesign(
        predictors,
        [f for f, _ in built],
        table,
        used,
        fixed,
        [g for _, g in built],
        units,
        bool(lacks_subjects and built),
    )


def _units(built: Sequence[tuple[RandomFactor, Grouping]]) -> dict[str, np.ndarray]:
    """Code the plain grouping columns, and the subjects of ``(1 | site/subject)``."""
    codes = {factor.group: grouping.codes for factor, grouping in built}
    units = {group[0]: codes[group] for group in codes if len(group) == 1}
    for (*above, name), level_codes in codes.items():
        is_nested = tuple(above) in codes and not any(map(SUBJECT.fullmatch, units))
        if is_nested and SUBJECT.fullmatch(name):
            units[name] = level_codes
    return units


def subjects_of_rows(
    table: pd.DataFrame, of_averages: bool = False
) -> pd.Series | None:
    """Find each row's subject. Unlabelled averages count as one subject each."""
    if "subject" in table:
        return table["subject"]
    for name, values in table.items():
        # A column such as "patient" may also tell two groups apart.
        if SUBJECT.fullmatch(str(name)) and values.nunique() > 2:
            return values
    return pd.Series(np.arange(len(table)), table.index) if of_averages else None


def _complete_rows(table: pd.DataFrame, missing: str) -> np.ndarray:
    lacking = missing_values(table, np.full(len(table), missing == "raise"), _REMEDY)
    if lacking.all():
        raise ValueError(
            f"Every trial lacks one of {listing(table.columns)}. Fill them in."
        )
    if lacking.any():
        warn(
            f"{lacking.sum()} of {len(table)} trials lack a predictor, and are left "
            "out."
        )
    return ~lacking


def code_rows(predictors: Predictors, table: pd.DataFrame) -> np.ndarray:
    """Code new trials, all of which need their predictors."""
    columns = predictors.read(table)
    missing_values(columns, np.ones(len(columns), bool), _FILL)
    return predictors.matrix(columns, "clamp")


def _combinations(table: pd.DataFrame) -> pd.MultiIndex:
    """Label rows by text, whatever type each subject's table has."""

    def labels(values: pd.Series) -> np.ndarray:
        codes, distinct = pd.factorize(values)
        return np.array([tables.label(value) for value in distinct], object)[codes]

    return pd.MultiIndex.from_arrays([labels(values) for _, values in table.items()])


def _build_factor(
    terms: Sequence[tuple[RandomTerm, ParsedFormula]], table: pd.DataFrame
) -> tuple[RandomFactor, Grouping]:
    first = terms[0][0]
    codes, levels = _combinations(table[list(first.group)]).factorize()
    if len(levels) < 2:
        raise ValueError(
            f"The group {first.name!r} has one level, so it has no variance to "
            "estimate. Remove its random term, or add data."
        )
    all_predictors, matrices, blocks = [], [], []
    for term, parsed in terms:
        _check_rows(term, parsed.fewest_columns(table), len(levels), len(table))
        predictors, matrix = fit_predictors(parsed, table)
        n_columns = matrix.shape[1]
        _check_rows(term, n_columns, len(levels), len(table))
        where = f"In the random term for {first.name!r}: "
        _check_rank(matrix, predictors.names, where)
        all_predictors.append(predictors)
        matrices.append(matrix)
        blocks += [n_columns] if term.correlated else [1] * n_columns
    factor = RandomFactor(first.group, levels, all_predictors, tuple(blocks))
    if repeated := {c for c in factor.columns if factor.columns.count(c) > 1}:
        raise ValueError(
            f"The group {first.name!r} has the random effect "
            f"{listing(sorted(repeated))} twice. Write a further slope as '(0 + x | "
            f"{first.name})'."
        )
    return factor, Grouping(codes, np.hstack(matrices), factor.blocks)


def _check_rows(term: RandomTerm, n_columns: int, n_levels: int, n_trials: int) -> None:
    if n_levels * (max(n_columns, 1) if term.correlated else 1) >= n_trials:
        raise ValueError(
            f"The group {term.name!r} has {n_levels} levels for {n_trials} trials. "
            f"With one row per level and random effect, '{term.effects}' cannot be "
            "told from the residual. Remove the term, or use single trials."
        )


def _check_counts(n_coefs: int, n_trials: int) -> None:
    if n_coefs >= n_trials or n_coefs > FIXED_LIMIT:
        raise ValueError(
            f"The model has at least {n_coefs:,} fixed effects for {n_trials:,} "
            f"trials. It needs fewer than there are trials, and at most {FIXED_LIMIT}. "
            "Make a factor with many levels a random term, such as (1 | item)."
        )


def _check_rank(matrix: np.ndarray, names: list[str], where: str) -> None:
    keys = np.array(names)
    if (empty := ~matrix.any(axis=0)).any():
        raise ValueError(where + describe_empty_cells(keys[empty]))
    aliased = np.isinf(predictor_vifs(matrix, np.ones(matrix.shape, bool)))
    if aliased.any():
        raise ValueError(where + describe_aliased_terms(keys[aliased]))
