"""The warning that a response outlasts its window, in one recording or in a group."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import mne
import numpy as np

from .. import _thresholds as thresholds
from .._inputs.channels import good_or_all
from .._messages import listing, remedy, warn
from .design import OverlapDesign, OverlapModel
from .selections import Selection
from .solver.inverses import AliasedError
from .solver.tails import BIN_EDGES, N_BINS, Overrun, Tails, Train

_MOST_TRAINS = 6  # more selections are judged together, by their windows


def checked_selections(model: OverlapModel) -> list[list[int]]:
    """Group the selections of events whose windows are checked together."""
    events = [i for i, part in enumerate(model.selections) if part.kind == "event"]
    if len(events) <= _MOST_TRAINS:
        return [[i] for i in events]
    by_window: dict[tuple[int, int], list[int]] = {}
    for i in events:
        by_window.setdefault(model.selections[i].window, []).append(i)
    return list(by_window.values())


def find_tails(
    design: OverlapDesign, cells: np.ndarray, sums: np.ndarray, waveforms: np.ndarray
) -> Tails | None:
    """Regress the residuals on the lags beyond the windows; None if that fails."""
    model, members = design.model, design.coverage.members[design.used]
    trains = [
        Train(
            design.lagged.onsets[members[:, group].any(axis=1)],
            model.selections[group[0]].window,
        )
        for group in checked_selections(model)
    ]
    with suppress(AliasedError):  # which has its own message
        return Tails.of(design.problem.equations, trains, cells, sums, waveforms)
    return None


def warn_of_short_windows(
    model: OverlapModel,
    info: mne.Info,
    tails: Tails,
    variances: Callable[[], np.ndarray],
) -> None:
    """Warn if what lies beyond the windows distorts a waveform by enough to matter.

    ``variances`` gives each waveform's squared standard error, (n_coefs, n_channels).
    """
    channels = good_or_all(info) & (tails.weights > 0)
    if not channels.any() or not (overruns := tails.overruns(channels)):
        return
    lags = np.arange(model.windows.min(), model.windows.max())[:, None]
    active = (lags >= model.windows[:, 0]) & (lags < model.windows[:, 1])
    squares = tails.distortion(overruns, active) / variances().clip(1e-300)
    sizes = np.sqrt(squares[:, channels].mean(axis=1).clip(0))
    if sizes.max() < thresholds.OVERRUN_HARM:
        return
    groups, causes = checked_selections(model), []
    limits: dict[tuple[str, str], float] = {}  # by parameter, and by whom it is for
    for overrun in overruns:
        selections = [model.selections[i] for i in groups[overrun.train]]
        cause, seconds = _describe(selections, overrun, info)
        causes.append(cause)
        edges = {part.window[overrun.is_late] for part in model.selections}
        whose = f" for {listing(s.name for s in selections)}" * (len(edges) > 1)
        key = "tmax" if overrun.is_late else "tmin", whose
        limits[key] = (max if overrun.is_late else min)(
            seconds, limits.get(key, seconds)
        )
    advice = remedy(
        " and ".join(f"{name}={t:g}{whose}" for (name, whose), t in limits.items()),
        cli=" ".join(f"--{name} {t:g}" for (name, _), t in limits.items()),
    )
    if info["highpass"] * len(lags) / info["sfreq"] > thresholds.SPREADING_FILTER:
        causes.append(
            f"The high-pass filter at {info['highpass']:g} Hz may have spread it."
        )
    warn(
        f"{' '.join(causes)} What lies outside a window is "
        "taken for the responses to the neighbouring events. That distorts "
        f"{model.keys[sizes.argmax()]!r} by about {sizes.max():.1f} standard errors, "
        "and can pass for an effect where conditions differ in their timing. Fit with "
        f"a longer window: {advice}."
    )


def _describe(
    selections: Sequence[Selection], overrun: Overrun, info: mne.Info
) -> tuple[str, float]:
    """Name a response that is too long, and give a limit in seconds that covers it."""
    name, (first, stop) = selections[0].name, selections[0].window
    what = repr(name) if name and len(selections) == 1 else "the events"
    reach = BIN_EDGES[min(overrun.n_bins + 1, N_BINS)] * (stop - first)
    if overrun.is_late:
        text, edge, limit = "goes on after its window ends", stop - 1, stop - 1 + reach
    else:
        text, edge, limit = "begins before its window does", first, first - reach
    step = 10 ** np.floor(np.log10((stop - first) / info["sfreq"] / 2))
    rounded = np.ceil if overrun.is_late else np.floor
    return (
        f"The response to {what} {text}, at {edge / info['sfreq']:.3g} s.",
        float(rounded(limit / info["sfreq"] / step) * step),
    )
