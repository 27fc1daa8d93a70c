import numpy as np
from numpy.testing import assert_array_equal

from mne_ae_denoise._signal.damage import bridge, survey


def test_steep_but_real_signals_are_not_damage(raw):
    x = raw.get_data()[None]
    rng = np.random.default_rng(0)
    x[0, 0, 100:200] += rng.normal(0, 1e-3, 100)  # a jaw clench
    x[0, 1, 300:] += 5e-3  # a pop
    x[0, 2, 400:403] += [1e-4, 3e-4, 1e-4]  # an epileptic spike
    x[0, 3] = np.round(x[0, 3] / 4e-6) * 4e-6  # a coarse converter
    bridged = bridge(x, np.full(8, 1e-5), 128)
    assert not (bridged.glitch | bridged.held).any()
    assert_array_equal(bridged.data, x)


def test_glitches_at_the_edges_and_brief_saturation(raw):
    x = raw.get_data()[None] + 0.06
    x[0, 0, [0, 500, 501, -1]] = 0
    x[0, 1, 700:705] = 0.187
    bridged = bridge(x, np.full(8, 1e-5), 128)
    assert np.flatnonzero(bridged.glitch[0, 0]).tolist() == [0, 500, 501, 1535]
    assert np.flatnonzero(bridged.held[0, 1]).tolist() == list(range(700, 705))
    assert np.abs(bridged.data - 0.06).max() < 1e-3


def test_a_gap_is_filled_from_the_other_channels(raw):
    x = raw.get_data()[None]
    x[0, 0] = wanted = x[0, 3] + x[0, 4]
    x[0, 0, 200:500] = np.nan
    filled = bridge(x, np.full(8, 1e-5), 128).data[0, 0]
    assert np.std(filled - wanted) < 0.02 * np.std(wanted)


def test_survey_sees_through_a_long_pause(raw):
    x = raw.get_data()
    x[1], x[2] = 1e-20 * x[0], np.arange(x.shape[1])
    x[[0, 3, 4, 5, 6, 7], 400:] = 0
    found = survey(np.stack(np.split(x, 12, axis=1)))
    assert np.flatnonzero(found.flat).tolist() == [1]
    assert np.flatnonzero(found.counter).tolist() == [2]
