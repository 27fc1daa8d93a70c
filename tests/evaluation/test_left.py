"""What is left of the artifacts, for cleanings that leave a known share."""

import mne
import numpy as np
import pytest

from mne_ae_denoise import AEDenoise, audit
from mne_ae_denoise.evaluation._cleaning import cleaning_of
from mne_ae_denoise.evaluation._conditions import eye_signals
from mne_ae_denoise.evaluation._lasting import (
    judge_swings,
    rhythm,
    slow_eyes,
    steady_muscle,
)
from mne_ae_denoise.evaluation._left import measure_left
from mne_ae_denoise.evaluation._pair import Pair

from ..helpers import field, fit, plus

VARIANTS = {
    "as it is": lambda raw: raw,
    "average reference": lambda raw: raw.set_eeg_reference(),
    "forehead reference": lambda raw: raw.set_eeg_reference(["Fp1", "Fp2"]),
    "high-pass": lambda raw: raw.filter(1, None),
    "hum": lambda raw: plus(
        raw, np.outer(np.arange(19) % 5, 1e-4 * np.sin(100 * np.pi * raw.times))
    ),
    "upside down": lambda raw: raw.apply_function(lambda x: -x),
    "headband": lambda raw: raw.pick(["F7", "F8", "Fp1", "Fp2", "P7", "P8"]),
    "epochs": lambda raw: mne.make_fixed_length_epochs(raw, 1.3, preload=True),
}


def pair_of(before, after):
    return Pair(before, after, before.ch_names)


def leaving(share, noisy, truth):
    return plus(truth, share * (noisy.get_data() - truth.get_data()))


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("artifact", ["blink", "saccade", "muscle"])
def test_the_share_left_is_the_true_one(make_cap, artifact, variant):
    noisy, truth = make_cap(artifact, duration=120.0)
    for share in (0, 0.6):
        both = noisy.copy(), leaving(share, noisy, truth)
        left = measure_left(pair_of(*map(VARIANTS[variant], both)), 57)
        assert left[artifact].share == pytest.approx(share, abs=0.15)
        others = {"blink", "saccade", "muscle"} - {artifact}
        assert all(isinstance(left[name], str) for name in others)


def test_blinks_without_names_or_through_the_reference(make_cap):
    noisy, truth = make_cap("blink")
    both = noisy, leaving(0.5, noisy, truth)
    nameless = [r.copy().set_montage(None).rename_channels("x{}".format) for r in both]
    midline = [r.set_eeg_reference(["Fp1"]).pick(["Fz", "Cz", "Pz"]) for r in both]
    for own in (nameless, midline):
        left = measure_left(pair_of(*own), 30)
        assert left["blink"].share == pytest.approx(0.5, abs=0.1)
        assert "near F7 and F8" in left["saccade"] and "30 Hz" in left["muscle"]


def test_pops_and_waves_are_no_eyes(make_cap):
    raw, _ = make_cap()
    pops = np.outer(np.array(raw.ch_names) == "F7", 2e-4 * np.exp(-(raw.times % 4)))
    waves = np.outer(field(raw, "Fz", 0.1), 2e-4 * np.sin(6 * np.pi * raw.times))
    for added in (pops, waves):
        left = measure_left(pair_of(*[plus(raw, added)] * 2), 57)
        assert isinstance(left["blink"], str) and isinstance(left["saccade"], str)
    assert judge_swings(pair_of(raw, plus(raw, waves)))[0].size == 1
    assert not judge_swings(pair_of(plus(raw, waves), raw))


def test_eyes_in_the_averages_are_told_from_brain_responses(make_cap):
    raw, _ = make_cap(duration=120.0)
    onsets = np.arange(1, 118.0)
    sides = np.resize([1, -1], len(onsets))
    raw.set_annotations(mne.Annotations(onsets, 0, np.where(sides > 0, "a", "b")))
    during = (np.abs(raw.times[:, None] - onsets - 0.5) < 0.3).astype(float)
    gaze = field(raw, "F7", 0.05) - field(raw, "F8", 0.05)

    def signals(pattern, course):
        pair = pair_of(raw, plus(raw, np.outer(pattern, during @ course)))
        found = eye_signals(pair.trials, pair)
        return {(s.contrast, s.direction): s for s in found if s.is_ocular}

    found = signals(10e-6 * gaze, sides)
    assert found["a − b", "horizontal"].after == pytest.approx(40e-6, abs=6e-6)
    assert len(found) == 3
    lids = field(raw, "Fp1", 0.05) + field(raw, "Fp2", 0.05)
    assert ("a", "vertical") in signals(20e-6 * lids, sides > 0)
    for centre in ("Pz", "Cz"):
        assert not signals(30e-6 * field(raw, centre, 0.12), sides > 0)


def test_a_large_remainder_in_few_trials_is_not_excused_as_noise(make_cap):
    raw, _ = make_cap()
    onsets, sides = np.arange(1, 17.0), np.resize([1, -1], 16)
    raw.set_annotations(mne.Annotations(onsets, 0, np.where(sides > 0, "a", "b")))
    during = np.abs(raw.times[:, None] - onsets - 0.5) < 0.3
    gaze = field(raw, "F7", 0.05) - field(raw, "F8", 0.05)
    scatter = 40e-6 * np.resize([1, 1, -1, -1], 16)  # alike in both conditions

    def is_found(before, after):
        both = [
            plus(raw, np.outer(gaze, during @ (size * sides + scatter)))
            for size in (before, after)
        ]
        pair = pair_of(*both)
        found = eye_signals(pair.trials, pair)
        return any(signal.is_ocular for signal in found)

    assert is_found(100e-6, 10e-6)
    assert not is_found(100e-6, 0) and not is_found(10e-6, 10e-6)


def test_slow_eye_movements_and_steady_muscle_get_a_caution(make_cap):
    raw, _ = make_cap(duration=20.0)
    ae = AEDenoise("bandpass", cache=False).fit(raw)
    ae.exclude = []
    slow = 40e-6 * np.sin(0.5 * np.pi * raw.times)
    gaze = field(raw, "F7", 0.05) - field(raw, "F8", 0.05)
    noise = 20e-6 * np.random.default_rng(0).standard_normal(raw.n_times)
    at_t7, at_f7 = (np.array(raw.ch_names) == name for name in ("T7", "F7"))
    result = audit(ae, plus(raw, np.outer(gaze, slow) + np.outer(at_t7, noise)))
    eyes, muscle = result.cautions
    assert eyes.startswith("Slow eye movements are left") and "left at T7:" in muscle
    assert result.left_uv["slow_eye"] == pytest.approx(80 / np.sqrt(2), rel=0.15)
    assert 4 < result.left_uv["steady_muscle"] < 8
    # Neither one drifting electrode nor mains hum passes for them.
    hum = 20e-6 * np.sin(2 * np.pi * 50 * raw.times)
    other = plus(raw, np.outer(at_f7, 2 * slow) + np.outer(at_t7, hum))
    assert slow_eyes(pair_of(raw, other), 0)[1] == []
    assert steady_muscle(pair_of(raw, other), 57) == (0, [])


@pytest.mark.parametrize("hertz", [1.8, 5.2, 23.0])
def test_a_steady_rhythm_is_named_with_its_size(make_cap, hertz):
    raw, _ = make_cap()
    steps = plus(raw, 14e-6 * np.sqrt(2) * np.sin(2 * np.pi * hertz * raw.times))
    size, (finding,) = rhythm(pair_of(raw, steps), 57)
    assert size == pytest.approx(14e-6, rel=0.2) and f"{hertz} Hz" in finding
    assert rhythm(pair_of(steps, raw), 57)[1] == []


def test_the_small_steps_of_reading_count(make_cap):
    raw, _ = make_cap(duration=120.0)
    durations = np.random.default_rng(0).integers(26, 40, 600)
    steps = np.repeat(np.arange(600) % 8 - 3.5, durations)[: raw.n_times]
    gaze = field(raw, "F7", 0.05) - field(raw, "F8", 0.05)
    noisy = plus(raw, np.outer(gaze, 10e-6 * steps))
    left = measure_left(pair_of(noisy, leaving(0.5, noisy, raw)), 57)
    assert left["small_saccade"].n_events > 2 * left["saccade"].n_events
    assert left["small_saccade"].share == pytest.approx(0.5, abs=0.15)


def test_what_is_rejected_already_needs_no_look(make_cap):
    noisy, truth = make_cap("blink")
    peaks = noisy.times[(noisy.get_data() - truth.get_data())[0] > 3e-5]
    marked = noisy.copy().set_annotations(mne.Annotations(peaks, 0.02, "BAD_blink"))
    assert measure_left(pair_of(noisy, noisy), 57)["blink"].matters
    assert not measure_left(pair_of(noisy, marked), 57)["blink"].matters


def test_each_remedy_is_one_that_was_not_tried(make_cap):
    raw, _ = make_cap("blink", "saccade")
    ae = fit(raw)
    assert "'eye' to exclude" in cleaning_of(ae, raw, 1, ["blinks"]).to_remove(
        "saccades"
    )
    assert "strength=1" in cleaning_of(ae, raw, 0.5).to_remove("saccades")
    assert "calibration" in cleaning_of(ae, raw).to_remove("saccades")
    always = "Use AEDenoise(eyes='always'), or reject those trials."
    for eyes, remedy in {"auto": always, "always": None}.items():
        ae = AEDenoise(eyes=eyes, max_loss=None, rng=0).fit(raw, calibration=raw)
        assert cleaning_of(ae, raw).to_remove("saccades") == remedy
    assert "price of eyes='always'; 'auto'" in cleaning_of(ae, raw).to_take_less()


def test_doing_nothing_does_not_pass(make_cap):
    raw, _ = make_cap("blink", "saccade", duration=120.0)
    ae = AEDenoise("bandpass", cache=False).fit(raw)
    ae.exclude = []
    result = audit(ae, raw)
    assert sorted(text.split(" are left: 100%")[0] for text in result.cautions) == [
        "Blinks",
        "Eye movements",
    ]
    assert result.left_uv["blink"] > 30 and "100% of the blinks" in result.verdict
    titles = [ax.get_title() for ax in result.plot().axes]
    assert sum(title.startswith("after, at") for title in titles) == 2
