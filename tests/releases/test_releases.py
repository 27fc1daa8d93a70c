"""What a release wrote and offered holds in every later one.

Nothing in a release's folder may be regenerated. pin.py makes that of a new release.
"""

import importlib
import json
import shutil
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mne_ae_denoise import (
    AEDenoise,
    denoise_bids,
    list_cache,
    read_ae_denoise,
    read_removal_log,
)

from .pin import flags, signatures

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/api.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def raw(release):
    return mne.io.read_raw(release / "input_raw.fif", preload=True)


@pytest.fixture
def api(release):
    return json.loads((release / "api.json").read_text(encoding="utf-8"))


def assert_cleans_as_released(ae, raw, release):
    wanted = np.load(release / "outputs.npz")[ae.kind]
    # Processors round differently: 0.02 µV, of some 20.
    assert_allclose(ae.apply(raw.copy()).get_data(), wanted, atol=2e-8)


def test_model_files(release, raw):
    kinds = list(np.load(release / "outputs.npz"))
    assert len(kinds) >= 8
    for kind in kinds:
        assert_cleans_as_released(
            read_ae_denoise(release / f"{kind}-ae.h5"), raw, release
        )


def test_removal_log(release):
    table = read_removal_log(release / "unet-removal.h5").to_data_frame()
    wanted = pd.read_csv(release / "removal.csv")
    pd.testing.assert_frame_equal(table[wanted.columns], wanted, check_dtype=False)


@pytest.mark.filterwarnings("ignore:unet cannot keep within max_loss")
def test_cache_entries(release, raw, cache_dir):
    shutil.copytree(release / "cache", cache_dir)
    assert len(list_cache()) == 2
    for entry in list_cache():
        saved = read_ae_denoise(entry)
        assert_cleans_as_released(saved, raw, release)
        ae = AEDenoise(saved.kind, fit_params=saved.fit_params, cache="montage")
        assert ae.fit(raw).cache_entry_ == entry


def test_derivative(release, raw, tmp_path):
    study = shutil.copytree(release / "study", tmp_path / "study")
    root = shutil.copytree(release / "derivative", tmp_path / "derivative")
    (path,) = denoise_bids(study, root, "group").skipped
    old, new = (pd.read_table(r / "group.tsv") for r in (release / "derivative", root))
    pd.testing.assert_frame_equal(new[old.columns], old)
    (model,) = root.rglob("*_ae.h5")
    cleaned = mne_bids.read_raw_bids(path, verbose="error").get_data()
    assert_allclose(read_ae_denoise(model).apply(raw).get_data(), cleaned, atol=1e-7)
    assert not denoise_bids(study, root, kind="bandpass", report=False).failed


def test_names(api):
    for module, names in api["names"].items():
        assert set(names) <= set(dir(importlib.import_module(module))), module


def test_signatures(api):
    now = signatures()
    for path, released in api["signatures"].items():
        assert path in now
        if released is not None:
            positional = [p for p in released if "POSITIONAL" in p[1]]
            assert now[path][: len(positional)] == positional, path
            assert all(p in now[path] for p in released), path
            added = [p for p in now[path] if p not in released]
            assert all(default is not None for *_, default in added), path


def test_flags(api):
    now = flags()
    for command, released in api["flags"].items():
        for name, old in released.items():
            new = now[command][name]
            assert set(old["choices"]) <= set(new["choices"]), name
            assert new | {"choices": []} == old | {"choices": []}, name
        added = now[command].keys() - released.keys()
        assert not any(now[command][name]["required"] for name in added)
