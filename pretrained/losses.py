"""What the two networks of ``unet`` are trained to do."""

from __future__ import annotations

import torch
from examples import CROP, Batch
from torch import Tensor

from mne_ae_denoise.kinds.unet._frames import BANDS, HOP, analyse
from mne_ae_denoise.kinds.unet._network import UNet
from mne_ae_denoise.kinds.unet._views import N_VIEWS


def scout_loss(network: UNet, batch: Batch) -> Tensor:
    """Score the estimates of the eyes and of everything."""
    out, _ = _run(network, batch.inputs, batch.traits, batch.length)
    eye_error = (out[..., 0] - batch.artifacts[..., 0]).square().mean(1) * batch.weight
    whole, calm = _errors(out.sum(-1), batch)
    return whole.mean() + 0.4 * torch.log1p(eye_error / 0.2).mean() + 0.04 * calm


def cleaner_loss(
    network: UNet, batch: Batch, *, probe: float, span: int = CROP, favour: float = 0.0
) -> Tensor:
    """Score the estimate, its classes, and how added brain signal changes it.

    ``probe`` weighs that change, and so trades removing more against leaving the brain
    alone. Its amplitude is taken over ``span`` samples and then averaged: with a short
    span, as in an average of trials, a brief loss under a blink counts for little.
    ``favour`` weighs errors in the eyes' artifacts up, and in muscle's down.
    """
    views, change = batch.inputs.split(N_VIEWS, -1)
    n, n_probed = len(views), len(views) // 2
    views = torch.cat([views, (views + change)[:n_probed]])
    traits = torch.cat([batch.traits, batch.traits[:n_probed]])
    out, logits = _run(network, views, traits, batch.length)
    whole, when_clean = _errors(out[:n, :, 0], batch)
    power = batch.artifacts.square().mean(1) * batch.weight[:, None]
    eye, muscle, _ = (power / (power.sum(1, keepdim=True) + 0.05)).T
    whole = (whole * (1 + favour * (eye - muscle / 2))).mean()
    eaten = (out[n:] - out[:n_probed]).square().reshape(n_probed, -1, span).mean(2)
    eaten = torch.sqrt(eaten * batch.probe_weight[:n_probed, None] + 0.01).mean(1)
    # One term punishes a slight loss everywhere, the other a heavy one on one channel.
    eaten = (eaten + eaten.square()).mean()
    return whole + 0.15 * when_clean + probe * eaten + 0.1 * _confusion(logits, batch)


def _run(network: UNet, views: Tensor, traits: Tensor, length: int):
    epochs = views.reshape(-1, length, views.shape[-1])
    out, logits = network(epochs, traits.repeat_interleave(CROP // length, 0))
    logits = logits.mT.reshape(len(views), CROP // HOP, -1)
    return out.reshape(len(views), CROP, -1), logits


def _errors(estimate: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
    """Return each crop's error, and a far stricter one where the data were clean."""
    artifact = batch.artifacts.sum(-1)
    amplitude = batch.weight[:, None, None].sqrt()
    error, dirt = (
        x.unflatten(1, (-1, 2 * HOP)) * amplitude
        for x in (estimate - artifact, artifact)
    )
    # Filtering leaves an offset between blinks: such a stretch is clean all the same,
    # and the offset may stay or go.
    clean = (dirt.var(2, keepdim=True) < 0.005).float()
    count = clean.sum(1, keepdim=True).clamp(min=1)
    offset = (error.mean(2, keepdim=True) * clean).sum(1, keepdim=True) / count
    when_clean = ((error - 0.7 * offset).square() * clean / count).mean(2).sum(1)
    calm = clean.mean((1, 2)) * torch.log1p(when_clean / 0.003)
    return torch.log1p(error.square().mean((1, 2)) / 0.2), calm.mean()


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
