"""Convolutions in time, run as channels-last 2-D ones: a CPU does those faster."""

from __future__ import annotations

import torch
from torch import Tensor, nn


class Stack(nn.Sequential):
    """Layers made by :func:`conv`, that take and give ``(n, n_rows, n_times)``."""

    def forward(self, x: Tensor) -> Tensor:
        x = x[:, :, None].contiguous(memory_format=torch.channels_last)
        return super().forward(x).squeeze(2)


def conv(n_in: int, n_out: int, size: int, padding: int, stride: int = 1) -> nn.Module:
    """Make a convolution."""
    layer = nn.Conv2d(n_in, n_out, (1, size), (1, stride), (0, padding))
    return layer.to(memory_format=torch.channels_last)  # type: ignore[call-overload]


def transposed(
    n_in: int, n_out: int, size: int, padding: int, stride: int
) -> nn.Module:
    """Make a transposed convolution."""
    layer = nn.ConvTranspose2d(n_in, n_out, (1, size), (1, stride), (0, padding))
    return layer.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
