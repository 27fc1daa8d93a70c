"""The table of choices, the epochs, and the table for the head of the study."""

import codecs
import shutil

import mne
import pytest
from mne_bids import BIDSPath, read_raw_bids, write_raw_bids
from numpy.testing import assert_allclose

from mne_ae_denoise import denoise_bids, read_ae_denoise
from mne_ae_denoise.bids._choices import read_choices
from mne_ae_denoise.bids._sidecars import read_json, read_tsv
from mne_ae_denoise.bids._source import find_sources

from .helpers import ONE, QUICK, STEM, contents, failures, read_source, validator_errors

pytestmark = pytest.mark.usefixtures("undrawn")

TABLE = """\
participant_id|task|run|bad_channels|keep|exclude|strength|leave_out|notes
sub-01|||Fp1, Cz||none|0.5||für Ana
sub-01||02|O2|Cz|Muscle 1 other|||
sub-03|||||||yes|
"""
SAVED = {
    "choices.tsv": lambda t: t.replace("|", "\t").encode(),
    "Choices.CSV": lambda t: (
        t.replace("|", ";").replace("0.5", "0,5").replace("\n", "\r\n").encode("cp1252")
    ),
    "choices.csv": lambda t: (
        codecs.BOM_UTF8 + t.replace("Fp1, Cz", '"Fp1, Cz"').replace("|", ",").encode()
    ),
    "choices.tsv.txt": lambda t: (
        ("Our choices\n\n" + t.replace("|", "\t").replace("\n", "\n\t\n"))
        .replace("bad_channels", "Bad Channels")
        .replace("Fp1, Cz", "FP1 cz")
        .replace("sub-0", "")
        .replace("02", "2.0")
        .replace("0.5", "50%")
        .replace("yes", "TRUE")
        .encode("utf-16")
    ),
}


def choose(root, *lines):
    root.mkdir(exist_ok=True)
    text = "\n".join(lines).replace("|", "\t")
    (root / "choices.tsv").write_text(text, "utf-8")


@pytest.mark.parametrize("name", SAVED)
def test_read_however_saved(name, original, tmp_path):
    choose(tmp_path, "participant_id|keep")  # the empty one stays beside it
    (tmp_path / name).write_bytes(SAVED[name](TABLE))
    found = read_choices(tmp_path, find_sources(original), lambda choices: None)
    both = {"strength": 0.5, "notes": "für Ana"}
    assert list(found.values()) == [
        both | {"bad_channels": ["Cz", "Fp1"], "exclude": []},
        both
        | {
            "bad_channels": ["Fp1", "O2"],
            "keep": ["Cz"],
            "exclude": ["muscle 1", "other"],
        },
        {},
        {},
        *2 * [{"leave_out": True}],
    ]


@pytest.mark.parametrize(
    "columns, row, message",
    [
        ("keep", "09|Cz", "has sub-09; there are: 01, 02, 03"),
        ("keep", "02|Cz, Oz", "no channel 'Oz'"),
        ("strenght", "02|1", "'strenght' is unknown"),
        ("strength", "02|2", "from 0 to 1"),
        ("strength", "02|none", "from 0 to 1"),
        ("strength", "02|half", "'half' is not a number"),
        ("exclude", "02|blunks", "blunks"),
        ("leave_out", "02|perhaps", "yes or no"),
        ("calibration", "02|task-a", "2 recordings"),
        ("keep", "|Cz", "names no participant"),
        ("keep|bad_channels", "02|Cz|cz", "another status of Cz"),
        ("task|strength", "02||1\n|a|0.5", "Line 3 gives sub-02.* another strength"),
    ],
)
def test_a_wrong_row_is_named_before_any_work(columns, row, message, original, out):
    choose(out, f"participant_id|{columns}", "", row)
    before = contents(out)
    with pytest.raises(ValueError, match=f"choices.tsv, line [34]: .*{message}"):
        denoise_bids(original, out, **ONE)
    assert contents(out) == before


def test_no_table_is_passed_over(original, out):
    choose(out, "participant_id|keep")
    (out / "choices.xlsx").write_bytes(b"PK\x03\x04")
    with pytest.raises(ValueError, match="choices.xlsx is a workbook"):
        denoise_bids(original, out, **ONE)
    choose(out, "participant_id|keep", "01|Cz")
    shutil.copy(out / "choices.tsv", out / "choices.csv")
    with pytest.raises(ValueError, match="Keep only one of"):
        denoise_bids(original, out, **ONE)


@pytest.mark.usefixtures("unreviewed")
def test_choices_last(original, reference, out):
    def redone():
        result = denoise_bids(original, out, **QUICK)
        return [f"{path.subject}/{path.run}" for path in result.cleaned]

    shutil.copytree(reference, out)
    assert read_tsv(out / "choices.tsv", ["participant_id", "leave_out"]) == []
    header = "participant_id|run|bad_channels|keep|strength|leave_out|notes"
    rows = ["01|1|Cz|T8|0.5||<b>x", "02|2||||x|", "03|||||yes|asleep"]
    choose(out, header, *rows)
    table = (out / "choices.tsv").read_bytes()
    assert list(failures(original, out, "group").failed) == [f"{STEM}_eeg.vhdr"]
    assert redone() == ["01/01"]
    assert (out / "choices.tsv").read_bytes() == table
    assert not contents(out, "sub-03/**/*") and not contents(out, "**/*02_*_run-02*")
    assert validator_errors(out) == []

    sidecar = read_json(out / f"{STEM}_desc-aedenoise_eeg.json")["AEDenoise"]
    wanted = {"bad_channels": ["Cz"], "keep": ["T8"], "strength": 0.5}
    assert sidecar["Choices"] == wanted
    before = read_source(original)
    half, whole = (
        read_raw_bids(denoise_bids(original, root, **ONE).skipped[0], verbose="error")
        for root in (out, reference)
    )
    assert half.info["bads"] == ["Cz"]
    assert_allclose(half.get_data("Cz"), before.get_data("Cz"), rtol=1e-7)
    middle = (before.get_data("Fp1") + whole.get_data("Fp1")) / 2
    assert_allclose(half.get_data("Fp1"), middle, rtol=3e-7)

    assert not denoise_bids(original, out, "group").failed
    *_, last = summary = read_tsv(out / "summary.tsv", ["participant_id"])
    assert (last["participant_id"], last["verdict"]) == ("sub-03", "left out")
    assert {row["recordings"] for row in summary} == {"2 of 2", "1 of 2", "0 of 2"}
    assert (
        len({row["options"] for row in read_tsv(out / "group.tsv", ["participant_id"])})
        == 2
    )  # n/a
    page = (out / "group.html").read_text("utf-8")
    assert "strength: 0.5" in page and "&lt;b&gt;x" in page and "<b>x" not in page

    choose(out, header, rows[0] + " and a longer note", rows[2])
    assert redone() == ["02/02"]


@pytest.mark.usefixtures("unreviewed")
def test_a_shared_model_is_fitted_again_only_for_what_it_depends_on(original, out):
    def redone(*row):
        choose(out, "participant_id|run|strength|bad_channels", *row)
        options = {"kind": "pca", "report": False, "fit_by": "subject"}
        return len(denoise_bids(original, out, subjects="01", **options).cleaned)

    assert [redone(), redone("01|1|0.5|"), redone("01|1|0.5|Cz")] == [2, 1, 2]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.usefixtures("unreviewed", "short_probe")
def test_the_eyes_of_one_recording(make_cap, tmp_path, out):
    root, options = tmp_path / "study", {"format": "BrainVision", "allow_preload": True}
    for task, rng in ("a", 0), ("eyes", 1):
        raw, _ = make_cap("blink", "saccade", rng=rng)
        write_raw_bids(raw, BIDSPath("01", task=task, root=root), **options)
    header = "task|exclude|eyes|max_loss|calibration"
    choose(out, header, "a|Blinks, 1|Always|2%|task-eyes")

    def clean():
        return denoise_bids(root, out, tasks="a", report=False).cleaned

    assert clean() and not clean()
    ae = read_ae_denoise(next(out.rglob("*_ae.h5")))
    assert (ae.exclude, ae.eyes, ae.max_loss) == (["blinks", 1], "always", 0.02)
    assert "calibration: blinks + saccades" in repr(ae)
    with next(root.rglob("*task-eyes_eeg.eeg")).open("r+b") as file:
        file.write(b"\1")
    assert clean()


def test_epochs_and_the_summary(source, out):
    (source / "sub-02/eeg/sub-02_task-a_run-01_events.tsv").write_text(
        "onset\tduration\ttrial_type\n1\t0\trest\n", "utf-8"
    )
    options = QUICK | {"subjects": ["01", "02"], "runs": 1, "reference": []}
    options |= {"conditions": {"=both": ["x", "y"]}, "reject": {"eeg": 7e-5}}
    with pytest.raises(ValueError, match="epochs=True"):
        denoise_bids(source, out, **options)
    with pytest.warns(RuntimeWarning, match="sub-02.*No epochs are written"):
        path, _ = denoise_bids(source, out, epochs=True, **options).cleaned
    (file,) = out.rglob("*_epo.fif")
    epochs = mne.read_epochs(file)
    raw = read_raw_bids(path, verbose="error")
    wanted = mne.Epochs(raw, tmin=-0.2, tmax=0.8, reject={"eeg": 7e-5}, preload=True)
    assert 5 <= len(epochs) < 10
    assert_allclose(epochs.get_data("eeg"), wanted.get_data("eeg"), atol=2e-8)
    sidecar = read_json(path.fpath.with_suffix(".json"))
    assert sidecar["EEGReference"] == "n/a" and "average" not in str(sidecar)

    failures(source, out, "group", runs=1)
    rows = {
        row["participant_id"]: row
        for row in read_tsv(out / "summary.tsv", ["participant_id"])
    }
    assert rows["sub-01"]["trials_kept"] == f"'=both: {len(epochs)} of 10"
    assert rows["sub-01"]["bad_channels"] == "T8"
    assert [(row["verdict"], name) for name, row in rows.items()][1:] == [
        ("look", "sub-02"),
        ("cannot tell", "sub-03"),
    ]
    kept, *_ = read_tsv(out / "group.tsv", ["participant_id"])
    assert len(kept) == 47 and len(rows["sub-01"]) == 10
    assert (
        float(rows["sub-01"]["signal_kept"][:-1]) < 100 * float(kept["kept_delta"]) + 1
    )
    denoise_bids(source, out, **ONE)
    assert not list(out.rglob("*_epo.*"))
