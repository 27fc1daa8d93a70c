"""The manifest, and the scripts that rebuild the weights."""

import ast
from collections import defaultdict
from pathlib import Path
from unittest.mock import MagicMock

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks.scoreboard import recordings
from mne_ae_denoise._io.storage import read_file
from mne_ae_denoise.kinds._weights import find_weights
from mne_ae_denoise.kinds.unet._shared import current_names
from pretrained import manifest
from pretrained.training import examples, sources, train_dae, train_eyes, train_unet
from pretrained.training.provenance import code_digest

ROOT = Path(__file__).parents[2]


def test_no_person_has_two_uses():
    uses = defaultdict(set)
    for entry in manifest.entries():
        family = "eegmmidb" if entry.dataset == "artifacts" else entry.dataset
        uses[family, entry.person].add(entry.use)
        assert manifest.datasets()[entry.dataset].keys() >= {"publisher", "doi"}
    assert {len(own) for own in uses.values()} == {1}
    scored = [("eegmmidb", f"S00{i}") for i in (1, 2, 3)]
    scored += [("eegmat", f"Subject{i}") for i in (27, 28, 29)]
    assert all(uses[key] == {"score"} for key in scored)
    for entry in manifest.entries():
        if {"score", "erp", "keep", "rare", "movement.npz"} & set(
            Path(entry.path).parts
        ):
            assert entry.use == "score", entry.path


@pytest.mark.parametrize("split", ["train", "validation"])
def test_training_asks_for_no_file_that_is_scored(split, monkeypatch):
    asked = []

    def people(data, dataset, use):
        asked.append(use)
        return {}

    monkeypatch.setattr(manifest, "people", people)
    with pytest.raises(IndexError):  # at the last request, which needs its file
        list(sources._prepare(Path("nowhere"), split))
    assert len(asked) >= 9 and set(asked) <= {split, "train"}
    with pytest.raises(ValueError, match="may not read"):
        list(sources._prepare(Path("nowhere"), "score"))


@pytest.mark.parametrize("use", ["score", "validation"])
def test_nobody_who_is_scored_or_validated_on_was_trained_on(use, monkeypatch):
    located = []

    def locate(entry, data):
        located.append(entry)
        return Path(entry.path)

    # No file is opened: whatever reads or filters one is a stand-in.
    monkeypatch.setattr(manifest.Entry, "locate", locate)
    for name in (
        "mne",
        "np",
        "read_run",
        "read_eegmat",
        "read_responses",
        "_decompose",
    ):
        monkeypatch.setattr(recordings, name, stand_in := MagicMock())
        stand_in.return_value.resample().copy().times = [200.0]
    people = recordings.People(Path("nowhere"), use)
    people.untouched(), people.responses(), list(people.pairs()), list(people.resting())
    trained = {entry.person for entry in manifest.entries() if entry.use == "train"}
    assert len({entry.person for entry in located}) > 15
    assert {entry.person for entry in located} & trained == set()


def test_training_finds_files_only_through_the_manifest():
    for path in ROOT.glob("pretrained/training/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Attribute):
                assert node.attr not in ("glob", "rglob", "iterdir", "listdir"), path
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
                assert not ast.unparse(node.left).endswith("data"), path
            if isinstance(node, ast.Constant) and path.name != "provenance.py":
                assert node.value != "score", path


def test_a_missing_or_altered_file_is_named(tmp_path):
    entry = manifest.entries()[0]
    with pytest.raises(FileNotFoundError, match="S001.*PhysioNet, doi:10.13026"):
        entry.locate(tmp_path)
    (tmp_path / entry.path).parent.mkdir(parents=True)
    (tmp_path / entry.path).write_bytes(b"other")
    with pytest.raises(ValueError, match="not the published file"):
        entry.locate(tmp_path)


def test_the_manifest_describes_the_recordings(data_dir):
    assert all(entry.locate(data_dir).is_file() for entry in manifest.entries())


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """A work folder whose prepared sources are noise of the right shapes."""
    folder, rng = tmp_path_factory.mktemp("work"), np.random.default_rng(0)
    shapes = {"brain_eegmat": (64, 4000), "remix": (3, 64, 4000), "response": (64, 128)}
    shapes |= {"event": (256,)} | dict.fromkeys(["eog", "emg", "contact"], (4000,))
    for name in ("eye", "muscle"):
        shapes |= {f"{name}_patterns": (64, 2), f"{name}_courses": (2, 4000)}
    arrays = {f"{k}-0": rng.standard_normal(shape, "f4") for k, shape in shapes.items()}
    for split in ("train", "validation"):
        np.savez(folder / f"sources-{split}-{code_digest('sources')}.npz", **arrays)
    return folder


def assert_like_shipped(work, kind, version):
    made = read_file(work / f"{kind}-{version}.h5", "weights")[0]
    shipped = current_names(find_weights(kind, version).read())
    assert {k: v.shape for k, v in made.items()} == {
        k: v.shape for k, v in shipped.items()
    }
    assert all(np.isfinite(array).all() for array in made.values())


TRIAL = "--n-examples 3 --n-passes 2 --n-batches 2 --batch-size 1".split()


@pytest.fixture
def asked(make_cap, monkeypatch):
    """Let one simulation stand for each real recording; collect the uses asked for."""
    raw, asked = make_cap("blink", "muscle")[0], set()
    recording = sources._on_cap(raw, raw.get_data())
    monkeypatch.setattr(examples, "read_on_cap", lambda path: recording)
    monkeypatch.setattr(manifest, "files", lambda *of: asked.add(of[2]) or ["a.edf"])
    return asked


def test_unet_trains_on_mixtures_and_on_recordings(work, asked, short_probe):
    train_unet.main(["nowhere", "--work", str(work), "--name", "unet-v3", *TRIAL])
    assert_like_shipped(work, "unet", "v3")
    assert asked == {"train", "validation"}
    drawn = [np.load(path) for path in work.glob("examples-train-*/*.npz")]
    assert {bool(file["example.is_clean"]) for file in drawn} == {True, False}

    made = read_file(work / "unet-v3.h5", "weights")[0]
    shipped = current_names(find_weights("unet", "v3").read())
    changed = {name for name in made if np.any(made[name] != shipped[name])}
    assert {"cleaner.head.bias", "eyes.head.weight", "eyes.head.bias"} <= changed
    # What finds blinks and saccades stays, so that the same sources are found.
    assert not any(name.startswith(("detector.", "eyes.blocks")) for name in changed)
    assert_array_equal(made["eyes.head.weight"][-2:], shipped["eyes.head.weight"][-2:])


def test_the_eye_detector_trains(work, monkeypatch):
    monkeypatch.setattr(train_eyes, "N_PASSES", 1)
    train_eyes.main(["nowhere", "--work", str(work), "--shrink", "0.004"])
    assert_like_shipped(work, "unet", "v3")
    assert_like_shipped(work, "spatial", "v1")


def test_dae_trains(work, monkeypatch):
    monkeypatch.setattr(train_dae, "RECORDINGS", 3)
    train_dae.main(["nowhere", "--work", str(work), "--passes", "1"])
    assert_like_shipped(work, "dae", "v1")


def test_real_sources_are_prepared(data_dir):
    (path,) = manifest.files(data_dir, "groppe", "validation")
    responses = sources.read_responses(path)
    at_vertex = mne.read_evokeds(path, 0).pick("MiCe").resample(128).data[0, 15:110]
    ours = responses[0, sources.CAP.index("Cz"), 15:110]
    assert np.corrcoef(at_vertex, ours)[0, 1] > 0.98
