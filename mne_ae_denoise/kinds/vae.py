"""The variational autoencoder of Bhatt et al., with a latent that runs in time.

docs/kinds.md lists the departures from the paper.
"""

from typing import Any

import torch
from torch import Tensor, nn

from .._nn.layers import Stack, conv, transposed
from ._trained import Pair, Trained


class Network(nn.Module):
    """The paper's layers; its dense ones act on each step of four samples."""

    def __init__(self, n_latent: int) -> None:
        super().__init__()
        self.encoder = Stack(
            conv(1, 32, kernel_size=8, padding=3, stride=2),
            nn.ReLU(inplace=True),
            conv(32, 64, kernel_size=4, padding=1, stride=2),
            nn.ReLU(inplace=True),
            conv(64, 16, kernel_size=1),
            nn.ReLU(inplace=True),
            conv(16, 2 * n_latent, kernel_size=1),
        )
        self.decode = Stack(
            conv(n_latent, 32, kernel_size=1),
            nn.ReLU(inplace=True),
            transposed(32, 64, kernel_size=4, padding=1, stride=2),
            nn.ReLU(inplace=True),
            transposed(64, 32, kernel_size=4, padding=1, stride=2),
            nn.ReLU(inplace=True),
            transposed(32, 1, kernel_size=3, padding=1),
        )

    def posterior(self, x: Tensor) -> tuple[Tensor, ...]:
        """Return the latent means and the logarithms of their variances."""
        return self.encoder(x).chunk(2, dim=1)

    def encode(self, x: Tensor) -> Tensor:
        return self.posterior(x)[0]

    def forward(self, x: Tensor) -> Tensor:
        return self.decode(self.encode(x))


class VAE(Trained):
    """Rebuild each channel from its latent means."""

    defaults = {
        **Trained.defaults,
        "patience": 5,
        "batch_size": 32,
        "learning_rate": 5e-3,
        "n_latent": 2,
        "beta": 0.1,
    }
    note = "vae leaves blinks in the data. To remove them, use kind='unet'."
    rate = 128.0
    stride = 4
    max_examples = 2048

    def check_options(self) -> None:
        self.require("n_latent", int, lambda value: 1 <= value <= 16, "from 1 to 16")
        self.require("beta", float, lambda value: value >= 0, "zero or more")

    def build(self) -> nn.Module:
        return Network(self.options["n_latent"])

    def loss(self, module: Any, batch: Pair) -> Tensor:
        mean, log_variance = module.posterior(batch[0])
        log_variance = log_variance.clamp(-20, 10)
        drawn = mean + torch.randn_like(mean) * (log_variance / 2).exp()
        error = (module.decode(drawn) - batch[1]).square().sum()
        divergence = (mean.square() + log_variance.exp() - log_variance - 1).sum() / 2
        return (error + self.options["beta"] * divergence) / batch[1].numel()
