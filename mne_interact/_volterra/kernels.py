"""The columns of a Volterra model: kernels, in functions of their intervals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from math import comb

import numpy as np
import pandas as pd

from .._messages import check_count, listing, suggest, warn
from .bases import IntervalBasis
from .latencies import check_event

# Frequencies times trials times columns. The solver holds about three such arrays.
SIZE_LIMIT = 80_000_000


@dataclass(frozen=True)
class Kernel:
    """The response to ``events[0]``, as the others modulate it."""

    events: tuple[str, ...]
    bases: tuple[IntervalBasis, ...]  # one per modulator
    kept: np.ndarray  # which products of their functions are columns
    means: np.ndarray  # what is subtracted from those products

    @property
    def name(self) -> str:
        """The name in tables and messages, such as ``"s2|s1"``."""
        return "|".join(filter(None, [self.events[0], ",".join(self.events[1:])]))

    def intervals(self, latencies: pd.DataFrame) -> np.ndarray:
        """Subtract each modulator's latency from the primary's, (n_trials, n)."""
        times = latencies[list(self.events)].to_numpy()
        return times[:, :1] - times[:, 1:]

    def functions(self, intervals: np.ndarray) -> np.ndarray:
        """Evaluate the kernel's columns at intervals (n, n_modulators)."""
        products = np.ones((len(intervals), 1))
        for basis, gaps in zip(self.bases, intervals.T, strict=True):
            outer = products[:, :, None] * basis(gaps)[:, None]
            products = outer.reshape(len(outer), outer.shape[1] * outer.shape[2])
        return products[:, self.kept] - self.means[self.kept]

    def outside(self, intervals: np.ndarray) -> str:
        """Describe intervals beyond the fitted range; empty if there are none."""
        for modulator, basis, gaps in zip(
            self.events[1:], self.bases, intervals.T, strict=True
        ):
            low, high = basis.limits
            if (beyond := ~((gaps >= low - 1e-9) & (gaps <= high + 1e-9))).any():
                return (
                    f"The intervals {listing(np.unique(gaps[beyond]), 3)} "
                    f"({self.events[0]!r} minus {modulator!r}) lie outside the fitted "
                    f"range, {low:g} to {high:g} s."
                )
        return ""


@dataclass(frozen=True)
class KernelModel:
    """All kernels of a model. First-order ones come first."""

    roots: dict[str, str]  # each event, and the one whose first-order kernel it has
    kernels: Sequence[Kernel]

    @cached_property
    def owners(self) -> np.ndarray:
        """Each column's kernel."""
        counts = [kernel.kept.sum() for kernel in self.kernels]
        return np.repeat(np.arange(len(counts)), counts)

    def uses(self) -> Iterator[tuple[int, tuple[str, ...]]]:
        """Yield each kernel's index with its events; a tied one once for each event."""
        for index, kernel in enumerate(self.kernels):
            if len(kernel.events) > 1:
                yield index, kernel.events
            else:
                for event, root in self.roots.items():
                    if (root,) == kernel.events:
                        yield index, (event,)

    def values(self, latencies: pd.DataFrame, amplitudes: np.ndarray) -> np.ndarray:
        """Compute the events' column weights, (n_events, n_trials, n_columns)."""
        events = list(self.roots)
        values = np.zeros((len(events), len(latencies), len(self.owners)))
        for index, names in self.uses():
            kernel = self.kernels[index]
            places = [events.index(event) for event in names]
            scale = amplitudes[:, places].prod(axis=1, keepdims=True)
            functions = kernel.functions(np.nan_to_num(kernel.intervals(latencies)))
            values[places[0]][:, self.owners == index] = scale * functions
        return values

    def with_columns(self, fitted: np.ndarray) -> "KernelModel":
        """Keep some of the columns."""
        chosen, kernels = np.isin(np.arange(len(self.owners)), fitted), []
        for index, kernel in enumerate(self.kernels):
            kept = kernel.kept.copy()
            kept[kernel.kept] = chosen[self.owners == index]
            kernels.append(replace(kernel, kept=kept))
        return KernelModel(self.roots, kernels)

    def counts(self, latencies: pd.DataFrame) -> np.ndarray:
        """Count how often each kernel occurs."""
        counts = np.zeros(len(self.kernels), int)
        for index, events in self.uses():
            counts[index] += latencies[list(events)].notna().all(axis=1).sum()
        return counts

    def warn_of_clamping(self, latencies: pd.DataFrame) -> None:
        """Say where new trials have intervals that the fit has not seen."""
        for kernel in self.kernels:
            intervals = kernel.intervals(latencies)
            if message := kernel.outside(intervals[~np.isnan(intervals).any(axis=1)]):
                warn(f"{message} They are moved to its nearest end.")

    @property
    def response_rows(self) -> dict[str, np.ndarray]:
        """Each event's first-order kernel, as weights on the columns."""
        return {
            event: self.weights(event, {}, with_response=True) for event in self.roots
        }

    def kernel_rows(self, kernel: str | tuple[str, ...]) -> tuple[np.ndarray, str]:
        """Select each of a kernel's columns, and give its name."""
        index = self.find(kernel)
        return np.eye(len(self.owners))[self.owners == index], self.kernels[index].name

    def kernel_sum(
        self, primary: str, intervals: Mapping[str, float], with_response: bool
    ) -> tuple[np.ndarray, str]:
        """Give the `weights` of a modulation or of a whole response, and a label."""
        weights = self.weights(primary, intervals, with_response=with_response)
        kind = "response to" if with_response else "modulation of"
        settings = [f"{name}={value:g}" for name, value in intervals.items()]
        return weights, ", ".join([f"{kind} {primary}", *settings])

    def weights(
        self, primary: str, intervals: Mapping[str, float], *, with_response: bool
    ) -> np.ndarray:
        """Weigh the columns for the modulation of ``primary`` at some intervals."""
        check_event(primary, self.roots, "primary")
        if not isinstance(intervals, Mapping) or any(
            np.ndim(v) for v in intervals.values()
        ):
            raise TypeError(
                f"Give one interval per modulator, such as {{'s1': 0.5}}; got "
                f"{intervals!r}."
            )
        weights, unused = np.zeros(len(self.owners)), set(intervals)
        for index, events in self.uses():
            if (
                events[0] == primary
                and set(events[1:]) <= set(intervals)
                and (with_response or events[1:])
            ):
                kernel = self.kernels[index]
                point = np.array([[intervals[name] for name in events[1:]]], float)
                if message := kernel.outside(point):
                    raise ValueError(
                        f"{message} The model says nothing there; stay within it."
                    )
                weights[self.owners == index] = kernel.functions(point)[0]
                unused -= set(events[1:])
        if unused or not (intervals or with_response):
            fitted = [k.events for k in self.kernels if len(k.events) > 1]
            raise ValueError(
                f"No fitted kernel of {primary!r} has just the modulators "
                f"{listing(intervals)}. The higher-order kernels are "
                f"{listing(fitted) or 'none'}; see order and kernels."
            )
        return weights

    def find(self, kernel: str | tuple[str, ...]) -> int:
        """Find a kernel by its events, the primary first, or by its name."""
        for index, events in self.uses():
            named = kernel == self.kernels[index].name or (kernel,) == events
            if named or (
                isinstance(kernel, tuple | list) and _key(kernel) == _key(events)
            ):
                return index
        names = [fitted.name for fitted in self.kernels]
        raise ValueError(f"{kernel!r} is no fitted kernel. {suggest(kernel, names)}")


def build_kernel_model(
    latencies: pd.DataFrame,
    amplitudes: np.ndarray,
    n_values: int,
    order: int,
    kernels: Sequence[tuple[str, ...]] | None,
    basis: str,
    n_basis: int,
    tie: Mapping[str, str] | None,
) -> KernelModel:
    """Choose the columns. `KernelModel` may be singular; see ``find_problem``.

    Each column will take ``n_values`` numbers in memory.
    """
    check_count("order", order, 1)
    check_count("n_basis", n_basis, 0)
    events = list(latencies.columns)
    roots = _read_ties(tie, events)
    selected = _select(events, order, kernels, max(int(n_basis), 1), n_values)
    first = [
        _kernel((root,), latencies, basis, 0) for root in dict.fromkeys(roots.values())
    ]
    higher = [_kernel(names, latencies, basis, n_basis) for names in selected]
    return _without_repeats(KernelModel(roots, first + higher), latencies, amplitudes)


def _key(events: Sequence[str]) -> tuple[tuple[str, ...], frozenset[str]]:
    return tuple(events[:1]), frozenset(events[1:])


def _read_ties(tie: Mapping[str, str] | None, events: list[str]) -> dict[str, str]:
    if not isinstance(tie or {}, Mapping):
        raise TypeError(f"tie must be a dict such as {{'s2': 's1'}}, got {tie!r}.")
    roots = dict(zip(events, events, strict=True))
    for event, root in (tie or {}).items():
        for name in (event, root):
            check_event(name, events, "tie")
        if root in (tie or {}):
            raise ValueError(
                f"tie maps {event!r} to {root!r}, which is itself tied. Tie all to one "
                "event."
            )
        roots[event] = root
    return roots


def _select(
    events: list[str],
    order: int,
    kernels: Sequence[tuple[str, ...]] | None,
    n_basis: int,
    n_values: int,
) -> list[tuple[str, ...]]:
    """List the higher-order kernels, once it is clear that they fit in memory."""
    if kernels is None:
        if order > len(events):
            raise ValueError(
                f"order={order} needs that many events in a trial, but latencies has "
                f"{len(events)}."
            )
        n_columns = sum(
            len(events) * comb(len(events) - 1, m) * n_basis**m for m in range(order)
        )
    else:
        for names in kernels:
            if (
                not isinstance(names, tuple | list)
                or len(names) < 2
                or len(set(names)) < len(names)
            ):
                raise ValueError(
                    "kernels is a list of tuples of different events, the primary "
                    f"first, such as [('s2', 's1')]; got {names!r} in it."
                )
            for name in names:
                check_event(name, events, "kernels")
        kernels = sorted({_key(k): tuple(k) for k in kernels}.values(), key=len)
        n_columns = len(events) + sum(n_basis ** (len(k) - 1) for k in kernels)
    if n_columns * max(n_values, n_columns) > SIZE_LIMIT:
        raise ValueError(
            f"The model is too large for memory: at least {n_columns:,} unknowns at "
            "each frequency would need "
            f"{n_columns * max(n_values, n_columns) * 48 / 1e9:,.1f} GB. Lower order "
            "or n_basis, select kernels, or decimate the epochs."
        )
    if kernels is not None:
        return kernels
    return [
        (primary, *others)
        for m in range(1, order)
        for primary in events
        for others in combinations([e for e in events if e != primary], m)
    ]


def _kernel(
    events: tuple[str, ...], latencies: pd.DataFrame, basis: str, n_basis: int
) -> Kernel:
    size = (n_basis + 1) ** (len(events) - 1)
    kernel = Kernel(events, (), np.ones(size, bool), np.zeros(size))
    intervals = kernel.intervals(latencies[latencies[list(events)].notna().all(axis=1)])
    bases = tuple(IntervalBasis.fit(basis, n_basis, gaps) for gaps in intervals.T)
    kernel = replace(kernel, bases=bases)
    means = kernel.functions(intervals).sum(axis=0) / max(len(intervals), 1)
    return replace(kernel, means=np.r_[0.0, means[1:]])


def _without_repeats(
    model: KernelModel, latencies: pd.DataFrame, amplitudes: np.ndarray
) -> KernelModel:
    """Keep a column that is constant in an interval only if it adds to the rank."""
    columns = model.values(latencies, amplitudes).reshape(-1, len(model.owners))
    basis, kernels = np.empty((len(columns), 0)), list(model.kernels)

    def precedence(index: int) -> tuple[int, int]:
        # Of two aliased kernels, prefer the modulation by an earlier event.
        kernel = kernels[index]
        return len(kernel.events), sum(sum(b.limits) < 0 for b in kernel.bases)

    for index in sorted(range(len(kernels)), key=precedence):
        kernel = kernels[index]
        kept = kernel.kept.copy()
        degrees = np.ndindex(*(b.size + 1 for b in kernel.bases))
        candidates = columns.T[model.owners == index]
        for i, (degree, column) in enumerate(zip(degrees, candidates, strict=True)):
            new = column - basis @ (basis.T @ column)
            new -= basis @ (basis.T @ new)
            if np.linalg.norm(new) > 1e-7 * np.linalg.norm(column):
                basis = np.column_stack([basis, new / np.linalg.norm(new)])
            elif 0 in degree:
                kept[i] = False
        kernels[index] = replace(kernel, kept=kept)
    return KernelModel(model.roots, kernels)
