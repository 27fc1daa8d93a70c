"""Remove the eyes from a batch: the gated sources, and the tails of the blinks.

In some people a blink is followed by a slow wave with a pattern of its own. A filter
for that would pass much brain signal. So it is predicted from the blinks instead::

    tail = pattern * convolve(kernel, source at the blinks)
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from ...._utils.types import Array
from .._1_set_aside.splitting import Split
from .._3_filters.features import RATE
from .._tuning import EYES
from .detector import BLINK, Detection, EyeDetector, eye_gains, per_sample
from .sources import TAILS, Eyes, source_octaves

ALWAYS = -30.0  # a caution at which a source is removed at all times
_TAIL_STEP = 4  # samples to a value of the kernel


class EyeStage:
    """The eyes, set up for batches whose channels are in units of ``scale``."""

    def __init__(self, detector: EyeDetector | None, eyes: Eyes, scale: Tensor) -> None:
        self.detector, self.eyes, self.scale = detector, eyes, scale.cpu().numpy()
        units, tail = eyes.quiet_amplitudes(), eyes.tail_pattern
        # The tail is in the unit of the blinks, which are the first source.
        all_units = np.r_[units, units[: tail.shape[1]]]
        self.filters, self.patterns, self.units, self.kernel = (
            torch.tensor(array, dtype=torch.float32, device=scale.device)
            for array in (
                eyes.filters() * self.scale / units[:, None],
                np.c_[eyes.patterns, tail] * all_units / self.scale[:, None],
                all_units,
                eyes.tail_kernel,
            )
        )

    def detect(self, split: Split) -> tuple[Tensor, Detection]:
        """Return the octaves of the sources, and what the detector says of them."""
        assert self.detector is not None
        octaves = source_octaves(self.filters, split)
        return octaves, self.detector(octaves)

    def courses(self, split: Split, caution: Tensor) -> Tensor:
        """Return the time course of each pattern, ``(n, n_patterns, n_times)``."""
        if not len(self.filters):
            return split.slow[:, :0]
        (octaves, found), n_times = self.detect(split), split.slow.shape[-1]
        courses = (eye_gains(found.eye_to_rest, caution, n_times) * octaves).sum(-2)
        if not len(self.kernel):
            return courses
        tail = _lagged_blinks(octaves, found) @ self.kernel
        return torch.cat([courses, per_sample(tail[:, None], n_times, _TAIL_STEP)], 1)

    def remove(self, split: Split, caution: Tensor) -> tuple[Split, Tensor]:
        """Return a batch without the eyes, and their part of it."""
        eye = self.patterns @ self.courses(split, caution)
        mean = eye.mean(-1, keepdim=True)
        slow, offsets = split.slow - (eye - mean), split.offsets - mean
        return split._replace(slow=slow, offsets=offsets), eye

    def apart(self, eye: Tensor) -> dict[str, Tensor]:
        """Split what :meth:`remove` took among the patterns, by name."""
        patterns = self.patterns.double()
        courses = torch.linalg.pinv(patterns).float() @ eye
        names = [*self.eyes.sources(), TAILS][: patterns.shape[1]]
        return {
            name: self.patterns[:, [i]] @ courses[:, [i]]
            for i, name in enumerate(names)
        }

    def with_tail(self, splits: Sequence[Split], caution: Tensor) -> Eyes:
        """Return the eyes with the blinks' tail, if that is large and ocular."""
        if not self.eyes.has_blinks():
            return self.eyes
        gram: Array | float = 0.0
        cross: Array | float = 0.0
        loudest = 0.0  # the energy of one blink
        for split in splits:
            (octaves, found), n_times = self.detect(split), split.slow.shape[-1]
            courses = (eye_gains(found.eye_to_rest, caution, n_times) * octaves).sum(-2)
            rest = avg_pool1d(
                split.slow - self.patterns @ courses, _TAIL_STEP, ceil_mode=True
            )
            lagged = _lagged_blinks(octaves, found)
            loudest = max(loudest, float(lagged.square().sum(-1).max()))
            lagged = lagged - lagged.mean(1, keepdim=True)
            gram += (lagged.mT @ lagged).sum(0).cpu().numpy().astype(float)
            cross += (rest @ lagged).sum(0).cpu().numpy() * self.scale[:, None]
        if np.max(gram) < EYES.min_blinks_for_tail * loudest:
            return self.eyes  # what follows so few is mostly chance
        return _with_tail(
            self.eyes, np.asarray(gram), np.divide(cross, float(self.units[0]))
        )


def _lagged_blinks(octaves: Tensor, found: Detection) -> Tensor:
    """Return ``(n, n_steps, n_lags)``: the first source at its blinks, latest last."""
    probability = found.events[:, :1, BLINK].sigmoid()
    blinks = octaves[:, :1].sum(-2) * per_sample(probability, octaves.shape[-1])
    steps = avg_pool1d(blinks, _TAIL_STEP, ceil_mode=True)[:, 0]
    n_lags = round(EYES.tail_seconds * RATE / _TAIL_STEP)
    return pad(steps, (n_lags - 1, 0)).unfold(-1, n_lags, 1)


def _with_tail(eyes: Eyes, gram: Array, cross: Array) -> Eyes:
    """Keep the main component of a ridge regression on the lagged blinks."""
    power = gram.diagonal().max() + np.finfo(float).tiny
    # Neighbouring lags are much alike, and a blink spans several of them.
    kernels = np.linalg.solve(gram + 0.3 * power * np.eye(len(gram)), cross.T).T
    pattern = np.linalg.eigh(kernels @ gram @ kernels.T)[1][:, -1]
    # A response that lies under the blinks is over sooner, or is further back.
    n_early = round(EYES.response_seconds * RATE / _TAIL_STEP)
    late, blink = (pattern @ kernels)[:-n_early], eyes.patterns[:, 0]
    size = np.sqrt(late @ gram[:-n_early, :-n_early] @ late / power / (blink @ blink))
    tail, blink = (np.abs(x - np.median(x)) for x in (pattern, blink))
    if (
        size < EYES.min_tail_size
        or blink[tail.argmax()] < EYES.min_second_electrode * blink.max()
    ):
        return eyes
    peak = pattern[np.abs(pattern).argmax()]
    return eyes._replace(
        tail_pattern=pattern[:, None] / peak, tail_kernel=peak * pattern @ kernels
    )
