"""Bad channels, and the whole chain, in Python and from the command line."""

import copy
import gzip

import mne
import numpy as np
import pytest
from mne_bids import BIDSPath, read_raw_bids, write_raw_bids
from numpy.testing import assert_array_equal

from mne_ae_denoise import denoise_bids, find_bad_channels, preprocess
from mne_ae_denoise._utils.electrodes import standard_montage, type_from_name
from mne_ae_denoise.bids._sidecars import read_tsv
from mne_ae_denoise.cli import main

from ..conftest import CAP
from ..helpers import heartbeat, plus, ratio, with_channel


def slow_noise(raw, size):
    noise = np.random.default_rng(1).normal(size=raw.n_times)
    noise = mne.filter.filter_data(noise, raw.info["sfreq"], None, 10)
    return size * noise / noise.std()


FAULTS = {
    "flat": lambda raw, x: 0 * x,
    "noisy": lambda raw, x: x + slow_noise(raw, 6 * x.std()),
    "unrelated to its neighbours": lambda raw, x: 1.3 * x[::-1],
    "not EEG": lambda raw, x: 1e-3 * heartbeat(raw),
}


@pytest.mark.parametrize("reason", FAULTS)
@pytest.mark.parametrize("reference", [[], "average"])
def test_each_fault_has_its_reason(make_cap, reason, reference):
    raw, _ = make_cap("blink", "muscle")
    raw.set_eeg_reference(reference).apply_function(
        lambda x: FAULTS[reason](raw, x), "P3"
    )
    assert find_bad_channels(raw) == {"P3": reason}
    assert find_bad_channels(mne.make_fixed_length_epochs(raw)) == {"P3": reason}


@pytest.mark.parametrize("reason", ["flat", "noisy"])
def test_a_fault_in_a_fifth_of_the_time(make_cap, reason):
    raw, _ = make_cap("blink")
    raw.apply_function(
        lambda x: np.where(raw.times > 48, FAULTS[reason](raw, x), x), "C4"
    )
    assert find_bad_channels(raw) == {"C4": reason}
    assert find_bad_channels(raw.set_annotations(mne.Annotations(48, 12, "BAD"))) == {}


def test_a_bridge(make_cap):
    raw, _ = make_cap("blink")
    raw[13] = raw.get_data("Pz") + slow_noise(raw, 1e-7)
    assert find_bad_channels(raw) == {"P3": "bridged", "Pz": "bridged"}


def test_a_derivation_that_is_stored_twice_is_no_bridge(make_cap):
    raw = make_cap("blink")[0].rename_channels({"P3": "T8-P8-0", "Pz": "T8-P8-1"})
    raw[13] = raw.get_data("T8-P8-1")
    assert find_bad_channels(raw) == {}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("step", [1, 2, 5])
def test_blinks_and_muscle_make_no_channel_bad(make_cap, seed, step):
    raw, _ = make_cap("blink", "saccade", "muscle", rng=seed)
    assert find_bad_channels(raw.pick(raw.ch_names[::step])) == {}


def test_types_from_names():
    named = {
        "ECG ECG": "ecg",
        "EKG1": "ecg",
        "VEOGb": "eog",
        "EOG-L": "eog",
        "Chin1": "emg",
    }
    named |= {"Resp": "resp", "SkinTemp": "misc", "SpO2": "misc"}
    named |= {"EMGchin": "emg", "ECGII": "ecg", "leftEOG": "eog", "Thor": "resp"}
    named |= dict.fromkeys(["Photodiode", "AccelX", "x_dir", "Markers", "Erg1"], "misc")
    electrodes = standard_montage("standard_1005").ch_names
    named |= dict.fromkeys([*electrodes, "EEG Fpz-Cz", "VREF", "Left mastoid"])
    named |= dict.fromkeys(["Fp1", "EEG T3-REF", "EXG 0", "E12", "temporal", "A1"])
    assert {name: type_from_name(name) for name in named} == named


def test_real_noisy_electrodes(data_dir, tmp_path):
    packed = (data_dir / "erp/brain_invaders_raw.fif.gz").read_bytes()
    (tmp_path / "a_raw.fif").write_bytes(gzip.decompress(packed))  # quick to seek in
    raw = mne.io.read_raw(tmp_path / "a_raw.fif")
    assert find_bad_channels(raw) == {"F4": "noisy", "Cz": "noisy"}
    assert not raw.preload


def test_real_eye_movements_make_no_channel_bad(data_dir):
    raw = mne.io.read_raw(next(data_dir.rglob("S002R04.edf")), preload=True)
    mne.datasets.eegbci.standardize(raw)
    assert find_bad_channels(raw.pick(CAP).crop(0, 120).filter(0.1, 40)) == {}


@pytest.fixture
def recorded(make_cap):
    """As from an amplifier: hum, a bad electrode, an ECG typed as EEG, a dropout."""
    noisy, truth = make_cap("blink", duration=40.0, sfreq=200.0)
    raw = plus(
        noisy,
        2e-5 * np.outer(np.linspace(-1, 1, 19), np.sin(100 * np.pi * noisy.times)),
    )
    raw.apply_function(lambda x: FAULTS["noisy"](raw, x), "P3")
    raw[4, 4000:4100] = 0
    return with_channel(
        raw.set_montage(None), "ECG ECG", "eeg", 1e-3 * heartbeat(raw)
    ), truth


def test_preprocess(recorded):
    raw, truth = (x.crop(1) for x in recorded)
    before = raw.get_data()
    cleaned, model, bads, audit = result = preprocess(raw)
    assert [(d.step, d.channel, d.action) for d in result.decisions[:5]] == [
        ("bads", "P3", "marked bad (noisy)"),
        ("types", "ECG ECG", "given the type ecg"),
        ("heart", None, "nothing was removed"),
        ("line", None, "removed"),
        ("interpolate", "P3", "interpolated"),
    ]
    assert "50 Hz" in result.decisions[3].evidence and result.warnings == []
    assert model.removal_log_.not_found == ["heart"]
    assert copy.copy(result).decisions == result.decisions
    assert_array_equal(raw.get_data(), before)
    assert set(raw.get_channel_types()) == {"eeg"} and not len(raw.annotations)
    assert bads == {"P3": "noisy", "ECG ECG": "not EEG"}
    assert cleaned.get_channel_types()[-1] == "ecg" and cleaned.info["bads"] == []
    assert_array_equal(cleaned.get_data()[-1], before[-1])
    errors = cleaned.get_data("eeg") - truth.get_data(), before[:19] - truth.get_data()
    assert ratio(*errors) < 0.25 and ratio(*(x[13] for x in errors)) < 0.2
    assert len(model.removal_log_.classes) == 5 and min(audit.kept.values()) > 0.9
    assert (cleaned.annotations[0]["onset"], len(cleaned.annotations)) == (20, 1)
    assert (cleaned.info["highpass"], cleaned.info["custom_ref_applied"]) == (0, 0)
    asked = preprocess(raw.crop(0, 15), l_freq=1, reference="average").raw
    assert (
        asked.info["highpass"] == 1
        and np.abs(asked.get_data("eeg").mean(0)).max() < 1e-15
    )


def test_without_positions_a_bad_channel_stays_marked(recorded):
    raw = recorded[0].rename_channels(
        lambda name: name if "ECG" in name else f"x{name}"
    )
    result = preprocess(raw.crop(0, 25), verbose="error")
    assert result.raw.info["bads"] == ["xP3"]
    assert any("xP3 stay marked bad" in text for text in result.warnings)


@pytest.mark.parametrize("names", [("Fp1",), ("Fp1", "Cz"), "biosemi256"], ids=str)
@pytest.mark.filterwarnings("ignore:No heartbeat was found")
def test_channel_counts(make_raw, names):
    raw = make_raw(names, 6.0)
    result = preprocess(raw)
    assert result.bads == {} and 0 < ratio(result.raw[:][0], raw[:][0]) < 1


def test_errors_change_nothing(recorded):
    raw, _ = recorded
    raw[2, 500] = np.nan
    before = raw.get_data()
    with pytest.raises(ValueError, match="F7 is nan"):
        preprocess(raw)
    with pytest.raises(ValueError, match="exclude must list"):
        preprocess(raw, exclude=["ears"])
    assert_array_equal(raw.get_data(), before)
    assert raw.info["bads"] == [] and set(raw.get_channel_types()) == {"eeg"}
    with pytest.raises(ValueError, match=r"No good EEG channel is left: ECG ECG \(not"):
        preprocess(raw.copy().pick("ECG ECG"))
    with pytest.raises(ValueError, match="needs 1 s"):
        find_bad_channels(raw.copy().crop(0, 0.5))
    for call in (preprocess, find_bad_channels):
        with pytest.raises(TypeError, match="must be an? (MNE )?Raw"):
            call(before)


def test_run_and_bids_do_the_same(recorded, tmp_path):
    raw, _ = recorded
    raw.save(tmp_path / "in_raw.fif")
    wanted = preprocess(mne.io.read_raw(tmp_path / "in_raw.fif")).raw
    files = [str(tmp_path / f"{name}_raw.fif") for name in ("in", "out")]
    assert main(["run", *files, "--preprocess", "--quiet"]) == 0
    path = BIDSPath("01", task="a", root=tmp_path / "study")
    write_raw_bids(raw, path, format="BrainVision", allow_preload=True, verbose="error")
    (out,) = denoise_bids(
        path.root, tmp_path / "out", preprocess=True, report=False
    ).cleaned
    for got in (mne.io.read_raw(files[1]), read_raw_bids(out, verbose="error")):
        assert (
            ratio(got.get_data() - wanted.get_data(), wanted.get_data(range(19))) < 0.01
        )
        assert got.get_channel_types()[-1] == "ecg" and got.info["bads"] == []
        assert [(a["onset"], a["description"]) for a in got.annotations] == [
            (20, "BAD_ae_denoise")
        ]
    assert "splines: P3 (noisy)" in mne.io.read_info(files[1])["description"]
    table = out.copy().update(suffix="channels", extension=".tsv").fpath
    rows = {row["name"]: row for row in read_tsv(table, ["name"])}
    assert (rows["P3"]["status"], rows["P3"]["status_description"]) == (
        "good",
        "noisy; interpolated",
    )
    assert (rows["Pz"]["status"], rows["ECG ECG"]["type"]) == ("good", "ECG")


def test_a_tense_muscle_under_one_electrode_is_no_fault(make_cap):
    raw, _ = make_cap()
    white = np.random.default_rng(0).normal(0, 2.5e-4, raw.n_times)
    muscle = 0.35 * white + mne.filter.filter_data(white, raw.info["sfreq"], 18, None)
    assert (
        find_bad_channels(raw.copy().apply_function(lambda x: x + muscle / 4, "T8"))
        == {}
    )
    assert find_bad_channels(raw.apply_function(lambda x: x + white, "T8")) == {
        "T8": "noisy"
    }
