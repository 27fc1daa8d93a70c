"""The artifacts. None is locked to the events."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from ._scene import Scene, Source, bump

_EYES = [(-0.27, 0.68, -0.3), (0.27, 0.68, -0.3)]


def _blink(scene: Scene, rng: Generator) -> Iterator[Source]:
    course = np.zeros(scene.n_times)
    for onset in scene.onsets(4.5, rng):
        span, t = scene.span(onset, 0.8)
        t = t / rng.uniform(0.09, 0.14)  # the lid closes faster than it opens
        course[span] += rng.uniform(100e-6, 220e-6) * (t * np.exp(1 - t)) ** 3
    yield 0.6 * scene.dipoles(_EYES, [(0, 0.6, 0.8)]).sum(axis=1), course


def _saccade(scene: Scene, rng: Generator) -> Iterator[Source]:
    course = np.zeros(scene.n_times)
    for onset in scene.onsets(7.0, rng):
        span, t = scene.span(onset, 2.0)
        away = expit((t - 0.06) / 0.008) - expit((t - rng.uniform(0.4, 1.5)) / 0.008)
        course[span] += rng.choice([-1, 1]) * rng.uniform(25e-6, 60e-6) * away
    yield 0.7 * scene.dipoles(_EYES, [(1, 0, 0)]).sum(axis=1), course


def _muscle(scene: Scene, rng: Generator) -> Iterator[Source]:
    freqs = scene.freqs
    spectrum = freqs**2 / (freqs**2 + 25.0**2) / (1 + (freqs / 130.0) ** 2)
    # The jaw, the forehead and the neck each tense on both sides at once.
    for (x, y, z), interval, size in [
        ((0.95, 0.15, -0.1), 12.0, 45e-6),
        ((0.45, 0.9, 0.1), 25.0, 20e-6),
        ((0.4, -0.85, -0.35), 25.0, 30e-6),
    ]:
        tension = np.zeros(scene.n_times)
        for onset in scene.onsets(interval, rng):
            length = rng.uniform(0.4, 1.6)
            span, t = scene.span(onset, length)
            tension[span] += rng.uniform(0.5, 1.2) * np.sin(np.pi * t / length) ** 2
        for side in (-1, 1, -1, 1):
            centre = np.array([side * x, y, z]) + rng.normal(0, 0.12, 3)
            yield scene.patch(centre, 0.4), size * tension * scene.noise(spectrum, rng)


def _pop(scene: Scene, rng: Generator) -> Iterator[Source]:
    n_electrodes = len(scene.electrodes)
    loose = rng.choice(n_electrodes, min(3, n_electrodes), replace=False)
    for field in np.eye(n_electrodes)[loose]:
        course = np.zeros(scene.n_times)
        for onset in scene.onsets(60.0, rng):
            span, t = scene.span(onset, 3.0)
            size = rng.choice([-1, 1]) * rng.uniform(80e-6, 250e-6)
            course[span] += size * np.exp(-t / rng.uniform(0.1, 0.4))
        yield field, course


def _heartbeat(scene: Scene, rng: Generator) -> Iterator[Source]:
    course = np.zeros(scene.n_times)
    onset, interval = rng.uniform(0, 0.4), rng.uniform(0.75, 1.0)
    while onset < scene.n_times / scene.sfreq:
        span, t = scene.span(onset, 0.6)
        qrs = bump(t, 0.06, 0.011) - 0.3 * bump(t, 0.09, 0.012)
        course[span] += 12e-6 * (qrs + 0.25 * bump(t, 0.32, 0.045))
        onset += interval * rng.normal(1, 0.04)
    # The heart is far away, so its field is a plain gradient across the head.
    yield scene.electrodes @ [-0.85, -0.45, -0.25], course


def _mains(scene: Scene, rng: Generator) -> Iterator[Source]:
    field = rng.lognormal(0, 0.5, len(scene.electrodes))  # impedances differ
    swell = 1 + 0.2 * np.sin(2 * np.pi * rng.uniform(0.02, 0.1) * scene.times)
    for harmonic, size in [(1, 4e-6), (3, 0.8e-6)]:
        freq = harmonic * scene.line_freq
        if freq < scene.sfreq / 2:
            phase = 2 * np.pi * (freq * scene.times + rng.uniform())
            yield field, size * swell * np.sin(phase)


ARTIFACTS = {
    "blink": _blink,
    "saccade": _saccade,
    "muscle": _muscle,
    "pop": _pop,
    "heartbeat": _heartbeat,
    "mains": _mains,
}
