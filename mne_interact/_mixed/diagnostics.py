"""What is doubtful about a mixed model's solution."""

from .._logging import log
from .._messages import warn
from .._results.grid import Grid
from .._results.rows import ChannelRows
from .._results.values import warn_of_flat
from .design import MixedDesign
from .solver.fitting import MixedSolution

_FAR_FROM_ZERO = 17.0  # a mean of four standard deviations


def summarise(design: MixedDesign, solution: MixedSolution, grid: Grid) -> None:
    """Report singular, unconverged and flat points, once each."""
    n_points = len(solution.flat)
    if solution.singular.any():
        log(
            f"{solution.singular.sum()} of {n_points} fits are singular (a variance of "
            "0 or a correlation of ±1), as is usual where subjects hardly differ"
        )
    if not solution.is_identified:
        warn(
            "The design cannot tell all random effects apart, as with a slope of a "
            "predictor that never varies within a group. The fixed effects hold, but "
            "not the separate variances. Remove the redundant term."
        )
    if any(g.entanglement > _FAR_FROM_ZERO for g in design.structure.groupings):
        warn(
            "Uncorrelated random effects, as with '||', have columns that are nearly "
            "alike, such as an intercept and a predictor that is far from zero. That "
            "model can hardly give the predictor a slope that varies, so p may be too "
            "small. Write center(x) in the random term."
        )
    if not solution.converged.all():
        warn(
            f"{(~solution.converged).sum()} of {n_points} fits did not converge (see "
            "converged_), so do not trust their tests. Simplify the random terms."
        )
    warn_of_flat(solution.flat, ChannelRows(grid.layout))
