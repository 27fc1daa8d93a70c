"""The recurrent autoencoder of Aynali (2020), whose bottleneck is across channels.

docs/kinds.md lists the departures from the paper.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from torch import Tensor, nn

from ._trained import Pair, Trained, random_pieces

_PIECE = 32  # samples; a step of training takes time in proportion to this
_WIDEST = 4  # times the channel count


class Network(nn.Module):
    """Stacked GRUs that return sequences, and a linear layer back to the channels."""

    def __init__(self, n_channels: int, widths: Sequence[int], dropout: float) -> None:
        super().__init__()
        pairs = pairwise([n_channels, *widths])
        self.layers = nn.ModuleList(nn.GRU(a, b, batch_first=True) for a, b in pairs)
        self.output = nn.Linear(widths[-1], n_channels)
        self.dropout = nn.Dropout1d(dropout)
        self.depth = int(np.argmin(widths)) + 1
        for layer, width in zip(self.layers, widths, strict=True):
            # Start by passing the input on, not by averaging it with the past.
            nn.init.constant_(layer.get_parameter("bias_ih_l0")[width : 2 * width], -2)
            nn.init.orthogonal_(layer.get_parameter("weight_ih_l0")[2 * width :])

    def encode(self, x: Tensor) -> Tensor:
        return self._run(x, self.depth, nn.Identity())

    def forward(self, x: Tensor) -> Tensor:
        return self._run(x, len(self.layers), self.output)

    def _run(self, x: Tensor, depth: int, last: nn.Module) -> Tensor:
        # Within its own peak, no window can saturate the tanh, however large it is.
        peak = x.abs().amax((1, 2), keepdim=True).clamp(min=1e-6)
        x = x / peak
        for layer in list(self.layers)[:depth]:
            x = layer(self.dropout(x).mT)[0].mT
        return last(x.mT).mT * peak


class GRU(Trained):
    """Rebuild all channels from a narrower recurrent state."""

    defaults = {
        **Trained.defaults,
        "learning_rate": 0.01,
        "layout": [64, 35, 29, 35, 64],
        "dropout": 0.25,
    }
    note = "gru leaves blinks in the data. To remove them, use kind='unet'."
    per_channel = False
    max_examples = 512
    chunk_values = 2**21

    def check_options(self) -> None:
        self.require("dropout", float, lambda v: 0 <= v < 1, "from 0 to below 1")
        self.require(
            "layout",
            list,
            _is_layout,
            "a list such as [64, 35, 29, 35, 64]: 3 to 16 positive integers, equal at "
            f"the ends and at most {_WIDEST} times that between",
        )

    def build(self) -> nn.Module:
        n_channels, (outer, *inner, _) = len(self.scale), self.options["layout"]
        widths = [max(1, round(width * n_channels / outer)) for width in inner]
        return Network(n_channels, widths, self.options["dropout"])

    def batches(self, examples: Pair, rng: np.random.Generator) -> Iterable[Pair]:
        return random_pieces(examples, rng, self.options["batch_size"], _PIECE)


def _is_layout(widths: list[Any]) -> bool:
    return (
        3 <= len(widths) <= 16
        and all(type(width) is int and width > 0 for width in widths)
        and widths[0] == widths[-1] >= max(widths) / _WIDEST
    )
