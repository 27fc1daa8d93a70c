"""The single-channel denoising autoencoder of Xing and Casson, as Li et al. use it.

It comes pretrained. docs/methods.md lists the departures from the papers.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from torch import Tensor, nn

from .._storage import checksum, read_pretrained
from .._training import load_module_state
from .._windows import cut_windows
from ._base import Array, Stretches
from ._layers import Stack, conv
from ._trained import Pair, Trained, typical_deviation

_TOLERANCE = 0.5  # of the quiet EEG's power; larger errors count by their logarithm


class Network(nn.Module):
    """Eight convolutions of kernel 3, with no pooling."""

    def __init__(self) -> None:
        super().__init__()
        self.encode = Stack(*_rectified(1, 64, 32, 16, 4))
        self.decode = Stack(*_rectified(4, 16, 32, 64), conv(64, 1, 3, 1))

    def forward(self, x: Tensor) -> Tensor:
        return self.decode(self.encode(x))


class DAE(Trained):
    """Scale each channel for the pretrained network; train on, given clean data."""

    defaults = {**Trained.defaults, "max_passes": 40, "patience": 5, "batch_size": 16}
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

    def start(self, seed: int) -> nn.Module:
        module = super().start(seed)
        load_module_state(module, read_pretrained("dae")[0])
        return module

    def measure_scale(self, windows: Array) -> Array:
        # Most windows of 4 s hold a blink; the quieter seconds do not.
        size = min(round(self.setup.sfreq), self.window)
        return typical_deviation(np.concatenate(cut_windows(windows, size, size)), 0.25)

    def fit(self, recordings: Sequence[Stretches], seed: int) -> None:
        self.prepare(recordings, recordings)
        self.module = self.start(seed)

    def fingerprint(self) -> str:
        return checksum(read_pretrained("dae")[0])


def _rectified(*widths: int) -> list[nn.Module]:
    pairs = pairwise(widths)
    return [layer for a, b in pairs for layer in (conv(a, b, 3, 1), nn.ReLU(True))]
