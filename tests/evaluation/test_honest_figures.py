"""Figures that a bad cleaning must not be able to flatter."""

import mne
import numpy as np
import pytest

from mne_ae_denoise import compare, plot_snr_gain
from mne_ae_denoise.metrics._snr import evoked_trials, precision_gain


@pytest.fixture
def trials():
    """Epochs with a response, the same without their blinks, and which have one."""
    rng, times = np.random.default_rng(0), np.arange(-40, 160) / 200
    erp = 8e-6 * np.exp(-0.5 * ((times - 0.35) / 0.08) ** 2)
    clean, loud = erp + 5e-6 * rng.normal(size=(200, 3, 200)), rng.random(200) < 0.4
    blinks = np.exp(-0.5 * ((times - rng.uniform(0.1, 0.7, (200, 1, 1))) / 0.06) ** 2)
    blinks *= 150e-6 * (loud * rng.choice([-1, 1], 200))[:, None, None]
    info = mne.create_info(["Fz", "Cz", "Pz"], 200, "eeg")
    return *(mne.EpochsArray(x, info, tmin=-0.2) for x in (clean + blinks, clean)), loud


def test_a_loss_in_the_loud_trials_counts(trials):
    before, ideal, loud = trials
    result = compare(
        before, {"zeroed": before.get_data() * ~loud[:, None, None], "ideal": ideal}
    )
    found = result.to_data_frame().set_index("method").amplitude_kept
    assert found["zeroed"] == pytest.approx(1 - loud.mean(), abs=0.08)
    assert found["ideal"] == pytest.approx(1, abs=0.1)
    assert "Caution: zeroed leaves the signal at" in str(result)


def test_precision_rises_with_blinks_gone_and_not_with_smoothing_or_scaling(trials):
    before, ideal, _ = trials

    def gain(after):
        lined_up = evoked_trials(
            {"before": before, "after": after}, (None, 0), (0, None)
        )
        return precision_gain(lined_up).mean()

    assert gain(ideal) > 10
    assert abs(gain(before.copy().filter(None, 15, method="iir"))) < 0.3
    assert gain(before.get_data() / 3) == pytest.approx(0, abs=1e-9)
    for measure, words in {
        "snr": "Smoothing raises",
        "precision": "Smoothing gains nothing",
    }.items():
        assert (
            words in plot_snr_gain(before, ideal, measure=measure).axes[-1].get_ylabel()
        )
    with pytest.raises(ValueError, match="needs Epochs"):
        plot_snr_gain(before.average(), ideal.average(), measure="precision")


def test_a_raw_is_compared_by_band(make_cap):
    noisy, truth = make_cap("blink")
    result = compare(noisy, {"ideal": truth, "smooth": noisy.copy().filter(None, 15)})
    table = result.to_data_frame().set_index("method")
    assert table.delta_power_left["ideal"] < 0.85 < table.alpha_calm_power_left["ideal"]
    assert table.gamma_calm_power_left["smooth"] < 0.01
    assert table.alpha_centre["ideal"] == pytest.approx(
        table.alpha_centre["before"], abs=0.1
    )
    assert "Caution: smooth leaves under 80% of the beta, gamma power" in str(result)
