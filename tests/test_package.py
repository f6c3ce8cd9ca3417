"""The layers stay apart, and importing stays light."""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_solvers_import_neither_mne_nor_pandas():
    for path in (ROOT / "mne_interact" / "_solvers").rglob("*.py"):
        pattern = r"^\s*(?:import|from) (?:mne|pandas|\.+_[a-z])"
        assert not re.findall(pattern, path.read_text(encoding="utf-8"), re.M), path


def test_import_loads_neither_pyplot_nor_statsmodels():
    code = "import sys, mne_interact, mne_interact.viz; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "mne_interact" in loaded
    assert not {"matplotlib.pyplot", "statsmodels"} & set(loaded)
