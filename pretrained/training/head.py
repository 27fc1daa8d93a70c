"""The cap, the scalp patterns of sources, and random signals to drive them."""

from __future__ import annotations

from functools import cache

import mne
import numpy as np
from scipy import fft

from mne_ae_denoise._utils.electrodes import positions_from_names, standard_montage
from mne_ae_denoise._utils.types import Array
from mne_ae_denoise.kinds.unet._3_filters.features import RATE

from .sources import CAP

POSITIONS = np.array(list(positions_from_names(CAP).values()))
Rng = np.random.Generator


def log_uniform(rng: Rng, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def blob(centre: Array, width: float) -> Array:
    """Return a Gaussian patch of the scalp."""
    return np.exp(-np.sum((POSITIONS - centre) ** 2, 1) / width**2)


def peak_one(x: Array) -> Array:
    """Scale to a largest magnitude of 1."""
    return x / (np.abs(x).max() + 1e-20)


def noise(rng: Rng, n_rows: int, n_times: int, spectrum: Array) -> Array:
    """Return rows of unit variance, given amplitudes at ``frequencies(n_times)``."""
    white = rng.standard_normal((n_rows, n_times), np.float32)
    x = fft.irfft(fft.rfft(white) * spectrum.astype(np.float32), n_times)
    return x / (x.std() + 1e-20)


def frequencies(n_times: int) -> Array:
    """Return the frequencies of a real FFT, with zero nudged up for division."""
    return np.maximum(fft.rfftfreq(n_times, 1 / RATE), 1e-3)


def wander(rng: Rng, n_rows: int, n_times: int, hertz: float, depth: float) -> Array:
    """Return slow log-normal envelopes of unit power."""
    n_knots = int(n_times / RATE * hertz * 2) + 2
    at = np.linspace(0, n_knots - 1, n_times)
    knots = rng.standard_normal((n_rows, n_knots))
    x = np.exp(depth * np.array([np.interp(at, np.arange(n_knots), k) for k in knots]))
    return x / np.sqrt(np.mean(x**2, 1, keepdims=True))


def excerpt(rng: Rng, x: Array, n_times: int, stretch: float = 0.15) -> Array:
    """Cut from a random place, at a random speed, mirroring what is too short."""
    n_read = fft.next_fast_len(
        int(n_times * np.exp(rng.uniform(-stretch, stretch))), True
    )
    length = x.shape[-1]
    index = (rng.integers(max(length - n_read, 1)) + np.arange(n_read)) % (2 * length)
    piece = x[..., np.minimum(index, 2 * length - 1 - index)]
    return fft.irfft(fft.rfft(piece), n_times) * (n_times / n_read)


def add_at(out: Array, start: int, event: Array) -> None:
    """Add an event along the last axis, cut off at the end."""
    out[..., start : start + event.shape[-1]] += event[..., : out.shape[-1] - start]


def onsets(rng: Rng, n_times: int, per_second: float) -> Array:
    """Return the sorted starts of at least one randomly timed event."""
    return np.sort(
        rng.integers(0, n_times, 1 + rng.poisson(per_second * n_times / RATE))
    )


@cache
def cortical_patterns() -> Array:
    """Return ``(n_sources, n_channels)``: fields of random dipoles in a sphere."""
    rng = np.random.default_rng(0)
    outward = rng.standard_normal((1500, 3))
    outward[:, 2] = np.abs(outward[:, 2]) - 0.25
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    toward = outward + 0.7 * rng.standard_normal(outward.shape)
    toward /= np.linalg.norm(toward, axis=1, keepdims=True)
    centre = np.array([0, 0.012, 0.042])
    where = centre + outward * rng.uniform(0.025, 0.072, (len(outward), 1))
    ones = np.ones(len(where))
    with mne.use_log_level("error"):
        info = mne.create_info(CAP, RATE, "eeg")
        info.set_montage(standard_montage("standard_1005"))
        dipoles = mne.Dipole(np.arange(len(ones)), where, ones, toward, ones)
        sphere = mne.make_sphere_model(centre, 0.095)
        gain = mne.make_forward_dipole(dipoles, sphere, info)[0]["sol"]["data"].T
    return gain / np.abs(gain).max(1, keepdims=True)


def cortical_pattern(rng: Rng) -> Array:
    """Return the field of one to three dipoles, or of a wide midline patch."""
    if rng.random() < 0.2:
        centre = np.array([rng.normal(0, 0.015), rng.uniform(-0.06, 0.06), 0.12])
        return peak_one(blob(centre, rng.uniform(0.08, 0.15)))
    return peak_one(rng.choice(cortical_patterns(), rng.integers(1, 4)).sum(0))
