"""The table of subjects, and the design between them."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._formulas.collinearity import describe_aliased_terms
from .._formulas.pairwise import marginal_rows
from .._formulas.parsing import parse_formula
from .._formulas.predictors import Predictors, combinations_of, fit_predictors
from .._inputs import tables
from .._inputs.aliases import Label
from .._inputs.events.files import SUBJECT_COLUMNS, plain_header, read_participants_file
from .._messages import listing, warn
from .solver.regression import orthonormalise

Participants: TypeAlias = pd.DataFrame | str | os.PathLike[str] | None


@dataclass(frozen=True)
class Between:
    """The between-subjects design: its formula, table and design matrix."""

    predictors: Predictors
    table: pd.DataFrame  # by subject
    matrix: np.ndarray

    def of(self, rows: np.ndarray) -> "Between":
        """Keep some subjects, in the same coding."""
        return Between(self.predictors, self.table.iloc[rows], self.matrix[rows])

    @cached_property
    def population(self) -> np.ndarray:
        """The design row (1, p) with levels weighted equally, and mean covariates."""
        return marginal_rows(self.predictors, self.table)[()][None]

    @cached_property
    def cells(self) -> np.ndarray:
        """Each subject's combination of the factors' levels."""
        return combinations_of(self.predictors.factor_values(self.table))

    def check(self, advice: str = "") -> None:
        """Refuse a design with no residual df, aliased terms or a group of one."""
        (n_subjects, n_coefs), text = self.matrix.shape, self.predictors.parsed.text
        if n_subjects <= n_coefs:
            raise ValueError(
                f"There are too few subjects: between={text!r} needs at least "
                f"{n_coefs + 1}, but there are {n_subjects}. Add subjects"
                f"{', or remove terms' * (n_coefs > 1)}.{advice}"
            )
        basis, null = orthonormalise(self.matrix)
        if null.size:
            sizes = np.abs(null).max(axis=1) * np.abs(self.matrix).max(axis=0)
            involved = (sizes > 1e-6 * sizes.max()) | ~self.matrix.any(axis=0)
            names = np.array(self.predictors.names)[involved]
            raise ValueError(
                f"In between={text!r}: {describe_aliased_terms(names)}{advice}"
            )
        if (alone := np.square(self.matrix @ basis).sum(axis=1) > 1 - 1e-9).any():
            raise ValueError(
                f"There are too few subjects for between={text!r}: nobody else is like "
                f"{listing(self.table.index[alone])}, as in a group of one. Each group "
                f"needs at least two subjects. Merge levels, or remove terms.{advice}"
            )


def read_participants(
    participants: Participants, keys: Sequence[Label], formula: str | None = None
) -> pd.DataFrame:
    """Find each subject's row."""
    index = pd.Index(keys, name="subject")
    if participants is None:
        return pd.DataFrame(index=index)
    is_path = isinstance(participants, str | os.PathLike)
    given: pd.DataFrame = (
        read_participants_file(participants, formula) if is_path else participants
    )
    table = tables.as_table(given, "participants")
    named = [c for kind in SUBJECT_COLUMNS for c in table if plain_header(c) == kind]
    choices = [list(table[column]) for column in named]
    counts_rows = given.index.name is None and given.index.dtype.kind == "i"
    if not counts_rows or (not named and set(keys) == set(given.index)):
        choices.append(list(given.index))
    if not choices:
        raise ValueError(
            "participants must name the subjects in a column 'subject' or "
            f"'participant_id', or in a named index. Its columns are {listing(table)}."
        )
    errors = []
    for labels in choices:
        try:
            rows = match_subjects(keys, labels, "participants")
            return table.iloc[rows].set_axis(index)
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def match_subjects(
    keys: Sequence[Label], labels: Sequence[Label], owner: str
) -> list[int]:
    """Find subjects among ``labels``, with or without ``sub-`` and leading zeros."""
    spellings: list[Callable[[Label], str]] = [
        tables.label,
        _bare,
        lambda v: _bare(v).lstrip("0"),
    ]
    matched: dict[Label, int] = {}
    for spell in spellings:
        places: dict[str, list[int]] = {}
        for i, label in enumerate(labels):
            places.setdefault(spell(label), []).append(i)
        for key in (key for key in keys if key not in matched):
            rows = [i for i in places.get(spell(key), ()) if i not in matched.values()]
            if len(rows) > 1:
                raise ValueError(
                    f"{owner} has subject {key!r} {len(rows)} times. Keep one entry "
                    "each."
                )
            if rows:
                matched[key] = rows[0]
    if absent := [key for key in keys if key not in matched]:
        raise ValueError(
            f"{owner} lacks the subjects {listing(absent)}; it has {listing(labels)}. "
            "Add them, or leave them out of X."
        )
    return [matched[key] for key in keys]


def read_between(
    formula: str, table: pd.DataFrame, events: Mapping[Label, pd.DataFrame]
) -> pd.DataFrame:
    """Read the columns that the formula uses; NaN where a subject has no value.

    A column that the participants' table lacks is read from each subject's ``events``.
    """
    if isinstance(formula, str) and re.search(r"\([^()]*\|", formula):
        raise ValueError(
            f"between={formula!r} cannot have random effects: subjects are random "
            "already. Enter a column such as a site as a fixed term."
        )
    of_events = {name for rows in events.values() for name in rows} - set(table)
    parsed = parse_formula(formula, {*table.columns, *of_events})
    for name in (name for name in parsed.columns if name in of_events):
        table = table.assign(**{name: _value_by_subject(name, events)})
    if parsed.columns and not table.shape[1]:
        raise ValueError(
            f"between={formula!r} needs the columns {listing(parsed.columns)}. Pass a "
            "table with one row per subject as participants."
        )
    columns, notes = parsed.read(table)
    for note in notes:
        warn(note)
    return columns


def _value_by_subject(name: str, events: Mapping[Label, pd.DataFrame]) -> pd.Series:
    """Read a column that is constant within each subject's events."""
    rows = {}
    for key, table in events.items():
        values = tables.blank_missing(table.get(name, pd.Series(name=name)))
        if len(distinct := values.dropna().drop_duplicates()) > 1:
            raise ValueError(
                f"between uses {name!r}, which varies within subject {key!r}: "
                f"{listing(distinct, 3)}. Put it into the estimator's formula, or pass "
                "one value for each subject in participants."
            )
        if len(distinct):
            rows[key] = distinct.to_frame(name)
    if not rows:
        return pd.Series(dtype=object)
    return tables.concat(list(rows.values()))[name].set_axis(list(rows))


def fit_between(formula: str, columns: pd.DataFrame, advice: str = "") -> Between:
    """Build the between-subjects design from subjects with no missing values."""
    if len(columns) < 2:
        raise ValueError(
            "There are too few subjects: a group needs at least 2, not "
            f"{len(columns)}.{advice}"
        )
    parsed = parse_formula(formula, columns.columns)
    predictors, matrix = fit_predictors(parsed, columns)
    between = Between(predictors, predictors.read(columns), matrix)
    between.check(advice)
    return between


def _bare(label: Label) -> str:
    return tables.label(label).strip().removeprefix("sub-")
