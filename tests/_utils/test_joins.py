"""Every format's mark of a join cuts at the same sample."""

import mne
import numpy as np
import pytest

from mne_ae_denoise._data.recording import Recording, filter_segments
from mne_ae_denoise._io.writing import write_vhdr


def marked(text, sample, n_samples):
    x = np.random.default_rng(0).normal(0, 1e-5, (2, 3000))
    x[:, 1501:] += 3e-3
    raw = mne.io.RawArray(x, mne.create_info(2, 100, "eeg"), first_samp=77)
    return raw.set_annotations(mne.Annotations(sample / 100, n_samples / 100, text))


@pytest.mark.parametrize(
    "mark",
    [
        ("EDGE boundary", 1501, 0),
        ("BAD boundary", 1501, 0),
        ("New Segment/", 1501, 1),
        ("DC Correction/", 1501, 1),
        ("boundary", 1500.5, 800),
        ("boundary", 1501, 0),
        ("-99", 1500.5, 800),
        ("32766", 1501, 0),
    ],
)
def test_each_side_is_filtered_alone(mark, tmp_path):
    raw = marked(*mark)
    write_vhdr(raw, tmp_path / "a.vhdr", ["µV"] * 2, raw.annotations)
    for one in raw, mne.io.read_raw(tmp_path / "a.vhdr"):
        assert Recording(one).segments() == [(0, 1501), (1501, 3000)]
    parts = np.split(raw.get_data(), [1501], 1)
    filter_segments(raw, 1, None, "eeg")
    expected = np.hstack([mne.filter.filter_data(x, 100, 1, None) for x in parts])
    np.testing.assert_allclose(raw.get_data(), expected, atol=1e-12)
    assert list(raw.annotations.description) == [mark[0]]


def test_a_skip_has_two_ends_and_is_not_filtered():
    raw = marked("BAD_ACQ_SKIP", 1400, 101)
    assert Recording(raw).segments() == [(0, 1400), (1400, 1501), (1501, 3000)]
    before = raw.get_data()
    filter_segments(raw, 1, None, "eeg")
    np.testing.assert_array_equal(raw.get_data()[:, 1400:1501], before[:, 1400:1501])
    assert np.abs(raw.get_data()[:, 1501:]).max() < 1e-4


@pytest.mark.parametrize("text", ["boundary/left", "boundary_trial", "BAD_blink"])
def test_events_are_no_joins(text):
    assert Recording(marked(text, 1501, 5)).segments() == [(0, 3000)]
