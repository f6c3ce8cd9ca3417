"""Holding a test that takes all waveforms to vary alike against one that does not.

That one is the paired t test or, for several waveforms, the repeated-measures F with
Greenhouse and Geisser's correction.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._messages import listing, warn
from .._results.far_tail import as_f, with_least_p
from .._results.pointwise import PointwiseResult
from .solver import anova

_UNDERSTATED = 1.15  # a variance, at which about 7% of true hypotheses are rejected
# Between the waveforms' effective numbers of trials. Balanced additivity has exactly 3.
_UNBALANCED = 3.01


@dataclass(frozen=True)
class PairedTest:
    """The subjects who have all the waveforms of a test."""

    means: np.ndarray  # (n_groups, n_subjects, n_points)
    families: np.ndarray  # (n_groups,)
    rows: np.ndarray  # (q, n_groups) the contrasts
    n_times: int

    def p(self) -> np.ndarray:
        """Compute the p-value at each point."""
        stat, _, df = anova.repeated_measures(self.means, self.families)
        return self.p_of(stat, df)

    def p_of(self, stat: np.ndarray, df: int) -> np.ndarray:
        """Compute the p-value of any F of these contrasts, with ``df`` before ε."""
        kept = np.repeat(self._sphericity, self.n_times)
        return special.fdtrc(len(self.rows) * kept, df * kept, stat)

    def refutes(
        self, result: PointwiseResult, naves: list[float], share: float
    ) -> bool:
        """Tell whether another test clearly rejects over 7% of true hypotheses.

        ``naves`` are the effective numbers of trials of all waveforms in its model,
        and ``share`` is that of the test's subjects who have all its waveforms.
        """
        q, n_subjects = len(self.rows), self.means.shape[1]
        if result.stderr is None:
            df, kept = q * (n_subjects - 1), np.median(self._sphericity)
            # Chance alone lowers ε, most of all at a single point.
            kept *= 1 + (q + 1) / (df / q * min(self.n_times, 4))
            critical = special.fdtri(q, df, 0.95)
            return bool(special.fdtrc(q * kept, df * kept, critical) > 0.07)
        differences = np.tensordot(self.rows[0], self.means, 1)
        squares = np.square(differences - differences.mean(axis=0)) / (n_subjects - 1)
        assumed = np.square(result.stderr.data).reshape(-1, self.n_times).mean(axis=1)
        seen = squares.reshape(n_subjects, -1, self.n_times).mean(axis=2)
        ratios = (seen[:, assumed > 0] / assumed[assumed > 0]).mean(axis=1) * share
        # Unequal numbers of trials are a known cause, so less evidence is asked.
        level = 0.8 if max(naves) >= _UNBALANCED * min(naves) else 0.999
        chance = special.stdtrit(n_subjects - 1, level) / np.sqrt(n_subjects)
        return bool(ratios.mean() > max(_UNDERSTATED, 1 + chance * ratios.std(ddof=1)))

    @cached_property
    def _sphericity(self) -> np.ndarray:
        orthonormal = np.linalg.qr(self.rows.T)[0].T
        return anova.sphericity(np.tensordot(orthonormal, self.means, 1), self.n_times)


def hold_against_paired(
    result: PointwiseResult,
    paired: PairedTest,
    present: np.ndarray,
    naves: list[float],
    is_repeated: bool,
) -> tuple[PointwiseResult, bool]:
    """Give corrections the paired test's p, and tell whether a t test must yield to it.

    ``present`` (n_groups, n_subjects) says who has each waveform, and ``is_repeated``
    that the result is of the complete subjects' repeated measures.
    """
    share = present.all(axis=0).sum() / present.any(axis=0).sum()
    if share == 1 or is_repeated:
        least_p = paired.p()
    else:
        # The complete subjects alone would have little power, so only the df change.
        df = present.sum() - present.any(axis=0).sum() * len(set(paired.families))
        least_p = paired.p_of(as_f(result), max(df - len(paired.rows), 1))
    is_liberal = paired.refutes(result, naves, share)
    if is_liberal and len(present) > 2:
        warn(
            f"The F test of {result.comment!r} takes waveforms to vary alike that do "
            "not, so its uncorrected p is too small. Correct it with 'fdr', "
            "'holm' or by resampling, or read the pairwise tests."
        )
    return with_least_p(result, least_p), is_liberal and len(present) == 2


def warn_of_replaced(method: str, labels: list[str]) -> None:
    """Name the t tests that yielded to paired ones."""
    warn(
        f"method={method!r} takes waveforms to vary alike, and those of "
        f"{listing(labels, 3)} do not, as when one has few trials. It would find "
        "too many effects, so these are paired t tests. Pass method='rm_anova' to "
        "make all so."
    )
