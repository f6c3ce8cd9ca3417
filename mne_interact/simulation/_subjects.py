"""A study in which subjects and items both vary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from .._inputs.aliases import RandomState
from ._signals import (
    component,
    make_epochs,
    make_evokeds,
    make_info,
    make_noise,
    make_times,
)


@dataclass(frozen=True)
class SubjectsTruth:
    """What :func:`simulate_subjects` put into its epochs.

    Attributes
    ----------
    evokeds : dict of mne.Evoked
        The fixed effects of ``formula``, keyed as ``MixedEffectsPointwise.evokeds_``
        is.
    variances : dict of ndarray, shape (n_channels, n_times)
        The variances in V², keyed as ``variances_`` is.
    random_effects : dict of dict of mne.Evoked
        For ``"subject"`` and ``"item"``, what ``random_effects`` estimates.
    formula : str
        The model that generated the signal.
    """

    evokeds: dict[str, mne.Evoked]
    variances: dict[str, np.ndarray]
    random_effects: dict[str, dict[str, mne.Evoked]]
    formula: str


def simulate_subjects(
    n_subjects: int = 20,
    n_items: int = 80,
    *,
    effect: float = -2e-6,
    slope: float = 1e-6,
    subject_sd: float = 2e-6,
    effect_sd: float = 1e-6,
    item_sd: float = 2e-6,
    drop_rate: float = 0.1,
    sfreq: float = 100.0,
    noise: float = 6e-6,
    noise_color: str = "pink",
    ch_names: Sequence[str] | None = None,
    random_state: RandomState = None,
) -> tuple[dict[str, mne.EpochsArray], SubjectsTruth]:
    """Simulate subjects who each read the same words, from -0.2 to 0.8 s.

    Every ``item`` has a ``frequency`` (standard normal) and occurs once per subject, in
    the ``condition`` ``"related"`` or ``"unrelated"``, counterbalanced. The sizes below
    hold at the peak of their component.

    Parameters
    ----------
    n_subjects, n_items : int
        The size of the study.
    effect : float
        Unrelated minus related at Cz and 0.4 s, in volts.
    slope : float
        The effect of a unit of ``frequency`` at Pz and 0.25 s, in volts.
    subject_sd, effect_sd, item_sd : float
        The standard deviations, in volts, of the subjects' responses, of their
        ``effect``, and of the items' responses. They are independent.
    drop_rate : float
        The probability that a trial is missing.
    sfreq, noise, noise_color, ch_names, random_state
        As for :func:`simulate_overlap`.

    Returns
    -------
    subjects : dict of mne.EpochsArray
        Keyed ``"sub-01"`` and so on, with metadata, and without baseline correction.
    truth : SubjectsTruth
        The fixed and random effects.
    """
    if n_subjects < 1 or n_items < 1 or not 0 <= drop_rate < 1:
        raise ValueError("Give at least one subject and item, and a drop_rate below 1.")
    rng, info = np.random.default_rng(random_state), make_info(sfreq, ch_names)
    times = make_times(-0.2, 0.8, sfreq)
    late = component(info, times, "Cz", 0.4, 0.15, 1)
    broad = component(info, times, "Cz", 0.4, 0.35, 1)
    fixed = {
        "Intercept": component(info, times, "Oz", 0.12, 0.06, 5e-6) - 2e-6 * late,
        "condition[T.unrelated]": effect * late,
        "frequency": component(info, times, "Pz", 0.25, 0.1, slope),
    }
    shapes = {
        "subject/Intercept": subject_sd * broad,
        "subject/condition[T.unrelated]": effect_sd * late,
        "item/Intercept": item_sd * component(info, times, "Pz", 0.3, 0.25, 1),
    }
    names = [f"sub-{i + 1:02}" for i in range(n_subjects)]
    items = np.array([f"item-{i + 1:03}" for i in range(n_items)])
    frequency, by_item = rng.standard_normal((2, n_items))
    by_subject = rng.standard_normal((n_subjects, 2))

    subjects, waveforms = {}, np.array([*fixed.values(), *shapes.values()])
    for i, name in enumerate(names):
        order = rng.permutation(n_items)[: max(rng.binomial(n_items, 1 - drop_rate), 1)]
        unrelated, ones = (order + i) % 2, np.ones(len(order))
        intercept, own_effect = by_subject[i]
        weights = [ones, unrelated, frequency[order]]
        weights += [intercept * ones, own_effect * unrelated, by_item[order]]
        data = np.tensordot(np.transpose(weights), waveforms, 1)
        data += make_noise(info, (len(order), len(times)), noise, noise_color, rng)
        metadata = {
            "condition": np.where(unrelated, "unrelated", "related"),
            "item": items[order],
            "frequency": frequency[order],
        }
        table = pd.DataFrame(metadata)
        subjects[name] = make_epochs(data, info, times[0], "word", table)

    def wrap(arrays: dict[str, np.ndarray]) -> dict[str, mne.Evoked]:
        return make_evokeds(info, arrays, times[0], 1)

    of_subjects = {
        key.replace("subject", name): draw * shapes[key]
        for name, draws in zip(names, by_subject, strict=True)
        for key, draw in zip(list(shapes)[:2], draws, strict=True)
    }
    of_items = {
        f"{item}/Intercept": draw * shapes["item/Intercept"]
        for item, draw in zip(items, by_item, strict=True)
    }
    return subjects, SubjectsTruth(
        evokeds=wrap(fixed),
        variances={key: shape**2 for key, shape in shapes.items()}
        | {"residual": np.full(late.shape, noise**2)},
        random_effects={"subject": wrap(of_subjects), "item": wrap(of_items)},
        formula="condition + frequency + (1 + condition | subject) + (1 | item)",
    )
