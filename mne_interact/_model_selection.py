"""Pieces for scikit-learn's cross-validation and pipelines."""

from collections.abc import Iterator
from typing import Self

import mne
import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._inputs.aliases import Picks, Trials
from ._inputs.channels import baselined_types
from ._inputs.epochs import read_trials
from ._inputs.gate import read_data, read_like
from ._inputs.study import read_study
from ._inputs.timeline.timing import restore_timing
from ._logging import log_level
from ._messages import check_count
from ._numerics import spans


class BlockKFold(BaseCrossValidator):
    """Split epochs into contiguous folds, so that training and test share no sample.

    The test folds are blocks in order of time, and cover every epoch once. Epochs that
    overlap a test fold are left out of its training set.

    Parameters
    ----------
    n_splits : int
        The number of folds.

    Examples
    --------
    >>> import mne
    >>> from mne_interact import BlockKFold, simulation
    >>> raw, _ = simulation.simulate_overlap(50, random_state=0)
    >>> epochs = mne.Epochs(raw, preload=True, verbose=False)
    >>> [len(test) for _, test in BlockKFold(3).split(epochs)]
    [34, 33, 33]
    """

    n_splits: int

    def __init__(self, n_splits: int = 5) -> None:
        check_count("n_splits", n_splits, 2)
        self.n_splits = n_splits

    def get_n_splits(
        self, X: object = None, y: object = None, groups: object = None
    ) -> int:
        """Count the folds.

        Parameters
        ----------
        X, y, groups
            Ignored.

        Returns
        -------
        n_splits : int
            Their number.
        """
        return self.n_splits

    def split(
        self, X: Trials, y: object = None, groups: object = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each fold's training and test epochs.

        Parameters
        ----------
        X : mne.Epochs | list
            One recording's epochs: plain, from :func:`as_samples`, or one-epoch pieces.
        y, groups
            Ignored.

        Yields
        ------
        train, test : ndarray of int
            Their indices.
        """
        starts, length = _placement(X)
        if self.n_splits > len(starts):
            raise ValueError(
                f"There are only {len(starts)} epochs for {self.n_splits} folds."
            )
        for test in np.array_split(np.argsort(starts, kind="stable"), self.n_splits):
            tested = spans.around(starts[test], (0, length))
            shared = spans.count_inside(starts, (0, length), tested)
            if shared.all():
                raise ValueError(
                    "Every epoch overlaps a test fold, which leaves none to train on. "
                    "Use more folds, or more data."
                )
            yield np.flatnonzero(shared == 0), np.sort(test)


def _placement(X: Trials) -> tuple[np.ndarray, int]:
    """Return the epochs' onsets and their length, in the events' samples."""
    if isinstance(X, mne.time_frequency.EpochsTFR):
        raise TypeError(
            "BlockKFold needs Epochs. Pass cv=list(BlockKFold().split(epochs)) for "
            "their EpochsTFR."
        )
    data = read_data(X, compare=False)
    if len(data.sources) > 1 and max(len(s.inst.events) for s in data.sources) > 1:
        raise ValueError(
            "BlockKFold splits one recording. To hold out whole runs or subjects, pass "
            "their list with KFold."
        )
    info = data.layout.info
    items = [read_trials(source, info.ch_names) for source in data.sources]
    with log_level(False):  # the fit itself logs any change of timing
        items = restore_timing(items, baselined_types(info), quiet=True)
    onsets = np.concatenate([item.events.samples for item in items])
    if all(item.has_placeholders for item in items):
        return onsets, 1  # EpochsArray's placeholders, which say nothing of overlap
    return onsets, int(np.ceil(len(data.times) * items[0].rate / info["sfreq"] - 1e-6))


class EpochsToArray(TransformerMixin, BaseEstimator):
    """Turn Epochs, or a fold's pieces of them, into the array that decoders take.

    Parameters
    ----------
    picks : None | str | array-like
        The channels, as for :meth:`mne.Epochs.average`.

    Attributes
    ----------
    ch_names_ : list of str
        The channels, in the order of the output.
    """

    def __init__(self, picks: Picks = None) -> None:
        self.picks = picks

    def fit(self, X: Trials, y: object = None) -> Self:
        """Choose the channels.

        Parameters
        ----------
        X : mne.Epochs | list | dict
            The trials.
        y : None
            Ignored.

        Returns
        -------
        self : EpochsToArray
            The fitted transformer.
        """
        data = read_data(X, self.picks)
        self._layout, self._times = data.layout, data.times
        self.ch_names_ = list(data.layout.info.ch_names)
        return self

    def transform(self, X: Trials) -> np.ndarray:
        """Copy the signal.

        Parameters
        ----------
        X : mne.Epochs | list | dict
            Trials with the fit's channels and times.

        Returns
        -------
        data : ndarray, shape (n_epochs, n_channels, n_times)
            All epochs in order, in SI units.
        """
        check_is_fitted(self)
        data = read_like(X, self._layout, self._times)
        return np.concatenate(read_study(data, 1).read_all(1))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags
