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
    return whole + 0.4 * torch.log1p(eye_error / 0.2).mean() + 0.04 * calm


def cleaner_loss(network: UNet, batch: Batch, *, calm: float, probe: float) -> Tensor:
    """Score the estimate, its classes, and how added brain signal changes it.

    ``calm`` weighs an error where there is no artifact, and ``probe`` a change to the
    added signal: they trade removing more against leaving the brain alone.
    """
    views, change = batch.inputs.split(N_VIEWS, -1)
    n, n_probed = len(views), len(views) // 2
    views = torch.cat([views, (views + change)[:n_probed]])
    traits = torch.cat([batch.traits, batch.traits[:n_probed]])
    out, logits = _run(network, views, traits, batch.length)
    whole, when_clean = _errors(out[:n, :, 0], batch)
    eaten = (out[n:] - out[:n_probed]).square().mean((1, 2))
    eaten = eaten * batch.probe_weight[:n_probed]
    # The root punishes a slight loss everywhere, the power a heavy one on one channel.
    eaten = (torch.sqrt(eaten + 0.01) + eaten).mean()
    return whole + calm * when_clean + probe * eaten + 0.1 * _confusion(logits, batch)


def _run(network: UNet, views: Tensor, traits: Tensor, length: int):
    epochs = views.reshape(-1, length, views.shape[-1])
    out, logits = network(epochs, traits.repeat_interleave(CROP // length, 0))
    logits = logits.mT.reshape(len(views), CROP // HOP, -1)
    return out.reshape(len(views), CROP, -1), logits


def _errors(estimate: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
    """Return the error overall, and a far stricter one where the data were clean."""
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
    return torch.log1p(error.square().mean((1, 2)) / 0.2).mean(), calm.mean()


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
