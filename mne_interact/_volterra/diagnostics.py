"""How well trials determine a Volterra model's kernels, and what would help."""

from itertools import combinations

import numpy as np
import pandas as pd

from .._messages import listing, warn
from .design import TrialDesign
from .solver.finite import FiniteKernels
from .solver.hansen import Hansen

MAX_GAIN = 50.0


def interval_table(latencies: pd.DataFrame) -> pd.DataFrame:
    """Describe the interval of each pair of events, over the trials that have both."""
    statistics = ["count", "min", "median", "max", "std"]
    rows = [
        (later, earlier, *(latencies[later] - latencies[earlier]).agg(statistics))
        for earlier, later in combinations(latencies.columns, 2)
    ]
    columns = ["event", "minus", "n_trials", "min", "median", "max", "sd"]
    return pd.DataFrame(rows, columns=columns).astype({"n_trials": int})


def find_problem(design: TrialDesign) -> str:
    """Say why no signal could determine the model; empty if the design is usable."""
    model, latencies = design.model, design.latencies
    present = latencies.notna()
    if not present.any().all():
        return (
            f"The events {listing(present.columns[~present.any()])} never occur. "
            "Remove them from latencies."
        )
    for kernel in model.kernels:
        together = present[list(kernel.events)].all(axis=1)
        if not together.any():
            return (
                f"The events of the kernel {kernel.events} never occur together. "
                "Select other kernels with kernels."
            )
        intervals = kernel.intervals(latencies[together]).T
        for modulator, basis, gaps in zip(
            kernel.events[1:], kernel.bases, intervals, strict=True
        ):
            n_distinct = len(np.unique(gaps.round(9)))
            if n_distinct <= basis.size:
                how = f"takes only {n_distinct} values"
                if n_distinct == 1:
                    how = "never varies"
                return (
                    f"The interval between {modulator!r} and {kernel.events[0]!r} "
                    f"{how}, too few for n_basis={basis.size}. Use "
                    f"n_basis={n_distinct - 1}, or SuperpositionAnalysis for a few "
                    "fixed intervals."
                )
        if not kernel.kept.any():
            return (
                f"With n_basis=0, the kernel {kernel.events} only repeats others. "
                "Remove it, or add single-event trials."
            )
    return find_inseparable(design)


def find_inseparable(design: TrialDesign) -> str:
    """Say why the trials cannot separate columns that all occur; empty if they can."""
    model, latencies = design.model, design.latencies
    if len(model.owners) > len(latencies):
        return (
            f"There are more unknowns at each frequency ({len(model.owners)}) than "
            f"trials ({len(latencies)}). Lower order or n_basis, or select kernels."
        )
    roots = list(model.roots.values())
    for i, j in combinations(range(latencies.shape[1]), 2):
        first, second = latencies.columns[[i, j]]
        interval = latencies[second] - latencies[first]
        inseparable = (
            np.linalg.matrix_rank(design.amplitudes[:, [i, j]]) < 2
            and interval.max() - interval.min() < 1e-9
            and all(roots.count(model.roots[e]) == 1 for e in (first, second))
        )
        if inseparable and (
            design.lags is None or _overlap(design, first, second, interval.max())
        ):
            return (
                f"The interval between {first!r} and {second!r} never varies, and "
                "neither occurs alone, so their responses cannot be separated. Model "
                "them as one event."
            )
    return ""


def _overlap(design: TrialDesign, first: str, second: str, interval: float) -> bool:
    assert design.lags is not None
    a, b = design.lags[first]
    c, d = np.add(design.lags[second], round(interval * design.sfreq))
    return bool(max(a, c) < min(b, d))


def design_table(design: TrialDesign) -> pd.DataFrame:
    """Tabulate rank, condition and noise gain by frequency."""
    hansen, n_times = design.hansen(), len(design.times)
    freqs = np.fft.rfftfreq(n_times)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = hansen.singular[:, 0] / hansen.singular[:, -1]
    condition = np.where(ratio < 1e14, ratio, np.inf)
    table = pd.DataFrame(
        {"rank": hansen.kept.sum(axis=1), "condition": condition},
        index=pd.Index(freqs * design.sfreq, name="frequency"),
    )
    if design.lags is None:
        variances = np.where(hansen.undetermined, np.inf, _hansen_variances(hansen))
    else:
        variances = np.full(hansen.kept.shape, np.inf)
        if design.amplitudes.any():
            solver = design.finite_kernels()
            if not describe_finite_problem(design, solver):
                variances = solver.equations.with_drift(None).spectral_variance(freqs)
    gains = _gains(design, variances)
    for i, kernel in enumerate(design.model.kernels):
        table[f"gain[{kernel.name}]"] = gains[:, i]
    return table


def _hansen_variances(hansen: Hansen) -> np.ndarray:
    """Compute the columns' variances, relative to each frequency's own noise."""
    variances = np.einsum("fkk->fk", hansen.covariance()).real
    if hansen.weights is None:
        return variances
    return variances * np.square(hansen.weights).mean(axis=1, keepdims=True)


def _gains(design: TrialDesign, variances: np.ndarray) -> np.ndarray:
    """Compare the columns' variances with an average's, and pool them by kernel."""
    model = design.model
    values = model.values(design.latencies, design.amplitudes)
    sizes = np.square(values).sum(axis=(0, 1))
    gains = variances * np.where(sizes > 0, sizes, 1.0)
    pooled = [gains[:, model.owners == i] for i in range(len(model.kernels))]
    return np.column_stack(
        [g.mean(axis=1) if g.size else np.full(len(g), np.inf) for g in pooled]
    )


def describe_finite_problem(
    design: TrialDesign, solver: FiniteKernels, alpha: float | None = 0.0
) -> str:
    """Say why kernels with ``lags`` have no unique solution; empty if they have."""
    equations = solver.equations
    if (gaps := equations.without_data.any(axis=0)).any():
        return (
            f"No trial has data at some lags of {_names(design, gaps)}: they lie "
            "outside the epochs. Shorten lags, or cut longer epochs."
        )
    if alpha == 0 and equations.covariance.aliased.any():
        return describe_aliased(design, equations.covariance.aliased)
    return ""


def describe_aliased(design: TrialDesign, columns: np.ndarray) -> str:
    """Name kernels that cannot be told apart."""
    return (
        f"The kernels {_names(design, columns)} cannot be told apart. {_advice(design)}"
    )


def warn_if_poor(
    design: TrialDesign, solver: Hansen | FiniteKernels, alpha: float
) -> None:
    """Warn of truncated frequencies, or else of kernels that amplify the noise."""
    freqs = np.fft.rfftfreq(len(design.times))[1:]
    if isinstance(solver, Hansen):
        if (truncated := ~solver.kept[1:].all(axis=1)).any():
            where = freqs[truncated] * design.sfreq
            warn(
                f"The kernels {_names(design, solver.undetermined[1:].any(axis=0))} "
                f"are poorly determined: {len(where)} frequencies from {where[0]:.3g} "
                f"to {where[-1]:.3g} Hz are truncated by rcond, so the estimates are "
                f"biased. {_advice(design)}"
            )
            return
        variances = _hansen_variances(solver)[1:]
    elif solver.equations.covariance.aliased.any():
        warn(
            describe_aliased(design, solver.equations.covariance.aliased)
            + " As it is, the penalty decides."
        )
        return
    else:  # the trouble is at the lowest frequencies, and each one costs a solution
        freqs = freqs[:12]
        variances = solver.equations.spectral_variance(freqs)
    is_fitted = [kernel.kept.any() for kernel in design.model.kernels]
    gains = np.where(is_fitted, _gains(design, variances), 0.0)
    if (poor := gains > MAX_GAIN).any():
        names = [k.name for i, k in enumerate(design.model.kernels) if poor[:, i].any()]
        warn(
            f"The kernels {listing(names)} are poorly determined: their noise power is "
            f"up to {gains.max():.3g} times an average's, at "
            f"{freqs[gains.max(axis=1).argmax()] * design.sfreq:.3g} Hz (see design_). "
            + "The penalty trades that noise for bias. " * bool(alpha)
            + f"{_advice(design)}"
        )


def _names(design: TrialDesign, columns: np.ndarray | np.bool_) -> str:
    return listing(
        design.model.kernels[i].name for i in sorted(set(design.model.owners[columns]))
    )


def _advice(design: TrialDesign) -> str:
    lags = "lags" if design.lags is None else "shorter lags"
    helps = ["more jitter", "single-event trials", lags]
    if any(kernel.bases for kernel in design.model.kernels):
        helps.append("fewer kernels or basis functions (n_basis)")
    advice = f"What helps: {', '.join(helps)}."
    intervals = interval_table(design.latencies).dropna()
    if len(intervals):
        row = intervals.loc[intervals["sd"].idxmin()]
        advice += (
            f" The interval between {row['minus']!r} and {row['event']!r} has an SD of "
            f"{row['sd'] * 1e3:.0f} ms."
        )
    return advice
