"""The steps of fitting an overlap model to a timeline."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import mne
import numpy as np
import pandas as pd

from .._inputs.aliases import Waveform
from .._inputs.channels import baselined_types, good_or_all
from .._inputs.columns import count_subjects
from .._inputs.gate import Data
from .._inputs.layout import Layout
from .._inputs.timeline.raw import locate_not_finite
from .._logging import progress
from .._messages import listing, remedy, warn
from .._numerics import spans
from .._numerics.spans import Reader
from .._results.evoked import make_evoked
from . import diagnostics, penalties
from .design import OverlapDesign, OverlapModel
from .jumps import warn_of_jumps
from .penalties import Penalty
from .prediction import Responses
from .sampling import describe_trials
from .solver.blocks import BlockSums, choose_edges, sum_blocks, sum_event_blocks
from .solver.deconvolution import Alpha, Covariance, Deconvolution
from .solver.inverses import AliasedError
from .solver.lagged import LaggedDesign
from .solver.noise import ContinuousNoise, LatencyNoise, continuous_noise, latency_noise
from .solver.validation import Folds

_T = TypeVar("_T")


@dataclass(frozen=True)
class OverlapFit:
    """All that a fitted overlap model remembers. None of it is signal."""

    model: OverlapModel
    layout: Layout
    time_shift: float  # seconds by which the lags lie off the sample grid
    overlap: bool
    waveforms: np.ndarray  # (n_lags, n_coefs, n_channels), before the baseline
    baseline_window: tuple[int, int] | None  # the lags to take the baseline from
    covariance: Covariance
    # The used events in order of time, which `effects` averages over.
    table: pd.DataFrame
    members: np.ndarray
    # What standard errors need beside the waveforms.
    lagged: LaggedDesign
    kept: np.ndarray
    stretches: np.ndarray | None  # each has a free offset
    alpha: Alpha
    penalty: str
    noise: ContinuousNoise | LatencyNoise
    n_subjects: int
    # The channels that have neither baseline nor offsets, where others have them.
    as_recorded: np.ndarray | None = None
    blocks: BlockSums | None = None  # a file of version 1 has none
    cv_scores: pd.DataFrame | None = None

    @property
    def responses(self) -> Responses:
        """What a prediction needs."""
        has_offsets = self.stretches is not None
        return Responses(self.waveforms, self.layout, self.overlap, has_offsets)

    def baseline_levels(self, waveforms: np.ndarray) -> np.ndarray:
        """Average (n_lags, n_coefs, ..., n_channels) over the events' baseline."""
        if self.baseline_window is None:
            return np.zeros(waveforms[:1].shape)
        # A response is zero outside its window, also where that is baseline.
        low, high = np.subtract(self.baseline_window, self.lagged.window[0])
        period = waveforms[max(low, 0) : max(high, 0)]
        levels = period.sum(axis=0, keepdims=True) / (high - low)
        levels[:, ~self.lagged.of_events] = 0
        return levels if self.as_recorded is None else levels * ~self.as_recorded

    def baselined(self, waveforms: np.ndarray) -> np.ndarray:
        """Apply the baseline, if there is one."""
        if self.baseline_window is None:
            return waveforms
        return waveforms - self.baseline_levels(waveforms)

    def combine(self, weights: np.ndarray) -> np.ndarray:
        """Combine the coefficients and apply the baseline, (n_channels, n_lags)."""
        chosen = np.flatnonzero(weights)
        own = self.waveforms[:, chosen] - self._levels[:, chosen]
        return np.einsum("lpc,p->cl", own, weights[chosen])

    @cached_property
    def _levels(self) -> np.ndarray:
        return self.baseline_levels(self.waveforms)

    def pick(self, channels: np.ndarray) -> "OverlapFit":
        """Keep some channels, which makes tests quicker."""
        blocks, noise = self.blocks, self.noise
        if blocks is not None:
            blocks = BlockSums(
                blocks.edges, blocks.projected[:, channels], blocks.signal[:, channels]
            )
        shared = ("n_pairs", "n_samples", "n_events")
        own = {k: v[channels] for k, v in vars(noise).items() if k not in shared}
        return replace(
            self,
            layout=self.layout.pick(channels),
            waveforms=self.waveforms[:, :, channels],
            as_recorded=None
            if self.as_recorded is None
            else self.as_recorded[channels],
            noise=replace(noise, **own),
            blocks=blocks,
        )

    def layout_of(self, involved: np.ndarray) -> Layout:
        """Describe a waveform of those coefficients. Only events' have a baseline."""
        if self.lagged.of_events[involved].all():
            return self.layout
        return replace(self.layout, baseline=None)

    def nave(self, weights: np.ndarray, n_lags: int) -> float:
        """Count the trials whose plain average would be as precise."""
        variance = self.covariance.variance(weights[None], n_lags)[0]
        return 1 / variance if variance else 1

    def evoked(
        self, weights: np.ndarray, involved: np.ndarray, comment: str
    ) -> Waveform:
        """Combine the coefficients, over the lags of those that are ``involved``."""
        windows, origin = self.model.windows[involved], self.lagged.window[0]
        first, stop = windows.min(), windows.max()
        data = self.combine(weights)[:, first - origin : stop - origin]
        tmin = first / self.layout.info["sfreq"] + self.time_shift
        return make_evoked(
            self.layout_of(involved),
            data,
            tmin,
            comment,
            self.nave(weights, stop - first),
        )

    def count_overlapping(self) -> int:
        """Count the events whose window meets another's, in the used samples."""
        if not self.overlap:
            return 0
        windows = np.array([selection.window for selection in self.model.selections])
        far = np.iinfo(np.int32).max
        starts = self.lagged.onsets + np.where(self.members, windows[:, 0], far).min(
            axis=1
        )
        stops = self.lagged.onsets + np.where(self.members, windows[:, 1], -far).max(
            axis=1
        )
        order = np.argsort(starts, kind="stable")
        starts, stops = starts[order], stops[order]
        twice = spans.merge(
            starts[1:], np.minimum(np.maximum.accumulate(stops)[:-1], stops[1:])
        )
        return len(
            np.unique(
                spans.crossings(starts, stops, spans.intersect(twice, self.kept))[0]
            )
        )

    def describe(self) -> str:
        """Sum the fit up for the log."""
        return f"{len(self.model.keys)} waveforms. Overlap: {self.describe_overlap()}"

    def describe_overlap(self) -> str:
        """Say whether anything was corrected."""
        if not self.overlap:
            return "not corrected, as overlap=False"
        if not self.lagged.of_events.all():
            return "corrected; continuous and sustained responses overlap throughout"
        if not (count := self.count_overlapping()):
            return "none: no two events overlap, so nothing was corrected"
        return f"corrected; {count} of {len(self.lagged.onsets)} events overlap another"

    def coefficients(self) -> dict[str, Waveform]:
        """Make one waveform per coefficient."""
        keys = self.model.keys
        return {
            key: self.evoked(weights, weights > 0, key)
            for key, weights in zip(keys, np.eye(len(keys)), strict=True)
        }


def fit_waveforms(
    data: Data,
    design: OverlapDesign,
    equations: Deconvolution,
    penalty: Penalty,
    n_jobs: int | None,
) -> tuple[OverlapFit, pd.DataFrame]:
    """Read the signal, solve, and warn of what is doubtful. Also judge the design."""
    model, timeline, kept = design.model, design.timeline, design.coverage.kept
    check_solvable(model, equations, timeline.sfreq, penalty.alpha)
    precision, epochs, info = (
        diagnostics.assess(design, equations),
        timeline.epochs,
        data.layout.info,
    )
    read, stretches = timeline.signal.reader(kept), design.stretches
    # Epochs that hold only their own response are regressed lag by lag.
    overlap = equations.overlap and not (epochs and design.coverage.is_isolated)
    blocks, activity = _read_blocks(
        design, read, info["nchan"], stretches, overlap, n_jobs
    )
    if not np.isfinite(blocks.total).all():
        raise locate_not_finite(data, timeline, kept)
    cv_scores = None
    if np.isnan(penalty.alpha).any():
        folds = Folds.of(design.lagged, kept, blocks, overlap, stretches)
        penalty, cv_scores = penalties.choose(model, penalty, folds, good_or_all(info))
    as_recorded = None
    if (
        epochs
        and stretches is not None
        and epochs.as_recorded.any()
        and not timeline.streams
    ):
        as_recorded = epochs.as_recorded
    waveforms = solve_waveforms(
        model, equations, blocks, stretches, as_recorded, penalty
    )
    noise = _summarise_noise(design, read, waveforms, stretches, activity)
    diagnostics.warn_if_ill_conditioned(
        model, equations, precision.table, stretches, penalty.alpha
    )
    if (
        isinstance(noise, ContinuousNoise)
        and (precision.table["overlap_vif"] > 1 + 1e-6).any()
    ):
        _warn_of_dc_offset(
            noise, info, stretches is None if as_recorded is None else as_recorded
        )
    columns = {c: None for s in model.selections for c in s.formula.columns}
    has_events = design.lagged.of_events.any()
    fit = OverlapFit(
        model=model,
        layout=describe_trials(
            data.layout, read, design.lagged, kept, waveforms, overlap
        ),
        time_shift=epochs.time_shift if epochs and has_events else 0.0,
        overlap=equations.overlap,
        waveforms=waveforms,
        baseline_window=epochs.baseline_window
        if epochs and stretches is not None
        else None,
        covariance=precision.covariance,
        table=timeline.table[list(columns | {"event": None})].iloc[design.used],
        members=design.coverage.members[design.used],
        lagged=design.lagged,
        kept=kept,
        stretches=stretches,
        alpha=penalty.alpha,
        penalty=penalty.kind,
        noise=noise,
        n_subjects=count_subjects(timeline.table),
        as_recorded=as_recorded,
        blocks=blocks,
        cv_scores=cv_scores,
    )
    warn_of_jumps(fit.responses, data, design)
    return fit, precision.table


def check_solvable(
    model: OverlapModel, equations: Deconvolution, sfreq: float, alpha: Alpha
) -> None:
    """Refuse a design that has no unique solution, before any signal is read."""
    if gaps := diagnostics.describe_gaps(model, equations, sfreq):
        raise ValueError(gaps)
    aliased = equations.covariance.aliased
    if not aliased.any():
        return
    message = diagnostics.describe_aliasing(model, equations, aliased)
    if not np.any(aliased * alpha):
        raise ValueError(message)
    # For a smooth stream, a penalty is the usual way.
    if (
        model.kinds[aliased] != "continuous"
    ).any() or equations.covariance_alone.aliased.any():
        warn(
            f"{message} As it is, the penalty alone decides how they share the signal."
        )


def _read_blocks(
    design: OverlapDesign,
    read: Reader,
    n_channels: int,
    stretches: np.ndarray | None,
    overlap: bool,
    n_jobs: int | None,
) -> tuple[BlockSums, tuple[np.ndarray, np.ndarray] | None]:
    """Compute each block's Xᵀy. Under overlap, also the signal's rough variance."""
    lagged = design.lagged
    edges = choose_edges(lagged, design.coverage.kept, n_channels, overlap)

    def shown(steps: Iterable[_T], total: int) -> Iterable[_T]:
        return progress(steps, "Reading the signal", total)

    if not overlap:
        return sum_event_blocks(lagged, read, n_channels, edges, n_jobs, shown), None
    kept = design.coverage.kept
    return sum_blocks(lagged, read, n_channels, kept, edges, stretches, n_jobs, shown)


def solve_waveforms(
    model: OverlapModel,
    equations: Deconvolution,
    blocks: BlockSums,
    stretches: np.ndarray | None,
    as_recorded: np.ndarray | None,
    penalty: Penalty | None = None,
) -> np.ndarray:
    """Solve for the waveforms, and explain a failure in the model's terms."""
    kind, alpha = penalty or ("ridge", 0.0)
    solve = partial(equations.solve, alpha=alpha, penalty=kind)
    sums = None if stretches is None else blocks.by_stretch(stretches)
    try:
        waveforms = solve(blocks.total, stretches=stretches, sums=sums)
        if as_recorded is not None:
            waveforms[:, :, as_recorded] = solve(blocks.total[:, :, as_recorded])
    except AliasedError as error:
        raise ValueError(
            diagnostics.describe_aliasing(model, equations, error.coefs)
        ) from None
    return waveforms


def _summarise_noise(
    design: OverlapDesign,
    read: Reader,
    waveforms: np.ndarray,
    stretches: np.ndarray | None,
    activity: tuple[np.ndarray, np.ndarray] | None,
) -> ContinuousNoise | LatencyNoise:
    """Describe the residuals for standard errors that assume stationary noise."""
    lagged, kept = design.lagged, design.coverage.kept
    if activity is None:
        members = design.coverage.members[design.used][:, design.model.owners]
        starts = lagged.onsets + lagged.window[0]
        usable = spans.contains(kept, starts[:, None] + np.arange(lagged.n_lags))
        return latency_noise(
            read, lagged, waveforms, (members @ lagged.active.T) & usable
        )
    if stretches is not None:
        kept = spans.intersect(kept, stretches)
    return continuous_noise(
        read,
        lagged.predictor(waveforms),
        kept,
        lagged.n_lags,
        activity,
    )


def _warn_of_dc_offset(
    noise: ContinuousNoise, info: "mne.Info", exposed: np.ndarray | bool
) -> None:
    """Warn if a constant dominates the signal and the waveforms did not absorb it."""
    dominated = noise.signal_mean**2 > noise.signal_mean_square / 2
    left_over = noise.mean**2 > 0.01 * noise.mean_square
    inexact = noise.mean_square > 1e-12 * noise.signal_mean_square
    if (affected := dominated & left_over & inexact & exposed).any():
        advice = "High-pass filter the Raw"
        if baselined_types(info)[affected].all():
            advice += ", or fit Epochs that have a baseline"
        else:  # MNE filters these only if asked, and gives them no baseline
            advice += ", with those channels in picks"
        warn(
            f"The channels {listing(np.array(info.ch_names)[affected], 4)} have a DC "
            "offset larger than their signal. Under overlap it distorts the "
            "waveforms, and a later baseline cannot undo that. "
            + remedy(f"{advice}.", cli="Add a high-pass filter, such as --l-freq 0.1.")
        )
