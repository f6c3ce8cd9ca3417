"""A model as it was fitted, in the words of a paper's methods section."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import Estimator
from .._group.estimator import GroupModel
from .._mixed.estimator import MixedEffectsPointwise
from .._overlap.design import OverlapModel
from .._overlap.estimator import OverlapRegressor
from .._overlap.first_level import OverlapCoding
from .._power.estimator import EvokedInducedDecomposer
from .._superposition.estimator import SuperpositionAnalysis
from .._version import __version__
from .._volterra.design import TrialDesign
from .._volterra.estimator import VolterraHansen
from .._volterra.first_level import VolterraCoding

_REFERENCES = {
    "Smith & Kutas, 2015a": (
        "Smith & Kutas (2015a). Regression-based estimation of ERP waveforms: I. The "
        "rERP framework. Psychophysiology 52, 157-168."
    ),
    "2015b": (
        "Smith & Kutas (2015b). Regression-based estimation of ERP waveforms: II. "
        "Nonlinear effects, overlap correction, and practical considerations. "
        "Psychophysiology 52, 169-181."
    ),
    "Pflieger, 2012": (
        "Pflieger (2012). International Journal of Bioelectromagnetism 14, 34-39."
    ),
    "Loizides et al., 2015": (
        "Loizides, Achilleos, Iannetti & Mitsis (2015). Journal of Neurophysiology "
        "113, 3623-3633."
    ),
    "Mitsis & Iannetti, 2010": (
        "Mitsis & Iannetti (2010). Assessment of nonlinear interactions in "
        "event-related potentials elicited by stimuli presented at short "
        "inter-stimulus intervals."
    ),
    "Van der Lubbe et al., 2016": (
        "Van der Lubbe, Szumska & Fajkowska (2016). Two sides of the same coin: ERP "
        "and wavelet analyses of visual potentials evoked and induced by task-relevant "
        "faces."
    ),
}
_CHOSEN = "chosen by five-fold cross-validation over time"
_TESTS = {
    "mixed": "mixed models with intercepts for subjects and their conditions",
    "intercept": "mixed models with an intercept for subjects",
    "anova": "one-way ANOVA of their averages",
    "rm_anova": "repeated-measures ANOVA of their averages",
}


def describe_methods(model: Estimator) -> list[str]:
    """Write a paragraph, and then the references that it cites."""
    if getattr(model, "_fitted_settings", now := model._settings()) != now:
        return ["The parameters were changed after the fit. Fit again for this text."]
    text = f"{_describe(model)} The software was mne-interact {__version__}."
    return [text, *(entry for cited, entry in _REFERENCES.items() if cited in text)]


def _describe(model: Estimator) -> str:
    if isinstance(model, OverlapRegressor):
        fit = model._fit
        return (
            f"{_regression(model, fit.model, fit.layout.info['sfreq'])} The fit used "
            f"{model.n_events_:,} events and {model.n_samples_:,} samples. "
            + fit.describe_errors()
        )
    if isinstance(model, VolterraHansen):
        n_trials = len(model.amplitudes_)
        return f"{_kernels(model, model._fit.design)} There were {n_trials:,} trials."
    if isinstance(model, GroupModel):
        return _group(model)
    if isinstance(model, MixedEffectsPointwise):
        levels = [
            f"{len(f.levels)} levels of {f.name}" for f in model._fit.design.factors
        ]
        how = (
            ("REML" if model.reml else "maximum likelihood")
            if levels
            else "least squares"
        )
        return (
            f"The model {model.formula} was fitted by {how} to {model.n_trials_:,} "
            f"observations{', with ' * bool(levels)}{' and '.join(levels)}, at every "
            "channel and time (after Loizides et al., 2015). Degrees of freedom were "
            "Satterthwaite's."
        )
    if isinstance(model, SuperpositionAnalysis):
        intervals = ", ".join(f"{interval:g}" for interval in model.intervals_.values())
        how = f"{len(model.n_trials_)} subjects, by {_TESTS[model.method]}"
        if len(model.n_trials_) == 1:
            how = "one subject, by Welch's tests over trials"
        return (
            f"Responses to paired stimuli (intervals of {intervals} s) were compared "
            f"with those to single ones at every channel and time, in {how} (after "
            "Mitsis & Iannetti, 2010; Loizides et al., 2015)."
        )
    assert isinstance(model, EvokedInducedDecomposer)
    cycles = np.unique(np.asarray(model.n_cycles, float))
    span = " to ".join(f"{count:g}" for count in np.unique(cycles[[0, -1]]))
    return (
        f"Single trials of {len(model.n_trials_)} subjects were convolved with Morlet "
        f"wavelets of {span} cycles in {len(model.bands_)} bands. Evoked "
        "power was that of the "
        f"average{', less its share of the noise' * model.unbiased}, and induced power "
        "the rest of the total (Van der Lubbe et al., 2016)."
    )


def _regression(estimator: OverlapRegressor, model: OverlapModel, sfreq: float) -> str:
    parts = []
    for selection in model.selections:
        what = {
            "event": selection.name or "all events",
            "sustained": selection.name,
            "continuous": f"the continuous predictor {selection.name}",
        }[selection.kind]
        formula = "" if selection.is_plain else f" ~ {selection.formula.text}"
        parts.append(
            f"{what}{formula} ({selection.window[0] / sfreq:.3g} to "
            f"{(selection.window[1] - 1) / sfreq:.3g} s)"
        )
    shown = "; ".join(parts[:8]) + f"; and {len(parts) - 8} more" * (len(parts) > 8)
    how = "with" if estimator.overlap else "without"
    text = (
        f"Waveforms were estimated by least squares, {how} correction for overlap "
        f"(Smith & Kutas, 2015a, 2015b): {shown}."
    )
    if model.drift is not None:
        text += " Each unbroken stretch of the recording had a free " + (
            f"cubic spline for changes slower than {model.drift:g} Hz."
            if model.drift
            else "constant."
        )
    if (lags := model.baselines) is not None:
        lags = lags[model.kinds == "event"]
        text += (
            f" The baseline was {lags.min() / sfreq:.3g} to "
            f"{(lags.max() - 1) / sfreq:.3g} s."
        )
    if estimator.alpha != 0:
        weight = f"the weight {estimator.alpha}"
        if isinstance(estimator.alpha, Mapping):
            weight = f"the weights {_by_name(estimator.alpha)}"
        elif estimator.alpha == "cv":
            weight = f"weights {_CHOSEN}"
        kind = {"ridge": "ridge", "smooth": "smoothness"}[estimator.penalty]
        text += f" They had a {kind} penalty with {weight}, which tests ignored."
    if estimator.reject:
        limits = ", ".join(
            f"{kind} {limit:g}" for kind, limit in estimator.reject.items()
        )
        text += f" Data beyond a peak-to-peak limit ({limits}; SI) were left out."
    return text


def _by_name(alphas: Mapping[Any, float | str]) -> str:
    return " and ".join(
        f"{f'({_CHOSEN})' if value == 'cv' else value} for {name}"
        for name, value in alphas.items()
    )


def _kernels(estimator: VolterraHansen, design: TrialDesign) -> str:
    first, higher = (
        [k.name for k in design.model.kernels if bool(k.bases) == is_modulation]
        for is_modulation in (False, True)
    )
    text = (
        f"The responses to {', '.join(first)} were separated by Volterra-Hansen "
        "decomposition (Pflieger, 2012)."
    )
    if higher:
        text += (
            f" The modulations {', '.join(higher)} were expanded in "
            f"{estimator.n_basis} {estimator.basis} functions of their intervals."
        )
    if design.lags is not None:
        spans = (
            f"{e} {a / design.sfreq:.3g} to {(b - 1) / design.sfreq:.3g} s"
            for e, (a, b) in design.lags.items()
        )
        text += f" Kernels were limited to {', '.join(spans)}."
    if estimator.alpha != 0:
        text += f" They had a ridge penalty ({estimator.alpha}), which tests ignored."
    return text + " Single-trial amplitudes were estimated." * isinstance(
        estimator.amplitudes, str
    )


def _group(model: GroupModel) -> str:
    fit, estimator = model._fit, model.estimator
    if isinstance(fit.coding, OverlapCoding) and isinstance(
        estimator, OverlapRegressor
    ):
        first = _regression(estimator, fit.coding.model, fit.layout.info["sfreq"])
    else:
        assert isinstance(fit.coding, VolterraCoding) and isinstance(
            estimator, VolterraHansen
        )
        first = _kernels(estimator, fit.coding.design)
    n_lost = len(model.subjects_) - len(fit.subjects)
    formula = fit.between.predictors.parsed.text
    combined = "averaged" if formula == "1" else f"regressed on {formula}"
    weights = "weights by their precision" if fit.by_precision else "equal weights"
    lost = f", after {n_lost} had been left out" * bool(n_lost)
    items = f" and between items ({fit.items})" * (fit.items is not None)
    return (
        f"{first} Each of {len(fit.subjects)} subjects was fitted with one common "
        f"coding{lost}. Their waveforms were {combined} with {weights}. Standard "
        f"errors came from the scatter between subjects (HC2){items}, with "
        "Satterthwaite's degrees of freedom."
    )
