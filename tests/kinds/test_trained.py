"""The base of the trained kinds, with the smallest network that can show it."""

import numpy as np
import pytest
from torch import nn

from mne_ae_denoise.kinds._base import Setup
from mne_ae_denoise.kinds._trained import Trained

ALL = np.arange(3)


class Mixer(Trained):
    per_channel = False

    def build(self):
        return nn.Conv1d(3, 3, 1, bias=False)


class SlowMixer(Mixer):
    rate, stride = 64.0, 5


@pytest.mark.parametrize("cls", [Mixer, SlowMixer])
def test_learns_from_clean_targets_and_does_without_a_channel(cls):
    times = np.arange(2000) / 100
    brain, blink = 1e-5 * np.sin(2 * np.pi * np.outer([5, 3], times))
    clean = np.outer([1, 2, 3], brain)
    noisy = clean + np.outer([3, 1, -1], blink) + 0.05
    setup = Setup(("a", "b", "c"), 100.0)
    fitted = cls(setup, {"learning_rate": 0.03, "batch_size": 4, "max_passes": 30})
    fitted.fit_supervised([[noisy]], [[clean]], 0)
    kind = cls(setup, {})
    kind.set_state(fitted.get_state())
    for rows in (ALL, ALL[1:]):
        out = noisy[rows] - kind.estimate(noisy[None, rows], rows)["other"][0] - 0.05
        assert np.sqrt(np.mean((out - clean[rows]) ** 2)) < 0.15 * clean.std()
