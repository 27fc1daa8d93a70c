"""The epochs that preprocess cuts, and the trials that it rejects."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_ae_denoise import AEDenoise, preprocess
from mne_ae_denoise.preprocessing._steps import Steps
from mne_ae_denoise.preprocessing._trials import Trials

from ..helpers import field, plus, with_channel

ONSETS = np.arange(1.0, 58, 1.5)
SIDES = np.resize(["left", "right"], len(ONSETS))


@pytest.fixture
def raw(make_cap):
    raw = make_cap()[0].apply_function(lambda x: x / 3)
    return raw.set_annotations(mne.Annotations(ONSETS, 0, SIDES))


def during(raw, trials):
    return np.sum(np.abs(raw.times[:, None] - ONSETS[trials] - 0.5) < 0.25, 1)


def cut(inst, **options):
    return Trials(inst, Steps(**options)).cut(inst)


def dropped(epochs):
    return {i: why[0] for i, why in enumerate(epochs.drop_log) if why}


def test_a_study_gets_its_epochs_and_both_errors_by_condition(raw, make_cap):
    noisy, truth = (x.get_data() for x in make_cap("blink"))
    erp = np.outer(1e-5 * field(raw, "Pz", 0.1), during(raw, SIDES == "left"))
    gaze = np.outer(
        field(raw, "F7", 0.05) - field(raw, "F8", 0.05), during(raw, [2, 5])
    )
    raw = plus(raw, noisy - truth + erp + 4e-5 * gaze)
    result = preprocess(
        raw,
        model=AEDenoise("spatial"),
        exclude=["eye"],
        conditions=["left", "right"],
        max_eye_movement=6e-5,
    )
    assert dropped(result.epochs) == {2: "EYE_MOVEMENT", 5: "EYE_MOVEMENT"}
    plain = mne.Epochs(result.raw, result.epochs.events, tmax=0.8)
    assert_allclose(result.epochs.get_data(), plain.get_data())
    left = result.audit.by_condition["left"]
    assert (left["n_kept"], left["n_trials"]) == (18, 19)
    assert left["erp_kept"] == pytest.approx(1, abs=0.1) and left["eyes_uv"] < 10
    assert "18 of 19" in repr(result.audit)
    assert "F7 − F8 had a step of over 60 µV" in result.decisions[-1].evidence


def test_a_fitted_model_is_used_as_it_is(raw, make_ae):
    ae = make_ae("bandpass").fit(raw)
    result = preprocess(raw, model=ae, strength=0.5, leave_bad=["O2"])
    assert result.epochs is None and ae.removal_log_ is None
    raw.info["bads"] = ["O2"]
    assert result.raw.info["bads"] == ["O2"]
    assert_allclose(result.raw.get_data(), ae.apply(raw, strength=0.5).get_data())


def test_the_model_s_choices_and_a_calibration_reach_the_cleaning(make_cap):
    raw, other = (make_cap("blink", "saccade", rng=seed)[0] for seed in (0, 1))
    model = AEDenoise("spatial")
    model.exclude = ["blinks"]
    result = preprocess(raw, l_freq=1, model=model, calibration=other, verbose="error")
    assert model.current_fit == "unfitted" and other.info["highpass"] == 0
    assert "calibration" in repr(result.model)
    assert result.audit.left["blink"] < 0.25 and result.audit.left["saccade"] > 0.8
    with pytest.raises(ValueError, match="takes no calibration"):
        preprocess(raw, model=result.model, calibration=other)


def test_conditions_are_pooled_from_a_trigger_channel(raw):
    codes = np.zeros(raw.n_times)
    codes[raw.time_as_index(ONSETS)] = np.resize([11, 12, 13], len(ONSETS))
    with_channel(raw.set_annotations(None), "STI", "stim", codes)
    epochs = cut(raw, conditions=dict(a=[11, 12], b=13), tmin=-0.25, tmax=0.5)
    assert (len(epochs["a"]), len(epochs["b"]), epochs.tmin) == (26, 12, -0.25)
    with pytest.warns(RuntimeWarning, match="no trials of 14"):
        cut(raw, conditions=[11, 14])


@pytest.mark.parametrize("form", ["raw", "epochs"])
def test_unequal_losses_warn(raw, form):
    raw = plus(raw, np.outer(np.arange(19) == 9, 3e-4 * during(raw, slice(0, 16, 2))))
    inst = raw if form == "raw" else mne.Epochs(raw, tmax=0.8, preload=True)
    with pytest.warns(RuntimeWarning, match="left keeps 11 of 19, right keeps 19 of"):
        epochs = cut(inst, reject=dict(eeg=2e-4))
    assert dropped(epochs) == dict.fromkeys(range(0, 16, 2), "Cz")


def test_autoreject_chooses_a_limit(raw):
    pytest.importorskip("autoreject")
    raw = plus(raw, np.outer(np.arange(19) == 9, 2e-3 * during(raw, [3])))
    lost = dropped(cut(raw, reject="auto"))
    assert lost[3] == "Cz" and len(lost) < 10


def test_the_horizontal_eog_goes_before_the_temples(raw):
    with_channel(raw, "HEOG", "eog", 3e-5 * during(raw, [7]))
    assert dropped(cut(raw, max_eye_movement=25e-6)) == {7: "EYE_MOVEMENT"}
    assert dropped(cut(raw, max_eye_movement={("O1", "O2"): 1e-4})) == {}


def test_a_trial_across_a_join_is_dropped(raw):
    raw.annotations.append(ONSETS[4] + 0.3, 0, "boundary")
    assert dropped(cut(raw, conditions=["left", "right"])) == {4: "JOIN"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(reject=dict(eeg=150)), "limits in volts"),
        (dict(reject=dict(mag=1e-12)), "limit for 'mag'"),
        (dict(reject="always"), "must be 'auto'"),
        (dict(max_eye_movement={"X": 1e-5}), "a channel or a pair"),
        (dict(conditions=["up"]), "The events are: left, right"),
        (dict(conditions=["left"], tmin=0.1), "tmin < 0 < tmax"),
        (dict(model=AEDenoise(), fit_params={}), "give fit_params to its AEDenoise"),
    ],
)
def test_misuse_fails_before_cleaning(raw, options, message, monkeypatch):
    monkeypatch.delattr(AEDenoise, "fit")
    with pytest.raises(ValueError, match=message):
        preprocess(raw, **options)
