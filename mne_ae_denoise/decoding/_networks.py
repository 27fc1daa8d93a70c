"""The decoders of Bhatt et al. and of Li, Xing and Casson (2023), and their inputs.

Layers are lazy: the first batch tells them their input's size.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import scipy
import torch
from torch import Tensor, nn
from torch.nn import functional

from .._utils.types import Array

Width = Callable[[int], int]  # from a published layer size to the one to build


class Recurrent(nn.Module):
    """Stacked recurrent layers over ``(n, features, time)``."""

    def __init__(
        self, cell: type[nn.GRU | nn.LSTM], *sizes: int, dropout: float
    ) -> None:
        super().__init__()
        pairs = pairwise(sizes)
        self.cells = nn.ModuleList(cell(a, b, batch_first=True) for a, b in pairs)
        self.dropout = nn.Dropout(dropout)

    def forward(self, x: Tensor) -> Tensor:
        x = x.transpose(1, 2)
        for cell in self.cells:
            x = self.dropout(cell(x)[0])
        return x.transpose(1, 2)


class VAE(nn.Module):
    """Called, it returns the two latent means of each trial."""

    def __init__(self, n_channels: int, n_times: int, w: Width) -> None:
        super().__init__()
        steps = -(-n_times // 4)
        self.encoder = nn.Sequential(
            nn.Conv1d(n_channels, w(32), 3, stride=2, padding=1),
            nn.ReLU(),
            nn.Conv1d(w(32), w(64), 3, stride=2, padding=1),
            nn.ReLU(),
            nn.Flatten(),
            nn.Linear(w(64) * steps, 16),
            nn.ELU(),
            nn.Linear(16, 4),
        )
        self.decoder = nn.Sequential(
            nn.Linear(2, w(64) * steps),
            nn.ReLU(),
            nn.Unflatten(1, (-1, steps)),
            nn.ConvTranspose1d(w(64), w(64), 4, stride=2, padding=1),
            nn.ReLU(),
            nn.ConvTranspose1d(w(64), w(32), 4, stride=2, padding=1),
            nn.ReLU(),
            nn.ConvTranspose1d(w(32), n_channels, 3, padding=1),
        )

    def forward(self, x: Tensor) -> Tensor:
        return self.encoder(x)[:, :2]

    def loss(self, x: Tensor) -> Tensor:
        mean, log_variance = self.encoder(x).chunk(2, dim=1)
        log_variance = log_variance.clamp(-10, 10)  # an artifact must not overflow it
        latent = mean + torch.randn_like(mean) * torch.exp(log_variance / 2)
        error = self.decoder(latent)[..., : x.shape[-1]] - x
        divergence = mean**2 + log_variance.exp() - log_variance - 1
        return (error.square().sum() + divergence.sum()) / x.numel()


def focal_loss(logits: Tensor, y: Tensor, gamma: float) -> Tensor:
    """Return each trial's cross-entropy, scaled down where it is already right."""
    entropy = functional.cross_entropy(logits, y, reduction="none")
    return entropy * (1 - torch.exp(-entropy)) ** gamma if gamma else entropy


def build(name: str, shape: tuple[int, ...], n_classes: int, width: float) -> nn.Module:
    """Build a network for inputs of ``shape``, less the batch."""

    def w(size: int) -> int:
        return max(2, round(size * width))

    if name == "vae":
        return VAE(shape[0], shape[1], w)
    body = _BODIES[name](shape[0], w)
    return nn.Sequential(*body, nn.Flatten(), nn.LazyLinear(n_classes))


def _convolution(size: int) -> nn.Module:
    return nn.Sequential(
        nn.LazyConv1d(size, kernel_size=11, padding=5),
        nn.ELU(),
        nn.MaxPool1d(3, ceil_mode=True),
        nn.BatchNorm1d(size),
        nn.Dropout(0.5),
    )


def _image_stage(size: int) -> nn.Module:
    return nn.Sequential(
        nn.LazyConv2d(size, kernel_size=3, padding=1),
        nn.ReLU(),
        nn.BatchNorm2d(size),
        nn.MaxPool2d(2, ceil_mode=True),
    )


_BODIES: dict[str, Callable[[int, Width], list[nn.Module]]] = {
    "cnn": lambda n, w: [_convolution(w(size)) for size in (25, 50, 100)],
    "gru": lambda n, w: [
        Recurrent(nn.GRU, n, w(50), w(25), w(25), dropout=0.5),
        nn.BatchNorm1d(w(25)),
        nn.Flatten(),
        nn.LazyLinear(20),
        nn.ReLU(),
    ],
    "lstm": lambda n, w: [
        Recurrent(nn.LSTM, n, w(32), w(32), dropout=0.0),
        nn.BatchNorm1d(w(32)),
    ],
    "cnn_lstm": lambda n, w: [
        *(_convolution(w(size)) for size in (100, 100, 100)),
        nn.LazyConv1d(w(100), kernel_size=1),  # the dense layer, at each step
        Recurrent(nn.LSTM, w(100), w(100), w(70), dropout=0.6),
    ],
    "cnn_gru": lambda n, w: [
        *(_convolution(w(size)) for size in (16, 32)),
        Recurrent(nn.GRU, w(32), w(128), w(64), dropout=0.0),
    ],
    "stft_cnn": lambda n, w: [
        *(_image_stage(w(size)) for size in (16, 32, 64, 128, 256, 512)),
        nn.Flatten(),
        nn.LazyLinear(w(1024)),
        nn.Dropout(0.75),
        nn.LazyLinear(w(1024)),
    ],
}
NETWORKS = (*_BODIES, "vae")


def halve(data: Array) -> Array:
    """Average pairs of samples."""
    return (data[..., :-1:2] + data[..., 1::2]) / 2


def augment(data: Array, rng: np.random.Generator) -> Array:
    """Return one of Bhatt's views of each standardized trial, at half the rate.

    A view is the maximum of each pair of samples, their mean plus noise, or either one
    of them; taken from the trial or from a low-passed copy.
    """
    smooth = scipy.ndimage.gaussian_filter1d(data, 1.5)
    chosen = np.where(rng.random((len(data), 1, 1)) < 0.5, data, smooth)
    even, odd = chosen[..., :-1:2], chosen[..., 1::2]
    noisy = halve(chosen) + 0.5 * rng.standard_normal(even.shape, np.float32)
    views = np.stack([np.maximum(even, odd), noisy, even, odd])
    return views[rng.integers(4, size=len(data)), np.arange(len(data))]


def spectrograms(data: Array, size: int) -> Array:
    """Return Li's STFT magnitudes, as ``size`` by ``size`` images of each channel."""
    length = min(512, max(4, data.shape[-1] // 4))
    magnitude = np.abs(scipy.signal.stft(data, nperseg=length)[2])
    # Linear interpolation along each axis, as a matrix.
    rows, columns = (
        scipy.ndimage.zoom(np.eye(n, dtype=data.dtype), (size / n, 1), order=1)
        for n in magnitude.shape[-2:]
    )
    return rows @ magnitude @ columns.T
