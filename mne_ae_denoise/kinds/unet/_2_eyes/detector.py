"""The eye detector: a small network that reads one source at a time.

The eyes make pulses and steps, whereas the brain signal that leaks into their sources
is small and steady. The detector says when a source shows a blink or a saccade, and how
far the eyes outweigh the rest in each octave and at each moment.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.fft import dct, idct
from torch import Tensor, nn
from torch.nn.functional import interpolate, pad, silu

from ...._utils.types import Array
from .._3_filters.features import RATE
from .._frames import Conv, for_conv

#: Seconds: the standard deviations of the Gaussians between whose outputs the octaves
#: lie. A Gaussian passes half the power at 0.13 / width: here from 22 down to 0.17 Hz.
WIDTHS = tuple(0.00625 * 2**octave for octave in range(8))
#: The octave of about 4 to 13 Hz, whose quiet amplitude is half of the network's unit.
UNIT_BAND = WIDTHS[1:3]
STEP = 8  # samples for which the network gives one answer
BLINK, SACCADE = range(2)


class Detection(NamedTuple):
    """What the detector says of ``(..., n_times)``, as logits, every ``STEP``."""

    eye_to_rest: Tensor  # (..., n_octaves, n_steps)
    events: Tensor  # (..., 2, n_steps), of a BLINK and of a SACCADE


class EyeDetector(nn.Module):
    """Dilated convolutions over the octaves of a source, with 10 s to each side."""

    def __init__(
        self, width: int = 40, dilations: tuple[int, ...] = (1, 2, 4, 8, 16, 32, 64, 1)
    ) -> None:
        super().__init__()
        n_octaves = len(WIDTHS) + 1
        self.stem = nn.Linear(n_octaves * (STEP + 1), width)
        self.blocks = nn.ModuleList(
            Conv(width, width, 3, padding=d, dilation=d) for d in dilations
        )
        self.head = nn.Linear(width, n_octaves + 2)

    def forward(self, octaves: Tensor) -> Detection:
        """Read :func:`split_octaves` of sources, in units of their quiet amplitude."""
        x = pad(octaves.flatten(0, -3), (0, -octaves.shape[-1] % STEP), "replicate")
        x = x.unflatten(-1, (-1, STEP)).transpose(1, 2).contiguous()
        log_power = (x.square().mean(-1) + 0.01).log() / 2
        compressed = (x * (1 + x.abs()).rsqrt()).flatten(2)
        hidden = for_conv(self.stem(torch.cat([compressed, log_power], -1)))
        for block in self.blocks:
            hidden = hidden + block(silu(hidden))
        logits = self.head(silu(hidden)[:, :, 0].mT).mT.unflatten(0, octaves.shape[:-2])
        return Detection(logits[..., :-2, :], logits[..., -2:, :])


def smoothed(x: Tensor, widths: Sequence[float] | Array, thinning: int = 1) -> Tensor:
    """Return ``(..., n_widths, n_times / thinning)``: Gaussian smoothings."""
    # The cosine transform mirrors the ends, however wide a Gaussian is.
    n_times, values = x.shape[-1], x.cpu().numpy()
    n_kept = -(-n_times // thinning)
    freqs = np.arange(n_kept) * RATE / (2 * n_times)
    gains = np.exp(-2 * np.minimum(np.pi * np.outer(widths, freqs), 4) ** 2)
    spectra = dct(values, norm="forward")[..., None, :n_kept] * gains.astype(
        values.dtype
    )
    return torch.from_numpy(idct(spectra, norm="forward")).to(x.device)


def split_octaves(x: Tensor) -> Tensor:
    """Return ``(..., n_octaves, n_times)``, fastest first. They add up to ``x``."""
    levels = torch.cat([x[..., None, :], smoothed(x, WIDTHS)], -2)
    return levels - pad(levels[..., 1:, :], (0, 0, 0, 1))


def per_sample(by_step: Tensor, n_times: int, step: int = STEP) -> Tensor:
    """Interpolate from steps to samples."""
    rows = by_step.reshape(1, -1, by_step.shape[-1])
    spread = interpolate(rows, scale_factor=step, mode="linear")[..., :n_times]
    return spread.reshape(*by_step.shape[:-1], n_times)


def eye_gains(eye_to_rest: Tensor, caution: Tensor, n_times: int) -> Tensor:
    """Return the share of each octave that is taken for the eyes.

    This is a Wiener gain in which the rest counts ``exp(caution)`` times::

        gain = eye power / (eye power + exp(caution) * other power)

    ``caution`` is ``(..., n_octaves)``, or ``(..., 1)`` for all alike.
    """
    return per_sample(torch.sigmoid(eye_to_rest - caution[..., None]), n_times)
