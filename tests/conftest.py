import os
from pathlib import Path

import matplotlib
import mne
import pytest

matplotlib.use("agg")
mne.set_log_level("error")


@pytest.fixture(scope="session")
def data_dir():
    default = Path(__file__).parents[2] / "shared" / "data"
    path = Path(os.environ.get("MNE_INTERACT_TEST_DATA", default))
    if not path.is_dir():
        pytest.skip("real recordings not found; set MNE_INTERACT_TEST_DATA")
    return path


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
