"""The one Wald test: t for one contrast, and F for several."""

from dataclasses import dataclass

import numpy as np
from scipy import special

_ROUNDING = 1e-22  # of a variance, beside the square of its row's largest estimate
_SINGULAR = 1e-14  # an eigenvalue of the contrasts' correlation matrix


@dataclass(frozen=True)
class Estimate:
    """Contrasts with their covariance."""

    values: np.ndarray  # (n_rows, n_times, q)
    covariance: np.ndarray  # (n_rows, n_times, q, q)
    df: np.ndarray | float  # of the covariance; broadcasts to (n_rows, n_times)
    nave: float = 1.0  # the number of trials whose average would be as precise
    # Whether the covariance is the units' scatter, and not a model's. Each of its
    # entries is then uncertain, so several contrasts get Hotelling's T².
    is_scatter: bool = False
    constant: np.ndarray | None = None  # (n_rows,) bool: the same in all trials
    expects_flat: bool = (
        False  # points without noise are known, so they need no warning
    )


@dataclass(frozen=True)
class Statistic:
    """A test at each point. Arrays are (n_rows, n_times)."""

    name: str  # "t", "F" or "chi2"
    values: np.ndarray
    df: np.ndarray  # of t or χ², or of F's denominator
    df_num: int
    flat: np.ndarray  # bool: there is no noise, so nothing was tested
    estimate: Estimate | None = None

    @property
    def f(self) -> np.ndarray:
        """A t or F as F."""
        return self.values**2 if self.name == "t" else self.values

    @property
    def p(self) -> np.ndarray:
        """The two-sided p-values."""
        if self.name == "chi2":
            return special.chdtrc(self.df_num, self.values)
        if self.name == "t":
            return 2 * special.stdtr(self.df, -np.abs(self.values))
        return special.fdtrc(self.df_num, self.df, self.values)

    @property
    def wald(self) -> np.ndarray:
        """Wald's statistic over q, which is F without Hotelling's scaling."""
        assert self.estimate is not None
        return self.f / _reference(self.estimate, self.estimate.df)[0]

    def p_with(self, df: np.ndarray) -> np.ndarray:
        """Compute the p-values if the covariance had other degrees of freedom."""
        assert self.estimate is not None
        scale, df_resid = _reference(self.estimate, df)
        return special.fdtrc(self.df_num, df_resid, self.wald * scale)


def wald_test(estimate: Estimate) -> Statistic:
    """Test that all contrasts are zero. A point without noise gets the statistic 0."""
    values, covariance = estimate.values, estimate.covariance
    q, variances = values.shape[2], np.einsum("rtqq->rtq", covariance)
    largest = np.square(values).max(axis=1, keepdims=True)
    live = (variances > _ROUNDING * largest).all(axis=2)
    if estimate.constant is not None:  # all that varies there is rounding or misfit
        live &= ~estimate.constant[:, None]
    stderrs = np.sqrt(np.where(live[..., None], variances, 1.0))
    scale, df = _reference(estimate, estimate.df)
    df = np.array(np.broadcast_to(df, live.shape), float)
    if q == 1:
        t = np.where(live, values[..., 0] / stderrs[..., 0], 0.0)
        return Statistic("t", t, df, 1, ~live, estimate)
    correlations = covariance / stderrs[..., None] / stderrs[:, :, None]
    eigenvalues, axes = np.linalg.eigh(correlations)
    live &= eigenvalues[..., 0] > _SINGULAR
    rotated = np.einsum("rtq,rtqk->rtk", values / stderrs, axes)
    wald = (rotated**2 / np.where(live[..., None], eigenvalues, np.inf)).mean(axis=2)
    return Statistic("F", wald * scale, df, q, ~live, estimate)


def _reference(
    estimate: Estimate, df: np.ndarray | float
) -> tuple[np.ndarray | float, np.ndarray | float]:
    """Give the factor that turns Wald's statistic over q into F, and F's second df.

    For a scatter that is Hotelling's, (df - q + 1) / df (Pustejovsky & Tipton 2018).
    """
    if not estimate.is_scatter:
        return 1.0, df
    q = estimate.values.shape[2]
    df = np.maximum(df, q - 0.5)  # which keeps F's df positive
    return (df - q + 1) / df, df - q + 1
