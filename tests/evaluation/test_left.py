"""What is left of the artifacts, for cleanings that leave a known share."""

import mne
import numpy as np
import pytest

from mne_ae_denoise import AEDenoise, audit
from mne_ae_denoise.evaluation._conditions import eye_signals
from mne_ae_denoise.evaluation._left import measure_left, share_too_large
from mne_ae_denoise.evaluation._pair import Pair

from ..helpers import field, plus

VARIANTS = {
    "as it is": lambda raw: raw,
    "average reference": lambda raw: raw.set_eeg_reference(),
    "forehead reference": lambda raw: raw.set_eeg_reference(["Fp1", "Fp2"]),
    "high-pass": lambda raw: raw.filter(1, None),
    "hum": lambda raw: plus(
        raw, np.outer(np.arange(19) % 5, 1e-4 * np.sin(100 * np.pi * raw.times))
    ),
    "upside down": lambda raw: raw.apply_function(np.negative),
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
    assert share_too_large(pair_of(raw, plus(raw, waves))) == 1
    assert share_too_large(pair_of(plus(raw, waves), raw)) == 0


def test_eyes_in_the_averages_are_told_from_brain_responses(make_cap):
    raw, _ = make_cap(duration=120.0)
    onsets = np.arange(1, 118.0)
    sides = np.resize([1, -1], len(onsets))
    raw.set_annotations(mne.Annotations(onsets, 0, np.where(sides > 0, "a", "b")))
    during = (np.abs(raw.times[:, None] - onsets - 0.5) < 0.3).astype(float)
    gaze = field(raw, "F7", 0.05) - field(raw, "F8", 0.05)

    def signals(pattern, course):
        pair = pair_of(raw, plus(raw, np.outer(pattern, during @ course)))
        found = eye_signals(pair.trials, pair.ch_names, pair.positions)
        return {(s.contrast, s.direction): s for s in found if s.is_ocular}

    found = signals(10e-6 * gaze, sides)
    assert found["a − b", "horizontal"].after == pytest.approx(40e-6, abs=6e-6)
    assert len(found) == 3
    lids = field(raw, "Fp1", 0.05) + field(raw, "Fp2", 0.05)
    assert ("a", "vertical") in signals(20e-6 * lids, sides > 0)
    for centre in ("Pz", "Cz"):
        assert not signals(30e-6 * field(raw, centre, 0.12), sides > 0)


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
