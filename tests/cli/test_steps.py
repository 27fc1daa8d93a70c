"""The filter, reference, montage and channel options of run and bids."""

import json

import mne
import pytest
from mne_bids import BIDSPath, read_raw_bids, write_raw_bids
from numpy.testing import assert_allclose

from mne_ae_denoise import denoise_bids
from mne_ae_denoise._recipe import Recipe
from mne_ae_denoise.cli import main

NOTHING = "--kind", "bandpass", "--strength", "0", "--quiet"
FLAGS = "--l-freq 1 --h-freq 30 --reference T7 T8 --eog Fp1 --ecg Fp2 --bads O2".split()
pytestmark = pytest.mark.filterwarnings("default")


def command(*words):
    return main([*map(str, words), *NOTHING])


@pytest.fixture
def source(make_cap, tmp_path):
    raw = make_cap()[0].crop(0, 10).set_montage(None)
    path = BIDSPath("01", task="a", root=tmp_path / "study")
    options = {"format": "BrainVision", "allow_preload": True, "verbose": "error"}
    return write_raw_bids(raw, path, **options)


def test_both_commands_do_as_mne(source, tmp_path, monkeypatch):
    wanted = mne.io.read_raw(source.fpath, preload=True)
    wanted.set_channel_types({"Fp1": "eog", "Fp2": "ecg"}).info["bads"] = ["O2"]
    wanted.filter(1, 30, picks=[0, *range(2, 19)]).set_eeg_reference(["T7", "T8"])
    reviews, review = [], Recipe.review
    monkeypatch.setattr(
        Recipe, "review", lambda *args: reviews.append(review(*args)) or reviews[-1]
    )
    file, out = tmp_path / "a_raw.fif", tmp_path / "out"
    flags = *FLAGS, "--montage", "biosemi64"
    study = "bids", source.root, out, "participant", "--no-report", "--fit-by=montage"
    assert command("run", source.fpath, file, *flags) == command(*study, *flags) == 0
    path = source.copy().update(root=out, description="aedenoise")
    for got in (mne.io.read_raw(file), read_raw_bids(path, verbose="error")):
        assert_allclose(got.get_data(), wanted.get_data(), atol=1e-10)
        assert got.get_channel_types() == wanted.get_channel_types()
        info = got.info
        assert (info["bads"], info["highpass"], info["lowpass"]) == (["O2"], 1, 30)
        assert info["chs"][5]["loc"][0] > 0.03
    assert_allclose(reviews[0].before.get_data(), wanted.get_data(), atol=1e-10)
    assert "mean of T7, T8" in reviews[0].steps[-1]
    assert reviews[0].steps[-1] in mne.io.read_info(file)["description"]
    sidecar = json.loads(path.fpath.with_suffix(".json").read_text("utf-8"))
    assert (sidecar["EEGReference"], sidecar["EEGChannelCount"]) == ("T7, T8", 17)
    assert sidecar["SoftwareFilters"]["mne-ae-denoise"]["HighPassHz"] == 1


def test_they_decide_what_is_current(source, tmp_path):
    places = tmp_path / "cap.sfp"
    lines = [f"{name} {i} 9 4" for i, name in enumerate(read_raw_bids(source).ch_names)]
    places.write_text("\n".join(lines), "utf-8")

    def is_cleaned(**options):
        quick = {"kind": "bandpass", "report": False}
        return bool(denoise_bids(source, tmp_path / "out", **quick, **options).cleaned)

    assert is_cleaned(montage=places) and not is_cleaned(montage=places)
    places.write_text("\n".join(lines).replace(" 4", " 5"), "utf-8")
    assert is_cleaned(montage=places) and is_cleaned(montage=places, l_freq=1)


def test_bads_are_left_alone_by_preprocess(source, tmp_path):
    file = tmp_path / "a_raw.fif"
    assert command("run", source.fpath, file, "--preprocess", "--bads", "C3") == 0
    before, after = (mne.io.read_raw(path) for path in (source.fpath, file))
    assert after.info["bads"] == ["C3"]
    assert_allclose(after.get_data("C3"), before.get_data("C3"), rtol=1e-6)


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        ("--reference M9", "no channel 'M9'"),
        ("--montage nowhere", "neither a file nor"),
        ("--montage GSN-HydroCel-128", "has none of the channels"),
        ("--l-freq 30 --h-freq 1", "must be below"),
        ("--eog Fp1 --ecg Fp1", "two different things of 'Fp1'"),
        ("--keep Fp1", "overrule preprocess"),
    ],
)
def test_wrong_options(source, flags, text, tmp_path, capsys):
    assert command("run", source.fpath, tmp_path / "a_raw.fif", *flags.split()) == 1
    assert text in capsys.readouterr().err and not list(tmp_path.glob("*.fif"))


def test_a_name_that_fif_cannot_hold(raw, tmp_path, capsys):
    raw.rename_channels({"O2": "Öz"}).export(tmp_path / "a.vhdr", verbose="error")
    assert command("run", tmp_path / "a.vhdr", tmp_path / "a_raw.fif") == 1
    assert "not Öz" in capsys.readouterr().err
