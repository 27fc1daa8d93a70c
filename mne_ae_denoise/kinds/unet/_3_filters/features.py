"""What the networks are told about a channel over the whole recording."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ...._utils.electrodes import positions_from_names
from ...._utils.types import Array
from ..._base import EOG

RATE = 128  # Hz, of everything that the networks see
N_FEATURES = 26
_EDGES = (1, 3, 7, 13, 20, 30, 45)  # Hz
_HEAD_UNIT, _HEAD_FRONT = 0.06, 0.015  # m; they bring positions to about -1 to 1
_FRONTAL = 0.055  # m; F7 and Fz lie further forward
_EYES = np.array([0.03, 0.11, 0.0])  # m
_QUIET, _LOUD, _LOUDEST = 0.3, 0.9, 0.97  # quantiles over frames
_RATIOS = 2e-3, 1e3  # of power; beyond these, nothing more is learnt
# Floors of a scale, for channels that are flat for much of the time or all of it.
_OF_UPPER_QUARTILE, _OF_CAP = 0.1, 1e-4
# Ratios of band powers that lie beyond every recording of the training set.
_NO_DELTA, _NO_BETA, _FLAT = 0.03, 1e-4, 0.7


def known_positions(electrodes: Sequence[str]) -> dict[str, Array]:
    """Return where 10-05 electrodes are; if there are any, EOG is by the eyes."""
    eog = [name for name in electrodes if name.startswith(EOG)]
    found = positions_from_names([name for name in electrodes if name not in eog])
    return found and found | dict.fromkeys(eog, _EYES)


def site_features(electrodes: Sequence[str]) -> Tensor:
    """Return ``(known, |x|, y, z)`` of each 10-05 name, and zeros for any other."""
    sites = np.zeros((len(electrodes), 4), np.float32)
    for name, (x, y, z) in known_positions(electrodes).items():
        sites[electrodes.index(name)] = (
            1,
            abs(x) / _HEAD_UNIT,
            (y - _HEAD_FRONT) / _HEAD_UNIT,
            z / _HEAD_UNIT - 1,
        )
    return torch.from_numpy(sites)


def far_from_eyes(sites: Tensor) -> Tensor:
    """Mark the electrodes that are known to lie behind the frontal rows."""
    return (sites[:, 0] > 0) & (sites[:, 2] * _HEAD_UNIT + _HEAD_FRONT < _FRONTAL)


def describe(batches: Sequence[Tensor], sites: Tensor) -> tuple[Tensor, Tensor]:
    """Return each channel's scale and features, from ``(n, n_channels, n_times)``.

    The scale is the lower quartile of the standard deviations of 1 s frames. The
    features are ratios, so that the unit of the data does not matter.
    """
    spread, third, power = _by_frame(batches)
    scale = torch.maximum(
        spread.quantile(0.25, 1), _OF_UPPER_QUARTILE * spread.quantile(0.75, 1)
    )
    scale = scale.clamp(min=_OF_CAP * float(spread.mean()) + 1e-20)
    levels = scale.new_tensor([_QUIET, _LOUD])
    quiet, loud = power.quantile(levels, 1)
    variance = scale.square()[:, None]
    skew = third.mean(1) / spread.pow(3).mean(1).clamp(min=1e-30)
    features = [
        log_ratio(quiet / variance),
        log_ratio(loud / variance),
        log_ratio(quiet.quantile(0.5, 0) / variance),
        log_ratio(variance / variance.quantile(0.5)),
        log_ratio(spread.quantile(_LOUDEST, 1)[:, None].square() / variance),
        skew[:, None],
        torch.full_like(variance, np.log(min(len(scale), 64)) / 2 - 1),
        sites,
    ]
    return scale, torch.cat(features, 1)


def log_ratio(ratio: Tensor) -> Tensor:
    """Bring a ratio of powers into the range of a network's input."""
    return ratio.clamp(*_RATIOS).log() / 2


def unfamiliar(batches: Sequence[Tensor]) -> list[str]:
    """Say how the typical channel's spectrum differs from any seen in training."""
    power = _by_frame(batches)[2].quantile(_QUIET, 1)
    delta, theta, alpha, beta, above_beta, gamma = (
        power / power.sum(1, True)
    ).nanmedian(0)[0]
    signs = {
        "they seem high-passed above 3 Hz": delta < _NO_DELTA * (theta + alpha + beta),
        "they seem low-passed below 15 Hz": above_beta < _NO_BETA * theta,
        "their spectrum does not fall with frequency, as that of EEG does": gamma
        > _FLAT * delta.maximum(theta).maximum(alpha),
    }
    return [reason for reason, seen in signs.items() if seen]


def _by_frame(batches: Sequence[Tensor]) -> tuple[Tensor, Tensor, Tensor]:
    """Return each 1 s frame's standard deviation, third moment and band powers."""
    spreads, skews, powers = [], [], []
    for batch in batches:
        length = min(RATE, batch.shape[-1])
        frames = batch.unfold(-1, length, length).transpose(0, 1).flatten(1, 2)
        frames = frames - frames.mean(-1, keepdim=True)
        window = torch.hann_window(length + 2, False, dtype=batch.dtype)[1:-1].to(batch)
        spectra = torch.fft.rfft(frames * window / window.norm(), RATE).abs().square()
        bands = zip(_EDGES, _EDGES[1:], strict=False)
        powers.append(torch.stack([spectra[..., a:b].mean(-1) for a, b in bands], -1))
        spreads.append(frames.square().mean(-1).sqrt())
        skews.append(frames.pow(3).mean(-1))
    return torch.cat(spreads, 1), torch.cat(skews, 1), torch.cat(powers, 1)
