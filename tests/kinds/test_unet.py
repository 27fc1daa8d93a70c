"""The default kind: it removes artifacts, and leaves the brain alone."""

import mne
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from mne_ae_denoise import AEDenoise, read_ae_denoise, simulate_epochs, simulate_raw
from mne_ae_denoise.kinds.unet._1_set_aside.rates import Resampler
from mne_ae_denoise.kinds.unet._frames import analyse, synthesise

from ..conftest import CAP
from ..helpers import fit, over_budget, ratio


def simulate(artifacts, names=CAP, sfreq=200.0):
    return simulate_raw(names, duration=30, sfreq=sfreq, artifacts=artifacts, rng=3)


def clean(inst, **options):
    return fit(inst).apply(inst.copy(), **options)


def left(noisy, cleaned, truth):
    """The fraction of the artifact's amplitude that is still error."""
    return ratio(
        cleaned.get_data() - truth.get_data(), noisy.get_data() - truth.get_data()
    )


@pytest.mark.parametrize(
    ("artifact", "name"), [("blink", "eye"), ("muscle", "muscle"), ("pop", "other")]
)
def test_removes_each_class_under_its_name(artifact, name):
    noisy, truth = simulate([artifact])
    ae = fit(noisy)
    assert left(noisy, ae.apply(noisy.copy(), exclude=[name]), truth) < 0.6
    others = [other for other in ae.exclude if other != name]
    assert left(noisy, ae.apply(noisy.copy(), exclude=others), truth) > 0.7


@pytest.mark.parametrize("names", [CAP, ["Cz"]], ids=["19", "1"])
@pytest.mark.parametrize("seed", range(6))
def test_leaves_clean_eeg(names, seed):
    """Slow frontal background passes for the eyes only in some draws."""
    raw, _ = simulate_raw(names, duration=60, sfreq=200.0, artifacts=[], rng=seed)
    assert ratio(clean(raw).get_data() - raw.get_data(), raw.get_data()) < 0.05


def test_half_second_epochs_lose_blinks_and_keep_the_response():
    noisy, truth = simulate_epochs(CAP, tmin=-0.1, tmax=0.4, artifacts=["blink"], rng=0)
    cleaned = clean(noisy)
    assert left(noisy, cleaned, truth) < 0.5
    wanted, got = (x.average().data for x in (truth, cleaned))
    assert np.sum(wanted * got) / np.sum(wanted**2) > 0.9


@pytest.mark.parametrize("share", [0.7, pytest.param(1.0, marks=over_budget)])
def test_blinks_locked_to_the_stimulus_go(share):
    raw, _ = simulate([])
    field = np.array(
        [{"Fp": 1, "F7": 0.4, "F8": 0.4}.get(n[:2], 0.3 * (n[0] == "F")) for n in CAP]
    )
    truth = mne.make_fixed_length_epochs(raw, 1.0, preload=True)
    blink = 150e-6 * np.outer(field, np.exp(-0.5 * ((truth.times - 0.5) / 0.06) ** 2))
    sizes = np.random.default_rng(0).lognormal(0, 0.3, (len(truth), 1, 1))
    sizes[round(share * len(sizes)) :] = 0
    noisy = mne.EpochsArray(truth.get_data() + sizes * blink, truth.info)
    assert left(noisy.average(), clean(noisy).average(), truth.average()) < 0.3


def test_fast_muscle_goes_and_fast_brain_and_mains_stay():
    noisy, truth = simulate(["muscle"], sfreq=500.0)
    hum = 30e-6 * np.sin(2 * np.pi * 50 * noisy.times)
    for raw in (noisy, truth):
        raw[:] = raw.get_data() + hum
    cleaned = clean(noisy)
    assert left(*(x.copy().filter(80, None) for x in (noisy, cleaned, truth))) < 0.3
    assert_allclose(cleaned.get_data() @ hum / (hum @ hum), 1, atol=0.02)
    quiet, _ = simulate([], sfreq=500.0)
    gamma = 3e-6 * np.sin(2 * np.pi * 85 * quiet.times) * (quiet.times % 3 < 0.5)
    quiet[-2:] = quiet.get_data()[-2:] + gamma
    assert np.all(clean(quiet).get_data()[-2:] @ gamma / (gamma @ gamma) > 0.9)


@pytest.mark.parametrize(
    ("band", "reason"), [((8, None), "high-passed"), ((None, 10), "low-passed")]
)
def test_warns_of_filters_that_it_was_not_trained_on(raw, band, reason):
    with pytest.warns(RuntimeWarning, match=f"outside.*{reason}"):
        fit(raw.filter(*band), max_loss=None)


def test_warns_of_what_is_not_eeg(raw):
    raw[:] = np.random.default_rng(0).normal(0, 1e-5, (8, raw.n_times))
    with pytest.warns(RuntimeWarning, match="does not fall with frequency"):
        fit(raw, max_loss=None)


def test_cached_weights_leave_a_channel_that_was_bad(make_raw, cache_dir):
    fit(make_raw())
    raw = make_raw(rng=1)
    raw.info["bads"] = ["F7"]
    ae = AEDenoise(cache="montage", rng=0).fit(raw)
    wanted = ae.apply(raw.copy()).get_data()
    raw.info["bads"] = []
    with pytest.warns(RuntimeWarning, match="not fitted.*F7"):
        assert_array_equal(ae.apply(raw).get_data(), wanted)


def test_saved_model_does_not_need_the_shipped_weights(raw, tmp_path, monkeypatch):
    ae = AEDenoise(cache=False, rng=0).fit(raw).save(tmp_path / "model-ae.h5")
    monkeypatch.setattr("mne_ae_denoise.kinds._weights.Weights.read", None)
    read = read_ae_denoise(tmp_path / "model-ae.h5")
    assert_array_equal(read.apply(raw.copy()).get_data(), ae.apply(raw).get_data())


@pytest.mark.parametrize("sfreq", [50, 128, 160, 300.307, 5000])
def test_resampling_loses_and_delays_nothing(sfreq):
    times = torch.arange(int(1.37 * sfreq)) / sfreq
    x = (torch.sin(40 * times) + times)[None, None]
    resampler = Resampler(sfreq, len(times))
    slow, fast = resampler.split(x)
    assert abs(slow.shape[-1] / 1.37 - 128) < 4
    assert_allclose(
        resampler.restore(slow) + (0 if fast is None else fast), x, atol=0.15
    )
    assert_allclose(synthesise(analyse(x), len(times)), x, atol=1e-3)


@over_budget
def test_real_jaw_muscle_and_blinks(data_dir):
    raw = mne.io.read_raw(data_dir / "vendor/testdata.nedf", verbose="error")
    raw.pick("eeg").pick([*raw.ch_names[::2], "Fp2"])
    both = raw.load_data(), clean(raw)
    before, after = (x.copy().filter(80, None).get_data(tmin=26, tmax=39) for x in both)
    assert ratio(after, before) < 0.15
    before, after = (
        x.copy().filter(1, 10).get_data("Fp1", tmin=41, tmax=49) for x in both
    )
    assert ratio(after, before) < 0.5
