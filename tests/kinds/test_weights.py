"""Versions of the shipped weights."""

import dataclasses
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_ae_denoise import AEDenoise, add_to_report, read_ae_denoise
from mne_ae_denoise.kinds._weights import SHIPPED, find_weights

ROOT = Path(__file__).parents[2]
RELEASE = ROOT / "tests/releases/0.1.0"


def test_the_table_lists_what_ships():
    files = {path.name: path for path in ROOT.glob("pretrained/*.h5")}
    assert set(files) == {f"{row.kind}-{row.version}.h5" for row in SHIPPED}
    assert all(row.read() for row in SHIPPED)
    assert all(path.stat().st_size < 4e6 for path in files.values())


def test_missing_altered_and_unknown_weights():
    with pytest.raises(FileNotFoundError, match="dae-v0.h5.*reinstall"):
        dataclasses.replace(SHIPPED[0], version="v0").read()
    with pytest.raises(ValueError, match="not hold the weights that were released"):
        dataclasses.replace(SHIPPED[0], sha256="0").read()
    with pytest.raises(ValueError, match="one of .'v1'.*got 'v99'"):
        AEDenoise(fit_params={"weights": "v99"})
    with pytest.raises(ValueError, match="no option 'weights'"):
        AEDenoise("cae", fit_params={"weights": "v1"})


@pytest.mark.parametrize("kind", ["unet", "dae"])
def test_v1_repeats_the_first_release(kind):
    raw = mne.io.read_raw(RELEASE / "input_raw.fif", preload=True)
    ae = AEDenoise(kind, fit_params={"weights": "v1"}, cache=False).fit(raw)
    wanted = np.load(RELEASE / "outputs.npz")[kind]
    assert_allclose(ae.apply(raw).get_data(), wanted, atol=2e-8)
    assert read_ae_denoise(RELEASE / f"{kind}-ae.h5").weights_ == "v1"


@pytest.mark.filterwarnings("ignore:unet cannot keep within max_loss")
@pytest.mark.parametrize(("weights", "version"), [("v2", "0.2.1"), ("v3", "0.3.0")])
def test_later_weights_repeat_their_release(weights, version):
    release = RELEASE.with_name(version)
    raw = mne.io.read_raw(release / "input_raw.fif", preload=True)
    ae = AEDenoise(fit_params={"weights": weights}, cache=False, rng=0).fit(raw)
    wanted = np.load(release / "outputs.npz")["unet"]
    assert_allclose(ae.apply(raw).get_data(), wanted, atol=5e-8)


def test_the_version_is_recorded(raw, cache_dir):
    ae, latest = AEDenoise(rng=0).fit(raw), find_weights("unet").version
    assert ae.cache_entry_.name.startswith(f"unet-{latest}-")
    assert read_ae_denoise(ae.cache_entry_).fit_params["weights"] == latest
    report = mne.Report()
    add_to_report(report, ae, raw)
    assert f"<th>Weights</th><td>{latest}</td>" in "".join(report.html)


def test_from_cache_names_superseded_weights(raw, cache_dir, monkeypatch):
    old = AEDenoise("dae").fit(raw).cache_entry_
    newer = dataclasses.replace(find_weights("dae"), version="v9")
    monkeypatch.setattr("mne_ae_denoise.kinds._weights.SHIPPED", [*SHIPPED, newer])
    with pytest.warns(RuntimeWarning, match="weights v1, which v9 has superseded"):
        assert AEDenoise.from_cache(raw.info, "dae").cache_entry_ == old
    assert AEDenoise.from_cache(raw.info, "dae", weights="v1").cache_entry_ == old
    with pytest.raises(FileNotFoundError, match="holds no 'dae' fit"):
        AEDenoise.from_cache(raw.info, "dae", weights="v9")
