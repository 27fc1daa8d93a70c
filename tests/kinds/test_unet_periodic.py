"""The classes that are removed on request: the heartbeat and mains hum."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import welch

from mne_ae_denoise import read_ae_denoise

from ..helpers import fit, heartbeat, plus, ratio, with_channel


def clean(inst, exclude):
    """These classes do not depend on the budget, whose search is most of a fit."""
    return fit(inst, max_loss=None).apply(inst.copy(), exclude=exclude).get_data()


def in_eeg(raw, ecg):
    left_to_right = np.array(
        [ch["loc"][0] + ch["loc"][1] / 2 for ch in raw.info["chs"]]
    )
    return 3e-4 * np.outer(left_to_right, ecg)


def hum(raw, mains, harmonics, drift=0.0):
    rng, sfreq = np.random.default_rng(0), raw.info["sfreq"]
    phase = 2 * np.pi * np.cumsum(mains + drift * np.sin(raw.times / 6)) / sfreq
    waves = np.sin(np.outer(harmonics, phase)) * (1 + drift * np.sin(raw.times / 2))
    return rng.normal(0, 2e-5, (len(raw.ch_names), len(harmonics))) / harmonics @ waves


@pytest.mark.parametrize(("has_ecg", "least_db"), [(False, 6), (True, 12)])
def test_a_heartbeat_goes(make_cap, has_ecg, least_db):
    raw, _ = make_cap(duration=90.0, sfreq=200.0)
    ecg = heartbeat(raw)
    both = plus(raw, planted := in_eeg(raw, ecg))
    if has_ecg:
        with_channel(both, "heart", "ecg", 1e-3 * ecg)
    out = fit(both).apply(both.copy(), exclude="all").get_data()
    assert 20 * np.log10(ratio(planted, out[:19] - raw.get_data())) > least_db
    assert_array_equal(out[19:], both.get_data()[19:])


def test_a_heartbeat_goes_from_epochs_with_an_ecg(make_cap):
    raw, _ = make_cap(duration=90.0, sfreq=200.0)
    both = plus(raw, in_eeg(raw, ecg := heartbeat(raw)))
    truth, blind = (mne.make_fixed_length_epochs(x, preload=True) for x in (raw, both))
    with pytest.warns(RuntimeWarning, match="No heartbeat was found.*Clean the Raw"):
        clean(blind, exclude=["heart"])
    epochs = mne.make_fixed_length_epochs(
        with_channel(both, "heart", "ecg", 1e-3 * ecg)
    )
    errors = (
        x - truth.get_data()
        for x in (clean(epochs, exclude=["heart"])[:, :19], blind.get_data())
    )
    assert ratio(*errors) < 0.4


@pytest.mark.parametrize("has_ecg", [False, True])
def test_where_there_is_none_nothing_goes(make_cap, has_ecg):
    raw, _ = make_cap("blink", "muscle", sfreq=200.0)
    if has_ecg:
        with_channel(raw, "heart", "ecg", 1e-3 * heartbeat(raw))
    x = raw.get_data("eeg")
    assert ratio(clean(raw, exclude=["heart", "line"])[:19] - x, x) < 0.01


@pytest.mark.parametrize(
    ("sfreq", "mains", "harmonics", "lines", "drift"),
    [
        (250.0, 50, [1, 2], [50, 100], 0),
        (250.0, 60, [1, 2], [60, 120], 0.2),
        (128.0, 50, [1, 2], [50, 28], 0),
        (100.0, 60, [1], [40], 0),
    ],
)
@pytest.mark.filterwarnings("ignore:Harmonics of the mains are aliased")
def test_hum_goes_and_leaves_no_hole(make_cap, sfreq, mains, harmonics, lines, drift):
    raw = make_cap(sfreq=sfreq)[0].pick(range(0, 19, 3))
    both = plus(raw, hum(raw, mains, harmonics, drift))
    out = clean(both, exclude=["line"])
    (freqs, wanted), (_, got), (_, change) = (
        welch(x, sfreq, nperseg=2 * sfreq) for x in (raw[:][0], out, out - both[:][0])
    )
    near = np.abs(freqs[:, None] - lines).min(1)
    assert np.abs(10 * np.log10(got.sum(0) / wanted.sum(0))[near < 2]).max() < 2
    assert np.sqrt(change[:, near > 3].sum() / wanted[:, near > 3].sum()) < 0.01


def test_an_alias_is_named(make_cap):
    raw, _ = make_cap(duration=20.0)
    with pytest.warns(RuntimeWarning, match="aliased to 28 Hz"):
        clean(plus(raw, hum(raw, 50, [1, 2])), exclude=["line"])


def test_they_are_opt_in_add_up_and_are_logged_and_saved(make_cap, tmp_path):
    raw, _ = make_cap("blink", duration=40.0, sfreq=200.0)
    raw = plus(raw, in_eeg(raw, heartbeat(raw)) + hum(raw, 50, [1]))
    ae = fit(raw, max_loss=None)
    assert ae.exclude == ["eye", "muscle", "other"]
    ae.exclude = "all"
    ae = read_ae_denoise(ae.save(tmp_path / "a.h5") and tmp_path / "a.h5")
    parts = {
        name: ae.get_artifacts(raw, exclude=[name]).get_data() for name in ae.exclude
    }
    out = ae.apply(raw.copy()).get_data()
    assert_allclose(sum(parts.values()), raw.get_data() - out, atol=1e-12)
    assert ae.removal_log_.classes == ["eye", "muscle", "other", "heart", "line"]
    assert ae.removal_log_.removed[3:].max((1, 2)).min() > 0.3
    with pytest.raises(ValueError, match="exclude must list"):
        fit(raw, weights="v1").apply(raw, exclude=["heart"])


def test_hum_that_stays_is_not_counted_or_drawn(make_cap):
    raw, _ = make_cap("blink", duration=30.0, sfreq=200.0)
    loud = plus(raw, 10 * hum(raw, 50, [1]))
    ae = fit(loud)
    wanted = fit(raw).get_removal_log(raw).power_removed
    assert ae.get_removal_log(loud).power_removed == pytest.approx(wanted, rel=0.1)
    ax = ae.plot_overlay(loud, picks=["O1"]).axes[0]
    assert "hum not drawn" in ax.get_title("left")
    assert np.std(ax.lines[1].get_ydata()) < 2e6 * raw.get_data("O1").std()
