"""What all estimators share."""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils import Tags, TransformerTags


class Estimator(BaseEstimator):
    """A scikit-learn estimator whose input is MNE objects."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        if hasattr(self, "transform"):
            tags.transformer_tags = TransformerTags()
        return tags

    def _set_waveforms(self, waveforms: dict[str, Any], is_tfr: bool) -> None:
        """Store the coefficients under the name of their type, and only that."""
        name, other = ("tfrs_", "evokeds_") if is_tfr else ("evokeds_", "tfrs_")
        setattr(self, name, waveforms)
        if hasattr(self, other):
            delattr(self, other)
