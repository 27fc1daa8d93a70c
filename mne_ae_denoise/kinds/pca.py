"""The baseline of the theses: the principal components that hold most variance."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._signal.windows import cut_windows, overlap_add
from .._utils.types import Array
from ._base import Kind, Setup, Stretches

_WINDOW_SECONDS = 0.7  # Hanrahan's trials
_LONGEST_TRIAL = 2.0  # s; a stretch up to this long is one vector
_MOST_SAMPLES = 1024  # in a vector


class PCA(Kind):
    """Project each channel's time course, or each moment's channels."""

    defaults = {"variance": 0.95, "over": "time"}
    note = "pca keeps the largest components, often artifacts. See kind='unet'."
    min_seconds = 2.0

    def __init__(self, setup: Setup, options: Mapping[str, Any]) -> None:
        super().__init__(setup, options)
        self.require("variance", float, lambda value: 0 < value < 1, "between 0 and 1")
        self.require(
            "over", str, lambda v: v in ("time", "channels"), "'time' or 'channels'"
        )
        self.over_time = self.options["over"] == "time"

    def fit(self, recordings: Sequence[Stretches], seed: int) -> None:
        length = np.median([x.shape[-1] for stretches in recordings for x in stretches])
        if length > _LONGEST_TRIAL * self.setup.sfreq:
            length = max(_WINDOW_SECONDS * self.setup.sfreq, 2)
        self.window = size = min(round(length), _MOST_SAMPLES)
        covariances = []
        for recording in recordings:
            x = np.concatenate([cut_windows(x, size, size) for x in recording])
            x -= x.mean(-1, keepdims=True)
            others = [0, 1] if self.over_time else [0, 2]
            covariance = np.tensordot(x, x, (others, others))
            covariances.append(covariance / (covariance.trace() or 1))
        mean = np.mean(covariances, axis=0)
        # Over channels, the components depend on which are there at apply.
        self.matrix = self._components(mean) if self.over_time else mean

    def calibrate(self, recording: Stretches, channels: Array) -> None:
        """Do nothing: a projection is the same at any scale."""

    def estimate(self, batch: Array, channels: Array) -> dict[str, Array]:
        hop = max(self.window // 2, 1)
        x = cut_windows(batch, self.window, hop)
        x -= x.mean(-1, keepdims=True)
        if self.over_time:
            x -= x @ self.matrix @ self.matrix.T
        else:
            basis = self._patterns(channels)
            x -= basis @ (basis.T @ x)
        return {"other": overlap_add(x, batch.shape[-1], hop)}

    def encode(self, batch: Array, channels: Array) -> Array:
        if self.over_time:  # a component has no time course, so give what is kept
            return batch - self.estimate(batch, channels)["other"]
        return self._patterns(channels).T @ batch

    def get_state(self) -> dict[str, Array]:
        return {"window": np.array(self.window), "matrix": self.matrix}

    def set_state(self, state: Mapping[str, Array]) -> None:
        self.window, self.matrix = int(state["window"]), state["matrix"]
        n, (n_rows, n_columns) = len(self.setup.electrodes), self.matrix.shape
        fits = n_rows == self.window if self.over_time else n_rows == n_columns == n
        if not fits or not 0 < self.window <= _MOST_SAMPLES:
            raise ValueError("the components do not fit the window and the channels")

    def _patterns(self, channels: Array) -> Array:
        return self._components(self.matrix[np.ix_(channels, channels)])

    def _components(self, covariance: Array) -> Array:
        values, vectors = np.linalg.eigh(covariance)
        held = np.cumsum(values[::-1])
        n = np.count_nonzero(held < self.options["variance"] * held[-1]) + 1
        return vectors[:, ::-1][:, :n].copy()
