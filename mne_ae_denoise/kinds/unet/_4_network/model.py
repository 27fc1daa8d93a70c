"""The U-Net that looks at one channel at a time."""

from itertools import pairwise, zip_longest

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad, silu

from ...._utils.types import Map
from .._3_filters.caution import N_CAUTION_FEATURES
from .._3_filters.features import N_FEATURES
from .._3_filters.statistics import N_ALL_FEATURES
from .._3_filters.views import N_VIEWS
from .._frames import (
    BANDS,
    HOP,
    Conv,
    analyse,
    convolve,
    for_conv,
    from_conv,
    project,
    synthesise,
    whole_hops,
)

CLASSES = "eye", "muscle", "other"
STRIDE = 4  # samples a step at the top of the U
_EDGES = (0, 3, 5, 9, 13, 19, 27, 37, 49, 2 * HOP)  # Hz, of the bands of the mask
_DILATIONS = (1, 2, 4)
#: Samples a call: fewer cost more in overhead, and more outgrow the cache.
_CHUNK = 2**16
_POWER_FLOOR = 0.01  # of a channel's quiet power; less is as good as silence
_LOG_SCALE = 0.4  # brings log powers to about unit variance


def _triangles() -> Tensor:
    """Interpolate between the bands' centres, so that a gain has no step."""
    centres = [(low + high - 1) / 2 for low, high in pairwise(_EDGES)]
    rows = [np.interp(range(2 * HOP), centres, one) for one in np.eye(len(centres))]
    return torch.tensor(np.array(rows), dtype=torch.float32)


def _regroup(x: Tensor, width: int) -> Tensor:
    """Trade time steps for features, or back; free in channels-last memory."""
    return for_conv(from_conv(x, len(x), -1, width))


def _by_step(x: Tensor) -> Tensor:
    """Turn ``(..., n_times)`` into ``(..., STRIDE, n_top_steps)``."""
    return x.unflatten(-1, (-1, STRIDE)).mT


class UNet(nn.Module):
    """Estimate artifacts as gated linear filters of several views of a channel.

    The bottom of the U also reads the views' spectra, and sets a gain for each view,
    band and frame. The top adds what changes faster than a frame. Every path to the
    output passes a gate, so that the estimate can be all but zero where there is
    nothing to remove.
    """

    band_means: Tensor
    mask_bands: Tensor

    def __init__(
        self,
        *,
        n_views: int,
        n_features: int,
        n_outputs: int,
        n_shares: int,
        widths: tuple[int, ...],
        smooth_mask: bool = False,
    ) -> None:
        super().__init__()
        top, bottom = widths[0], widths[-1]
        pairs, n_bands = list(pairwise(widths)), len(_EDGES) - 1
        self.n_outputs = n_outputs
        index = torch.arange(2 * HOP)
        bands = [(low <= index) & (index < high) for low, high in pairwise(_EDGES)]
        boxes = torch.stack(bands).float()
        self.register_buffer("band_means", boxes / boxes.sum(1, True), persistent=False)
        shapes = _triangles() if smooth_mask else boxes
        self.register_buffer("mask_bands", shapes, persistent=False)
        self.features = nn.Sequential(
            nn.Linear(n_features, bottom),
            nn.SiLU(),
            nn.Linear(bottom, bottom),
            nn.SiLU(),
        )
        self.biases = nn.ModuleList(nn.Linear(bottom, width) for width in widths)
        self.gains = nn.ModuleList(nn.Linear(bottom, bottom) for _ in _DILATIONS)
        self.condition_sizes = [*widths, *[bottom] * len(_DILATIONS)]
        self.stem = Conv(STRIDE * n_views, top, 3, padding=1)
        self.down = nn.ModuleList(Conv(2 * a, b, 1) for a, b in pairs)
        self.encode = nn.ModuleList(Conv(b, b, 3, padding=1) for b in widths[1:-1])
        # Each step at the bottom lies between two frames.
        self.spectral = Conv((2 * n_views - 1) * n_bands, bottom, 2)
        self.bottom = nn.ModuleList(
            Conv(bottom, bottom, 3, padding=d, dilation=d) for d in _DILATIONS
        )
        self.mask = Conv(bottom, n_outputs * n_views * n_bands, 2, padding=1)
        self.shares = Conv(bottom, n_shares, 1) if n_shares else None
        self.up = nn.ModuleList(Conv(b, 2 * a, 1) for a, b in pairs)
        self.decode = nn.ModuleList(Conv(a, a, 3, padding=1) for a, _ in pairs)
        self.head = Conv(top, n_outputs * (n_views + STRIDE + 1), 1)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def condition(self, features: Tensor) -> Tensor:
        """Turn each row's features into the biases and gains of its layers."""
        context = self.features(features)
        biases = [bias(context) for bias in self.biases]
        gains = [1 + gain(context) for gain in self.gains]
        return torch.cat(biases + gains, 1)[..., None, None]

    def forward(self, views: Tensor, condition: Tensor) -> tuple[Tensor, Tensor]:
        """Map ``(n, n_times, n_views)`` to ``(n, n_times, n_outputs)``, and logits."""
        n, n_times, n_views = views.shape
        signals = whole_hops(views.mT)
        spectra = analyse(signals).transpose(1, 2)  # (n, n_views, n_frames, 64)
        skips, latent = self._encode(signals, spectra, condition)
        h = silu(latent)
        code = latent if self.shares is None else self.shares(h)
        # The slow path: a gain for each view, band and frame.
        mask = from_conv(self.mask(h), n, -1, self.n_outputs, n_views, len(_EDGES) - 1)
        masked = project(mask.movedim(1, 3), self.mask_bands).mul_(spectra[:, None])
        slow = synthesise(masked.sum(2).transpose(1, 2), signals.shape[-1])

        for up, decode in reversed([*zip(self.up, self.decode, strict=True)]):
            skip = skips.pop()
            h = _regroup(up(h), skip.shape[1]).add_(skip)
            h = silu(decode(silu(h)).add_(h), inplace=True)
        # The fast path: a mix of the views and a free waveform, at each top step.
        # Steps come last, because a short last axis is not vectorised.
        head = self.head(h)[:, :, 0].unflatten(1, (self.n_outputs, -1))
        mix, free, gate = head.contiguous().split([n_views, STRIDE, 1], 2)
        out = free + _by_step(slow)
        for weight, view in zip(
            mix.split(1, 2), _by_step(signals).split(1, 1), strict=True
        ):
            out.addcmul_(weight, view)
        out *= torch.sigmoid(gate)
        return out.mT.flatten(2).mT[:, :n_times], code[:, :, 0]

    def _encode(
        self, signals: Tensor, spectra: Tensor, condition: Tensor
    ) -> tuple[list[Tensor], Tensor]:
        by_layer = condition.split(self.condition_sizes, 1)
        biases, gains = by_layer[: len(self.biases)], by_layer[len(self.biases) :]
        # Close to asinh, which keeps large artifacts in range, and much faster.
        x = signals.abs().add_(1).rsqrt_().mul_(signals)
        # With the views as its rows, the stem needs no interleaved copy of them.
        kernel = self.stem.weight.unflatten(1, (STRIDE, -1))[..., 0, :]
        h = convolve(_by_step(x).transpose(1, 2), kernel, self.stem.bias, padding=1)
        h = silu(h.add_(biases[0]), inplace=True)
        skips = []
        for down, encode, bias in zip_longest(self.down, self.encode, biases[1:]):
            skips.append(h)
            h = down(_regroup(h, 2 * h.shape[1])).add_(bias)
            if encode is not None:
                h = encode(silu(h)).add_(h)
        h = self.spectral(for_conv(self._by_band(spectra))).add_(h)
        for block, gain in zip(self.bottom, gains, strict=True):
            h = block(silu(h * gain, inplace=True)).add_(h)
        return skips, h

    def _by_band(self, spectra: Tensor) -> Tensor:
        """Return each view's log power, and its correlation with the first view."""
        power = project(spectra.square(), self.band_means.T).add_(_POWER_FLOOR)
        root = power.rsqrt()
        found = [power.log_().mul_(_LOG_SCALE)]
        if spectra.shape[1] > 1:
            shared = project(spectra[:, 1:] * spectra[:, :1], self.band_means.T)
            found.append(shared.mul_(root[:, 1:]).mul_(root[:, :1]))
        return torch.cat([x.transpose(1, 2) for x in found], 2).flatten(2)


def make_detector() -> UNet:
    """Build the network that ``fit`` uses: eyes and the rest, from a channel alone."""
    return UNet(
        n_views=1,
        n_features=N_FEATURES,
        n_outputs=2,
        n_shares=0,
        widths=(16, 32, 48, 64),
    )


def make_cleaner(
    n_features: int = N_ALL_FEATURES + N_CAUTION_FEATURES, smooth_mask: bool = True
) -> UNet:
    """Build the network that ``apply`` uses: the artifact, and each class's share."""
    return UNet(
        n_views=N_VIEWS,
        n_features=n_features,
        n_outputs=1,
        n_shares=len(CLASSES) * len(BANDS),
        widths=(16, 32, 64, 96),
        smooth_mask=smooth_mask,
    )


def by_channel(
    network: UNet, views: Tensor, features: Tensor, each: Map = map
) -> tuple[Tensor, Tensor]:
    """Run on ``(n, n_channels, n_times, n_views)``, in chunks that stay in cache."""
    n, n_channels, n_times, _ = views.shape
    n_chunks = int(np.clip(round(n * n_channels * n_times / _CHUNK), 1, n * n_channels))
    inputs = views.flatten(0, 1), network.condition(features).repeat(n, 1, 1, 1)
    chunks = (x.tensor_split(n_chunks) for x in inputs)
    run = torch.inference_mode(not torch.is_grad_enabled())(network)
    outs, codes = zip(*each(run, *chunks), strict=True)
    out = torch.cat([x.mT for x in outs]).mT  # as they lie in memory
    shape = n, n_channels
    return out.unflatten(0, shape), torch.cat(codes).unflatten(0, shape)


def rough_estimate(detector: UNet, x: Tensor, features: Tensor) -> Tensor:
    """Return the detector's two estimates, ``(n, n_channels, n_times, 2)``."""
    return by_channel(detector, x[..., None], features)[0]


def class_shares(logits: Tensor) -> Tensor:
    """Return ``(n, n_frames, n_channels, n_classes, n_bands)``; classes add up to 1."""
    at_edges = pad(logits.contiguous(), (1, 1, 0, 0), "replicate")
    by_frame = (at_edges[..., 1:] + at_edges[..., :-1]) / 2
    shares = by_frame.unflatten(2, (len(CLASSES), len(BANDS))).softmax(2)
    return shares.movedim(-1, 1).clone()  # so that the caller may write to it
