"""Split a batch into what the networks see, and what is kept from them."""

from __future__ import annotations

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...._utils.types import Array, Map
from ..._base import Setup, Stretches
from .drift import centred
from .rates import Resampler, without_mains

_BATCH_VALUES = 2**19  # of a sample, to a thread at a time


class Split(NamedTuple):
    """A batch ``(n, n_channels, n_times)`` in parts, none of which holds hum."""

    resampler: Resampler
    slow: Tensor  # at the networks' rate, with a mean of zero
    offsets: Tensor  # that mean
    fast: Tensor | None  # what lies above the networks' band, at the recording's rate

    def without_drift(self, width: int) -> Tensor:
        """Return what the networks see."""
        return centred(self.slow, self.offsets, width)

    def over(self, scale: Tensor) -> Split:
        """Return the same with each channel divided by its scale."""
        fast = None if self.fast is None else self.fast / scale[:, None]
        slow, offsets = self.slow / scale[:, None], self.offsets / scale[:, None]
        return Split(self.resampler, slow, offsets, fast)


def split(batch: Array, unit: Array | float, setup: Setup) -> Split:
    """Split a batch that has no hum, and divide it by a unit."""
    offset = batch.mean(-1, keepdims=True)  # too large to take along in float32
    x, offsets = (
        torch.from_numpy(np.divide(v, unit, out=np.empty(v.shape, "f4")))
        for v in (batch - offset, offset)
    )
    resampler = Resampler(setup.sfreq, batch.shape[-1])
    slow, fast = resampler.split(x.to(setup.device))
    return Split(resampler, slow, offsets.to(setup.device), fast)


def split_sample(
    sample: Stretches, mains: Array, setup: Setup, each: Map
) -> tuple[list[Split], float]:
    """Split stretches, in batches of one length; also return their unit."""
    unit = float(np.median([x.std(-1) for x in sample])) or 1.0
    batches = []
    for shape, group in groupby(sorted(sample, key=np.shape), np.shape):
        alike, n = list(group), max(1, _BATCH_VALUES // math.prod(shape))
        batches += [alike[i : i + n] for i in range(0, len(alike), n)]

    def one(batch: Stretches) -> Split:
        return split(without_mains(np.array(batch), setup.sfreq, mains), unit, setup)

    return list(each(one, batches)), unit
