"""formulaic's splines and factors, wrapped against their silent failures."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, stateful_transform

from .._logging import log
from .._messages import listing

SPLINES = ("bs", "cc", "cr", "cs")
_SIZE_ARGUMENTS = {
    **dict.fromkeys(SPLINES, ("df",)),
    "bs": ("df", "knots", "degree"),
    "poly": ("degree",),
}
# A penalty can fit more coefficients than there are rows, but no estimator has the
# memory for more than this many.
_MAX_SPARE_COLUMNS = 5_000


def basis_size(name: str, args: Sequence[object], kwargs: Mapping[str, object]) -> int:
    """Tell how many columns a transform asks for, by its arguments after the first."""
    positional = _SIZE_ARGUMENTS.get(name, ())
    given = {**dict(zip(positional, args, strict=False)), **kwargs}
    sizes = [given.get(key) for key in positional]
    return max([1, *(int(size) for size in sizes if isinstance(size, Integral))])


def check_width(user: str, n_columns: int, n_rows: int) -> None:
    """Refuse to build a matrix that no estimator could fit."""
    if n_columns > max(n_rows, _MAX_SPARE_COLUMNS):
        raise ValueError(
            f"{user} asks for at least {n_columns:,} coefficients, but there are only "
            f"{n_rows:,} rows to estimate them from. Lower df or degree (5 is typical "
            "of a spline), or remove a factor with very many levels."
        )


def guarded_transforms(
    beyond: list[str], notes: list[str]
) -> dict[str, Callable[..., Any]]:
    """Wrap transforms to log out-of-range values in ``beyond``, others in ``notes``."""
    splines = {name: _guarded_spline(name, beyond, notes) for name in SPLINES}
    return splines | {"C": _guarded_factor, "poly": _guarded_poly}


@stateful_transform
def _guarded_poly(x: Any, *args: Any, _state: Any = None, **kwargs: Any) -> Any:
    if not _state:
        check_width("poly()", basis_size("poly", args, kwargs), np.size(x))
    return TRANSFORMS["poly"](x, *args, _state=_state, **kwargs)


def _guarded_factor(values: Any, *args: Any, **kwargs: Any) -> Any:
    """Refuse values that ``levels`` lacks, which formulaic would code as zeros."""
    if (levels := kwargs.get("levels")) is not None:
        present = pd.Series(getattr(values, "__wrapped__", values)).unique()
        if unlisted := [value for value in present if value not in list(levels)]:
            raise ValueError(f"levels lacks {listing(unlisted)}. List every level.")
    return TRANSFORMS["C"](values, *args, **kwargs)


def _guarded_spline(
    name: str, beyond: list[str], notes: list[str]
) -> Callable[..., Any]:
    """Wrap a spline, so that new values outside its range are noted and clamped."""

    def spline(x: Any, *args: Any, _state: Any = None, **kwargs: Any) -> Any:
        def basis(
            values: np.ndarray, state: dict[str, Any]
        ) -> Mapping[int, np.ndarray]:
            return TRANSFORMS[name](values, *args, _state=state, **kwargs)

        label = f"{name}({getattr(x, 'name', None) or '...'})"
        bounded = {"lower_bound", "upper_bound"} <= set(kwargs)
        x = np.asarray(x, dtype=float)
        if "lower_bound" not in _state:
            # A size given as an expression, such as 10**6, is known only now.
            check_width(label, basis_size(name, args, kwargs), x.size)
            if name == "cc" and not bounded:
                notes.append(
                    f"{label} takes the data's range, {x.min():g} to {x.max():g}, as "
                    "its period. Give lower_bound and upper_bound, such as 0 and 360."
                )
            _untie_knots(basis, x, _state, label)
        elif not (name == "cc" and bounded):  # a cyclic spline accepts any value
            low, high = _state["lower_bound"], _state["upper_bound"]
            slack = 1e-9 * (high - low)
            if (outside := (x < low - slack) | (x > high + slack)).any():
                beyond.append(
                    f"The values {listing(np.unique(x[outside]), 3)} lie outside the "
                    f"fitted range of {label}, {low:g} to {high:g}."
                )
            x = x.clip(low, high)
        return basis(x, _state)

    return stateful_transform(spline)


def _untie_knots(
    basis: Callable[[np.ndarray, dict[str, Any]], Mapping[int, np.ndarray]],
    x: np.ndarray,
    state: dict[str, Any],
    label: str,
) -> None:
    """Place knots at quantiles of the distinct values, if ties would lower the rank."""
    distinct = np.unique(x)
    if len(distinct) == len(x) or not np.isfinite(distinct).all():
        return

    def rank(values: np.ndarray) -> int:
        scratch: dict[str, Any] = {}
        try:
            basis(values, scratch)
            splines = basis(distinct, scratch).values()
            columns = np.column_stack([np.ones(len(distinct)), *splines])
        except ValueError:
            return 0
        return int(np.linalg.matrix_rank(columns)) if np.isfinite(columns).all() else 0

    if rank(distinct) > rank(x):
        basis(distinct, state)
        log(
            f"Tied values make knots of {label} coincide, so they follow the distinct "
            "values"
        )
