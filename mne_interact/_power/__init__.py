"""Evoked, induced and baseline power (Van der Lubbe et al. 2016)."""

from .._saving.records import Record, register
from . import view  # noqa: F401 (registers the view)
from .design import Bands
from .estimator import EvokedInducedDecomposer
from .parts import Power

register(
    {
        "power": Record(
            Power, "total evoked itc erp counts bands decim baseline layout"
        ),
        "bands": Record(Bands, "names freqs n_cycles times sfreq"),
    },
    EvokedInducedDecomposer,
)
