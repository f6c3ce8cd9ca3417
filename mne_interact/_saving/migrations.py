"""Older files' trees, rewritten in today's format before anything is built from them.

A step takes the records of one version to the next. It sees each record's fields as
nodes (see ``tree.py``), and changes them in place.
"""

from collections.abc import Callable
from typing import Any

Fields = dict[str, Any]


def migrate(tree: dict[str, Any], version: int) -> dict[str, Any]:
    """Bring a tree from that version to the newest."""
    for older in range(version, max(_STEPS) + 1):
        _visit(tree["state"], _STEPS.get(older, {}))
    return tree


def _visit(node: Any, changes: dict[str, Callable[[Fields], None]]) -> None:
    if isinstance(node, dict):
        node = list(node.values())
    if not isinstance(node, list):
        return
    for child in node:
        _visit(child, changes)
    if len(node) == 2 and isinstance(node[1], dict) and node[0] in changes:
        changes[node[0]](node[1])


def _gather_overlap_problem(fit: Fields) -> None:
    stretches, exempt = fit.pop("stretches"), fit.pop("as_recorded", None)
    problem = {
        "lagged": fit.pop("lagged"),
        "kept": fit.pop("kept"),
        "overlap": fit["noise"][0] == "continuous noise",
        "drift": stretches and ["drift basis", {"stretches": stretches}],
        "baseline": fit.pop("baseline_window"),
        "without_drift": exempt,
        "without_baseline": exempt,
    }
    fit["problem"] = ["overlap problem", problem]


def _drop_signal_moments(noise: Fields) -> None:
    for name in ("mean", "signal_mean", "signal_mean_square"):
        del noise[name]


# By the version that a step starts from, and then by record.
_STEPS: dict[int, dict[str, Callable[[Fields], None]]] = {
    2: {
        "overlap fit": _gather_overlap_problem,
        "continuous noise": _drop_signal_moments,
    },
}
