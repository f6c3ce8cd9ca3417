"""Overlap, subjects and items in one analysis."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import mne
from sklearn.utils.validation import check_is_fitted

from .._base import Estimator
from .._formulas.grids import Values
from .._inputs.aliases import (
    EventIdArgument,
    EventsArgument,
    Label,
    MetadataArgument,
    Recordings,
    Tags,
)
from .._inputs.events.records import GivenEvents
from .._inputs.gate import read_data
from .._logging import Verbose, log, log_level
from .._messages import check_option, listing, warnings_once
from .._overlap.estimator import OverlapRegressor
from .._results.pointwise import PointwiseResult
from .._volterra.estimator import VolterraHansen
from .._volterra.kernels import describe_kernel_sum
from . import diagnostics, hypotheses, inference
from .design import plan_group
from .fit import GroupFit, fit_subjects
from .hypotheses import BetweenTerm
from .participants import Participants
from .scoring import score_subjects
from .subjects import Roll, Subject, check_form, split_subjects
from .volterra import VolterraCoding


class GroupModel(Estimator):
    """Fit each subject with one coding, and test across subjects and items.

    Parameters
    ----------
    estimator : OverlapRegressor | VolterraHansen
        The model of one subject. It is left unfitted. Its knots, centres, levels and
        interval bases are learnt from all subjects' events. A penalty is adjusted so
        that it shrinks all subjects alike; see :doc:`/group`.
    between : str
        A formula of the participants' columns, such as ``"group + center(age)"``. A
        column may instead be in each subject's metadata, with one value throughout.
    items : None | str
        The events' column of stimuli that subjects share. Tests then hold for new
        stimuli too. Events of other kinds, such as button presses, may leave it empty.
    weights : "precision" | "equal"
        Whether subjects with few trials or much noise count less. Each waveform and
        channel then has weights of its own, so use ``"equal"`` for source estimates.
    on_error : "raise" | "drop"
        Whether a subject who cannot be fitted is an error, or is left out with a
        warning.
    n_jobs : None | int
        The number of joblib workers, which share out the subjects.
    verbose : None | bool | str | int
        How much the estimator logs, as in MNE. The default is MNE's level.

    Attributes
    ----------
    evokeds_ : dict of mne.Evoked
        The population's waveforms, under the estimator's keys. The levels of factors
        in ``between`` count equally, and its covariates are at their means. ``nave`` is
        the number of trials whose plain average would be as precise.
    tfrs_ : dict of mne.time_frequency.AverageTFR
        In place of ``evokeds_``, after a fit to EpochsTFR.
    subject_evokeds_ : dict of dict of mne.Evoked
        By subject, the waveforms that their events determine.
    subjects_ : pandas.DataFrame
        By subject: the ``n_events`` and ``n_samples`` used; ``weight``, the mean share;
        ``left_out``, the reason or ``""``; the waveforms that the subject ``lacks``;
        and their ``warnings``.
    warnings_ : list of str
        What the fit warned of.
    ch_names_ : list of str
        The fitted channels, in the order of every output.

    Examples
    --------
    >>> from mne_interact import GroupModel, OverlapRegressor, simulation
    >>> raws, truth = simulation.simulate_reading(6, 60, random_state=0)
    >>> group = GroupModel(OverlapRegressor("surprisal", tmax=0.8), items="word")
    >>> group.fit(raws, events=truth.events).test("surprisal").p.shape
    (32, 101)
    """

    def __init__(
        self,
        estimator: OverlapRegressor | VolterraHansen,
        *,
        between: str = "1",
        items: str | None = None,
        weights: str = "precision",
        on_error: str = "raise",
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.estimator = estimator
        self.between = between
        self.items = items
        self.weights = weights
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.verbose = verbose

    @property
    def subject_evokeds_(self) -> dict[Label, dict[str, mne.Evoked]]:
        """Each subject's waveforms, all in one coding."""
        check_is_fitted(self)
        return self._fit.subject_waveforms

    def fit(
        self,
        X: Mapping[Any, Recordings],
        y: object = None,
        *,
        participants: Participants = None,
        events: EventsArgument = None,
        event_id: EventIdArgument = None,
        metadata: MetadataArgument = None,
    ) -> Self:
        """Fit the subjects one at a time, and combine them.

        Parameters
        ----------
        X : dict
            By subject, whatever the estimator takes. It need not be preloaded.
        y : None
            Ignored.
        participants : None | pandas.DataFrame | path-like
            The columns of ``between``. The subjects are in its index, or in a column
            ``subject`` or ``participant_id``, with or without ``sub-``.
        events, metadata : None | dict
            By subject, as for :meth:`OverlapRegressor.fit`.
        event_id : None | dict | list
            As for :meth:`OverlapRegressor.fit`: one for all, or a dict of dicts by
            subject.

        Returns
        -------
        self : GroupModel
            The fitted estimator.
        """
        self._check_parameters()
        estimator, roll = self.estimator, Roll(self.on_error)
        with self._fitting():
            subjects = self._read(X, GivenEvents(events, event_id, metadata))
            design = plan_group(
                estimator, subjects, participants, self.between, self.items, roll
            )
            by_precision = self.weights == "precision"
            self._fit = fit = fit_subjects(
                estimator, design, by_precision, roll, self.n_jobs
            )
            self.subjects_ = diagnostics.review_subjects(fit, list(X), roll)
            self._set_waveforms(diagnostics.population_waveforms(fit), fit.layout)
            log(f"Fitted {len(fit.subjects)} of {len(X)} subjects")
        return self

    def test(
        self, term: str | tuple[str, ...], between: BetweenTerm = None
    ) -> PointwiseResult:
        """Test a term in the population, or how it depends on the subjects' columns.

        The errors come from the scatter of subjects and items, so they hold with any
        weights, and where groups differ in their variance. After a penalty, the
        unpenalised waveforms are tested.

        Parameters
        ----------
        term : str | tuple of str
            As for the estimator's ``test``.
        between : None | str | dict
            A term of ``between``, such as ``"group"``, or weights by its coefficients.
            The default tests the population's mean, as in ``evokeds_``.

        Returns
        -------
        result : PointwiseResult
            A t test for one effect, else an F test. It uses the subjects whose events
            determine the term.
        """
        check_is_fitted(self)
        rows, label = hypotheses.within_rows(self._fit, term)
        contrasts, suffix = hypotheses.between_rows(self._fit, between)
        return inference.test_rows(self._fit, rows, contrasts, label + suffix)

    def contrast(
        self, weights: Mapping[str, float], between: BetweenTerm = None
    ) -> PointwiseResult:
        """Test a weighted sum of the waveforms, which is formed within each subject.

        Parameters
        ----------
        weights : dict
            By key of ``evokeds_``.
        between : None | str | dict
            As for :meth:`test`.

        Returns
        -------
        result : PointwiseResult
            A test at the lags that those waveforms share.
        """
        check_is_fitted(self)
        row, label = hypotheses.contrast_row(self._fit, weights)
        contrasts, suffix = hypotheses.between_rows(self._fit, between)
        label = f"({label}){suffix}" if suffix and len(weights) > 1 else label + suffix
        return inference.test_rows(self._fit, row[None], contrasts, label)

    def pairwise(
        self, factor: str, by: str | None = None
    ) -> dict[tuple[Label, ...], PointwiseResult]:
        """Compare the marginal means of each pair of a factor's levels.

        Parameters
        ----------
        factor, by : str
            As for :meth:`OverlapRegressor.pairwise`. Either may be a factor of
            ``between``. For one of those alone, name the events if there are several
            selections, as in ``"stim/group"``.

        Returns
        -------
        results : dict of PointwiseResult
            ``results[a, b]`` is the t test of a minus b. With ``by``, the keys are
            ``a, b, level``. The p-values are not corrected for the number of pairs.
        """
        check_is_fitted(self)
        with warnings_once():
            return inference.test_pairs(self._fit, factor, by)

    def effects(
        self, values: Values, selection: Tags | None = None
    ) -> dict[str, mne.Evoked]:
        """Predict the population's response, over a grid of values.

        Parameters
        ----------
        values : dict
            The values by column of the events or of ``between``, such as
            ``{"cloze": [0, 1], "group": ["patient", "control"]}``. Other columns of
            the events are averaged as they occurred, and the subjects' as in
            ``evokeds_``.
        selection : None | str | tuple of str
            As for :meth:`OverlapRegressor.effects`.

        Returns
        -------
        evokeds : dict of mne.Evoked
            Keyed like ``"cloze=0, group=patient"``.
        """
        check_is_fitted(self)
        rows = hypotheses.effect_rows(self._fit, values, selection)
        diagnostics.warn_of_rare(self._fit, {k: own[0] for k, own in rows.items()})
        return {key: self._fit.evoked(*own, key) for key, own in rows.items()}

    def modulation(self, primary: str, intervals: dict[str, float]) -> mne.Evoked:
        """Estimate the population's :meth:`VolterraHansen.modulation`.

        Parameters
        ----------
        primary, intervals
            As there.

        Returns
        -------
        modulation : mne.Evoked
            In the data's units, with time 0 at the primary.
        """
        return self._kernel_sum("modulation of", primary, intervals, False)

    def response(
        self, primary: str, intervals: dict[str, float] | None = None
    ) -> mne.Evoked:
        """Estimate the population's :meth:`VolterraHansen.response`.

        Parameters
        ----------
        primary, intervals
            As there.

        Returns
        -------
        response : mne.Evoked
            The first-order kernel plus the modulation.
        """
        return self._kernel_sum("response to", primary, intervals or {}, True)

    def score(
        self,
        X: Mapping[Any, Recordings],
        y: object = None,
        *,
        participants: Participants = None,
        events: EventsArgument = None,
        event_id: EventIdArgument = None,
        metadata: MetadataArgument = None,
    ) -> float:
        """Measure how well the population's waveforms predict other subjects.

        Parameters
        ----------
        X, y, events, event_id, metadata
            As for :meth:`fit`. One subject is enough.
        participants : None | pandas.DataFrame | path-like
            Their columns of ``between``. Without it, all get the population's mean.

        Returns
        -------
        r2 : float
            The mean over the subjects of the estimator's ``score``.
        """
        check_is_fitted(self)
        with log_level(self.verbose):
            subjects = self._read(X, GivenEvents(events, event_id, metadata), self._fit)
            return score_subjects(
                self._fit,
                self.estimator,
                subjects,
                participants,
                Roll(self.on_error),
                self.n_jobs,
            )

    def _summary(self) -> dict[str, object]:
        fit, left_out = self._fit, self.subjects_["left_out"] != ""
        return {
            "subjects": len(fit.subjects),
            "events": int(self.subjects_["n_events"].sum()),
            "waveforms": len(fit.coding.waveform_rows),
            "keys": listing(fit.coding.waveform_rows),
            "left out": listing(self.subjects_.index[left_out]) or "nobody",
        }

    def _check_parameters(self) -> None:
        if not isinstance(self.estimator, OverlapRegressor | VolterraHansen):
            raise TypeError(
                "estimator must be an OverlapRegressor or a VolterraHansen, such as "
                f"OverlapRegressor('condition'); got {self.estimator!r}."
            )
        if isinstance(self.estimator, OverlapRegressor):
            self.estimator._check_parameters()
        check_option("weights", self.weights, ("precision", "equal"))
        check_option("on_error", self.on_error, ("raise", "drop"))

    def _read(
        self,
        X: Mapping[Any, Recordings],
        given: GivenEvents,
        fit: GroupFit | None = None,
    ) -> list[Subject]:
        """Admit the subjects to fit or, given a ``fit``, new ones."""
        check_form(X)
        if isinstance(self.estimator, VolterraHansen):
            if any(
                own is not None
                for own in (given.events, given.event_id, given.metadata)
            ):
                raise TypeError(
                    "VolterraHansen reads its events from each Epochs' own metadata. "
                    "Omit events, event_id and metadata."
                )
            if fit is None:
                return split_subjects(
                    read_data(X, self.estimator.picks, one_baseline=True), given
                )
        elif fit is None:
            return split_subjects(
                self.estimator._read(X), self.estimator._describe(given)
            )
        return split_subjects(*fit.coding.admit(X, given, fit.layout, fit.events))

    def _kernel_sum(
        self,
        kind: str,
        primary: str,
        intervals: Mapping[str, float],
        with_response: bool,
    ) -> mne.Evoked:
        check_is_fitted(self)
        fit = self._fit
        if not isinstance(fit.coding, VolterraCoding):
            raise TypeError("Only a group of VolterraHansen has kernels. Use effects.")
        row = fit.coding.design.model.weights(
            primary, intervals, with_response=with_response
        )
        comment = describe_kernel_sum(kind, primary, intervals)
        return fit.evoked(row, row != 0, fit.between.population, comment)
