"""The only access to MNE's private attributes."""

import mne
import numpy as np


def event_sfreq(epochs: mne.BaseEpochs) -> float:
    """Return the rate of ``epochs.events``, which decimation leaves alone."""
    # After read_epochs this is a big-endian array of one element.
    return float(np.ravel(epochs._raw_sfreq)[0])
