"""Muscle above the networks' band, which is turned down rather than estimated."""

from collections.abc import Sequence

import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn.functional import interpolate, pad

from .._1_set_aside.rates import Resampler
from .._frames import HOP, TINY, smooth
from .._systems import solve_each
from .._tuning import NETWORK

_BAND = 64, 200  # Hz, in which bursts are looked for
_FEWEST_BINS = 6  # a median over fewer could be one rhythm
_USABLE = 0.45  # of the sampling rate; above it lies the amplifier's roll-off
_TOP = slice(40, 58)  # Hz, the last that the network sees unattenuated
_RIDGE = 0.02  # of each view's power, since the views are much alike
_FADE_IN = 56, 90  # Hz


def usual_power(batches: Sequence[Tensor], sfreq: float) -> Tensor:
    """Return each channel's median spectrum in the band, with no bins if too narrow."""
    frames = [_power(x, sfreq).transpose(0, 1).flatten(1, 2) for x in batches]
    return torch.cat(frames, 1).median(1)[0]


def burst_gain(fast: Tensor, usual: Tensor, sfreq: float) -> Tensor:
    """Return how much to remove where the whole band is loud, as no rhythm makes it."""
    excess = (_power(fast, sfreq) / (usual[:, None] + TINY)).median(-1)[0]
    gain = (
        1
        - (
            NETWORK.burst_power / smooth(excess, 2).clamp(min=NETWORK.burst_power)
        ).square()
    )
    size = _frame_size(sfreq)
    return interpolate(gain, gain.shape[-1] * size, mode="linear")[
        ..., : fast.shape[-1]
    ]


def continued(
    fast: Tensor,
    data: Tensor,
    artifact: Tensor,
    filters: Sequence[Tensor],
    resampler: Resampler,
    rows: Tensor | slice,
) -> Tensor:
    """Do to the ``rows`` of ``fast`` what the network did at the top of its band.

    That is found by regressing its estimate there, frame by frame, on the channel and
    on what the spatial ``filters`` pass. So there is no step where the network ends,
    and what it spared below, it spares above.
    """
    top, wanted = (x[..., _TOP].permute(0, 3, 2, 1) for x in (data, artifact))
    top = top.contiguous()  # (n, n_coefficients, n_channels, n_frames)
    views = [top[:, :, rows], *(matrix @ top for matrix in filters)]
    columns = [*views, wanted.contiguous()]
    products = torch.stack([(a * b).sum(1) for a in views for b in columns], 1)
    system = smooth(smooth(products, -1), -1).unflatten(1, (len(views), -1))
    system.diagonal(dim1=1, dim2=2).mul_(1 + _RIDGE).add_(TINY)
    solve_each(system)
    own, *others = (per_sample(w, resampler) for w in system[:, :, -1].unbind(1))
    out = fast[:, rows] * own
    for matrix, weight in zip(filters, others, strict=True):
        out.addcmul_(matrix @ fast, weight)
    return out


def bursts(fast: Tensor, left: Tensor, usual: Tensor, sfreq: float) -> Tensor:
    """Return what is ``left`` of bursts in ``fast``, fading in with frequency."""
    gain = burst_gain(fast, usual, sfreq)
    if not gain.any():
        return gain
    size = next_fast_len(fast.shape[-1] + _frame_size(sfreq), real=True)
    freqs = torch.fft.rfftfreq(size, 1 / sfreq, dtype=fast.dtype, device=fast.device)
    ramp = ((freqs - _FADE_IN[0]) / (_FADE_IN[1] - _FADE_IN[0])).clamp(0, 1)
    return torch.fft.irfft(torch.fft.rfft(left * gain, size) * ramp, size)[
        ..., : fast.shape[-1]
    ]


def per_sample(by_frame: Tensor, resampler: Resampler) -> Tensor:
    size = (by_frame.shape[-1] - 1) * HOP * resampler.down // resampler.up + 1
    spread = interpolate(by_frame, size, mode="linear", align_corners=True)
    return spread[..., : resampler.n_times]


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
