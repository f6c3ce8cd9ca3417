"""What all estimators share."""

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
