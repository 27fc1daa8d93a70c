"""The deep convolutional autoencoder of Caldas et al., after Leite et al. (2018).

docs/kinds.md lists the departures from the papers.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import torch
from scipy.signal import welch
from torch import Tensor, nn

from .._nn.layers import Stack, conv, transposed
from .._utils.types import Array
from ..metrics._quality import EXPECTED_LARGEST, N_BINS
from ._base import Stretches
from ._trained import Pair, Trained, random_pieces

_LOSSES = ("auto", "score1", "score2", "mse")
_RANGE = 4.0  # typical deviations to one unit of the tanh


class Network(nn.Module):
    """Two strided convolutions of kernel 8 and their mirror, added to the input."""

    def __init__(self, n_channels: int, n_filters: int) -> None:
        super().__init__()
        self.encoder = Stack(
            conv(n_channels, n_filters, kernel_size=8, padding=3, stride=2),
            nn.Tanh(),
            conv(n_filters, n_filters, kernel_size=8, padding=3, stride=2),
            nn.Tanh(),
        )
        self.decoder = Stack(
            transposed(n_filters, n_filters, kernel_size=8, padding=3, stride=2),
            nn.Tanh(),
            transposed(n_filters, n_channels, kernel_size=8, padding=3, stride=2),
        )
        for parameter in self.decoder[-1].parameters():
            nn.init.zeros_(parameter)  # so that training starts from doing nothing

    def encode(self, x: Tensor) -> Tensor:
        return self.encoder(x / _RANGE)

    def forward(self, x: Tensor) -> Tensor:
        return x + _RANGE * self.decoder(self.encode(x))


class DCAE(Trained):
    """Raise a quality score of the output, or learn from clean data."""

    defaults = {
        **Trained.defaults,
        "patience": 5,
        "batch_size": 8,
        "loss": "auto",
        "fidelity": 1.0,
        "surrogates": 0.25,
        "n_filters": 100,
    }
    note = "dcae removes artifacts only if it is fitted with clean=. See kind='unet'."
    takes_clean = True
    per_channel = False
    rate = 128.0
    window_seconds = 2.0
    stride = 4
    max_examples = 512

    def check_options(self) -> None:
        self.require("loss", str, lambda value: value in _LOSSES, f"one of {_LOSSES}")
        self.require("fidelity", float, lambda value: value >= 0, "zero or more")
        self.require("surrogates", float, lambda value: 0 <= value <= 1, "from 0 to 1")
        self.require("n_filters", int, lambda v: 1 <= v <= 1024, "from 1 to 1024")

    def build(self) -> nn.Module:
        return Network(len(self.scale), self.options["n_filters"])

    def loss(self, module: nn.Module, batch: Pair) -> Tensor:
        out = module(batch[0])
        if self.objective == "mse":
            return nn.functional.mse_loss(out, batch[1])
        if self.objective == "score1":
            score = soft_histogram_score(out)
        else:
            units = out.new_tensor(self.scale / self.scale.max())[:, None]
            score = soft_ranking_score(out * units, out.new_tensor(self.expected))
        # The logarithm makes one large change, as to a blink, cheaper than many small.
        change = (out - batch[0]).square().log1p().mean()
        return (1 - score / 100).square().mean() + self.options["fidelity"] * change

    def batches(self, examples: Pair, rng: np.random.Generator) -> Iterable[Pair]:
        n_times = examples[1].shape[-1]
        power = welch(examples[1].cpu().numpy(), nperseg=n_times)[1].mean(0)
        for x, y in random_pieces(examples, rng, self.options["batch_size"], n_times):
            chosen = np.flatnonzero(rng.random(len(x)) < self.options["surrogates"])
            drawn = y.new_tensor(surrogates(power, len(chosen), n_times, rng))
            x[chosen] += drawn - y[chosen]  # a known artifact stays, on new EEG
            y[chosen] = drawn
            yield x, y

    def fit(self, recordings: Sequence[Stretches], seed: int) -> None:
        self.expected = [name in EXPECTED_LARGEST for name in self.setup.electrodes]
        loss, can_rank = self.options["loss"], len(set(self.expected)) == 2
        if loss == "mse":
            raise ValueError("The loss 'mse' needs clean data: fit(inst, clean=...).")
        if loss == "score2" and not can_rank:
            raise ValueError(
                "The loss 'score2' needs some channels among "
                f"{', '.join(sorted(EXPECTED_LARGEST))}, and some that are not."
            )
        self.objective = "score2" if can_rank and loss != "score1" else "score1"
        super().fit_supervised(recordings, recordings, seed)

    def fit_supervised(
        self, recordings: Sequence[Stretches], clean: Sequence[Stretches], seed: int
    ) -> None:
        if (loss := self.options["loss"]) not in ("auto", "mse"):
            raise ValueError(f"The loss {loss!r} takes no clean data; 'mse' does.")
        self.objective = "mse"
        super().fit_supervised(recordings, clean, seed)


def surrogates(power: Array, n: int, n_times: int, rng: np.random.Generator) -> Array:
    """Draw signals of random phase from each channel's one-sided spectral density."""
    phases = np.exp(2j * np.pi * rng.random((n, *power.shape)))
    return np.fft.irfft(np.sqrt(power * n_times / 2) * phases, n_times)


def soft_histogram_score(x: Tensor) -> Tensor:
    """Score 1 as expected of a signal like this, with no edges between the bins."""
    low, high = x.amin(-1, keepdim=True), x.amax(-1, keepdim=True)
    place = (N_BINS * (x - low) / (high - low + 1e-6) + 0.5).clamp(1, N_BINS)
    below = place.detach().floor()
    counts = x.new_zeros(*x.shape[:-1], N_BINS + 2)  # the outer two stay empty
    counts = counts.scatter_add(-1, below.long(), 1 + below - place)
    counts = counts.scatter_add(-1, below.long() + 1, place - below)
    # Counts rise and fall by chance too. Smoothing them and adding what chance is
    # expected to give keeps the network from learning each window's luck by heart.
    smooth = (counts[..., :-2] + 2 * counts[..., 1:-1] + counts[..., 2:]) / 4
    counts = nn.functional.pad(smooth, (1, 1))
    chance = (counts[..., 1:] + counts[..., :-1]) * 2 / np.pi
    variation = (counts.diff().square() + chance + 1e-6).sqrt().sum(-1)
    return 200 * counts.amax(-1) / variation


def soft_ranking_score(x: Tensor, expected: Tensor) -> Tensor:
    """Score 2, with sigmoids for comparisons; ``expected`` is 1 or 0 by channel."""
    peaks = ((x - x.mean(-1, keepdim=True)).abs().amax(-1) + 1e-6).log()
    rank = torch.sigmoid((peaks[:, None] - peaks[..., None]) / 0.1).sum(-1) - 0.5
    n = len(expected)

    def points(rank: Tensor) -> Tensor:
        edges = rank.new_tensor([0.5 * n, 0.75 * n]).ceil() - 0.5
        return torch.sigmoid((edges - rank[..., None]) * 20 / n).mean(-1)

    best = points(torch.arange(int(expected.sum())).to(x)).sum()
    return 100 * (points(rank) @ expected) / best
