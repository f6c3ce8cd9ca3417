"""What the tests of such a file say."""

from .._messages import warn

NO_BLOCKS = "it was saved by version 0.1, which kept no blocks. Fit the model again."


def warn_of_stationary_errors(further_harm: str = "") -> None:
    """Warn before a test that takes the noise to be the same throughout."""
    warn(
        "This model was saved by version 0.1, whose errors take the noise to be the "
        "same throughout. Its p-values are too small where responses vary in size, "
        f"for rare events, and under drifts{further_harm}. Fit the model again."
    )
