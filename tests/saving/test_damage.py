"""A damaged file is refused, soon and in little memory."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from mne_interact import MixedEffectsPointwise, read_model
from mne_interact._saving import checksum, container

import saved_models
from helpers import assert_close

OLD = Path(__file__).parents[1] / "saved" / "v1"


@pytest.fixture
def old(tmp_path):
    return Path(shutil.copy(OLD / "overlap.h5", tmp_path))


@pytest.fixture
def new(tmp_path):
    model = MixedEffectsPointwise("side + center(z)").fit(saved_models.read_epochs(OLD))
    model.save(tmp_path / "new.h5")
    return tmp_path / "new.h5"


def alter(path, change):
    """Rewrite the tree, with a checksum that vouches for it."""
    with h5py.File(path, "r+") as file:
        text = change(file.pop("tree")[()].tobytes().decode())
        file["tree"] = np.frombuffer(text.encode(), np.uint8)
    with open(path, "rb+") as file:
        checksum.seal(file)


def test_no_flipped_bit_goes_unnoticed(new):
    whole, rng = new.read_bytes(), np.random.default_rng(0)
    places = [0, 40, 100, 511, 512, len(whole) - 1, *rng.integers(len(whole), size=300)]
    for i, place in enumerate(places):
        content = bytearray(whole)
        content[place] ^= 1 << i % 8
        new.write_bytes(content)
        assert checksum.has_block(new) and not checksum.is_intact(new)
        if i < 8:
            with pytest.raises(ValueError, match="damaged"):
                read_model(new)


def test_an_old_file_with_a_damaged_heap_still_loads(old):
    content = bytearray(old.read_bytes())
    start = content.index(b"GCOL") + 16
    content[start : start + 64] = bytes(64)
    old.write_bytes(content)
    assert_close(read_model(old).design_, read_model(OLD / "overlap.h5").design_)


def test_an_old_file_with_a_damaged_type(old):
    content = bytearray(old.read_bytes())
    content[content.index(b"\x34\x0b\x00\x34\xff\x03") + 4] ^= 1  # the exponent's bias
    old.write_bytes(content)
    with pytest.raises(ValueError, match="damaged.*unknown type"):
        read_model(old)


@pytest.mark.parametrize("size, message", [(10**11, "too large"), (999, "are missing")])
def test_an_array_that_the_file_does_not_hold(old, size, message):
    with h5py.File(old, "r+") as file:
        del file["arrays/0"]
        file.create_dataset("arrays/0", (size,), "u1", chunks=(500,))
    with pytest.raises(ValueError, match=message):
        read_model(old)


def test_an_old_file_with_a_flipped_byte_order_is_refused(old):
    with h5py.File(old, "r+") as file:
        name = next(
            f"arrays/{k}" for k, v in file["arrays"].items() if v.dtype == float
        )
        file[name] = file.pop(name)[()].view(">f8")
    with pytest.raises(ValueError, match="byte order"):
        read_model(old)


def test_a_reader_that_does_not_end_is_stopped(old, monkeypatch):
    monkeypatch.setattr(container, "_SECONDS", 0)
    monkeypatch.setattr(container, "_BYTES_PER_SECOND", 1e15)
    with pytest.raises(ValueError, match="does not end"):
        read_model(old)


@pytest.mark.parametrize(
    "term",
    [
        "I(z * 9**9**9)",
        "I(z + (1 << 10**12))",
        "C(z, levels=[1] * 10**11)",
        "bs(z, df=10**9)",
        "poly(z, z.max())",
        "I(z.astype('U999999999'))",
        "(a + b + c + d + e + f + g)**19",
        "*".join("abcdefghijklmnopqrstuvwxyz"),
        "z + " * 6000 + "z",
    ],
    ids=range(9),
)
def test_formulas_have_limits(new, term):
    alter(new, lambda text: text.replace("center(z)", term))
    with pytest.raises(ValueError, match="a saved model may not"):
        read_model(new)


@pytest.mark.parametrize(
    "node",
    [
        ["array", ["<U400000000", [2], ["a", "b"]]],
        ["range", [0, 10**12, 1]],
        ["list", [["stored", 0]] * 900_000],
    ],
    ids=range(3),
)
def test_content_has_a_budget(new, node):
    def change(text):
        tree = json.loads(text)
        tree["state"][1].append(["tuple", ["extra_", node]])
        return json.dumps(tree)

    alter(new, change)
    with pytest.raises(ValueError, match="too much memory"):
        read_model(new)


def test_version_1_keyed_transforms_by_sanitised_names(tmp_path, monkeypatch):
    epochs = saved_models.read_epochs(OLD)
    epochs.metadata = epochs.metadata.rename(columns={"z": "2 z"})
    model = MixedEffectsPointwise("scale(`2 z`)").fit(epochs)
    model.save(path := tmp_path / "a.h5")
    key = '["tuple", ["scale(`2 z`)", ["dict"'

    def change(text):
        assert key in text
        return text.replace(key, key.replace("`2 z`", "_2_z"))

    alter(path, change)
    assert_close(read_model(path).predict(epochs[:9]), model.predict(epochs[:9]))
