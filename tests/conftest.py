import gc
import os
from pathlib import Path

import matplotlib
import mne
import pytest

matplotlib.use("agg")
mne.set_log_level("error")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Give each worker one thread, and let glibc reuse the memory of freed arrays."""
    for name in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{name}_NUM_THREADS"] = "1"
    for name in ("MMAP", "TRIM"):
        os.environ[f"MALLOC_{name}_THRESHOLD_"] = str(2**28)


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


def pytest_collection_finish():
    """Spare the garbage collector the imported libraries, at each of its passes."""
    gc.freeze()
    gc.set_threshold(20_000)
