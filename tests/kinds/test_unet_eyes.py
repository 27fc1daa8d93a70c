"""The eye stage: the eyes go, and none are invented."""

import mne
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from mne_ae_denoise import AEDenoise

from ..conftest import CAP
from ..helpers import clean, field, fit, kept, over_budget, plus, ratio

# Rough, so that they match neither the simulator's fields nor the model's dipoles.
ACROSS = {"F7": 1, "F8": -1, "Fp1": 0.4, "Fp2": -0.4, "T7": 0.4, "T8": -0.4}
ACROSS |= {"F3": 0.3, "F4": -0.3, "C3": 0.15, "C4": -0.15, "P7": 0.1, "P8": -0.1}
UP = {"Fp1": 1, "Fp2": 1, "F7": 0.45, "F8": 0.45, "F3": 0.4, "F4": 0.4, "Fz": 0.35}
UP |= dict.fromkeys(["T7", "T8", "C3", "Cz", "C4"], 0.12)
FOREHEAD = {"Fp1": 1, "Fp2": 1, "F7": 0.1, "F8": 0.1}
CUES = np.arange(2, 56, 3.7)


def pattern(values):
    return np.array([values.get(name, 0.0) for name in CAP])


def pulses(times, onsets, width):
    return np.exp(-0.5 * ((times[:, None] - onsets) / width) ** 2).sum(1)


def glances(times):
    """To the left and right in turn, and held for 2 s."""
    since = times[:, None] - CUES
    gaze = ((since > 0) & (since < 2)) @ np.resize([1.0, -1.0], len(CUES))
    return 5e-5 * np.outer(pattern(ACROSS), gaussian_filter1d(gaze, 2))


def blinks(times, onsets=CUES + 2.8):
    return 2e-4 * np.outer(pattern(UP), pulses(times, onsets, 0.05))


def locked(x, signs=1):
    """The average from each cue on, less its baseline."""
    trials = x[:, (128 * CUES).astype(int)[:, None] + np.arange(-32, 160)]
    trials = trials - trials[..., :24].mean(-1, keepdims=True)
    return np.mean(trials * np.resize(signs, len(CUES))[:, None], 1)


@pytest.fixture
def rest(make_cap):
    return make_cap()[0]


FORMS = {
    "as recorded": lambda raw: raw,
    "average": lambda raw: raw.set_eeg_reference(),
    "against O2": lambda raw: raw.set_eeg_reference(["O2"]).drop_channels("O2"),
    "no names": lambda raw: raw.set_montage(None).rename_channels(lambda n: f"x{n}"),
    "offsets": lambda raw: plus(raw, np.linspace(-0.03, 0.03, 19)[:, None]),
}


@over_budget  # under the average reference
@pytest.mark.parametrize("form", FORMS)
def test_held_glances_go(rest, form):
    noisy = plus(rest, glances(rest.times) + blinks(rest.times))
    noisy, truth = FORMS[form](noisy), FORMS[form](rest).get_data()
    left, before = (
        locked(x - truth, [1, -1]) for x in (clean(noisy), noisy.get_data())
    )
    assert ratio(left, before) < 0.3


def test_glances_go_from_epochs_and_streams(rest):
    noisy = plus(rest, eyes := glances(rest.times))
    events = np.c_[128 * CUES, np.zeros_like(CUES), np.ones_like(CUES)].astype(int)
    before, truth = (mne.Epochs(x, events, tmax=1, preload=True) for x in (noisy, rest))
    errors = (x - truth.get_data() for x in (clean(before), before.get_data()))
    assert ratio(*errors) < 0.4
    stream = fit(noisy).stream(noisy.info, 1.0)
    out = stream.push(noisy.get_data(stop=2560))[:, 128:] - rest.get_data(stop=2432)
    assert ratio(out, eyes[:, :2432]) < 0.5


def test_a_tail_with_a_pattern_of_its_own_goes(rest):
    since = (rest.times[:, None] - CUES - 0.3).clip(0)
    wave = (np.exp(-since / 0.7) - np.exp(-since / 0.08)).sum(1)
    tails = -1.2e-4 * np.outer(pattern(FOREHEAD), wave)
    noisy = plus(rest, tails + blinks(rest.times, CUES + 0.3))
    ae = fit(noisy)
    left = locked(ae.apply(noisy.copy()).get_data() - rest.get_data())
    assert ratio(left, locked(tails)) < 0.3
    assert ae.get_components().shape == (19, 2)


def test_no_tail_is_learnt_from_the_chance_wave_after_two_blinks(rest):
    onsets = CUES[[3, 9]]
    wave = -1e-4 * pulses(rest.times, onsets + 0.9, 0.3)
    noisy = plus(rest, blinks(rest.times, onsets) + np.outer(pattern(FOREHEAD), wave))
    assert fit(noisy).get_components().shape == (19, 1)


@over_budget
@pytest.mark.parametrize("other_person", [False, True])
def test_a_block_with_a_new_source_keeps_the_fitted_eyes(rest, other_person):
    """The block has one glance, which is too few to learn their pattern from."""
    ae = fit(plus(rest, glances(rest.times) + blinks(rest.times)))
    glance = glances(rest.times) * (rest.times < CUES[0] + 3)
    lids = blinks(rest.times)
    if other_person:
        lids = lids * (1 + pattern(ACROSS))[:, None]
    tension = np.random.default_rng(0).normal(0, 4e-5, rest.n_times)
    muscle = np.outer(field(rest, "O1", 0.05), np.diff(tension, prepend=0))
    noisy = plus(rest, glance + lids + muscle)
    with mne.utils.catch_logging(True) as log:
        removed = ae.get_artifacts(noisy, exclude=["eye"]).get_data()
    assert ("eyes were learnt" if other_person else "their own fit") in log.getvalue()
    assert ratio(removed[:, 1000:] - lids[:, 1000:], lids[:, 1000:]) < 0.3
    assert other_person or kept(glance, removed - lids) > 0.7


@pytest.mark.filterwarnings("ignore:The calibration shows no clear saccades")
def test_a_response_under_every_blink_is_not_learnt_as_part_of_it(rest):
    p3 = 1.5e-5 * np.outer(
        field(rest, "Pz", 0.09), pulses(rest.times, CUES + 0.4, 0.09)
    )
    noisy = plus(rest, blinks(rest.times, CUES + 0.4))
    through = locked(clean(plus(noisy, p3)) - clean(noisy))[CAP.index("Pz")]
    assert kept(locked(p3)[CAP.index("Pz")], through) > 0.75
    # That much is lost in the pattern, which a calibration takes from other blinks.
    ae = AEDenoise(rng=0).fit(both := plus(noisy, p3), calibration=noisy)
    through = locked(ae.apply(both).get_data() - clean(noisy))[CAP.index("Pz")]
    assert kept(locked(p3)[CAP.index("Pz")], through) > 0.8


@pytest.mark.filterwarnings("ignore:(Channels seem bad|Much of what)")
@pytest.mark.parametrize("lookalike", ["nothing", "frontal response", "pops"])
def test_no_eye_is_invented(rest, lookalike):
    added = {
        "nothing": 0,
        "frontal response": 6e-5
        * np.outer(field(rest, "Fz", 0.09), pulses(rest.times, CUES, 0.06)),
        "pops": 2 * glances(rest.times) * pattern({"F7": 1})[:, None],
    }
    ae = fit(plus(rest, added[lookalike]))
    assert ae.get_components().shape == (19, 0)
    drawn = ae.plot_components(picks="eye")
    assert "No artifact with a fixed pattern" in drawn.texts[0].get_text()


def test_components_are_drawn_and_named_as_their_sources(rest):
    noisy = plus(rest, glances(rest.times) + blinks(rest.times))
    ae = fit(noisy)
    titles = [ax.get_title() for ax in ae.plot_components().axes[:2]]
    assert titles == ["AE000: blinks", "AE001: saccades"]
    order = [CAP.index(name) for name in ae.ch_names]
    for found, true in zip(ae.get_components().T, (UP, ACROSS), strict=True):
        assert abs(np.corrcoef(found, pattern(true)[order])[0, 1]) > 0.95
    sources = ae.get_sources(noisy).get_data()
    assert len(sources) == 3 and kept(blinks(rest.times)[0], sources[0]) > 0.7
    with pytest.raises(ValueError, match="'bandpass' has no fixed patterns"):
        AEDenoise("bandpass", cache=False).fit(noisy).plot_components()


@over_budget
def test_real_glances_to_a_cue_go(data_dir):
    folder = data_dir / "MNE-eegbci-data/files/eegmmidb/1.0.0/S001"
    raw = mne.io.read_raw(folder / "S001R04.edf", preload=True).crop(0, 123)
    mne.datasets.eegbci.standardize(raw)
    raw.pick(CAP).filter(0.1, 40)
    onsets, _, sides = mne.events_from_annotations(raw, {"T1": 1, "T2": -1})[0].T

    def shift(x):
        trials = (x[2] - x[6])[onsets[:, None] + np.arange(-32, 128)]
        return (trials[:, 80:].mean(1) - trials[:, :32].mean(1)) @ sides

    assert abs(shift(clean(raw))) < 0.3 * abs(shift(raw.get_data()))
