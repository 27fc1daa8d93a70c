"""The scripts of docs/workflows.md run as printed, and do what the page says."""

import csv
import re
from pathlib import Path

import mne
import numpy as np
import pytest

from mne_ae_denoise import read_ae_denoise, simulate_raw

from .conftest import CAP
from .helpers import kept, ratio, with_channel

PAGE = Path(__file__).parents[1] / "docs" / "workflows.md"
SMALL_CAP = "Fp1 Fp2 Cz Pz Oz".split()

# Removing clear blinks from so few channels exceeds the budget.
pytestmark = pytest.mark.filterwarnings("ignore:.*max_loss:RuntimeWarning")


def read_scripts():
    """Return the Python code under each heading that has any."""
    sections = re.split(r"^## (.+)$", PAGE.read_text(encoding="utf-8"), flags=re.M)
    return {
        heading: "".join(blocks)
        for heading, text in zip(sections[1::2], sections[2::2], strict=True)
        if (blocks := re.findall(r"```python\n(.*?)```", text, flags=re.S))
    }


def run_script(heading, **settings):
    """Run a script with other values for its names in capitals; return its names."""
    script = read_scripts()[heading]
    for name, value in settings.items():
        (line,) = re.findall(rf"^{name} = .*$", script, flags=re.M)
        script = script.replace(line, f"{name} = {value!r}")
    names = {}
    exec(compile(script, heading, "exec"), names)
    return names


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Save a recording in an empty folder, and run a script on it there."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)

    def save_and_run(heading, raw, **settings):
        raw.save("recording_raw.fif")
        return run_script(heading, FILE="recording_raw.fif", **settings)

    return save_and_run


def simulate(names, duration=24, **options):
    options = {"artifacts": ["blink"], "sfreq": 128, "rng": 0} | options
    return simulate_raw(names, duration=duration, **options)


def with_triggers(raw):
    """Move the events from the annotations to a trigger channel."""
    events, _ = mne.events_from_annotations(raw, {"target": 1, "other": 2})
    triggers = np.zeros(raw.n_times)
    triggers[events[:, 0]] = events[:, 2]
    return with_channel(raw.copy().set_annotations(None), "STI 014", "stim", triggers)


def test_every_script_is_tested():
    assert list(read_scripts()) == [
        "An ERP study",
        "Resting state",
        "A headband",
        "Source analysis",
        "Live use",
    ]


def test_erp_study(run):
    raw, truth = simulate(SMALL_CAP, duration=34)  # the filter is 33 s long
    names = run("An ERP study", with_triggers(raw), CONDITIONS=[1, 2])

    def average(inst):
        inst.filter(0.1, 40).set_eeg_reference()
        return (
            mne.Epochs(inst, names["result"].epochs.events, 1, tmax=0.8).average().data
        )

    saved = mne.read_epochs("cleaned-epo.fif")["1"].average().get_data("eeg")
    wanted, uncleaned = average(truth), average(raw)
    assert ratio(saved - wanted, uncleaned - wanted) < 0.5
    assert kept(wanted, saved) == pytest.approx(1, abs=0.15)
    assert names["result"].audit.by_condition["1"]["erp_kept"] == pytest.approx(
        1, abs=0.15
    )
    assert read_ae_denoise("erp-ae.h5").kind == "unet"


def test_resting_state(run):
    raw, truth = simulate(SMALL_CAP, conditions=())
    run("Resting state", raw)
    with open("band_power.tsv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    power = {(row["channel"], row["band"]): float(row["power_uv2"]) for row in rows}

    def variance(inst, name, low, high):
        inst = inst.copy().set_eeg_reference().filter(low, high, method="iir")
        return inst.get_data(name, units="uV").var()

    assert len(power) == 5 * len(SMALL_CAP)
    assert power["Oz", "alpha"] == pytest.approx(variance(truth, "Oz", 8, 13), rel=0.25)
    assert power["Fp1", "delta"] < 0.3 * variance(raw, "Fp1", 1, 4)


@pytest.mark.usefixtures("run")
def test_headband():
    raw, truth = simulate(["TP9", "AF7", "AF8", "TP10"], conditions=(), sfreq=256)
    table = np.c_[1.7e9 + raw.times, raw.get_data(units="uV").T]
    header = "timestamps,TP9,AF7,AF8,TP10"  # as muselsl writes it
    np.savetxt("muse_recording.csv", table, "%.3f", ",", header=header, comments="")
    run_script("A headband")
    saved = mne.io.read_raw("cleaned_raw.fif").get_data()
    uncleaned, wanted = (inst.filter(0.5, 40).get_data() for inst in (raw, truth))
    assert ratio(saved - wanted, uncleaned - wanted) < 0.5
    assert kept(wanted, saved) > 0.8


def test_source_analysis(run):
    raw, _ = simulate(CAP, duration=40)
    names = run("Source analysis", raw)
    ae, forward = names["ae"], names["forward"]
    assert names["result"].audit.left["blink"] < 0.25
    assert names["result"].audit.kept["alpha"] > 0.85
    # The inverse model lacks the average and each source that was removed.
    rank = len(ae.ch_names) - 1 - ae.get_components().shape[1]
    assert mne.minimum_norm.compute_rank_inverse(names["inverse"]) == rank
    assert np.linalg.matrix_rank(forward["sol"]["data"], tol=1e-2) <= rank + 1
    saved = mne.read_source_estimate("condition-1-vl.stc")
    assert saved.data.shape == (forward["nsource"], len(names["epochs"].times))
    assert saved.get_peak()[1] > 0


def test_live_use(run):
    raw, truth = simulate(SMALL_CAP, conditions=())
    names = run("Live use", raw, CALIBRATION=16)
    skip = 3 * 128  # in which the filter settles
    after = np.hstack(names["outputs"])[:, names["stream"].n_delay + skip :]
    before, wanted = (
        names["sosfilt"](names["sos"], x.get_data(tmin=16))[
            :, skip : skip + after.shape[1]
        ]
        for x in (raw, truth)
    )
    assert ratio(after - wanted, before - wanted) < 0.5
    assert kept(wanted, after) > 0.85
