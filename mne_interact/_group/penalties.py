"""One penalty for all subjects, so that it shrinks each one's waveforms alike.

A penalty shrinks a waveform by about ``1 / (1 + alpha / sum of squares)``. If that
ratio differed between subjects, groups with more noise or fewer events would seem to
respond less.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._first_level import SubjectPenalty


def shared_ratio(subjects: Sequence[SubjectPenalty]) -> np.ndarray:
    """Find the penalty over the sum of squares, by coefficient, that all are to have.

    It is the median subject's. A chosen one is divided by the number of subjects, since
    their mean has that much more data than the one subject that it was chosen for.
    """
    ratios = pd.DataFrame([alpha / squares for alpha, squares, _ in subjects])
    is_chosen = np.any([subject.is_chosen for subject in subjects], axis=0)
    return np.nan_to_num(ratios.median() / np.where(is_chosen, ratios.count(), 1))
