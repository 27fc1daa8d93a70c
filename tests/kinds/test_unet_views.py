"""The spatial filters and the network's fast paths, against their plain definitions."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from torch.nn.functional import avg_pool1d, conv2d

from mne_ae_denoise import AEDenoise, simulate_raw
from mne_ae_denoise._nn.training import seeded
from mne_ae_denoise.kinds.unet._1_set_aside import drift
from mne_ae_denoise.kinds.unet._3_filters import transients
from mne_ae_denoise.kinds.unet._3_filters.views import N_VIEWS, Viewer
from mne_ae_denoise.kinds.unet._4_network import model
from mne_ae_denoise.kinds.unet._frames import (
    BANDS,
    analyse,
    band_shapes,
    convolve,
    smooth,
    synthesise,
)
from mne_ae_denoise.kinds.unet._systems import solve_each

from ..conftest import CAP


def noise(*shape):
    return torch.tensor(
        np.random.default_rng(0).standard_normal(shape), dtype=torch.float32
    )


@pytest.mark.parametrize("size", [1, 3, 22])
@pytest.mark.parametrize("n_frames", [5, 200])
def test_solve_each_agrees_with_numpy(size, n_frames):
    roots, b = noise(2, n_frames, size, size + 34).split([size + 30, 4], -1)
    a = roots @ roots.mT
    system = torch.cat([a, b], -1).movedim(1, -1).contiguous()
    solve_each(system)
    wanted = np.linalg.solve(a.double(), b.double())
    assert_allclose(system[:, :, size:].movedim(-1, 1), wanted, atol=1e-6)


def plain_transients(x, quiet, shapes):
    """One sub-cap's Wiener filter, a frame at a time and in double precision."""
    spectra, quiet = analyse(x).double(), quiet.double()
    local = [smooth(spectra[..., b] @ spectra[..., b].mT, 1) for b in BANDS]
    levels = quiet.diagonal(dim1=1, dim2=2).mean(1)
    broad = smooth(sum(c / level for c, level in zip(local, levels, strict=True)), 1)
    out = 0
    for i, band in enumerate(BANDS):
        own = transients._OWN_BAND * local[i] / (band.stop - band.start)
        total = quiet[i] + own + transients._ALL_BANDS * levels[i] * broad
        total.diagonal(dim1=-2, dim2=-1).mul_(1 + transients._ROUNDING)
        out += shapes[i] * (spectra - quiet[i] @ torch.linalg.solve(total, spectra))
    return synthesise(out.float(), x.shape[-1])


@pytest.mark.parametrize("jolt", [30, 1e4])
def test_transients_of_unequal_sub_caps(jolt):
    roots, x = noise(len(BANDS), 11, 40), noise(2, 11, 600)
    quiet, shapes = roots @ roots.mT / 40, band_shapes(smooth=True)
    x[1, :, 100:140] += jolt * noise(11, 1) * torch.hann_window(40)
    sub_caps = [torch.arange(first, 11, 3) for first in range(3)]  # of 4, 4 and 3
    found = transients.TransientFilter(sub_caps, quiet, quiet, shapes)
    wanted = [plain_transients(x[:, r], quiet[:, r][..., r], shapes) for r in sub_caps]
    got = found(analyse(x), x.shape[-1])
    assert_allclose(got, torch.cat(wanted, 1), atol=1e-5 * jolt)
    assert_allclose(got[1, :, 120], x[1, torch.cat(sub_caps), 120], atol=0.25 * jolt)


def test_views_of_some_channels_are_those_among_all():
    raw, _ = simulate_raw(CAP, duration=8, sfreq=128.0, rng=0)
    ae = AEDenoise(fit_params={"max_loss": None}, cache=False, rng=0).fit(raw)
    viewer, x = Viewer(ae._model.core.statistics), noise(2, len(CAP), 200)
    rows = torch.tensor([1, 4, 5])
    assert_allclose(viewer(x, wanted=rows), viewer(x)[:, rows], atol=1e-5)


@pytest.mark.parametrize("chunk", [1, 500, 10**6])
def test_the_chunks_do_not_show(chunk, monkeypatch):
    with seeded(0):
        network = model.make_cleaner()
    views, features = (
        noise(2, 3, 150, N_VIEWS),
        noise(3, network.features[0].in_features),
    )
    monkeypatch.setattr(model, "_CHUNK", chunk)
    with torch.no_grad():
        got = model.by_channel(network, views, features)
    for item, own in enumerate(views):
        at_once = network(own, network.condition(features))
        for found, wanted in zip(got, at_once, strict=True):
            assert_allclose(found[item], wanted.detach(), atol=1e-5)


@pytest.mark.parametrize(
    "n_rows, n_taps, padding, dilation",
    [(1, 1, 0, 1), (1, 2, 0, 1), (1, 2, 1, 1), (6, 3, 1, 1), (1, 3, 64, 64)],
)
@pytest.mark.parametrize("onednn", [True, False])
def test_convolve_is_conv2d(onednn, n_rows, n_taps, padding, dilation, monkeypatch):
    x, weight, bias = noise(2, 4, n_rows, 20), noise(5, 4, n_rows, n_taps), noise(5)
    wanted = conv2d(x, weight, bias, padding=(0, padding), dilation=(1, dilation))
    monkeypatch.setattr(torch.backends.mkldnn, "enabled", onednn)
    assert_allclose(convolve(x, weight, bias, padding, dilation), wanted, atol=1e-4)


@pytest.mark.parametrize("n_times", [512, 513, 543])
def test_a_short_last_step_of_the_drift_is_a_mean_too(n_times):
    x = noise(2, 3, n_times)
    wanted = avg_pool1d(x, drift._STEP, ceil_mode=True)
    assert_allclose(drift._steps(x), wanted, atol=1e-6)
