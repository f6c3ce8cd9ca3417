"""The first screen of a report: who was analysed, and what was found."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .._base import Estimator
from .._group.estimator import GroupModel
from .._messages import listing
from .._overlap.estimator import OverlapRegressor
from .._results.pointwise import PointwiseResult
from .._results.verdicts import format_p
from ._conditions import Answers
from ._findings import ALPHA, describe_place, describe_size, over_tests, title_of

_MAX_NAMED, _MAX_REASONS = 3, 4


def counted(number: int, noun: str) -> str:
    """Write a count with its noun."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def describe_sample(model: Estimator) -> list[str]:
    """Count the subjects and events, and say who or what was left out, and why."""
    if isinstance(model, GroupModel):
        return _describe_subjects(model)
    if not isinstance(model, OverlapRegressor) or not model.n_events_:
        return []
    losses = model.usage_["n_events"].drop("used")
    reasons = ", ".join(f"{n:,} ({why})" for why, n in losses[losses > 0].items())
    lost = f"Events left out: {reasons}." if reasons else "No event was left out."
    return [f"The fit used {counted(model.n_events_, 'event')}. {lost}"]


def _describe_subjects(model: GroupModel) -> list[str]:
    table = model.subjects_
    # A reason's first sentence is the cause, and the others are advice.
    reasons = table["left_out"][table["left_out"] != ""]
    reasons = reasons.map(lambda why: re.split(r"(?<=\.) (?=[A-Z])", why)[0])
    text = (
        f"The fit used {len(table) - len(reasons)} of "
        f"{counted(len(table), 'subject')}, with "
        f"{counted(int(table['n_events'].sum()), 'event')}."
    )
    by_reason = list(reasons.groupby(reasons, sort=False))
    lines = [f"Left out {listing(rows.index, 20)}: {why}" for why, rows in by_reason]
    if len(lines) > _MAX_REASONS + 1:
        others = [
            subject for _, rows in by_reason[_MAX_REASONS:] for subject in rows.index
        ]
        lines[_MAX_REASONS:] = [
            f"Also left out {listing(others, 20)}; the table of subjects says why."
        ]
    return [text + " Nobody was left out." * (not lines), *lines]


def describe_answers(answers: Answers) -> str:
    """Say what was found: the differences first, then the responses themselves."""
    if not answers:
        return "No test could be run; see the warnings."
    n_tests = len(answers)

    def p_of(result: PointwiseResult) -> float:
        return over_tests(float(result.p.min()), n_tests)

    effects = sorted(
        (r for q, r in answers.items() if not q.is_response), key=lambda r: r.p.min()
    )
    responses = [r for question, r in answers.items() if question.is_response]
    significant = [result for result in effects if p_of(result) <= ALPHA]
    sentences = [
        f"{title_of(result)} is significant (p = {format_p(p_of(result))}), with a "
        f"peak of {describe_size(result, n_tests)} at "
        f"{describe_place(result, n_tests)}."
        for result in significant[:_MAX_NAMED]
    ]
    if more := significant[_MAX_NAMED:]:
        sentences.append(
            f"The table has {counted(len(more), 'more significant effect')}."
        )
    singly = [r for r in effects if r.p.min() <= ALPHA < p_of(r)][:_MAX_NAMED]
    if singly and not significant:
        named = [f"{title_of(r)} (p = {format_p(r.p.min())})" for r in singly]
        sentences.append(
            "Significant as a single test, but not after correcting for all "
            f"{n_tests} tests: {'; '.join(named)}."
        )
    elif effects and not significant:
        sentences.append(
            "No effect of a condition or a predictor is significant. The nearest is "
            f"{title_of(effects[0])}, with p = {format_p(effects[0].p.min())} as a "
            "single test."
        )
    if responses:
        present = [title_of(r) for r in responses if p_of(r) <= ALPHA]
        sentences.append(
            f"Waveforms that differ significantly from zero: {len(present)} of "
            f"{len(responses)}"
            + f" ({listing(present, _MAX_NAMED)})" * (0 < len(present) < len(responses))
            + "."
        )
    if n_tests > 1 and (significant or not singly):  # or else it has been said
        sentences.append(f"The verdicts allow for the {n_tests} tests that were run.")
    return " ".join(sentences)


def describe_smallest_p(model: Estimator, n_tests: int) -> list[str]:
    """Say so if there are too few subjects for any mean to be significant."""
    if not isinstance(model, GroupModel):
        return []
    n_subjects = int((model.subjects_["left_out"] == "").sum())
    smallest = 2.0 ** (1 - n_subjects)  # of all sign flips, two are as extreme
    text = (
        f"With {n_subjects} subjects, a permutation test of their mean gives no p "
        f"below {format_p(smallest)}. With {counted(n_tests, 'test')}, even a large "
        "effect therefore cannot be significant."
    )
    return [text] * bool(over_tests(smallest, n_tests) > ALPHA)


def gist(warning: str) -> str:
    """Take out a list that was cut short, by which like warnings of tests differ."""
    return re.sub(r"(?:'[^']*', )+'[^']*' and \d+ more", "…", warning)


def describe_warnings(notes: Sequence[str]) -> list[str]:
    """Point to the warnings, if there are any."""
    what = "warning" if len(notes) == 1 else f"{len(notes)} warnings"
    text = f"Read the {what} below before you rely on these results."
    return [text] * bool(notes)
