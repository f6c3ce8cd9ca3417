"""The arrays of a result, and the one way from evidence to them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._inference import safeguards
from .._inference.evidence import Evidence, LinearMap
from .._inference.safeguards import Review, SkewCorrection
from .._inputs.aliases import Waveform
from .._messages import listing, warn
from .rows import Rows


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PointwiseValues:
    """What a `PointwiseResult` holds, for the functions behind its methods."""

    effect: Waveform | None
    stderr: Waveform | None
    stat: np.ndarray
    stat_name: str
    df: np.ndarray
    df_num: int
    p: np.ndarray
    p_uncorrected: np.ndarray
    correction: str | None = None
    tail: int = 0
    times: np.ndarray
    info: mne.Info
    comment: str
    direction: str = ""
    freqs: np.ndarray | None = None
    clusters: pd.DataFrame | None = None
    cluster_labels: np.ndarray | None = None
    window: tuple[float, float] | None = None
    _rows: Rows
    _nave: float
    _evidence: Evidence
    _selection: LinearMap  # from the evidence's points to these, after pick and crop
    _p_cautious: np.ndarray
    _raised: dict[str, np.ndarray]  # each safeguard's factors (n_rows, n_times) on p
    _correcting: tuple[str, ...] = ()  # sentences on how a correction was made
    _allows_for: tuple[str, ...] = ()  # what that correction was adjusted for
    _skew: SkewCorrection | None

    @property
    def ch_names(self) -> list[str]:
        """The names of the channels, sources or labels."""
        return list(dict.fromkeys(self._rows.names.tolist()))

    @property
    def p_cautious(self) -> np.ndarray:
        """The p-values from which ``"holm"``, ``"bonferroni"`` and ``"fdr"`` start.

        They are ``p_uncorrected``, raised where that would not hold far below 0.05, as
        with few subjects or skewed values. ``notes`` says why, and by how much.
        """
        return self._p_cautious

    @property
    def sfreq(self) -> float:
        """The sampling rate of ``times``, in Hz."""
        return self._rows.sfreq

    def mask(self, alpha: float = 0.05) -> np.ndarray:
        """Mark the significant points, for MNE's ``mask`` arguments.

        Parameters
        ----------
        alpha : float
            The level.

        Returns
        -------
        mask : ndarray of bool, shape (n_channels, n_times)
            Where ``p <= alpha``.
        """
        if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
            raise ValueError(f"alpha must lie between 0 and 1, got {alpha!r}.")
        return self.p <= alpha


def rows_of(result: PointwiseValues) -> Rows:
    """Tell plots what a result's rows stand for."""
    return result._rows


def sizes_of(result: PointwiseValues) -> np.ndarray:
    """Give what peaks are chosen by. A source's t peaks too deep in the head."""
    if result._rows.noun == "source" and result.effect is not None:
        return np.abs(result.effect.data)
    return np.abs(result.stat)


def tested_fields(
    evidence: Evidence,
    rows: Rows,
    times: np.ndarray,
    comment: str,
    *,
    is_void: bool = False,
    known_skew: SkewCorrection | None = None,
) -> dict[str, Any]:
    """Test the evidence, apply the safeguards, and give the fields of its result.

    A mean ``is_void`` if all its points were flat. It has their ``known_skew``, unless
    it shows more skew itself, which one point does badly.
    """
    statistic, estimate = evidence.statistic, evidence.statistic.estimate
    if estimate is not None and not estimate.expects_flat:
        warn_of_flat(statistic.flat, rows)
    is_tested = rows.is_tested[:, None] & (not is_void)
    statistic = replace(statistic, values=np.where(is_tested, statistic.values, 0.0))
    diagnostics, p = evidence.diagnostics(), statistic.p
    if diagnostics.drifting is not None:
        diagnostics = replace(diagnostics, drifting=diagnostics.drifting & rows.is_good)
    skew = safeguards.find_skew(statistic, diagnostics, known_skew)
    cautious, raised = safeguards.cautious_p(
        Review(statistic, diagnostics, skew, rows.names, p)
    )
    effect = stderr = None
    if estimate is not None and statistic.name == "t":
        variance = np.where(statistic.flat, 0.0, estimate.covariance[..., 0, 0])
        labels = times[0], comment, estimate.nave
        effect = rows.waveform(estimate.values[..., 0], *labels, is_error=False)
        stderr = rows.waveform(np.sqrt(variance), *labels, is_error=True)
    elif estimate is not None and rows.has_length:
        length = np.linalg.norm(estimate.values, axis=2)
        effect = rows.waveform(length, times[0], comment, estimate.nave, is_error=False)
    arrays = dict(stat=statistic.values, df=statistic.df, p=p, p_uncorrected=p.copy())
    every = np.arange(len(p)), np.arange(len(times))
    return describe_points(rows, times, arrays | {"_p_cautious": cautious}) | dict(
        effect=effect,
        stderr=stderr,
        stat_name=statistic.name,
        df_num=statistic.df_num,
        comment=comment,
        _evidence=evidence,
        _nave=1.0 if estimate is None else estimate.nave,
        _selection=LinearMap.selecting(*every, p.shape),
        _skew=skew,
        _raised=raised,
    )


def selected_fields(
    result: PointwiseValues, rows: Rows, indices: np.ndarray, span: slice
) -> dict[str, Any]:
    """Keep some rows and times. The test's warnings and safeguards saw all of them."""
    if result.correction is not None:
        raise ValueError(
            f"This result is already corrected ({result.correction}), over all its "
            "points. Crop or pick first, and then correct."
        )
    shape, times = (len(result._rows), len(result.times)), result.times[span]
    selection = LinearMap.selecting(indices, np.arange(shape[1])[span], shape)
    arrays = {
        name: getattr(result, name).reshape(shape)[indices, span]
        for name in ("stat", "df", "p", "p_uncorrected", "_p_cautious")
    }
    fields = describe_points(rows, times, arrays)
    for name in ("effect", "stderr"):
        if (whole := getattr(result, name)) is not None:
            data = whole.data.reshape(shape)[indices, span]
            fields[name] = rows.waveform(
                data, times[0], result.comment, result._nave, name == "stderr"
            )
    skew = result._skew and SkewCorrection(*(bend[indices] for bend in result._skew))
    raised = {why: factors[indices, span] for why, factors in result._raised.items()}
    selection = selection.after(result._selection)
    return fields | dict(_selection=selection, _skew=skew, _raised=raised)


def describe_points(
    rows: Rows, times: np.ndarray, arrays: dict[str, np.ndarray]
) -> dict[str, Any]:
    """Give the fields that say where arrays (n_rows, n_times) lie, and shape those."""
    freqs = None if rows.freqs is None else rows.freqs.copy()
    shaped = {name: rows.layout.unflatten(array) for name, array in arrays.items()}
    return shaped | dict(
        times=times.copy(), info=rows.info.copy(), freqs=freqs, _rows=rows
    )


def warn_of_flat(flat: np.ndarray, rows: Rows) -> None:
    """Name the channels that have points without noise."""
    if (is_flat := flat.reshape(len(rows), -1).any(axis=1) & rows.is_tested).any():
        warn(
            f"The {rows.noun}s {listing(dict.fromkeys(rows.names[is_flat]))} are flat, "
            "or fitted without error, at some or all times. Nothing can be tested "
            "there, so p is 1."
        )
