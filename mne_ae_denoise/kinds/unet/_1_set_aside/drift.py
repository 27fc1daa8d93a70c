"""Set offsets and drift aside: they are kept, and the networks never see them."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import interpolate, max_pool1d, pad

from .._3_filters.features import RATE
from .._frames import TINY

_STEP = RATE // 4  # samples between the knots of the drift
WIDE, NARROW = 8, 2  # steps; high-passes at 0.1 and 0.4 Hz
_SHORT = 4 * RATE  # a stretch below this has no drift to tell from its content
_OFFSET = 4  # standard deviations; an epoch's mean beyond this is no part of an event
_EVENT = 6  # times the median power, at which a step's weight has halved
_LEAST_WEIGHT = 1e-3  # keeps the fit determined within a long event
_MOST_DRIFTING = 0.9  # the quantile over channels that decides


def centred(x: Tensor, offsets: Tensor, width: int) -> Tensor:
    """Return what the networks see of ``x + offsets``, where ``x`` has a mean of zero.

    The mean of a filtered or baseline-corrected epoch is part of its blink, and stays.
    """
    if x.shape[-1] >= _SHORT:
        return without_drift(x, calm_weights(x), width)
    return x + small_offsets(x, offsets)


def small_offsets(x: Tensor, offsets: Tensor) -> Tensor:
    """Return the offsets of items that were filtered or corrected, else zeros."""
    spread = x.square().mean(-1, keepdim=True).sqrt()
    return offsets * (offsets.abs() < _OFFSET * spread).all(1, keepdim=True)


def steadied(x: Tensor) -> Tensor:
    """Take the faster drift out as well, where a stretch is long enough to tell."""
    return without_drift(x, calm_weights(x), NARROW) if x.shape[-1] >= _SHORT else x


def drift_ratio(batches: Sequence[Tensor], steady: Sequence[Tensor]) -> float:
    """Return how many times more power batches have than when :func:`steadied`.

    Drift between the two fits would swamp the channels' scales, and hide blinks.
    """
    long = [[x for x in parts if x.shape[-1] >= _SHORT] for parts in (batches, steady)]
    if not long[0]:
        return 1.0
    wide, narrow = (
        torch.cat([_steps(x.square()).transpose(0, 1).flatten(1) for x in parts], 1)
        for parts in long
    )
    return float(
        (wide.median(1)[0] / (narrow.median(1)[0] + TINY)).quantile(_MOST_DRIFTING)
    )


def calm_weights(x: Tensor) -> Tensor:
    """Weigh each step down if a large event is near, so that a blink is not drift.

    All channels share the weights, which keeps their linear relations intact.
    """
    rough = without_drift(x, torch.ones_like(_steps(x[:, :1])))
    power = _steps(rough.square())
    power = (power / (power.median(-1, keepdim=True)[0] + TINY)).mean(1, keepdim=True)
    nearby = max_pool1d(power, kernel_size=5, stride=1, padding=2)
    return _LEAST_WEIGHT + 1 / (1 + (nearby / _EVENT).square())


def without_drift(x: Tensor, weights: Tensor, width: int = WIDE) -> Tensor:
    """Subtract a weighted local linear fit from ``(n, n_channels, n_times)``."""
    lag = torch.arange(-4 * width, 4 * width + 1).to(x) / width
    kernels = torch.stack([torch.exp(-lag.square() / 2) * lag**k for k in range(3)])

    def moments(y: Tensor, n_moments: int) -> Sequence[Tensor]:
        around = pad(y, (4 * width, 4 * width)).unfold(-1, len(lag), 1)
        return (around.contiguous() @ kernels[:n_moments].T).unbind(-1)

    # The intercept of a weighted line around each step, from its normal equations.
    w0, w1, w2 = moments(weights, 3)
    x0, x1 = moments(weights * _steps(x), 2)
    drift = (w2 * x0 - w1 * x1) / (w2 * w0 - w1.square())
    return x - interpolate(drift, scale_factor=_STEP, mode="linear")[..., : x.shape[-1]]


def _steps(x: Tensor) -> Tensor:
    """Return the mean of each step, of which the last can be short."""
    whole = x.shape[-1] // _STEP * _STEP
    means = x[..., :whole].unflatten(-1, (-1, _STEP)).mean(-1)
    if whole == x.shape[-1]:
        return means
    return torch.cat([means, x[..., whole:].mean(-1, keepdim=True)], -1)
