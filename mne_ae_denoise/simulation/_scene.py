"""A spherical head, a time axis, and the fields and noises that sources are made of.

Positions are in head radii: x to the right, y to the nose, z up.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from .._utils.types import Array

#: A field over the electrodes, and its time course in volts.
Source = tuple[Array, Array]

_MASTOIDS = np.array([[-0.84, -0.28, -0.46], [0.84, -0.28, -0.46]])


def unit(vectors: ArrayLike) -> Array:
    vectors = np.asarray(vectors, float)
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def spiral(n: int) -> Array:
    """Spread ``n`` directions evenly over the part of the head that a cap covers."""
    z = 1 - 1.2 * (np.arange(n) + 0.5) / n
    angle = np.arange(n) * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(1 - z**2)
    return np.column_stack([radius * np.sin(angle), radius * np.cos(angle), z])


@dataclass(frozen=True)
class Scene:
    """Where and when the EEG is sampled."""

    electrodes: Array  # unit vectors
    sfreq: float
    n_times: int
    line_freq: float

    @property
    def times(self) -> Array:
        return np.arange(self.n_times) / self.sfreq

    @property
    def freqs(self) -> Array:
        return np.fft.rfftfreq(self.n_times, 1 / self.sfreq)

    def dipoles(self, positions: ArrayLike, moments: ArrayLike) -> Array:
        """Return fields against linked mastoids, ``(n_electrodes, n_dipoles)``.

        Each is about 1 at its peak on the scalp, whether or not an electrode is there.
        The sphere is homogeneous: a dipole put deeper stands in for the skull's blur.
        """
        scalp = np.vstack([self.electrodes, spiral(100), unit(_MASTOIDS)])[:, None]
        offset = scalp - np.asarray(positions)
        distance = np.linalg.norm(offset, axis=-1, keepdims=True)
        lead = 2 * offset / distance**3 + (scalp + offset / distance) / (
            distance + np.sum(scalp * offset, axis=-1, keepdims=True)
        )
        fields = np.sum(lead * np.asarray(moments), axis=-1)
        fields -= fields[-2:].mean(axis=0)
        n = len(self.electrodes)
        return fields[:n] / np.abs(fields[n:]).max(axis=0)

    def patch(self, centre: ArrayLike, width: float) -> Array:
        """Return the field of a source in the scalp: 1 at its centre, and local."""
        distance = np.linalg.norm(self.electrodes - unit(centre), axis=1)
        return (1 + (distance / width) ** 2) ** -1.5

    def noise(self, spectrum: Array, rng: Generator) -> Array:
        """Return noise of expected variance 1, with this amplitude at ``freqs``."""
        shaped = np.fft.rfft(rng.standard_normal(self.n_times)) * spectrum
        return np.fft.irfft(shaped, self.n_times) / np.sqrt(np.mean(spectrum**2))

    def onsets(self, interval: float, rng: Generator) -> Array:
        """Draw times about ``interval`` seconds apart; there is always one."""
        duration = self.n_times / self.sfreq
        n = max(1, round(duration / interval))
        return (np.arange(n) + rng.uniform(0.05, 0.9, n)) * duration / n

    def span(self, onset: float, duration: float) -> tuple[slice, Array]:
        """Return the samples of an event, and their times since its onset."""
        start = int(np.ceil(onset * self.sfreq))
        stop = min(self.n_times, start + int(duration * self.sfreq))
        return slice(start, stop), np.arange(start, stop) / self.sfreq - onset


def bump(times: Array, centre: float, width: float) -> Array:
    return np.exp(-0.5 * ((times - centre) / width) ** 2)
