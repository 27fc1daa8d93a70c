"""A step that guesses acts only on strong evidence, and says what it did."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.preprocessing import sweep
from mne_ae_denoise import find_bad_channels, preprocess
from mne_ae_denoise._signal.heart import learn_heart
from mne_ae_denoise._signal.mains import lines_left
from mne_ae_denoise.preprocessing._chain import Chain
from mne_ae_denoise.preprocessing._operations import filter_around_damage
from mne_ae_denoise.preprocessing._steps import Steps

from ..helpers import field, heartbeat, plus, ratio, with_channel


def prepared(raw, **options):
    chain = Chain(Steps(preprocess=True, **options))
    chain.prepare(raw)
    return chain


@pytest.mark.parametrize(
    ("site", "jitter", "marked", "sign"),
    [
        ("O1", 0, False, "steady as a clock"),
        ("O1", 0.04, True, "follows the events"),
        ("Pz", 0.04, False, "alike on both sides"),
    ],
)
def test_a_response_is_no_heartbeat(make_cap, site, jitter, marked, sign):
    raw, _ = make_cap()
    onsets = np.cumsum(0.7 + jitter * np.random.default_rng(0).uniform(-1, 1, 80))
    wave = np.exp(-0.5 * ((raw.times[:, None] - onsets - 0.1) / 0.012) ** 2).sum(1)
    raw = plus(raw, 6e-5 * np.outer(field(raw, site, 0.06), wave))
    raw.set_annotations(mne.Annotations(onsets, 0, "flash") if marked else None)
    with pytest.warns(RuntimeWarning, match=f"No heartbeat is removed.*{sign}"):
        assert sweep.blind_heart(raw)[0] is None


@pytest.mark.parametrize("fault", ["wander", "noise", "flat", "step"])
def test_a_failing_ecg_lead_adds_nothing(make_cap, fault):
    raw, _ = make_cap()
    ecg, late = heartbeat(raw), raw.times > 50
    beat = 3e-5 * np.outer(np.linspace(-1, 1, 19), ecg)
    eeg = raw.get_data() + beat
    heart = learn_heart([eeg], [ecg], 128.0)
    white = np.random.default_rng(0).normal(size=len(ecg))
    faults = {"wander": 0.3 * white.cumsum(), "noise": white, "flat": 0}
    ecg = np.where(late, faults.get(fault, ecg + 20 * (raw.times % 2 > 1)), ecg)
    error = heart.estimate(eeg, ecg) - beat
    assert ratio(error[:, late], beat[:, late]) < 1.1
    assert ratio(error[:, :6000], beat[:, :6000]) < 0.5
    failing = heart.follow_lead(ecg)[1]
    assert failing[late].mean() > 0.8 and not failing[:6000].any()


def test_hum_off_its_frequency_is_seen(make_cap):
    raw, _ = make_cap()
    for hertz, size in ((49, 0), (49, 1e-5), (57.5, 1e-5)):
        spectrum = plus(raw, size * np.sin(2 * np.pi * hertz * raw.times)).compute_psd(
            n_fft=256
        )
        found = lines_left(spectrum.freqs, spectrum.get_data())
        assert found.tolist() == [hertz] * bool(size)


@pytest.mark.parametrize("reference", [[], "average"])
def test_most_of_the_cap_is_noisy(make_cap, reference):
    raw, _ = make_cap()
    rng = np.random.default_rng(0)
    noise = mne.filter.filter_data(rng.normal(size=(19, raw.n_times)), 128, 1, 9)
    noise *= 5 * raw.get_data().std() / noise.std()
    noisy = rng.permutation(19) < 12
    some = plus(raw, noise * noisy[:, None]).set_eeg_reference(reference)
    with pytest.warns(RuntimeWarning, match="12 of 19 EEG channels are bad"):
        assert list(prepared(some).bads) == list(np.array(raw.ch_names)[noisy])
    with pytest.warns(RuntimeWarning, match="most of them may be noisy"):
        find_bad_channels(plus(raw, noise).set_eeg_reference(reference))


def test_only_a_huge_heartbeat_makes_a_channel_not_eeg(make_cap):
    raw = make_cap()[0].pick(range(0, 16, 2))
    for size, found in ((1e-4, {}), (2e-3, {"C3": "not EEG"})):
        added = size * np.outer(np.arange(8) == 4, heartbeat(raw))
        assert find_bad_channels(plus(raw, added)) == found


def test_a_stored_reference_is_data(make_cap):
    raw = with_channel(make_cap()[0].set_montage(None), "VREF", "eeg", 0.0)
    raw[13] = 0
    assert find_bad_channels(raw) == {"P3": "flat"}
    with pytest.warns(RuntimeWarning, match="VREF is kept as the reference"):
        prepared(raw.copy())
    chain = prepared(raw, reference=["VREF", "T8"])
    linked = chain.comparable(raw).get_data(["VREF", "T8"])
    assert_allclose(linked, np.outer([-0.5, 0.5], raw.get_data("T8")))


def test_each_decision_can_be_overruled(make_cap):
    raw = make_cap()[0].rename_channels({"Fp1": "EOG1"})
    raw[13] = 1e-4
    raw.info["bads"] = ["O2"]
    found = {"EOG1": "not EEG", "P3": "flat", "O2": "marked bad beforehand"}
    assert prepared(raw.copy()).reasons == found
    assert prepared(raw.copy(), keep=list(found)).reasons == {}
    assert list(prepared(raw.copy(), skip=["types"]).reasons) == ["P3", "O2"]
    assert list(prepared(raw.copy(), skip=["bads"]).reasons) == ["EOG1", "O2"]
    for wrong, text in (
        ({"skip": ["ears"]}, "skip takes"),
        ({"keep": ["X"]}, "no channel"),
    ):
        with pytest.raises(ValueError, match=text):
            prepared(raw, **wrong)


def test_the_filter_spreads_no_damage(make_cap):
    whole = make_cap()[0]
    raw = plus(whole, 0.03 + 0.01 * (whole.times >= 45))
    raw[:, 1280:1340], raw[2, 2560], raw[3, 3840:3900] = np.nan, 0.7, 0.187
    raw.set_annotations(mne.Annotations([9.9, 45], [0.7, 0], ["BAD_gap", "boundary"]))
    filter_around_damage(raw, 1, None)
    got, wanted = raw.get_data(), whole.filter(1, None).get_data()
    assert_array_equal(np.flatnonzero(np.isnan(got).any(0)), np.arange(1280, 1340))
    assert got[2, 2560] > 0.6 and not got[3, 3840:3900].any()
    got[2, 2560] = 0
    assert np.nanmax(np.abs(got - wanted)) < 2e-4
    assert list(raw.annotations.description) == ["BAD_gap", "boundary"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_part_of_the_sweep(data_dir):
    def some(*patterns):
        return [next(data_dir.rglob(pattern)) for pattern in patterns]

    found = sweep.sweep(sweep.channels, some("S070R02.edf", "29.edf"))
    assert sum(found["Variants, n"].values()) == 25
    assert not any(found["Wrong retypings, n"].values())
    found = sweep.sweep(sweep.heart, some("Subject11_1.edf"))
    assert found["Heartbeats removed, n"]["all"] >= 4
    assert not any(found["Wrong heartbeats, n"].values())
    assert min(found["Response kept by heart, worst, %"].values()) > 90


def test_swapped_filter_edges_warn(make_cap):
    raw = make_cap(duration=12.0)[0]
    wanted = raw.copy().filter(40, 4).get_data()
    with pytest.warns(RuntimeWarning, match="removes 4 to 40 Hz.*swap"):
        prepared(raw, l_freq=40, h_freq=4)
    assert_array_equal(raw.get_data(), wanted)


@pytest.mark.usefixtures("short_probe")
def test_an_unusual_reference_is_flat_with_a_warning(make_cap):
    raw = make_cap("blink", duration=24.0)[0].set_eeg_reference(["Fz"])
    with pytest.warns(RuntimeWarning, match="Fz .* may be the reference"):
        assert find_bad_channels(raw) == {"Fz": "flat"}
    with pytest.warns(RuntimeWarning, match="Fz .* If it is the reference"):
        assert preprocess(raw).bads == {"Fz": "flat"}
