"""The pictures that users of ICA look for."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_ae_denoise import read_removal_log
from mne_ae_denoise.viz._report import plot_spectra

from ..helpers import fit


@pytest.fixture
def raw(make_cap):
    return make_cap("blink", duration=20.0)[0]


@pytest.fixture
def ae(raw):
    return fit(raw, max_loss=None)


@pytest.fixture
def epochs(raw):
    notes = mne.Annotations(np.arange(1, 19), 0, ["a", "$b", "$b"] * 6)
    return mne.Epochs(raw.copy().set_annotations(notes), preload=True)


def test_properties_show_each_class_where_it_is_largest(ae, raw, epochs):
    fig = ae.plot_properties(raw)
    assert [ax.get_title("left") for ax in fig.axes[:9:3]] == [
        f"Removed as {c}" for c in ae.exclude
    ]
    channel = fig.axes[1].get_title("left").removeprefix("At ")
    eye = ae.get_artifacts(raw, exclude=["eye"]).get_data(channel)
    assert channel in ("Fp1", "Fp2")
    assert np.abs(fig.axes[2].lines[1].get_ydata()).max() == pytest.approx(
        1e6 * np.abs(eye).max()
    )
    assert "in epoch" in ae.plot_properties(epochs).axes[2].get_title("left")


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_the_browser_pairs_before_and_after(raw, epochs, make_ae):
    ae = make_ae("bandpass").fit(raw.pick(["Fp1", "Cz"]))
    epochs = epochs[:3].pick(raw.ch_names)
    with mne.viz.use_browser_backend("matplotlib"):
        shown = ae.plot_sources(raw, show=False).mne.inst
        assert len(ae.plot_sources(epochs, show=False).mne.inst) == len(epochs)
    assert shown.ch_names[:2] == ["Fp1 before", "Fp1 after"]
    assert_allclose(shown.get_data()[::2], raw.get_data())
    assert_allclose(shown.get_data()[1::2], ae.apply(raw).get_data())


def test_the_log_runs_front_to_back_and_by_condition(ae, epochs, tmp_path):
    epochs.reorder_channels(sorted(epochs.ch_names))
    ae.get_removal_log(epochs).save(tmp_path / "log.h5")
    fig = read_removal_log(tmp_path / "log.h5").plot()
    drawn = [label.get_text() for label in fig.axes[0].get_yticklabels()]
    assert drawn[:2] == ["Fp1", "Fp2"] and drawn[-2:] == ["O1", "O2"]
    assert drawn.index("F3") < drawn.index("F4") < drawn.index("C3") < drawn.index("P3")
    assert [label.get_text() for label in fig.axes[3].get_xticklabels()] == [
        r"\$b",
        "a",
    ]
    titles = [ax.get_title("left") for ax in ae.plot_overlay(epochs).axes]
    assert [title.split("\n")[1] for title in titles] == [
        r"\$b, 12 epochs",
        "a, 6 epochs",
    ]


def test_a_stop_band_does_not_flatten_the_ratio():
    freqs = np.arange(1.0, 100)
    before = np.tile(np.where(freqs < 45, 1e-12, 1e-22), (3, 1))
    ax = plot_spectra(freqs, before, before / 2 + 1e-17).axes[1]
    assert np.ptp(ax.get_ylim()) < 6
