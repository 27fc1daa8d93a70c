"""The U-Net that looks at one channel at a time."""

from __future__ import annotations

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, relu

from ..._training import Map
from ._frames import BANDS, HOP
from ._statistics import N_ALL_TRAITS
from ._traits import N_TRAITS
from ._views import N_VIEWS

CLASSES = "eye", "muscle", "other"
STRIDE = 4  # samples a step at the top of the U
_CHUNK = 2**15  # samples


def _conv(n_in: int, n_out: int, size: int, dilation: int = 1, **kw: bool) -> nn.Conv2d:
    # A channels-last Conv2d of height 1 is three times as fast as Conv1d on a CPU.
    reach = dilation * (size // 2)
    return nn.Conv2d(n_in, n_out, (1, size), 1, (0, reach), (1, dilation), 1, **kw)  # type: ignore[arg-type]


def _regroup(x: Tensor, width: int) -> Tensor:
    """Trade time steps for features, or back; free in channels-last memory."""
    return x.permute(0, 2, 3, 1).reshape(len(x), 1, -1, width).permute(0, 3, 1, 2)


class UNet(nn.Module):
    """Estimate artifacts as gated linear filters of several views of a channel.

    Every path to the output passes a gate, so that the estimate can be all but zero
    where there is nothing to remove.
    """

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
        pairs = list(zip(widths, widths[1:], strict=False))
        self.n_outputs = n_outputs
        self.traits = nn.Sequential(nn.Linear(n_traits, 64), nn.ReLU())
        if n_views > 1:
            self.traits.extend([nn.Linear(64, 64), nn.ReLU()])
        self.biases = nn.ModuleList(nn.Linear(64, width) for width in widths)
        self.stem = _conv(STRIDE * n_views, top, 3 if n_views > 1 else 5)
        self.down = nn.ModuleList(_conv(2 * a, b, 1) for a, b in pairs)
        self.encode = nn.ModuleList(_conv(b, b, 3) for _, b in pairs)
        self.bottom = nn.ModuleList(_conv(bottom, bottom, 3, d) for d in (2, 4))
        self.up = nn.ModuleList(_conv(b, 2 * a, 1) for a, b in pairs)
        self.decode = nn.ModuleList(_conv(a, a, 3) for a, _ in pairs)
        self.bank = _conv(STRIDE * n_views, top, 5 if n_views > 1 else 7, bias=False)
        self.bank_gate = _conv(top, top, 1)
        self.free = _conv(top, top, 1)
        self.synthesis = _conv(top, STRIDE * n_outputs, 3, bias=False)
        self.mix = _conv(top, n_outputs * n_views, 1)
        self.gate = _conv(top, n_outputs, 1)
        self.shares = _conv(bottom, n_shares, 1) if n_shares else None
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, views: Tensor, traits: Tensor) -> tuple[Tensor, Tensor]:
        """Map ``(n, n_times, n_views)`` to ``(n, n_times, n_outputs)``.

        Also returns the share logits, or without them the latent code, as
        ``(n, n_features, n_bottom_steps)``.
        """
        n, n_times, n_views = views.shape
        views = pad(views, (0, 0, 0, -n_times % HOP))
        x = views.reshape(n, 1, -1, STRIDE * n_views).permute(0, 3, 1, 2)
        context = self.traits(traits)
        biases = [bias(context)[..., None, None] for bias in self.biases]

        # Close to asinh, which keeps large artifacts in range, and much faster.
        h = relu(self.stem(x * torch.rsqrt(1 + x.abs())) + biases[0])
        skips = []
        for down, encode, bias in zip(self.down, self.encode, biases[1:], strict=True):
            skips.append(h)
            h = down(_regroup(h, 2 * h.shape[1])) + bias
            h = h + encode(relu(h))
        for block in self.bottom:
            h = h + block(relu(h))
        code = h if self.shares is None else self.shares(relu(h))
        for up, decode in zip(self.up[::-1], self.decode[::-1], strict=True):
            skip = skips.pop()
            h = _regroup(up(relu(h)), skip.shape[1]) + skip
            h = h + decode(relu(h))
        h = relu(h)

        def steps(y: Tensor, *shape: int) -> Tensor:
            return y.permute(0, 2, 3, 1).reshape(n, -1, *shape)

        filtered = self.bank(x) * torch.sigmoid(self.bank_gate(h)) + self.free(h)
        out = steps(self.synthesis(filtered), STRIDE, self.n_outputs)
        mixed = steps(x, STRIDE, 1, n_views) * steps(
            self.mix(h), 1, self.n_outputs, n_views
        )
        out = (out + mixed.sum(-1)) * torch.sigmoid(
            steps(self.gate(h), 1, self.n_outputs)
        )
        return out.reshape(n, -1, self.n_outputs)[:, :n_times], code[:, :, 0]


def make_scout() -> UNet:
    """Build the network that ``fit`` uses: eyes and the rest, from a channel alone."""
    return UNet(1, N_TRAITS, 2, 0, (24, 40, 56, 64))


def make_cleaner() -> UNet:
    """Build the network that ``apply`` uses: the artifact, and each class's share."""
    return UNet(N_VIEWS, N_ALL_TRAITS, 1, len(CLASSES) * len(BANDS), (40, 56, 72, 80))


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
