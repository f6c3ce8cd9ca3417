"""A mixed model whose items are not resampled."""

from dataclasses import dataclass

from .._messages import warn
from .._mixed.fit import MixedFit


@dataclass(frozen=True)
class Version1MixedFit(MixedFit):
    """It holds all that today's does, but answers as that release did."""

    def crossed_factors(self, unit: int) -> list[int]:
        if super().crossed_factors(unit):
            warn(
                f"This model was saved by version 0.1, so only "
                f"{list(self.design.units)[unit]!r} is resampled. If the effect varies "
                "between items, p is too small. Fit the model again."
            )
        return []
