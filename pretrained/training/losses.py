"""The two errors of a cleaning, as a loss.

With ``f`` the whole chain, ``x`` a recording, ``a`` artifacts and ``s`` a response::

    left  = f(x + a) - f(x)                  with x for f(x), where x is clean
    taken = s - (f(x + a + s) - f(x + a))    averaged over the trials

Neither asks that the artifacts of ``x`` itself go. So where it has some, the power of
``f(x)`` counts too, as it does in the error of an average. The eyes can follow the
events, and then do not average out: so the share of them that is left counts, even
where they are small.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mne_ae_denoise._utils.types import Array
from mne_ae_denoise.kinds.unet._1_set_aside.drift import without_drift
from mne_ae_denoise.kinds.unet._3_filters.features import RATE
from mne_ae_denoise.kinds.unet._frames import analyse, band_shapes

from .examples import Crop, Example

#: Of the EEG's power. An error beyond it counts by its logarithm, or the largest
#: artifacts would decide everything.
_TOLERANCE = 0.3
#: Of all power: a band that has less was filtered out, and counts for less.
_EMPTY_BAND = 0.01
#: Of a power. Below it, an error counts by its power and not by its amplitude.
_NEGLIGIBLE = 1e-3
#: Of the EEG's power: eyes that have less cannot be told from it, and count for less.
_FAINT_EYES = 0.05


class Errors(NamedTuple):
    """Those of one crop."""

    left: Tensor
    taken: Tensor  # by band: the distortion of the average response
    confused: Tensor  # what was removed under the wrong class
    noise: Tensor  # what is left of a recording that is not clean
    eyes: Tensor  # the share of the added eyes that is left


def errors(example: Example, crop: Crop, caution: Array) -> Errors:
    """Clean a crop with and without what is added to it, and compare."""
    noisy = crop.x + crop.artifacts.sum(0)
    versions = [noisy, noisy + crop.response] + ([] if example.is_clean else [crop.x])
    removed, probed, *own = example.removed(np.concatenate(versions), caution).chunk(
        len(versions), 1
    )
    x, artifacts, response, signs = (removed.new_tensor(part) for part in crop)

    def average(y: Tensor) -> Tensor:
        trials = y.transpose(0, 1).reshape(y.shape[1], -1, RATE)
        return _band_powers((signs @ trials)[None]).mean((0, 1, 2))

    size = average(response)
    taken = average((probed - removed).sum(0)) / (size + _EMPTY_BAND * size.sum())
    # By class, band and frame, over the EEG's usual power.
    left = artifacts - removed + sum(own)
    level = _band_powers(_steady(x)).mean(2).flatten(0, 1).median(0)[0]
    powers = _band_powers(_steady(left.sum(0)))
    whole = powers.sum(-1) / level.sum()
    by_band = powers / (level + _EMPTY_BAND * level.sum())
    by_class = _steady(left.flatten(0, 1)).unflatten(0, left.shape[:2])
    crossed = by_class.square().sum(0) - by_class.sum(0).square()
    eye = _steady(artifacts[0])
    eyes = (eye * _steady(left.sum(0))).mean() / (
        eye.square().mean() + _FAINT_EYES * level.sum()
    )
    noise = x.new_zeros(())
    if own:
        power = _steady(x - own[0].sum(0)).square().mean((0, 2))
        noise = torch.log1p(power / level.sum()).mean()
    return Errors(
        left=_log(whole.mean((0, 1)))
        + _log(by_band.mean((0, 1))) / 2
        # The amplitude, frame by frame, keeps clean moments as they are.
        + (whole + _NEGLIGIBLE).sqrt().mean(),
        taken=(taken + _NEGLIGIBLE).sqrt(),
        confused=_log(crossed.mean((0, 2)).clamp(min=0) / level.sum()),
        noise=noise,
        eyes=eyes.abs(),
    )


def _log(power: Tensor) -> Tensor:
    return torch.log1p(power / _TOLERANCE).mean()


def _steady(x: Tensor) -> Tensor:
    """Leave out the drift of a long stretch, which cleaning keeps."""
    if x.shape[-1] <= RATE:
        return x
    return without_drift(x, torch.ones_like(x[:, :1, :: RATE // 4]))


def _band_powers(x: Tensor) -> Tensor:
    """Turn ``(n, n_channels, n_times)`` into ``(n, n_frames, n_channels, n_bands)``."""
    return analyse(x).square() @ band_shapes(smooth=False).T / (RATE // 4)
