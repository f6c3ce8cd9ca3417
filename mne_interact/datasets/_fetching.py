"""Finding a data set's files on disk, and downloading those that are missing."""

import os
from pathlib import Path

import mne

from .._logging import log, progress
from ._registry import DataSet

_LOCAL_COPY = "MNE_INTERACT_TEST_DATA"


def fetch(dataset: DataSet, path: str | os.PathLike | None) -> list[Path]:
    """Return the files, each with the right checksum, in the registry's order."""
    local_copy = os.environ.get(_LOCAL_COPY) if path is None else None
    folder = (Path(local_copy).expanduser() if local_copy else _cache(path)) / (
        dataset.folder
    )
    if needed := _missing_or_damaged(dataset, folder):
        if local_copy:
            raise FileNotFoundError(
                f"{_LOCAL_COPY} is set, so nothing is downloaded, but files are "
                "missing there or have the wrong checksum. Unset it, or "
                + _instructions(dataset, folder, needed)
            )
        _download(dataset, folder, needed)
    return [folder / name for name in dataset.checksums]


def _cache(path: str | os.PathLike | None) -> Path:
    if path is None:
        path = mne.get_config("MNE_DATA") or "~/mne_data"
    return Path(path).expanduser() / "MNE-interact-data"


def _missing_or_damaged(dataset: DataSet, folder: Path) -> list[str]:
    import pooch  # slow to import

    return [
        name
        for name, checksum in dataset.checksums.items()
        if not (folder / name).is_file()
        or pooch.file_hash(str(folder / name)) != checksum
    ]


def _download(dataset: DataSet, folder: Path, names: list[str]) -> None:
    import pooch
    import requests

    log(f"Downloading {len(names)} files of {dataset.folder!r} to {folder}.")
    logger = pooch.get_logger()
    logger.addFilter(silence := lambda record: False)  # it knows no ``verbose``
    try:
        for i, name in enumerate(progress(names, "Downloading", len(names))):
            by_hand = _instructions(dataset, folder, names[i:])
            try:
                pooch.retrieve(
                    dataset.url + name,
                    f"sha256:{dataset.checksums[name]}",
                    name,
                    folder,
                    downloader=pooch.HTTPDownloader(timeout=30),
                )
            except requests.RequestException as error:
                raise ConnectionError(
                    f"Could not download {name} ({type(error).__name__}). Try again "
                    f"when you are online, or {by_hand}"
                ) from error
            except ValueError as error:
                raise OSError(
                    f"The download of {name} has the wrong checksum, and was "
                    "discarded. A proxy or a login page may have answered instead. "
                    f"Try again, or {by_hand}"
                ) from error
    finally:
        logger.removeFilter(silence)


def _instructions(dataset: DataSet, folder: Path, names: list[str]) -> str:
    addresses = "\n".join(dataset.url + name for name in names)
    return f"fetch these files yourself and put them in {folder}:\n{addresses}"
