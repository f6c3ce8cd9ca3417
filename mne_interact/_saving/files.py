"""Writing and reading a model's file.

The root has the attributes ``format`` and ``format_version``. The dataset ``tree`` is
JSON (see ``tree.py``), which refers to the datasets in ``arrays`` by number. Since
version 2, a checksum comes first.
"""

import io
import json
import os
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from sklearn.base import BaseEstimator

from .._logging import quietly
from .._messages import held_warnings
from .._version import __version__
from . import checksum
from .container import FORMAT, max_tree_bytes, read_content, read_content_apart
from .migrations import migrate
from .tree import Decoder, Encoder, native, pack_estimator, unpack_estimator

FORMAT_VERSION = 3


def write_model(model: BaseEstimator, path: Path, overwrite: bool) -> None:
    """Write a fitted estimator, so that the file is either whole or as it was."""
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {path.parent} does not exist. Create it first."
        )
    (name, parameters), encode = pack_estimator(model), Encoder()
    state = {k: v for k, v in vars(model).items() if k == "_fit" or _is_fitted_name(k)}
    tree = {
        "estimator": name,
        "parameters": encode(parameters),
        "state": encode(state),
        "infos": encode.infos,
    }
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as file:
            file.write(_file_image(json.dumps(tree), encode.arrays))
            file.flush()
            os.fsync(file.fileno())
        _check_readable(temporary)
        os.replace(temporary, path)
    except OSError as error:
        raise OSError(
            error.errno,
            f"{error.strerror or error}. The model was not saved, and nothing was "
            "changed. Make room, or choose another folder",
            str(path),
        ) from error
    finally:
        temporary.unlink(missing_ok=True)


def _file_image(tree: str, arrays: Sequence[np.ndarray]) -> memoryview:
    """Build the file in memory, since a failing write can crash the HDF5 library."""
    image = io.BytesIO()
    with h5py.File(image, "w", userblock_size=checksum.BLOCK_SIZE) as file:
        file.attrs.update(
            format=FORMAT, format_version=FORMAT_VERSION, written_by=__version__
        )
        text = np.frombuffer(tree.encode(), np.uint8)
        file.create_dataset("tree", data=text, compression="gzip", fletcher32=True)
        for number, array in enumerate(arrays):
            file.create_dataset(f"arrays/{number}", data=native(array), fletcher32=True)
    checksum.seal(image)
    if len(tree) > max_tree_bytes(image.getbuffer().nbytes):
        raise ValueError(
            "The model's tables hold too much text to be saved. Shorten the levels' "
            "names."
        )
    return image.getbuffer()


def _check_readable(path: Path) -> None:
    """Read a new file back, so that saving fails wherever loading would."""
    try:
        read_model(path)
    except ValueError as error:
        raise ValueError(
            "The model was not saved, as it could not be read again: "
            f"{error.__cause__ or error}"
        ) from error


def read_model(fname: str | os.PathLike[str]) -> BaseEstimator:
    """Read an estimator that its ``save`` wrote. No code from the file is run.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    estimator : estimator
        The fitted estimator.
    """
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    foreign = f"{path} is not a model saved by mne_interact."
    has_checksum, is_intact = checksum.has_block(path), checksum.is_intact(path)
    if not has_checksum and not h5py.is_hdf5(path):
        raise ValueError(f"{foreign} If it should be one, it is damaged or truncated.")
    try:
        read = read_content if is_intact else read_content_apart
        version, tree, arrays = read(path, FORMAT_VERSION)
        needs_checksum = has_checksum or version > 1
        if version <= FORMAT_VERSION and needs_checksum and not is_intact:
            raise ValueError("its checksum does not match.")
        if 0 < version <= FORMAT_VERSION:
            current = migrate(json.loads(tree), version)
            model = _build(current, arrays, path.stat().st_size)
            if version < FORMAT_VERSION:
                with held_warnings():  # which the fit has given
                    model._refresh()
            return model
    except Exception as error:  # damage can surface anywhere, as anything
        raise ValueError(
            f"{path} cannot be read, as it is damaged, truncated or altered: {error} "
            "Restore it from a copy, or fit the model again."
        ) from error
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has the format version {version}, which is newer than this "
            f"release's {FORMAT_VERSION}. Upgrade mne-interact."
            + " Its checksum does not match, so it may be damaged instead."
            * (has_checksum and not is_intact)
        )
    raise ValueError(f"{foreign} If it should be one, it is damaged.")


def _build(
    tree: dict[str, Any], arrays: Sequence[np.ndarray], file_size: int
) -> BaseEstimator:
    decode = Decoder(arrays, tree["infos"], file_size)
    with quietly():
        model = unpack_estimator(tree["estimator"], decode(tree["parameters"]))
        for name, value in decode(tree["state"]).items():
            if name != "_fit" and not _is_fitted_name(name):
                raise ValueError(f"it sets the attribute {name!r}.")
            setattr(model, name, value)
        model._fitted_settings = model._settings()
    return model


def _is_fitted_name(name: str) -> bool:
    return name.endswith("_") and not name.startswith("_")
