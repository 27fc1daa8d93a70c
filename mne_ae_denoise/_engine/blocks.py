"""Clean one block of samples. Arrays in and out, so that a stream can use it too."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._signal.damage import bridge
from .._signal.windows import pad_to
from .._utils.types import Array
from ..kinds._base import SHORTEST, Kind


@dataclass(frozen=True)
class Request:
    """What to subtract."""

    classes: Sequence[str]
    strength: float = 1.0
    baseline: Array | None = None  # the samples whose mean must not change


@dataclass(frozen=True)
class BlockCleaner:
    """A fitted kind, set up for blocks of ``(n_items, n_channels, n_times)``."""

    core: Kind
    electrodes: Array  # each row's index in the kind
    amplitudes: Array  # typical of each row, which says what a glitch is
    constraints: Array  # orthonormal columns, to which what is removed is orthogonal
    gain: float  # from the blocks' unit to that of the kind

    def estimate(self, block: Array, request: Request) -> list[Array]:
        """Return the mask of damage, then what to subtract for each class."""
        bridged = bridge(block, self.amplitudes, self.core.setup.sfreq)
        basis, held, glitch = self.constraints, bridged.held, bridged.glitch
        parts = self._ask_kind(bridged.data, np.all(held, -1), request.classes)
        for name, part in zip(request.classes, parts, strict=True):
            if not np.isfinite(part).all():
                raise RuntimeError(f"The model's estimate of {name!r} is not finite.")
            if basis.size:
                part -= basis @ (basis.T @ part)
            if name == "other" and glitch.any():
                part[glitch] += block[glitch] - bridged.data[glitch]
            if request.baseline is not None:
                part -= part[..., request.baseline].mean(-1, keepdims=True)
            if request.strength != 1:
                part *= request.strength
            part[held] = 0
        return [glitch | held, *parts]

    def encode(self, block: Array) -> Array:
        """Return the latent time courses, ``(n_items, n_sources, n_times)``."""
        data = bridge(block, self.amplitudes, self.core.setup.sfreq).data
        latent = self.core.encode(self._for_kind(data), self.electrodes)
        return np.array(latent[..., : block.shape[-1]], float)

    def _for_kind(self, data: Array) -> Array:
        shortest = int(np.ceil(SHORTEST * self.core.setup.sfreq))
        return pad_to(data * self.gain, shortest)  # a copy, which the kind may keep

    def _ask_kind(
        self, data: Array, dead: Array, classes: Sequence[str]
    ) -> list[Array]:
        """Estimate each item from the channels that are not dead throughout it."""
        electrodes, n_times = self.electrodes, data.shape[-1]
        if not dead.any():
            found = self.core.estimate(self._for_kind(data), electrodes)
            return [
                np.divide(found[name][..., :n_times], self.gain, dtype=float)
                for name in classes
            ]
        parts = [np.zeros_like(data) for _ in classes]
        for pattern in np.unique(~dead[~dead.all(1)], axis=0):
            where = np.ix_((dead != pattern).all(1), pattern)
            found = self.core.estimate(self._for_kind(data[where]), electrodes[pattern])
            for name, part in zip(classes, parts, strict=True):
                part[where] = found[name][..., :n_times] / self.gain
        return parts
