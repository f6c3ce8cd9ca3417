"""Reading and filtering the files that are named on the command line."""

from __future__ import annotations

import re
import tempfile
from argparse import Namespace
from pathlib import Path

import mne

from .._inputs.channels import is_located
from .._messages import listing

_UPPER_PARTS = (".EEG", ".VMRK", ".FDT")  # files that a header names in lower case
_NAMED_PART = re.compile(rb"(?m)^((?:Data|Marker)File=.*)(\.\w+)")


def read_file(path: Path) -> mne.io.BaseRaw | mne.BaseEpochs:
    """Read a recording or epochs, whatever the case of the extension."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    if path.suffix.lower() in (".eeg", ".vmrk"):  # BrainVision's header names both
        siblings = sorted(path.parent.iterdir())
        path = next(
            (p for p in siblings if p.name.lower() == f"{path.stem}.vhdr".lower()), path
        )
    suffix = (
        "".join(path.suffixes[-2:]) if path.suffix.lower() == ".gz" else path.suffix
    )
    namesakes = [p for p in path.parent.iterdir() if p.stem == path.stem]
    if suffix == suffix.lower() and not any(
        p.suffix in _UPPER_PARTS for p in namesakes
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


def prepared(
    run: mne.io.BaseRaw | mne.BaseEpochs, args: Namespace
) -> mne.io.BaseRaw | mne.BaseEpochs:
    """Interpolate and filter, as far as the flags ask for it."""
    if not len(run.times):
        raise ValueError("The file holds no samples. Check that it is complete.")
    l_freq, h_freq = args.l_freq, args.h_freq
    if args.interpolate and run.info["bads"]:
        if unknown := without_position(run.info):
            raise ValueError(
                f"--interpolate needs every position, but {listing(unknown, 4)} have "
                "none. Add them to the file, or omit the flag."
            )
        run.load_data().interpolate_bads(reset_bads=True)
    if l_freq is None and h_freq is None:
        return run
    nyquist = run.info["sfreq"] / 2
    if not all(0 <= edge < nyquist for edge in (l_freq or 0, h_freq or 0)):
        raise ValueError(
            f"--l-freq and --h-freq must lie between 0 and {nyquist:g} Hz, half the "
            "sampling rate."
        )
    return run.load_data().filter(l_freq, h_freq)


def without_position(info: mne.Info) -> list[str]:
    """List the channels on or in the head whose place is unknown."""
    picks = mne.pick_types(info, meg=True, eeg=True, seeg=True, ecog=True, exclude=())
    return [info.ch_names[i] for i in picks[~is_located(info)[picks]]]


def _read(path: Path, shown: Path) -> mne.io.BaseRaw | mne.BaseEpochs:
    readers = [mne.io.read_raw]
    if path.name.endswith((".fif", ".fif.gz")):
        readers.append(mne.read_epochs)
    elif path.suffix == ".asc":  # read_raw passes it an argument that it lacks
        readers = [mne.io.read_raw_eyelink]
    elif path.suffix == ".set":
        readers.append(mne.read_epochs_eeglab)
    failures = []
    for reader in readers:
        try:
            return reader(path, verbose="error")
        except Exception as error:  # MNE's readers fail with many types
            failures.append(f"{reader.__name__}: {error}")
    advice = " BrainVision's .eeg needs its .vhdr beside it." * (path.suffix == ".eeg")
    raise ValueError(f"MNE cannot read {shown}.{advice} {' '.join(failures)}")
