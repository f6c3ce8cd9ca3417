"""What a model invites one to ask: each event's conditions, and their tests."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

from .._formulas.directions import FittedFormula, formulas_of
from .._group.estimator import GroupModel
from .._inputs.tables import to_numbers
from .._overlap.estimator import OverlapRegressor
from .._results.pointwise import PointwiseResult

EventModel = OverlapRegressor | GroupModel
Lines = Callable[[], Mapping[str, PointwiseResult]]

MAX_LINES = 7  # as many as there are colours
_MAX_COMPARED_TAGS = 3  # more have too many pairs


@dataclass(frozen=True)
class Question:
    """A test of a term, or else of a difference between named events."""

    term: str
    weights: tuple[tuple[str, float], ...] = ()
    between: str | None = None
    is_response: bool = False  # asks only whether a waveform differs from zero

    def ask(self, model: EventModel) -> PointwiseResult:
        """Run the test."""
        options: dict[str, Any] = {"between": self.between} if self.between else {}
        if not self.weights:
            return model.test(self.term, **options)
        result = model.contrast(dict(self.weights), **options)
        comment = self.term.replace(" − ", " - ")  # as tables and pairwise write it
        if self.between:
            return replace(result, comment=f"({comment}) × {self.between}")
        return replace(result, comment=comment, direction=self.term)


@dataclass(frozen=True)
class Event:
    """Waveforms that belong in one figure, and the questions about them."""

    name: str
    questions: list[Question]
    conditions: Mapping[str, Lines]  # by what differs between the lines


def list_events(model: EventModel) -> list[Event]:
    """Group a model's waveforms by event. Names that share a tag are one event's."""
    formulas = formulas_of(model)
    subjects = next((f for f in formulas if f.kind == "subjects"), None)
    events = [_of_formula(model, f, subjects) for f in formulas if f.kind == "events"]
    named = [f.selection for f in formulas if f.kind == "waveform"]
    events += [_of_names(model, names, subjects) for names in _families(named)]
    events += [
        Event(f.selection, [Question(f.selection, is_response=True)], {})
        for f in formulas
        if f.kind == "stream"
    ]
    outer = (
        [t for t in subjects.predictors.terms if t != "Intercept"] if subjects else []
    )
    return [
        replace(
            event,
            questions=event.questions
            + [
                replace(question, between=term, is_response=False)
                for term in outer
                for question in event.questions
            ],
        )
        for event in events
    ]


def _of_formula(
    model: EventModel, formula: FittedFormula, subjects: FittedFormula | None
) -> Event:
    questions = [
        Question(formula.key(term), is_response=term == "Intercept")
        for term in formula.predictors.terms
    ]
    conditions = {
        column: partial(model.test_effects, {column: values}, formula.selection or None)
        for column, values in (_values(formula) | _values(subjects)).items()
    }
    return Event(formula.selection or "all events", questions, conditions)


def _of_names(
    model: EventModel, names: list[str], subjects: FittedFormula | None
) -> Event:
    questions = [*_differences(names), *(Question(n, is_response=True) for n in names)]
    conditions: dict[str, Lines] = {}
    if len(names) > 1:
        conditions["event"] = lambda: {n: model.test(n) for n in names[:MAX_LINES]}
    selection = names[0] if len(names) == 1 else tuple(names)
    for column, values in _values(subjects).items():
        conditions[column] = partial(model.test_effects, {column: values}, selection)
    firsts = dict.fromkeys(name.split("/")[0] for name in names)
    title = names[0] if len(names) == 1 else ", ".join(firsts)
    return Event(title, questions, conditions)


def _values(formula: FittedFormula | None) -> dict[str, list[Any]]:
    """Choose what to draw: a factor's levels, or a low, a middle and a high value."""
    if formula is None:
        return {}
    values = {}
    for column in formula.predictors.parsed.columns:
        if column in formula.predictors.levels:
            values[column] = list(formula.predictors.levels[column])
            continue
        numbers = to_numbers(formula.table[column]).dropna().astype(float)
        typical = numbers.quantile([0.1, 0.5, 0.9], interpolation="nearest")
        if numbers.nunique() <= 3 or typical.nunique() == 1:
            values[column] = sorted({numbers.min(), *typical, numbers.max()})
        else:  # rounded for the legend, but within a spline's range
            rounded = typical.map(lambda value: float(f"{value:.3g}"))
            values[column] = sorted(set(rounded.clip(numbers.min(), numbers.max())))
    return values


def _families(names: Sequence[str]) -> list[list[str]]:
    """Join names that share a tag. A model's only two names are compared too."""
    if len(names) == 2:
        return [list(names)]
    families: list[list[str]] = []
    for name in names:
        tags = set(name.split("/"))
        kin = [f for f in families if any(tags & set(n.split("/")) for n in f)]
        families = [family for family in families if family not in kin]
        families.append(sorted([name, *(other for f in kin for other in f)]))
    return sorted(families, key=lambda family: (len(family) == 1, family))


def _differences(names: Sequence[str]) -> Iterator[Question]:
    """Compare the tags in each place, averaged over the other tags that both have."""
    cells = {tuple(name.split("/")): name for name in names}
    if len(names) == 2:
        cells = {(name,): name for name in names}
    for place in range(max(map(len, cells))):
        by_tag: dict[str, dict[tuple[str, ...], str]] = {}
        for tags, name in cells.items():
            if place < len(tags):
                others = (*tags[:place], *tags[place + 1 :])
                by_tag.setdefault(tags[place], {})[others] = name
        if len(by_tag) > _MAX_COMPARED_TAGS:
            continue
        for first, second in combinations(sorted(by_tag), 2):
            if shared := sorted(by_tag[first].keys() & by_tag[second].keys()):
                weights = tuple(
                    (by_tag[tag][others], sign / len(shared))
                    for tag, sign in ((second, 1), (first, -1))
                    for others in shared
                )
                # One pair of events goes by their full names.
                ends = (
                    [name for name, _ in weights]
                    if len(shared) == 1
                    else [second, first]
                )
                yield Question(" − ".join(ends), weights)
