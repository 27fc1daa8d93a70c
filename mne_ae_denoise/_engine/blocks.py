"""Clean one block of samples. Arrays in and out, so that a stream can use it too."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from .._signal.damage import bridge, made_louder
from .._signal.heart import Heart
from .._signal.windows import pad_to
from .._utils.types import Array
from ..kinds._base import SHORTEST, Kind, LinearKind, class_of


@dataclass(frozen=True)
class Request:
    """What to subtract."""

    exclude: Sequence[str]  # classes and components, by name
    strength: float = 1.0
    baseline: Array | None = None  # the samples whose mean must not change

    def __post_init__(self) -> None:
        if not isinstance(self.strength, Real) or not 0 <= self.strength <= 1:
            raise ValueError(f"strength must be from 0 to 1, got {self.strength!r}.")

    @property
    def classes(self) -> list[str]:
        """The classes of which anything goes."""
        return list(dict.fromkeys(map(class_of, self.exclude)))


@dataclass(frozen=True)
class BlockCleaner:
    """A fitted kind, set up for blocks of ``(n_items, n_channels, n_times)``."""

    core: Kind
    sfreq: float  # of the blocks; a matrix takes any
    electrodes: Array  # each row's index in the kind: those that are cleaned, then EOG
    amplitudes: Array  # typical of each row, which says what a glitch is
    constraints: Array  # orthonormal columns, to which what is removed is orthogonal
    gain: float  # from the blocks' unit to that of the kind
    heart: Heart | None = None  # if it was learnt with an ECG, that is a further row
    allowed: Array | None = None  # of a matrix: see ``placing``

    @property
    def n_cleaned(self) -> int:
        """How many of the first rows get an estimate."""
        return len(self.constraints)

    def estimate(self, block: Array, request: Request) -> list[Array]:
        """Return the mask of damage, then what to subtract for each class."""
        n, is_matrix = self.n_cleaned, isinstance(self.core, LinearKind)
        damaged, *parts = (self._by_matrix if is_matrix else self._by_kind)(
            block, request
        )
        # An electrode that has come off would get the artifacts of the others.
        sound = (
            np.where(damaged, np.nan, block[:, :n]) if damaged.any() else block[:, :n]
        )
        lost = made_louder(sound, parts, self.amplitudes[:n], self.sfreq)
        if is_matrix or not lost.any():
            return [damaged | lost, *parts]
        block = block.copy()
        block[:, :n][lost] = np.nan  # it misleads their estimate too
        return self._by_kind(block, request)

    def _by_kind(self, block: Array, request: Request) -> list[Array]:
        n, basis = self.n_cleaned, self.constraints
        bridged = bridge(block, self.amplitudes, self.sfreq)
        held, glitch = bridged.held[:, :n], bridged.glitch[:, :n]
        own = np.s_[:, : len(self.electrodes)]
        classes = [name for name in request.classes if name != "heart"]
        dead = np.all(bridged.held[own], -1)
        found = self._ask_kind(bridged.data[own], dead, classes)
        if "heart" in request.classes:
            found["heart"] = self._heartbeat(bridged.data)
        parts = [found[name][:, :n] for name in request.classes]
        for name, part in zip(request.classes, parts, strict=True):
            if not np.isfinite(part).all():
                raise RuntimeError(f"The model's estimate of {name!r} is not finite.")
            for vector in basis.T:  # not BLAS, whose threads would contend with ours
                part -= vector[:, None] * np.einsum("c,nct->nt", vector, part)[:, None]
            if name == "other" and glitch.any():
                part[glitch] += block[:, :n][glitch] - bridged.data[:, :n][glitch]
            if request.baseline is not None:
                part -= part[..., request.baseline].mean(-1, keepdims=True)
            if request.strength != 1:
                part *= float(request.strength)
            if held.any():
                part[held] = 0
        return [glitch | held, *parts]

    def encode(self, block: Array) -> Array:
        """Return the latent time courses, ``(n_items, n_sources, n_times)``."""
        if isinstance(self.core, LinearKind):
            return self.core.encode(_whole_samples(block), self.electrodes)
        data = bridge(block, self.amplitudes, self.sfreq).data
        latent = self.core.encode(self._for_kind(data), self.electrodes)
        return np.array(latent[..., : block.shape[-1]], float)

    def _by_matrix(self, block: Array, request: Request) -> list[Array]:
        """Do as :meth:`estimate` with nothing repaired, which would not be linear."""
        assert isinstance(self.core, LinearKind)
        data, removed = _whole_samples(block), self.core.matrices(self.electrodes)
        allowed = np.asarray(self.allowed) * float(request.strength)
        if request.baseline is not None:
            data = data - data[..., request.baseline].mean(-1, keepdims=True)
        matrices = [allowed @ removed[name] for name in request.classes]
        parts = [m @ data if m.any() else np.zeros(data.shape) for m in matrices]
        bridged = bridge(block, self.amplitudes, self.sfreq)
        is_live = self.amplitudes[:, None] > 0  # the reference is flat, and sound
        return [(bridged.glitch | bridged.held) & is_live, *parts]

    def _heartbeat(self, data: Array) -> Array:
        eeg, heart = data[:, : self.n_cleaned], self.heart
        if heart is None:
            return np.zeros_like(eeg)
        ecg = data[:, -1] if data.shape[1] > len(self.electrodes) else [None] * len(eeg)
        return np.array([heart.estimate(*pair) for pair in zip(eeg, ecg, strict=True)])

    def _for_kind(self, data: Array) -> Array:
        shortest = int(np.ceil(SHORTEST * self.sfreq))
        return pad_to(data * self.gain, shortest)  # a copy, which the kind may keep

    def _ask_kind(self, data: Array, dead: Array, names: list[str]) -> dict[str, Array]:
        """Estimate each item from the channels that are not dead throughout it."""
        electrodes, n_times = self.electrodes, data.shape[-1]
        if not names:
            return {}
        if not dead.any():
            found = self.core.estimate(self._for_kind(data), electrodes)
            parts = {k: np.asarray(found[k][..., :n_times], float) for k in names}
            if self.gain == 1:
                return parts
            return {name: part / self.gain for name, part in parts.items()}
        parts = {name: np.zeros_like(data) for name in names}
        for pattern in np.unique(~dead[~dead[:, : self.n_cleaned].all(1)], axis=0):
            where = np.ix_((dead != pattern).all(1), pattern)
            found = self.core.estimate(self._for_kind(data[where]), electrodes[pattern])
            for name, part in parts.items():
                part[where] = found[name][..., :n_times] / self.gain
        return parts


def _whole_samples(block: Array) -> Array:
    """Set the samples to zero at which any channel is not finite."""
    whole = np.isfinite(block).all(1, keepdims=True)
    return block if whole.all() else np.where(whole, block, 0.0)
