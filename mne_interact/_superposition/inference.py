"""Comparing groups of waveforms that are made of subjects' cells, by each method."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from .._inference.diagnostics import Diagnostics
from .._inference.evidence import Evidence, FixedEvidence
from .._inference.fading import blend
from .._inference.wald import Estimate, wald_test
from .._messages import listing, warn
from .._mixed.solver import satterthwaite
from .._mixed.solver.fitting import MixedSolution, fit_mixed
from .._mixed.solver.structure import Grouping, Structure
from .._mixed.solver.sums import constant_sums, total_sums
from .._results.pointwise import PointwiseResult, run_test
from .._results.rows import ChannelRows
from .._results.values import warn_of_flat
from .comparison import Comparison
from .paired import METHODS, PairedEvidence
from .samples import GroupData
from .solver import anova


def compare_groups(
    data: GroupData, method: str, n_jobs: int | None, comment: str
) -> Comparison:
    """Test the groups, and collect their waveforms."""
    omnibus, pairwise = _run_tests(data, method, n_jobs, comment)
    waveforms, stderrs, averages = {}, {}, {}
    for i, (group, stderr) in enumerate(
        zip(data.groups, data.standard_errors(), strict=True)
    ):
        name, sample, nave = group.name, data.samples[i], data.naves[i]
        waveforms[name] = data.grid.evoked(sample.mean(axis=0), name, nave)
        stderrs[name] = data.grid.evoked(stderr, name, nave, "standard_error")
        subjects = [
            s
            for s, has in zip(data.design.subjects, data.present[i], strict=True)
            if has
        ]
        averages[name] = subjects, sample.reshape(-1, *omnibus.p.shape), group.family
    return Comparison(
        waveforms=waveforms,
        stderrs=stderrs,
        omnibus=omnibus,
        pairwise=pairwise,
        equal_by_construction=data.groups[0].weights == data.groups[1].weights,
        comment=comment,
        _averages=averages,
    )


def _run_tests(
    data: GroupData, method: str, n_jobs: int | None, comment: str
) -> tuple[PointwiseResult, dict[tuple[str, str], PointwiseResult]]:
    """Test all groups together, and each pair of one family."""
    groups = data.groups
    evidence: Callable[[list[int], str], Evidence]
    replaced: list[str] = []
    if len(groups) == 2 and groups[0].weights == groups[1].weights:
        evidence = lambda *_: _equal_by_construction(data)  # noqa: E731
    elif len(data.design.subjects) == 1:
        evidence = lambda chosen, _: _across_trials(data, chosen)  # noqa: E731
    else:
        subjects = _AcrossSubjects(data, method, n_jobs, comment)
        evidence, replaced = subjects.evidence, subjects.replaced

    def test(chosen: list[int], label: str) -> PointwiseResult:
        return run_test(evidence(chosen, label), data.grid, label)

    pairwise = {
        (a.name, b.name): test([i, j], f"{comment}: {a.name} - {b.name}")
        for (i, a), (j, b) in combinations(enumerate(groups), 2)
        if a.family == b.family
    }
    omnibus = next(iter(pairwise.values()))
    if len(groups) > 2:
        omnibus = test(list(range(len(groups))), comment)
    if replaced:
        warn(
            f"method={method!r} takes waveforms to vary alike, and those of "
            f"{listing(replaced, 3)} do not, as when one has few trials. It would find "
            "too many effects, so these move to paired t tests (see their notes). Pass "
            "method='rm_anova' to make all so."
        )
    return omnibus, pairwise


def _equal_by_construction(data: GroupData) -> Evidence:
    zero, df = np.zeros((*data.shape, 1)), data.counts[0].sum() - 1
    estimate = Estimate(zero, zero[..., None], df, expects_flat=True)
    reason = "its two waveforms are equal by construction."
    return FixedEvidence(
        estimate, Diagnostics(), reason, [f"Nothing is tested: {reason}"]
    )


def _across_trials(data: GroupData, chosen: list[int]) -> Evidence:
    rows, means = data.rows(chosen), np.moveaxis(data.means[:, 0], 0, -1)
    values, scale = means @ rows.T, np.square(means).mean(axis=2)
    parts, dfs = data.covariances(rows)
    pooled = np.broadcast_to(parts.mean(axis=2, keepdims=True), parts.shape)
    pooled_df = np.asarray(anova.welch(values, pooled, dfs, scale).df)
    return FixedEvidence(
        _labelled(anova.welch(values, parts, dfs, scale), data, chosen),
        Diagnostics(pooled_df=pooled_df, skews=data.skews(chosen)),
        "there is one subject, whose trials are not kept. Use MixedEffectsPointwise on "
        "them.",
        ["It is Welch's test of one subject's trials."],
    )


def _labelled(estimate: Estimate, data: GroupData, chosen: list[int]) -> Estimate:
    """Add the number of trials. Only the test of all groups warns of flat points."""
    nave = data.nave(data.rows(chosen)[0])
    return replace(estimate, nave=nave, expects_flat=len(chosen) < len(data.groups))


class _AcrossSubjects:
    """One method's tests of several subjects, each held against the paired test."""

    def __init__(
        self, data: GroupData, method: str, n_jobs: int | None, comment: str
    ) -> None:
        if data.present.all(axis=0).sum() < 2:
            raise ValueError(
                f"Fewer than two subjects have all the trials that {comment!r} needs. "
                "Drop the epochs of the rare interval."
            )
        if method == "intercept":
            warn(
                "method='intercept' ignores that subjects' effects differ, and that a "
                "template's noise is shared. It rejects 10-40% of true hypotheses, so "
                "it serves only to reproduce the 2015 paper. Use method='mixed'."
            )
        self._data, self._method = data, method
        self.replaced: list[str] = []  # the t tests that yielded to paired ones
        if method in ("mixed", "intercept"):
            self._solution = _fit_mixed_model(data, method == "mixed", n_jobs)

    def evidence(self, chosen: list[int], label: str) -> Evidence:
        """Give the evidence that the chosen groups are equal within their families."""
        data, estimate = self._data, self._estimate(chosen, self._method)
        subjects, statistic = data.complete(chosen), wald_test(estimate)
        doubts, notes = Diagnostics(skews=data.skews(chosen)), [METHODS[self._method]]
        if self._method == "intercept" or statistic.flat.all():
            return PairedEvidence(estimate, doubts, subjects, notes)
        present = data.present[chosen]
        share = present.all(axis=0).sum() / present.any(axis=0).sum()
        weight = subjects.refutes(statistic, data.naves, share)
        if weight and len(chosen) == 2:
            self.replaced.append(label)
            estimate = _between(estimate, self._estimate(chosen, "rm_anova"), weight)
            notes.append(
                "The two waveforms vary differently, so the estimate, its error and "
                f"its df were moved {weight:.0%} of the way to those of a paired t "
                "test."
            )
            statistic = wald_test(estimate)
        elif weight:
            warn(
                f"The F test of {label!r} takes waveforms to vary alike that do not, "
                "so its uncorrected p is too small. Correct it with 'fdr', 'holm' or "
                "by resampling, or read the pairwise tests."
            )
        if share == 1 or self._method == "rm_anova":
            paired_p = subjects.p()
        else:  # the complete subjects alone would have little power, so only df change
            n_levels = present.any(axis=0).sum() * len(set(data.families[chosen]))
            df = max(present.sum() - n_levels - statistic.df_num, 1)
            paired_p = subjects.p_of(statistic.f, df)
        doubts = replace(doubts, paired_p=paired_p)
        return PairedEvidence(estimate, doubts, subjects, notes)

    def _estimate(self, chosen: list[int], method: str) -> Estimate:
        data, rows = self._data, self._data.rows(chosen)
        if method == "anova":  # all pairs share one error, as in the model of 2015
            return _labelled(anova.one_way(data.samples, rows), data, chosen)
        if method == "rm_anova":
            subjects = data.complete(chosen)
            return _labelled(
                anova.repeated_measures(subjects.means, subjects.rows), data, chosen
            )
        return satterthwaite.model_estimate(self._solution, rows, data.shape[1])


def _between(first: Estimate, second: Estimate, weight: float) -> Estimate:
    return replace(
        second,
        values=blend(first.values, second.values, weight),
        covariance=blend(first.covariance, second.covariance, weight),
        df=1 / blend(1 / first.df, 1 / second.df, weight),
        expects_flat=first.expects_flat,
    )


def _fit_mixed_model(
    data: GroupData, with_cells: bool, n_jobs: int | None
) -> MixedSolution:
    group, subject = np.nonzero(data.present)
    counts = data.counts[group, subject]
    if with_cells and counts.max() == 1:
        raise ValueError(
            "Every cell has one trial, as for averages, so method='mixed' has no "
            "residual. Use method='rm_anova'."
        )
    cell = np.repeat(np.arange(len(counts)), counts)
    # Two different stimuli each get their own subject effect.
    person = np.unique(subject * 2 + data.families[group], return_inverse=True)[1]
    factors = [person[cell], cell][: 1 + with_cells]
    structure = Structure(
        np.eye(len(data.groups))[group[cell]],
        [Grouping(codes, np.ones((len(cell), 1)), (1,)) for codes in factors],
    )
    rows = structure.matrix()[counts.cumsum() - 1]
    parts = (
        constant_sums(
            rows[[i]], counts[i], data.means[g, s].ravel(), data.squares(g, s).ravel()
        )
        for i, (g, s) in enumerate(zip(group.tolist(), subject.tolist(), strict=True))
    )
    solution = fit_mixed(structure, total_sums(structure, parts), True, n_jobs)
    warn_of_flat(solution.flat, ChannelRows(data.grid.layout))
    if not solution.converged.all():
        warn("Some fits did not converge, so do not trust their tests. Use 'rm_anova'.")
    return solution
