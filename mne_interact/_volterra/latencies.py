"""The events within each trial: their latencies, amplitudes and noise."""

from collections.abc import Collection, Mapping
from numbers import Real
from typing import Union

import mne
import numpy as np
import pandas as pd

from .._inputs import tables
from .._messages import listing, suggest

NoiseSpectrum = Union[
    np.ndarray, "mne.time_frequency.Spectrum", "mne.time_frequency.EpochsSpectrum", None
]


def read_latencies(
    latencies: Mapping[str, float | str], table: pd.DataFrame, times: np.ndarray
) -> pd.DataFrame:
    """Tabulate the seconds of each trial's events, with NaN for an absent one."""
    if (
        not isinstance(latencies, Mapping)
        or not latencies
        or not all(isinstance(k, str) for k in latencies)
    ):
        raise TypeError(
            "latencies must map event names to seconds or to metadata columns, such as "
            f"{{'stim': 0.0, 'resp': 'rt'}}; got {latencies!r}."
        )
    seconds = pd.DataFrame(
        {
            name: _column(table, value, f"latencies[{name!r}]")
            for name, value in latencies.items()
        },
        index=table.index,
    )
    slack = (times[-1] - times[0]) / max(len(times) - 1, 1) / 2
    for name, values in seconds.items():
        outside = (values < times[0] - slack) | (values > times[-1] + slack)
        if outside.any():
            advice = "Cut longer epochs, or drop those trials."
            if values.abs().median() > max(20, 2 * np.abs(times).max()):
                advice = "They look like milliseconds: give seconds."
            raise ValueError(
                f"The latencies of {name!r} lie outside the epoch, {times[0]:g} to "
                f"{times[-1]:g} s, in {tables.describe_rows(seconds.index[outside])}: "
                f"{listing(values[outside], 3)}. {advice}"
            )
    return seconds


def read_amplitudes(
    amplitudes: Mapping[str, str] | str | None,
    table: pd.DataFrame,
    latencies: pd.DataFrame,
) -> np.ndarray:
    """Return each event's given amplitude, or 1; 0 if it is absent."""
    values = latencies.notna().astype(float)
    if amplitudes is None or (isinstance(amplitudes, str) and amplitudes == "estimate"):
        return values.to_numpy()
    if not isinstance(amplitudes, Mapping):
        raise ValueError(
            "amplitudes must be None, 'estimate', or a dict of event names to metadata "
            f"columns; got {amplitudes!r}."
        )
    for name, column in amplitudes.items():
        check_event(name, latencies.columns, "amplitudes")
        given = _column(table, column, f"amplitudes[{name!r}]")
        present = latencies[name].notna()
        if (unknown := present & ~np.isfinite(given)).any():
            raise ValueError(
                f"The amplitude of {name!r}, {column!r}, has no value in "
                f"{tables.describe_rows(table.index[unknown])}. Fill it in, or drop "
                "those epochs."
            )
        values[name] = np.where(present, given, 0.0)
    return values.to_numpy()


def check_event(name: object, events: Collection[str], user: str) -> None:
    """Refuse a name that ``latencies`` does not have."""
    if not isinstance(name, str) or name not in events:
        raise ValueError(
            f"{user} names {name!r}, which is no key of latencies. "
            f"{suggest(name, events)}"
        )


def whitening_weights(
    spectrum: NoiseSpectrum, n_trials: int, n_times: int, sfreq: float
) -> np.ndarray | None:
    """Turn noise power into weights (n_freqs, n_trials or 1), whatever its scale."""
    if spectrum is None:
        return None
    freqs = np.fft.rfftfreq(n_times, 1 / sfreq)
    if not isinstance(spectrum, np.ndarray) and hasattr(spectrum, "freqs"):
        power = spectrum.get_data()
        # Each channel counts alike, whatever its unit.
        level = np.moveaxis(power, -2, 0).reshape(power.shape[-2], -1).mean(axis=1)
        shapes = (power[..., level > 0, :] / level[level > 0, None]).mean(axis=-2)
        spectrum = np.apply_along_axis(
            lambda p: np.interp(freqs, spectrum.freqs, p), -1, shapes
        )
    power = np.array(spectrum, float)
    if power.shape not in ((len(freqs),), (n_trials, len(freqs))):
        raise ValueError(
            f"noise_spectrum must be an MNE spectrum, or the power at the {len(freqs)} "
            f"frequencies of numpy.fft.rfftfreq, for all or for each of the {n_trials} "
            f"trials; got the shape {power.shape}."
        )
    power = np.atleast_2d(power)
    # 0 Hz is often removed, and hardly used, so it takes the next frequency's power.
    power[:, 0] = power[:, min(1, len(freqs) - 1)]
    if not (np.isfinite(power) & (power > 0)).all():
        raise ValueError("noise_spectrum must be positive and finite above 0 Hz.")
    return np.sqrt(power.mean() / power).T


def _column(table: pd.DataFrame, value: object, user: str) -> np.ndarray:
    if isinstance(value, Real):
        return np.full(len(table), float(value))
    if not isinstance(value, str):
        raise TypeError(f"{user} must be a number or a column's name, got {value!r}.")
    tables.require_columns(table, [value], user)
    return tables.to_numbers(table[value]).to_numpy(float, na_value=np.nan)
