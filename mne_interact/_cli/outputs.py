"""The files beside the report, and replacing them all or not at all."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import mne
import pandas as pd

from .._inputs.disk.files import as_ascii
from .._messages import listing, warn
from ..viz._findings import over_tests
from .analysis import Analysis


def data_paths(out: Path) -> list[Path]:
    """Name the waveforms, the model and the table beside a report."""
    return [
        out.with_name(out.stem + end)
        for end in ("-ave.fif", "-model.h5", "-summary.tsv")
    ]


@contextmanager
def staged(targets: Sequence[Path]) -> Iterator[Path]:
    """Give a folder to write the targets in, and move them out if all went well."""
    # Beside the targets, since only a move within one disk cannot be cut short.
    folder = Path(tempfile.mkdtemp(prefix=".mne_interact-", dir=targets[0].parent))
    new, old = folder / "new", folder / "old"
    try:
        new.mkdir()
        old.mkdir()
        yield new
        _swap(targets, new, old)
    except BaseException:
        if not any(old.glob("*")):  # or else it has the only copy of an earlier output
            shutil.rmtree(folder, ignore_errors=True)
        raise
    shutil.rmtree(folder, ignore_errors=True)


def _swap(targets: Sequence[Path], new: Path, old: Path) -> None:
    """Move the files into place; undo it if one is refused, as an open file may be."""
    moves: list[tuple[Path, Path]] = []
    try:
        for target in targets:
            steps = [(target, old / target.name)] * os.path.lexists(target)
            for source, destination in [*steps, (new / target.name, target)]:
                os.replace(source, destination)
                moves.append((source, destination))
    except BaseException:
        for source, destination in reversed(moves):
            os.replace(destination, source)
        raise


def write_data(analysis: Analysis, out: Path) -> None:
    """Write the waveforms, the model and the table beside ``out``."""
    waveforms, saved, summary = data_paths(out)
    _write_waveforms(analysis.model.evokeds_, waveforms)
    analysis.model.save(saved)
    summary_table(analysis).to_csv(summary, sep="\t", index=False)


def summary_table(analysis: Analysis) -> pd.DataFrame:
    """List the significant clusters of all tests."""
    results, parts = list(analysis.answers.values()), []
    for result in results:
        part = pd.DataFrame(result.summary())
        part.insert(0, "test", result.comment)
        parts.append(
            part.assign(
                direction=result.direction.replace("−", "-"),
                p_over_tests=over_tests(part["p"], len(results)),
            )
        )
    filled = [part for part in parts if len(part)] or parts[:1]
    table = pd.concat(filled) if filled else pd.DataFrame(columns=["test"])
    for column in {"test", "channel", "direction"} & set(table):
        # A spreadsheet would run text that starts like a formula.
        table[column] = (
            table[column].astype(str).str.replace(r"^(?=[=+@\-\t\r])", "'", regex=True)
        )
    return table


def _write_waveforms(evokeds: dict[str, mne.Evoked], path: Path) -> None:
    """Write the file, and read it back to see which names it could not hold."""
    escaped = [evoked.copy().rename_channels(as_ascii) for evoked in evokeds.values()]
    mne.write_evokeds(path, escaped)
    stored = mne.read_evokeds(path, allow_maxshield="yes")
    changed = {
        name: read
        for evoked, copy in zip(evokeds.values(), stored, strict=True)
        for name, read in zip(
            [evoked.comment, *evoked.ch_names],
            [copy.comment, *copy.ch_names],
            strict=True,
        )
        if read != name
    }
    if changed:
        warn(
            f"A FIF file cannot hold the names {listing(changed)}. In {path.name} they "
            f"are {listing(changed.values())}. The model's file has the true names: "
            "use read_model(...).evokeds_."
        )
