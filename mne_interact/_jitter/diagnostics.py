"""Whether the trials, and the component in them, allow what is asked."""

import numpy as np

from .. import _thresholds as thresholds
from .._inference.fading import fade
from .._inputs.columns import count_subjects
from .._logging import log
from .._messages import listing, warn
from .design import JitterDesign
from .solver.decomposition import Decomposition


def check_sample(design: JitterDesign) -> None:
    """Say which events are not timed, and warn of pooled subjects and small levels."""
    if n_untimed := (~design.is_timed).sum():
        log(
            f"{n_untimed} of {len(design.table)} events are not timed, and have NaN in "
            "trials_: they lack an epoch, a predictor or usable signal near the window."
        )
    if (n_subjects := count_subjects(design.table)) > 1:
        warn(
            f"The trials of {n_subjects} subjects are timed together, so differences "
            "between people count as jitter. Pass a dict {subject: data}."
        )
    counts = np.bincount(design.levels)
    few = [
        design.names[i] for i in np.flatnonzero(counts < thresholds.JITTER_FEW_TRIALS)
    ]
    if few:
        warn(
            f"There are fewer than {thresholds.JITTER_FEW_TRIALS} trials of "
            f"{listing(few)}, so their intervals may be too narrow. Merge levels, or "
            "compare the estimates across subjects."
        )


def check_fit(fit: Decomposition, average_snr: float, max_shift: float) -> float:
    """Warn of a faint component, or of trials at the limit; give faintness, 0 to 1."""
    clarity = min(
        fade(average_snr, thresholds.JITTER_AVERAGE_SNR),
        fade(fit.single_trial_snr, thresholds.JITTER_TRIAL_SNR),
    )
    shifts = np.abs(fit.likelihood.shifts)
    share = fit.posteriors[:, shifts >= thresholds.JITTER_NEAR_LIMIT].sum(axis=1).mean()
    if clarity < 1:
        warn(
            "The component is too faint to time: its size is "
            f"{fit.single_trial_snr:.1f} times the noise of one trial, and "
            f"{average_snr:.1f} times that of the average, where "
            f"{thresholds.JITTER_TRIAL_SNR[1]:g} and "
            f"{thresholds.JITTER_AVERAGE_SNR[1]:g} are needed. The intervals are "
            "widened to show that, and p_jitter still holds. Check that window holds "
            "the wave, or use more channels or trials."
        )
    elif share > thresholds.JITTER_SHARE_AT_LIMIT:
        warn(
            f"{share:.0%} of the trials reach max_shift={max_shift:g} s, so latencies "
            "are cut off and the jitter is too small. Raise max_shift. If that does "
            "not help, those trials may lack the component."
        )
    return 1 - float(clarity)
