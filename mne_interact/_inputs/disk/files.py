"""Opening a recording or epochs, whichever of its files is named."""

from __future__ import annotations

import re
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeAlias

import mne

from ..._messages import listing, warn

Recording: TypeAlias = "mne.io.BaseRaw | mne.BaseEpochs"

_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}  # which name the others
_UPPER_PARTS = (".EEG", ".VMRK", ".FDT")  # files that a header names in lower case
_NAMED_PART = re.compile(rb"(?m)^((?:Data|Marker)File=.*)(\.\w+)")
_MARK_AS_COMMENT = re.compile(r"Comment/((?:BAD|EDGE)(?:[ _].*)?)")
_NOT_ABOUT_DATA = re.compile("naming conventions|Could not parse meas date")
_ADVICE = {
    ".eeg": "BrainVision's .eeg needs its .vhdr beside it.",
    ".cnt": "A Neuroscan file may not say how wide its samples are. In Python, read it "
    "with mne.io.read_raw_cnt and data_format='int16' or 'int32', plot it to see "
    "which is right, and save it as .fif.",
}
_GENERAL_ADVICE = (
    "If the file is whole, read it in Python with MNE's reader for its format, and "
    "save it as .fif."
)


def main_file(path: Path) -> Path:
    """Find the file that stands for a recording which has several."""
    if not path.exists():
        raise FileNotFoundError(
            f"{path} is a link to a file that is absent. With DataLad, fetch it with "
            "'datalad get'."
            if path.is_symlink()
            else f"{path} does not exist."
        )
    if path.is_dir() and (path / "config").exists():  # 4D
        runs = sorted(p for p in path.iterdir() if _is_4d_run(p))
        # Processed copies append their filters to the original's name.
        if runs and all(run.name.startswith(runs[0].name) for run in runs):
            return runs[0]
        raise ValueError(f"Name one of the recordings in {path}, such as 'c,rfDC'.")
    if header := _HEADERS.get(path.suffix.lower()):
        siblings, wanted = sorted(path.parent.iterdir()), (path.stem + header).lower()
        return next((p for p in siblings if p.name.lower() == wanted), path)
    return path


def read_file(path: Path) -> Recording:
    """Read a recording or epochs, whatever the case of the extension."""
    path = main_file(path)
    suffix = (
        "".join(path.suffixes[-2:]) if path.suffix.lower() == ".gz" else path.suffix
    )
    namesakes = [p for p in path.parent.iterdir() if p.stem == path.stem]
    if _is_4d_run(path) or (
        suffix == suffix.lower()
        and not any(p.suffix in _UPPER_PARTS for p in namesakes)
    ):
        return _read(path, path)
    # MNE's readers insist on lower case, and look for their other files nearby.
    with tempfile.TemporaryDirectory() as folder:
        names = {file.name: file for file in path.parent.iterdir()}
        lower = {file.stem + file.suffix.lower(): file for file in names.values()}
        alias = path.name.removesuffix(suffix) + suffix.lower()
        for name, target in (names | lower | {alias: path}).items():
            if not Path(folder, name).exists():
                Path(folder, name).symlink_to(target.resolve())
        if (header := Path(folder, alias)).suffix == ".vhdr":
            text = _NAMED_PART.sub(lambda m: m[1] + m[2].lower(), header.read_bytes())
            header.unlink()  # the link, so that the user's file stays as it is
            header.write_bytes(text)
        return _read(header, path).load_data()


@contextmanager
def relayed_warnings(ignored: re.Pattern[str] = _NOT_ABOUT_DATA) -> Iterator[None]:
    """Issue MNE's warnings about the data as the package's, unless an error follows."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    for warning in caught:
        message = " ".join(str(warning.message).split())
        is_relevant = issubclass(warning.category, RuntimeWarning)
        if is_relevant and not ignored.search(message):
            warn(message)


def as_ascii(text: str) -> str:
    """Escape letters as FIF does in comments. In channels' names it refuses them."""
    return text.encode("ascii", "xmlcharrefreplace").decode()


def _is_4d_run(path: Path) -> bool:
    return bool(re.match(r"(h?c|e),rf|0$", path.name))


def _readers(path: Path) -> list[Callable[[Path], Recording]]:
    if path.name.endswith((".fif", ".fif.gz")):
        # True lets MNE warn of data that have not been through MaxFilter.
        return [partial(mne.io.read_raw_fif, allow_maxshield=True), mne.read_epochs]
    if _is_4d_run(path):
        shape = path.with_name("hs_file")
        return [
            partial(
                mne.io.read_raw_bti,
                config_fname=path.with_name("config").absolute(),
                head_shape_fname=shape.absolute() if shape.exists() else None,
            )
        ]
    return {
        ".asc": [mne.io.read_raw_eyelink],  # read_raw passes an argument that it lacks
        ".cnt": [mne.io.read_raw_cnt, mne.io.read_raw_ant],
        ".set": [mne.io.read_raw, mne.read_epochs_eeglab],
    }.get(path.suffix, [mne.io.read_raw])


def _restore_marks(annotations: mne.Annotations) -> None:
    """Take off the "Comment/" that MNE's marks get on their way through BrainVision."""
    matches = map(_MARK_AS_COMMENT.fullmatch, sorted(set(annotations.description)))
    if marks := {match[0]: match[1] for match in matches if match}:
        annotations.rename(marks)
        warn(
            f"The comments {listing(marks)} are read as the marks "
            f"{listing(marks.values())}, and not as events. MNE itself would keep the "
            "data under them."
        )


def _read(path: Path, shown: Path) -> Recording:
    failures = []
    for reader in _readers(path):
        try:
            with relayed_warnings():
                recording = reader(path)
        except Exception as error:  # MNE's readers fail with many types
            text = str(error).rpartition("Error: ")[2]  # some quote a traceback
            failures.append(" ".join(text.split()) or type(error).__name__)
            continue
        if not len(recording.times):
            raise ValueError(f"{shown} holds no samples. Check that it is complete.")
        if path.suffix == ".vhdr":
            _restore_marks(recording.annotations)
        return recording
    raise ValueError(
        f"MNE cannot read {shown}. {_ADVICE.get(path.suffix, _GENERAL_ADVICE)} "
        f"MNE says: {' Or: '.join(dict.fromkeys(failures))}"
    )
