"""The audit, against cleanings whose effect is known."""

import inspect

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_ae_denoise import AEDenoise, audit
from mne_ae_denoise._utils.findings import Finding
from mne_ae_denoise.kinds import KINDS

from ..helpers import field, fit, heartbeat, kept, over_budget, plus, with_channel

BANDS = ["delta", "theta", "alpha", "beta", "gamma"]


def response(raw, centre="Fz"):
    wave = 6e-6 * np.exp(-0.5 * ((np.arange(100) - 45) / 9) ** 2)
    return mne.EvokedArray(np.outer(field(raw, centre, 0.1), wave), raw.info)


def repeated(raw, evoked, onsets):
    train = np.zeros((len(raw.ch_names), raw.n_times))
    for start in raw.time_as_index(onsets):
        train[:, start : start + len(evoked.times)] += evoked.data
    return train


@pytest.fixture(scope="module")
def ica(make_cap):
    raw, _ = make_cap("blink")
    # FastICA does not converge on a background that is Gaussian.
    newer = "rng" in inspect.signature(mne.preprocessing.ICA).parameters
    seed = {"rng" if newer else "random_state": 0}
    ica = mne.preprocessing.ICA(10, method="infomax", max_iter=60, **seed)
    ica.fit(raw, decim=4, verbose="error")
    ica.exclude = ica.find_bads_eog(raw, "Fp1", verbose="error")[0][:1] or [0]
    return ica


def test_a_filter_keeps_what_its_band_says(make_cap):
    raw, _ = make_cap(sfreq=200.0, duration=20.0)
    ae = AEDenoise("bandpass", fit_params={"l_freq": 0.1, "h_freq": 20.0}, cache=False)
    result = audit(ae.fit(raw), raw)
    assert list(result.kept) == BANDS
    assert result.kept["theta"] == pytest.approx(1, abs=0.02)
    assert 0.3 < result.kept["beta"] < 0.9 and result.kept["gamma"] < 0.05
    assert result.noise_removed["theta"] == pytest.approx(0, abs=0.1)
    (caution,) = result.cautions
    assert (
        "of beta" in caution and "of gamma" in caution and "lower strength" in caution
    )


@pytest.mark.parametrize("kind", sorted(KINDS))
@pytest.mark.parametrize("form", ["raw", "epochs"])
@over_budget
def test_every_kind_and_nothing_changes(kind, form, make_ae, raw):
    inst = raw if form == "raw" else mne.make_fixed_length_epochs(raw)
    ae, before = make_ae(kind).fit(inst), raw.get_data()
    result = audit(ae, inst)
    assert np.isfinite(list(result.kept.values())).all()
    assert len(result.to_data_frame()) == 5 * 8 and result.ch_names == raw.ch_names
    assert_array_equal(raw.get_data(), before)
    assert ae.removal_log_ is None and inst.preload == (form == "raw")


def test_ica_s_figure_is_that_of_its_matrix(ica, make_cap):
    raw, _ = make_cap("blink")
    evoked = response(raw)
    passed = (
        ica.apply(evoked.copy()).data
        - ica.apply(evoked.copy().apply_function(lambda x: 0 * x)).data
    )
    result, plain = audit(ica, raw, signal=evoked), audit(ica, raw)
    assert result.left["blink"] == plain.left["blink"]
    assert result.kept["delta"] == plain.kept["delta"]
    assert result.kept["signal"] == pytest.approx(kept(evoked.data, passed), abs=1e-3)
    assert abs(1 - result.kept["signal"]) > 0.01 and result.noise_removed["delta"] > 1
    assert result.ch_names[np.argmin(result.kept_by_channel["alpha"])] in ("Fp1", "Fp2")


def test_it_foretells_what_unet_does_to_a_response(make_cap):
    raw, _ = make_cap("blink", "saccade", duration=30.0)
    ae, evoked = fit(raw, max_loss=None), response(raw)
    train = repeated(raw, evoked, np.arange(1, 28, 0.93))
    got = ae.apply(plus(raw, train)).get_data() - ae.apply(raw.copy()).get_data()
    respelt = evoked.copy().resample(200).rename_channels({"T7": "T3"})
    assert audit(ae, raw, signal=respelt).kept["signal"] == pytest.approx(
        kept(train, got), abs=0.04
    )


@pytest.mark.parametrize(("n_channels", "rating"), [(1, "cannot tell"), (19, "good")])
def test_clean_data_get_no_caution(make_cap, n_channels, rating):
    raw = make_cap(duration=20.0)[0].pick(range(19 - n_channels, 19))
    result = audit(fit(raw), raw)
    assert result.cautions == [] and result.rating == rating
    assert result.verdict.startswith("No harm") == (rating == "good")
    assert_allclose(list(result.kept.values()), 1, atol=0.03)


def test_a_band_that_the_data_lack_has_its_reason(make_cap, make_ae):
    raw = make_cap(duration=20.0)[0].filter(None, 25).set_montage(None)
    raw.rename_channels(lambda name: rf"$\x${name}")
    result = audit(make_ae("bandpass").fit(raw), raw)
    assert np.isnan(result.kept["gamma"])
    assert "Not measured: gamma, because the data hold only 0 to 25 Hz." in repr(result)
    assert "the averages, because no event occurs" in repr(result)
    assert "no figure for vertical eye movements" in repr(result)
    fig = result.plot()
    fig.canvas.draw()
    assert len(fig.axes[0].patches) == 19  # bars, for want of positions


def test_events(make_cap, make_ae):
    noisy, truth = make_cap("blink")
    onsets = np.arange(1, 58.0)
    labels = np.where(np.arange(len(onsets)) % 2, "hard", "easy")
    notes = mne.Annotations(onsets, 0, labels)
    result = audit(make_ae("spatial").fit(noisy), noisy.set_annotations(notes))
    assert "events" not in " ".join(result.cautions)
    assert list(result.eyes_uv) == ["easy", "hard", "easy − hard"]
    assert b"easy - hard" in repr(result).encode("cp1252")  # as Windows redirects it
    eyes = np.array(
        [
            {"Fp": 1, "F7": 0.4, "F8": 0.4}.get(n[:2], 0.3 * (n[0] == "F"))
            for n in truth.ch_names
        ]
    )
    blink = mne.EvokedArray(
        25 * np.outer(eyes, response(truth).get_data("Fz")), truth.info
    )
    locked = plus(
        truth, repeated(truth, blink, onsets[labels == "hard"])
    ).set_annotations(notes)
    for inst in (locked, mne.Epochs(locked, tmax=0.7)):
        said = " ".join(audit(fit(inst), inst).cautions)
        assert "holds a response to the events" in said and "µV at Fp" in said
        assert "hard was cleaned more than easy" in said


def test_an_erp_that_is_lost_counts_though_the_bands_are_kept(make_cap):
    raw = make_cap(duration=40.0)[0].pick(["Cz", "Pz"])
    onsets = np.arange(1.0, 38, 2)
    plateau = np.any(np.abs(raw.times[:, None] - onsets - 0.5) < 0.4, 1)
    raw = plus(raw, 4e-5 * plateau).set_annotations(mne.Annotations(onsets, 0, "cue"))
    ae = AEDenoise("bandpass", fit_params={"l_freq": 0.5, "h_freq": 60.0}, cache=False)
    result = audit(ae.fit(raw), raw)
    assert result.by_condition["cue"]["erp_kept"] < 0.85 < min(result.kept.values())
    assert "the ERP of cue" in result.verdict and "ERP of cue" in result.cautions[0]


def test_eog_and_ecg_that_are_left(make_cap):
    noisy, truth = make_cap("blink", sfreq=200.0, duration=30.0)
    ecg, eog = heartbeat(noisy), noisy.get_data("Fp1") - truth.get_data("Fp1")
    raw = plus(noisy, 4e-5 * np.outer(field(noisy, "T7", 0.08), ecg))
    with_channel(with_channel(raw, "eye", "eog", eog), "heart", "ecg", 1e-3 * ecg)
    ae = fit(raw)
    ae.exclude = []
    result = audit(ae, raw)
    keys = "blink", "eog", "ecg"
    assert [result.left[key] for key in keys] == pytest.approx([1, 1, 1])
    remedies = [text.split(". ")[-1] for text in result.cautions]
    assert remedies == ["Add 'eye' to exclude.", "Add 'heart' to exclude."]
    ae.exclude = "all"
    result = audit(ae, raw)
    assert max(result.left[key] for key in keys) < 0.3 and result.cautions == []


def test_a_response_under_blinks_is_found_by_fitting_again(make_cap):
    noisy, raw = make_cap("blink", duration=40.0)
    blink = (noisy.get_data() - raw.get_data()).T
    blink = blink[blink[:, 0].argmax()]
    rng, evoked = np.random.default_rng(0), response(raw, "Pz")
    onsets = np.arange(1, 38, 1.5)
    course = sum(
        np.exp(-0.5 * ((raw.times - at - rng.normal(45 / 128, 0.02)) / 0.06) ** 2)
        for at in onsets[rng.random(len(onsets)) < 0.8]
    )
    raw = plus(raw, np.outer(blink, course))
    raw.set_annotations(mne.Annotations(onsets, 0, "target"))
    train = repeated(raw, evoked, onsets)
    train -= train.mean(1, keepdims=True)
    ae = fit(raw, weights="v2")
    got = fit(plus(raw, train), weights="v2").apply(plus(raw, train)).get_data()
    true = kept(train, got - ae.apply(raw.copy()).get_data())
    result = audit(ae, raw, signal=evoked)
    assert result.kept["signal_at_events"] == pytest.approx(true, abs=0.08)
    assert true < 0.8 and result.kept["signal"] > 0.9
    assert "of your signal at the events" in result.cautions[0]


def test_a_saturated_stretch_does_not_upset_a_signal_at_the_events(make_cap):
    raw = make_cap(duration=12.0)[0].pick(range(6))
    raw.set_annotations(mne.Annotations(np.arange(1, 11), 0, "target"))
    raw[4, 500:700] = 3e-3
    found = audit(fit(raw, max_loss=None), raw, signal=response(raw)).kept
    assert found["signal_at_events"] == pytest.approx(1, abs=0.1)


def test_ica_is_fitted_again_for_a_signal_at_the_events(ica, make_cap):
    raw = make_cap("blink")[0].crop(0, 30)
    result = audit(ica, raw, signal=response(raw))
    assert "too few events" in result.unknown["signal_at_events"]
    epochs = mne.make_fixed_length_epochs(raw)
    found = audit(ica, epochs, signal=response(raw)).kept
    assert found["signal_at_events"] == pytest.approx(found["signal"], abs=0.1)
    assert found["signal_at_events"] != pytest.approx(found["signal"], abs=1e-6)


@pytest.mark.parametrize("how", ["header", "unstated", "later"])
def test_a_band_that_is_filtered_away_gets_no_caution(make_cap, how):
    raw, _ = make_cap(sfreq=200.0, duration=20.0)
    if how == "header":
        raw.filter(None, 30)
    elif how == "unstated":
        raw.apply_function(mne.filter.filter_data, sfreq=200, l_freq=None, h_freq=28)
    ae = AEDenoise("bandpass", fit_params={"l_freq": 0.1, "h_freq": 34.0}, cache=False)
    budget = Finding("It takes 40%.", "loss", "Do less.", size=0.4, band=(27, 57))
    result = audit(
        ae.fit(raw), raw, h_freq=30 if how == "later" else None, warnings=[budget]
    )
    assert np.isnan(result.kept["gamma"]) and result.cautions == []
    assert result.warnings == [budget]


def test_an_erratic_cleaning_gets_no_figure(raw, make_ae, monkeypatch):
    ae, rng = make_ae("bandpass").fit(raw), np.random.default_rng(0)
    monkeypatch.setattr(
        type(ae._fitted.core),
        "estimate",
        lambda _, batch, rows: {"other": 1e-4 * rng.standard_normal(batch.shape)},
    )
    result = audit(ae, raw)
    assert np.isnan(list(result.kept.values())).all() and result.plot().axes
    assert "gamma could not be measured" in " ".join(result.cautions)


def test_misuse(ica, raw, make_ae):
    ae = make_ae("bandpass").fit(raw)
    for error, message, arguments in [
        (TypeError, "AEDenoise or an mne.preprocessing.ICA", (raw, raw)),
        (TypeError, "Raw or Epochs", (ae, raw.get_data())),
        (RuntimeError, "call fit first", (make_ae(), raw)),
        (RuntimeError, "call fit first", (mne.preprocessing.ICA(), raw)),
        (ValueError, "lack channels of the ICA", (ica, raw)),
        (ValueError, "needs 2 s", (ae, raw.copy().crop(0, 1))),
    ]:
        with pytest.raises(error, match=message):
            audit(*arguments)
    with pytest.raises(ValueError, match="signal lacks the channels Cz"):
        audit(ae, raw, signal=response(raw, "Cz").drop_channels("Cz"))


def test_the_slow_part_of_a_response_does_not_hide_in_an_offset(make_cap):
    raw, _ = make_cap(duration=20.0)
    ae = AEDenoise("bandpass", fit_params={"l_freq": 0.1, "h_freq": 40.0}, cache=False)
    plateau = mne.EvokedArray(np.full((19, 128), 5e-6), raw.info)
    slow, fast = (
        audit(model.fit(raw), raw, signal=plateau).kept["signal"]
        for model in (
            ae,
            AEDenoise("bandpass", fit_params={"l_freq": 2.0}, cache=False),
        )
    )
    assert slow > 0.85 and fast < 0.3
