"""Tests of a Volterra model's kernels."""

from dataclasses import dataclass, replace

import numpy as np

from .._inference.blocks import BlockEvidence
from .._inference.evidence import Evidence
from .._linear import Hypothesis, LinearFit, linear_fit, warn_of_pooling
from .._logging import progress
from .._messages import warn
from .._overlap.solver.influences import BlockScores
from .._overlap.solver.inverses import AliasedError
from .._results.grid import Grid
from .diagnostics import describe_aliased
from .fit import VolterraFit
from .solver.finite import FiniteKernels
from .solver.hansen_blocks import SpectralBlocks, kernel_influences


@dataclass(frozen=True)
class VolterraInference(LinearFit):
    """A Volterra fit as a `LinearFit`. Its units are blocks of trials."""

    fit: VolterraFit

    @property
    def waveform_rows(self) -> dict[str, np.ndarray]:
        return self.fit.design.model.response_rows

    def term(self, term: str | tuple[str, ...]) -> Hypothesis:
        return Hypothesis(*self.fit.design.model.kernel_rows(term))

    def evidence(self, hypothesis: Hypothesis, robust: bool) -> tuple[Evidence, Grid]:
        fit, model = self.fit, self.fit.design.model
        warn_of_pooling(fit.n_subjects)
        primary = model.kernels[model.owners[hypothesis.rows[0].argmax()]].events[0]
        first = fit.evoked(primary, hypothesis.rows[0], hypothesis.label)
        grid = Grid(replace(fit.layout, baseline=first.baseline), first.times)
        return self._evidence(hypothesis, primary, first.nave), grid

    def _evidence(self, hypothesis: Hypothesis, primary: str, nave: float) -> Evidence:
        fit, design, rows = self.fit, self.fit.tested_design, hypothesis.rows
        blocks = self._blocks(rows, design.span(primary)[0])
        if not blocks.has_enough_blocks:
            warn(
                f"Too few trials bear on the kernel {hypothesis.label!r} for their "
                "scatter to tell its error, so p is unreliable. Lower n_basis, or add "
                "trials."
            )
        values = design.model.values(design.latencies, design.amplitudes).sum(axis=0)
        skew = fit.trials.skew(values, rows)
        return replace(
            blocks,
            nave=nave,
            constant=fit.trials.constant,
            trial_skew=skew,
            blocks_of="trials",
        )

    def _blocks(self, rows: np.ndarray, lags: slice) -> BlockEvidence:
        design, solution = self.fit.tested_design, self.fit.solution
        blocks, noise, baseline = (
            solution.blocks,
            solution.noise,
            design.kernel_baseline,
        )
        if isinstance(blocks, SpectralBlocks):
            assert baseline is not None and isinstance(noise, np.ndarray)
            return kernel_influences(blocks, rows, noise, baseline, len(design.times))
        solver = design.solver()
        assert isinstance(solver, FiniteKernels) and blocks is not None
        try:
            return BlockScores(solver.equations, blocks, progress).evidence(rows, lags)
        except AliasedError as error:
            raise ValueError(
                "Only the penalty separates the kernels, so they cannot be tested. "
                + describe_aliased(design, error.coefs)
            ) from None


linear_fit.register(VolterraFit, VolterraInference)
