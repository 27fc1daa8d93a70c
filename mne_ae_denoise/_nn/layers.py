"""Convolutions in time, run as channels-last 2-D ones: a CPU does those faster."""

from functools import partial

import torch
from torch import Tensor, nn


class Stack(nn.Sequential):
    """Layers made by :func:`conv`, that take and give ``(n, n_rows, n_times)``."""

    def forward(self, x: Tensor) -> Tensor:
        x = x[:, :, None].contiguous(memory_format=torch.channels_last)
        return super().forward(x).squeeze(2)


def conv(
    n_in: int,
    n_out: int,
    *,
    kernel_size: int,
    padding: int = 0,
    stride: int = 1,
    cls: type = nn.Conv2d,
) -> nn.Module:
    """Make a convolution along time."""
    layer = cls(n_in, n_out, (1, kernel_size), stride=(1, stride), padding=(0, padding))
    return layer.to(memory_format=torch.channels_last)


transposed = partial(conv, cls=nn.ConvTranspose2d)
