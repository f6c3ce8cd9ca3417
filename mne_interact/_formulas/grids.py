"""Grids of predictor values, for predicted waveforms."""

from collections.abc import Collection, Mapping
from itertools import product
from numbers import Real

import pandas as pd

from .._inputs.aliases import Label
from .._inputs.tables import as_list, blank_missing
from .._messages import suggest

# By column, one value or several.
Values = Mapping[str, Label | Collection[Label]]


def grid(
    values: Values, columns: Collection[str]
) -> list[tuple[str, dict[str, Label]]]:
    """List every combination of the values, each with its label."""
    if not isinstance(values, Mapping):
        raise TypeError(
            f"values must be a dict such as {{'cloze': [0, 0.5, 1]}}, got {values!r}."
        )
    axes, texts = {}, []
    for name, levels in values.items():
        if name not in columns:
            raise ValueError(
                f"{name!r} is no predictor of these events. {suggest(name, columns)}"
            )
        levels = list(dict.fromkeys(as_list(levels)))
        if not levels or blank_missing(pd.Series(levels)).isna().any():
            raise ValueError(f"Give at least one value for {name!r}, and no NaN.")
        labels = [f"{v:g}" if _is_number(v) else str(v) for v in levels]
        if len(set(labels)) < len(labels):
            labels = [str(level) for level in levels]
        axes[name] = levels
        texts.append([f"{name}={label}" for label in labels])
    points = [dict(zip(axes, point, strict=True)) for point in product(*axes.values())]
    return list(zip(map(", ".join, product(*texts)), points, strict=True))


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
