"""What the two networks of ``unet`` are trained to do."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor

from mne_ae_denoise.kinds.unet._3_filters.statistics import N_ALL_FEATURES
from mne_ae_denoise.kinds.unet._3_filters.views import N_VIEWS
from mne_ae_denoise.kinds.unet._4_network.model import UNet
from mne_ae_denoise.kinds.unet._frames import BANDS, HOP, analyse, band_shapes

from .examples import CROP, Batch

# Powers, as shares of the brain's. An error beyond its tolerance counts by its
# logarithm, or the largest artifacts would decide everything.
_TOLERANCE, _CLEAN_TOLERANCE, _BAND_TOLERANCE, _NO_ARTIFACT = 0.2, 0.003, 0.5, 0.005
# Weights of the terms, beside 1 for the error of the estimate.
_CLEAN, _CLASSES, _BY_BAND = 0.15, 0.1, 0.4
_LEAST_LARGE = 0.3
#: Of a probe's power. Below it, the loss turns from its amplitude to its power.
_NEGLIGIBLE = 0.001


def detector_loss(network: UNet, batch: Batch) -> Tensor:
    """Score the estimates of the eyes and of everything."""
    out, _ = _run(network, batch.inputs, batch.features, batch.length)
    eye_error = (out[..., 0] - batch.artifacts[..., 0]).square().mean(1) * batch.weight
    whole, calm = _errors(out.sum(-1), batch)
    return (
        whole.mean()
        + 0.4 * torch.log1p(eye_error / _TOLERANCE).mean()
        + 0.04 * calm.mean()
    )


def cleaner_loss(
    network: UNet, batch: Batch, *, probe: float, span: int = CROP, favour: float = 0.0
) -> Tensor:
    """Score the estimate, its classes, and how added brain signal changes it.

    ``probe`` weighs that change, and so trades removing more against leaving the brain
    alone. Its amplitude is taken over ``span`` samples and then averaged: with a short
    span, as in an average of trials, a brief loss under a blink counts for little.
    ``favour`` weighs errors in the eyes' artifacts up, and in muscle's down.
    """
    estimate, taken, logits = _with_probe(network, batch, len(batch.inputs) // 2)
    whole, when_clean = _errors(estimate, batch)
    eye, muscle, _ = _class_shares(batch).T
    whole, n_probed = (whole * (1 + favour * (eye - muscle / 2))).mean(), len(taken)
    eaten = taken.square().reshape(n_probed, -1, span).mean(2)
    eaten = torch.sqrt(eaten * batch.probe_weight[:n_probed, None] + 0.01).mean(1)
    # One term punishes a slight loss everywhere, the other a heavy one on one channel.
    eaten = (eaten + eaten.square()).mean()
    return (
        whole
        + _CLEAN * when_clean.mean()
        + probe * eaten
        + _CLASSES * _confusion(logits, batch)
    )


def cautious_loss(
    network: UNet,
    batch: Batch,
    *,
    least: Sequence[float],
    most: Sequence[float],
    large: float,
) -> Tensor:
    """Do as :func:`cleaner_loss` by band, weighing the brain by each one's caution.

    What a probe loses in each band weighs ``least`` at a caution of 0, and ``most`` at
    1, where the amplitude of the error weighs ``large`` more.
    """
    estimate, taken, logits = _with_probe(network, batch, 2 * len(batch.inputs) // 3)
    caution = (batch.features[:, N_ALL_FEATURES:][:, : len(BANDS)] + 2) / 4
    whole, when_clean = _errors(estimate, batch)
    eye, muscle, _ = _class_shares(batch).T
    error = _band_powers(estimate - batch.artifacts.sum(-1)).mean(1) * batch.band_weight
    by_band = torch.log1p(error / _BAND_TOLERANCE).mean(1)
    loss = whole * (1 + eye / 2) + _BY_BAND * by_band * (1 + muscle)
    slow = caution[:, :3].mean(1)
    loss = loss + _CLEAN * (1 + 2 * slow) * when_clean
    # This term grows with an artifact's amplitude, and so outweighs the probe's loss
    # under a large one. Caution then spares the small, as a threshold would.
    power = (estimate - batch.artifacts.sum(-1)).square().mean(1) * batch.weight
    loss = loss + (_LEAST_LARGE + large * slow) * torch.sqrt(power + 1)
    # The amplitude, frame by frame: in an average of trials, a brief loss under a
    # blink counts for little, and a slight one everywhere for much.
    eaten = _band_powers(taken) * batch.probe_band_weight[: len(taken), None]
    eaten = torch.sqrt(eaten + _NEGLIGIBLE).mean(1)
    ends = torch.tensor([least, most]).log()
    weight = ends[0].lerp(ends[1], caution[: len(taken)]).exp()
    probe = (weight * eaten).sum(1).mean()
    return loss.mean() + probe + _CLASSES * _confusion(logits, batch)


def _with_probe(
    network: UNet, batch: Batch, n_probed: int
) -> tuple[Tensor, Tensor, Tensor]:
    """Return the estimates, what the first few gain by their probes, and the logits."""
    views, change = batch.inputs.split(N_VIEWS, -1)
    both = torch.cat([views, views[:n_probed] + change[:n_probed]])
    features = torch.cat([batch.features, batch.features[:n_probed]])
    out, logits = _run(network, both, features, batch.length)
    estimate, probed = out[..., 0].split([len(views), n_probed])
    return estimate, probed - estimate[:n_probed], logits


def _class_shares(batch: Batch) -> Tensor:
    power = batch.artifacts.square().mean(1) * batch.weight[:, None]
    return power / (power.sum(1, keepdim=True) + 0.05)


def _band_powers(x: Tensor) -> Tensor:
    """Turn ``(n, n_times)`` into ``(n, n_frames, n_bands)``."""
    bands = band_shapes(smooth=False)
    return analyse(x[:, None])[:, :, 0].square() @ bands.T / HOP


def _run(
    network: UNet, views: Tensor, features: Tensor, length: int
) -> tuple[Tensor, Tensor]:
    epochs = views.reshape(-1, length, views.shape[-1])
    out, logits = network(epochs, features.repeat_interleave(CROP // length, 0))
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
    clean = (dirt.var(2, keepdim=True) < _NO_ARTIFACT).float()
    count = clean.sum(1, keepdim=True).clamp(min=1)
    offset = (error.mean(2, keepdim=True) * clean).sum(1, keepdim=True) / count
    when_clean = ((error - 0.7 * offset).square() * clean / count).mean(2).sum(1)
    calm = clean.mean((1, 2)) * torch.log1p(when_clean / _CLEAN_TOLERANCE)
    return torch.log1p(error.square().mean((1, 2)) / _TOLERANCE), calm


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
