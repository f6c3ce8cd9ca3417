"""How well an overlap design determines its coefficients, and what helps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._formulas.collinearity import (
    describe_aliased_terms,
    describe_empty_cells,
    predictor_vifs,
)
from .._messages import listing, remedy, warn
from .._numerics import spans
from .._numerics.batched import matrix_power
from .design import OverlapDesign, OverlapModel
from .solver.deconvolution import Covariance, Deconvolution
from .solver.inverses import AliasedError
from .solver.streams import StreamDesign

MAX_VIF = 100.0
MAX_SPLINE_VIF = 10_000.0
MAX_OVERLAP_VIF = 15.0
MAX_STREAM_VIF = 1000.0


@dataclass(frozen=True)
class Precision:
    """What the design alone says about each coefficient."""

    covariance: Covariance
    table: pd.DataFrame  # n_events, vif and overlap_vif by coefficient


def assess(design: OverlapDesign) -> Precision:
    """Compute the variance inflation by other predictors and by overlap."""
    model, values = design.model, design.lagged.values
    equations = design.problem.equations
    n_lags = np.diff(model.windows).ravel()
    identity = np.eye(len(n_lags))
    alone = equations.covariance_alone.variance(identity, n_lags)
    together = equations.covariance.variance(identity, n_lags)
    members = design.coefficient_members
    counts, vifs = np.count_nonzero(design.values, axis=0), np.ones(len(n_lags))
    if (events := design.lagged.of_events).any():
        vifs[events] = predictor_vifs(values[:, events], members[:, events])
    if isinstance(design.lagged, StreamDesign):
        vifs[~events] = predictor_vifs(*_stream_root(design.lagged, design))
    overlap_vifs = np.full(len(alone), np.inf)
    np.divide(together, alone, out=overlap_vifs, where=np.isfinite(alone))
    table = pd.DataFrame(
        {"n_events": counts, "vif": vifs, "overlap_vif": overlap_vifs},
        index=pd.Index(model.keys, name="coefficient"),
    )
    return Precision(equations.covariance, table)


def _stream_root(
    design: StreamDesign, applied: OverlapDesign
) -> tuple[np.ndarray, np.ndarray]:
    """Build `predictor_vifs`' arguments from a root of the streams' correlations."""
    # Centre the streams only if the model has a free constant. Gaps count as zeros.
    n_samples = np.inf
    if applied.frees_drift:
        n_samples = spans.size(spans.union(design.pieces, applied.coverage.kept))
    sums = design.streams.sum(axis=1)
    products = design.products[~design.of_events][:, ~design.of_events]
    norms = np.sqrt(np.diag(products)).clip(1e-300)
    centred = products - np.outer(sums, sums) / (n_samples + 1e-6)
    root = matrix_power(centred / np.outer(norms, norms), 0.5)
    padded = np.pad(root, [(0, 1), (0, 0)])
    is_padding = np.arange(len(padded))[:, None] == len(root)
    return padded, np.broadcast_to(is_padding, padded.shape)


def describe_gaps(model: OverlapModel, equations: Deconvolution, sfreq: float) -> str:
    """Say which coefficients or lags have no data; empty if all have some."""
    gaps, keys = equations.without_data, np.array(model.keys)
    empty = (gaps == equations.active).all(axis=0)
    if (streams := empty & (model.kinds == "continuous")).any():
        return (
            f"No usable sample is left in which {listing(keys[streams])} varies. Check "
            "the channel, or exclude less. Between Epochs a continuous predictor is "
            "not known, so they must be longer than its window: shorten it with tmin "
            "and tmax, or pass the Raw."
        )
    if (streams := empty & (model.kinds == "sustained")).any():
        return (
            f"The events of {listing(keys[streams])} last less than a sample. Give "
            "their durations in seconds."
        )
    if empty.any():
        return describe_empty_cells(keys[empty])
    if not gaps.any():
        return ""
    times = (np.flatnonzero(gaps.any(axis=1)) + model.windows.min()) / sfreq
    return (
        f"No data are left for {listing(keys[gaps.any(axis=0)])} at {len(times)} lags "
        f"between {times[0]:g} and {times[-1]:g} s: they lie outside the epochs or the "
        "recording, or were all excluded. "
        + remedy(
            "Shorten the window with tmin and tmax, or exclude less.",
            cli="Shorten the window with --tmin and --tmax, or choose events with "
            "--event-id.",
        )
    )


def describe_aliasing(
    model: OverlapModel, equations: Deconvolution, coefs: np.ndarray
) -> str:
    """Name the coefficients that cannot be told apart, and the likely cause."""
    keys, alone = np.array(model.keys), equations.covariance_alone.aliased
    kinds = model.kinds[coefs]
    if not alone.any() and (kinds == "sustained").any():
        return (
            f"The waveforms {listing(keys[coefs])} cannot be told apart. A sustained "
            "response differs from the onset's only if the durations vary, and it "
            "includes the response to the event's end. Remove sustained and cover the "
            "whole event with tmax, or remove the events that mark the end."
        )
    if not alone.any() and (kinds == "continuous").any():
        return (
            f"The waveforms {listing(keys[coefs])} are not determined. Either a "
            "continuous predictor is so smooth or periodic that its lags look alike, "
            "or it repeats events or another predictor at a constant lag. Resample to "
            "a lower rate, or remove one. With alpha='cv', such a model can be "
            "fitted, but not tested."
        )
    if model.drift is not None and not equations.covariance.aliased.any():
        return (
            f"The waveforms {listing(keys[coefs])} cannot be told from the drift. "
            "Lower drift, or give 'constant'. With Epochs, fit the Raw instead."
        )
    if not alone.any():
        return (
            f"The waveforms {listing(keys[coefs])} cannot be told apart: their events "
            "are a constant lag apart, or too few for the windows. Overlap is "
            "separable only if the intervals vary. "
            + remedy(
                "Model such events as one, with a window that covers both.",
                cli="Keep one of them with --event-id, and cover both with --tmin "
                "and --tmax.",
            )
        )
    return describe_aliased_terms(keys[alone])


def warn_if_ill_conditioned(
    design: OverlapDesign, table: pd.DataFrame, alpha: np.ndarray
) -> None:
    """Warn of unpenalised coefficients that collinearity or overlap makes noisy."""
    model, problem, equations = design.model, design.problem, design.problem.equations
    if alpha.all() or equations.covariance.aliased.any():
        return
    table = table.where(np.tile(alpha == 0, (table.shape[1], 1)).T)
    # A spline's basis functions are correlated by construction, which harms no curve.
    curved = np.array([predictors.has_spline for predictors in model.predictors])
    limits = np.where(curved, MAX_SPLINE_VIF, MAX_VIF)[model.owners]
    if len(vif := table["vif"][table["vif"] > limits]):
        warn(
            "The design is ill-conditioned: correlated predictors multiply the "
            f"variance of {listing(vif.index)} by up to {vif.max():.0f}, so they will "
            "be noisy. center() a predictor that is far from zero, or collect more "
            "varied trials."
        )
    stream_vif = table["overlap_vif"][model.kinds == "continuous"]
    if len(smooth := stream_vif[stream_vif > MAX_STREAM_VIF]):
        warn(
            f"The predictors {listing(smooth.index)} change so slowly that this "
            f"multiplies their waveforms' variance by up to {smooth.max():.0f}, so "
            "they will be noisy. Pass alpha='cv', or resample to a lower rate."
        )
    if not (events := model.kinds == "event").any():
        return
    try:
        slow = equations.slow_inflation(
            problem.baseline is not None
            or (problem.drift is not None and model.drift is None)
        )
    except AliasedError:  # as between a penalised stream and its run's constant
        slow = np.ones(len(table))
    inflation = table["overlap_vif"].clip(lower=slow)[events]
    cause, advice = "overlap multiplies", ""
    if model.drift is not None:
        cause = "overlap and the free drift multiply"
        advice = " So would a lower drift." * bool(model.drift)
        advice += " So would baseline=(None, 0)." * (problem.baseline is None)
    elif problem.drift is not None and not model.continuous:
        advice = " So would the Raw, or high-passed Epochs with baseline=None."
    if len(inflation := inflation[inflation > MAX_OVERLAP_VIF]):
        warn(
            f"The design is ill-conditioned: {cause} the variance of "
            f"{listing(inflation.index)}, or of their slow part, by up to "
            f"{inflation.max():.0f}, so they will be noisy. "
            + remedy(
                f"More varied intervals or a penalty (alpha) would help.{advice}",
                cli="Fewer events (--event-id) would help."
                + " So would a lower --drift." * bool(model.drift),
            )
            + " Shorten a window only if the response has ended by then, since what "
            "lies outside is taken for the neighbours' responses."
        )
