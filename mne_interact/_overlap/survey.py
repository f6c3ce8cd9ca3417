"""What only all subjects together show of an overlap model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import mne
import numpy as np
from scipy import signal

from .. import _thresholds as thresholds
from .._messages import listing, warn
from .design import OverlapModel
from .solver.tails import Tails
from .windows import warn_of_short_windows

_N_COMPARED = 6  # subjects
_EXCERPT_WINDOWS, _N_EXCERPTS = 32, 3


@dataclass(frozen=True)
class OverlapSurvey:
    """The responses beyond the windows, and the first subjects' stimuli; a `Survey`."""

    model: OverlapModel
    tails: Tails | None
    streams: list[Mapping[str, np.ndarray]]  # by subject; none if items are named

    def __add__(self, other: "OverlapSurvey") -> "OverlapSurvey":
        tails = self.tails or other.tails
        if self.tails and other.tails:
            tails = self.tails + other.tails
        streams = (self.streams + other.streams)[:_N_COMPARED]
        return OverlapSurvey(self.model, tails, streams)

    def review(self, info: mne.Info, variances: Callable[[], np.ndarray]) -> None:
        """Warn of windows that are too short, and of one stimulus for all."""
        if self.tails is not None:
            warn_of_short_windows(self.model, info, self.tails, variances)
        if shared := list(filter(self._is_shared, self.model.continuous)):
            warn(
                f"Several subjects had the same {listing(shared)}, as when all hear "
                "one story. Tests are then about this stimulus alone. Whatever else "
                "the brain follows in it is the same in all subjects, so as a claim "
                "about stimuli in general, p is too small. For that claim, cut the "
                "stimulus into 20 or more passages: pass events with each passage's "
                "onset and its name in a column such as 'passage', and items='passage'."
            )

    def _is_shared(self, name: str) -> bool:
        """Tell whether at least two subjects repeat another's predictor, or all do."""
        window = self.model.windows[self.model.keys.index(name)]
        n_lags, step = window[1] - window[0], max((window[1] - window[0]) // 8, 1)
        # Changes, since any two slow predictors look alike somewhere.
        changes = [
            series[name][step:] - series[name][:-step]
            for series in self.streams
            if name in series
        ]
        n_repeats = sum(
            any(_repeats(later, earlier, n_lags) for earlier in changes[:i])
            for i, later in enumerate(changes)
        )
        return n_repeats >= np.clip(len(changes) - 1, 1, 2)


def _repeats(first: np.ndarray, second: np.ndarray, n_lags: int) -> bool:
    """Tell whether the liveliest excerpts of one series occur anywhere in another."""
    length = min(_EXCERPT_WINDOWS * n_lags, len(first) // 3, len(second) // 3)
    if length < 6 * n_lags:
        return False
    second = np.pad(second, length // 2)  # which may begin later, or end sooner
    excerpts = first[: len(first) // length * length].reshape(-1, length)
    excerpts = excerpts[np.argsort(-np.abs(excerpts).mean(axis=1))[:_N_EXCERPTS]]
    running = np.r_[0, np.square(second).cumsum()]
    squares = (running[length:] - running[:-length]).clip(1e-9 * running[-1] + 1e-300)
    products = signal.oaconvolve(second[None], excerpts[:, ::-1], axes=1)
    norms = np.linalg.norm(excerpts, axis=1).clip(1e-300)
    best = (products[:, length - 1 : len(second)] / np.sqrt(squares)).max(
        axis=1
    ) / norms
    return bool(np.median(best) > thresholds.SAME_STIMULUS_R)
