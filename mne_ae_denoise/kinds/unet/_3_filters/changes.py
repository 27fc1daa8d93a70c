"""Follow a recording where it is no longer like the sample that ``fit`` saw."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...._signal import levels
from ...._signal.fields import sums_to_zero
from ...._signal.regression import ridge_weights
from ...._utils.types import Array
from .._frames import BANDS, covariance, mean_power, regularize
from .._tuning import FILTERS
from .caution import relative_scale, rhythmic_covariance
from .features import RATE
from .statistics import Statistics, bounded_weights

_LOADING = 0.02  # so that no direction of the sample is empty
_THINNING = 4  # a reference shows in any few samples
_EYES, _RHYTHMS, _MUSCLE = (0, 1), (1, 2), (4,)  # bands


class Followed(NamedTuple):
    """A block as it would have been at the sample's gain, with every electrode on."""

    x: Tensor
    gain: Tensor | None  # by sample, if it is not 1 throughout
    present: Tensor | None  # by channel and sample: 0 where it was filled in


def follow(x: Tensor, statistics: Statistics, usual: Array) -> Followed:
    """Undo changes of gain, and fill in the electrodes that have come off."""
    powers = levels.band_powers(x.detach().cpu().numpy(), RATE)
    gains = levels.follow_gain(powers, usual)[:, None]
    faint = levels.find_faint(powers / gains[..., None] ** 2, usual)
    gain = present = None
    if np.any(gains != 1):
        gain = x.new_tensor(levels.per_sample(gains, x.shape))
        x = x / gain
    on = np.flatnonzero(~faint.any(0)).tolist()
    if faint.any() and on:
        present = x.new_tensor(levels.per_sample(1.0 - faint, x.shape))
        quiet = statistics.quiet.sum(0).cpu().numpy()
        weights = ridge_weights(quiet[on][:, on], quiet[on])
        x = (x.new_tensor(weights) @ x[:, on]).lerp(x, present)
    return Followed(x, gain, present)


def has_other_reference(x: Tensor, statistics: Statistics, n_eeg: int) -> bool:
    """Say whether only one of a block and the sample has the average reference."""
    steps = x[..., ::_THINNING].diff().transpose(0, 1).flatten(1)
    steps = steps * relative_scale(statistics)[:, None]
    both = steps @ steps.T, rhythmic_covariance(statistics)
    now, then = (sums_to_zero(matrix[:n_eeg, :n_eeg]) for matrix in both)
    return n_eeg > 1 and now != then


def has_changed(spectra: Tensor, statistics: Statistics) -> bool:
    """Say whether ``(n_frames, n_channels, 64)`` has gained or lost a source."""
    weights = bounded_weights(mean_power(spectra))
    for bands in (_EYES, _MUSCLE):
        span = slice(BANDS[bands[0]].start, BANDS[bands[-1]].stop)
        x = spectra[..., span].transpose(0, 1).contiguous()  # once, for both uses
        whitener = _whitener(statistics.overall, bands)
        relative = whitener @ covariance(x.transpose(0, 1), weights) @ whitener.T
        loudest = (torch.linalg.eigh(relative)[1][:, -1] @ whitener).float()
        source = (loudest @ x.flatten(1)).view(len(spectra), -1)
        power = (source.square().mean(-1) * weights).sort()[0]
        if (
            power[: round((1 - FILTERS.ignored_frames) * len(power))].mean()
            > FILTERS.new_source
        ):
            return True
    own = sum(covariance(spectra[..., BANDS[band]], weights) for band in _RHYTHMS)
    usual = statistics.quiet[list(_RHYTHMS)].sum(0)
    loading = regularize(usual, _LOADING) - usual
    whitener = torch.linalg.inv(torch.linalg.cholesky(usual + loading))
    least = torch.linalg.eigvalsh(whitener @ (own + loading) @ whitener.T)[0]
    return bool(least < FILTERS.lost_source)


def _whitener(covariances: Tensor, bands: tuple[int, ...]) -> Tensor:
    widths = [BANDS[band].stop - BANDS[band].start for band in bands]
    usual = torch.tensordot(covariances.new_tensor(widths), covariances[list(bands)], 1)
    root = torch.linalg.cholesky(regularize(usual / sum(widths), _LOADING))
    return torch.linalg.inv(root)
