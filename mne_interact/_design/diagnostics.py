"""How well a design determines its coefficients, and what to do if it does not."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._messages import listing, warn
from .._solvers.deconvolution import Covariance, Deconvolution
from .overlap import OverlapDesign, OverlapModel

MAX_VIF = 100.0
MAX_SPLINE_VIF = 10_000.0
MAX_OVERLAP_VIF = 15.0


@dataclass(frozen=True)
class Precision:
    """What the design alone says about each coefficient."""

    covariance: Covariance
    table: pd.DataFrame  # n_events, vif and overlap_vif by coefficient


def assess(design: OverlapDesign, equations: Deconvolution) -> Precision:
    """Compute the variance inflation by other predictors and by overlap."""
    model, values = design.model, design.lagged.values
    n_lags = np.diff(model.windows).ravel()
    identity = np.eye(len(n_lags))
    alone = equations.covariance_alone.variance(identity, n_lags)
    together = equations.covariance.variance(identity, n_lags)
    members = design.coverage.members[design.used]
    table = pd.DataFrame(
        {
            "n_events": np.count_nonzero(values, axis=0),
            "vif": predictor_vifs(values, members[:, model.owners]),
            "overlap_vif": np.divide(
                together,
                alone,
                out=np.full(len(alone), np.inf),
                where=np.isfinite(alone),
            ),
        },
        index=pd.Index(model.keys, name="coefficient"),
    )
    return Precision(equations.covariance, table)


def predictor_vifs(values: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Compute 1 / (1 - R²) of each column on all the others.

    R² is taken about the column's mean over its ``members`` if the other columns
    contain that constant, and about zero otherwise, as for an intercept.
    """
    norms = np.linalg.norm(values, axis=0)
    unit = values / np.where(norms > 0, norms, 1.0)
    eigenvalues, vectors = np.linalg.eigh(unit.T @ unit)
    null = eigenvalues < 1e-12
    aliased = np.square(vectors[:, null]).sum(axis=1) > 1e-8
    inverse = (vectors[:, ~null] / eigenvalues[~null]) @ vectors[:, ~null].T
    constants = members / np.sqrt(members.sum(axis=0))
    projections = unit.T @ constants
    weights = inverse @ projections
    spanned = np.einsum("pj,pj->j", projections, weights) > 1 - 1e-8
    centred = spanned & (np.abs(np.diag(weights)) < 1e-6)
    spread = np.where(centred, 1 - np.diag(projections) ** 2, 1.0)
    return np.where(aliased, np.inf, np.diag(inverse) * spread)


def describe_gaps(model: OverlapModel, equations: Deconvolution, sfreq: float) -> str:
    """Say which coefficients or lags have no data; empty if all have some."""
    gaps, keys = equations.without_data, np.array(model.keys)
    empty = (gaps == equations.active).all(axis=0)
    if empty.any():
        return (
            f"The predictors {listing(keys[empty])} are zero for every usable event, "
            "as for an empty cell of the design. Remove the term, or merge levels."
        )
    if not gaps.any():
        return ""
    times = (np.flatnonzero(gaps.any(axis=1)) + model.windows.min()) / sfreq
    return (
        f"No data are left for {listing(keys[gaps.any(axis=0)])} at {len(times)} lags "
        f"between {times[0]:g} and {times[-1]:g} s: they lie outside the epochs or the "
        "recording, or were all excluded. Shorten the window with tmin and tmax, or "
        "exclude less."
    )


def describe_aliasing(
    model: OverlapModel, equations: Deconvolution, coefs: np.ndarray
) -> str:
    """Name the coefficients that cannot be told apart, and the likely cause."""
    keys, alone = np.array(model.keys), equations.covariance_alone.aliased
    if not alone.any():
        return (
            f"The waveforms {listing(keys[coefs])} cannot be told apart: their events "
            "are a constant lag apart, or too few for the windows. Overlap is "
            "separable only if the intervals vary. Model such events as one, with a "
            "window that covers both."
        )
    advice = ""
    if any(spline in key for key in keys[alone] for spline in ("cr(", "cc(", "cs(")):
        advice = " Beside an intercept, cr() and cc() need constraints='center'."
    return (
        f"The terms {listing(keys[alone])} are aliased: one is a combination of the "
        "others, as with a repeated predictor, a constant one, or an empty cell of the "
        f"design. Remove one of them, or center() one that is far from zero.{advice}"
    )


def warn_if_ill_conditioned(
    model: OverlapModel,
    equations: Deconvolution,
    table: pd.DataFrame,
    stretches: np.ndarray | None,
) -> None:
    """Warn once about predictors, and once about overlap."""
    # A spline's basis functions are correlated by construction, which harms no curve.
    curved = np.array([predictors.has_spline for predictors in model.predictors])
    vif = table["vif"][
        table["vif"] > np.where(curved, MAX_SPLINE_VIF, MAX_VIF)[model.owners]
    ]
    if len(vif):
        warn(
            "The design is ill-conditioned: correlated predictors multiply the "
            f"variance of {listing(vif.index)} by up to {vif.max():.0f}, so they will "
            "be noisy. center() a predictor that is far from zero, or collect more "
            "varied trials."
        )
    inflation = table["overlap_vif"].clip(lower=equations.slow_inflation(stretches))
    if len(inflation := inflation[inflation > MAX_OVERLAP_VIF]):
        warn(
            "The design is ill-conditioned: overlap multiplies the variance of "
            f"{listing(inflation.index)}, or of their slow part, by up to "
            f"{inflation.max():.0f}, so they will be noisy. More varied intervals, "
            "shorter windows or a penalty (alpha) would help."
            + " So would the Raw, or high-passed Epochs with baseline=None."
            * (stretches is not None)
        )
