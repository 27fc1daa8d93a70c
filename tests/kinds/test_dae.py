import numpy as np
import pytest
import torch
from numpy.testing import assert_array_equal

from mne_ae_denoise import read_ae_denoise, simulate_raw
from mne_ae_denoise.kinds import _weights, dae


def error(raw, clean):
    return np.std(raw.get_data() - clean.get_data())


def test_published_size_and_no_pooling():
    network = dae.Network()
    assert sum(p.numel() for p in network.parameters()) == 16357
    assert network.encode(torch.zeros(2, 1, 800)).shape == (2, 4, 800)


@pytest.mark.parametrize("artifact", ["blink", "burst"])
def test_cleans_one_channel_without_training(make_ae, artifact):
    noisy, clean = simulate_raw(["Fp1"], duration=30.0, artifacts=["blink"], rng=0)
    if artifact == "burst":
        noise = 4e-5 * np.random.default_rng(0).normal(size=clean.n_times)
        noisy[:] = clean.get_data() + noise * (clean.times % 5 < 1)
    ae = make_ae("dae").fit(noisy)
    assert not ae.history_
    assert error(ae.apply(noisy.copy()), clean) < 0.7 * error(noisy, clean)


def test_learns_a_new_artifact_from_clean_data(make_ae, make_raw):
    clean = make_raw(("O2",), 24.0)
    noisy = clean.copy().apply_function(lambda x: x + 1e-5 * np.sin(np.arange(len(x))))
    options = {"max_passes": 8, "batch_size": 1}
    before = make_ae("dae").fit(noisy).apply(noisy.copy())
    ae = make_ae("dae", fit_params=options).fit(noisy, clean=clean)
    assert error(ae.apply(noisy), clean) < 0.8 * error(before, clean)


def test_other_shipped_weights_change_new_fits_and_no_saved_one(
    make_ae, raw, cache_dir, tmp_path, monkeypatch
):
    old = make_ae("dae", cache=True).fit(raw)
    old.save(tmp_path / "old-ae.h5")
    halved = {name: array / 2 for name, array in old._model.core.shipped().items()}
    newer = _weights.Weights("dae", "v9", "dae:DAE", "another checksum")
    monkeypatch.setattr(_weights, "SHIPPED", [*_weights.SHIPPED, newer])
    monkeypatch.setattr(_weights.Weights, "read", lambda self: halved)
    new = make_ae("dae", cache=True).fit(raw)
    assert new.cache_entry_ != old.cache_entry_
    assert error(new.apply(raw.copy()), old.apply(raw.copy())) > 1e-6
    monkeypatch.setattr(_weights.Weights, "read", None)
    read = read_ae_denoise(tmp_path / "old-ae.h5")
    assert_array_equal(read.apply(raw.copy()).get_data(), old.apply(raw).get_data())
