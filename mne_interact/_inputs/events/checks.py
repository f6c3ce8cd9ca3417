"""Lists of events that are probably not what their author meant."""

from __future__ import annotations

import mne
import numpy as np
import pandas as pd

from ... import _thresholds as thresholds
from ..._messages import remedy, warn
from .. import tables
from ..sources import Source
from .records import Events, Rows

_MIN_MATCHES = 5
_MAX_OUTSIDE = 0.1  # a larger share suggests another clock or unit


def share_near(samples: np.ndarray, others: np.ndarray, slack: float) -> float:
    """Compute the share of ``samples`` within ``slack`` of one of the ``others``."""
    if not len(samples) or not len(others):
        return 0.0
    others = np.sort(others)
    following = np.searchsorted(others, samples - slack).clip(max=len(others) - 1)
    return float(np.mean(np.abs(others[following] - samples) <= slack))


def warn_of_shift(rows: Rows, annotated: Rows, source: Source) -> None:
    """Warn if the user's events match the Raw's annotations only after a shift."""
    raw: mne.io.BaseRaw = source.inst
    common = set(rows.names.dropna()) & set(annotated.names)
    ours, theirs = (
        np.unique(r.samples[r.names.isin(common)] if common else r.samples)
        for r in (rows, annotated)
    )
    shift = _find_shift(ours, theirs)
    # Under other names, events may well follow the annotations by a fixed delay.
    is_first_samp = abs(abs(shift) - raw.first_samp) <= 1
    is_delay = abs(shift) < 2 * raw.info["sfreq"] and not is_first_samp
    if not shift or (not common and is_delay):
        return
    seconds = shift / raw.info["sfreq"]
    cause = " That is the Raw's first_time, as after cropping." if is_first_samp else ""
    change = f"{seconds:.6g} s to the onsets"
    if rows.has_codes:
        change = f"{shift} to the samples"
    warn(
        f"The events match the annotations of {source.name} only after a shift of "
        f"{seconds:.6g} s.{cause} They are used as given. Add {change}, or "
        + remedy(
            "omit events. If the shift is meant, remove the annotations of those "
            "events.",
            cli="omit --events.",
        )
    )


def _find_shift(ours: np.ndarray, theirs: np.ndarray) -> int:
    """Find the shift that aligns ``ours`` with ``theirs``; 0 if none clearly does."""
    if len(ours) > len(theirs):
        return -_find_shift(theirs, ours)
    if len(ours) < _MIN_MATCHES or share_near(ours, theirs, 1) >= 0.5:
        return 0
    probes = ours[np.unique(np.linspace(0, len(ours) - 1, 30).astype(int))]
    shifts, votes = np.unique(theirs - probes[:, None], return_counts=True)
    best = shifts[np.lexsort((np.abs(shifts), -votes))[:5]]
    shares = [share_near(ours + shift, theirs, 1) for shift in best]
    # Among dense events, any shift gives many matches by chance.
    chance = min(3 * len(theirs) / (np.ptp(theirs) + 1), 1)
    share = max(shares)
    is_clear = share >= 0.8 and share * len(ours) >= _MIN_MATCHES and chance < 0.4
    return int(best[np.argmax(shares)]) if is_clear else 0


def warn_of_other_samples(rows: Rows, where: str) -> None:
    """Compare a table's onsets with its column ``sample``.

    The column may count from any origin at any rate, and each kind of event may have
    its own delay. So onsets and samples need only be linearly related within a name.
    """
    if not {"sample", "onset"} <= set(rows.table):
        return
    times = rows.table[["sample", "onset"]].astype(object)
    times = times.apply(pd.to_numeric, errors="coerce").astype(float)
    times = times[np.isfinite(times).all(axis=1)]
    if len(times) < _MIN_MATCHES or times.nunique().min() < 2:
        return
    spread = times.quantile(0.9) - times.quantile(0.1)
    # A column of that name may also number the trials or the stimuli.
    if (
        times.corr("spearman").iloc[0, 1] < thresholds.MIN_RANK_AGREEMENT
        or spread["sample"] <= spread["onset"] * rows.sfreq / 4
    ):
        return
    names = rows.names[times.index].astype(str).fillna("")
    names = names.where(names.map(names.value_counts()) >= _MIN_MATCHES, "")
    centred = times - times.groupby(names).transform("mean")
    sums = centred.mul(centred["sample"], axis=0).groupby(names).transform("sum")
    fitted = (centred["sample"] * sums["onset"] / sums["sample"]).fillna(0)
    errors = (centred["onset"] - fitted).abs()
    # Either column may be rounded to its samples, and the onsets to milliseconds.
    if errors.max() > spread["onset"] / spread["sample"] + 1 / rows.sfreq + 0.001:
        warn(
            f"The columns 'onset' and 'sample'{where} disagree by up to "
            f"{errors.max():.2g} s (row {errors.idxmax()}), as when onsets were saved "
            "with too few decimals. The onsets are used. If they are right, remove the "
            "column 'sample'. If not, compute them anew: the samples since the "
            "recording's first, divided by the sampling rate."
        )


def check_inside(events: Events, source: Source, in_seconds: bool) -> None:
    """Refuse a list that does not fit the recording. BIDS allows negative onsets."""
    raw, samples = source.inst, events.samples
    beyond = np.maximum(raw.first_samp - samples, samples - raw.last_samp)
    outside = beyond > 0
    if in_seconds and outside.mean() < 0.5:
        outside &= samples > raw.last_samp
    is_far = beyond[outside] > raw.info["sfreq"]
    if outside.mean() <= _MAX_OUTSIDE and not is_far.any():
        return
    problem = (
        f"{outside.sum()} of {len(outside)} events lie outside the recording "
        f"({source.name}): {tables.describe_rows(events.table.index[outside])}. It has "
        f"the samples {raw.first_samp} to {raw.last_samp}, or 0 to "
        f"{raw.times[-1]:.3f} s. An events array counts samples at the recording's "
        "rate, first_samp included; a table's 'onset' is in seconds from the first "
        "sample. If the recording was cut short, remove the events that were cut off."
    )
    if outside.mean() > _MAX_OUTSIDE:
        raise ValueError(problem)
    warn(f"{problem} They count only where their windows reach into it.")
