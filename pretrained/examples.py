"""Mixtures cut into the single channels that the networks are trained on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from head import Rng
from mixtures import mix
from sources import Sources
from torch import Tensor

from mne_ae_denoise.kinds.unet._drift import calmness, without_drift
from mne_ae_denoise.kinds.unet._features import RATE, site_hints

CROP = 4 * RATE
_KEPT = 32 * RATE  # of each example
_CHANNELS_KEPT = 5  # of each mixture: more of one cap would teach little that is new

#: Maps noisy data and the probe, each ``(n, n_channels, n_times)``, and the site hints
#: to the scales, the traits and the inputs ``(n, n_channels, n_times, n_inputs)``.
Prepare = Callable[[Tensor, Tensor, Tensor], tuple[Tensor, Tensor, Tensor]]


@dataclass
class Batch:
    """Crops of ``CROP`` samples, in units of each channel's scale."""

    inputs: Tensor  # (n, CROP, n_inputs)
    artifacts: Tensor  # (n, CROP, 3): eye, muscle, other
    traits: Tensor
    weight: Tensor  # turns power into a fraction of the cap's brain power
    probe_weight: Tensor  # and into a fraction of the cap's probe power
    length: int  # of the epochs that a crop is made of


class Pool:
    """Examples in memory, from which batches are drawn.

    With ``hard``, some have brain responses that resemble blinks.
    """

    def __init__(
        self, rng: Rng, sources: Sources, n_mixtures: int, prepare: Prepare, hard: bool
    ):
        examples = defaultdict(list)
        for _ in range(n_mixtures):
            length = int(rng.choice([64, 128, 256, CROP], p=[0.04, 0.14, 0.04, 0.78]))
            with torch.no_grad():
                examples[length] += _examples(rng, sources, length, prepare, hard)
        # Plain arrays, which pass quickly from one process to another.
        self.by_length = {
            length: [torch.stack(column).numpy() for column in zip(*rows, strict=True)]
            for length, rows in examples.items()
        }

    def batches(self, rng: Rng, n_batches: int, size: int) -> Iterator[Batch]:
        """Yield batches, each of continuous data or of epochs of one length."""
        counts = np.array([len(facts) for _, facts in self.by_length.values()])
        p = counts / counts.sum()
        for length in rng.choice(list(self.by_length), n_batches, p=p).tolist():
            signals, all_facts = self.by_length[length]
            chosen = rng.integers(len(signals), size=size)
            step = 1 if length == CROP else length
            starts = rng.integers((_KEPT - CROP) // step + 1, size=size) * step
            crops = signals[chosen[:, None], starts[:, None] + np.arange(CROP)]
            x, facts = (
                torch.from_numpy(crops).float(),
                torch.from_numpy(all_facts[chosen]),
            )
            yield Batch(x[..., 3:], x[..., :3], facts[:, 2:], *facts[:, :2].T, length)


def _examples(
    rng: Rng, sources: Sources, length: int, prepare: Prepare, hard: bool
) -> Iterator[tuple[Tensor, Tensor]]:
    seconds = 32 if rng.random() < 0.6 else 64
    trial = int(rng.uniform(0.8, 2.5) * RATE) if length == CROP else length
    trial *= rng.random() < (0.07 if length == CROP else 0.35)
    beta, aperiodic = rng.random(2) < [0.06, 0.16]
    frontal = hard and rng.random() < (0.4 if trial else 0.07)
    mixture = mix(
        rng,
        sources,
        seconds,
        trial=trial,
        beta=beta,
        aperiodic=aperiodic,
        frontal=frontal,
    )
    parts = [mixture.eye, mixture.muscle, mixture.other, mixture.brain, mixture.probe]
    x = torch.from_numpy(np.array(parts, np.float32))
    n_channels = x.shape[1]
    if length == CROP:
        x = without_drift(x, calmness(x[:4].sum(0, keepdim=True)))[:, None]
    else:
        x = x.unfold(-1, length, length).transpose(1, 2)
        baseline = rng.choice([0, length // 5, length], p=[0.45, 0.4, 0.15])
        x = x - x[..., :baseline].mean(-1, keepdim=True) if baseline else x
    hints = site_hints(mixture.electrodes) * (rng.random() < 0.75)
    scale, traits, inputs = prepare(x[:4].sum(0), x[4], hints)
    artifacts = (x[:3] / scale[:, None]).permute(1, 2, 3, 0)
    signals = torch.cat([artifacts, inputs], -1).transpose(0, 1).flatten(1, 2)
    weights = [scale.square() / part.square().mean() for part in x[3:]]
    facts = torch.cat([torch.stack(weights, 1), traits], 1)
    dirt = x[:3].sum(0).square().mean((0, 2)).numpy() + 1e-9
    p = np.sqrt(0.5 + dirt / dirt.mean())
    for channel in rng.choice(
        n_channels, min(n_channels, _CHANNELS_KEPT), False, p / p.sum()
    ):
        for piece in signals[channel].clamp(-6e4, 6e4).half().split(_KEPT):
            # A cap of a few channels would otherwise be too rare among the examples.
            yield from [(piece, facts[channel])] * (2 if n_channels < 5 else 1)
