"""A mixed model's subjects and items: how they are resampled, and how they differ."""

import numpy as np
import pandas as pd

from .._formulas.predictors import combinations_of
from .._messages import listing, suggest, warn
from .._numerics.resampling import Resampler
from .._numerics.skew import Skew
from .._results.far_tail import allow_for_noisy_units, allow_for_skew
from .._results.pointwise import PointwiseResult
from .design import SUBJECT, MixedDesign
from .fit import MixedFit
from .solver.units import UnitEquations, crossed_flips, crossing

_ALIKE = 0.02  # in 1 / df; subjects who differ less are resampled as equals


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
    """Prepare to resample subjects and items or, with ``unit``, only its levels."""
    design, structure = fit.design, fit.design.structure
    index, own_rows = _find_unit(design, unit), rows @ structure.fixed_transform
    equations = UnitEquations.of(structure, fit.sums, fit.solution, index)
    items = crossing(structure, index)
    noisiness = equations.noisiness(own_rows, len(fit.grid.times))
    variances = noisiness.null_variances(_cells(design, index), _ALIKE)
    if unit is None and design.lacks_subjects:
        warn(
            f"The subjects have no random term, so {list(design.units)[index]!r} is "
            "resampled without them. As a claim about the population, p is too small. "
            "Add (1 | subject) to the formula."
        )
    if unit is None and items and fit.resamples_items:
        return crossed_flips(
            structure, fit.sums, fit.solution, equations, own_rows, variances, items
        )
    name = list(design.units)[index]
    if unit is None and items:
        warn(
            f"This model was saved by version 0.1, so only {name!r} is resampled. If "
            "the effect varies between items, p is too small. Fit the model again."
        )
    else:
        _warn_of_fixed_levels(design, own_rows, name)
    return equations.flips(own_rows, variances)


def allow_for_subjects(
    result: PointwiseResult, fit: MixedFit, rows: np.ndarray, advice: str | None
) -> PointwiseResult:
    """Allow for subjects who are skewed, or noisier than the model assumes.

    ``advice`` is the remedy for the latter, and None if the test needs none.
    """
    structure, n_times = fit.design.structure, len(fit.grid.times)
    rows = rows @ structure.fixed_transform
    skews = []
    if (skewness := fit.grid.layout.skewness) is not None:
        skews.append(Skew.of_trials(skewness, structure.fixed, rows))
    if (unit := find_subjects(fit.design)) is not None:
        equations = UnitEquations.of(structure, fit.sums, fit.solution, unit)
        if advice is not None:
            noisiness = equations.noisiness(rows, n_times)
            result = allow_for_noisy_units(result, noisiness, advice)
        columns = np.linalg.inv(structure.fixed_transform)
        skews.append(equations.skew(rows, columns, n_times))
    return allow_for_skew(result, *skews, is_pooled=advice is not None)


def rests_on_one(fit: MixedFit, rows: np.ndarray, unit: int) -> bool:
    """Tell whether the contrasts need a unit whose part in them leaves no residual."""
    structure = fit.design.structure
    equations = UnitEquations.of(structure, fit.sums, fit.solution, unit)
    return equations.rests_on_one(rows @ structure.fixed_transform)


def kept_df(fit: MixedFit, rows: np.ndarray, unit: int) -> np.ndarray:
    """Tell what share of the subjects' df is left if some are noisier, (2, n_points).

    The first row is for all contrasts together, and the second for their weakest sum.
    """
    structure = fit.design.structure
    equations = UnitEquations.of(structure, fit.sums, fit.solution, unit)
    noisiness = equations.noisiness(
        rows @ structure.fixed_transform, len(fit.grid.times)
    )
    variances = noisiness.variances(_cells(fit.design, unit))
    kept = np.array([noisiness.df(variances), noisiness.weakest_df(variances)])
    return np.repeat((kept / noisiness.df()).clip(max=1), len(fit.grid.times), axis=1)


def _cells(design: MixedDesign, unit: int) -> np.ndarray:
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
        if (found := find_subjects(design)) is None:
            raise ValueError(
                f"Say which of {listing(columns)} to resample, with unit. To resample "
                "subjects and items together, name the subjects' column 'subject'."
            )
        return found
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
