"""The bound on what unet takes from the brain."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import welch

from mne_ae_denoise import AEDenoise, read_ae_denoise

from ..helpers import clean, field, fit, kept, plus, ratio, with_channel


def loss_of_rhythm(ae, raw, hertz, centre):
    rhythm = 1e-6 * np.outer(
        field(raw, centre, 0.1), np.sin(2 * np.pi * hertz * raw.times)
    )
    without, probed = (ae.apply(x).get_data() for x in (raw.copy(), plus(raw, rhythm)))
    return 1 - kept(rhythm, probed - without)


@pytest.fixture
def tense(make_cap):
    """Blinks, and steady muscle on every channel."""
    raw, _ = make_cap("blink")
    noise = np.random.default_rng(0).normal(0, 1.5e-5, (19, raw.n_times))
    return plus(raw, mne.filter.filter_data(noise, 128, 18, None))


@pytest.mark.parametrize("named", [True, False])
def test_the_budget_holds_for_a_rhythm_that_fit_never_saw(tense, named):
    raw = tense if named else tense.copy().rename_channels(lambda name: f"x{name}")
    centre = "Cz" if named else "xCz"
    bounded, free = (
        loss_of_rhythm(fit(raw, max_loss=most), raw, 40, centre)
        for most in (0.05, None)
    )
    assert bounded < 0.07 and free > 0.15


def test_a_larger_budget_removes_more(tense):
    removed = [
        fit(tense, max_loss=m).get_removal_log(tense).power_removed for m in (0.02, 0.3)
    ]
    assert removed[0] < removed[1]


def test_an_unmet_budget_warns_also_from_the_cache_and_blinks_still_go(
    make_cap, cache_dir
):
    noisy, truth = (raw.pick("Fp1") for raw in make_cap("blink"))
    for _ in range(2):
        with pytest.warns(
            RuntimeWarning, match=r"max_loss=0.05 here.* \d+% below 3 Hz"
        ):
            ae = AEDenoise(rng=0).fit(noisy)
    errors = (x.get_data() - truth.get_data() for x in (ae.apply(noisy.copy()), noisy))
    assert ratio(*errors) < 0.4


def test_the_budget_is_seeded_and_saved(tense, tmp_path):
    first, second = (AEDenoise(cache=False, rng=seed).fit(tense) for seed in (0, 1))
    wanted = first.save(tmp_path / "a.h5").apply(tense.copy()).get_data()
    read = read_ae_denoise(tmp_path / "a.h5")
    assert read.fit_params == {"weights": "v3", "max_loss": 0.05}
    assert_array_equal(read.apply(tense.copy()).get_data(), wanted)
    assert_array_equal(clean(tense), wanted)
    assert ratio(second.apply(tense.copy()).get_data() - wanted, wanted) < 0.3


@pytest.mark.parametrize(
    "options", [{"max_loss": 0}, {"max_loss": "5%"}, {"max_loss": 5}]
)
def test_wrong_budgets(raw, options):
    with pytest.raises(ValueError, match="max_loss.*None, or between 0 and 1"):
        fit(raw, **options)
    with pytest.raises(ValueError, match="no option 'max_loss'"):
        fit(raw, weights="v1", **options)


def test_a_seizure_stays(make_cap):
    raw, _ = make_cap()
    phase = 3 * raw.times % 1
    spike, wave = (
        np.exp(-0.5 * ((phase - at) / w) ** 2) for at, w in ((0.1, 0.03), (0.55, 0.17))
    )
    episode = np.abs(raw.times - 30) < 3
    seizure = np.outer(field(raw, "Fz", 0.13), spike.mean() - spike)
    seizure += (
        np.outer(field(raw, "F3", 0.15) + field(raw, "F4", 0.15), wave.mean() - wave)
        / 2
    )
    seizure *= 2.5e-4 * episode
    assert kept(seizure, clean(plus(raw, seizure)) - raw.get_data()) > 0.85


@pytest.mark.parametrize("sfreq", [160.0, 500.0])
def test_a_cleaned_spectrum_has_no_step(make_cap, sfreq):
    noisy, _ = make_cap("muscle", duration=40.0, sfreq=sfreq)
    cleaned = fit(noisy, max_loss=None).apply(noisy.copy())
    (freqs, before), (_, after) = (
        welch(x.get_data(), sfreq, nperseg=sfreq / 2) for x in (noisy, cleaned)
    )
    change = 10 * np.log10(after.sum(0) / before.sum(0))[(freqs > 14) & (freqs < 78)]
    assert change.min() < -1.5 and np.abs(change[2:] - change[:-2]).max() < 2.5


@pytest.mark.filterwarnings("ignore:Much of what was removed as eye")
def test_eog_helps_and_is_left_as_it_is(make_cap):
    noisy, truth = make_cap("blink", "saccade")
    eog = noisy.get_data(["Fp1", "F7"]) - noisy.get_data(["Fp2", "F8"]) * [[-1], [1]]
    few = ["F3", "Fz", "Cz"]
    noisy.pick(few)
    errors = [clean(noisy) - truth.get_data(few)]
    for name, values in zip(("VEOG", "HEOG"), eog, strict=True):
        with_channel(noisy, name, "eog", values)
    ae = fit(noisy)
    out = ae.apply(noisy.copy()).get_data()
    assert_array_equal(out[3:], eog)
    assert sorted(ae.ch_names) == sorted(ae.removal_log_.ch_names) == sorted(few)
    assert ratio(out[:3] - truth.get_data(few), errors[0]) < 0.9
    without = ae.apply(noisy.pick(few)).get_data()  # they are never required
    assert ratio(without - truth.get_data(few), errors[0]) < 1.5


def test_a_frontal_response_that_passes_for_blinks_is_named(make_cap):
    raw, _ = make_cap()
    wave = 1.2e-4 * np.exp(-0.5 * ((raw.times % 3 - 1) / 0.06) ** 2)
    both = plus(raw, np.outer(field(raw, "Fz", 0.09), wave)).pick(["Fz", "Cz", "Pz"])
    with pytest.warns(RuntimeWarning, match="largest at Fz.*can pass for a blink"):
        clean(both)


@pytest.mark.filterwarnings("ignore:(Channels seem|These data lie|Much of what)")
@pytest.mark.filterwarnings("ignore:.*s of the output are still")
def test_a_newborn_s_bursts_are_not_removed_in_silence(data_dir):
    raw = mne.io.read_raw(data_dir / "other/newborn_bursts_raw.fif.gz", preload=True)
    with pytest.warns(RuntimeWarning, match="a newborn's bursts look alike"):
        clean(raw)
