import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import welch

from mne_ae_denoise import simulate_epochs, simulate_raw

NAMES = "Fp1 Fp2 F7 F8 Fz T7 T8 Cz Pz P3 PO7 PO8 Oz".split()
KINDS = ["blink", "saccade", "muscle", "pop", "heartbeat", "mains"]


def artifact(kind, **options):
    noisy, clean = simulate_raw(NAMES, artifacts=kind, rng=0, **options)
    return dict(zip(NAMES, noisy.get_data() - clean.get_data(), strict=True))


def test_seed_and_choice_of_artifacts():
    noisy, clean = simulate_raw(NAMES, duration=5, rng=0)
    none, same = simulate_raw(NAMES, duration=5, artifacts=(), rng=0)
    assert_array_equal(same.get_data(), clean.get_data())
    assert_array_equal(none.get_data(), clean.get_data())
    parts = [np.array(list(artifact(kind, duration=5).values())) for kind in KINDS]
    assert all(part.any() for part in parts)
    assert_allclose(sum(parts), noisy.get_data() - clean.get_data(), atol=1e-15)
    other = simulate_raw(NAMES, duration=5, rng=1)[1]
    assert not np.allclose(other.get_data(), clean.get_data())


def test_background_looks_like_eeg():
    data = simulate_raw(NAMES, rng=0)[1].get_data()
    assert 8e-6 < data.std(axis=1).min() < data.std(axis=1).max() < 25e-6
    freqs, power = welch(data, 250, nperseg=500)
    band = ((freqs >= 2) & (freqs <= 6)) | ((freqs >= 16) & (freqs <= 40))
    assert -2 < np.polyfit(np.log(freqs[band]), np.log(power.mean(0)[band]), 1)[0] < -1
    alpha = dict(zip(NAMES, power[:, (freqs > 8) & (freqs < 13)].sum(1), strict=True))
    assert alpha["Oz"] > 3 * alpha["Fp1"]
    with_pz = np.corrcoef(data)[NAMES.index("Pz")]
    assert with_pz[NAMES.index("P3")] > 0.7 > 0.4 > with_pz[NAMES.index("Fp1")]


def test_artifacts_lie_where_real_ones_do():
    blink, saccade, muscle = map(artifact, ["blink", "saccade", "muscle"])
    assert blink["Fp1"].max() > max(100e-6, 2 * blink["Fz"].max())
    assert blink["Fz"].max() > 2 * blink["Oz"].max() > 0
    assert np.corrcoef(saccade["F7"], saccade["F8"])[0, 1] < -0.99
    assert saccade["F7"].std() > 5 * saccade["Fz"].std()
    assert muscle["T7"].std() > 5 * muscle["Cz"].std()
    freqs, power = welch(muscle["T7"], 250)
    assert power[freqs > 20].sum() > 0.9 * power.sum()
    assert welch(artifact("mains", line_freq=60)["Cz"], nperseg=250)[1].argmax() == 60
    assert not artifact("mains", sfreq=100)["Cz"].any()


def test_conditions_differ_in_their_p3():
    noisy, clean = simulate_epochs(["Pz"], n_epochs=300, conditions=list("abc"), rng=0)
    assert noisy.event_id == {"a": 1, "b": 2, "c": 3}
    assert_array_equal(noisy.events, clean.events)
    assert noisy.baseline == (-0.2, 0)
    p3 = [clean[name].get_data(tmin=0.33, tmax=0.43).mean() for name in "abc"]
    assert p3[0] > p3[1] + 2e-6 > p3[2] + 4e-6


def test_annotations_mark_the_responses():
    clean = simulate_raw(["Pz"], conditions=["go"], erp_scale=5, rng=0)[1]
    evoked = mne.Epochs(clean, tmax=0.7).average()
    assert evoked.get_peak()[1] == pytest.approx(0.38, abs=0.03)
    assert not len(simulate_raw(["Pz"], conditions=())[0].annotations)


@pytest.mark.parametrize(
    ("montage", "n_channels", "has_positions"),
    [
        ("standard_1020", 90, True),
        ("GSN-HydroCel-256", 256, True),
        (["EEG FP1-REF", "T3"], 2, True),
        (["EXG 0", "EXG 1"], 2, False),
    ],
)
def test_any_montage(montage, n_channels, has_positions):
    noisy, _ = simulate_raw(montage, duration=1.01, sfreq=300.307, rng=0)
    assert noisy.get_data().shape == (n_channels, 303)
    assert np.isfinite(noisy.get_data()).all()
    assert (noisy.get_montage() is not None) == has_positions


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"artifacts": ["sneeze"]}, "sneeze.*blink"),
        ({"duration": 1e9}, "duration"),
        ({"sfreq": 1}, "sfreq"),
        ({"conditions": "target"}, "conditions"),
        ({"montage": []}, "one channel"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        simulate_raw(**options)
