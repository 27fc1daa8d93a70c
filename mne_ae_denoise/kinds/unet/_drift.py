"""Set offsets and drift aside: they are kept, and the networks never see them."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, conv1d, interpolate, max_pool1d

from ._traits import RATE

_STEP = RATE // 4
WIDE, NARROW = 8, 2  # steps; high-passes at 0.1 and 0.4 Hz
MUCH_SWAY = 1.6
_SHORT = 4 * RATE  # a stretch below this has no drift to tell from its content


def centred(x: Tensor, offsets: Tensor, width: int) -> Tensor:
    """Return what the networks see of ``x + offsets``, where ``x`` has a mean of zero.

    The mean of a filtered or baseline-corrected epoch is part of its blink, and stays.
    """
    if x.shape[-1] >= _SHORT:
        return without_drift(x, calmness(x), width)
    spread = x.square().mean(-1, keepdim=True).sqrt()
    return x + offsets * (offsets.abs() < 4 * spread).all(1, keepdim=True)


def sway(batches: Sequence[Tensor]) -> float:
    """Return how many times more power the wide fit leaves than the narrow one.

    Sway between the two would swamp the channels' scales, and hide blinks.
    """
    long = [x for x in batches if x.shape[-1] >= _SHORT]
    if not long:
        return 1.0
    wide, narrow = (
        torch.cat([_steps(x.square()).transpose(0, 1).flatten(1) for x in parts], 1)
        for parts in (long, [without_drift(x, calmness(x), NARROW) for x in long])
    )
    return float((wide.median(1)[0] / (narrow.median(1)[0] + 1e-12)).quantile(0.9))


def calmness(x: Tensor) -> Tensor:
    """Weigh each step down if a large event is near, so that a blink is not drift.

    All channels share the weights, which keeps their linear relations intact.
    """
    rough = without_drift(x, torch.ones_like(_steps(x[:, :1])))
    power = _steps(rough.square())
    power = (power / (power.median(-1, keepdim=True)[0] + 1e-12)).mean(1, keepdim=True)
    return 1e-3 + 1 / (1 + (max_pool1d(power, 5, 1, 2) / 6).square())


def without_drift(x: Tensor, weights: Tensor, width: int = WIDE) -> Tensor:
    """Subtract a weighted local linear fit from ``(n, n_channels, n_times)``."""
    lag = torch.arange(-4 * width, 4 * width + 1, device=x.device) / width
    kernels = torch.stack([torch.exp(-lag.square() / 2) * lag**k for k in range(3)])

    def moments(y: Tensor) -> tuple[Tensor, ...]:
        sums = conv1d(y.flatten(0, 1)[:, None], kernels[:, None], padding=4 * width)
        return sums.unflatten(0, y.shape[:2]).unbind(2)

    w0, w1, w2 = moments(weights)
    x0, x1, _ = moments(weights * _steps(x))
    drift = (w2 * x0 - w1 * x1) / (w2 * w0 - w1.square())
    return x - interpolate(drift, scale_factor=_STEP, mode="linear")[..., : x.shape[-1]]


def _steps(x: Tensor) -> Tensor:
    return avg_pool1d(x, _STEP, ceil_mode=True)
