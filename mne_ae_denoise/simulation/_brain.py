"""The clean side: 1/f background, rhythms and event-related potentials."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from .._utils.types import Array
from ._scene import Scene, Source, bump, spiral, unit


def background(scene: Scene, rng: Generator) -> Array:
    """Return the 1/f activity of many cortical dipoles, and the amplifier's noise."""
    places = spiral(300)
    fields = scene.dipoles(
        places * rng.uniform(0.2, 0.65, (300, 1)),
        places + 0.6 * rng.standard_normal((300, 3)),
    )
    # The dipoles share a spectrum, so their covariance is all that matters.
    covariance = fields @ fields.T / len(places) * 32e-6**2
    mixing = np.linalg.cholesky(covariance + 1.5e-6**2 * np.eye(len(fields)))
    freqs = scene.freqs
    spectrum = freqs / np.hypot(freqs, 0.3) * np.hypot(freqs, 1.0) ** -0.8
    data = np.empty((len(fields), scene.n_times))
    for row in data:
        row[:] = scene.noise(spectrum, rng)
    for start in range(0, scene.n_times, 10_000):
        block = data[:, start : start + 10_000]
        block[:] = mixing @ block + 0.5e-6 * rng.standard_normal(block.shape)
    return data


def rhythms(scene: Scene, rng: Generator) -> Iterator[Source]:
    """Yield occipital alpha and central mu of each side, waxing and waning."""
    peak = rng.uniform(9.0, 11.0)
    for side in (-1, 1):
        for place, shift, size in [
            ((0.12 * side, -0.35, 0.2), 0.0, 11e-6),
            ((0.35 * side, -0.05, 0.35), 1.0, 6e-6),
        ]:
            carrier = scene.noise(bump(scene.freqs, peak + shift, 1.0), rng)
            swell = np.tanh(scene.noise(bump(scene.freqs, 0.0, 0.3), rng))
            field = scene.dipoles([place], unit([place]))[:, 0]
            yield field, size * carrier * (1 + 0.6 * swell)


def responses(
    scene: Scene, onsets: Array, grades: Array, rng: Generator
) -> Iterator[Source]:
    """Yield a visual P1 and N1, a frontal N2 and a P3, varying by trial.

    A trial's grade runs from 1 (large P3, N1 on the left) to 0 (small P3, right).
    """
    for place, latency, width, microvolts in [
        ((0.0, -0.45, 0.08), 0.10, 0.016, np.full(len(onsets), 5.0)),
        ((-0.3, -0.35, 0.08), 0.17, 0.022, -5 - 5 * grades),
        ((0.3, -0.35, 0.08), 0.17, 0.022, -10 + 5 * grades),
        ((0.0, 0.15, 0.3), 0.25, 0.028, -3 - 3 * grades),
        ((0.0, -0.1, 0.18), 0.38, 0.085, 8 + 14 * grades),
    ]:
        course = np.zeros(scene.n_times)
        for onset, size in zip(onsets, microvolts, strict=True):
            span, t = scene.span(onset, 0.8)
            wave = bump(t, latency * rng.normal(1, 0.04), width)
            course[span] += 1e-6 * size * rng.normal(1, 0.2) * wave
        yield scene.dipoles([place], unit([place]))[:, 0], course
