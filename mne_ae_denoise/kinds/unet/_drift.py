"""Set offsets and drift aside: they are kept, and the networks never see them."""

from __future__ import annotations

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, interpolate

from ._traits import RATE

_SIGMA = 2.0  # s; a high-pass at 0.1 Hz, below nearly all of a blink
_STEP = RATE // 4
SHORT = 4 * RATE  # a stretch below this has no drift to tell from its content


def without_drift(x: Tensor) -> Tensor:
    """Subtract a local linear fit from ``(n, n_channels, n_times)``."""
    n_times = x.shape[-1]
    coarse = avg_pool1d(x, _STEP, ceil_mode=True)
    times = torch.arange(coarse.shape[-1], device=x.device) * (_STEP / RATE)
    lag = times[:, None] - times
    weight = torch.exp(-0.5 * (lag / _SIGMA).square().clamp(max=60))
    first, second = ((weight * lag**k).sum(0) for k in (1, 2))
    weight = weight * (second - lag * first)
    drift = coarse @ (weight / weight.sum(0))
    return x - interpolate(drift, scale_factor=_STEP, mode="linear")[..., :n_times]


def centred(x: Tensor, offsets: Tensor) -> Tensor:
    """Return what the networks see of ``x + offsets``, where ``x`` has a mean of zero.

    The mean of a filtered or baseline-corrected epoch is part of its blink, and stays.
    """
    if x.shape[-1] >= SHORT:
        return without_drift(x)
    spread = x.square().mean(-1, keepdim=True).sqrt()
    return x + offsets * (offsets.abs() < 4 * spread).all(1, keepdim=True)
