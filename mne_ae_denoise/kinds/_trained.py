"""What the kinds share that train a network on windows of the user's data."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from .._nn.threads import one_thread
from .._nn.training import load_module_state, minibatches, module_state, seeded, train
from .._signal.regression import ridge_weights
from .._signal.windows import cut_windows, overlap_add, pad_to, resample, spread
from .._utils.types import Array
from ._base import Kind, Setup, Stretches

#: The input and the target, each ``(n, n_rows, n_times)``.
Pair = tuple[Tensor, ...]
_MIN_GAIN = 0.01  # the share by which the loss must fall within ``patience`` passes
_DECAY = 300  # batches, after which the learning rate has halved


class Trained(Kind):
    """A network that rebuilds windows; what it leaves out is removed.

    The network sees float32 ``(n, n_rows, n_times)``, less each window's median and
    over each channel's scale. A subclass gives :meth:`build`, extends ``defaults``,
    and may replace the methods between that and :meth:`fit`.
    """

    defaults: ClassVar[Mapping[str, Any]] = {
        "max_passes": 200,
        "patience": 10,
        "batch_size": 64,
        "learning_rate": 1e-3,
        "validation_split": 0.3,
    }
    min_seconds = 2.0
    #: Whether the network takes one channel at a time, or all of them as its rows.
    per_channel: ClassVar[bool] = True
    #: The network's sampling rate; None for the recording's own.
    rate: ClassVar[float | None] = None
    #: The length of a window, unless most stretches are shorter.
    window_seconds: ClassVar[float] = 1.0
    #: The network's input is padded to a multiple of this many samples.
    stride: ClassVar[int] = 1
    #: The most examples to train and validate on.
    max_examples: ClassVar[int] = 4096
    #: The most values that the network is given at once, outside training.
    chunk_values: ClassVar[int] = 2**16

    module: Any

    def __init__(self, setup: Setup, options: Mapping[str, Any]) -> None:
        super().__init__(setup, options)
        for name in ("max_passes", "patience", "batch_size"):
            self.require(name, int, lambda value: value >= 1, "a positive integer")
        self.require("learning_rate", float, lambda value: value > 0, "positive")
        self.require("validation_split", float, lambda v: 0 < v < 1, "between 0 and 1")
        self.check_options()
        self.window = round(self.window_seconds * setup.sfreq)
        self.scale = np.ones(len(setup.electrodes))
        self.covariance = np.eye(len(setup.electrodes))

    @abstractmethod
    def build(self) -> nn.Module:
        """Make the network. Its ``encode`` gives ``(n, n_latent, n_steps)``."""

    def check_options(self) -> None:
        """Call :meth:`require` for each option that the subclass adds."""

    def loss(self, module: nn.Module, batch: Pair) -> Tensor:
        """Score a batch. Without clean data, its target is its input."""
        return functional.mse_loss(module(batch[0]), batch[1])

    def batches(self, examples: Pair, rng: np.random.Generator) -> Iterable[Pair]:
        """Yield one pass's training batches."""
        return minibatches(*examples, size=self.options["batch_size"], rng=rng)

    def start(self, seed: int) -> nn.Module:
        """Return the network that training starts from: pretrained, if it can be."""
        module = self._new_module(seed)
        if self.weights:
            load_module_state(module, self.shipped())
        return module

    def measure_scale(self, windows: Array, quantile: float = 0.5) -> Array:
        """Return each channel's unit, from ``(n_windows, n_channels, n_times)``."""
        deviations = windows.std(axis=-1)
        scale = np.quantile(deviations, quantile, axis=0)
        return np.where(scale > 0, scale, deviations.max() or 1.0)

    def fit(self, recordings: Sequence[Stretches], seed: int) -> None:
        self.fit_supervised(recordings, recordings, seed)

    @one_thread()
    def fit_supervised(
        self, recordings: Sequence[Stretches], clean: Sequence[Stretches], seed: int
    ) -> None:
        x, y = self.prepare(recordings, clean)
        # All channels of a moment go to one side, or validation would see the answers.
        split = self.options["validation_split"]
        held = spread(len(x), max(1, int(split * len(x))))
        rest = np.delete(np.arange(len(x)), held) if len(x) > 1 else held
        training = self._examples(x[rest], y[rest], 1 - split, seed)
        validation = self._examples(x[held], y[held], split, seed)
        self.module = self.start(seed)
        self.history = train(
            self.module,
            lambda rng: self.batches(training, rng),
            self.loss,
            validation=lambda: minibatches(*validation, size=256),
            max_passes=self.options["max_passes"],
            patience=self.options["patience"],
            min_gain=_MIN_GAIN,
            learning_rate=lambda n: self.options["learning_rate"] / (1 + n / _DECAY),
            clip_norm=1.0,
            seed=seed,
        )

    def prepare(
        self, recordings: Sequence[Stretches], clean: Sequence[Stretches]
    ) -> tuple[Array, Array]:
        """Set the window and the scales; return scaled windows and their targets."""
        lengths = [x.shape[-1] for recording in recordings for x in recording]
        self.window = min(self.window, int(np.median(lengths)))
        scales, inputs, targets = [], [], []
        for recording, truth in zip(recordings, clean, strict=True):
            windows = self._cut(recording)
            scales.append(self.measure_scale(windows))
            inputs.append(windows / scales[-1][:, None])
            if truth is not recording:
                targets.append(self._cut(truth) / scales[-1][:, None])
        self.scale = np.median(scales, axis=0)
        x = np.concatenate(inputs)
        if not self.per_channel:
            self.covariance = np.tensordot(x, x, ([0, 2], [0, 2])) / x[:, 0].size
        return x, np.concatenate(targets) if targets else x

    def calibrate(self, recording: Stretches, channels: Array) -> None:
        scale = self.measure_scale(self._cut(recording))
        self.scale = np.full(len(self.scale), np.median(scale))
        self.scale[channels] = scale

    def estimate(self, batch: Array, channels: Array) -> dict[str, Array]:
        def left_out(rows: Array) -> Array:
            out = self.module(self._to_network(rows)).cpu().numpy().astype(float)
            if self.rate is not None:
                out = resample(out, self.setup.sfreq, self.rate, back=True)
            return rows - out[..., : self.window]

        removed = self._over_windows(left_out, batch, channels)
        if not self.per_channel:
            removed = removed[:, channels]
        return {"other": removed * self.scale[channels, None]}

    def encode(self, batch: Array, channels: Array) -> Array:
        def latent(rows: Array) -> Array:
            x = self._to_network(rows)
            sfreq = self.setup.sfreq
            size = round(x.shape[-1] * sfreq / (self.rate or sfreq))
            steps = functional.interpolate(self.module.encode(x), size, mode="linear")
            return pad_to(steps.cpu().numpy(), self.window)[..., : self.window]

        return self._over_windows(latent, batch, channels)

    def get_state(self) -> dict[str, Array]:
        state = {"window": np.array(self.window), "scale": self.scale}
        if not self.per_channel:
            state["covariance"] = self.covariance
        return state | module_state(self.module, "network.")

    def set_state(self, state: Mapping[str, Array]) -> None:
        self.window, self.scale = int(state["window"]), state["scale"]
        if not self.per_channel:
            self.covariance = state["covariance"]
        n = len(self.setup.electrodes)
        if self.scale.shape != (n,) or self.covariance.shape != (n, n):
            raise ValueError("the scales do not fit the channels")
        if not 0 < self.window <= 60 * self.setup.sfreq:
            raise ValueError(f"a window of {self.window} samples is out of range")
        self.module = self._new_module(0)
        load_module_state(self.module, state, "network.")

    def _new_module(self, seed: int) -> nn.Module:
        with seeded(seed):
            return self.build().to(self.setup.device, torch.float32).eval()

    def _cut(self, recording: Stretches) -> Array:
        size = self.window
        windows = np.concatenate([cut_windows(x, size, size) for x in recording])
        return windows - np.median(windows, axis=-1, keepdims=True)

    def _examples(self, x: Array, y: Array, share: float, seed: int) -> Pair:
        if self.per_channel:
            x, y = x.reshape(-1, 1, self.window), y.reshape(-1, 1, self.window)
        order = np.random.default_rng(seed).permutation(len(x))
        chosen = order[: math.ceil(share * self.max_examples)]
        return self._to_network(x[chosen]), self._to_network(y[chosen])

    def _to_network(self, rows: Array) -> Tensor:
        if self.rate is not None:
            rows = resample(rows, self.setup.sfreq, self.rate)
        rows = pad_to(rows, math.ceil(rows.shape[-1] / self.stride) * self.stride)
        return torch.as_tensor(rows, dtype=torch.float32, device=self.setup.device)

    def _over_windows(
        self, function: Callable[[Array], Array], batch: Array, channels: Array
    ) -> Array:
        hop = max(self.window // 2, 1)
        windows = cut_windows(batch / self.scale[channels, None], self.window, hop)
        windows -= np.median(windows, axis=-1, keepdims=True)
        if self.per_channel:
            rows = windows.reshape(-1, 1, self.window)
        else:
            rows = self._fill_in(windows.reshape(-1, *windows.shape[2:]), channels)
        n_chunks = min(len(rows), math.ceil(rows.size / self.chunk_values))
        chunks = np.array_split(rows, n_chunks)
        with torch.no_grad():
            out = np.concatenate([function(chunk) for chunk in chunks])
        out = out.reshape(*windows.shape[:2], -1, self.window)
        return overlap_add(out, batch.shape[-1], hop)

    def _fill_in(self, rows: Array, channels: Array) -> Array:
        """Predict the absent channels from the others, for the network's sake."""
        if len(channels) == len(self.covariance):
            return rows
        known = self.covariance[np.ix_(channels, channels)]
        weights = ridge_weights(known, self.covariance[channels])
        weights[channels] = np.eye(len(channels))
        return weights @ rows


def random_pieces(
    examples: Pair, rng: np.random.Generator, size: int, length: int
) -> Iterator[Pair]:
    """Yield 16 batches of pieces, so that a pass does as much with any data."""
    n, _, n_times = examples[0].shape
    length = min(length, n_times)
    for _ in range(16):
        rows, starts = rng.integers([[n], [n_times - length + 1]], size=(2, size))
        yield tuple(x.unfold(-1, length, 1)[rows, :, starts] for x in examples)
