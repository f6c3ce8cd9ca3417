"""Many small regressions with an intercept, and stepwise selection."""

from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Regressions:
    """The estimates, with the intercept last. NaN where there are none."""

    coef: np.ndarray  # (..., n_terms)
    stderr: np.ndarray
    p: np.ndarray
    share: np.ndarray  # each term's part of the response's mean
    r2: np.ndarray  # (...)
    f: np.ndarray
    p_model: np.ndarray
    count: np.ndarray


def regress(predictors: np.ndarray, response: np.ndarray) -> Regressions:
    """Fit responses (..., n) to predictors (..., n, k), leaving out rows with NaN."""
    k = predictors.shape[-1]
    used = np.isfinite(response) & np.isfinite(predictors).all(axis=-1)
    count = used.sum(axis=-1)
    both = np.where(
        used[..., None], np.concatenate([predictors, response[..., None]], -1), 0.0
    )
    means = both.sum(axis=-2) / np.maximum(count, 1)[..., None]
    centred = (both - means[..., None, :]) * used[..., None]
    norms = np.linalg.norm(centred, axis=-2)
    varies = norms > 1e-12 * np.linalg.norm(both, axis=-2)
    norms = np.where(varies, norms, 1.0)
    unit = centred / norms[..., None, :]
    gram = unit[..., :k].swapaxes(-1, -2) @ unit[..., :k]
    valid = (
        (count > k + 1)
        & varies.all(axis=-1)
        & (np.linalg.eigvalsh(gram) > 1e-12).all(axis=-1)
    )
    inverse = np.linalg.inv(np.where(valid[..., None, None], gram, np.eye(k)))
    slopes = (inverse @ (unit[..., :k].swapaxes(-1, -2) @ unit[..., k:]))[..., 0]
    left = np.square(
        unit[..., k] - np.einsum("...nk,...k->...n", unit[..., :k], slopes)
    ).sum(-1)

    df = np.where(valid, count - k - 1, np.nan)
    slopes = np.where(
        valid[..., None], slopes * norms[..., k:] / norms[..., :k], np.nan
    )
    parts = slopes * means[..., :k]
    intercept = np.where(valid, means[..., k] - parts.sum(axis=-1), np.nan)[..., None]
    offsets = means[..., :k] / norms[..., :k]
    leverage = 1 / np.maximum(count, 1) + np.einsum(
        "...k,...kl,...l->...", offsets, inverse, offsets
    )
    variances = np.concatenate(
        [np.einsum("...kk->...k", inverse) / norms[..., :k] ** 2, leverage[..., None]],
        -1,
    )
    stderr = np.sqrt(variances * (left / df)[..., None]) * norms[..., k:]
    coef = np.concatenate([slopes, intercept], axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit
        f = (1 - left) / left * df / k if k else np.where(valid, 0.0, np.nan)
        return Regressions(
            coef,
            stderr,
            2 * special.stdtr(df[..., None], -np.abs(coef / stderr)),
            np.concatenate([parts, intercept], axis=-1) / means[..., k:],
            np.where(valid, (1 - left).clip(0) * bool(k), np.nan),
            f,
            special.fdtrc(max(k, 1), df, f),
            count,
        )


def stepwise(
    predictors: np.ndarray, response: np.ndarray, enter: float, leave: float
) -> list[int]:
    """Choose among predictors (n, k), by the p-values of their coefficients.

    The best candidate enters if its p is at most ``enter``. Before each entry, the
    worst member leaves while its p exceeds ``leave``.
    """
    chosen: list[int] = []
    seen = set()
    while (state := frozenset(chosen)) not in seen:
        seen.add(state)
        p = regress(predictors[:, chosen], response).p[:-1] if chosen else np.zeros(1)
        if p.max() > leave:
            del chosen[p.argmax()]
        elif others := [i for i in range(predictors.shape[1]) if i not in chosen]:
            candidates = predictors[:, [[*chosen, i] for i in others]].swapaxes(0, 1)
            fits = regress(candidates, np.broadcast_to(response, candidates.shape[:2]))
            # Rank by |t|, since very small p-values all underflow to 0.
            best = int(
                np.nan_to_num(
                    np.abs(fits.coef / fits.stderr.clip(1e-300))[:, -2]
                ).argmax()
            )
            chosen += [others[best]] * bool(fits.p[best, -2] <= enter)
    return sorted(chosen)
