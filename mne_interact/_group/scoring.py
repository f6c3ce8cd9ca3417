"""How well a group's waveforms predict subjects."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._base import Estimator
from .._first_level import Coding
from .._formulas.parsing import missing_values
from .._inputs.aliases import Label
from .._inputs.events.records import GivenEvents
from .._inputs.gate import Data
from .fit import GroupFit
from .participants import Participants, read_participants
from .subjects import Roll, Subject, for_each


def score_subjects(
    fit: GroupFit,
    estimator: Estimator,
    subjects: Sequence[Subject],
    participants: Participants,
    roll: Roll,
    n_jobs: int | None,
) -> float:
    """Average the subjects' R²."""
    keys, predictors = [subject.key for subject in subjects], fit.between.predictors
    basis, rows = fit.between.population, np.ones((len(keys), 1))
    if participants is not None:
        table = predictors.read(read_participants(participants, keys))
        missing_values(table, np.ones(len(keys), bool), "Fill it in.")
        rows = predictors.matrix(table, "clamp")
        basis = np.eye(rows.shape[1])
    by_subject = dict(zip(keys, rows, strict=True))
    job = partial(_score_one, fit.coding, estimator, fit.responses(basis), by_subject)
    outcomes = for_each(job, subjects, n_jobs, "Scoring subjects")
    results = [roll.accept(key, out) for key, out in zip(keys, outcomes, strict=True)]
    if not (scores := [score for score in results if score is not None]):
        raise ValueError(f"No subject is left to score.{roll.losses()}")
    roll.announce(is_recorded=False)
    return float(np.mean(scores))


def _score_one(
    coding: Coding,
    estimator: Estimator,
    responses: np.ndarray,
    rows: dict[Label, np.ndarray],
    data: Data,
    given: GivenEvents,
) -> float:
    waveforms = np.tensordot(rows[data.sources[0].subject], responses, 1)
    return coding.score(estimator, data, given, waveforms)
