"""What the two networks of ``unet`` are trained to do."""

from __future__ import annotations

import torch
from examples import CROP, Batch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from mne_ae_denoise.kinds.unet._frames import BANDS, HOP, analyse
from mne_ae_denoise.kinds.unet._network import UNet
from mne_ae_denoise.kinds.unet._views import N_VIEWS

#: Removing more against leaving the brain alone: the weights of an error where there
#: is no artifact, and of a change to the probe.
CALM, PROBE = 0.12, 1.0


def scout_loss(network: UNet, batch: Batch) -> Tensor:
    """Score the estimates of the eyes and of everything."""
    out, _ = _run(network, batch.inputs, batch.traits, batch.length)
    eye_error = (out[..., 0] - batch.artifacts[..., 0]).square().mean(1) * batch.weight
    whole, calm = _errors(out.sum(-1), batch)
    return whole + 0.4 * torch.log1p(eye_error / 0.2).mean() + 0.04 * calm


def cleaner_loss(network: UNet, batch: Batch) -> Tensor:
    """Score the estimate, its classes, and how added brain signal changes it."""
    views, change = batch.inputs.split(N_VIEWS, -1)
    n, n_probed = len(views), len(views) // 2
    views = torch.cat([views, (views + change)[:n_probed]])
    traits = torch.cat([batch.traits, batch.traits[:n_probed]])
    out, logits = _run(network, views, traits, batch.length)
    whole, calm = _errors(out[:n, :, 0], batch)
    eaten = (out[n:] - out[:n_probed]).square().mean((1, 2))
    eaten = torch.sqrt(eaten * batch.probe_weight[:n_probed] + 0.02).mean()
    return whole + CALM * calm + PROBE * eaten + 0.1 * _confusion(logits, batch)


def _run(network: UNet, views: Tensor, traits: Tensor, length: int):
    epochs = views.reshape(-1, length, views.shape[-1])
    out, logits = network(epochs, traits.repeat_interleave(CROP // length, 0))
    logits = logits.mT.reshape(len(views), CROP // HOP, -1)
    return out.reshape(len(views), CROP, -1), logits


def _errors(estimate: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
    """Return the error overall, and a far stricter one where the data were clean."""
    artifact = batch.artifacts.sum(-1)
    error, dirt = (
        avg_pool1d(x.square() * batch.weight[:, None], HOP)
        for x in (estimate - artifact, artifact)
    )
    clean = (dirt < 0.01).float()
    when_clean = (error * clean).sum(1) / clean.sum(1).clamp(min=1)
    calm = clean.mean(1) * torch.log1p(when_clean / 0.003)
    return torch.log1p(error.mean(1) / 0.2).mean(), calm.mean()


def _confusion(logits: Tensor, batch: Batch) -> Tensor:
    """Return the cross-entropy of the classes' shares of each band's power."""
    spectra = analyse(batch.artifacts.mT).square()
    power = torch.stack([spectra[..., band].sum(-1) for band in BANDS], -1)
    power = (power[:, 1:] + power[:, :-1]) * batch.weight[:, None, None, None] / 64
    logits = logits[: len(power)].reshape(power.shape)
    return (
        -(power / (power.sum(2, keepdim=True) + 0.3) * logits.log_softmax(2))
        .sum(2)
        .mean()
        * 5
    )
