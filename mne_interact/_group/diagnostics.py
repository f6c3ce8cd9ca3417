"""Warnings about a group fit, and its table of subjects."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from .. import _thresholds as thresholds
from .._inputs.aliases import Label, Waveform
from .._inputs.flat import other_units
from .._linear import NotEstimableError
from .._messages import listing, warn
from .fit import GroupFit
from .subjects import Roll


def population_waveforms(fit: GroupFit) -> dict[str, Waveform]:
    """Estimate the population's waveforms, and warn of any that are not estimable."""
    waveforms = {}
    for name, row in fit.coding.waveform_rows.items():
        try:
            waveforms[name] = fit.evoked(row, row != 0, fit.between.population, name)
        except NotEstimableError as error:
            warn(f"The population's {name!r} cannot be estimated. {error}")
    fit.warn_of_rare({name: fit.coding.waveform_rows[name] for name in waveforms})
    return waveforms


def review_subjects(fit: GroupFit, keys: Sequence[Label], roll: Roll) -> pd.DataFrame:
    """Tabulate all subjects, and issue each distinct warning once."""
    lacks = _lacking(fit)
    for key, message in [*_flat_channels(fit), *_other_units(fit)]:
        roll.warnings[key].append(message)
    for key, names in lacks.items():
        roll.warnings[key] += bool(names) * [
            f"The events do not determine {listing(names)}, as when a level or a "
            "continuous predictor is absent. What needs these is estimated from the "
            "other subjects."
        ]
    roll.announce()
    _warn_of_unequal_shrinkage(fit)
    used = pd.DataFrame(
        {
            "n_events": [summary.n_events for summary in fit.summaries],
            "n_samples": [summary.n_samples for summary in fit.summaries],
            "weight": mean_weights(fit),
        },
        index=pd.Index(fit.subjects),
    )
    return used.reindex(pd.Index(keys, name="subject"), fill_value=0).assign(
        left_out=[roll.left_out.get(key, "") for key in keys],
        lacks=[", ".join(lacks.get(key, ())) for key in keys],
        warnings=["\n".join(roll.warnings.get(key, ())) for key in keys],
    )


def _warn_of_unequal_shrinkage(fit: GroupFit) -> None:
    """Warn if the shared penalty shrinks one group's waveforms more than another's.

    This happens if the groups' designs differ, as in the intervals between events.
    """
    summaries, kept_shares = fit.summaries, []
    if any(summary.unpenalised is None for summary in summaries):
        return
    for cell in np.flatnonzero(np.bincount(fit.between.cells) > 1):
        members = list(compress(summaries, fit.between.cells == cell))
        penalised = sum(summary.waveforms for summary in members)
        unpenalised = sum(np.asarray(summary.unpenalised) for summary in members)
        if (product := np.vdot(penalised, unpenalised)) > 0:
            kept_shares.append(np.vdot(penalised, penalised) / product)
    if kept_shares and max(kept_shares) > thresholds.UNEQUAL_SHRINKAGE * min(
        kept_shares
    ):
        warn(
            f"The penalty shrinks one group's waveforms to {min(kept_shares):.0%} of "
            f"their size, and another's to {max(kept_shares):.0%}, as their events are "
            "timed or mixed differently. The groups will look different for that "
            "alone. The tests use no penalty, and are right. To compare the waveforms, "
            "fit with alpha=0."
        )


def _lacking(fit: GroupFit) -> dict[Label, list[str]]:
    names = fit.coding.names
    able = [fit.able(row[None]) for row in np.eye(len(names))]
    return {
        key: list(
            dict.fromkeys(n for n, ids in zip(names, able, strict=True) if i not in ids)
        )
        for i, key in enumerate(fit.subjects)
    }


def mean_weights(fit: GroupFit) -> np.ndarray:
    """Average each subject's share of the weights over waveforms and channels."""
    total, nothing = np.zeros(len(fit.summaries)), fit.between.population[:0]
    for row in fit.coding.waveform_rows.values():
        if len(fit.able(row[None])):
            stage = fit.stage(row[None], fit.lags(row != 0), nothing)
            total[stage.subjects] += stage.regression.weights.mean(axis=1)
    return total / max(total.sum(), 1e-300)


def _flat_channels(fit: GroupFit) -> list[tuple[Label, str]]:
    names = np.array(fit.layout.channels.ch_names)
    outcome = "get no weight" if fit.by_precision else "count as no response"
    return [
        (
            key,
            f"The channels {listing(names[bad.reshape(len(names), -1).any(axis=1)])} "
            f"are flat, so they {outcome}. Interpolate them.",
        )
        for key, bad in zip(fit.subjects, fit.flat & ~fit.flat.all(axis=0), strict=True)
        if bad.any()
    ]


def _other_units(fit: GroupFit) -> list[tuple[Label, str]]:
    sizes = np.array([s.waveforms.std(axis=0).max(axis=0) for s in fit.summaries])
    sizes *= ~np.array([s.railed for s in fit.summaries])
    return [
        (
            fit.subjects[i],
            f"The waveforms are {ratio:.2g} times as large as the others'. Check that "
            "all data are in the same unit.",
        )
        for i, ratio in other_units(pd.DataFrame(sizes), fit.layout).items()
    ]
