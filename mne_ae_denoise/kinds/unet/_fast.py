"""Muscle above the networks' band, which is turned down rather than estimated."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import interpolate, pad

from ._frames import BANDS, HOP, TINY, smooth
from ._rates import Resampler

_BAND = 64, 200  # Hz, in which bursts are looked for
_FEWEST_BINS = 6  # a median over fewer could be one rhythm
_USABLE = 0.45  # of the sampling rate; above it lies the amplifier's roll-off
_BRAIN_FALLS = 0.6  # its amplitude above the top band, over that within it
_BURST = 3.0  # times the usual power; scalp high gamma stays well below this


def usual_power(batches: Sequence[Tensor], sfreq: float) -> Tensor:
    """Return each channel's median spectrum in the band, with no bins if too narrow."""
    frames = [_power(x, sfreq).transpose(0, 1).flatten(1, 2) for x in batches]
    return torch.cat(frames, 1).median(1)[0]


def burst_gain(fast: Tensor, usual: Tensor, sfreq: float) -> Tensor:
    """Return how much to remove where the whole band is loud, as no rhythm makes it."""
    excess = (_power(fast, sfreq) / (usual[:, None] + TINY)).median(-1)[0]
    gain = 1 - (_BURST / smooth(excess, 2).clamp(min=_BURST)).square()
    size = _frame_size(sfreq)
    return interpolate(gain, gain.shape[-1] * size, mode="linear")[
        ..., : fast.shape[-1]
    ]


def following_gain(data: Tensor, artifact: Tensor, resampler: Resampler) -> Tensor:
    """Return how much to remove, going by what the network took from its top band.

    The brain's power falls with frequency and muscle's does not, so it is somewhat
    more than that share, and nothing where that is nothing.
    """
    top = data[..., BANDS[-1]]
    removed, total = (
        smooth((y * top).sum(-1), 1) for y in (artifact[..., BANDS[-1]], top)
    )
    share = (removed / (total + TINY)).clamp(0, 1).mT
    gain = share.square() / (share.square() + (_BRAIN_FALLS * (1 - share)).square())
    size = (gain.shape[-1] - 1) * HOP * resampler.down // resampler.up + 1
    gain = interpolate(gain, size, mode="linear", align_corners=True)
    return gain[..., : resampler.n_times]


def _frame_size(sfreq: float) -> int:
    return round(sfreq / 4)


def _power(x: Tensor, sfreq: float) -> Tensor:
    size = _frame_size(sfreq)
    frames = pad(x, (0, -x.shape[-1] % size)).unflatten(-1, (-1, size))
    freqs = torch.fft.rfftfreq(size, 1 / sfreq, device=x.device)
    bins = (freqs >= _BAND[0]) & (freqs <= min(_BAND[1], _USABLE * sfreq))
    return (
        torch.fft.rfft(frames)[..., bins & (bins.sum() >= _FEWEST_BINS)].abs().square()
    )
