"""The clean side of a training pair: real EEG, and all that must not be removed."""

from __future__ import annotations

import numpy as np
from scipy import fft

from mne_ae_denoise._utils.types import Array
from mne_ae_denoise.kinds.unet._3_filters.features import RATE

from .head import (
    POSITIONS,
    Rng,
    add_at,
    blob,
    cortical_pattern,
    cortical_patterns,
    excerpt,
    frequencies,
    log_uniform,
    noise,
    onsets,
    peak_one,
    wander,
)
from .sources import Sources


def background(rng: Rng, real: Array | None, rows: Array, n_times: int) -> Array:
    """Return ongoing EEG of about unit variance on ``rows`` of the cap."""
    f = frequencies(n_times)
    x = np.zeros((len(rows), n_times), np.float32)
    if real is not None:
        x = excerpt(rng, real[rows], n_times, 0.2)
        tilt = (np.maximum(f, 1) / 8) ** rng.normal(0, 0.22)
        x = fft.irfft(fft.rfft(x) * tilt.astype(np.float32), n_times)
        x *= rng.choice([-1, 1]) / np.median(x.std(1))
    if real is None or rng.random() < 0.4:
        n_sources = min(2 * len(rows) + 4, 70)
        spectrum = np.hypot(f, log_uniform(rng, 0.3, 4)) ** -rng.uniform(0.6, 1.4)
        peak = np.exp(-0.5 * ((f - rng.uniform(6, 12)) / rng.uniform(0.7, 2)) ** 2)
        spectrum *= 1 + log_uniform(rng, 0.3, 5) * peak
        fields = rng.choice(cortical_patterns(), n_sources)[:, rows].T.astype(
            np.float32
        )
        field = fields @ noise(rng, n_sources, n_times, spectrum)
        x += field / field.std() * (1 if real is None else log_uniform(rng, 0.15, 1.3))
    x /= np.median(x.std(1))
    if real is None or rng.random() < 0.4:
        spectrum = np.hypot(1, rng.uniform(0, 8) / np.maximum(f, 0.3)) ** 0.6
        level = log_uniform(rng, 0.03, 0.35) * np.exp(
            rng.normal(0, 0.25, (len(rows), 1))
        )
        x += level * noise(rng, len(rows), n_times, spectrum)
    x = _falling(x, log_uniform(rng, 0.04, 0.14))
    return x * wander(rng, 1, n_times, 0.15, rng.uniform(0, 0.25))


def aperiodic(rng: Rng, rhythmic: Array, rows: Array) -> Array:
    """Bury a background in 1/f activity with no peak, which is not the eyes' doing."""
    n_times = rhythmic.shape[1]
    knee, slope = log_uniform(rng, 0.4, 2.5), rng.uniform(0.7, 1.4)
    spectrum = np.hypot(frequencies(n_times), knee) ** -slope
    fields = rng.choice(cortical_patterns(), 70)[:, rows].T.astype(np.float32)
    field = fields @ noise(rng, 70, n_times, spectrum)
    x = rhythmic + field / field.std() * log_uniform(rng, 1, 5)
    return x / np.median(x.std(1))


def _falling(x: Array, most: float) -> Array:
    """Hold the power at 25-45 Hz to ``most`` of that at 3-13 Hz.

    A flatter spectrum in a "clean" recording is muscle that was never taken out.
    """
    f, spectra = frequencies(x.shape[1]), fft.rfft(x)
    fast, slow = (
        np.mean(np.abs(spectra[:, (f > a) & (f < b)]) ** 2, 1)
        for a, b in [(25, 45), (3, 13)]
    )
    excess = np.quantile(fast / slow, 0.8) / most
    shelf = max(excess, 1) ** (-0.5 * np.clip((f - 10) / 20, 0, 1))
    return fft.irfft(spectra * shelf.astype(np.float32), x.shape[1])


def events(rng: Rng, rows: Array, n_times: int) -> Array:
    """Return rhythms, bursts, ERPs and spikes, in units of the background."""
    out = np.zeros((len(rows), n_times), np.float32)
    for make, chance in [
        (_rhythm, 0.25),
        (_bursts, 0.3),
        (_erps, 0.3),
        (_spikes, 0.08),
    ]:
        if rng.random() < chance:
            make(rng, out, rows)
    return out


def responses(rng: Rng, rows: Array, n_times: int, trial: int) -> Array:
    """Return the same evoked response in every trial."""
    out = np.zeros((len(rows), n_times), np.float32)
    response = _response(rng, rows) * rng.uniform(0.4, 1.2)
    _repeat(rng, out, response, np.arange(rng.integers(trial), n_times, trial))
    return out


def frontal_waves(rng: Rng, rows: Array, n_times: int, trial: int) -> Array:
    """Return large responses between Fz and Cz: blinks in all but their field."""
    place = np.array([0, 0.1, 0.1]) + rng.beta(1, 2) * np.array([0, -0.07, 0.04])
    field = blob(place + rng.normal(0, 0.008, 3), rng.uniform(0.06, 0.11))
    wave = _bump(log_uniform(rng, 0.04, 0.15)) * rng.choice([-1, 1], p=[0.3, 0.7])
    response = np.outer(field[rows], wave) * rng.uniform(2, 8)
    out = np.zeros((len(rows), n_times), np.float32)
    if trial:
        starts = np.arange(rng.integers(trial), n_times, trial)
    else:
        starts = onsets(rng, n_times, log_uniform(rng, 0.15, 0.8))
    _repeat(rng, out, response, starts)
    return out


def beta(rng: Rng, rows: Array, n_times: int) -> Array:
    """Return a broad hump of beta, as sedatives give. Unlike muscle, it falls again."""
    hertz, width = rng.uniform(15, 26), rng.uniform(1.5, 4.5)
    spectrum = np.exp(-0.5 * ((frequencies(n_times) - hertz) / width) ** 2)
    waves = noise(rng, 8, n_times, spectrum) * wander(rng, 8, n_times, 1, 0.3)
    out = np.array([cortical_pattern(rng)[rows] for _ in waves]).T @ waves
    return out / out.std() * log_uniform(rng, 0.3, 1.2)


def asleep(rng: Rng, awake: Array, rows: Array) -> Array:
    """Turn a background into sleep: slower, with slow waves, K-complexes, spindles."""
    n_times = awake.shape[1]
    f = frequencies(n_times)
    tilt = np.maximum(f, 1) ** -rng.uniform(0.1, 0.8)
    out = fft.irfft(fft.rfft(awake) * tilt.astype(np.float32), n_times)
    out /= np.median(out.std(1))

    def field() -> Array:
        centre = np.array([rng.normal(0, 0.015), rng.uniform(0, 0.07), 0.115])
        return peak_one(blob(centre, rng.uniform(0.1, 0.17)))[rows]

    if rng.random() < 0.5:
        spectrum = f / (1 + (f / rng.uniform(0.6, 1.6)) ** rng.uniform(2.3, 3.5))
        waves = noise(rng, 3, n_times, spectrum) * wander(rng, 1, n_times, 0.3, 0.4)
        out += np.array([field() for _ in waves]).T @ waves * log_uniform(rng, 0.4, 2.5)
    size, t = log_uniform(rng, 5, 20), np.arange(-RATE, 2 * RATE) / RATE
    for start in onsets(rng, n_times, log_uniform(rng, 0.03, 0.25)):
        down, up = rng.uniform(0.07, 0.2), rng.uniform(0.12, 0.35)
        sides = np.where(t < 0, rng.uniform(0.7, 1.5), 1) * down
        wave = -np.exp(-0.5 * np.abs(t / sides) ** rng.uniform(1.2, 2))
        wave += rng.uniform(0.2, 0.8) * np.exp(-0.5 * ((t - 2 * down) / up - 1.2) ** 2)
        wave += rng.uniform(0, 0.3) * np.exp(-0.5 * (t / down + 2.5) ** 2)
        add_at(out, start, np.outer(field(), wave * size * rng.uniform(0.6, 1.2)))
    if rng.random() < 0.8:
        _bursts(rng, out, rows, rng.uniform(11, 16))
    return out


def probe(rng: Rng, rows: Array, n_times: int) -> Array:
    """Return small evoked responses or a rhythm, to test what gets through."""
    if rng.random() < 0.2:
        hertz = rng.uniform(8, 13) if rng.random() < 0.5 else rng.uniform(13, 30)
        spectrum = np.exp(-0.5 * ((frequencies(n_times) - hertz) / 1.5) ** 2)
        fields = np.array([cortical_pattern(rng)[rows] for _ in range(2)]).T
        return fields @ noise(rng, 2, n_times, spectrum)
    return _evoked(rng, rows, n_times)


def _evoked(rng: Rng, rows: Array, n_times: int) -> Array:
    out = np.zeros((len(rows), n_times), np.float32)
    for _ in range(3):
        train = np.zeros(n_times)
        for start in onsets(rng, n_times, 1.0):
            add_at(
                train, start, rng.choice([-1, 1]) * _bump(log_uniform(rng, 0.018, 0.1))
            )
        out += np.outer(cortical_pattern(rng)[rows], train - train.mean())
    return out


def _bump(sigma: float) -> Array:
    return np.exp(-0.5 * np.arange(-3.5, 3.5, 1 / (sigma * RATE)) ** 2)


def _rhythm(rng: Rng, out: Array, rows: Array) -> None:
    n_times = out.shape[1]
    hertz = rng.uniform(8, 12.5) if rng.random() < 0.7 else log_uniform(rng, 3, 25)
    spectrum = np.exp(
        -0.5 * ((frequencies(n_times) - hertz) / rng.uniform(0.3, 1)) ** 2
    )
    waves = noise(rng, 3, n_times, spectrum)
    waves *= wander(rng, 1, n_times, log_uniform(rng, 0.03, 0.5), rng.uniform(0, 1))
    waves += rng.uniform(0, 0.15) * (waves**2 - 1).clip(max=8)  # mu is arch-shaped
    fields = np.array([cortical_pattern(rng)[rows] for _ in waves]).T
    out += fields @ waves * log_uniform(rng, 0.5, 3) * min(1, 11 / hertz)


def _bursts(rng: Rng, out: Array, rows: Array, hertz: float | None = None) -> None:
    hertz = hertz or log_uniform(rng, 4, 55)
    size = log_uniform(rng, 1.5, 7) * min(1, 16 / hertz)
    field = cortical_pattern(rng)[rows]
    for start in onsets(rng, out.shape[1], log_uniform(rng, 0.05, 0.5)):
        t = np.arange(int(rng.uniform(0.4, 2.2) * RATE)) / RATE
        phase = hertz * rng.uniform(0.94, 1.06) * t + rng.normal(0, 0.4) * t**2
        wave = np.hanning(len(t)) * np.sin(2 * np.pi * (phase + rng.random()))
        add_at(out, start, np.outer(field, wave * size * rng.uniform(0.5, 1.2)))


def _erps(rng: Rng, out: Array, rows: Array) -> None:
    response = _response(rng, rows)
    _repeat(rng, out, response, onsets(rng, out.shape[1], log_uniform(rng, 0.1, 0.8)))


def _repeat(rng: Rng, out: Array, response: Array, starts: Array) -> None:
    for start in starts:
        add_at(out, start, response * rng.uniform(0.6, 1.3))


def _response(rng: Rng, rows: Array) -> Array:
    response = np.zeros((len(rows), 2 * RATE))
    for _ in range(rng.integers(1, 5)):
        wave = _bump(log_uniform(rng, 0.015, 0.14)) * rng.choice([-1, 1])
        field = cortical_pattern(rng)[rows] * log_uniform(rng, 0.7, 4)
        add_at(response, int(rng.integers(RATE // 3)), np.outer(field, wave))
    if rng.random() < 0.5:  # a late positivity, which one channel may take for a blink
        centre = np.array([0, rng.uniform(-0.06, 0.02), 0.12])
        field = blob(centre, rng.uniform(0.08, 0.17))[rows] * rng.uniform(2, 7)
        add_at(response, RATE // 4, np.outer(field, _bump(rng.uniform(0.06, 0.18))))
    return response


def _spikes(rng: Rng, out: Array, rows: Array) -> None:
    sigma = rng.uniform(0.008, 0.03)
    wave = np.zeros(RATE)
    add_at(wave, 0, -_bump(sigma))
    add_at(wave, int(1.5 * sigma * RATE), rng.uniform(0.2, 0.6) * _bump(1.3 * sigma))
    add_at(wave, 4, -rng.uniform(0.3, 0.8) * _bump(rng.uniform(0.04, 0.08)))
    field = cortical_pattern(rng)
    if rng.random() < 0.4:
        field = blob(rng.choice(POSITIONS), rng.uniform(0.05, 0.1))
    field = (
        field[rows] * np.sign(field[np.abs(field).argmax()]) * log_uniform(rng, 4, 12)
    )
    repeats = rng.integers(3, 12) if rng.random() < 0.3 else 1  # spike-and-wave runs
    period = int(RATE / rng.uniform(2.5, 4))
    for start in onsets(rng, out.shape[1], log_uniform(rng, 0.1, 0.6) / repeats):
        for at in range(start, min(start + repeats * period, out.shape[1]), period):
            add_at(out, at, np.outer(field, wave * rng.uniform(0.7, 1.2)))


def broad_probe(rng: Rng, sources: Sources, rows: Array, n_times: int) -> Array:
    """Return real and drawn responses, and smooth fields at every frequency."""
    real = np.zeros((len(rows), n_times), np.float32)
    chosen = rng.integers(len(sources["response"]), size=(3, 2))
    responses = [sum(sources["response"][i][rows] for i in pair) for pair in chosen]
    for start in onsets(rng, n_times, 1.5):
        add_at(real, start, responses[rng.integers(3)] * rng.choice([-1, 1]))
    both = real, _evoked(rng, rows, n_times)
    out = np.add(*(x / x.std() * rng.random() for x in both))
    f, size = frequencies(n_times), out.std()
    for low, high, level in [(0.3, 7, 0.4), (7, 13, 0.5), (13, 27, 0.4), (27, 64, 0.3)]:
        fields = np.array([cortical_pattern(rng)[rows] for _ in range(4)], "f4").T
        spectrum = (f > low) & (f < high)
        if rng.random() < 0.4:  # a rhythm
            spectrum = np.exp(-0.5 * (f - rng.uniform(low, min(high, 45))) ** 2)
        x = fields @ noise(rng, 4, n_times, spectrum)
        out += x / x.std() * size * level
    return out
