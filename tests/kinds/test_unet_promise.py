"""A fit keeps its budget wherever it is used, or says that it does not."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import mne
import numpy as np
import pytest
import torch
from numpy.testing import assert_array_equal

from mne_ae_denoise import AEDenoise
from mne_ae_denoise.kinds import KINDS
from mne_ae_denoise.kinds.unet._5_budget import Score, choose_cautions

from ..helpers import field, fit, kept, plus, ratio


@pytest.mark.parametrize("seed", range(20))
def test_the_chosen_cautions_keep_the_budget(seed):
    sizes = np.random.default_rng(seed).uniform(0, 0.6, 6)

    def measure(caution):
        own = np.r_[caution, caution[-1]]
        return Score(sizes * np.exp(-2 * own - caution.mean()), 1 - own / 2, 0.0)

    loss = measure(choose_cautions(measure, 0.05)).loss
    assert loss.max() < 0.06  # the bands act on each other


@pytest.mark.parametrize("weights", ["v2", "v3"])
def test_gamma_above_the_network_is_kept_or_named(make_cap, weights):
    raw, _ = make_cap(duration=20.0, sfreq=256.0)
    noise = np.random.default_rng(0).normal(0, 6e-5, (19, raw.n_times))
    raw = plus(
        raw, mne.filter.filter_data(noise, 256, 20, None) * (raw.times % 4 < 1.5)
    )
    with warnings.catch_warnings(action="ignore"):
        ae = fit(raw, weights=weights)
        gamma = 1e-6 * np.outer(
            field(raw, "Cz", 0.1), np.sin(2 * np.pi * 85 * raw.times)
        )
        without, probed = (
            ae.apply(x).get_data() for x in (raw.copy(), plus(raw, gamma))
        )
    assert 1 - kept(gamma, probed - without) > 0.1
    assert "above 57 Hz" in " ".join(ae.warnings_)


@pytest.mark.parametrize("weights", ["v2", "v3"])
def test_on_fewer_channels_the_loss_is_measured_again(make_cap, weights):
    raw, _ = make_cap("blink", duration=30.0)
    ae = fit(raw, weights=weights)
    with pytest.warns(RuntimeWarning, match=r"max_loss=0.05 here.* \d+% below 3 Hz"):
        ae.apply(raw.copy().pick("Fp1"))
    for use in (lambda few: ae.apply(few.crop(0, 5)), lambda few: ae.stream(few.info)):
        with pytest.warns(
            RuntimeWarning, match="fitted on 19 channels and is used on 4"
        ):
            use(raw.copy().pick(["Fp1", "Fp2", "T7", "T8"]))


@pytest.mark.filterwarnings("ignore:The EEG's typical amplitude")
def test_short_data_and_streams_at_another_scale(raw):
    ae, x = fit(raw), raw.get_data(stop=640)

    def offline(gain):
        return ae.apply(mne.io.RawArray(x * gain, raw.info)).get_data() / gain

    def live(gain):
        return ae.stream(raw.info, 1.0).push(x * gain) / gain

    for clean in (offline, live):
        assert ratio(clean(1e3) - clean(1), x) < 1e-3
        with pytest.warns(RuntimeWarning, match="times as large as at fit"):
            clean(20)


def test_from_cache_takes_the_default_budget_or_says_that_it_cannot(raw, cache_dir):
    unbounded = AEDenoise(fit_params={"max_loss": None}).fit(raw)
    with pytest.warns(RuntimeWarning, match="only with max_loss=None"):
        AEDenoise.from_cache(raw.info)
    AEDenoise().fit(raw), unbounded.fit(raw)
    assert AEDenoise.from_cache(raw.info).fit_params["max_loss"] == 0.05


def test_a_stream_leaves_a_channel_that_is_marked_bad_later(raw):
    stream, x = fit(raw).stream(raw.info, 1.0), raw.get_data(stop=640)
    raw.info["bads"] = ["Fp1"]
    out = stream.lsl_callback(x.T, raw.times[:640], raw.info)[0].T[:, 128:]
    assert_array_equal(out[0], x[0, :-128])
    assert not np.array_equal(out[1], x[1, :-128])


@pytest.mark.parametrize("kind", sorted(KINDS))
def test_torch_s_default_dtype_does_not_matter(kind, make_ae, make_raw):
    def clean():
        return make_ae(kind).fit(raw).apply(raw.copy()).get_data()

    raw = make_raw(sfreq=200.0)
    torch.set_default_dtype(torch.float64)
    try:
        found = clean()
    finally:
        torch.set_default_dtype(torch.float32)
    assert ratio(found - clean(), found) < 1e-4


def test_apple_s_gpu_is_refused_in_words():
    with pytest.raises(ValueError, match="double precision.*device='cpu'"):
        AEDenoise(device="mps")


def test_seeded_fits_in_threads_give_the_serial_result(make_ae, raw):
    def clean(_):
        return make_ae("vae").fit(raw).apply(raw.copy()).get_data()

    with ThreadPoolExecutor(3) as pool:
        assert_array_equal(list(pool.map(clean, range(3))), [clean(0)] * 3)
