import codecs
import os
import shutil
import sys
from pathlib import Path

import mne
import numpy as np
import pytest
from mne_bids import BIDSPath, read_raw_bids, write_raw_bids
from numpy.testing import assert_allclose, assert_array_equal

from mne_ae_denoise import AEDenoise, denoise_bids, read_ae_denoise, read_removal_log
from mne_ae_denoise.bids import _jobs, _study
from mne_ae_denoise.bids._sidecars import read_json, read_tsv, write_json, write_tsv
from mne_ae_denoise.bids._workers import workers
from mne_ae_denoise.cli import main
from mne_ae_denoise.kinds import get_kind

from .helpers import (
    ONE,
    QUICK,
    STEM,
    contents,
    edit,
    failures,
    read_source,
    validator_errors,
)


@pytest.mark.usefixtures("short_probe", "undrawn")
def test_derivative_is_valid_and_reads_back(source, out):
    events = source / f"{STEM}_events.tsv"
    rows = read_tsv(events, ["onset"])
    rows[0] |= {"stim_file": "face.png", "response_time": "0.25", "status": "hit"}
    rows.append({"onset": "11.123456789", "duration": "n/a"})
    write_tsv(events, rows)
    (source / "stimuli").mkdir()
    (source / "stimuli" / "face.png").write_bytes(b"picture")
    (source / "sub-02/eeg/sub-02_task-a_run-02_events.tsv").unlink()
    for sidecar in source.glob("sub-02/eeg/*_electrodes.json"):
        sidecar.unlink()
    stamps = {path: path.stat().st_mtime_ns for path in source.rglob("*")}

    result = denoise_bids(source, out, subjects=["sub-01", "02"], report=False)
    denoise_bids(source, out, "group", subjects=["01", "02"])
    assert {path: path.stat().st_mtime_ns for path in source.rglob("*")} == stamps
    assert repr(result) == "<BIDSResult | 4 cleaned, 0 skipped, 0 failed>"
    assert validator_errors(out) == []

    before = read_source(source)
    after = read_raw_bids(result.cleaned[0], verbose="error")
    assert result.cleaned[0].fpath == out / f"{STEM}_desc-aedenoise_eeg.vhdr"
    assert after.get_channel_types() == before.get_channel_types()
    assert after.info["bads"] == ["T8"]
    assert after.info["meas_date"] == before.info["meas_date"]
    assert_array_equal(after.annotations.onset, before.annotations.onset)
    assert_array_equal(after.annotations.description, before.annotations.description)
    assert_array_equal(after.info["chs"][0]["loc"], before.info["chs"][0]["loc"])
    copied = read_tsv(out / f"{STEM}_desc-aedenoise_events.tsv", ["onset"])
    assert copied == read_tsv(events, ["onset"])
    assert len(read_raw_bids(result.cleaned[3], verbose="error").annotations) == 10
    assert_allclose(after.get_data(), before.get_data(), atol=1e-3, rtol=1e-7)
    assert np.abs(after.get_data("Fp1") - before.get_data("Fp1")).max() > 2e-5
    alone = ["T8", "EOG", "STI"]
    assert_allclose(after.get_data(alone), before.get_data(alone), rtol=1e-7)

    sidecar = read_json(out / f"{STEM}_desc-aedenoise_eeg.json")
    assert sidecar["Sources"] == [f"bids:source:{STEM}_eeg.vhdr"]
    assert sidecar["AEDenoise"]["Options"]["kind"] == "unet"
    assert sidecar["AEDenoise"]["Options"]["weights"]
    model = out / sidecar["AEDenoise"]["Model"].removeprefix("bids::")
    again = read_ae_denoise(model).apply(before)
    assert_allclose(after.get_data(), again.get_data(), rtol=2e-7)
    log = read_removal_log(str(model).replace("_ae.h5", "_removal.h5"))
    assert len(log.ch_names) == 7
    assert read_json(out / "dataset_description.json")["DatasetType"] == "derivative"


@pytest.mark.filterwarnings("ignore:.*Channels seem bad")
@pytest.mark.usefixtures("undrawn")
def test_real_recordings(data_dir, tmp_path, out):
    (file,) = data_dir.glob("MNE-eegbci-data/**/S001R04.edf")
    path = BIDSPath("001", "1", "imagine", root=tmp_path / "eegbci")
    ids = {"T0": 1, "T1": 2, "T2": 3}
    write_raw_bids(mne.io.read_raw(file), path, event_id=ids, verbose="error")
    command = ["bids", str(path.root), str(out)]
    assert main([*command, "participant", "--no-report", "--kind", "spatial"]) == 0
    assert main([*command, "group"]) == 0
    assert validator_errors(out) == []
    (row,) = read_tsv(out / "group.tsv", ["status"])
    assert (row["n_cleaned"], row["status"]) == ("64", "cleaned")


SAVED = {
    "bom and crlf": lambda t: codecs.BOM_UTF8 + t.replace("\n", "\r\n").encode(),
    "utf-16": lambda t: t.encode("utf-16"),
    "letter case": lambda t: (
        t.replace("\tEEG\t", "\teeg\t")
        .replace("\tbad", "\tBad")
        .replace("\tsta", "\tSta")
        .replace("\ttrial_type", "\tTrial Type")
        .encode()
    ),
    "semicolons and a title": lambda t: (
        f"Study 1\n{t}".replace("\t", ";") if "\t" in t and t[0] != "{" else t
    ).encode(),
    "empty cells": lambda t: t.replace("\tn/a", "\t").encode(),
    "padding": lambda t: t.replace("\t", " \t").replace("\n", "\n\n").encode(),
}


@pytest.mark.parametrize("how", SAVED)
@pytest.mark.usefixtures("unreviewed")
def test_sidecars_however_saved(how, source, out, reference):
    for path in source.rglob("*"):
        if path.suffix in (".tsv", ".json"):
            path.write_bytes(SAVED[how](path.read_text("utf-8-sig")))
    denoise_bids(source, out, subjects="01", **QUICK)
    assert contents(out, "sub-01/**/*") == contents(reference, "sub-01/**/*")


@pytest.mark.parametrize(
    "ending, old, new, cause",
    [
        ("channels.tsv", "\t", " ", "between tabs"),
        ("channels.tsv", "Fp1", "Fpz", "lacks Fp1; adds Fpz"),
        ("channels.tsv", "\tbad", "\tnoisy", "line 7: status is 'noisy'"),
        ("channels.tsv", "\tEEG\t", "\tMISC\t", "no channel of the type EEG"),
        ("events.tsv", "2.0\t", "2,0\t", "line 3: onset is '2,0'"),
        ("events.tsv", "\tx\t", "\t", "line 2: 4 cells under 5 columns"),
        ("eeg.json", '",', '"', "not valid JSON"),
        ("eeg.json", "continuous", "epoched", "is epoched"),
    ],
)
def test_wrong_sidecars_are_named(ending, old, new, cause, source, out):
    edit(source / f"{STEM}_{ending}", old, new)
    (message,) = failures(source, out, **ONE).failed.values()
    assert cause in message and STEM in message.replace(os.sep, "/")
    assert not list(out.rglob("*.vhdr"))


def test_unknown_type_and_old_encoding_warn(source, out):
    expected = read_source(source).get_data("Fp1")
    table = source / f"{STEM}_channels.tsv"
    text = table.read_text("utf-8-sig").replace("Fp1\tEEG", "Fp1\tn/a")
    table.write_text(text.replace("\tV\t", "\tµV\t"), "cp1252")
    with pytest.warns(RuntimeWarning) as found:
        (path,) = denoise_bids(source, out, **ONE).cleaned
    assert "Windows-1252" in str(found[0].message)
    assert "Fp1 has the type 'n/a'" in str(found[1].message)
    raw = read_raw_bids(path, verbose="error")
    assert_allclose(raw.get_data("Fp1"), expected, 1e-7)


def test_edf_with_other_units_and_a_cut_file(source, out):
    from edfio import Edf, EdfSignal

    eeg = 1e6 * read_source(source).get_data(["Cz"])[0]
    signals = [
        EdfSignal(eeg, 128, label="Cz", physical_dimension="uV"),
        EdfSignal(np.linspace(36, 38, 1536), 128, label="T", physical_dimension="degC"),
    ]
    (source / f"{STEM}_eeg.vhdr").unlink()
    Edf(signals).write(source / f"{STEM}_eeg.edf")
    rows = [{"name": "T", "type": "TEMP", "units": "oC"}, {"name": "Cz", "type": "EEG"}]
    write_tsv(source / f"{STEM}_channels.tsv", rows)
    write_json(source / f"{STEM}_eeg.json", {"RecordingDuration": 60})
    with pytest.warns(RuntimeWarning, match="cut short"):
        (path,) = denoise_bids(source, out, strength=0, **ONE).cleaned
    written = np.fromfile(path.fpath.with_suffix(".eeg"), "f4").reshape(-1, 2)
    assert_allclose(written[:, 0], eeg, atol=0.02)
    assert_allclose(written[[0, -1], 1], [36, 38])
    table = read_tsv(out / f"{STEM}_desc-aedenoise_channels.tsv", ["name"])
    assert [row["units"] for row in table] == ["µV", "oC"]


@pytest.mark.usefixtures("unreviewed")
def test_inherited_sidecars(source, out, reference):
    for ending in ("channels.tsv", "events.tsv"):
        (source / f"{STEM}_{ending}").rename(source / f"task-a_{ending}")
    shutil.copy(source / "task-a_events.tsv", source / "task-b_channels.tsv")
    write_json(source / "task-a_eeg.json", {"TaskName": "no", "CapManufacturer": "Cap"})
    edit(source / f"{STEM}_eeg.json", 'Frequency": 50.0', 'Frequency": "50"')
    denoise_bids(source, out, **ONE)
    for ending in ("eeg.eeg", "channels.tsv", "events.tsv"):
        name = f"{STEM}_desc-aedenoise_{ending}"
        assert (out / name).read_bytes() == (reference / name).read_bytes()
    sidecar = read_json(out / f"{STEM}_desc-aedenoise_eeg.json")
    assert (sidecar["TaskName"], sidecar["CapManufacturer"]) == ("a", "Cap")
    assert sidecar["PowerLineFrequency"] == 50


@pytest.mark.usefixtures("unreviewed")
def test_breaks_in_the_data_file_are_respected(source, out):
    with (source / f"{STEM}_eeg.vmrk").open("a", encoding="utf-8") as file:
        file.write("Mk99=New Segment,,700,1,0\n")
    (path,) = denoise_bids(source, out, **ONE).cleaned
    written = mne.io.read_raw(path.fpath)
    assert "New Segment/" in written.annotations.description
    raw = read_source(source)
    raw.annotations.append(699 / 128, 1 / 128, "New Segment/")
    expected = AEDenoise("bandpass", cache=False).fit(raw).apply(raw).get_data()
    assert_allclose(written.get_data(), expected, rtol=2e-7)


@pytest.mark.parametrize(
    "column, labels", [("trial_type", "xy"), ("value", "xy"), ("value", "37")]
)
@pytest.mark.usefixtures("unreviewed")
def test_marks_leave_the_events_as_they_were(column, labels, source, out):
    rows = [
        {"onset": str(t), "duration": "0", column: labels[t % 2]} for t in (1, 2, 9)
    ]
    write_tsv(source / f"{STEM}_events.tsv", rows)
    write_json(source / f"{STEM}_events.json", {column: {"Levels": {"x": "An x"}}})
    data = np.fromfile(source / f"{STEM}_eeg.eeg", "f4").reshape(-1, 10)
    data[640:768, :8] = data[640, :8]
    data.tofile(source / f"{STEM}_eeg.eeg")
    (path,) = denoise_bids(source, out, annotate=True, **ONE).cleaned
    old = read_source(source).annotations
    new = read_raw_bids(path, verbose="error").annotations
    is_mark = new.description == "BAD_ae_denoise"
    assert_allclose(new.onset[is_mark], [5], atol=0.6)
    assert_array_equal(new.description[~is_mark], old.description)
    assert_array_equal(new.onset[~is_mark], old.onset)
    meanings = read_json(out / f"{STEM}_desc-aedenoise_events.json")
    assert ("BAD_ae_denoise" in meanings[column]["Levels"]) == (labels == "xy")


@pytest.mark.usefixtures("unreviewed")
def test_resumes_unless_something_changed(source, out, monkeypatch):
    def count(**options):
        result = denoise_bids(source, out, subjects="01", **QUICK | options)
        assert len(result.cleaned) + len(result.skipped) == 2
        return len(result.cleaned)

    assert count() == 2
    os.utime(source / f"{STEM}_eeg.eeg", (0, 0))
    assert count() == 0
    edit(source / f"{STEM}_channels.tsv", "\tbad", "\tgood")
    assert count() == 1
    with (source / f"{STEM}_eeg.eeg").open("r+b") as file:
        file.write(b"\x01")
    assert count() == 1
    os.truncate(out / f"{STEM}_desc-aedenoise_eeg.eeg", 400)
    assert count() == 1
    assert count(overwrite=True) == 2
    monkeypatch.setattr(_jobs, "__version__", "99")
    assert count() == 2
    monkeypatch.setattr(get_kind("bandpass"), "fingerprint", lambda self: "new")
    assert count() == 2
    assert count(strength=0.5) == 2
    assert count(strength=0.5) == 0


class Killed(BaseException):
    pass


@pytest.mark.usefixtures("unreviewed")
def test_killed_at_any_step(source, out, reference, monkeypatch):
    """Stop at each rename in turn, with no clean-up, while a result is replaced."""
    earlier = out.with_name("earlier")
    denoise_bids(source, earlier, strength=0.5, **ONE)
    own, replace = f"{STEM}_desc*", Path.replace
    versions = [contents(root, own) for root in (earlier, reference)]
    assert versions[0] != versions[1]

    def die(path, target):
        if ".partial" not in str(target) and not next(lives, False):
            raise Killed
        return replace(path, target)

    for n_steps in range(50):
        shutil.rmtree(out, ignore_errors=True)
        shutil.copytree(earlier, out)
        lives = iter([True] * n_steps)
        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", die)
            patch.setattr(shutil, "rmtree", lambda *args, **options: None)
            try:
                denoise_bids(source, out, **ONE)
                break
            except Killed:
                pass
        assert not list(out.glob("sub-*/eeg/*.vhdr")) or contents(out, own) in versions
        denoise_bids(source, out, **ONE)
        assert contents(out, own) == versions[1]
        assert not list(out.rglob("*.partial"))
    assert 8 < n_steps < 49


@pytest.mark.parametrize("fit_by", ["recording", "montage"])
@pytest.mark.usefixtures("unreviewed", "undrawn")
def test_failures_do_not_stop_the_rest(fit_by, source, out, capsys):
    header, data = source / f"{STEM}_eeg.vhdr", source / f"{STEM[:-1]}2_eeg.eeg"
    kept = {path: path.read_bytes() for path in (header, data)}
    header.write_text("<b>not a header", encoding="utf-8")
    np.full(len(kept[data]) // 4, np.nan, "f4").tofile(data)
    command = ["bids", str(source), str(out), "participant", "--kind", "bandpass"]
    command += ["--no-report", "--fit-by", fit_by, "--participant_label", "01", "02"]
    assert main(command) == 1
    printed = capsys.readouterr()
    assert (
        "[4/4]" in printed.out and "2 cleaned, 0 up to date and 2 failed" in printed.out
    )
    first, second = printed.err.splitlines()
    assert "Cannot read" in first and header.name in first and "nan" in second
    assert len(failures(source, out, "group").failed) == 4
    statuses = [row["status"] for row in read_tsv(out / "group.tsv", ["status"])]
    assert statuses == ["failed"] * 2 + ["cleaned"] * 2 + ["missing"] * 2
    for path, content in kept.items():
        path.write_bytes(content)
    assert main(command) == 0
    assert not list(out.rglob("*failure.txt"))


@pytest.mark.usefixtures("unreviewed")
def test_a_failure_keeps_the_earlier_result(source, out):
    denoise_bids(source, out, **ONE)
    earlier = contents(out, "sub-01/**/*")
    (source / f"{STEM}_eeg.eeg").unlink()
    assert failures(source, out, **ONE).failed
    assert contents(out, "sub-01/**/*") == earlier


@pytest.mark.usefixtures("unreviewed")
def test_two_files_of_one_recording(source, out):
    (source / f"{STEM}_eeg.edf").write_bytes(b"0")
    result = failures(source, out, subjects="01", **QUICK)
    assert len(result.cleaned) == 1
    assert ["keep only one" in cause for cause in result.failed.values()] == [True] * 2


@pytest.mark.parametrize("fit_by, n_models", [("subject", 3), ("montage", 2)])
@pytest.mark.usefixtures("unreviewed")
def test_shared_models(fit_by, n_models, source, out, monkeypatch):
    monkeypatch.setattr(_study, "_MOST_FITTED", 2)
    shutil.rmtree(source / "sub-03")
    edit(source / f"{STEM}_channels.tsv", "Cz\tEEG", "Cz\tMISC")  # another montage
    options = {"kind": "pca", "report": False, "fit_by": fit_by}
    result = denoise_bids(source, out, **options)
    sidecars = [read_json(path.fpath.with_suffix(".json")) for path in result.cleaned]
    models = [out / s["AEDenoise"]["Model"].removeprefix("bids::") for s in sidecars]
    assert set(models) == set(out.rglob("*_ae.h5")) and len(set(models)) == n_models
    fitted_on = read_json(models[2].with_suffix(".json"))["Sources"]
    assert len(fitted_on) == 2  # all of the subject, and not all 3 of the montage
    assert not denoise_bids(source, out, **options).cleaned

    chosen = BIDSPath("02", run="01", root=source)
    fixed = denoise_bids(chosen, out.with_name("fixed"), model=models[2], report=False)
    ours, theirs = (
        p.fpath.with_suffix(".eeg") for p in (*fixed.cleaned, result.cleaned[2])
    )
    assert ours.read_bytes() == theirs.read_bytes()
    # A change to one recording reaches all that share its model.
    edit(
        source
        / fitted_on[0].removeprefix("bids:source:").replace("eeg.vhdr", "channels.tsv"),
        "\tbad",
        "\tgood",
    )
    assert len(denoise_bids(source, out, **options).cleaned) == models.count(models[2])


def test_reports_and_outliers(source, out):
    data = source / "sub-03/eeg/sub-03_task-a_run-02_eeg.eeg"
    (30 * np.fromfile(data, "f4")).tofile(data)
    denoise_bids(source, out, **QUICK)
    edit(source / f"{STEM}_channels.tsv", "EOG\tEOG", "EOG\t<b>x")
    with pytest.warns(RuntimeWarning, match="has the type"):
        assert denoise_bids(source, out, **ONE | {"report": True}).cleaned
    page = (out / "sub-01.html").read_text("utf-8")
    assert page.count("data:image/webp") >= 7 and "task-a_run-02" in page
    denoise_bids(source, out, "group")
    rows = read_tsv(out / "group.tsv", ["status"])
    assert ["level_uv" in row["outlier_in"] for row in rows] == [False] * 5 + [True]
    # The outlier, and the recording with a warning.
    assert {rows[0]["rank"], rows[-1]["rank"]} == {"1", "2"}
    assert float(rows[0]["kept_delta"]) < 0.5
    assert float(rows[0]["steady_muscle_left_uv"]) >= 0
    assert rows[0]["slow_eye_left_uv"] == "n/a"
    assert "slow_eye_left_uv: " in rows[0]["why_na"]
    assert "ecg_left: there is no such channel" in rows[0]["why_na"]
    group = (out / "group.html").read_text("utf-8")
    assert group.index("sub-03_task-a_run-02") < group.index("sub-01_task-a_run-02")
    assert '<a href="sub-01.html">' in group
    for text in (page, group):
        assert "&lt;b&gt;x" in text and "<b>x" not in text


@pytest.mark.usefixtures("unreviewed", "undrawn")
def test_names_for_the_pipeline(source, out):
    denoise_bids(source, out, desc=False, **ONE)
    assert read_source(out).info["bads"] == ["T8"]  # asked for as the pipeline does
    assert denoise_bids(source, out, "group", subjects="01", runs=1).skipped
    with pytest.raises(FileExistsError, match="with desc=False"):
        denoise_bids(source, out, **ONE)


def test_epochs_of_the_pipeline(original, tmp_path, out):
    epochs = mne.Epochs(read_source(original), preload=True).drop([3])
    folder = tmp_path / "pipeline" / "sub-01" / "eeg"
    folder.mkdir(parents=True)
    for name in ("sub-01_task-a_epo.fif", "sub-01_task-a_proc-clean_epo.fif"):
        epochs.save(folder / name)
    (path,) = denoise_bids(tmp_path / "pipeline", out, **QUICK).cleaned
    assert path.basename == "sub-01_task-a_proc-clean_desc-aedenoise_epo.fif"
    written = mne.read_epochs(path)
    assert written.drop_log == epochs.drop_log
    expected = AEDenoise("bandpass", cache=False).fit(epochs).apply(epochs)
    assert_allclose(written.get_data("eeg"), expected.get_data("eeg"), atol=1e-10)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"subjects": ["01", ".*"]}, r"has sub-\.\*; there are: 01, 02, 03"),
        ({"sessions": "1"}, "there are: none"),
        ({"kind": "ica"}, "kind must be one of"),
        ({"fit_params": {"depth": 1}}, "no option 'depth'"),
        ({"exclude": "heart"}, "exclude.*'heart'"),
        ({"strength": 2}, "from 0 to 1"),
        ({"fit_by": "run"}, "fit_by must be"),
        ({"tmin": 0}, "tmin < 0"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"level": "group"}, "Run the participant level first"),
    ],
)
def test_wrong_options_write_nothing(options, message, original, out):
    with pytest.raises(ValueError, match=message):
        denoise_bids(original, out, **QUICK | options)
    assert not out.exists()


@pytest.mark.usefixtures("unreviewed")
def test_only_its_own_folder_is_written(source, out, tmp_path):
    for folder in (source, source / "sub-01", source / "derivatives", tmp_path):
        with pytest.raises(ValueError, match="would change the source"):
            denoise_bids(source, folder, **ONE)
    out.mkdir()
    (out / "thesis.txt").write_text("mine", encoding="utf-8")
    with pytest.raises(FileExistsError, match="did not write"):
        denoise_bids(source, out, **ONE)
    with pytest.raises(ValueError, match="root of a BIDS dataset"):
        denoise_bids(out, tmp_path / "other", **ONE)
    inside = source / "derivatives" / "clean"
    assert denoise_bids(source, inside, **ONE).cleaned
    write_json(source / "dataset_description.json", {"Name": "Another study"})
    with pytest.raises(FileExistsError, match="another dataset"):
        denoise_bids(source, inside, **ONE)


@pytest.mark.slow
def test_joblib(original, out, reference, monkeypatch):
    import joblib
    from joblib.externals.loky import get_reusable_executor

    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    try:
        assert len(denoise_bids(original, out, n_jobs=2, **QUICK).cleaned) == 6
        with workers(2, None) as run:
            threads = {
                each.value for each in run(os.getenv, [("OMP_NUM_THREADS",)] * 2)
            }
            with pytest.raises(OSError, match="A worker was killed"):
                list(run(os._exit, [(1,)] * 2))
    finally:
        get_reusable_executor().shutdown()
    assert threads == {str(max(joblib.cpu_count() // 2, 1))}
    assert contents(out, "sub-*/**/*") == contents(reference, "sub-*/**/*")


def test_without_dask(original, out, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match="needs Dask"):
        denoise_bids(original, out, scheduler="tcp://127.0.0.1:8786")
