"""Each unit's influence on a whole wave, which shows how its errors go together."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class UnitInfluences:
    """One independent source of a contrast's error, such as its subjects or its items.

    The covariance of any two points is the sum over units of their products in
    ``values``, minus that in ``noise``.
    """

    kind: str  # such as "subjects"
    values: np.ndarray  # (n_units, n_rows, n_times)
    df: float
    noise: np.ndarray | None = None  # like ``values``; what another source counts too
    names: Sequence[Hashable] | None = None  # without them, only the order is known
    origin: Hashable = None  # differs between recordings
    is_shared: bool = True  # whether another contrast can have the same units

    @classmethod
    def of_mean(
        cls, kind: str, sample: np.ndarray, names: Sequence[Hashable] | None = None
    ) -> "UnitInfluences":
        """Describe the plain mean of a ``sample`` (n_units, n_rows, n_times)."""
        n = len(sample)
        values = (sample - sample.mean(axis=0)) / np.sqrt(n * max(n - 1, 1))
        return cls(kind, values, n - 1, names=names)

    def at(self, row: int) -> "UnitInfluences":
        """Keep one row."""
        noise = None if self.noise is None else self.noise[:, [row]]
        return replace(self, values=self.values[:, [row]], noise=noise)
