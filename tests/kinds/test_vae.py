import numpy as np
import pytest
import torch
from torch.distributions import Normal, kl_divergence

from mne_ae_denoise._nn.training import seeded
from mne_ae_denoise.kinds._base import Setup
from mne_ae_denoise.kinds.vae import VAE


def test_beta_weighs_the_divergence_from_a_standard_normal():
    losses = []
    for beta in (0, 3):
        kind = VAE(Setup(("Cz",), 128.0), {"beta": beta})
        with seeded(0):
            network, x = kind.build(), 9 * torch.randn(3, 1, 64)
            losses.append(kind.loss(network, (x, x)).item())
    mean, log_variance = network.posterior(x)
    wanted = kl_divergence(Normal(mean, (log_variance / 2).exp()), Normal(0, 1)).sum()
    assert np.diff(losses) == pytest.approx(3 * wanted.item() / x.numel(), rel=1e-2)


def test_rebuilds_the_signal_from_its_latent_means(make_ae, make_raw):
    raw = make_raw(("Cz", "O2"))
    options = {"max_passes": 12, "batch_size": 4, "n_latent": 3}
    ae = make_ae("vae", fit_params=options).fit(raw)
    assert ae.get_artifacts(raw).get_data().std() < 0.5 * raw.get_data().std()
    sources = ae.get_sources(raw).get_data()
    assert np.array_equal(sources, ae.get_sources(raw).get_data())  # nothing is drawn
    likeness = np.abs(np.corrcoef(raw.pick("Cz").get_data(), sources)[0, 1:])
    assert likeness.shape == (6,)
    assert likeness[:3].max() > max(0.5, likeness[3:].max())
