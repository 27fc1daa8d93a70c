import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

from mne_ae_denoise import read_ae_denoise


@pytest.mark.parametrize("over", ["time", "channels"])
def test_matches_scikit_learn(make_ae, raw, over, tmp_path):
    epochs = mne.make_fixed_length_epochs(raw, 1.5, preload=True)
    make_ae("pca", fit_params={"over": over}).fit(epochs).save(tmp_path / "pca-ae.h5")
    ae = read_ae_denoise(tmp_path / "pca-ae.h5")
    for inst in [epochs] + [epochs.copy().drop_channels("Cz")] * (over == "channels"):
        offsets = inst.get_data().mean(-1, keepdims=True)
        x = np.moveaxis(inst.get_data() - offsets, 2 if over == "time" else 1, 2)
        pca = PCA(0.95).fit(np.vstack([*x, *-x]))  # about zero, not about a mean
        kept = x @ pca.components_.T @ pca.components_
        kept = np.moveaxis(kept, 2, 2 if over == "time" else 1)
        assert pca.n_components_ < x.shape[-1]
        assert_allclose(ae.apply(inst.copy()).get_data(), kept + offsets, atol=1e-12)
    if over == "channels":
        assert len(ae.get_sources(inst).ch_names) == pca.n_components_


@pytest.mark.parametrize("options", [{"over": "trials"}, {"variance": 95}])
def test_bad_options(make_ae, raw, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}.*must be"):
        make_ae("pca", fit_params=options).fit(raw)
