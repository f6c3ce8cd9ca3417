"""Reading a model's HDF5 file as plain bytes and arrays, within limits.

A damaged file can hang or crash the HDF5 library. So one whose checksum cannot vouch
for it is read by another process, which runs this module alone.
"""

import io
import subprocess
import sys
from math import prod
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

FORMAT = "mne-interact model"
MAX_DIMENSIONS = 8
_SECONDS, _BYTES_PER_SECOND = 8, 5e6


class Content(NamedTuple):
    """What a file holds. For a newer format, only the version is read."""

    version: int  # 0 if it is no model
    tree: bytes
    arrays: list[np.ndarray]


def max_tree_bytes(file_size: int) -> int:
    """Limit the JSON, which is compressed."""
    return 16_000_000 + 20 * file_size


def read_content(path: Path, newest: int) -> Content:
    """Read a file in this process."""
    size = path.stat().st_size
    with h5py.File(path, "r") as file:
        # Texts of variable length lie in a heap, which is never needed.
        if "format" not in file.attrs or "format_version" not in file.attrs:
            return Content(0, b"", [])
        if file.attrs.get_id("format_version").dtype.kind not in "iu":
            return Content(0, b"", [])
        if not 0 < (version := int(file.attrs["format_version"])) <= newest:
            return Content(version, b"", [])
        tree = _read_dataset(file, "tree", max_tree_bytes(size)).tobytes()
        arrays = []
        for number in range(len(file["arrays"]) if "arrays" in file else 0):
            # Arrays are not compressed, so together they fit in the file.
            arrays.append(_read_dataset(file, f"arrays/{number}", size))
            size -= arrays[-1].nbytes
    return Content(version, tree, arrays)


def read_content_apart(path: Path, newest: int) -> Content:
    """Read a file in another process, which is stopped if it takes too long."""
    code = (
        f"import runpy, sys; sys.path[:] = {list(map(str, sys.path))!r}; "
        f"runpy.run_path({__file__!r}, run_name='__main__')"
    )
    try:
        run = subprocess.run(
            [sys.executable, "-c", code, str(path), str(newest)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_SECONDS + path.stat().st_size / _BYTES_PER_SECOND,
        )
    except subprocess.TimeoutExpired:
        raise ValueError("reading it does not end.") from None
    if run.returncode:
        lines = run.stderr.decode(errors="replace").splitlines()
        raise ValueError(lines[-1] if lines else "it crashes the HDF5 library.")
    stream = io.BytesIO(run.stdout[run.stdout.index(b"\x93NUMPY") :])
    version, count = np.load(stream).tolist()
    tree = np.load(stream).tobytes()
    return Content(version, tree, [np.load(stream) for _ in range(count)])


def _read_dataset(file: h5py.File, name: str, limit: int) -> np.ndarray:
    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"it lacks {name}.")
    dataset = file[name]
    dtype, shape = dataset.dtype, dataset.shape
    # HDF5 would convert a damaged type, and fill in missing chunks, without a word.
    if dtype.kind not in "fiub" or dataset.id.get_type() != h5py.h5t.py_create(
        dtype, logical=True
    ):
        raise ValueError(f"{name} has an unknown type.")
    if dataset.is_virtual or dataset.external or shape != dataset.maxshape:
        raise ValueError(f"{name} is not stored as a model's arrays are.")
    chunk = prod(dataset.chunks or ()) * dtype.itemsize
    if len(shape) > MAX_DIMENSIONS or max(prod(shape) * dtype.itemsize, chunk) > limit:
        raise ValueError(f"{name} has the shape {shape}, too large for the file.")
    if dataset.chunks and dataset.id.get_num_chunks() != prod(
        -(-n // c) for n, c in zip(shape, dataset.chunks, strict=True)
    ):
        raise ValueError(f"parts of {name} are missing.")
    return dataset[()]


def _serve(path: Path, newest: int) -> None:
    if sys.platform == "linux":
        import resource

        n_pages = int(Path("/proc/self/statm").read_text().split()[0])
        wanted = n_pages * resource.getpagesize() + 2**30 + 40 * path.stat().st_size
        hard = resource.getrlimit(resource.RLIMIT_AS)[1]
        limit = wanted if hard < 0 else min(wanted, hard)
        resource.setrlimit(resource.RLIMIT_AS, (limit, hard))
    version, tree, arrays = read_content(path, newest)
    header = np.array([version, len(arrays)])
    for array in (header, np.frombuffer(tree, np.uint8), *arrays):
        buffer = io.BytesIO()
        np.save(buffer, array)
        sys.stdout.buffer.write(buffer.getbuffer())


if __name__ == "__main__":
    _serve(Path(sys.argv[1]), int(sys.argv[2]))
