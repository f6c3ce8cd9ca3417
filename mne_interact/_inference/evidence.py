"""What a method must supply for a test, and the linear maps that it can undergo.

Points are *rows* (channels, or channels and frequencies) by times. A test is of q
contrasts at each point.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from .diagnostics import Diagnostics
from .influences import UnitInfluences
from .resampling import Resampler
from .wald import Estimate, Statistic, wald_test


@dataclass(frozen=True)
class LinearMap:
    """New points as weighted sums of old ones, over rows and over times."""

    rows: sparse.csr_array  # (n_new_rows, n_rows)
    times: sparse.csr_array  # (n_new_times, n_times)
    X: Any = None  # the trials, for a model that must be fitted again

    @classmethod
    def selecting(
        cls, rows: np.ndarray, times: np.ndarray, shape: tuple[int, ...]
    ) -> "LinearMap":
        """Keep some rows and times, by index, of points with that ``shape``."""
        identities = (sparse.eye_array(size, format="csr") for size in shape)
        return cls(next(identities)[rows], next(identities)[times])

    @property
    def points(self) -> np.ndarray:
        """The flat indices of the points that a selection keeps."""
        return np.ravel(
            self.rows.indices[:, None] * self.times.shape[1] + self.times.indices
        )

    def after(self, first: "LinearMap") -> "LinearMap":
        """Chain two maps."""
        return LinearMap(self.rows @ first.rows, self.times @ first.times, self.X)

    def apply(self, array: np.ndarray, axis: int = 0) -> np.ndarray:
        """Map the rows on ``axis``, and the times on the next.

        An axis of length 1 stands for a value that all share, which a mean keeps.
        """
        for place, weights in ((axis, self.rows), (axis + 1, self.times)):
            if array.shape[place] == weights.shape[1]:
                moved = np.moveaxis(array, place, 0)
                sums = weights @ moved.reshape(len(moved), -1)
                array = np.moveaxis(sums.reshape(-1, *moved.shape[1:]), 0, place)
        return array


class Evidence(Protocol):
    """An estimate, and what its independent units say of its error."""

    @cached_property
    def statistic(self) -> Statistic:
        """The test at every point. Only a likelihood ratio is no Wald test."""
        return wald_test(self.estimate())

    def estimate(self) -> Estimate:
        """Give the contrasts, their covariance, and its degrees of freedom."""

    def diagnostics(self) -> Diagnostics:
        """Say where the test's assumptions are doubtful."""

    @property
    def units(self) -> str:
        """What is resampled, as in "16 subjects"."""

    def describe(self) -> list[str]:
        """Say in whole sentences where the errors and their df come from."""

    def resampler(self, unit: str | None) -> Resampler:
        """Prepare to flip signs under the null hypothesis, or raise `no_resampling`."""

    def unit_influences(self, linear_map: LinearMap) -> list[UnitInfluences]:
        """Split the error of one contrast, at sums of the points, by its units.

        Raises `no_influences` if they are not kept.
        """
        raise no_influences("it keeps no blocks, subjects or items.")

    def shuffler(self, unit: str | None, X: Any) -> tuple[Resampler, str]:
        """Prepare to permute labels, and say what is done; or raise `no_permuting`.

        ``X`` holds the trials, where those are what is permuted.
        """
        raise no_permuting(
            "this model keeps no exchangeable units. Subjects can be permuted in "
            "group_test and GroupModel, and single trials in OverlapRegressor."
        )

    def map(self, linear_map: LinearMap) -> "Evidence":
        """Give the evidence on sums of the points, or raise `no_mean`."""


@dataclass(frozen=True)
class FixedEvidence(Evidence):
    """An estimate without the units behind it, so that it can only be tested."""

    fixed: Estimate
    doubts: Diagnostics
    reason: str  # that there are no units
    description: list[str]

    @property
    def units(self) -> str:
        return "nothing"

    def describe(self) -> list[str]:
        return self.description

    def estimate(self) -> Estimate:
        return self.fixed

    def unit_influences(self, linear_map: LinearMap) -> list[UnitInfluences]:
        raise no_influences(self.reason)

    def diagnostics(self) -> Diagnostics:
        return self.doubts

    def resampler(self, unit: str | None) -> Resampler:
        raise no_resampling(self.reason)

    def shuffler(self, unit: str | None, X: Any) -> tuple[Resampler, str]:
        raise no_resampling(self.reason)

    def map(self, linear_map: LinearMap) -> Evidence:
        raise no_mean(self.reason)


def no_resampling(reason: str) -> ValueError:
    """Make the error for a result that cannot be resampled."""
    return ValueError(
        f"This result has nothing valid to resample: {reason} The corrections that "
        "apply are 'fdr', 'holm', 'bonferroni', 'simes' and 'consecutive'."
    )


def no_influences(reason: str) -> ValueError:
    """Make the error for a result whose errors are known only point by point."""
    return ValueError(f"This result has no units to resample: {reason}")


def no_permuting(reason: str) -> ValueError:
    """Make the error for a result whose labels cannot be permuted."""
    return ValueError(
        f"scheme='permute' does not fit this test: {reason} Omit scheme to flip signs, "
        "which needs no exchangeable units."
    )


def no_mean(reason: str) -> ValueError:
    """Make the error for a result that cannot be averaged."""
    return ValueError(f"This result's mean cannot be tested: {reason}")


def require_subjects(unit: str | None) -> None:
    """Refuse to resample anything else, in a test whose only unit is the subject."""
    if unit not in (None, "subject"):
        raise ValueError(
            f"This test can resample only its subjects, not {unit!r}. Omit unit."
        )
