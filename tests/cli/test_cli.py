import io
import re
import subprocess
import sys
import warnings

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_ae_denoise import __version__, list_cache, read_ae_denoise
from mne_ae_denoise.cli import main

from ..helpers import over_budget

PROBE = """
import sys
import mne
if mne.__version__.startswith("1.10."):  # its BaseRaw imports pyplot
    mne.io.BaseRaw
    del sys.modules["matplotlib.pyplot"]
from mne_ae_denoise.cli import main
try:
    main(["--help"])
finally:
    print([m for m in ("torch", "sklearn", "matplotlib.pyplot") if m in sys.modules])
"""


VENDOR = """MB0400FU.EDF biosemi128_test.edf sample_audvis_raw.fif testdata.nedf
test_CA_208_start_stop.vhdr""".split()


@pytest.fixture
def folder(raw, tmp_path, monkeypatch):
    """The working folder, with a recording in it."""
    monkeypatch.chdir(tmp_path)
    notes = ["Stimulus/S  1", "New Segment/", "one, two"]
    raw.set_annotations(mne.Annotations([3, 6, 9], [0, 0, 1], notes))
    raw.crop(1).save("in_raw.fif")
    return tmp_path


def run(line):
    return main(["run", *line.split(), "--quiet"])


def test_import_and_help_are_light():
    out = subprocess.check_output(
        [sys.executable, "-c", PROBE], text=True, encoding="utf-8"
    )
    assert "demo" in out
    assert out.splitlines()[-1] == "[]"


def test_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"mne-ae-denoise {__version__}\n"


def test_demo(tmp_path, capsys):
    command = ["demo", "--kind", "pca", "--out", str(tmp_path)]
    assert main(command) == 0
    assert "amplitude kept" in capsys.readouterr().out
    assert len(list(tmp_path.glob("*.png"))) == 3
    assert main(command) == 1
    assert "pass --overwrite" in capsys.readouterr().err


@over_budget
def test_run(folder, capsys):
    options = "--strength 0.5 --exclude eye"
    assert (
        run(f"in_raw.fif a_raw.fif --bads T7 --misc O2 --save-model m.h5 {options}")
        == 0
    )
    before, after = (mne.io.read_raw(f"{name}_raw.fif") for name in ("in", "a"))
    assert after.info["bads"] == ["T7"] and after.first_samp == before.first_samp
    assert_array_equal(after.get_data(["T7", "O2"]), before.get_data(["T7", "O2"]))
    assert np.abs(after.get_data("Fp1") - before.get_data("Fp1")).max() > 1e-5
    expected = read_ae_denoise("m.h5").apply(
        before.drop_channels(["T7", "O2"]), strength=0.5, exclude=["eye"]
    )
    assert_allclose(after.get_data(expected.ch_names), expected.get_data(), rtol=2e-7)

    with warnings.catch_warnings():
        warnings.filterwarnings("default", "BrainVision cannot hold")
        assert run(f"in_raw.fif b.vhdr --bads T7 --misc O2 --model m.h5 {options}") == 0
    assert re.search("bad channels T7.*Comment/one", capsys.readouterr().err)
    other = mne.io.read_raw("b.vhdr")
    assert_allclose(other.get_data(), after.get_data(), rtol=3e-7)
    assert list(other.annotations.onset) == [2, 5, 8]
    notes = ["Stimulus/S  1", "New Segment/", "Comment/one, two"]
    assert list(other.annotations.description) == notes


def test_run_on_epochs_whose_projector_is_active(folder):
    raw = mne.io.read_raw("in_raw.fif").set_eeg_reference(projection=True)
    mne.make_fixed_length_epochs(raw, 2, preload=True).save("in-epo.fif")
    assert run("in-epo.fif out-epo.fif --kind pca") == 0
    cleaned = mne.read_epochs("out-epo.fif")
    assert cleaned.proj and np.abs(cleaned.get_data("eeg").mean(1)).max() < 1e-10


def test_a_table_to_epochs(folder, raw):
    x = 1e6 * raw.get_data()
    x[2, 400:410] += 900
    codes = np.isin(np.arange(raw.n_times), np.arange(1, 11) * 128) * 7
    head = "a;b;c;d;e;f;g;h;Marker"
    np.savetxt("in.csv", np.c_[x.T, codes], "%.3f", ";", header=head, comments="")
    line = f"in.csv a_raw.fif --sfreq 128 --unit uV --ch-names {' '.join(raw.ch_names)}"
    line += " --kind bandpass --strength 0 --epochs a-epo.fif --condition go 7"
    assert run(f"{line} --reject 700") == 0
    epochs = mne.read_epochs("a-epo.fif")
    assert (epochs.ch_names, list(epochs.event_id)) == (raw.ch_names, ["go"])
    assert list(epochs.events[:, 0] // 128) == [1, 2, *range(4, 11)]
    assert_allclose(mne.io.read_raw("a_raw.fif").get_data(), 1e-6 * x, atol=1e-9)


@pytest.mark.usefixtures("undrawn")
def test_run_on_epochs(folder, capsys):
    raw = mne.io.read_raw("in_raw.fif").set_eeg_reference(projection=True)
    epochs = mne.make_fixed_length_epochs(raw, 2, proj=False, preload=True)
    epochs.save("in-epo.fif")
    assert run("in-epo.fif out-epo.fif --kind bandpass --report r.html") == 0
    cleaned = mne.read_epochs("out-epo.fif", proj=False)
    assert_array_equal(cleaned.events, epochs.events)
    assert not cleaned.info["projs"][0]["active"]
    assert "no baseline" in (folder / "r.html").read_text("utf-8")
    assert run("in-epo.fif out.vhdr") == 1
    assert "need a .fif output" in capsys.readouterr().err


@pytest.mark.parametrize(
    "line, message",
    [
        ("none.edf out.fif", "none.edf does not exist"),
        ("taken.fif out.fif", "Cannot read taken.fif"),
        ("taken.eeg out.fif", "Cannot read taken.eeg"),
        ("in_raw.fif taken.fif", "pass --overwrite"),
        ("in_raw.fif taken.vhdr", "taken.eeg exists"),
        ("in_raw.fif out.fif --save-model taken.fif", "taken.fif exists"),
        ("in_raw.fif out.fif --save-model out.fif", "need a name each"),
        ("in_raw.fif in_raw.fif --overwrite", "never replaced"),
        ("in_raw.fif out.edf", "must end in .fif"),
        ("in_raw.fif no/out.fif", "does not exist"),
        ("in_raw.fif out.fif --bads Oz", "no channel 'Oz'"),
        ("in_raw.fif out.fif --kind cae --fit-param max_passes=x", "must be"),
        ("in_raw.fif out.fif --model taken.fif", "not an HDF5 file"),
    ],
)
@pytest.mark.filterwarnings("ignore:Invalid tag")
def test_errors_are_one_line_and_change_nothing(line, message, folder, capsys):
    for name in ("taken.fif", "taken.eeg"):
        (folder / name).write_text("mine", encoding="utf-8")
    files = {path: path.read_bytes() for path in folder.iterdir()}
    assert run(line) == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert error.startswith("mne-ae-denoise: error: ") and message in error
    assert {path: path.read_bytes() for path in folder.iterdir()} == files


def test_usage_errors_are_one_line(capsys):
    with pytest.raises(SystemExit, match="2"):
        run("a.fif b.fif --fit-param depth")
    (error,) = capsys.readouterr().err.splitlines()
    assert "NAME=VALUE" in error


def test_cache(folder, cache_dir, capsys):
    assert run("in_raw.fif out.fif --kind pca --cache off") == 0
    assert not list_cache()
    assert run("in_raw.fif out.fif --kind pca --overwrite") == 0
    assert main(["cache"]) == 0
    assert str(list_cache()[0]) in capsys.readouterr().out
    assert main(["cache", "clear"]) == 0
    assert "Deleted 1 " in capsys.readouterr().out and not list_cache()


@pytest.mark.parametrize("name", VENDOR)
@pytest.mark.filterwarnings("default::RuntimeWarning")
@pytest.mark.usefixtures("short_probe")
def test_files_as_amplifiers_write_them(name, data_dir, tmp_path):
    path, out = data_dir / "vendor" / name, tmp_path / "out_raw.fif"
    assert main(["run", str(path), str(out), "--quiet"]) == 0
    before, after = (mne.io.read_raw(each, verbose="error") for each in (path, out))
    old, new = before.get_data(), after.get_data()
    changed = ~np.isclose(new, old, rtol=2e-7, atol=0).all(1)
    assert np.isfinite(new).all()
    assert changed.any() and set(np.flatnonzero(changed)) <= set(
        mne.pick_types(before.info, eeg=True)
    )
    assert len(after.annotations) == len(before.annotations)


def test_output_in_a_code_page_that_lacks_a_character(cache_dir, monkeypatch):
    out = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr("sys.stdout", out)
    assert main(["cache", "clear"]) == 0
    print("Δ µV", end="", flush=True)
    assert out.buffer.getvalue().endswith(b"\\u0394 \xb5V")
