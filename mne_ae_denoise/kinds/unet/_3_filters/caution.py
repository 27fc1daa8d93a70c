"""Caution: how far the cleaner trades removing artifacts for sparing the brain.

Each band has its own, from 0 to 1. It acts twice. The spatial filters are made to keep
smooth fields out of their views, and the network is told it, having been trained with a
penalty on lost brain signal that rises with it.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from ...._signal.fields import ROUGHNESS, unreferenced_fields
from ...._utils.types import Array
from .._frames import BANDS, TINY
from .features import known_positions, log_ratio
from .statistics import N_EYES, Statistics

N_CAUTION_FEATURES = len(BANDS) + 2 * N_EYES
_RHYTHMIC = slice(1, 3)  # the bands of 3 to 13 Hz, where the brain outweighs the rest
#: The power of the smooth fields, over the band's quiet power, at a caution of 1.
_MOST_PRIOR = 20.0
_STEEPNESS = 100.0  # how many times faster it grows at a caution of 1 than at 0


def brain_fields(statistics: Statistics, electrodes: Sequence[str]) -> Tensor:
    """Return the covariance of smooth fields, from the names or else from the data."""
    positions, covariance = known_positions(electrodes), rhythmic_covariance(statistics)
    fields = unreferenced_fields(electrodes, positions, covariance)
    return statistics.quiet.new_tensor(fields)


def rhythmic_covariance(statistics: Statistics) -> Array:
    """Return the covariance of quiet EEG, with the channels at their relative sizes."""
    size = relative_scale(statistics)
    return (statistics.quiet[_RHYTHMIC].sum(0) * size * size[:, None]).cpu().numpy()


def relative_scale(statistics: Statistics) -> Tensor:
    """Return each channel's scale over that of the typical one."""
    return (statistics.scale / statistics.scale.median()).double()


def quiet_powers(statistics: Statistics) -> Tensor:
    """Return the typical channel's power in each band, in units of its scale."""
    powers = statistics.quiet.diagonal(dim1=1, dim2=2)
    return (powers * relative_scale(statistics).square()).median(1)[0]


def prior(statistics: Statistics, fields: Array, caution: Tensor) -> Tensor:
    """Return, by band, the covariance of what the spatial filters are to keep out."""
    size = relative_scale(statistics)
    weight = _MOST_PRIOR * (_STEEPNESS**caution - 1) / (_STEEPNESS - 1)
    power = (weight * quiet_powers(statistics))[:, None, None]
    return power * power.new_tensor(fields) / size / size[:, None]


def cautious_features(
    statistics: Statistics, fields: Tensor, sites: Tensor, caution: Tensor
) -> Tensor:
    """Add to the channels' features the caution, and how brain-like each eye looks."""
    patterns = statistics.eye_patterns * relative_scale(statistics)[:, None]
    power = patterns.square().sum(0) + TINY
    # A blink falls off steeply and lies low; a frontal response is smooth and high.
    rough = fields + 10 * ROUGHNESS * torch.eye(len(fields), device=fields.device)
    roughness = (patterns * torch.linalg.solve(rough, patterns)).sum(0) / power
    height = sites[:, 3].double() @ patterns.square() / power
    of_cap = torch.cat([4 * caution - 2, 2 * log_ratio(roughness), 2 * height]).float()
    return torch.cat([statistics.features, of_cap.expand(len(fields), -1)], 1)
