"""The README, the gallery and the docstrings run; the layers stay apart."""

import doctest
import re
import runpy
import subprocess
import sys
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import mne_interact

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.filterwarnings("ignore:.*non-interactive")


def test_readme_example():
    text = (ROOT / "README.rst").read_text(encoding="utf-8")
    (code,) = re.findall(r"code-block:: python\n((?:\n|   .*\n)+)", text)
    exec(textwrap.dedent(code), {})
    assert len(plt.get_fignums()) == 2


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("examples/*/*.py")), ids=lambda p: p.stem
)
def test_example_ends_in_a_figure(path):
    runpy.run_path(path)
    assert plt.get_fignums()


def test_docstring_examples():
    runner = doctest.DocTestRunner()
    for name in set(mne_interact.__all__) - {"__version__"}:
        for test in doctest.DocTestFinder().find(getattr(mne_interact, name), name):
            runner.run(test)
    assert runner.tries and not runner.failures


def test_solvers_import_neither_mne_nor_pandas():
    for path in (ROOT / "mne_interact" / "_solvers").rglob("*.py"):
        pattern = r"^\s*(?:import|from) (?:mne|pandas|\.+_[a-z])"
        assert not re.findall(pattern, path.read_text(encoding="utf-8"), re.M), path


def test_import_loads_neither_pyplot_nor_statsmodels():
    code = "import sys, mne_interact, mne_interact.viz; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "mne_interact" in loaded
    assert not {"matplotlib.pyplot", "statsmodels"} & set(loaded)
