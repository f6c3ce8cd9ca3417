"""Python values as a tree of JSON, with large arrays set aside.

A node is null, a Boolean, a number, a string, or ``[kind, content]``. Only the kinds
that are listed here can be built, so a file cannot name code to run.
"""

from __future__ import annotations

import datetime
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator

from .._formulas.parsing import ParsedFormula
from .._formulas.predictors import Predictors
from .._inputs.layout import Layout
from .._inputs.tfr import origin_of
from .._results.evoked import make_evoked, make_tfr
from .formula_checks import check_formula
from .formulas import pack_predictors, unpack_formula, unpack_predictors
from .records import ESTIMATORS, RECORDS

_INLINE_VALUES = 64
_BUDGET, _BUDGET_PER_BYTE = 200_000_000, 30  # bytes
_CHANNEL_BYTES = 1_000
_MAX_LENGTH = 10**8  # of an axis of an empty array


class Encoder:
    """Turns values into nodes, and collects what they share or set aside."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.infos: list[Any] = []
        self._places: dict[int, int] = {}
        self._record_names = {record.cls: name for name, record in RECORDS.items()}

    def __call__(self, value: Any) -> Any:
        """Encode one value."""
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | str | float):
            return value
        if isinstance(value, int):
            return int(value)
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, mne.Info):
            if (node := self(dict(value))) not in self.infos:
                self.infos.append(node)
            return ["info", self.infos.index(node)]
        if name := self._record_names.get(type(value)):
            state = RECORDS[name].state(value)
            return [name, {field: self(part) for field, part in state.items()}]
        for kind, (matches, pack, _) in _KINDS.items():
            if matches(value):
                return [kind, [self(part) for part in pack(value)]]
        raise TypeError(
            f"A value of type {type(value).__name__} cannot be saved: {value!r:.80}"
        )

    def _array(self, array: np.ndarray) -> Any:
        if array.dtype.kind == "c":
            return ["complex", self(np.ascontiguousarray(array, complex).view(float))]
        if array.dtype.kind in "fiub" and array.size > _INLINE_VALUES:
            if id(array) not in self._places:
                self._places[id(array)] = len(self.arrays)
                self.arrays.append(array)
            return ["stored", self._places[id(array)]]
        is_plain = array.dtype.kind in "fiubU"
        dtype = array.dtype.newbyteorder("=").str if is_plain else "O"
        items = [self(item) for item in array.ravel().tolist()]
        return ["array", [dtype, array.shape, items]]


class Decoder:
    """Turns nodes back into values, in memory that the file's size limits."""

    def __init__(
        self, arrays: Sequence[np.ndarray], infos: list[Any], file_size: int
    ) -> None:
        self._arrays, self._budget = arrays, _BUDGET + _BUDGET_PER_BYTE * file_size
        self._infos: list[mne.Info] = []
        self._is_in_info = True
        self._infos = [mne.Info(**self(node)) for node in infos]
        self._is_in_info = False

    def __call__(self, node: Any) -> Any:
        """Decode one node."""
        if not isinstance(node, list):
            return node
        kind, content = node
        if kind == "stored":
            return self._stored(self._arrays[content])
        if kind == "complex":
            return np.ascontiguousarray(self(content), float).view(complex)
        if kind == "info":
            self._spend(_CHANNEL_BYTES * self._infos[content]["nchan"])
            return self._infos[content].copy()
        if kind == "array":
            dtype, shape, items = content
            self._spend(np.dtype(dtype).itemsize * len(items))
            if max(shape, default=0) > _MAX_LENGTH:
                raise ValueError(f"an array has the shape {shape}.")
            return np.fromiter(map(self, items), dtype, len(items)).reshape(shape)
        if kind in RECORDS:
            return RECORDS[kind].restore({k: self(part) for k, part in content.items()})
        value = _KINDS[kind][2](*map(self, content))
        if isinstance(value, range):
            self._spend(64 * len(value))
        return value

    def _stored(self, array: np.ndarray) -> np.ndarray:
        # Versions 1 and 2 kept FIF's byte order, which no computed array has. Version 1
        # has no checksum that would show a flipped bit in that order.
        if array.dtype.str in (">f8", ">i8") and not self._is_in_info:
            raise ValueError("an array has the wrong byte order.")
        self._spend(array.nbytes)
        return native(array)

    def _spend(self, n_bytes: int) -> None:
        self._budget -= n_bytes
        if self._budget < 0:
            raise ValueError("its content would take too much memory for its size.")


def native(array: np.ndarray) -> np.ndarray:
    """Give an array this machine's byte order. Those from FIF files are big-endian."""
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def pack_estimator(model: BaseEstimator) -> tuple[str, dict[str, Any]]:
    """Give an estimator's name and parameters, if a file may hold them."""
    if ESTIMATORS.get(name := type(model).__name__) is not type(model):
        raise TypeError(f"Only this package's own estimators can be saved, not {name}.")
    return name, _checked(model.get_params(deep=False))


def unpack_estimator(name: str, parameters: dict[str, Any]) -> BaseEstimator:
    """Make an unfitted estimator."""
    return ESTIMATORS[name](**_checked(parameters))


def _checked(parameters: dict[str, Any]) -> dict[str, Any]:
    for name in ("formula", "between"):
        check_formula(parameters.get(name))
    return parameters


def _pack_series(values: Any) -> tuple[Any, ...]:
    if isinstance(values.dtype, pd.CategoricalDtype):
        array = values.array
        return values.name, array.codes, array.categories, bool(array.ordered)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiub":
        return values.name, values.to_numpy()
    items = values.to_numpy(object)
    return values.name, np.where(pd.isna(items), None, items), str(values.dtype)


def _unpack_series(name: Any, array: np.ndarray, *rest: Any) -> pd.Series:
    if len(rest) == 2:
        return pd.Series(pd.Categorical.from_codes(array, *rest), name=name)
    return pd.Series(array, name=name, dtype=rest[0] if rest else None)


def _unpack_table(
    index: pd.Index, names: pd.Index, *columns: pd.Series
) -> pd.DataFrame:
    table = pd.DataFrame(dict(enumerate(columns)), index=range(len(index)))
    return table.set_axis(index).set_axis(names, axis=1)


def _unpack_evoked(
    data: np.ndarray,
    info: mne.Info,
    tmin: float,
    comment: str,
    nave: int,
    kind: str,
    baseline: Any,
) -> mne.Evoked:
    return make_evoked(Layout(info, baseline), data, tmin, comment, nave, kind)


def _is(*types: Any) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, types)


# By kind: which values it is for, their parts, and how to build one from those.
_Kind = tuple[Callable[[Any], bool], Callable[[Any], Any], Callable[..., Any]]
_KINDS: dict[str, _Kind] = {
    "list": (_is(list), list, lambda *items: list(items)),
    "tuple": (_is(tuple), list, lambda *items: items),
    "set": (
        _is(frozenset, set),
        lambda v: sorted(v, key=str),
        lambda *items: frozenset(items),
    ),
    "dict": (_is(Mapping), lambda v: v.items(), lambda *pairs: dict(pairs)),
    "slice": (_is(slice), lambda v: (v.start, v.stop, v.step), slice),
    "range": (_is(range), lambda v: (v.start, v.stop, v.step), range),
    "datetime": (
        _is(datetime.datetime),
        lambda v: [v.isoformat()],
        datetime.datetime.fromisoformat,
    ),
    "date": (
        _is(datetime.date),
        lambda v: [v.isoformat()],
        datetime.date.fromisoformat,
    ),
    "interval": (_is(pd.Interval), lambda v: (v.left, v.right, v.closed), pd.Interval),
    "sparse": (
        sparse.issparse,
        lambda v: (v.toarray(), v.format),
        lambda dense, form: sparse.csr_array(dense).asformat(form),
    ),
    "series": (_is(pd.Series), _pack_series, _unpack_series),
    "levels": (
        _is(pd.MultiIndex),
        lambda v: [v.get_level_values(i) for i in range(v.nlevels)],
        lambda *levels: pd.MultiIndex.from_arrays(levels),
    ),
    "index": (
        _is(pd.Index),
        _pack_series,
        lambda *parts: pd.Index(_unpack_series(*parts)),
    ),
    "table": (
        _is(pd.DataFrame),
        lambda v: (v.index, v.columns, *(c for _, c in v.items())),
        _unpack_table,
    ),
    "evoked": (
        lambda value: isinstance(value, mne.Evoked),
        lambda v: (v.data, v.info, v.times[0], v.comment, v.nave, v.kind, v.baseline),
        _unpack_evoked,
    ),
    "tfr": (
        lambda value: isinstance(value, mne.time_frequency.AverageTFR),
        lambda v: (v.info, v.data, v.times, v.freqs, v.comment, v.nave, origin_of(v)),
        make_tfr,
    ),
    "estimator": (_is(BaseEstimator), pack_estimator, unpack_estimator),
    "formula": (_is(ParsedFormula), lambda v: (v.text, v.columns), unpack_formula),
    "predictors": (_is(Predictors), lambda v: [pack_predictors(v)], unpack_predictors),
}
