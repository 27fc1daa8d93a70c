"""Where the final paths fit into Windows' 260 characters, so do those on the way."""

import os
from pathlib import Path

import mne
import pytest
from mne_bids import BIDSPath, write_raw_bids

from mne_ae_denoise._io.files import MAX_PATH, atomic_write
from mne_ae_denoise.cli import main


@pytest.fixture
def renamed(monkeypatch):
    """The paths that files had before they took their names."""
    paths, replace = [], Path.replace

    def record(path, target):
        paths.append(os.path.abspath(path))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", record)
    return paths


def folder_for(name, parent):
    """Make a folder in which ``name`` just fits."""
    folder = parent / ("x" * (MAX_PATH - len(str(parent / name)) - 1))
    folder.mkdir()
    return folder


def test_one_file(tmp_path, renamed):
    path = folder_for("a-ae.h5", tmp_path) / "a-ae.h5"
    with atomic_write(path) as file:
        file.write(b"whole")
    assert [p.read_bytes() for p in path.parent.iterdir()] == [b"whole"]
    assert [len(p) for p in renamed] == [MAX_PATH]


def test_a_recording_of_three_files(raw, tmp_path, renamed):
    raw.save(source := tmp_path / "in_raw.fif")
    out = folder_for("out.vhdr", tmp_path) / "out.vhdr"
    assert main(["run", str(source), str(out), "--kind", "bandpass"]) == 0
    assert sorted(os.listdir(out.parent)) == ["out.eeg", "out.vhdr", "out.vmrk"]
    assert mne.io.read_raw(out).n_times == raw.n_times
    assert max(map(len, renamed)) == MAX_PATH


@pytest.mark.usefixtures("undrawn")
def test_a_derivative(raw, tmp_path, renamed):
    path = BIDSPath("01", task="a", root=tmp_path / "study")
    write_raw_bids(raw, path, format="BrainVision", allow_preload=True, verbose="error")

    def derive(out):
        arguments = "bids", path.root, out, "participant", "--kind", "bandpass"
        assert main([str(argument) for argument in arguments]) == 0
        return {str(p.relative_to(out)) for p in out.rglob("*") if p.is_file()}

    wanted = derive(tmp_path / "short")
    assert derive(folder_for(max(wanted, key=len), tmp_path)) == wanted
    assert max(map(len, renamed)) <= MAX_PATH
