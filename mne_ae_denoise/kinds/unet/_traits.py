"""What the networks are told about a channel over the whole recording."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ..._electrodes import positions_from_names

RATE = 128  # Hz, of everything that the networks see
N_TRAITS = 26
_EDGES = (1, 3, 7, 13, 20, 30, 45)  # Hz


def site_hints(electrodes: Sequence[str]) -> Tensor:
    """Return ``(known, |x|, y, z)`` of each 10-05 name, and zeros for any other."""
    hints = np.zeros((len(electrodes), 4), np.float32)
    for name, (x, y, z) in positions_from_names(electrodes).items():
        hints[electrodes.index(name)] = (
            1,
            abs(x) / 0.06,
            (y - 0.015) / 0.06,
            z / 0.06 - 1,
        )
    return torch.from_numpy(hints)


def describe(batches: Sequence[Tensor], hints: Tensor) -> tuple[Tensor, Tensor]:
    """Return each channel's scale and traits, from ``(n, n_channels, n_times)``.

    The scale is the lower quartile of the standard deviations of 1 s frames. The
    traits are ratios, so that the unit of the data does not matter.
    """
    spread, third, power = _by_frame(batches)
    # The floors serve channels that are flat for much of the time.
    scale = torch.maximum(spread.quantile(0.25, 1), 0.1 * spread.quantile(0.75, 1))
    scale = scale.clamp(min=1e-4 * float(spread.mean()) + 1e-20)
    levels = torch.tensor([0.3, 0.9], device=scale.device)
    quiet, loud = power.quantile(levels, 1)
    variance = scale.square()[:, None]
    skew = third.mean(1) / spread.pow(3).mean(1).clamp(min=1e-30)
    traits = [
        log_ratio(quiet / variance),
        log_ratio(loud / variance),
        log_ratio(quiet.quantile(0.5, 0) / variance),
        log_ratio(variance / variance.quantile(0.5)),
        log_ratio(spread.quantile(0.97, 1)[:, None].square() / variance),
        skew[:, None],
        torch.full_like(variance, np.log(min(len(scale), 64)) / 2 - 1),
        hints,
    ]
    return scale, torch.cat(traits, 1)


def log_ratio(ratio: Tensor) -> Tensor:
    """Bring a ratio of powers into the range of a network's input."""
    return ratio.clamp(2e-3, 1e3).log() / 2


def unfamiliar(batches: Sequence[Tensor]) -> list[str]:
    """Say how the typical channel's spectrum differs from any seen in training."""
    power = _by_frame(batches)[2].quantile(0.3, 1)
    delta, theta, alpha, beta, above_beta, gamma = (
        power / power.sum(1, True)
    ).nanmedian(0)[0]
    signs = {
        "they seem high-passed above 3 Hz": delta < 0.03 * (theta + alpha + beta),
        "they seem low-passed below 15 Hz": above_beta < 1e-4 * theta,
        "their spectrum does not fall with frequency, as that of EEG does": gamma
        > 0.7 * delta.maximum(theta).maximum(alpha),
    }
    return [reason for reason, seen in signs.items() if seen]


def _by_frame(batches: Sequence[Tensor]) -> tuple[Tensor, Tensor, Tensor]:
    """Return each 1 s frame's standard deviation, third moment and band powers."""
    spreads, skews, powers = [], [], []
    for batch in batches:
        length = min(RATE, batch.shape[-1])
        frames = batch.unfold(-1, length, length).transpose(0, 1).flatten(1, 2)
        frames = frames - frames.mean(-1, keepdim=True)
        window = torch.hann_window(length + 2, False, device=batch.device)[1:-1]
        spectra = torch.fft.rfft(frames * window / window.norm(), RATE).abs().square()
        bands = zip(_EDGES, _EDGES[1:], strict=False)
        powers.append(torch.stack([spectra[..., a:b].mean(-1) for a, b in bands], -1))
        spreads.append(frames.square().mean(-1).sqrt())
        skews.append(frames.pow(3).mean(-1))
    return torch.cat(spreads, 1), torch.cat(skews, 1), torch.cat(powers, 1)
