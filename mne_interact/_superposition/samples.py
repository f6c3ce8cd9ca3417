"""The waveforms of one comparison, as weighted sums of subjects' cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._inference.skew import Skew
from .._results.grid import Grid
from .design import Cell, PairedDesign
from .groups import Group, Segment
from .paired import CompleteSubjects
from .solver import anova
from .solver.moments import Moments


@dataclass(frozen=True)
class GroupData:
    """The groups of one comparison, for the subjects who have them."""

    design: PairedDesign
    moments: Mapping[tuple[int, Cell], Moments]  # by subject and cell
    groups: Sequence[Group]
    grid: Grid
    skewness: np.ndarray | None  # of the single trials

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of times."""
        return self.grid.layout.info["nchan"], len(self.grid.times)

    @cached_property
    def present(self) -> np.ndarray:
        """Which subjects enter each group, (n_groups, n_subjects)."""
        subjects = range(len(self.design.subjects))
        present = np.zeros((len(self.groups), len(subjects)), bool)
        for row, group in zip(present, self.groups, strict=True):
            cells = [cell for cell, _ in (group.trials, *group.weights)]
            row[:] = [all((s, c) in self.moments for c in cells) for s in subjects]
        # Half of a single difference tells nothing.
        return present & present.all(axis=0) if len(present) == 2 else present

    @cached_property
    def means(self) -> np.ndarray:
        """Each subject's average, (n_groups, n_subjects, *shape); NaN if absent."""
        means = np.full((*self.present.shape, *self.shape), np.nan)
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
            cell, _ = self.groups[group].trials
            counts[group, subject] = self.moments[subject, cell].count
        return counts

    @property
    def families(self) -> np.ndarray:
        """Each group's family."""
        return np.array([group.family for group in self.groups])

    def squares(self, group: int, subject: int) -> np.ndarray:
        """Sum the squares of a subject's trials about their average."""
        cell, shift = self.groups[group].trials
        return self._points(self.moments[subject, cell].squares, cell, shift)

    @cached_property
    def samples(self) -> list[np.ndarray]:
        """Each group's `means` of the subjects who enter it."""
        return [means[has] for means, has in zip(self.means, self.present, strict=True)]

    def standard_errors(self) -> list[np.ndarray]:
        """Compute each group's, across subjects or, if there is one, across trials."""
        if len(self.design.subjects) == 1:
            parts = self.covariances(np.eye(len(self.groups)))[0]
            return list(np.sqrt(np.einsum("crtaa->art", parts).clip(0)))
        return [s.std(axis=0) / np.sqrt(max(len(s) - 1, 1)) for s in self.samples]

    def covariances(self, rows: np.ndarray) -> tuple[np.ndarray, list[int]]:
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
                part = weights @ scatter.transpose(2, 3, 0, 1) @ weights.T
                parts.append(part / (moments.count**2 - moments.count))
                dfs.append(moments.count - 1)
        return np.array(parts), dfs

    def rows(self, chosen: Sequence[int]) -> np.ndarray:
        """Contrast each family's first chosen group with its others."""
        contrasts = anova.family_contrasts(self.families[list(chosen)].tolist())
        return contrasts @ np.eye(len(self.groups))[list(chosen)]

    def complete(self, chosen: list[int]) -> CompleteSubjects:
        """Keep the chosen groups, and the subjects who have them all."""
        has_all = self.present[chosen].all(axis=0)
        means = self.means[chosen][:, has_all]
        names = [self.design.subjects[i] for i in np.flatnonzero(has_all)]
        return CompleteSubjects(means, self.rows(chosen)[:, chosen], names)

    def nave(self, row: np.ndarray) -> float:
        """Count the trials whose average would be as precise as a contrast."""
        variance = np.square(self._loadings(row)).sum()
        return 1 / variance if variance else 1.0

    def skews(self, chosen: Sequence[int]) -> list[Skew]:
        """Give each contrast's, if the trials are skewed."""
        if self.skewness is None:
            return []
        return [Skew(self.skewness, self._loadings(row)) for row in self.rows(chosen)]

    @cached_property
    def naves(self) -> list[float]:
        """Each group's `nave`."""
        return [self.nave(row) for row in np.eye(len(self.groups))]

    def _loadings(self, row: np.ndarray) -> np.ndarray:
        """Weigh each segment of each trial in a contrast."""
        shares = row[:, None] * self.present / self.present.sum(axis=1, keepdims=True)
        loadings = []
        for subject, share in enumerate(shares.T):
            weights: dict[Segment, float] = {}
            for group, part in zip(self.groups, share, strict=True):
                for segment, weight in group.weights.items() if part else ():
                    weights[segment] = weights.get(segment, 0.0) + part * weight
            for (cell, _), total in weights.items():
                count = self.moments[subject, cell].count
                loadings += [total / count] * count
        return np.array(loadings)

    def _points(self, segments: np.ndarray, cell: Cell, shift: int) -> np.ndarray:
        index = self.design.starts(cell).index(shift)
        return segments[index, :, : len(self.grid.times)]
