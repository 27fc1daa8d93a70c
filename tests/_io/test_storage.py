import pickle
from pathlib import Path

import h5py
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from numpy.testing import assert_allclose, assert_array_equal

from mne_ae_denoise import read_ae_denoise
from mne_ae_denoise._io.storage import read_file, write_file

FORMAT_1 = Path(__file__).parents[1] / "data" / "format1-ae.h5"
ARRAYS = hnp.arrays(
    st.sampled_from(["?", "u1", "i8", "f2", "f4", ">f8", "c16"]),
    hnp.array_shapes(min_dims=0, min_side=0),
)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "copy-ae.h5").write_bytes(FORMAT_1.read_bytes())
    return tmp_path / "copy-ae.h5"


def test_format_1_still_opens_and_cleans_alike():
    """Neither this file nor these figures may ever change."""
    ae = read_ae_denoise(FORMAT_1)
    assert (ae.kind, ae.ch_names, ae.exclude) == ("cae", ["Cz", "Fp1"], ["other"])
    data = 1e-5 * np.sin(np.arange(512).reshape(2, 256) ** 2 / 100)
    raw = mne.io.RawArray(data, mne.create_info(["Fp1", "Cz"], 128, "eeg"))
    wanted = [-7.3979, -2.0717, -0.9853, 0.6916]
    assert_allclose(1e6 * ae.apply(raw).get_data()[0, 20:100:20], wanted, atol=1e-3)


def test_format_1_unet_still_opens_and_cleans_alike():
    """Neither this file nor these figures may ever change."""
    ae = read_ae_denoise(FORMAT_1.with_name("format1-unet-ae.h5"))
    blink = np.exp(-(((np.arange(1280) / 256 - 2) / 0.1) ** 2))
    data = 1e-5 * np.sin(np.arange(3840).reshape(3, -1) ** 1.3 / 50)
    data += np.outer([2e-4, 6e-5, 1e-5], blink)
    raw = mne.io.RawArray(data, mne.create_info(["Fp1", "F7", "Cz"], 256, "eeg"))
    wanted = [3.08, 17.23, 22.39, 8.93]
    assert_allclose(1e6 * ae.apply(raw).get_data()[0, 480:560:20], wanted, atol=0.1)


@given(
    st.dictionaries(st.text("ab.é ", min_size=2, max_size=4), ARRAYS, max_size=3),
    st.dictionaries(st.text(), st.text() | st.integers() | st.none(), max_size=3),
)
def test_round_trip(tmp_path_factory, arrays, meta):
    path = tmp_path_factory.getbasetemp() / "any.h5"
    write_file(path, "weights", arrays, meta)
    read, read_meta = read_file(path, "weights")
    assert (read.keys(), read_meta) == (arrays.keys(), meta)
    for name, array in arrays.items():
        assert_array_equal(read[name], array, strict=True)


def test_a_flipped_byte_is_refused_or_harmless(path):
    original, (wanted, meta) = path.read_bytes(), read_file(path, "model")
    refused = 0
    for at in np.random.default_rng(0).integers(len(original), size=150):
        path.write_bytes(
            original[:at] + bytes([original[at] ^ 255]) + original[at + 1 :]
        )
        try:
            arrays, read_meta = read_file(path, "model")
        except ValueError as error:
            refused += path.name in str(error)
        else:
            np.testing.assert_equal((arrays, read_meta), (wanted, meta))
    assert refused > 50


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "not an HDF5"),
        (pickle.dumps({"kind": "cae"}), "not an HDF5"),
        (FORMAT_1.read_bytes()[:3000], "truncated"),
    ],
    ids=["empty", "pickle", "truncated"],
)
def test_not_a_whole_hdf5_file(path, content, cause):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=f"copy-ae.h5.*{cause}"):
        read_ae_denoise(path)


EDITS = {
    "not written by": lambda f: f.attrs.pop("signature"),
    "format 2.*upgrade": lambda f: f.attrs.modify("format", 2),
    "claims more data": lambda f: f.create_dataset("arrays/x", (10**12,), "f8"),
    "link": lambda f: f["arrays"].update(x=h5py.ExternalLink("other.h5", "/x")),
    "not stored plainly": lambda f: f.create_dataset(
        "arrays/x", (4,), "u1", external="other.bin"
    ),
    "not a numeric": lambda f: f["arrays"].update(x="text"),
    "checksum": lambda f: f["arrays/scale"].write_direct(np.ones(2)),
}


@pytest.mark.parametrize("cause", EDITS)
def test_edited_file(path, cause):
    with h5py.File(path, "r+") as file:
        EDITS[cause](file)
    with pytest.raises(ValueError, match=f"copy-ae.h5.*{cause}"):
        read_ae_denoise(path)


@pytest.mark.parametrize(
    ("arrays", "meta", "cause"),
    [
        ({}, {"kind": "future"}, "kind must be"),
        ({}, {"sfreq": -1}, "no sense"),
        ({"window": np.array(10**12)}, {}, "out of range"),
        ({"scale": np.full(2, np.nan)}, {}, "not finite"),
        ({"network.encode1.weight": np.ones(3)}, {}, "do not fit"),
    ],
)
def test_sound_file_with_senseless_content(path, arrays, meta, cause):
    old_arrays, old_meta = read_file(path, "model")
    write_file(path, "model", old_arrays | arrays, old_meta | meta)
    with pytest.raises(ValueError, match=f"copy-ae.h5.*{cause}"):
        read_ae_denoise(path)


def test_saving_never_loses_a_file(path, monkeypatch):
    def full(descriptor):
        raise OSError("No space left")

    ae = read_ae_denoise(path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        ae.save(path)
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        ae.save(path, overwrite=True)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == FORMAT_1.read_bytes()
