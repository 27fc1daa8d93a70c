"""The single-channel denoising autoencoder of Xing and Casson, as Li et al. use it.

It comes pretrained. docs/kinds.md lists the departures from the papers.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from torch import Tensor, nn

from .._nn.layers import Stack, conv
from .._signal.windows import cut_windows
from .._utils.types import Array
from ._base import Stretches
from ._trained import Pair, Trained

_TOLERANCE = 0.5  # of the quiet EEG's power; larger errors count by their logarithm


class Network(nn.Module):
    """Eight convolutions of kernel 3, with no pooling."""

    def __init__(self) -> None:
        super().__init__()
        self.encode = Stack(*_rectified(1, 64, 32, 16, 4))
        self.decode = Stack(
            *_rectified(4, 16, 32, 64), conv(64, 1, kernel_size=3, padding=1)
        )

    def forward(self, x: Tensor) -> Tensor:
        return self.decode(self.encode(x))


class DAE(Trained):
    """Scale each channel for the pretrained network; train on, given clean data."""

    pretrained = "dae"
    defaults = {
        **Trained.defaults,
        "weights": None,
        "max_passes": 40,
        "patience": 5,
        "batch_size": 16,
    }
    note = "dae also removes large, slow brain signals, such as a fifth of a P3."
    takes_clean = True
    context_seconds = 2.0
    rate = 200.0
    window_seconds = 4.0
    max_examples = 2048

    def build(self) -> nn.Module:
        return Network()

    def loss(self, module: nn.Module, batch: Pair) -> Tensor:
        # Under plain MSE the largest artifacts decide, and clean EEG is shrunk.
        error = (module(batch[0]) - batch[1]).square().mean(-1)
        return (error / _TOLERANCE).log1p().mean()

    def measure_scale(self, windows: Array, quantile: float = 0.25) -> Array:
        # Most windows of 4 s hold a blink; the quieter seconds do not.
        size = min(round(self.setup.sfreq), self.window)
        seconds = np.concatenate(cut_windows(windows, size, size))
        return super().measure_scale(seconds, quantile)

    def fit(self, recordings: Sequence[Stretches], seed: int) -> None:
        self.prepare(recordings, recordings)
        self.module = self.start(seed)


def _rectified(*widths: int) -> list[nn.Module]:
    layers = []
    for a, b in pairwise(widths):
        layers += [conv(a, b, kernel_size=3, padding=1), nn.ReLU(inplace=True)]
    return layers
