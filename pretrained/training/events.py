"""Brain activity that is far louder than the background, and must stay all the same.

Each returns ``(n_channels, n_times)`` on the whole cap, in units of the background.
"""

from __future__ import annotations

import numpy as np
from scipy.signal.windows import tukey

from mne_ae_denoise._utils.types import Array
from mne_ae_denoise.kinds.unet._3_filters.features import RATE

from .head import (
    POSITIONS,
    Rng,
    add_at,
    blob,
    cortical_pattern,
    cortical_patterns,
    frequencies,
    log_uniform,
    noise,
    peak_one,
    wander,
)

_SIZES = 2.5, 22  # of an event on its best channel, as a standard deviation
_SHARES = 0.06, 0.35  # of the time
_SECONDS = 1.5, 9


def large_events(rng: Rng, n_times: int, n_channels: int) -> Array:
    """Return episodes of one kind: a seizure, slow waves, or a newborn's bursts."""
    # Without a cap to show their many smooth fields, the last two are like movement.
    makers = [_spike_waves, _rhythmic] + [_slow_waves, _bursts] * (n_channels >= 6)
    chances = np.array([0.34, 0.14, 0.26, 0.26][: len(makers)])
    x = makers[rng.choice(len(makers), p=chances / chances.sum())](rng, n_times)
    envelope, seconds = np.zeros(n_times), log_uniform(rng, *_SECONDS)
    n_episodes = max(1, round(rng.uniform(*_SHARES) * n_times / RATE / seconds))
    for start in rng.integers(0, n_times - RATE, n_episodes):
        length = int(seconds * rng.uniform(0.7, 1.3) * RATE)
        episode = np.zeros(n_times)
        add_at(episode, start, tukey(length, rng.uniform(0.05, 0.6)))
        envelope = np.maximum(envelope, episode * rng.uniform(0.7, 1.2))
    return x / x.std(1).max() * envelope * log_uniform(rng, *_SIZES)


def _broad_field(rng: Rng) -> Array:
    """Return a field that is largest under the frontal or central midline."""
    centre = np.array([0, 0.03, 0.11]) + rng.normal(0, [0.025, 0.035, 0.012])
    field = blob(centre, rng.uniform(0.075, 0.16)) - rng.uniform(0, 0.25)
    return peak_one(field + rng.uniform(0, 0.35) * cortical_pattern(rng))


def _cycles(rng: Rng, n_times: int, hertz: float) -> Array:
    """Count the cycles of a rhythm whose rate wanders."""
    rate = hertz * wander(rng, 1, n_times, log_uniform(rng, 0.1, 1.5), 0.09)[0]
    return np.cumsum(rate) / RATE


def _spike_waves(rng: Rng, n_times: int) -> Array:
    """Return spikes and waves, whose parts each have a field and a lag of their own."""
    hertz = rng.uniform(2.2, 4.5)
    cycles, main = _cycles(rng, n_times, hertz), _broad_field(rng)
    # Latency in cycles, width in seconds, and size: spikes, a trough, the slow wave.
    parts = [(0.1, rng.uniform(0.006, 0.02), -rng.uniform(0.4, 1.6))]
    parts += [(0.0, 0.008, -rng.uniform(0, 0.9))] * (rng.random() < 0.4)
    parts += [(rng.uniform(0.17, 0.3), rng.uniform(0.012, 0.04), rng.uniform(0.3, 1.3))]
    parts += [(rng.uniform(0.5, 0.68), rng.uniform(0.12, 0.2) / hertz, -1.0)]
    out = np.zeros((len(POSITIONS), n_times), np.float32)
    for latency, width, size in parts:
        for _ in range(3):
            phase = cycles - latency - rng.normal(0, 0.3 * width * hertz)
            wave = np.exp(-0.5 * (((phase + 0.5) % 1 - 0.5) / hertz / width) ** 2)
            wave = (wave - wave.mean()) * wander(rng, 1, n_times, 1.5, 0.25)[0]
            field = 0.6 * main + rng.uniform(0.1, 0.6) * _broad_field(rng)
            field += rng.uniform(0, 0.4) * cortical_pattern(rng)
            out += np.outer(field.astype("f4"), (size * wave).astype("f4"))
    return out + rng.uniform(0, 0.35) * out.std() * _bursts(rng, n_times)


def _rhythmic(rng: Rng, n_times: int) -> Array:
    """Return rhythmic delta or theta with harmonics, focal or widespread."""
    cycles = _cycles(rng, n_times, log_uniform(rng, 1.8, 9))
    make = cortical_pattern if rng.random() < 0.5 else _broad_field
    main, out = make(rng), np.zeros((len(POSITIONS), n_times))
    for harmonic in (1, 1, 2, 3):
        wave = np.sin(2 * np.pi * (harmonic * cycles + rng.random()))
        size = rng.uniform(0.3, 1) / harmonic**1.5 * wander(rng, 1, n_times, 1, 0.2)[0]
        out += np.outer(main + 0.4 * make(rng), wave * size)
    return out + rng.uniform(0, 0.3) * out.std() * _bursts(rng, n_times)


def _slow_waves(rng: Rng, n_times: int) -> Array:
    f = frequencies(n_times)
    spectrum = f / (1 + (f / rng.uniform(0.7, 2.2)) ** rng.uniform(2.2, 3.5))
    fields = np.array([_broad_field(rng) for _ in range(4)], "f4").T
    out = fields @ noise(rng, 4, n_times, spectrum)
    return out + rng.uniform(0.15, 0.8) * out.std() * _bursts(rng, n_times)


def _bursts(rng: Rng, n_times: int) -> Array:
    """Return slow activity of many cortical sources, of unit variance."""
    f, n_sources = frequencies(n_times), int(rng.integers(8, 40))
    spectrum = np.hypot(f, log_uniform(rng, 0.4, 3)) ** -rng.uniform(1.1, 2.2)
    fields = rng.choice(cortical_patterns(), n_sources).T.astype("f4")
    waves = noise(rng, n_sources, n_times, spectrum)
    out = fields @ (waves * wander(rng, n_sources, n_times, 0.7, 0.4).astype("f4"))
    return out / out.std()
