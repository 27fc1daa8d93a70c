"""What every kind must do with what users pass in. A new kind joins by itself."""

import pickle
import warnings
from contextlib import contextmanager, nullcontext

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from mne_ae_denoise import read_ae_denoise
from mne_ae_denoise.kinds import KINDS, get_kind
from mne_ae_denoise.kinds._base import LinearKind

from .helpers import over_budget, shorten_probe, with_channel


@pytest.fixture(scope="module", autouse=True)
def _short_probe_and_own_cache(tmp_path_factory):
    """Do as ``short_probe``, for the whole file: the budget has its own tests."""
    with pytest.MonkeyPatch.context() as patch:
        shorten_probe(patch, tmp_path_factory.mktemp("cache"))
        yield


@pytest.fixture(scope="module", params=sorted(KINDS))
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def ae(kind, make_ae, make_raw):
    return make_ae(kind, cache=True).fit(make_raw())


@pytest.fixture(scope="module")
def expected(ae, make_raw):
    return cleaned(ae, make_raw())


@pytest.fixture
def fit(kind, make_ae):
    return lambda *args, **options: make_ae(kind).fit(*args, **options)


@pytest.fixture
def refit(ae, kind, make_ae):
    """Like ``fit``, but data that give the very sample of ``ae`` are not trained on."""
    return lambda inst: make_ae(kind, cache=True).fit(inst)


@contextmanager
def concerns_allowed(kind):
    """Let a kind say that data are unlike its own; other warnings are still errors."""
    cls = get_kind(kind)
    original = cls.concerns

    def concerns(self, recording):
        return [f"concern: {text}" for text in original(self, recording)]

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        patch.setattr(cls, "concerns", concerns)
        warnings.filterwarnings("ignore", "unet cannot keep within max_loss")
        warnings.filterwarnings("ignore", "concern: ")
        yield


def is_linear(kind):
    return issubclass(get_kind(kind), LinearKind)


def cleaned(ae, inst, **options):
    return ae.apply(inst.copy(), **options).get_data()


def rms(x):
    return np.sqrt(np.mean(np.square(x)))


def assert_near(actual, wanted, fraction):
    assert rms(actual - wanted) <= fraction * rms(wanted)


def to_epochs(raw, seconds=1.0, **options):
    events = mne.make_fixed_length_events(raw, start=0.25, duration=seconds)
    options = {"baseline": None, "preload": True} | options
    return mne.Epochs(raw, events, tmin=-0.1, tmax=seconds - 0.1, **options)


def test_apply_works_in_place_and_removes_something(ae, raw, expected):
    before = raw.get_data()
    assert ae.apply(raw) is raw
    assert_array_equal(raw.get_data(), expected)
    assert 0 < rms(before - expected) < 2 * rms(before)


def test_artifacts_are_what_apply_removes(ae, raw):
    epochs = to_epochs(raw, baseline=(None, 0))
    for inst in (raw, epochs, epochs.average()):
        artifacts = ae.get_artifacts(inst)
        assert type(artifacts) is type(inst)
        assert_array_equal(inst.get_data() - artifacts.get_data(), cleaned(ae, inst))


def test_strength_and_classes(ae, raw, expected):
    before = raw.get_data()
    assert cleaned(ae, raw, strength=0).tobytes() == before.tobytes()
    assert cleaned(ae, raw, exclude=[]).tobytes() == before.tobytes()
    assert_near(cleaned(ae, raw, strength=0.5), (before + expected) / 2, 1e-9)
    parts = [ae.get_artifacts(raw, exclude=[name]).get_data() for name in ae.exclude]
    assert_near(sum(parts), before - expected, 1e-9)


def test_sources(ae, raw):
    epochs = to_epochs(raw)
    for inst in (raw, epochs, epochs.average()):
        sources = ae.get_sources(inst)
        assert_array_equal(sources.times, inst.times)
        assert sources.get_data().shape[:-2] == inst.get_data().shape[:-2]
        assert 0 < sources.get_data().std() < np.inf


def test_saved_copied_and_pickled_models_agree(ae, raw, expected, tmp_path):
    ae.save(tmp_path / "model-ae.h5")
    read = read_ae_denoise(tmp_path / "model-ae.h5")
    assert (repr(read), read.history_) == (repr(ae), ae.history_)
    for twin in (read, ae.copy(), pickle.loads(pickle.dumps(ae))):
        assert_array_equal(cleaned(twin, raw), expected)


def test_same_rng_same_result_and_global_state_untouched(fit, raw, expected):
    torch.manual_seed(1)
    np.random.seed(1)
    state = torch.get_rng_state(), torch.get_num_threads()
    assert_array_equal(cleaned(fit(raw), raw), expected)
    assert torch.equal(torch.get_rng_state(), state[0])
    assert torch.get_num_threads() == state[1]
    assert np.random.random() == np.random.RandomState(1).random()


@pytest.mark.usefixtures("ae")  # whose fit is in the cache
def test_a_published_kind_logs_its_note_once(kind, make_ae, raw, capsys):
    if kind in ("unet", "spatial"):
        pytest.skip("Only the published kinds have a note.")
    note = get_kind(kind).note
    ae = make_ae(kind, cache=True, verbose="info")
    ae.fit(raw).fit(raw).apply(raw)
    assert note and capsys.readouterr().out.count(note) == 1


def test_cache(kind, make_ae, make_raw, raw, expected, cache_dir, monkeypatch):
    first = make_ae(kind, cache=True).fit(raw)
    monkeypatch.setattr(get_kind(kind), "fit", None)
    assert_array_equal(cleaned(make_ae(kind, cache=True).fit(raw), raw), expected)
    other = make_raw(rng=1).apply_function(lambda x: 3 * x)
    adopted = make_ae(kind, cache="montage").fit(other)
    assert adopted.cache_entry_ == first.cache_entry_
    taken = type(first).from_cache(other.info, kind)
    assert_array_equal(cleaned(taken, other), cleaned(adopted, other))


def test_list_adapts_to_each_recording(fit, raw, make_raw):
    other = make_raw(rng=1)
    other.info["bads"] = ["Cz"]
    ae = fit([raw, to_epochs(other)])
    assert "Cz" in ae.ch_names
    louder = raw.copy().apply_function(lambda x: 4 * x)
    assert_near(cleaned(ae, louder), 4 * cleaned(ae, raw), 1e-3)


def test_order_and_spelling_do_not_matter(ae, refit, raw, expected):
    spelt = {"Fp1": "EEG FP1-REF", "Fp2": "Fp2.", "T7": "T3", "T8": "T4", "P7": "T5"}
    raw.rename_channels(spelt).reorder_channels(raw.ch_names[::-1])
    names = list(raw.ch_names)
    assert_array_equal(cleaned(refit(raw), raw)[::-1], expected)
    assert_array_equal(ae.apply(raw).get_data()[::-1], expected)
    assert raw.ch_names == names


def test_bipolar_anonymous_and_odd_names(kind, fit, raw, tmp_path):
    names = ["Fp1-F7", "EXG 0", "A1", "D32", "<b>", "../x", "=1+1", r"$\x$"]
    raw.set_montage(None).rename_channels(dict(zip(raw.ch_names, names, strict=True)))
    with concerns_allowed(kind):
        fit(raw).save(tmp_path / "odd-ae.h5")
    ae = read_ae_denoise(tmp_path / "odd-ae.h5")
    assert (cleaned(ae, raw) != raw.get_data()).any(1).all()
    assert sorted(ae.ch_names) == sorted(ae.removal_log_.ch_names) == sorted(names)


def test_bad_channels_are_left_and_affect_nothing(ae, fit, raw):
    raw.info["bads"] = ["Fp2"]
    spoilt = raw.copy()
    spoilt[1] = np.random.default_rng(0).normal(size=raw.n_times)
    spoilt[1, 5] = np.nan
    good = np.arange(8) != 1
    for model in (ae, fit(spoilt)):  # bad only at apply, and at both
        out = cleaned(model, spoilt)
        assert_array_equal(out[1], spoilt.get_data()[1])
        assert_array_equal(out[good], cleaned(model, raw)[good])
    raw.info["bads"] = []
    with pytest.warns(RuntimeWarning, match="not fitted.*Fp2"):
        assert_array_equal(cleaned(model, raw)[1], raw.get_data()[1])


def test_missing_and_extra_channels(kind, ae, raw, expected):
    fewer = raw.copy().drop_channels("Cz")
    assert_near(cleaned(ae, fewer), np.delete(expected, 3, 0), 0.7)
    if get_kind(kind).min_channels == 1:
        with pytest.warns(match="is used on 1") if kind == "unet" else nullcontext():
            assert np.isfinite(cleaned(ae, raw.copy().pick("Cz"))).all()
    with_channel(raw, "Oz", "eeg", raw.get_data()[7, ::-1])
    with pytest.warns(RuntimeWarning, match="not fitted.*Oz"):
        assert_array_equal(cleaned(ae, raw), [*expected, raw.get_data()[8]])


def test_other_types_are_left(ae, raw, expected):
    for ch_type in ("eog", "ecg", "stim", "misc", "mag"):
        with_channel(raw, f"{ch_type} 1", ch_type, raw.get_data()[0, ::-1])
    assert_array_equal(cleaned(ae, raw), [*expected, *raw.get_data()[8:]])
    with pytest.raises(ValueError, match="no EEG channel"):
        ae.apply(raw.pick(["eog", "mag"]))


def test_flat_and_counter_channels_harm_nothing(fit, raw, expected):
    with_channel(raw, "Oz", "eeg", 1e-3)
    with_channel(raw, "Pz", "eeg", np.arange(raw.n_times) % 256 * 1e-6)
    with (
        pytest.warns(RuntimeWarning, match="flat.*Oz"),
        pytest.warns(RuntimeWarning, match="counter.*Pz"),
    ):
        ae = fit(raw)
    assert_array_equal(cleaned(ae, raw), [*expected, *raw.get_data()[8:]])


def test_channel_flat_only_at_apply(ae, raw):
    raw[3] = 0
    with pytest.warns(RuntimeWarning, match="flat.*Cz"):
        out = cleaned(ae, raw)
    raw.info["bads"] = ["Cz"]
    assert_array_equal(out, cleaned(ae, raw))


def test_flat_tail(fit, raw, expected):
    data = np.pad(raw.get_data(), [(0, 0), (0, 600)])
    longer = mne.io.RawArray(data, raw.info)
    out = cleaned(fit(longer), longer)
    assert not out[:, -600:].any()
    assert_near(out[:, :1000], expected[:, :1000], 0.25)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.filterwarnings("ignore:Glitches, saturation or gaps on Cz")
def test_not_finite(ae, fit, raw, expected, value):
    raw[3, 1280:1300] = value
    before = raw.get_data()
    for call in (fit, ae.apply):
        with pytest.raises(ValueError, match=f"Cz is {value} at 10.000 s"):
            call(raw)
    assert_array_equal(raw.get_data(), before)
    out = cleaned(ae, raw.set_annotations(mne.Annotations(9.9, 0.4, "BAD_gap")))
    assert_array_equal(np.isfinite(out), np.isfinite(before))
    assert_near(out[:, :1000], expected[:, :1000], 0.05)


def test_glitch_and_saturation(kind, ae, fit, raw, expected):
    if is_linear(kind):
        pytest.skip("Mending is not linear; test_spatial has the warning instead.")
    raw[2, 300] = 0.7
    raw[5, 900:964] = 0.187
    rest = np.ones(expected.shape, bool)
    rest[5, 900:964] = False
    out = cleaned(ae, raw)
    assert_near(out[rest], expected[rest], 0.15)
    assert (out[~rest] == 0.187).all()
    assert_array_equal(np.argwhere(ae.removal_log_.damaged), [[4, 2], [14, 5], [15, 5]])
    refitted = cleaned(fit(raw), raw)
    assert rms(refitted[rest]) < 2 * rms(expected)


def test_unfiltered_data_keep_their_offsets(kind, ae, fit, raw, expected):
    if kind == "bandpass":
        pytest.skip("Removing offsets and drift is what a band-pass is asked for.")
    offsets = np.linspace(-0.06, 0.06, 8)[:, None]
    raw[:] = raw.get_data() + offsets
    if is_linear(kind):  # which mixes the offsets too
        assert_near(np.diff(cleaned(fit(raw), raw)), np.diff(expected), 0.01)
        return
    assert_near(cleaned(ae, raw) - offsets, expected, 0.01)
    raw[:] = raw.get_data() + 2e-5 * (raw.times + np.sin(2 * np.pi * 50 * raw.times))
    with concerns_allowed(kind):
        removed = fit(raw).get_artifacts(raw).get_data()
    assert np.abs(removed.mean(1)).max() < 5e-5
    assert rms(removed) < 2e-4


def test_microvolts(kind, ae, fit, raw, expected):
    raw[:] = raw.get_data() * 1e6
    with nullcontext() if is_linear(kind) else pytest.warns(match="microvolts"):
        assert_near(cleaned(ae, raw), 1e6 * expected, 1e-4)
    with pytest.warns(RuntimeWarning, match="microvolts"):
        refitted = fit(raw)
    assert_near(cleaned(refitted, raw), 1e6 * expected, 1e-2)


@pytest.mark.parametrize("projection", [False, True])
@pytest.mark.filterwarnings("ignore:About .* of the blinks")  # too short to learn anew
def test_average_reference_is_kept(kind, ae, raw, projection):
    raw.set_eeg_reference(projection=projection).apply_proj()
    # The average includes a channel that is bad now, whose artifacts a matrix leaves.
    for bads in [[]] if is_linear(kind) else [[], ["Fp1"]]:
        raw.info["bads"] = bads
        out = cleaned(ae, raw)
        assert rms(out.mean(0)) < 1e-9 * rms(out - raw.get_data())


@pytest.mark.filterwarnings("ignore:spatial found no")  # few blinks are left to it
def test_low_rank_and_active_projections(fit, raw):
    raw.info["bads"] = ["Cz"]
    raw.interpolate_bads(origin=(0, 0, 0.04))
    raw.set_eeg_reference()
    raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1)).apply_proj()
    out = cleaned(fit(raw), raw)
    assert 0 < rms(out) < 2 * rms(raw.get_data())
    assert rms(raw.info["projs"][0]["data"]["data"] @ out) < 1e-6 * rms(out)
    assert rms(out.mean(0)) < 1e-6 * rms(out)


def test_baseline(ae, raw):
    epochs = to_epochs(raw, baseline=(None, 0))
    free = ae.apply(epochs.copy(), on_baseline="ignore").apply_baseline((None, 0))
    assert_near(cleaned(ae, epochs), free.get_data(), 1e-9)
    with pytest.warns(RuntimeWarning, match="baseline"):
        cleaned(ae, epochs, on_baseline="warn")
    with pytest.raises(ValueError, match="baseline"):
        ae.apply(epochs, on_baseline="raise")


@pytest.mark.filterwarnings("ignore:spatial found no")  # few blinks are left to it
def test_not_preloaded(fit, refit, raw, expected, tmp_path):
    raw.save(tmp_path / "lazy_raw.fif", fmt="double")
    lazy = mne.io.read_raw(tmp_path / "lazy_raw.fif")
    limit = np.sort(np.ptp(to_epochs(raw).get_data(), axis=-1).max(-1))[-3:-1].mean()
    epochs = to_epochs(lazy, preload=False, reject={"eeg": limit})
    n_events = len(epochs.events)
    ae = fit(epochs)
    assert (epochs.preload, len(epochs.events)) == (False, n_events)
    loaded = to_epochs(raw, reject={"eeg": limit})
    assert ae.apply(epochs).drop_log == loaded.drop_log
    assert_array_equal(epochs.get_data(), cleaned(ae, loaded))
    ae = refit(lazy)
    assert not lazy.preload
    assert_array_equal(ae.apply(lazy).get_data(), expected)


def test_everything_but_the_data_is_kept(ae, raw):
    raw.set_annotations(mne.Annotations(5, 1, "note")).crop(2)
    epochs = to_epochs(raw)
    epochs.metadata = pd.DataFrame({"rt": np.arange(len(epochs))})
    epochs.drop([1], "mine")
    out = ae.apply(raw.copy())
    assert (out.first_samp, out.info["meas_date"]) == (256, None)
    assert out.annotations == raw.annotations
    out = ae.apply(epochs.copy())
    assert out.drop_log == epochs.drop_log
    assert out.metadata.equals(epochs.metadata)
    assert_array_equal(out.events, epochs.events)


def test_bad_spans_are_not_fitted(refit, raw, expected):
    junk = 1e-3 * np.random.default_rng(0).normal(size=(8, 256))
    longer = mne.io.RawArray(np.hstack([junk, raw.get_data()]), raw.info)
    longer.set_annotations(mne.Annotations(0, 2, "bad_junk"))
    assert_array_equal(cleaned(refit(longer), raw), expected)


def test_nothing_crosses_a_join_or_an_epoch_edge(ae, raw, make_raw, expected):
    other = make_raw(rng=1).apply_function(lambda x: x + 0.01)
    joined = mne.concatenate_raws([raw.copy(), other.copy()])
    assert_array_equal(cleaned(ae, joined), np.hstack([expected, cleaned(ae, other)]))
    epochs = to_epochs(raw)
    assert_near(cleaned(ae, epochs[4]), cleaned(ae, epochs)[4:5], 0.3)


@pytest.mark.parametrize("n_times", [2, 39, 1009])
def test_any_length(ae, raw, n_times):
    out = cleaned(ae, raw.crop(0, (n_times - 1) / 128))
    assert out.shape == (8, n_times)
    assert np.isfinite(out).all()


def test_no_delay(ae, raw, expected):
    x, y = np.diff(raw.get_data()), np.diff(expected)
    lags = np.arange(-4, 5)
    assert lags[np.argmax([(np.roll(x, lag, 1) * y).sum() for lag in lags])] == 0


@over_budget  # unet learns the eyes anew from these longer data
def test_no_seams_between_blocks(ae, make_raw, monkeypatch):
    raw = make_raw(duration=40.0)
    whole = cleaned(ae, raw)
    monkeypatch.setattr("mne_ae_denoise._engine.applying._BLOCK_SECONDS", 10)
    pieces = cleaned(ae, raw)
    assert_near(pieces, whole, 0.25)
    assert np.abs(np.diff(pieces)).max() < 1.5 * np.abs(np.diff(whole)).max()


def test_short_epochs_and_too_little_data(kind, fit, raw):
    epochs = to_epochs(raw, 0.3)
    with concerns_allowed(kind):
        ae = fit(epochs)
    assert np.isfinite(cleaned(ae, epochs)).all()
    with pytest.raises(ValueError, match=f"at least {get_kind(kind).min_seconds:g} s"):
        fit(epochs[0])


@pytest.mark.parametrize("sfreq", [50.0, 300.307, 5000.0])
def test_sampling_rates(kind, ae, fit, make_raw, sfreq):
    if is_linear(kind):  # which needs more channels and blinks, but no one rate
        raw = make_raw(sfreq=sfreq)
        for model in (ae, fit(raw)):
            assert 0 < rms(cleaned(model, raw) - raw.get_data()) < rms(raw.get_data())
        return
    raw = make_raw(("Fp1", "Cz", "O2"), 6.0, sfreq)
    with concerns_allowed(kind):
        out = cleaned(fit(raw), raw)
    assert 0 < rms(out - raw.get_data()) < 2 * rms(raw.get_data())
    with pytest.raises(ValueError, match=f"128 Hz.*{sfreq:g} Hz"):
        ae.apply(raw)


@pytest.mark.parametrize("names", [("Fp1",), "biosemi256"], ids=["1", "256"])
def test_channel_counts(kind, fit, make_raw, names):
    if names == ("Fp1",) and get_kind(kind).min_channels > 1:
        with pytest.raises(ValueError, match="needs at least . good EEG channels"):
            fit(make_raw(names))
        return
    seconds = 12.0 if is_linear(kind) else 3.0  # that hold several blinks
    raw = make_raw(names, max(seconds, get_kind(kind).min_seconds))
    with concerns_allowed(kind):
        out = cleaned(fit(raw), raw)
    assert 0 < rms(out - raw.get_data()) < 2 * rms(raw.get_data())


def test_misuse(kind, ae, make_ae, raw):
    for wrong in (raw.get_data(), "sub-01_raw.fif"):
        for call in (make_ae(kind).fit, ae.apply):
            with pytest.raises(TypeError, match="Raw, Epochs or Evoked"):
                call(wrong)
    with pytest.raises(ValueError, match="no option 'nope'; its fit_params are"):
        make_ae(kind, fit_params={"nope": 1})
    with pytest.raises(RuntimeError, match="call fit first"):
        make_ae(kind).apply(raw)
    if not get_kind(kind).takes_clean:
        with pytest.raises(ValueError, match="takes no clean data"):
            make_ae(kind).fit(raw, clean=raw)


def test_start_and_stop(ae, raw, expected):
    out = cleaned(ae, raw, start=2.0, stop=1280)
    assert_array_equal(out[:, :256], raw.get_data()[:, :256])
    assert_array_equal(out[:, 1280:], raw.get_data()[:, 1280:])
    assert_allclose(out[:, 256:1280], cleaned(ae, raw.crop(2, 10, include_tmax=False)))
