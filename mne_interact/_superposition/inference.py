"""Comparing groups of waveforms that are made of subjects' cells, by each method."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations

import numpy as np

from .._messages import warn
from .._mixed.inference import test_rows
from .._mixed.solver.fitting import fit_mixed
from .._mixed.solver.structure import Grouping, Structure
from .._mixed.solver.sums import constant_sums, total_sums
from .._numerics.resampling import Resampler, SignFlips
from .._numerics.skew import Skew
from .._results.averages import Averaging, Region
from .._results.far_tail import allow_for_skew, over_times, steadied
from .._results.grid import Grid, Resampling, subjects_only, warn_of_flat
from .._results.pointwise import PointwiseResult
from .assumptions import PairedTest, hold_against_paired, warn_of_replaced
from .comparison import Comparison
from .design import Cell, PairedDesign
from .groups import Group, Segment
from .solver import anova
from .solver.moments import Moments

METHODS = ("mixed", "intercept", "anova", "rm_anova")
# Tests that the given groups, by index, are equal within their families.
Test = Callable[[Sequence[int], str], PointwiseResult]


@dataclass(frozen=True)
class GroupData:
    """The groups of one comparison, for the subjects who have them."""

    design: PairedDesign
    moments: Mapping[tuple[int, Cell], Moments]  # by subject and cell
    groups: Sequence[Group]
    grid: Grid

    @cached_property
    def present(self) -> np.ndarray:
        """Which subjects enter each group, (n_groups, n_subjects)."""
        present = np.array(
            [
                [
                    all(
                        (subject, cell) in self.moments
                        for cell, _ in (g.trials, *g.weights)
                    )
                    for subject in range(len(self.design.subjects))
                ]
                for g in self.groups
            ]
        )
        # Half of a single difference tells nothing.
        return present & present.all(axis=0) if len(present) == 2 else present

    @cached_property
    def means(self) -> np.ndarray:
        """Each subject's average, (n_groups, n_subjects, n_points); NaN if absent."""
        n_points = self.grid.layout.info["nchan"] * len(self.grid.times)
        means = np.full((*self.present.shape, n_points), np.nan)
        for group, subject in np.argwhere(self.present).tolist():
            means[group, subject] = sum(
                weight * self._points(self.moments[subject, cell].mean, cell, shift)
                for (cell, shift), weight in self.groups[group].weights.items()
            )
        return means

    @cached_property
    def counts(self) -> np.ndarray:
        """Each subject's number of trials, (n_groups, n_subjects)."""
        counts = np.zeros(self.present.shape, int)
        for group, subject in np.argwhere(self.present).tolist():
            counts[group, subject] = self.moments[
                subject, self.groups[group].trials[0]
            ].count
        return counts

    @property
    def families(self) -> np.ndarray:
        """Each group's family."""
        return np.array([group.family for group in self.groups])

    def squares(self, group: int, subject: int) -> np.ndarray:
        """Sum the squares of a subject's trials about their average."""
        cell, shift = self.groups[group].trials
        return self._points(self.moments[subject, cell].squares, cell, shift)

    def standard_errors(self) -> list[np.ndarray]:
        """Compute each group's, across subjects or, if there is one, across trials."""
        if len(self.design.subjects) == 1:
            parts = self.covariances(np.eye(len(self.groups)))[0]
            return list(np.sqrt(np.einsum("caan->an", np.array(parts)).clip(0)))
        samples = [
            means[own] for means, own in zip(self.means, self.present, strict=True)
        ]
        return [s.std(axis=0) / np.sqrt(max(len(s) - 1, 1)) for s in samples]

    def covariances(self, rows: np.ndarray) -> tuple[list[np.ndarray], list[int]]:
        """Split the covariance of one subject's contrasts by cell, each with its df.

        A cell's trials serve at several shifts, whose noise is correlated.
        """
        parts, dfs = [], []
        for (_, cell), moments in self.moments.items():
            starts = self.design.starts(cell)
            weights = rows @ [
                [g.weights.get((cell, s), 0) for s in starts] for g in self.groups
            ]
            if weights.any():
                scatter = moments.scatter[..., : len(self.grid.times)]
                part = np.tensordot(
                    np.einsum("qa,rb->qrab", weights, weights), scatter, 2
                )
                parts.append(
                    part.reshape(*part.shape[:2], -1)
                    / (moments.count**2 - moments.count)
                )
                dfs.append(moments.count - 1)
        return parts, dfs

    def rows(self, chosen: Sequence[int]) -> np.ndarray:
        """Contrast each family's first chosen group with its others."""
        identity, first = np.eye(len(self.groups)), {}
        for index in reversed(chosen):
            first[self.groups[index].family] = index
        pairs = [(first[self.groups[index].family], index) for index in chosen]
        return np.array([identity[a] - identity[b] for a, b in pairs if a != b])

    def paired(self, chosen: Sequence[int]) -> PairedTest:
        """Keep the chosen groups, and the subjects who have them all."""
        chosen = list(chosen)
        return PairedTest(
            self.means[chosen][:, self.present[chosen].all(axis=0)],
            self.families[chosen],
            self.rows(chosen)[:, chosen],
            len(self.grid.times),
        )

    def resampling(self, rows: np.ndarray) -> Resampling:
        """Say how to resample contrasts of the groups."""
        if len(self.design.subjects) == 1:
            return "there is one subject, whose trials are not kept."
        return partial(_flip_subjects, self.means, rows)

    def nave(self, row: np.ndarray) -> float:
        """Count the trials whose average would be as precise as a contrast."""
        variance = np.square(self._pulls(row)).sum()
        return 1 / variance if variance else 1.0

    def skews(self, chosen: Sequence[int]) -> list[Skew]:
        """Give each contrast's, if the trials are skewed."""
        if (skewness := self.grid.layout.skewness) is None:
            return []
        return [Skew(skewness, self._pulls(row)) for row in self.rows(chosen)]

    @cached_property
    def naves(self) -> list[float]:
        """Each group's own `nave`."""
        return [self.nave(row) for row in np.eye(len(self.groups))]

    def _pulls(self, row: np.ndarray) -> np.ndarray:
        """Weigh each segment of each trial in a contrast."""
        shares = row[:, None] * self.present / self.present.sum(axis=1, keepdims=True)
        pulls = []
        for subject, share in enumerate(shares.T):
            weights: dict[Segment, float] = {}
            for group, own in zip(self.groups, share, strict=True):
                for segment, weight in group.weights.items() if own else ():
                    weights[segment] = weights.get(segment, 0.0) + own * weight
            for (cell, _), total in weights.items():
                count = self.moments[subject, cell].count
                pulls += [total / count] * count
        return np.array(pulls)

    def _points(self, segments: np.ndarray, cell: Cell, shift: int) -> np.ndarray:
        index = self.design.starts(cell).index(shift)
        return segments[index, :, : len(self.grid.times)].ravel()


def compare_groups(
    data: GroupData, method: str, n_jobs: int | None, comment: str
) -> Comparison:
    """Test the groups, and collect their waveforms."""
    omnibus, pairwise = _run_tests(data, method, n_jobs, comment)
    waveforms, stderrs, averages = {}, {}, {}
    for i, (group, stderr) in enumerate(
        zip(data.groups, data.standard_errors(), strict=True)
    ):
        name, own, nave = (
            group.name,
            data.means[i, data.present[i]],
            data.naves[i],
        )
        waveforms[name] = data.grid.evoked(own.mean(axis=0), name, nave)
        stderrs[name] = data.grid.evoked(stderr, name, nave, "standard_error")
        subjects = [
            s
            for s, has in zip(data.design.subjects, data.present[i], strict=True)
            if has
        ]
        averages[name] = subjects, own.reshape(len(own), *omnibus.p.shape), group.family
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
    if len(groups) == 2 and groups[0].weights == groups[1].weights:
        test = _equal_by_construction(data)
    elif len(data.design.subjects) == 1:
        test = _across_trials(data)
    elif data.present.all(axis=0).sum() < 2:
        raise ValueError(
            f"Fewer than two subjects have all the trials that {comment!r} needs. Drop "
            "the epochs of the rare interval."
        )
    elif method in ("mixed", "intercept"):
        if method == "intercept":
            warn(
                "method='intercept' ignores that subjects' effects differ, and that a "
                "template's noise is shared. It rejects 10-40% of true hypotheses, so "
                "it serves only to reproduce the 2015 paper. Use method='mixed'."
            )
        test = _mixed_model(data, method == "mixed", n_jobs)
    else:
        test = _on_averages(data, method == "rm_anova")

    is_checked = method != "intercept" and len(data.design.subjects) > 1
    replaced: list[str] = []

    def run(chosen: Sequence[int], label: str) -> PointwiseResult:
        averager: Averaging = partial(_average, data, chosen)
        if len(data.design.subjects) == 1:
            averager = (
                "one subject's trials are not kept. Use MixedEffectsPointwise on them."
            )
        elif len(groups) == 2 and groups[0].weights == groups[1].weights:
            averager = "its two waveforms are equal by construction."
        result = test(chosen, label)
        if is_checked and result.stat.any():
            result, must_yield = hold_against_paired(
                result,
                data.paired(chosen),
                data.present[list(chosen)],
                data.naves,
                method == "rm_anova",
            )
            if must_yield:
                result = _on_averages(data, repeated=True)(chosen, label)
                replaced.append(label)
        result = allow_for_skew(result, *data.skews(chosen))
        return replace(result, _averager=averager)

    pairwise = {
        (a.name, b.name): run([i, j], f"{comment}: {a.name} - {b.name}")
        for (i, a), (j, b) in combinations(enumerate(groups), 2)
        if a.family == b.family
    }
    omnibus = next(iter(pairwise.values()))
    if len(groups) > 2:
        omnibus = run(range(len(groups)), comment)
    if replaced:
        warn_of_replaced(method, replaced)
    return omnibus, pairwise


def _average(data: GroupData, chosen: Sequence[int], region: Region) -> PointwiseResult:
    """Test the subjects' means by repeated measures, whatever the method."""
    means = data.means @ region.weights.reshape(-1, 1)
    data = replace(data, grid=Grid.of(region))
    vars(data)["means"] = means  # in place of the cached property's own
    return _on_averages(data, repeated=True)(chosen, region.comment)


def _flip_subjects(means: np.ndarray, rows: np.ndarray, unit: str | None) -> Resampler:
    """Resample the contrasts of the subjects who have all their groups."""
    used = rows.any(axis=0)
    means = means[used][:, ~np.isnan(means[used, :, 0]).any(axis=0)]
    orthonormal = np.linalg.solve(np.linalg.cholesky(rows @ rows.T), rows[:, used])
    values = orthonormal @ means.swapaxes(0, 1)
    live = values.var(axis=0).sum(axis=0) > 1e-24 * np.square(means).mean(axis=(0, 1))
    return subjects_only(SignFlips.of_means(values * live), unit)


def _equal_by_construction(data: GroupData) -> Test:
    zero = np.zeros(data.means.shape[2])
    df = zero + data.counts[0].sum() - 1
    return lambda _, comment: data.grid.t_result(
        comment, zero, zero, df, 1, "its two waveforms are equal by construction."
    )


def _across_trials(data: GroupData) -> Test:
    means = data.means[:, 0]

    def test(chosen: Sequence[int], comment: str) -> PointwiseResult:
        rows = data.rows(chosen)
        parts, dfs = data.covariances(rows)
        grid, estimates, resampling = data.grid, rows @ means, data.resampling(rows)
        size = np.square(means).mean(axis=0)
        stat, df, void = anova.welch(estimates, parts, dfs, size)
        if len(chosen) == len(means):
            warn_of_flat(void, grid)
        if len(rows) > 1:
            result = grid.f_result(comment, stat, len(rows), df, resampling)
        else:
            stderr = np.sqrt(np.sum(parts, axis=0)[0, 0] * ~void)
            result = grid.t_result(
                comment, estimates[0], stderr, df, data.nave(rows[0]), resampling
            )
        pooled = [over_times(part, len(grid.times)) for part in parts]
        return steadied(result, anova.welch(estimates, pooled, dfs, size)[1])

    return test


def _mixed_model(data: GroupData, with_cells: bool, n_jobs: int | None) -> Test:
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
        constant_sums(rows[[i]], counts[i], data.means[g, s], data.squares(g, s))
        for i, (g, s) in enumerate(zip(group.tolist(), subject.tolist(), strict=True))
    )
    solution = fit_mixed(structure, total_sums(structure, parts), True, n_jobs)
    warn_of_flat(solution.flat, data.grid)
    if not solution.converged.all():
        warn("Some fits did not converge, so do not trust their tests. Use 'rm_anova'.")
    return lambda chosen, comment: test_rows(
        solution,
        data.grid,
        data.rows(chosen),
        comment,
        data.resampling(data.rows(chosen)),
    )


def _on_averages(data: GroupData, repeated: bool) -> Test:
    def test(chosen: Sequence[int], comment: str) -> PointwiseResult:
        rows, chosen = data.rows(chosen), list(chosen)
        if repeated:
            complete = data.present[chosen].all(axis=0)
            samples = list(data.means[chosen][:, complete])
            stat, variance, df = anova.repeated_measures(
                np.array(samples), data.families[chosen]
            )
        else:  # every pair shares the error of all groups, as in the model of 2015
            everyone = [m[own] for m, own in zip(data.means, data.present, strict=True)]
            samples = [everyone[index] for index in chosen]
            stat, variance, df = anova.one_way(everyone, data.families)
        if len(chosen) == len(data.groups):
            warn_of_flat(variance == 0, data.grid)
        dfs = np.full(stat.shape, float(df))
        if len(rows) > 1:
            return data.grid.f_result(
                comment, stat, len(rows), dfs, data.resampling(rows)
            )
        first, second = samples
        stderr = np.sqrt(variance * (1 / len(first) + 1 / len(second)))
        effect = first.mean(axis=0) - second.mean(axis=0)
        return data.grid.t_result(
            comment, effect, stderr, dfs, data.nave(rows[0]), data.resampling(rows)
        )

    return test
