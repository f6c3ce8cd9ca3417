"""The file format is what the records declare, not what the classes are called."""

from dataclasses import dataclass

import pytest

from mne_interact._saving.records import Record


@dataclass
class Fit:
    waveforms: int
    alpha: float


def test_a_renamed_field_keeps_its_name_in_the_file():
    record = Record(Fit, "alpha", coefs="waveforms")
    assert record.state(Fit(3, 0.5)) == {"coefs": 3, "alpha": 0.5}
    assert record.restore({"coefs": 3, "alpha": 0.5}) == Fit(3, 0.5)


def test_a_field_cannot_join_or_leave_the_format_unnoticed():
    with pytest.raises(TypeError, match="alpha"):
        Record(Fit, "waveforms")
    with pytest.raises(ValueError, match="alpha"):
        Record(Fit, "waveforms alpha").restore({"waveforms": 3})
