"""Examples for ``unet``: recordings on which it was fitted, as a user would fit it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.signal.windows import tukey
from torch import Tensor, nn

from mne_ae_denoise._io.files import atomic_write
from mne_ae_denoise._utils.electrodes import canonical_names
from mne_ae_denoise._utils.types import Array
from mne_ae_denoise.kinds._base import Setup
from mne_ae_denoise.kinds.unet import PretrainedUNet
from mne_ae_denoise.kinds.unet._3_filters.features import RATE

from .eye_traces import N_TIMES, draw_trace
from .head import Rng
from .mixtures import as_recorded, mix
from .sources import Sources, read_on_cap

N_TRIALS = 12  # of a second each, in a crop
# Shares of the examples.
_RECORDED, _EPOCHS, _UNNAMED = 0.45, 0.12, 0.15


class Crop(NamedTuple):
    """Part of an example, in arrays that end in ``(n_items, n_channels, n_times)``."""

    x: Array
    artifacts: Array  # by class, to be added to x
    response: Array  # likewise: the same in each trial, but for its sign
    signs: Array  # (N_TRIALS,)


@dataclass
class Example:
    """A recording, what can be added to it, and the model that was fitted on them."""

    kind: PretrainedUNet
    x: Array  # (n_channels, n_times)
    artifacts: Array  # by class
    probe: Array  # small brain signal, from which responses are cut
    is_clean: bool  # or else x holds artifacts of its own
    in_epochs: bool

    def crop(self, rng: Rng) -> Crop:
        """Draw some trials, and a response to add to each of them."""
        start, onset = rng.integers(self.x.shape[-1] - N_TRIALS * RATE, size=2)
        span = np.s_[..., start : start + N_TRIALS * RATE]
        signs = rng.choice([-1.0, 1.0], N_TRIALS)
        wave = self.probe[:, onset : onset + RATE] * tukey(RATE, 0.3)
        parts = self.x[span], self.artifacts[span], np.kron(signs, wave)
        x, artifacts, response = (_items(part, self.in_epochs) for part in parts)
        return Crop(x, artifacts, response, signs)

    def removed(self, batch: Array, caution: Array) -> Tensor:
        """Return what ``apply`` would subtract, by class, with its gradients."""
        chain = self.kind._chain(self.kind.calibrated_channels)
        parts = torch.stack(chain.artifacts(chain.prepare(batch), caution, map))
        parts = parts * parts.new_tensor(chain.scale)
        if batch.shape[1] > 1 and batch.mean(1).std() < 1e-4 * batch.std():
            return parts - parts.mean(-2, keepdim=True)  # the average reference stays
        return parts


def fit_unet(names: Sequence[str], batch: Array, seed: int) -> PretrainedUNet:
    """Fit the default weights on ``(n_items, n_channels, n_times)``."""
    kind = PretrainedUNet(Setup(tuple(names), RATE), {})
    kind.fit([list(batch)], seed)
    return kind


def draw_example(
    rng: Rng, sources: Sources, recordings: Mapping[str, list[Path]]
) -> Example:
    """Draw a mixture or one of the real recordings, and fit on it."""
    in_epochs, is_clean = rng.random() < _EPOCHS, rng.random() > _RECORDED
    seconds = N_TIMES // RATE
    if is_clean:
        trial = int(rng.uniform(0.8, 2.5) * RATE) * (rng.random() < 0.15)
        beta, aperiodic, frontal = rng.random(3) < [0.06, 0.16, 0.4 if trial else 0.07]
        styles = {"beta": beta, "aperiodic": aperiodic, "frontal": frontal}
        mixture = mix(rng, sources, seconds, trial=trial, varied=True, **styles)
    else:
        files = recordings[rng.choice(list(recordings))]
        recording = read_on_cap(files[rng.integers(len(files))])
        mixture = as_recorded(rng, sources, recording, seconds)
    x = mixture.brain + mixture.events
    artifacts = np.array([mixture.eye, mixture.muscle, mixture.other])
    names = canonical_names(mixture.electrodes)
    if rng.random() < _UNNAMED:
        names = [f"channel {i}" for i in range(len(x))]
    batch = _items(x + artifacts.sum(0), in_epochs)
    kind = fit_unet(names, batch, int(rng.integers(2**31)))
    for component in [] if is_clean else kind.components():
        # A person has one pair of eyes, so what is added has the patterns of their own.
        if component.name in ("blinks", "saccades"):
            course = draw_trace(rng, sources)[0] * np.median(np.abs(x)) / 2
            artifacts[0] += np.outer(component.pattern, course)
    return Example(kind, x, artifacts, mixture.probe, is_clean, in_epochs)


def write_example(path: Path, example: Example) -> None:
    """Write an example with its fit, but without the networks."""
    own: dict[str, Any] = vars(example) | {"names": example.kind.setup.electrodes}
    state = own.pop("kind").get_state()
    arrays = {k: v for k, v in state.items() if not k.startswith("network.")}
    with atomic_write(path) as file:
        np.savez(file, **arrays, **{f"example.{k}": v for k, v in own.items()})


def read_example(path: Path, networks: nn.Module) -> Example:
    """Read an example, whose model then runs the given networks."""
    with np.load(path, allow_pickle=False) as file:
        state = dict(file)
    own = {k.removeprefix("example."): v for k, v in state.items() if "example." in k}
    kind = PretrainedUNet(Setup(tuple(own.pop("names").tolist()), RATE), {})
    kind.set_state(state | {f"network.{k}": v for k, v in kind.shipped().items()})
    kind.networks = networks
    return Example(kind, **own)


def _items(x: Array, in_epochs: bool) -> Array:
    """Add the axis of items: one stretch, or epochs of a second less their baseline."""
    if not in_epochs:
        return x[..., None, :, :].astype(float)
    epochs = x.reshape(*x.shape[:-1], -1, RATE).swapaxes(-2, -3).astype(float)
    return epochs - epochs[..., : RATE // 5].mean(-1, keepdims=True)
