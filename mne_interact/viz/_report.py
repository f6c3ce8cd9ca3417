"""Fitted estimators and results as sections of an ``mne.Report``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._base import Estimator
from .._group.estimator import GroupModel
from .._logging import log_level
from .._overlap.estimator import OverlapRegressor
from .._power.estimator import EvokedInducedDecomposer
from .._results.pointwise import PointwiseResult
from .._superposition.comparison import Comparison
from .._superposition.estimator import SuperpositionAnalysis
from .._views import KernelView, OverlapView, PowerView, describe_methods, view_of
from .._volterra.estimator import VolterraHansen
from ._common import unit
from ._comparisons import plot_linearity
from ._design import plot_intervals
from ._diagnostics import plot_subjects
from ._kernels import plot_kernel, plot_noise_gain
from ._overview import draw_mean_power, draw_overview
from ._pointwise import significance_label
from ._power import plot_band_power, plot_power_split
from ._sections import Section
from ._streams import plot_cross_validation, plot_response_function
from ._uncertainty import EffectModel

Reportable = Estimator | PointwiseResult | Comparison

_MAX_FIGURES, _MAX_ROWS = 12, 50


def add_to_report(
    report: mne.Report, obj: Reportable | Mapping[Any, Reportable], title: str
) -> None:
    """Add a fitted estimator or a result to a report.

    An estimator's section has its waveforms first, then its warnings, design and
    parameters, and a paragraph for a paper's methods.

    Parameters
    ----------
    report : mne.Report
        The report, which is changed in place.
    obj : estimator | PointwiseResult | Comparison | dict
        What to add. A dict of results is added entry by entry.
    title : str
        The section's name.
    """
    if not isinstance(report, mne.Report):
        raise TypeError(f"report must be an mne.Report, got {type(report).__name__}.")
    items = list(obj.values()) if isinstance(obj, Mapping) else [obj]
    for item in items:
        if isinstance(item, Estimator):
            check_is_fitted(item)
        elif not isinstance(item, PointwiseResult | Comparison):
            raise TypeError(
                "Add a fitted estimator or a result of this package, not a "
                f"{type(item).__name__}."
            )
    section = Section(report, title)
    for item in items:
        add_findings(section, item)
        if isinstance(item, Estimator):
            add_background(section, item, item.warnings_)


def add_findings(section: Section, item: Reportable) -> None:
    """Add the waveforms, or the test."""
    with log_level(False):
        if isinstance(item, PointwiseResult):
            _add_result(section, item)
        elif isinstance(item, Comparison):
            section.figure(item.comment, item.plot(show=False))
            section.folded(f"{item.comment}: details", item)
        else:
            _add_waveforms(section, item)


def add_background(section: Section, model: Estimator, notes: Sequence[str]) -> None:
    """Add the warnings, the design, the parameters and the methods."""
    if notes:
        section.text("Warnings", notes)
    with log_level(False):
        _add_design(section, model)
    section.folded("Parameters", model)
    section.text("Methods", describe_methods(model))


def _add_result(section: Section, result: PointwiseResult) -> None:
    if result.p.size > 1:
        plot = result.plot if result.clusters is None else result.plot_clusters
        section.figure(result.comment, plot(show=False))
    table, unit_name = result.summary(), "SI units"
    if len(set(result.info.get_channel_types())) == 1 and result.freqs is None:
        scale, unit_name = unit(result.info, result.ch_names[0])
        table[["effect", "ci_low", "ci_high"]] *= scale
    name = "Significant spans" if result.clusters is None else "Clusters"
    caption = f"{len(table)} with {significance_label(result, 0.05)}."
    if result.p.size == 1:
        name, caption = "Test", ""
    if len(table):
        caption += f" Effects are at the peak, in {unit_name}."
    caption += f" The strongest {_MAX_ROWS} are shown." * (len(table) > _MAX_ROWS)
    section.table(f"{name}: {result.comment}", table.head(_MAX_ROWS), caption)


def _add_waveforms(section: Section, model: Estimator) -> None:
    if isinstance(model, SuperpositionAnalysis):
        section.figure("Linearity", plot_linearity(model.linearity(), show=False))
    elif isinstance(model, EvokedInducedDecomposer):
        section.figure("Total power", plot_band_power(model, show=False))
        bands: PowerView = view_of(model)
        if bands.has_baseline():
            evoked = bands.mean_power("evoked", None, None)[0]
            band = list(model.bands_)[np.ptp(evoked, axis=2).sum(axis=0).argmax()]
            section.figure("The exact split", plot_power_split(model, band, show=False))
    if not isinstance(model, EffectModel | VolterraHansen):
        return
    power = getattr(model, "tfrs_", None)
    keys = list(model.evokeds_ if power is None else power)
    if power is None and isinstance(model, OverlapRegressor):
        regression: OverlapView = view_of(model)
        if regression.count_continuous() > 1:
            figure = plot_response_function(model, show=False)
            section.figure("Response function", figure)
    for key in keys[:_MAX_FIGURES]:
        if power is None:
            section.figure(key, *draw_overview(model, key))
        else:
            section.figure(key, draw_mean_power(power[key]))
    if len(keys) > _MAX_FIGURES:
        section.text(
            "More", [f"{len(keys) - _MAX_FIGURES} further waveforms are not shown."]
        )
    if isinstance(model, VolterraHansen):
        kernels: KernelView = view_of(model)
        for name, events in kernels.modulations()[:_MAX_FIGURES]:
            section.figure(name, plot_kernel(model, events, show=False))


def _add_design(section: Section, model: Estimator) -> None:
    if isinstance(model, OverlapRegressor):
        view: OverlapView = view_of(model)
        caption = f"Overlap: {view.describe_overlap()}."
        section.table("Events and samples", model.usage_, caption)
        section.table(
            "Design", model.design_, "The factors on each waveform's variance."
        )
        if model.cv_scores_ is not None:
            section.figure("Penalty", plot_cross_validation(model, show=False))
        if view.corrects_overlap() and model.n_events_:
            section.figure("Intervals", plot_intervals(model, show=False))
    elif isinstance(model, GroupModel):
        if getattr(model, "evokeds_", None):
            section.figure("Subjects' waveforms", plot_subjects(model, show=False))
        table = model.subjects_.loc[:, (model.subjects_ != "").any()]
        section.table("Subjects", table, "What each subject contributes.")
    elif isinstance(model, VolterraHansen):
        section.table("Intervals", model.intervals_, "Between the events, in seconds.")
        section.figure("Design", plot_noise_gain(model.design_, show=False))
    elif isinstance(model, SuperpositionAnalysis | EvokedInducedDecomposer):
        section.table("Trials", model.n_trials_, "By subject.")
