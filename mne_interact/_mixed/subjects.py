"""A mixed model's subjects and items: how they are resampled, and how they differ."""

import numpy as np
import pandas as pd

from .. import _thresholds as thresholds
from .._formulas.predictors import combinations_of
from .._inference.evidence import LinearMap, no_influences
from .._inference.influences import UnitInfluences
from .._inference.items import flip_with_items
from .._inference.resampling import Resampler
from .._messages import listing, suggest, warn
from .design import SUBJECT, MixedDesign
from .fit import MixedFit
from .solver.units import UnitEquations, item_scatter


def find_subjects(design: MixedDesign) -> int | None:
    """Tell which of the design's units are the subjects, if that is clear."""
    names = list(design.units)
    if "subject" in names:
        return names.index("subject")
    is_only = names and sum(len(factor.group) == 1 for factor in design.factors) == 1
    named = (i for i, name in enumerate(names) if SUBJECT.fullmatch(name))
    return next(named, 0 if is_only else None)


def count_between(design: MixedDesign) -> int:
    """Count the fixed effects that do not vary within subjects."""
    if (unit := find_subjects(design)) is None:
        return 1
    fixed = pd.DataFrame(design.structure.fixed)
    within = fixed - fixed.groupby(design.structure.units[unit]).transform("mean")
    sizes = np.linalg.eigvalsh(within.T @ within) / np.square(fixed).sum().mean()
    return int((sizes < 1e-9).sum())


def resample(fit: MixedFit, rows: np.ndarray, unit: str | None) -> Resampler:
    """Prepare to resample subjects and items or, with ``unit``, only its levels.

    The ``rows`` weigh the structure's orthonormal fixed effects.
    """
    design, structure, n_times = fit.design, fit.design.structure, len(fit.grid.times)
    index = _find_unit(design, unit)
    name = list(design.units)[index]
    equations = UnitEquations.of(structure, fit.sums, fit.solution, index)
    variances = equations.noisiness(rows, n_times).null_variances(
        subject_cells(design, index), thresholds.NULL_MODEL_SLACK
    )
    if unit is None and design.lacks_subjects:
        warn(
            f"The subjects have no random term, so {name!r} is resampled without them. "
            "As a claim about the population, p is too small. Add (1 | subject) to the "
            "formula."
        )
    if unit is not None or not (crossed := fit.crossed_factors(index)):
        _warn_of_fixed_levels(design, rows, name)
        return equations.flips(rows, variances)
    weights, estimates, influences = equations.influences(rows)
    by_trial, n_units = equations.weighted @ weights.T, len(influences)
    variance = np.square(influences).sum(axis=(0, 1)) * n_units / (n_units - 1)
    return flip_with_items(
        lambda share: equations.flips(rows, variances, share.ravel()),
        variance.reshape(-1, n_times),
        estimates.T.reshape(-1, n_times, len(rows)),
        [
            item_scatter(structure, fit.sums, fit.solution, by_trial, i, n_times)
            for i in crossed
        ],
    )


def split_error(
    fit: MixedFit, rows: np.ndarray, linear_map: LinearMap
) -> list[UnitInfluences]:
    """Give the subjects' and the items' influences on one contrast, ``rows`` (1, p)."""
    design, structure, n_times = fit.design, fit.design.structure, len(fit.grid.times)
    if (index := find_subjects(design)) is None or design.lacks_subjects:
        raise no_influences(
            "the model's subjects are not known. Name their column 'subject', and give "
            "it a random term. For one person's trials, use OverlapRegressor."
        )
    equations = UnitEquations.of(structure, fit.sums, fit.solution, index)
    if equations.rests_on_one(rows):
        raise no_influences("it rests on a single subject. Leave that level out.")
    weights = rows @ np.linalg.inv(equations.grams.sum(axis=0))
    noisiness = equations.noisiness(rows, n_times)
    # Undo the whitening of the contrast, and the fit's shrinking of the residuals.
    scales = np.sqrt((weights @ rows.T).item() / noisiness.free.clip(1e-8))
    values = equations.influences(rows)[2].reshape(len(scales), -1, n_times)
    values = linear_map.apply(values, axis=1) * scales[:, None, None]
    df = noisiness.df(noisiness.variances(subject_cells(design, index)))
    name, codes = list(design.units.items())[index]
    names = None
    if name in design.table and design.table[name].nunique() == len(values):
        names = design.table[name].groupby(codes).first().tolist()
    by_trial = equations.weighted @ weights.T
    items = (
        item_scatter(structure, fit.sums, fit.solution, by_trial, i, n_times)
        for i in fit.crossed_factors(index)
    )
    return [
        UnitInfluences("subjects", values, float(np.median(df)), names=names),
        *(factor.unit_influences(linear_map) for factor in items),
    ]


def subject_cells(design: MixedDesign, unit: int) -> np.ndarray:
    """Give each level of the unit its combination of the factors between levels."""
    table = design.table
    binary = table.columns[table.nunique() == 2]  # as a group that is coded 0 and 1
    factors = design.predictors.factor_values(table).assign(**table[binary])
    by_unit = factors.groupby(design.structure.units[unit])
    return combinations_of(by_unit.first().loc[:, by_unit.nunique().max() == 1])


def _find_unit(design: MixedDesign, unit: str | None) -> int:
    names = list(design.units)
    columns = [factor.name for factor in design.factors if len(factor.group) == 1]
    if unit is None:
        if (subjects := find_subjects(design)) is None:
            raise ValueError(
                f"Say which of {listing(columns)} to resample, with unit. To resample "
                "subjects and items together, name the subjects' column 'subject'."
            )
        return subjects
    if unit in columns and unit not in names:
        raise ValueError(
            f"The fit has not kept the sums of {unit!r}, which has too many "
            "levels. Fit fewer channels or times."
        )
    if unit not in names:
        raise ValueError(
            f"{unit!r} is no grouping column of the model. {suggest(unit, names)}"
        )
    return names.index(unit)


def _warn_of_fixed_levels(design: MixedDesign, rows: np.ndarray, unit: str) -> None:
    weights = pd.DataFrame(design.structure.fixed @ rows.T)  # of each trial
    for factor, grouping in zip(design.factors, design.groupings, strict=True):
        between = weights.groupby(grouping.codes).transform("mean")
        is_between = (between**2).sum().sum() > 0.5 * (weights**2).sum().sum()
        if unit not in factor.group and is_between:
            warn(
                f"The effect lies mostly between the levels of {factor.name!r}, "
                f"which resampling {unit!r} treats as fixed. The corrected "
                "p-values hold for these levels only. Omit unit for the model's "
                "wider claim."
            )
