"""The penalty of each coefficient: as given, or chosen on held-out blocks of time."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._logging import progress
from .._messages import listing, warn
from .design import OverlapModel
from .selections import by_label
from .solver.validation import CV_LIMIT, GRID, Folds, choose_penalties

Alphas = float | str | Mapping[Any, float | str]


class Penalty(NamedTuple):
    """A penalty's kind, and its weight by coefficient; NaN is still to be chosen."""

    kind: str
    alpha: np.ndarray


def check_alpha(alpha: Alphas) -> None:
    """Refuse an ``alpha`` that is not a number ≥ 0, "cv", or a dict of such values."""
    for value in alpha.values() if isinstance(alpha, Mapping) else [alpha]:
        is_number = isinstance(value, Real) and 0 <= float(value) < np.inf
        if not is_number and not (isinstance(value, str) and value == "cv"):
            raise ValueError(
                "alpha must be a number of at least 0, 'cv', or a dict of those by "
                f"selection; got {value!r}."
            )


def read_penalty(model: OverlapModel, kind: str, alpha: Alphas) -> Penalty:
    """Look up each coefficient's penalty by its name, then its selection's, else 0."""
    whole = OverlapModel(model.selections, model.predictors)
    names = _selection_names(model)
    values = [alpha] * len(names)
    if isinstance(alpha, Mapping):
        labels = [selection.name for selection in model.selections] + whole.keys
        given = by_label("alpha", alpha, list(dict.fromkeys(labels)))
        pairs = zip(model.keys, names, strict=True)
        values = [given.get(key, given.get(name, 0.0)) for key, name in pairs]
    weights = np.array([np.nan if v == "cv" else v for v in values], float)
    if np.isnan(weights).any():
        check_size(model, "alpha='cv'", ", or choose alpha with GridSearchCV")
    return Penalty(kind, weights)


def check_size(model: OverlapModel, user: str, advice: str = "") -> None:
    """Refuse a model whose folds would not fit in memory."""
    if (size := len(model.keys) * np.ptp(model.windows)) > CV_LIMIT:
        raise ValueError(
            f"{user} takes at most {CV_LIMIT:,} coefficients times lags, but the model "
            f"has {size:,}. Resample or shorten the window{advice}."
        )


def check_folds(folds: Folds, user: str) -> None:
    """Refuse a recording that has no block of time to hold out."""
    if len(folds.grams) < 2:
        raise ValueError(
            f"{user} holds out blocks of time, but the recording is only a few windows "
            "long. Shorten the window, or add data."
        )


def warn_of_one_fold(model: OverlapModel, coefs: np.ndarray, outcome: str) -> None:
    """Name the coefficients (bool) that cannot be judged on held-out data."""
    if coefs.any():
        warn(
            f"The predictors {listing(np.array(model.keys)[coefs])} occur in only one "
            f"block of time. Nothing can be held out to judge them, {outcome}. Add "
            "data in which they occur, or leave them out."
        )


def choose(
    model: OverlapModel, penalty: Penalty, folds: Folds, good: np.ndarray
) -> tuple[Penalty, pd.DataFrame | None]:
    """Tune one penalty for each selection; also tabulate the scores."""
    check_folds(folds, "alpha='cv'")
    alpha, open_ = penalty.alpha.copy(), np.isnan(penalty.alpha)
    # A rare level shares its selection's penalty, which the other columns decide.
    untunable = open_ & ~np.isin(model.owners, model.owners[open_ & ~folds.in_one_fold])
    warn_of_one_fold(model, untunable, "so they get almost no penalty")
    alpha[untunable] = GRID[0] * folds.scale[untunable] ** 2
    if not (open_ := open_ & ~untunable).any():
        return penalty._replace(alpha=alpha), None
    groups = [
        np.flatnonzero(open_ & (model.owners == i))
        for i in np.unique(model.owners[open_])
    ]
    places, scores = choose_penalties(
        folds,
        alpha,
        groups,
        penalty.kind,
        good,
        lambda x, n: progress(x, "Choosing alpha", n),
    )
    names, parts = [_selection_names(model)[g[0]] or "events" for g in groups], []
    for name, coefs, place, r2 in zip(names, groups, places, scores, strict=True):
        alpha[coefs] = GRID[place] * folds.scale[coefs] ** 2
        columns = {
            "name": name,
            "alpha": GRID * folds.scale[coefs[0]] ** 2,
            "relative_alpha": GRID,
            "r2": r2,
            "chosen": GRID[place] == GRID,
        }
        parts.append(pd.DataFrame(columns))
    # Where the penalty hardly matters, chance can put the best one at the lower edge.
    still_rising = (scores[:, 0] - scores[:, 1]) * folds.n_samples > 1 - scores[:, 0]
    _warn_of_edges(np.array(names), places, still_rising, penalty.kind)
    return penalty._replace(alpha=alpha), pd.concat(parts, ignore_index=True)


def describe(model: OverlapModel, alpha: np.ndarray) -> dict[str, float]:
    """Key the penalties by selection or, if they differ within it, by coefficient."""
    names, alphas = _selection_names(model), {}
    for key, name, owner, value in zip(
        model.keys, names, model.owners, alpha, strict=True
    ):
        is_shared = name and (alpha[model.owners == owner] == value).all()
        alphas[name if is_shared else key] = float(value)
    return alphas


def _selection_names(model: OverlapModel) -> list[str]:
    return [model.selections[owner].name for owner in model.owners]


def _warn_of_edges(
    names: np.ndarray, places: np.ndarray, still_rising: np.ndarray, kind: str
) -> None:
    if (low := (places == 0) & still_rising).any():
        warn(
            f"The best penalty of {listing(names[low])} lies at the lower edge of what "
            "was tried: the data need little or none. Keep it, or try alpha 0."
        )
    if (high := places == len(GRID) - 1).any():
        warn(
            f"The best penalty of {listing(names[high])} lies at the upper edge of "
            "what was tried: it predicts nothing on held-out data, and its waveform "
            f"is shrunk to {'zero' if kind == 'ridge' else 'a constant'}. Check its "
            "timing, or leave it out."
        )
