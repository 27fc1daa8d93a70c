import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from skimage.metrics import (
    normalized_root_mse,
    peak_signal_noise_ratio,
    structural_similarity,
)

from mne_ae_denoise import compute_snr, compute_snr_gain, metrics


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def stepped(sizes, tmin=-0.09):
    """Make epochs of RMS 1 in ten samples of baseline, and of ``sizes`` after it."""
    data = np.tile([1.0, -1.0], (*np.shape(sizes), 15))
    data[..., 10:] *= np.asarray(sizes)[..., None]
    info = mne.create_info(["Fz", "T7", "Pz"], 100.0, "eeg")
    return mne.EpochsArray(data + 5, info, tmin=tmin)


def test_snr_by_trial_and_of_the_average():
    epochs = stepped([[10, 1, 0.1], [100, 1, 0.1]])
    assert_allclose(compute_snr(epochs), [[20, 0, -20], [40, 0, -20]], atol=1e-9)
    assert_allclose(compute_snr(epochs.average())[0], 20 * np.log10(55))
    epochs.info["bads"] = ["T7"]
    epochs.apply_function(lambda x: 0 * x + 0.1, picks="Pz")
    assert_allclose(compute_snr(epochs), [[20, np.nan], [40, np.nan]])


def test_gain_matches_electrodes_and_logs_its_checks():
    before, after = stepped([[1, 1, 1]] * 9), stepped([[10, 1, 0.1]] * 9)
    after.reorder_channels(["Pz", "Fz", "T7"]).rename_channels({"T7": "EEG T3-REF"})
    with mne.utils.catch_logging() as log:
        gain = compute_snr_gain(before, after, verbose=True)
    assert_allclose(gain, [[20, 0, -20]] * 9, atol=1e-9)
    assert "amplitude kept: 370%" in log.getvalue()


def test_snr_says_what_is_wrong():
    epochs = stepped([[1, 1, 1]])
    with pytest.raises(ValueError, match="baseline"):
        compute_snr(stepped([[1, 1, 1]], tmin=0))
    with pytest.raises(ValueError, match="window"):
        compute_snr(epochs, window=(3, 4))
    with pytest.raises(TypeError, match="Epochs or Evoked"):
        compute_snr(epochs.get_data())
    with pytest.raises(ValueError, match="NaN or inf in T7"):
        compute_snr(stepped([[1, np.nan, 1]]))
    with pytest.raises(ValueError, match="lacks Pz"):
        compute_snr_gain(epochs, epochs.copy().drop_channels("Pz"))
    with pytest.raises(ValueError, match="must run from"):
        compute_snr_gain(epochs, epochs.copy().crop(None, 0.1))


def test_deciles_against_their_definition():
    # For three values, the median's weights are those of Beta(2, 2): 7, 13, 7 in 27.
    assert metrics.deciles([10, np.nan, 1, 2])[4] == pytest.approx((7 + 26 + 70) / 27)
    assert np.isnan(metrics.deciles([np.nan])).all()
    values = np.linspace(-1, 1, 200)
    assert metrics.decile_vote(2 * values + 0.3, values) == 6
    assert metrics.decile_vote(values, values) == 0


def test_shift_intervals_agree_with_scipy(rng):
    before = rng.normal(size=(30, 1)) + rng.normal(size=(30, 4))
    after = before + 1 + rng.normal(size=(30, 1))  # channels move together
    shift, mean = metrics.decile_shift(before, after, n_boot=2000)
    assert_allclose(shift.value, metrics.deciles(after) - metrics.deciles(before))

    def statistic(rows):
        return np.mean(metrics.deciles(after[rows]) - metrics.deciles(before[rows]))

    expected = stats.bootstrap(
        (np.arange(30),),
        statistic,
        n_resamples=300,
        method="percentile",
        random_state=rng,
    ).confidence_interval
    assert_allclose(mean[1:], expected, atol=0.07)
    before[0, 0] = np.nan
    assert_allclose(metrics.decile_shift(before, before + 2)[0], 2)


def test_mean_interval(rng):
    values = rng.normal(size=(9, 2))
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    padded = np.vstack([values, [np.nan, np.nan]])
    assert_allclose(metrics.mean_interval(padded)[1:], expected)


def test_fidelity_agrees_with_other_libraries(rng):
    truth = 1e-5 * rng.normal(size=(3, 200)).cumsum(axis=1)
    estimate = truth + 2e-5 * rng.normal(size=truth.shape)
    for row, (x, y) in enumerate(zip(truth, estimate, strict=True)):
        low, span = x.min(), np.ptp(x)
        for ours, theirs in [
            (metrics.rrmse, normalized_root_mse(x, y)),
            (metrics.correlation, stats.pearsonr(x, y)[0]),
            (metrics.psnr, peak_signal_noise_ratio(x, y, data_range=span)),
            (metrics.ssim, structural_similarity(x - low, y - low, data_range=span)),
        ]:
            assert ours(truth, estimate)[row] == pytest.approx(theirs)
    assert_allclose(metrics.spectral_rrmse(truth, -2 * truth, 100), 3)
    assert_allclose(metrics.correlation(truth, 0 * truth), 0)


def test_score_1():
    one_peak = np.repeat(np.arange(20.0), [*range(1, 11), *range(10, 0, -1)])
    two_peaks = np.repeat([0.0, 1.0], 55)
    scores = metrics.histogram_score(np.array([one_peak, two_peaks, 0 * one_peak]))
    assert_allclose(scores, [100, 50, np.nan])


def test_score_2():
    names = ["O1", "EEG T3-REF", "Fp1", "Fp2"]
    sizes = np.array([[4, 3, 2, 1], [4, 2, 3, 1], [2, 1, 3, 4]])
    data = sizes[..., None] * [1.0, -1.0] + [[90], [0], [0], [0]]
    assert_allclose(metrics.ranking_score(data, names), [100, 75, 25])
    assert np.isnan(metrics.ranking_score(data, list("abcd"))).all()


def test_removing_noise_is_not_losing_signal(rng):
    labels = np.arange(200) % 2
    signal = np.sin(np.arange(300) / 9) * (2 * labels[:, None] - 1)
    noise = 4 * rng.normal(size=signal.shape)
    before, after = signal + noise, 0.8 * signal + noise / 4
    kept = metrics.amplitude_kept(before, after, labels=labels)
    assert 0.75 < kept.low < 0.8 < kept.high < 0.85
    gain = metrics.evoked_power_gain(before, after, labels=labels)
    assert gain == pytest.approx(20 * np.log10(0.8 * 4), abs=0.3)
    assert np.isnan(metrics.amplitude_kept(noise, noise).value)
    true, got = signal[1::2].mean(axis=0), after[1::2].mean(axis=0)
    kept = metrics.amplitude_kept(before[1::2], after[1::2], truth=signal[1::2])
    assert kept.value == pytest.approx(true @ got / (true @ true))


def test_interval_of_amplitude_kept_covers_the_truth(rng):
    covered = []
    for _ in range(200):
        signal, noise = np.ones((40, 30)), 2 * rng.normal(size=(40, 30))
        kept = metrics.amplitude_kept(signal + noise, 0.7 * signal)
        covered.append(kept.low < 0.7 < kept.high)
    assert 0.9 <= np.mean(covered) < 1
