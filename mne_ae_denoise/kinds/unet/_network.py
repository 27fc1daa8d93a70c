"""The U-Net that looks at one channel at a time."""

from __future__ import annotations

from itertools import pairwise, zip_longest

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, silu

from ..._training import Map
from ._frames import BANDS, HOP, analyse, synthesise
from ._statistics import N_ALL_TRAITS
from ._traits import N_TRAITS
from ._views import N_VIEWS

CLASSES = "eye", "muscle", "other"
STRIDE = 4  # samples a step at the top of the U
_EDGES = (0, 3, 5, 9, 13, 19, 27, 37, 49, 2 * HOP)  # Hz, of the bands of the mask
_DILATIONS = (1, 2, 4)
_CHUNK = 2**15  # samples


def _conv(n_in: int, n_out: int, size: int, dilation: int = 1) -> nn.Conv2d:
    # A channels-last Conv2d of height 1 is three times as fast as Conv1d on a CPU.
    reach = dilation * (size // 2)
    return nn.Conv2d(n_in, n_out, (1, size), 1, (0, reach), (1, dilation))


def _features(x: Tensor) -> Tensor:
    """Lay ``(n, n_steps, n_features)`` out for a convolution."""
    return x[:, None].permute(0, 3, 1, 2)


def _steps(x: Tensor, *shape: int) -> Tensor:
    """Turn a convolution's output into ``(n, n_steps, *shape)``."""
    return x.permute(0, 2, 3, 1).reshape(len(x), -1, *shape)


def _regroup(x: Tensor, width: int) -> Tensor:
    """Trade time steps for features, or back; free in channels-last memory."""
    return _features(_steps(x, width))


class UNet(nn.Module):
    """Estimate artifacts as gated linear filters of several views of a channel.

    The bottom of the U also reads the views' spectra, and sets a gain for each view,
    band and frame. The top adds what changes faster than a frame. Every path to the
    output passes a gate, so that the estimate can be all but zero where there is
    nothing to remove.
    """

    bands: Tensor

    def __init__(
        self,
        n_views: int,
        n_traits: int,
        n_outputs: int,
        n_shares: int,
        widths: tuple[int, ...],
    ) -> None:
        super().__init__()
        top, bottom = widths[0], widths[-1]
        pairs, n_bands = list(pairwise(widths)), len(_EDGES) - 1
        self.n_outputs = n_outputs
        index = torch.arange(2 * HOP)
        bands = [(low <= index) & (index < high) for low, high in pairwise(_EDGES)]
        self.register_buffer("bands", torch.stack(bands).float(), persistent=False)
        self.traits = nn.Sequential(
            nn.Linear(n_traits, bottom), nn.SiLU(), nn.Linear(bottom, bottom), nn.SiLU()
        )
        self.biases = nn.ModuleList(nn.Linear(bottom, width) for width in widths)
        self.gains = nn.ModuleList(nn.Linear(bottom, bottom) for _ in _DILATIONS)
        self.stem = _conv(STRIDE * n_views, top, 3)
        self.down = nn.ModuleList(_conv(2 * a, b, 1) for a, b in pairs)
        self.encode = nn.ModuleList(_conv(b, b, 3) for b in widths[1:-1])
        # Each step at the bottom lies between two frames.
        self.spectral = nn.Conv2d((2 * n_views - 1) * n_bands, bottom, (1, 2))
        self.bottom = nn.ModuleList(_conv(bottom, bottom, 3, d) for d in _DILATIONS)
        self.mask = nn.Conv2d(bottom, n_outputs * n_views * n_bands, (1, 2), 1, (0, 1))
        self.mask.weight.data *= 0.1
        self.shares = _conv(bottom, n_shares, 1) if n_shares else None
        self.up = nn.ModuleList(_conv(b, 2 * a, 1) for a, b in pairs)
        self.decode = nn.ModuleList(_conv(a, a, 3) for a, _ in pairs)
        self.head = _conv(top, n_outputs * (n_views + STRIDE + 1), 1)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, views: Tensor, traits: Tensor) -> tuple[Tensor, Tensor]:
        """Map ``(n, n_times, n_views)`` to ``(n, n_times, n_outputs)``.

        Also returns the share logits, or without them the latent code, as
        ``(n, n_features, n_bottom_steps)``.
        """
        n, n_times, n_views = views.shape
        views = pad(views, (0, 0, 0, -n_times % HOP))
        spectra = analyse(views.mT)
        skips, latent = self._encode(views, spectra, self.traits(traits))
        h = silu(latent)
        code = latent if self.shares is None else self.shares(h)
        mask = _steps(self.mask(h), self.n_outputs, n_views, len(self.bands))
        masked = (mask @ self.bands * spectra[:, :, None]).sum(3)
        slow = synthesise(masked, views.shape[1]).unflatten(2, (-1, STRIDE))

        for up, decode in zip(self.up[::-1], self.decode[::-1], strict=True):
            skip = skips.pop()
            h = _regroup(up(h), skip.shape[1]) + skip
            h = silu(h + decode(silu(h)))
        head = _steps(self.head(h), self.n_outputs, n_views + STRIDE + 1)
        mix, free, gate = head.split([n_views, STRIDE, 1], -1)
        fast = (views.reshape(n, -1, 1, STRIDE, n_views) * mix[:, :, :, None]).sum(-1)
        out = (slow.transpose(1, 2) + fast + free) * torch.sigmoid(gate)
        return out.mT.flatten(1, 2)[:, :n_times], code[:, :, 0]

    def _encode(
        self, views: Tensor, spectra: Tensor, context: Tensor
    ) -> tuple[list[Tensor], Tensor]:
        biases = [bias(context)[..., None, None] for bias in self.biases]
        x = _features(views.reshape(len(views), -1, STRIDE * views.shape[-1]))
        # Close to asinh, which keeps large artifacts in range, and much faster.
        h = silu(self.stem(x * torch.rsqrt(1 + x.abs())) + biases[0])
        skips = []
        for down, encode, bias in zip_longest(self.down, self.encode, biases[1:]):
            skips.append(h)
            h = down(_regroup(h, 2 * h.shape[1])) + bias
            if encode is not None:
                h = h + encode(silu(h))
        h = h + self.spectral(_features(self._by_band(spectra)))
        for block, gain in zip(self.bottom, self.gains, strict=True):
            h = h + block(silu(h * (1 + gain(context)[..., None, None])))
        return skips, h

    def _by_band(self, spectra: Tensor) -> Tensor:
        """Return each view's log power, and its correlation with the first view."""
        mean = (self.bands / self.bands.sum(1, keepdim=True)).T
        power = spectra.square() @ mean + 0.01
        root = power.rsqrt()
        shared = (spectra[:, :, 1:] * spectra[:, :, :1]) @ mean
        correlation = shared * root[:, :, 1:] * root[:, :, :1]
        return torch.cat([0.4 * power.log(), correlation], 2).flatten(2)


def make_scout() -> UNet:
    """Build the network that ``fit`` uses: eyes and the rest, from a channel alone."""
    return UNet(1, N_TRAITS, 2, 0, (16, 32, 48, 64))


def make_cleaner() -> UNet:
    """Build the network that ``apply`` uses: the artifact, and each class's share."""
    return UNet(N_VIEWS, N_ALL_TRAITS, 1, len(CLASSES) * len(BANDS), (16, 32, 64, 96))


def by_channel(
    network: UNet, views: Tensor, traits: Tensor, each: Map = map
) -> tuple[Tensor, Tensor]:
    """Run on ``(n, n_channels, n_times, n_views)``, in chunks that stay in cache."""
    n, n_channels, n_times, _ = views.shape
    size = max(1, _CHUNK // n_times)
    chunks = zip(
        views.flatten(0, 1).split(size), traits.repeat(n, 1).split(size), strict=True
    )
    results = zip(*each(torch.no_grad()(lambda c: network(*c)), chunks), strict=True)
    out, code = (torch.cat(r).unflatten(0, (n, n_channels)) for r in results)
    return out, code


def rough_estimate(scout: UNet, x: Tensor, traits: Tensor, each: Map = map) -> Tensor:
    """Return the scout's two estimates, ``(n, n_channels, n_times, 2)``."""
    return by_channel(scout, x[..., None], traits, each)[0]
