import numpy as np
import pytest

from mne_ae_denoise.kinds._base import Setup
from mne_ae_denoise.kinds.gru import GRU


def make(n_channels, **options):
    return GRU(Setup(tuple(map(str, range(n_channels))), 100.0), options)


def test_published_size():
    # Keras counts 25,284; torch has a second bias for each of a unit's three gates.
    n_weights = sum(p.numel() for p in make(64).build().parameters())
    assert n_weights == 25284 + 3 * (35 + 29 + 35)


@pytest.mark.parametrize(
    ("n_channels", "layout", "widths"),
    [
        (64, [64, 58, 50, 45, 50, 58, 64], [58, 50, 45, 50, 58]),
        (32, [64, 45, 19, 45, 64], [22, 10, 22]),
        (1, [64, 25, 64], [1]),
        (5, [5, 7, 2, 5], [7, 2]),
    ],
)
def test_widths_follow_the_channel_count(n_channels, layout, widths):
    layers = make(n_channels, layout=layout).build().layers
    assert [layer.hidden_size for layer in layers] == widths


@pytest.mark.parametrize(
    "layout", ["64-35-64", [64, 64], [64, 0, 64], [64, 35, 29], [1, 10**9, 1]]
)
def test_bad_layouts(layout):
    with pytest.raises(ValueError, match="layout.*such as"):
        make(8, layout=layout)


def test_keeps_shared_signal_at_any_size_and_drops_sensor_noise():
    rng, rows = np.random.default_rng(0), np.arange(8)
    signal = np.outer(rng.uniform(1, 2, 8), np.sin(np.arange(2000) / 3))
    noise = 0.3 * rng.normal(size=signal.shape)
    kind = make(8, layout=[8, 2, 8], dropout=0, max_passes=5, learning_rate=0.05)
    kind.fit([[signal + noise]], 0)
    for gain in (1, 100):
        x = gain * (signal + noise)[None]
        out = (x - kind.estimate(x, rows)["other"]) / gain
        assert np.std(out - signal) < 0.8 * noise.std()
    assert kind.encode(x, rows).shape == (1, 2, 2000)
