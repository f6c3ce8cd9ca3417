"""Offsets and drifts: whether a model can free them, and the harm if it does not."""

from __future__ import annotations

from contextlib import suppress
from numbers import Real

import mne
import numpy as np

from .._inputs.channels import baselined_types, good_or_all
from .._inputs.timeline.clock import SEGMENT_STRIDE
from .._messages import listing, remedy, warn
from .design import OverlapDesign
from .penalties import Penalty
from .solver.deconvolution import Deconvolution
from .solver.drift_basis import DriftBasis
from .solver.drift_terms import DriftTerms
from .solver.inverses import AliasedError
from .solver.noise import ContinuousNoise

_MAX_PRODUCTS = 50_000_000  # of splines with unknowns; tests hold a few such arrays
_ROUNDING = 1e-7  # of the signal, for a distortion of data without noise


def read_drift(drift: str | float | None) -> float | None:
    """Read the parameter as a frequency in Hz, where 0 stands for constants."""
    if drift is None:
        return None
    if isinstance(drift, str) and drift == "constant":
        return 0.0
    if (
        isinstance(drift, Real)
        and not isinstance(drift, bool)
        and 0 <= float(drift) < np.inf
    ):
        return float(drift)
    raise ValueError(
        "drift must be None, 'constant', or a frequency in Hz such as 0.1; got "
        f"{drift!r}."
    )


def check_drift(design: OverlapDesign) -> None:
    """Refuse a drift that is too fast, or that can stand in for a waveform's level."""
    model, problem = design.model, design.problem
    if model.drift is None or problem.drift is None:
        return
    length = design.lagged.n_lags / design.timeline.sfreq
    if model.drift * length > 2:
        raise ValueError(
            f"A drift of {model.drift:g} Hz is as fast as the responses, whose windows "
            f"last {length:.3g} s. Give a frequency well below {1 / length:.2g} Hz."
        )
    size = int(problem.drift.sizes.sum()) * design.lagged.active.size
    if model.drift and size > _MAX_PRODUCTS:
        raise ValueError(
            f"A drift of {model.drift:g} Hz is too large for memory in this model. "
            f"Give less than {0.9 * model.drift * _MAX_PRODUCTS / size:.2g} Hz, or "
            "resample."
        )
    if all(group.baseline is not None for group in problem.groups):
        return
    if problem.equations.covariance.aliased.any():  # which has its own message
        return
    if (absorbed := problem.equations.absorbed_constants()).any():
        raise ValueError(
            f"The level of the waveforms {listing(np.array(model.keys)[absorbed])} "
            "cannot be told from the drift, as there are too few samples outside their "
            "windows. "
            + remedy(
                "Pass baseline=(None, 0) to fix that level"
                + ", or fit the Raw that the epochs were cut from"
                * bool(design.timeline.epochs)
                + ".",
                cli="Omit --drift, or pass the continuous recording.",
            )
        )


def runs_of(kept: np.ndarray) -> DriftBasis:
    """Give one constant to all ``kept`` samples between two breaks of a recording."""
    firsts = np.flatnonzero(kept[1:, 0] - kept[:-1, 1] > SEGMENT_STRIDE // 2) + 1
    return DriftBasis(np.c_[kept[np.r_[0, firsts], 0], kept[np.r_[firsts - 1, -1], 1]])


def warn_of_offsets(
    design: OverlapDesign,
    info: mne.Info,
    projected: np.ndarray,
    sums: np.ndarray,
    noise: ContinuousNoise,
    penalty: Penalty,
) -> None:
    """Warn where an offset changes a waveform's shape by more than its error.

    ``projected`` is Xᵀy, and ``sums`` are the signal's, by function of the model's
    drift or else by `runs_of` it.
    """
    problem, exposed = design.problem, np.zeros(info["nchan"], bool)
    runs = runs_of(problem.kept)
    if problem.drift is not None:
        starts = problem.drift.stretches[problem.drift.owners, 0]
        owners = np.searchsorted(runs.stretches[:, 1], starts, "right")
        sums = (owners == np.arange(len(runs.stretches))[:, None]) @ sums
    for channels, equations, _ in problem.groups:
        if equations.drift is None:
            exposed[channels] = _is_distorted(
                equations,
                runs,
                projected[:, :, channels],
                sums[:, channels],
                noise.pick(channels),
                penalty,
            )
    if not (affected := exposed & good_or_all(info)).any():
        return
    advice = "Pass drift='constant', or a frequency such as drift=0.1 if it also drifts"
    if design.timeline.epochs is not None:
        advice = "Fit the Raw with drift='constant'"
        if baselined_types(info)[affected].all():
            advice += ", or cut the epochs with a baseline"
    warn(
        f"The channels {listing(np.array(info.ch_names)[affected], 4)} have a DC "
        "offset. Under overlap it distorts their waveforms by more than the standard "
        "errors, and no baseline can undo that. "
        + remedy(f"{advice}.", cli="Add --drift constant, or a frequency: --drift 0.1.")
    )


def _is_distorted(
    equations: Deconvolution,
    runs: DriftBasis,
    projected: np.ndarray,
    sums: np.ndarray,
    noise: ContinuousNoise,
    penalty: Penalty,
) -> np.ndarray:
    """Mark the channels in which the ``runs``' offsets do that."""
    freed = equations.with_drift(runs)
    terms, active = freed.drift_terms, equations.active
    n_lags, identity = active.sum(axis=0), np.eye(active.shape[1])
    variances = np.outer(
        equations.covariance.variance(identity, n_lags),
        noise.variogram[:, : len(active)].mean(axis=1).clip(0),
    )

    def is_harmful(offsets: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        shifts = _response_to(offsets, terms, equations, penalty)
        # A constant shift is what any average has, and what a baseline removes.
        shifts -= shifts.sum(axis=0) / n_lags[:, None] * active[:, :, None]
        squares = np.square(shifts).sum(axis=0) / n_lags[:, None]
        return (squares > np.maximum(variances, (_ROUNDING * sizes) ** 2)).any(axis=0)

    means = terms.fit(sums)
    sizes = np.abs(means).max(axis=0)
    if not (suspect := is_harmful(means, sizes)).any():
        return suspect
    # What a penalty takes from the responses would pass for an offset.
    for alpha in (0 * penalty.alpha, penalty.alpha):
        with suppress(AliasedError):
            waveforms = freed.solve(projected, sums, alpha, penalty.kind)
            break
    else:  # in a design that has its own warning
        return suspect
    # Responses of one sign move the mean, and filtering them moves the fitted constant.
    # Only a true offset moves both.
    constants = terms.fit(sums - terms.sums(waveforms))
    sizes = np.maximum(sizes, np.abs(waveforms).max(axis=(0, 1)))
    return is_harmful(np.median([means, constants, 0 * means], axis=0), sizes)


def _response_to(
    offsets: np.ndarray, terms: DriftTerms, equations: Deconvolution, penalty: Penalty
) -> np.ndarray:
    """Fit waveforms to nothing but offsets (n_runs, n_channels)."""
    is_shorter = len(offsets) < offsets.shape[1]
    products = terms.expand(np.eye(len(offsets)) if is_shorter else offsets)
    waveforms = equations.solve(products, None, penalty.alpha, penalty.kind)
    return waveforms @ offsets if is_shorter else waveforms
