"""Rules for the package as a whole. Those on imports are contracts in setup.cfg."""

import ast
import inspect
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import mne_interact
from mne_interact import datasets, simulation, viz

PUBLIC = [
    getattr(module, name)
    for module in (mne_interact, viz, simulation, datasets)
    for name in module.__all__
    if name != "__version__"
]


def test_import_loads_neither_pyplot_nor_statsmodels():
    code = "import sys, mne_interact, mne_interact.viz; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "mne_interact" in loaded
    assert not {"matplotlib.pyplot", "statsmodels"} & set(loaded)


@pytest.mark.parametrize("cls", [obj for obj in PUBLIC if hasattr(obj, "fit")])
def test_fit_is_at_most_twenty_lines(cls):
    function = ast.parse(textwrap.dedent(inspect.getsource(cls.fit))).body[0]
    assert function.end_lineno - function.body[0].end_lineno <= 20


def test_plots_and_the_command_use_no_private_attributes():
    root = Path(mne_interact.__file__).parent
    paths = [*root.glob("viz/**/*.py"), *root.glob("_cli/**/*.py")]
    accesses = [
        f"{path.relative_to(root)}:{node.lineno}: {ast.unparse(node)}"
        for path in paths
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith("__")
        and node.attr not in ("_repr_html_", "_replace", "_asdict")
        and ast.unparse(node.value) != "self"
    ]
    assert paths and not accesses, "Use a public member, or a protocol of _views.py."


def test_no_public_annotation_is_any():
    members = [
        member
        for obj in PUBLIC
        for name, member in inspect.getmembers(obj, inspect.isfunction)
        if name[0] != "_" and member.__module__.startswith("mne_interact")
    ]
    for member in PUBLIC + members:
        for name, parameter in inspect.signature(member).parameters.items():
            assert str(parameter.annotation) not in ("Any", "typing.Any"), (
                member,
                name,
            )
