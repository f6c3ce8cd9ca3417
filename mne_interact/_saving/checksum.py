"""A checksum over a whole file, in the block that HDF5 leaves to its user."""

import hashlib
from pathlib import Path
from typing import BinaryIO

BLOCK_SIZE = 512
_START = b"mne-interact model\nSHA-256 of all that follows these 512 bytes: "


def seal(file: BinaryIO) -> None:
    """Write the checksum into a finished file."""
    block = _block(file)
    file.seek(0)
    file.write(block)


def is_intact(path: Path) -> bool:
    """Tell whether a file has a checksum, and every byte is as it was written."""
    with open(path, "rb") as file:
        block = file.read(BLOCK_SIZE)
        return block.startswith(_START) and block == _block(file)


def has_block(path: Path) -> bool:
    """Tell whether a file was written with a checksum, even if that is damaged."""
    with open(path, "rb") as file:
        start = file.read(BLOCK_SIZE + 4)
    return start.startswith(_START[:8]) or _START[8:] in start


def _block(file: BinaryIO) -> bytes:
    file.seek(BLOCK_SIZE)
    digest = hashlib.sha256()
    while chunk := file.read(2**22):
        digest.update(chunk)
    return (_START + digest.hexdigest().encode() + b"\n").ljust(BLOCK_SIZE, b"\0")
