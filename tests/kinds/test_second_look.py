"""A cleaning looks at what it left, and writes nothing where there was nothing."""

import warnings

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mne_ae_denoise import AEDenoise, read_removal_log, simulate_raw
from mne_ae_denoise.kinds import KINDS

from ..conftest import CAP
from ..helpers import field, fit, kept, over_budget, plus, ratio
from .test_unet_eyes import CUES, blinks, glances, locked


@pytest.fixture(scope="module")
def rest(make_cap):
    return make_cap()[0]


@pytest.fixture(scope="module")
def noisy(rest):
    return plus(rest, blinks(rest.times, CUES + 0.4))


@pytest.mark.parametrize("by", ["other data", "annotations", "reject"])
def test_blinks_that_fit_never_saw_are_learnt(rest, noisy, by, tmp_path):
    ae, raw = AEDenoise(rng=0), noisy.copy()
    if by == "annotations":
        raw.set_annotations(mne.Annotations(CUES + 0.1, 0.6, "bad blink"))
    reject = {"eeg": 1.7e-4} if by == "reject" else None
    ae.fit(rest if by == "other data" else raw, reject=reject)
    left = locked(ae.apply(raw).get_data() - rest.get_data())
    assert ratio(left, locked(noisy.get_data() - rest.get_data())) < 0.15
    assert ae.get_components().shape == (19, 0)  # the model has not changed
    ae.removal_log_.save(tmp_path / "log.h5")
    assert "learnt from these data" in read_removal_log(tmp_path / "log.h5").notes[0]


def test_nothing_is_learnt_where_the_fit_holds(rest, noisy):
    assert not fit(noisy).get_removal_log(noisy.copy().crop(5)).notes
    assert not fit(rest).get_removal_log(rest.copy().crop(5)).notes


@pytest.mark.parametrize("where", ["few epochs", "stream", "spatial"])
@pytest.mark.filterwarnings("ignore:spatial found no")
def test_where_they_cannot_be_learnt_the_share_left_is_named(rest, noisy, where):
    ae = AEDenoise("spatial" if where == "spatial" else "unet", rng=0).fit(rest)
    events = np.c_[128 * CUES, 0 * CUES, 0 * CUES + 1].astype(int)[:8]
    with pytest.warns(RuntimeWarning, match="of the blinks' amplitude is left") as said:
        if where == "stream":
            ae.stream(noisy.info, 2.0).push(noisy.get_data(tmax=23))
        elif where == "spatial":
            ae.apply(noisy.copy())
        else:
            ae.apply(mne.Epochs(noisy, events, tmax=1, preload=True))
    assert len(said) == 1
    assert where != "spatial" or "About 100%" in str(said[0].message)


@over_budget
def test_a_block_without_blinks_keeps_the_patterns(rest):
    ae = fit(plus(rest, blinks(rest.times) + glances(rest.times)))
    sway = np.random.default_rng(1).normal(0, 1e-4, rest.n_times)
    sway = np.outer(field(rest, "P7", 0.05), mne.filter.filter_data(sway, 128, 1, 8))
    glance = glances(rest.times) * (rest.times < CUES[0] + 3)
    without, with_it = (
        ae.get_artifacts(plus(rest, sway + x), exclude="eye").get_data()
        for x in (0, glance)
    )
    assert kept(glance, with_it - without) > 0.6


@pytest.mark.parametrize("kind", ["unet", "spatial"])
def test_positions_count_as_names_do(rest, kind):
    """Steps with a central pattern are no saccades, whatever the channels' names."""
    steps = np.outer(field(rest, "C4", 0.07), glances(rest.times)[CAP.index("F7")])
    named = plus(rest, blinks(rest.times) + 2 * steps)
    numbered = named.copy().rename_channels(lambda name: f"E{CAP.index(name) + 3}")
    with warnings.catch_warnings(action="ignore"):
        models = [AEDenoise(kind, rng=0).fit(raw) for raw in (named, numbered)]
    for ae in models:
        found = {own["name"]: own["declined"] for own in ae.components_}
        assert "saccades" not in found
        assert found["candidate 1"] == "not the field of the eyes"


@pytest.mark.filterwarnings("ignore:(Channels seem bad|spatial found no)")
def test_wrong_labels_are_named(noisy):
    wrong = mne.io.RawArray(noisy.get_data(), mne.create_info(sorted(CAP), 128, "eeg"))
    with pytest.warns(RuntimeWarning, match="labels or positions may be wrong"):
        AEDenoise("spatial").fit(wrong)


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"spatial"}))
def test_a_quiet_channel_is_not_made_louder(kind, make_ae, make_raw):
    ae = make_ae(kind, cache=True).fit(make_raw())

    @settings(max_examples=6)
    @given(st.integers(0, 7), st.integers(0, 1000), st.integers(128, 500))
    def check(row, start, length):
        raw, off = make_raw(), slice(start, start + length)
        raw[row, off] = np.random.default_rng(start).normal(0, 5e-7, length)
        with warnings.catch_warnings(action="ignore"):
            assert ae.apply(raw).get_data()[row, off].std() < 1.5e-6

    check()


def test_a_matrix_names_the_lost_electrode_that_it_writes_into(noisy):
    ae, raw = AEDenoise("spatial", rng=0).fit(noisy), noisy.copy()
    raw[0, 1000:2000] = np.random.default_rng(0).normal(0, 5e-7, 1000)
    with pytest.warns(RuntimeWarning, match="gaps on Fp1 spoil"):
        ae.apply(raw)


@over_budget
def test_a_pulse_stays_out_of_the_time_before_it(make_cap):
    rest, at = make_cap(duration=20.0, sfreq=500.0)[0], np.arange(1000, 9000, 1000)
    pulses = np.zeros(rest.n_times)
    pulses[at[:, None] + np.arange(5)] = 4e-3 * np.array([1, 0.8, -0.5, 0.2, 0.05])
    raw = plus(rest, np.outer(field(rest, "C3", 0.08), pulses))
    ae = fit(raw)
    with pytest.warns(RuntimeWarning, match="8 brief, huge pulses"):
        error = ae.apply(raw).get_data() - ae.apply(rest).get_data()
    assert np.abs(error[:, at[:, None] + np.arange(-100, -15)].mean(1)).max() < 2e-6


def test_something_gross_that_is_left_is_named_unless_it_is_marked(rest):
    """A smooth, lasting rhythm passes for brain signal, as a seizure must."""
    during = (rest.times > 20) & (rest.times < 23)
    wave = 6e-4 * np.sin(2 * np.pi * 9 * rest.times) * during
    raw, ae = plus(rest, np.outer(field(rest, "Pz", 0.12), wave)), fit(rest)
    with warnings.catch_warnings(record=True, action="always") as said:
        ae.apply(raw.copy(), strength=0.1)
        ae.apply(raw.set_annotations(mne.Annotations(19.5, 4, "BAD")), strength=0.1)
    assert sum("3 s of the output are still" in str(x.message) for x in said) == 1


@pytest.mark.parametrize("kind", ["unet", "spatial"])
def test_the_eyes_of_a_dense_cap_go_no_more_and_no_less(kind):
    options = {"duration": 180.0, "sfreq": 128.0, "rng": 0}
    noisy, truth = simulate_raw("biosemi64", artifacts=["blink", "saccade"], **options)
    blinking, _ = simulate_raw("biosemi64", artifacts=["blink"], **options)
    ae = AEDenoise(kind, rng=0).fit(noisy.set_annotations(None))
    true = np.diff([x.get_data().ravel() for x in (truth, blinking, noisy)], axis=0)
    removed = ae.get_artifacts(noisy, exclude="eye").get_data().ravel()
    assert_allclose(np.linalg.lstsq(true.T, removed)[0], 1, atol=0.15)
    assert ratio(removed - true.sum(0), true.sum(0)) < 0.35


@pytest.mark.filterwarnings("ignore:Channels seem bad")
def test_real_pops_of_one_electrode_are_no_saccades(data_dir):
    raw = mne.io.read_raw(data_dir / "adults/movement_1.edf").crop(0, 60).load_data()
    names = [own["name"] for own in fit(raw.filter(0.1, 40)).components_]
    assert "blinks" in names and "saccades" not in names


def test_real_trains_of_blinks_that_are_left_are_named(data_dir):
    raw = mne.io.read_raw(data_dir / "other/openbci_blinks_jaw_raw.fif.gz")
    ae = fit(raw.load_data().filter(0.5, 40))
    with pytest.warns(RuntimeWarning, match="blink-like waves.*eyes='always'"):
        ae.apply(raw)
