"""No other study is overwritten, nothing stale passes, and runs keep apart."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from mne_bids import read_raw_bids

from mne_ae_denoise import denoise_bids
from mne_ae_denoise._io.staging import staging
from mne_ae_denoise.bids import _jobs
from mne_ae_denoise.bids._derivative import LOCKS
from mne_ae_denoise.bids._sidecars import read_json, read_tsv, write_json

from .helpers import ONE, QUICK, STEM, contents, edit, failures

pytestmark = pytest.mark.usefixtures("unreviewed", "undrawn")


def change_samples(path):
    (np.fromfile(path, "f4") + 1).tofile(path)


def test_a_study_is_known_by_its_recordings(source, out, tmp_path):
    denoise_bids(source, out, subjects="01", **QUICK)
    earlier = contents(out)
    other = shutil.copytree(source, tmp_path / "other")
    change_samples(other / f"{STEM}_eeg.eeg")
    for level in ("participant", "group"):
        with pytest.raises(FileExistsError, match="another dataset, of the same name"):
            denoise_bids(other, out, level, **QUICK)
    assert contents(out) == earlier
    moved = source.rename(tmp_path / "moved")
    assert len(denoise_bids(moved, out, subjects="01", **QUICK).skipped) == 2
    link = read_json(out / "dataset_description.json")["DatasetLinks"]["source"]
    assert link == moved.as_uri()


def test_a_changed_source_is_stale_at_the_group_level(source, out):
    denoise_bids(source, out, subjects="01", **QUICK)
    change_samples(source / f"{STEM}_eeg.eeg")
    result = failures(source, out, "group", subjects="01")
    assert "changed since" in result.failed[f"{STEM}_eeg.vhdr"]
    rows = read_tsv(out / "group.tsv", ["status"])
    assert [(r["status"], r["n_cleaned"]) for r in rows] == [
        ("stale", "n/a"),
        ("cleaned", "7"),
    ]


def test_what_left_the_source(source, out):
    write_json(source / "scans.json", {"acq_time": {"Description": "When"}})
    denoise_bids(source, out, subjects=["01", "02"], **QUICK)
    denoise_bids(source, out, "group", subjects=["01", "02"])
    assert (out / "scans.json").exists()
    shutil.rmtree(source / "sub-02")
    gone = ["scans.json", "participants.json", "sub-01/sub-01_scans.tsv"]
    gone += [p.relative_to(source) for p in source.glob("sub-01/eeg/*space-*")]
    for name in gone:
        (source / name).unlink()
    with pytest.warns(RuntimeWarning, match="no longer has sub-02/eeg"):
        result = denoise_bids(source, out, subjects="01", **QUICK)
    assert [name for name in [*gone, "group.tsv"] if (out / name).exists()] == []
    assert len(result.cleaned) == 2 and len(list(out.glob("sub-02/eeg/*.eeg"))) == 2


@pytest.mark.parametrize("odd", ["task-go-nogo", "task-a_run-1_acq-x", "task-a_cond-x"])
def test_an_odd_name_fails_alone(odd, source, out):
    shutil.copy(
        source / f"{STEM}_eeg.vhdr", source / f"sub-01/eeg/sub-01_{odd}_eeg.vhdr"
    )
    result = failures(source, out, subjects="01", **QUICK)
    (cause,) = result.failed.values()
    assert "not a name that BIDS allows" in cause and len(result.cleaned) == 2


def test_names_spelt_otherwise_take_the_table_s_spelling(source, out):
    edit(source / f"{STEM}_eeg.vhdr", "=Fp1,", "=FP1.,")
    edit(source / f"{STEM}_eeg.vhdr", "=T8,", "=EEG T4,")
    raw = read_raw_bids(denoise_bids(source, out, **ONE).cleaned[0], verbose="error")
    assert raw.ch_names[0] == "Fp1" and raw.info["bads"] == ["T8"]


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("SamplingFrequency", 500, "128 Hz, but its SamplingFrequency is 500"),
        ("RecordingDuration", 3, "12 s, but its RecordingDuration is 3"),
        ("EEGChannelCount", 64, "10 channels, but its EEGChannelCount is 64"),
    ],
)
def test_a_sidecar_against_the_header_is_named(key, value, message, source, out):
    path = source / f"{STEM}_eeg.json"
    write_json(path, read_json(path) | {key: value})
    with pytest.warns(RuntimeWarning, match=message):
        denoise_bids(source, out, **ONE)


def test_a_second_run_waits_and_finds_the_work_done(source, out, monkeypatch):
    writing, waiting, write = (
        threading.Event(),
        threading.Event(),
        _jobs.write_recording,
    )

    def slow(*args):
        write(*args)
        writing.set()
        assert waiting.wait(60)

    monkeypatch.setattr(_jobs, "write_recording", slow)
    monkeypatch.setattr(
        "mne_ae_denoise._io.staging.logger.info",
        lambda text, *_: text.startswith("Waiting") and waiting.set(),
    )
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(denoise_bids, source, out, **ONE)
        assert writing.wait(60)
        second = denoise_bids(source, out, **ONE)
    assert first.result().cleaned == second.skipped
    assert read_raw_bids(second.skipped[0], verbose="error").n_times == 1536


def test_only_what_the_dead_left_is_cleared(source, out):
    denoise_bids(source, out, **ONE)
    dead = out / ".sub-09_task-a.0123abcd.partial", out / f"sub-01/.{'0' * 32}.partial"
    dead[0].mkdir()
    dead[1].touch()
    with staging(out, "sub-02_task-a", out / LOCKS) as living:
        denoise_bids(source, out, **ONE)
        assert list(out.rglob("*.partial")) == [living]
