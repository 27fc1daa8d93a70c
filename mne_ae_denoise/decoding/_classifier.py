"""The published networks as a scikit-learn classifier."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import torch
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted
from torch import Tensor, nn

from .._nn.training import minibatches, seeded, train
from .._utils.seeds import as_generator
from .._utils.types import Array
from ._networks import NETWORKS, VAE, augment, build, focal_loss, halve, spectrograms
from ._transformers import as_array, of_trials


@dataclass(eq=False, repr=False)
class NetworkClassifier(ClassifierMixin, BaseEstimator):
    """Classify trials with a network of Bhatt et al. or of Li, Xing and Casson.

    It takes Epochs or an array ``(n_epochs, n_channels, n_times)`` of any size, and
    standardizes each channel. Classes are weighted equally. 18% of the training trials
    are set aside, before any augmentation, to decide when to stop training.

    Parameters
    ----------
    network : str
        ``"cnn"``, ``"gru"``, ``"lstm"``, ``"cnn_lstm"``, ``"cnn_gru"`` or ``"vae"``
        (Bhatt), which work at half the sampling rate; or ``"stft_cnn"`` (Li).
    augment : bool
        Whether Bhatt's networks train on max-pooled, noisy, subsampled and low-passed
        versions of each trial.
    trim : float
        The fraction of each trial to keep, from its start. Bhatt keeps 0.5.
    width : float
        Factor on the published numbers of filters and units.
    image_size : int
        The side of the spectrograms of ``"stft_cnn"``.
    max_passes, patience : int
        Training stops after ``max_passes`` over the data, or once ``patience`` passes
        have not lowered the validation loss.
    batch_size, learning_rate, device, rng : any
        The trials in a batch, Adam's learning rate, torch's device and the seed.

    Attributes
    ----------
    classes_ : array
        The labels.
    history_ : dict
        The loss by pass, under ``"train"`` and ``"validation"``.
    """

    network: str = "cnn"
    _: KW_ONLY
    augment: bool = True
    trim: float = 1.0
    width: float = 1.0
    image_size: int = 128
    max_passes: int = 50
    patience: int = 10
    batch_size: int = 32
    learning_rate: float = 1e-3
    device: str = "cpu"
    rng: int | None = None

    @of_trials()
    def fit(self, X: Any, y: Any) -> Self:
        """Train on the trials ``X`` and their labels ``y``."""
        data = as_array(X)
        classes, labels, counts = np.unique(y, return_inverse=True, return_counts=True)
        self._check(data, labels, counts)
        self.shape_ = data.shape[1:]
        self.mean_ = data.mean(axis=(0, 2))[:, None]
        spread = data.std(axis=(0, 2))[:, None]
        self.scale_ = np.where(spread > 1e-9 * np.abs(self.mean_), spread, 1.0)
        inputs = self._standardize(data)
        seed = int(as_generator(self.rng).integers(2**31))
        fitting, held_out = train_test_split(
            np.arange(len(data)),
            test_size=max(len(classes), round(0.18 * len(data))),
            stratify=labels,
            random_state=seed,
        )
        targets = torch.tensor(labels, device=self.device)
        weights = torch.tensor(counts.mean() / counts, device=self.device).float()
        size = self.batch_size

        def batches(rows: Array, rng: Any = None) -> Iterator[tuple[Tensor, Tensor]]:
            for (batch,) in minibatches(torch.tensor(rows), size=size, rng=rng):
                yield self._view(inputs[batch.numpy()], rng), targets[batch]

        def loss(module: nn.Module, batch: tuple[Tensor, Tensor]) -> Tensor:
            x, target = batch
            if isinstance(module, VAE):
                return module.loss(x)
            gamma = 2 if self.network == "stft_cnn" else 0  # plain cross-entropy
            return (weights[target] * focal_loss(module(x), target, gamma)).mean()

        example = self._view(inputs[:2])
        with seeded(seed, self.device), torch.no_grad():
            module = build(self.network, example.shape[1:], len(classes), self.width)
            module.to(self.device).eval()(example)  # sizes the lazy layers
        self.history_ = train(
            module,
            lambda rng: batches(fitting, rng),
            loss,
            validation=lambda: batches(held_out),
            max_passes=self.max_passes,
            patience=self.patience,
            learning_rate=self.learning_rate,
            clip_norm=5.0,
            seed=seed,
        )
        self.module_, self.classes_ = module, classes
        if self.network == "vae":
            regression = LogisticRegression(class_weight="balanced")
            self.regression_ = make_pipeline(StandardScaler(), regression)
            self.regression_.fit(self._run(data), labels)
        return self

    @of_trials(
        "probabilities : array, shape (n_epochs, n_classes)",
        "In the order of ``classes_``.",
    )
    def predict_proba(self, X: Any) -> Array:
        """Return the probability of each class, for each trial."""
        check_is_fitted(self, "module_")
        output = self._run(as_array(X))
        if self.network == "vae":
            return self.regression_.predict_proba(output)
        return torch.tensor(output).softmax(dim=1).numpy()

    @of_trials(
        "classes : array, shape (n_epochs,)", "The most probable class of each trial."
    )
    def predict(self, X: Any) -> Array:
        """Return each trial's most probable label."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def _check(self, data: Array, labels: Array, counts: Array) -> None:
        if self.network not in NETWORKS:
            raise ValueError(f"network must be in {NETWORKS}, got {self.network!r}.")
        if labels.shape != (len(data),):
            raise ValueError(f"Got {labels.shape} labels for {len(data)} trials.")
        if len(counts) < 2 or counts.min() < 3:
            raise ValueError(f"y needs two classes of 3 trials or more; got {counts}.")
        if not 0 < self.trim <= 1 or self.trim * data.shape[-1] < 4:
            raise ValueError(
                f"trim must be at most 1 and leave 4 samples, got {self.trim} of "
                f"{data.shape[-1]}."
            )
        least = dict(width=0.01, image_size=2, max_passes=1, patience=1, batch_size=4)
        for name, value in least.items():
            if not getattr(self, name) >= value:
                raise ValueError(f"{name} must be at least {value}.")

    def _standardize(self, data: Array) -> Array:
        if data.shape[1:] != self.shape_:
            raise ValueError(
                f"Fitted on trials of shape {self.shape_}, but got {data.shape[1:]}."
            )
        if not np.isfinite(data).all():
            raise ValueError("X holds NaN or inf.")
        kept = data[..., : int(self.trim * data.shape[-1])]
        return ((kept - self.mean_) / self.scale_).astype(np.float32)

    def _view(self, batch: Array, rng: np.random.Generator | None = None) -> Tensor:
        """Return the network's input; ``rng`` is given only in training."""
        if self.network == "stft_cnn":
            batch = spectrograms(batch, self.image_size)
        else:
            batch = augment(batch, rng) if rng and self.augment else halve(batch)
        return torch.tensor(batch, dtype=torch.float32, device=self.device)

    def _run(self, data: Array) -> Array:
        batches = np.array_split(self._standardize(data), -(-len(data) // 64))
        with torch.no_grad():
            output = torch.cat([self.module_(self._view(batch)) for batch in batches])
        return output.cpu().double().numpy()
