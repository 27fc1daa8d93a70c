"""The estimator's own work, seen through a kind that only takes notes."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_ae_denoise import AEDenoise, read_ae_denoise
from mne_ae_denoise.kinds import KINDS, cae
from mne_ae_denoise.kinds._base import Kind


class Spy(Kind):
    """Calls the first row's signal eye, and a tenth of each row muscle."""

    classes = ("eye", "muscle", "other")
    takes_clean = True
    max_seconds = 60.0

    def fit(self, recordings, seed):
        Spy.seen = recordings

    def fit_supervised(self, recordings, clean, seed):
        Spy.seen, Spy.clean = recordings, clean

    def calibrate(self, recording, channels):
        pass

    def estimate(self, batch, channels):
        assert np.isfinite(batch).all() and batch.shape[-1] >= 32
        eye = batch * (channels == 0)[:, None]
        return {"eye": eye / 2, "muscle": batch / 10, "other": np.zeros_like(batch)}

    def encode(self, batch, channels):
        return batch[:, :1]

    def get_state(self):
        return {}

    def set_state(self, state):
        pass

    def concerns(self, recording):
        return ["Too slow."] if self.setup.sfreq < 100 else []


@pytest.fixture
def spy(monkeypatch, cache_dir):
    monkeypatch.setattr(cae, "Spy", Spy, raising=False)
    monkeypatch.setitem(KINDS, "spy", "cae:Spy")
    return AEDenoise("spy", rng=0)


def lengths(recording=0):
    return [x.shape[1] for x in Spy.seen[recording]]


def test_picks_start_and_stop(spy, raw):
    spy.fit(raw, ["O2", "Cz"], 1.0, 640)
    assert spy.ch_names == ["Cz", "O2"]
    assert_array_equal(Spy.seen[0], [raw.get_data(["Cz", "O2"], 128, 640)])
    changed = spy.get_artifacts(raw).get_data().any(1)  # the rest without a warning
    assert np.flatnonzero(changed).tolist() == [3, 7]


def test_reject_flat_and_annotations(spy, raw):
    raw[0, 600:640] = raw.get_data()[0, 600:640] + 2e-3 * np.hanning(40)
    raw.set_annotations(mne.Annotations([8, 10], [1, 0], ["BAD_x", "boundary"]))
    spy.fit(raw, reject={"eeg": 1e-3, "eog": 1e-9}, flat={"eeg": 1e-7})
    assert lengths() == [512, 256, 128, 256]
    spy.fit(raw, reject_by_annotation=False)
    assert lengths() == [1280, 256]
    with pytest.raises(ValueError, match="0.00 s are usable"):
        spy.fit(raw, flat={"eeg": 1})


def test_a_long_recording_is_sampled_evenly(spy, make_raw):
    raw = make_raw(("Cz",), 600.0).apply_function(lambda x: x + np.arange(len(x)) / 1e8)
    spy.fit(raw)
    assert 50 * 128 < sum(lengths()) <= 60 * 128
    minutes = [x.mean() * 1e8 / 128 / 60 for x in Spy.seen[0]]
    assert minutes[0] < 1 and minutes[-1] > 9 and np.diff(minutes).max() < 2


def test_many_lazy_epochs_give_the_same_sample(spy, raw, monkeypatch):
    monkeypatch.setattr("mne_ae_denoise._data.sampling._MOST_VALUES", 8 * 128 * 4)
    epochs = mne.make_fixed_length_epochs(raw)
    spy.cache = False
    spy.fit(epochs)
    lazy = Spy.seen
    assert not epochs.preload and len(lazy[0]) == 4
    spy.fit(epochs.load_data())
    assert_array_equal(lazy, Spy.seen)


def test_clean_is_cut_alike_and_keys_the_cache(spy, raw):
    clean = raw.copy().apply_function(lambda x: x / 2)
    raw.set_annotations(mne.Annotations(3, 1, "BAD"))
    raw[2, 900:1000] = 0.1
    entry = spy.fit(raw, clean=clean.reorder_channels(raw.ch_names[::-1])).cache_entry_
    assert lengths() == [384, 388, 536]
    assert_array_equal(np.hstack(Spy.seen[0]) / 2, np.hstack(Spy.clean[0]))
    assert spy.fit(raw, clean=clean.apply_function(lambda x: -x)).cache_entry_ != entry
    with pytest.raises(ValueError, match="clean has 1 x 641 samples"):
        spy.fit(raw, clean=clean.crop(0, 5))


def test_lists(spy, raw, make_raw):
    raw[1] = raw.get_data()[0] - raw.get_data()[2]
    spy.fit([raw, raw.copy().drop_channels("Fp2")])
    whole, completed = (x[0] - x[0].mean(1, keepdims=True) for x in Spy.seen)
    assert np.std(completed - whole) < 0.02 * np.std(whole)
    with pytest.raises(ValueError, match="100 Hz and 128 Hz"):
        spy.fit([raw, make_raw(sfreq=100.0)])
    with pytest.raises(ValueError, match="do not share a montage"):
        spy.fit([raw, raw.copy().pick("Cz")])
    with pytest.raises(ValueError, match="Recording 1 of the list"):
        spy.fit([raw, raw.copy().crop(0, 0.5)])


def test_concerns_are_warnings_also_from_the_cache(spy, make_raw):
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="Too slow"):
            spy.fit(make_raw(sfreq=64.0))


def test_exclude_is_an_attribute_and_is_saved(spy, raw, tmp_path):
    assert spy.exclude == ["eye", "muscle", "other"]
    spy.exclude = ["muscle"]
    spy.fit(raw).save(tmp_path / "a.h5")
    read = read_ae_denoise(tmp_path / "a.h5")
    assert_allclose(read.apply(raw.copy()).get_data(), 0.9 * raw.get_data())
    assert read.removal_log_.classes == ["muscle"]


def test_a_few_picked_channels_are_not_bound_by_the_reference(spy, raw):
    raw.set_eeg_reference(projection=True).apply_proj()
    removed = spy.fit(raw, "Cz").get_artifacts(raw, exclude=["muscle"])
    assert_allclose(removed.get_data("Cz"), raw.get_data("Cz") / 10)


def test_epochs_with_gaps(spy, raw):
    spy.fit(raw)
    raw[3, 256:384] = np.nan
    events = mne.make_fixed_length_events(raw)
    options = {"tmin": 0, "tmax": 127 / 128, "baseline": None}
    with pytest.raises(ValueError, match="Cz is nan at 0.000 s of epoch 2"):
        spy.apply(mne.Epochs(raw, events, **options))
    raw.set_annotations(mne.Annotations(2, 1, "BAD"))
    epochs = mne.Epochs(raw, events, reject_by_annotation=False, **options)
    before = epochs.copy().get_data()
    spy.fit(epochs).apply(epochs, exclude=["muscle"])
    assert_allclose(epochs.get_data(), 0.9 * before)


def test_sources_keep_the_timing(spy, raw):
    notes = mne.Annotations(5, 1, "note", ch_names=[["Cz"]])
    sources = spy.fit(raw).get_sources(raw.set_annotations(notes).crop(2))
    assert (sources.first_samp, sources.annotations.onset[0]) == (256, 5)
    assert_array_equal(sources.get_data(), raw.get_data("Cz"))


def test_messages_and_reprs(spy, raw, capsys):
    assert "unfitted" in repr(spy) and not hasattr(spy, "n_samples_")
    assert "8 channels for 12 s at 128 Hz" in repr(spy.fit(raw))
    assert not capsys.readouterr().out
    spy.apply(mne.make_fixed_length_epochs(raw), exclude=["muscle"], verbose=True)
    out = capsys.readouterr().out
    assert "Loading the data" in out and "Removed 1." in out
    spy.exclude = ["<b>"]
    assert "&lt;b&gt;" in spy._repr_html_()


def test_seeds(make_ae, raw):
    def losses(**options):
        return make_ae(**{"rng": None} | options).fit(raw).history_

    assert losses(rng=1) == losses(random_state=1) != losses(rng=2)
    for source in (np.random.default_rng, np.random.RandomState):
        assert losses(rng=source(1)) == losses(rng=source(1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "ica"}, "kind must be one of.*cae"),
        ({"cache": "yes"}, "cache must be"),
        ({"device": "abacus"}, "cannot use device"),
        ({"random_state": 1}, "only one"),
        ({"rng": -1}, "rng must be"),
        ({"fit_params": {"max_passes": 0.5}}, "max_passes.*positive integer"),
    ],
)
def test_wrong_options(make_ae, raw, options, message):
    with pytest.raises(ValueError, match=message):
        make_ae(**options).fit(raw)


@pytest.mark.parametrize(
    "options",
    [{"strength": 2}, {"exclude": [0]}, {"on_baseline": "no"}, {"start": 99.0}],
    ids=str,
)
def test_wrong_arguments_to_apply(spy, raw, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        spy.fit(raw).apply(raw, **options)


def test_plots(make_ae, raw):
    raw.rename_channels({"Cz": r"$\x$"})
    ae = make_ae().fit(raw)
    before, epochs = raw.get_data(), mne.make_fixed_length_epochs(raw)
    fig = ae.plot_overlay(raw, picks=["O2"], start=1.0, stop=3.0)
    red, black = (line.get_ydata() for line in fig.axes[0].lines)
    removed = ae.get_artifacts(raw).get_data("O2", 128, 384)[0]
    assert_allclose(red - black, 1e6 * removed, atol=1e-6)
    for inst in (epochs, epochs.copy().average()):
        fig = ae.plot_overlay(inst, title=r"$\x$")
        fig.canvas.draw()
        assert len(fig.axes[0].lines) == 16
    assert_array_equal(raw.get_data(), before)
    assert not epochs.preload and ae.removal_log_ is None
    lines = ae.plot_loss().axes[0].lines
    assert {x.get_label(): list(x.get_ydata()) for x in lines} == ae.history_


@pytest.mark.parametrize(
    "name",
    [
        "vendor/MB0400FU.EDF",
        "vendor/sample_audvis_raw.fif",
        "vendor/test_CA_208_start_stop.vhdr",
        "other/openbci_blinks_jaw_raw.fif.gz",
    ],
)
@pytest.mark.filterwarnings("ignore:Channels (that are flat|seem)")
def test_real_files_as_they_are_read(spy, data_dir, name):
    raw = mne.io.read_raw(data_dir / name, preload=True, verbose="error")
    before = raw.get_data()
    spy.fit(raw).apply(raw, exclude=["muscle"])
    rows = mne.pick_channels(raw.ch_names, spy.ch_names)
    assert np.isclose(raw.get_data(rows), 0.9 * before[rows], 0.01, 1e-7).mean() > 0.6
    assert_array_equal(np.delete(raw.get_data(), rows, 0), np.delete(before, rows, 0))
