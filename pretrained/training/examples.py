"""Mixtures cut into the single channels that the networks are trained on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mne_ae_denoise.kinds.unet._1_set_aside.drift import calm_weights, without_drift
from mne_ae_denoise.kinds.unet._3_filters.features import RATE, site_features
from mne_ae_denoise.kinds.unet._frames import BANDS, analyse

from .head import Rng
from .mixtures import mix
from .sources import Sources

CROP = 4 * RATE
_KEPT = 32 * RATE  # of each example
_CHANNELS_KEPT = 5  # of each mixture: more of one cap would teach little that is new

_N_WEIGHTS = 2 + 2 * len(BANDS)
#: Of the brain's power: a band that has less was filtered out, and counts for less.
_EMPTY_BAND = 0.01


class Scene(NamedTuple):
    """A mixture as a network meets it, each ``(n, n_channels, n_times)``."""

    x: Tensor
    probe: Tensor
    sample: Tensor  # what ``fit`` saw of it
    electrodes: list[str]
    sites: Tensor


#: Gives the scales, the features and the inputs ``(n, n_channels, n_times, n_inputs)``.
Prepare = Callable[[Rng, Scene], tuple[Tensor, Tensor, Tensor]]
#: "hard" adds brain responses that resemble blinks; "varied" is as in ``mix``, too.
Style = Literal["plain", "hard", "varied"]


@dataclass
class Batch:
    """Crops of ``CROP`` samples, in units of each channel's scale."""

    inputs: Tensor  # (n, CROP, n_inputs)
    artifacts: Tensor  # (n, CROP, 3): eye, muscle, other
    features: Tensor
    weight: Tensor  # turns power into a fraction of the cap's brain power
    probe_weight: Tensor  # and into a fraction of the cap's probe power
    band_weight: Tensor  # the same two, (n, n_bands)
    probe_band_weight: Tensor
    length: int  # of the epochs that a crop is made of


class Pool:
    """Examples in memory, from which batches are drawn."""

    def __init__(
        self,
        rng: Rng,
        sources: Sources,
        n_mixtures: int,
        prepare: Prepare,
        style: Style,
    ) -> None:
        examples: dict[int, list[tuple[Tensor, Tensor]]] = defaultdict(list)
        for _ in range(n_mixtures):
            length = int(rng.choice([64, 128, 256, CROP], p=[0.04, 0.14, 0.04, 0.78]))
            with torch.no_grad():
                examples[length] += _examples(rng, sources, length, prepare, style)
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
            x = torch.from_numpy(crops).float()
            facts = torch.from_numpy(all_facts[chosen])
            yield Batch(
                inputs=x[..., 3:],
                artifacts=x[..., :3],
                features=facts[:, _N_WEIGHTS:],
                weight=facts[:, 0],
                probe_weight=facts[:, 1],
                band_weight=facts[:, 2 : 2 + len(BANDS)],
                probe_band_weight=facts[:, 2 + len(BANDS) : _N_WEIGHTS],
                length=length,
            )


def _examples(
    rng: Rng, sources: Sources, length: int, prepare: Prepare, style: Style
) -> Iterator[tuple[Tensor, Tensor]]:
    seconds = 32 if rng.random() < 0.6 else 64
    trial = int(rng.uniform(0.8, 2.5) * RATE) if length == CROP else length
    varied = style == "varied"
    trial *= rng.random() < (0.07 if length == CROP else 0.35) * (1.5 if varied else 1)
    beta, aperiodic = rng.random(2) < [0.06, 0.16]
    frontal = style != "plain" and rng.random() < (0.4 if trial else 0.07)
    mixture = mix(
        rng,
        sources,
        seconds,
        trial=trial,
        beta=beta,
        aperiodic=aperiodic,
        frontal=frontal,
        varied=varied,
    )
    parts = [mixture.eye, mixture.muscle, mixture.other, mixture.events]
    x = torch.from_numpy(np.array([*parts, mixture.brain, mixture.probe], np.float32))
    n_channels = x.shape[1]
    if length == CROP:
        x = without_drift(x, calm_weights(x[:5].sum(0, keepdim=True)))[:, None]
    else:
        x = x.unfold(-1, length, length).transpose(1, 2)
        baseline = rng.choice([0, length // 5, length], p=[0.45, 0.4, 0.15])
        x = x - x[..., :baseline].mean(-1, keepdim=True) if baseline else x
    electrodes = mixture.electrodes
    if rng.random() >= 0.75:
        electrodes = [f"channel {i}" for i in range(n_channels)]
    noisy = x[:5].sum(0)
    sample = noisy + x[5]
    if varied:  # the sample may lack the probe, or one of the artifacts
        sample = noisy + x[5] * (rng.random() < 0.5)
        sample = sample - x[rng.integers(3)] * (rng.random() < 0.12)
    scene = Scene(noisy, x[5], sample, electrodes, site_features(electrodes))
    scale, features, inputs = prepare(rng, scene)
    artifacts = (x[:3] / scale[:, None]).permute(1, 2, 3, 0)
    signals = torch.cat([artifacts, inputs], -1).transpose(0, 1).flatten(1, 2)
    powers = [part.square().mean()[None] for part in x[4:]]
    for part, whole in zip(x[4:], powers.copy(), strict=True):
        spectrum = analyse(part).square().mean((0, 1, 2))
        by_band = torch.stack([spectrum[band].sum() for band in BANDS]) / spectrum.sum()
        powers.append(whole * (by_band + _EMPTY_BAND))
    facts = torch.cat([scale.square()[:, None] / torch.cat(powers), features], 1)
    dirt = x[:4].sum(0).square().mean((0, 2)).numpy() + 1e-9
    p = np.sqrt(0.5 + dirt / dirt.mean())
    n_kept = min(n_channels, _CHANNELS_KEPT + 2 * varied)
    for channel in rng.choice(n_channels, n_kept, False, p / p.sum()):
        for piece in signals[channel].clamp(-6e4, 6e4).half().split(_KEPT):
            # A cap of a few channels would otherwise be too rare among the examples.
            yield from [(piece, facts[channel])] * (2 if n_channels < 5 else 1)
