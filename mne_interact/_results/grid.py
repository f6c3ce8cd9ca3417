"""From flat arrays of points to maps and waveforms."""

from dataclasses import dataclass

import numpy as np

from .._inputs.aliases import Waveform
from .._inputs.layout import Layout
from .evoked import make_evoked


@dataclass(frozen=True)
class Grid:
    """The channels and times that flat arrays of points belong to."""

    layout: Layout
    times: np.ndarray

    def map(self, points: np.ndarray) -> np.ndarray:
        """Copy one value per point into (n_channels, [n_freqs,] n_times)."""
        return self.layout.unflatten(np.array(points).reshape(-1, len(self.times)))

    def evoked(
        self, points: np.ndarray, comment: str, nave: float, kind: str = "average"
    ) -> Waveform:
        """Wrap one value per point."""
        data = points.reshape(-1, len(self.times))
        return make_evoked(self.layout, data, self.times[0], comment, nave, kind)
