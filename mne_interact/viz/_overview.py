"""One waveform at a glance, for a report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np
from scipy import signal

from .._formulas.directions import direction_of
from .._inputs.channels import good_or_all
from .._messages import held_warnings, listing
from .._volterra.estimator import VolterraHansen
from ._canvas import Canvas
from ._common import draw_bad, mark_zero, plain, unit
from ._opening import gist
from ._sensors import can_map, draw_map, spatial_colors
from ._uncertainty import EffectModel, band_of, waveform_test

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_N_MAPS = 3


def draw_overview(
    model: EffectModel | VolterraHansen, key: str, warned: Sequence[str] = ()
) -> tuple[Figure, str]:
    """Draw all channels, the clearest with its band, and maps. Also give a caption.

    The caption only refers to a warning that the report has among ``warned``.
    """
    evoked, result = model.evokeds_[key], None
    with held_warnings() as notes:
        try:
            result = waveform_test(model, key, evoked.ch_names)
        except ValueError as error:
            notes.append(f"There is no confidence band. {error}")
    said = " ".join(map(gist, warned))
    notes = ["See the warnings above." if gist(n) in said else n for n in notes]
    # By amplitude, blinks would win. It serves only where there is no test.
    has_test = result is not None and result.stat.shape == evoked.data.shape
    evidence = np.square(result.stat if result and has_test else evoked.data)
    kinds, good = np.array(evoked.get_channel_types()), good_or_all(evoked.info)
    groups = [
        np.flatnonzero(good & (kinds == kind)) for kind in dict.fromkeys(kinds[good])
    ]
    n_maps = _N_MAPS * any(can_map(evoked.info, rows) for rows in groups)
    shape, ratios = (len(groups), 1 + n_maps), [4.2] + [1] * n_maps
    canvas = Canvas(
        None, {}, shape, (8 + 0.8 * n_maps, 0.8 + 2.6 * shape[0]), width_ratios=ratios
    )
    for (panel, *maps), rows in zip(canvas.axes, groups, strict=True):
        name = evoked.ch_names[rows[evidence[rows].max(axis=1).argmax()]]
        scale, label = unit(evoked.info, name)
        shades = spatial_colors(evoked.info, rows)
        for i, values in enumerate(evoked.data[rows] * scale):
            shade = "0.6" if shades is None else shades[i]
            panel.plot(evoked.times, values, color=shade, linewidth=0.6, alpha=0.5)
        for values in evoked.data[~good & (kinds == kinds[rows[0]])] * scale:
            draw_bad(panel, evoked.times, values)
        band = None if result is None else band_of(result, name, 0.95)
        canvas.line(
            panel,
            evoked.times,
            evoked.get_data([name])[0] * scale,
            {"color": "k"},
            band,
        )
        title = f"{plain(name)} in black"
        title += ", with its pointwise 95% confidence" * (band is not None)
        panel.set(xlabel="Time (s)", ylabel=f"Amplitude ({label})")
        panel.set_title(title, fontsize="medium")
        mark_zero(panel)
        _draw_peaks(canvas, maps, evoked, rows, evidence[rows].mean(axis=0))
    direction = direction_of(model, key)
    canvas.title(f"{key}: {direction}" if direction else key)
    if bads := evoked.info["bads"]:
        notes.append(f"Dotted: the bad {listing(bads)}.")
    return canvas.figure, " ".join(dict.fromkeys(notes))


def _draw_peaks(
    canvas: Canvas,
    panels: list[Axes],
    evoked: mne.Evoked,
    rows: np.ndarray,
    evidence: np.ndarray,
) -> None:
    for panel in panels:
        panel.set_axis_off()
    if not panels or not can_map(evoked.info, rows):
        return
    scale, label = unit(evoked.info, evoked.ch_names[rows[0]])
    values = evoked.data[rows] * scale
    peaks = (
        signal.find_peaks(
            np.r_[-1, evidence, -1], distance=max(len(evidence) // 12, 1)
        )[0]
        - 1
    )
    peaks = np.sort(peaks[np.argsort(-evidence[peaks])[: len(panels)]])
    limit = np.abs(values[:, peaks]).max() or 1.0
    for panel, peak in zip(panels, peaks, strict=False):
        image = draw_map(panel, evoked.info, rows, values[:, peak], limit, "RdBu_r")
        panel.set_title(f"{evoked.times[peak]:.3g} s", fontsize="medium")
    canvas.figure.colorbar(image, ax=panels, label=label, shrink=0.5)


def draw_mean_power(tfr: mne.time_frequency.AverageTFR) -> Figure:
    """Draw the mean over the good channels of each type."""
    kinds, good = np.array(tfr.get_channel_types()), good_or_all(tfr.info)
    present = list(dict.fromkeys(kinds[good]))
    canvas = Canvas(
        None, {}, (len(present), 1), (8, 1 + 2.2 * len(present)), sharex=True
    )
    for panel, kind in zip(canvas.axes[:, 0], present, strict=True):
        rows = good & (kinds == kind)
        limit = np.abs(mean := tfr.data[rows].mean(axis=0)).max() or 1.0
        mesh = panel.pcolormesh(
            tfr.times, tfr.freqs, mean, cmap="RdBu_r", clim=(-limit, limit)
        )
        canvas.figure.colorbar(mesh, ax=panel, label="Mean (the input's unit)")
        panel.set_title(f"{kind.upper()}, {rows.sum()} channels", fontsize="medium")
        panel.set_ylabel("Frequency (Hz)")
    panel.set_xlabel("Time (s)")
    return canvas.figure
