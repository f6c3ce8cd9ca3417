"""SuperpositionAnalysis as reports see it."""

from dataclasses import dataclass

from .._views import LOIZIDES_2015, View, view_of
from .estimator import SuperpositionAnalysis

_REFERENCE = (
    "Mitsis & Iannetti (2010). Assessment of nonlinear interactions in event-related "
    "potentials elicited by stimuli presented at short inter-stimulus intervals."
)
_TESTS = {
    "mixed": "mixed models with intercepts for subjects and their conditions",
    "intercept": "mixed models with an intercept for subjects",
    "anova": "one-way ANOVA of their averages",
    "rm_anova": "repeated-measures ANOVA of their averages",
}


@view_of.register(SuperpositionAnalysis)
@dataclass(frozen=True)
class _View(View):
    model: SuperpositionAnalysis

    def describe(self) -> list[str]:
        model = self.model
        intervals = ", ".join(f"{interval:g}" for interval in model.intervals_.values())
        how = f"{len(model.n_trials_)} subjects, by {_TESTS[model.method]}"
        if len(model.n_trials_) == 1:
            how = "one subject, by Welch's tests over trials"
        text = (
            f"Responses to paired stimuli (intervals of {intervals} s) were compared "
            f"with those to single ones at every channel and time, in {how} (after "
            "Mitsis & Iannetti, 2010; Loizides et al., 2015)."
        )
        return [text, LOIZIDES_2015, _REFERENCE]
