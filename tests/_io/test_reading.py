"""Ordinary files open, and what is wrong with the others is named."""

import os
import struct
import sys

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_ae_denoise._io.reading import read_recording
from mne_ae_denoise._io.writing import write_fif, write_vhdr


@pytest.fixture
def vhdr(raw, tmp_path):
    write_vhdr(raw, tmp_path / "a.vhdr", ["µV"] * 8, raw.annotations)
    return tmp_path / "a.vhdr"


def test_epoched_eeglab(raw, tmp_path):
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True)
    epochs.set_montage(None).export(tmp_path / "a.set")
    assert_allclose(
        read_recording(tmp_path / "a.set").get_data(), epochs.get_data(), atol=1e-10
    )


def test_pauses_of_edf_are_joins_and_events_move_with_the_samples(tmp_path):
    signal = edfio.EdfSignal(
        np.sin(np.arange(2000.0)), 100, label="Cz", physical_dimension="uV"
    )
    notes = [edfio.EdfAnnotation(t, None, "go") for t in (2.5, 15.25)]
    content = (
        edfio.Edf([signal], annotations=notes).to_bytes().replace(b"EDF+C", b"EDF+D")
    )
    for second in range(12, 20):  # a pause of 40 s
        content = content.replace(
            b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 40)
        )
    (tmp_path / "a.edf").write_bytes(content.replace(b"+15.25", b"+55.25"))
    with pytest.warns(RuntimeWarning, match=r"EDF\+D.*joins at 12 s"):
        found = read_recording(tmp_path / "a.edf").annotations
    assert list(found.description) == ["go", "BAD boundary", "EDGE boundary", "go"]
    assert_allclose(found.onset, [2.5, 12, 12, 15.25])


def neuroscan(path, n_stated=100):
    """One channel of 100 samples, in 16 bits, and an empty table of events."""
    header = bytearray(975)
    header[:11] = b"Version 3.0"
    header[225:243] = b"01/02/03\0\x0012:00:00"
    header[900:902] = b"Cz"
    for at, form, value in [(370, "H", 1), (376, "H", 100), (864, "i", n_stated)]:
        struct.pack_into(f"<{form}", header, at, value)
    for at, form, value in [
        (886, "i", 1175),
        (894, "i", 1),
        (959, "f", 1),
        (971, "f", 1),
    ]:
        struct.pack_into(f"<{form}", header, at, value)
    path.write_bytes(header + np.arange(100, dtype="<i2").tobytes() + b"\2" + bytes(8))
    return path


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_header_tells_neuroscan_from_ant(tmp_path, monkeypatch):
    called = []
    monkeypatch.setattr(mne.io, "read_raw_ant", called.append)
    assert read_recording(neuroscan(tmp_path / "a.cnt")).n_times == 100
    (tmp_path / "b.cnt").write_bytes(neuroscan(tmp_path / "b.cnt").read_bytes()[:1000])
    with pytest.raises(ValueError, match="Cannot read .*b.cnt"):
        read_recording(tmp_path / "b.cnt")
    (tmp_path / "c.cnt").write_bytes(b"RIFF\0\0\0\0CNT ")
    read_recording(tmp_path / "c.cnt")
    assert called == [tmp_path / "c.cnt"]


@pytest.mark.filterwarnings("ignore:.*meas date:RuntimeWarning")
def test_unknown_sample_width(tmp_path):
    with pytest.raises(ValueError, match="sample width is 16 or 32 bits.*data_format"):
        read_recording(neuroscan(tmp_path / "a.cnt", n_stated=0))


def test_a_missing_reader_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "antio", None)
    (tmp_path / "a.cnt").write_bytes(b"RIFF\0\0\0\0CNT ")
    with pytest.raises(ValueError, match="a.cnt.*antio"):
        read_recording(tmp_path / "a.cnt")


def test_averages_and_fieldtrip_get_advice(raw, tmp_path):
    mne.make_fixed_length_epochs(raw).average().save(tmp_path / "a-ave.fif")
    with pytest.raises(ValueError, match="holds averages.*Clean the raw data"):
        read_recording(tmp_path / "a-ave.fif")
    (tmp_path / "a.mat").write_bytes(b"MATLAB")
    with pytest.raises(ValueError, match="read_raw_fieldtrip.*save it as FIF"):
        read_recording(tmp_path / "a.mat")


def test_truncated_brainvision(vhdr):
    os.truncate(vhdr.with_suffix(".eeg"), 32003)
    with pytest.warns(RuntimeWarning, match="a.eeg ends in the middle of a sample"):
        assert read_recording(vhdr).n_times == 1000
    os.truncate(vhdr.with_suffix(".eeg"), 32000)
    text = vhdr.read_text("utf-8").replace("NumberOf", "DataPoints=1536\nNumberOf")
    vhdr.write_text(text, "utf-8")
    with pytest.warns(RuntimeWarning, match="1000 samples of the 1536"):
        read_recording(vhdr)
    vhdr.write_text(text.replace("=MULTIPLEXED\n", "=VECTORIZED\n"), "utf-8")
    with pytest.raises(ValueError, match="last channels are lost"):
        read_recording(vhdr)


@pytest.mark.parametrize("n_lost", [3, 3200])
def test_a_short_write_is_noticed(raw, tmp_path, monkeypatch, n_lost):
    import pybv

    def cutting(write, name):
        def cut_short(*args, **options):
            write(*args, **options)
            os.truncate(tmp_path / name, (tmp_path / name).stat().st_size - n_lost)

        return cut_short

    monkeypatch.setattr(
        pybv, "write_brainvision", cutting(pybv.write_brainvision, "a.eeg")
    )
    with pytest.raises(OSError, match="a.vhdr does not read back"):
        write_vhdr(raw, tmp_path / "a.vhdr", ["µV"] * 8, raw.annotations)
    n_lost += 3000  # past the closing tags
    monkeypatch.setattr(type(raw), "save", cutting(type(raw).save, "a_raw.fif"))
    with pytest.raises(OSError, match="a_raw.fif does not read back"):
        write_fif(raw, tmp_path / "a_raw.fif")
