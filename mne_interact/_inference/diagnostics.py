"""The one record that safeguards read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .noisiness import Noisiness
from .skew import Skew


@dataclass(frozen=True)
class Diagnostics:
    """Where a test's assumptions are doubtful. A default means that one is not.

    Arrays broadcast to (n_rows, n_times).
    """

    # The covariance's df, from variances that are pooled over time.
    pooled_df: np.ndarray | None = None
    # Of an ML fit: the df that its fixed effects take, and a low quantile of all df.
    ml_df: tuple[float, float] | None = None
    # Of an F test: the df of the combination of contrasts that has the fewest.
    weakest_df: np.ndarray | None = None
    # The p of a paired test that does not take all waveforms to vary alike.
    paired_p: np.ndarray | None = None
    # If the error takes all units to vary alike: how they do vary, and the remedy.
    noisiness: Noisiness | None = None
    robust_option: str = ""
    skews: Sequence[Skew] = ()  # of each kind of unit, such as trials and subjects
    is_pooled: bool = False  # the error takes all units to vary alike
    drifting: np.ndarray | None = (
        None  # (n_rows,) bool: slow noise is much of the error
    )
