"""The report on simulated data: one section per estimator."""

from __future__ import annotations

import mne

from .. import (
    EvokedInducedDecomposer,
    MixedEffectsPointwise,
    OverlapRegressor,
    SuperpositionAnalysis,
    VolterraHansen,
    simulation,
    viz,
)
from ..viz._sections import Section


def add_demo(report: mne.Report) -> None:
    """Analyse simulated data with every estimator."""
    _overlap(Section(report, "Overlap"))
    _mixed(Section(report, "Mixed models"))
    _superposition(Section(report, "Paired stimuli"))
    _volterra(Section(report, "Modulation"))
    _power(Section(report, "Power"))


def _overlap(section: Section) -> None:
    raw, truth = simulation.simulate_overlap(600, random_state=0)
    epochs = mne.Epochs(
        raw,
        truth.events,
        truth.event_id,
        -0.2,
        0.8,
        metadata=truth.metadata,
        preload=True,
    )
    model = OverlapRegressor().fit(epochs)
    section.text(
        "Overlapping responses",
        [
            "In this simulation a button press follows each of 600 stimuli after about "
            "0.4 s, and the next stimulus comes 0.3 to 1.1 s later. A plain average "
            "mixes their responses; regression separates them."
        ],
    )
    for name, title in (("stim", "Stimulus"), ("resp", "Button press")):
        evokeds = {
            "truth": truth.averages[name],
            "plain average": epochs[name].average(),
            "corrected": model.evokeds_[name],
        }
        section.waveforms(title, evokeds, "Pz")
    section.figure(
        "Single trials",
        viz.plot_erp_image(
            model, epochs, selection="stim", sort_by="rt", picks="Cz", show=False
        ),
        "The response to the press bends with the reaction time, until it is removed.",
    )
    section.figure("Intervals", viz.plot_intervals(model, show=False))


def _mixed(section: Section) -> None:
    subjects, truth = simulation.simulate_subjects(random_state=0)
    model = MixedEffectsPointwise(truth.formula).fit(subjects)
    section.text(
        "Subjects and items",
        [
            f"20 simulated subjects read 80 words. The model {truth.formula} is fitted "
            f"to their {model.n_trials_} trials at each of {model.loglik_.size} points."
        ],
    )
    key = "condition[T.unrelated]"
    evokeds = {"truth": truth.evokeds[key], "estimate": model.evokeds_[key]}
    section.waveforms("Unrelated minus related", evokeds, "Cz")
    section.figure("Its test", model.test("condition").correct("fdr").plot(show=False))


def _superposition(section: Section) -> None:
    subjects, _ = simulation.simulate_pairs(ch_names=["Cz"], random_state=0)
    analysis = SuperpositionAnalysis().fit(subjects)
    section.text(
        "Do two responses add up?",
        [
            "11 simulated subjects get single and paired stimuli. The first response "
            "never changes, but it weakens the second by up to 30%."
        ],
    )
    section.figure("Time invariance", analysis.time_invariance().plot(show=False))
    section.figure("Linearity", viz.plot_linearity(analysis.linearity(), show=False))


def _volterra(section: Section) -> None:
    epochs, truth = simulation.simulate_paired_clicks(600, random_state=0)
    model = VolterraHansen(
        truth.latencies, kernels=[truth.kernel], tie={"s2": "s1"}, lags=(0, 0.4)
    )
    model.fit(epochs)
    section.text(
        "Gating as a function of the interval",
        [
            "A simulated click weakens the response to a second one 0.15 to 0.9 s "
            "later, the more so the sooner it comes. The model learns that curve from "
            "600 trials."
        ],
    )
    evokeds = {
        "truth": truth.response(0.25).crop(0, 0.4),
        "first click": model.evokeds_["s1"],
        "second click": model.response("s2", {"s1": 0.25}),
    }
    section.waveforms("The second click after 0.25 s", evokeds, "Fz")
    section.figure(
        "All intervals", viz.plot_kernel(model, truth.kernel, picks="Fz", show=False)
    )


def _power(section: Section) -> None:
    section.text(
        "Evoked and induced power",
        [
            "A simulated stimulus meets an alpha rhythm. An added response raises "
            "evoked and total power. A phase reset moves power from induced to evoked, "
            "and adds none. A burst of random phase is induced only."
        ],
    )
    titles = {
        "additive": "Added response",
        "phase_reset": "Phase reset",
        "induced": "Induced burst",
    }
    for mechanism, title in titles.items():
        subjects, _ = simulation.simulate_oscillations(
            mechanism, ch_names=["Oz"], random_state=0
        )
        model = EvokedInducedDecomposer(unbiased=True).fit(subjects)
        section.figure(title, viz.plot_power_split(model, "alpha1", show=False))
