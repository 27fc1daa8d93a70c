"""Training recordings: brain plus artifacts, on some cap, reference and filter."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from mne_ae_denoise._utils.types import Array
from mne_ae_denoise.kinds.unet._3_filters.features import RATE

from . import artifacts, brain
from .events import large_events
from .head import POSITIONS, Rng, excerpt, frequencies, log_uniform, noise
from .sources import CAP, Sources

_BRAINS = {"eegmat": 0.5, "uci": 0.14, "eegmmidb": 0.2, "muse": 0.04, "drawn": 0.12}
_MORE_BRAINS = _BRAINS | {"eegmat": 0.36, "children": 0.22, "headset": 0.03}
_CAP_SIZES = {1: 0.4, 2: 0.04, 3: 0.1, 4: 0.08, 6: 0.17, 8: 0.08, 14: 0.05}
_CAP_SIZES |= {19: 0.22, 32: 0.08, 64: 0.07}
_MORE_CAP_SIZES = _CAP_SIZES | {1: 0.3, 3: 0.14, 4: 0.14, 14: 0.1, 19: 0.27, 64: 0.04}
_FRONTAL = np.exp(POSITIONS[:, 1].clip(0.03) / 0.06)
_CENTRAL = np.exp(POSITIONS[:, 2] / 0.06)


@dataclass
class Mixture:
    """A recording in parts, each ``(n_channels, n_times)`` at ``RATE``."""

    electrodes: list[str]
    brain: Array
    eye: Array
    muscle: Array
    other: Array
    probe: Array  # a small extra brain signal, not included in ``brain``
    events: Array  # large brain events, not included in it either


def mix(
    rng: Rng,
    sources: Sources,
    seconds: int,
    max_channels: int = 64,
    *,
    trial: int = 0,
    beta: bool = False,
    aperiodic: bool = False,
    frontal: bool = False,
    varied: bool = False,
) -> Mixture:
    """Draw one recording. About one in four has no artifact at all.

    With ``trial``, a stimulus comes every so many samples, and responses and blinks
    may follow it. With ``beta``, the brain has a strong fast rhythm; with
    ``aperiodic``, hardly any rhythm; with ``frontal``, responses that resemble blinks.
    ``varied`` adds what v2 has over v1: children and headsets, their artifacts, large
    brain events, and a probe in every band.
    """
    n_times = seconds * RATE
    brains, caps = (_MORE_BRAINS, _MORE_CAP_SIZES) if varied else (_BRAINS, _CAP_SIZES)
    options = {
        k: p for k, p in brains.items() if k == "drawn" or f"brain_{k}" in sources
    }
    people = sources.get(f"brain_{_draw(rng, options)}")
    real = people[rng.integers(len(people))] if people else None
    available = (
        np.arange(len(CAP))
        if real is None
        else np.flatnonzero(real[:, 0] == real[:, 0])
    )
    n_channels = min(_draw(rng, caps), max_channels)
    asleep = rng.random() < (0.18 if n_channels < 7 else 0.07)
    rows, reference = _wear(
        rng, available, n_channels, _CENTRAL if asleep else _FRONTAL
    )
    if varied and 1 < n_channels < 6 and rng.random() < 0.2:
        rows, reference = _against_forehead(rng, available, rows)

    parts = np.zeros((6, len(rows), n_times), np.float32)
    parts[0] = brain.background(rng, real, rows, n_times)
    if aperiodic:
        parts[0] = brain.aperiodic(rng, parts[0], rows)
    if varied:
        parts[4] = brain.broad_probe(rng, sources, rows, n_times)
    else:
        parts[4] = brain.probe(rng, rows, n_times)
    eventful = varied and not trial and rng.random() < (0.6 if n_channels > 5 else 0.18)
    if eventful:
        parts[5] = large_events(rng, n_times, n_channels)[rows]
    if asleep:
        parts[0] = brain.asleep(rng, parts[0], rows)
    else:
        parts[0] += brain.events(rng, rows, n_times)
    if beta:
        parts[0] += brain.beta(rng, rows, n_times)
    if trial and rng.random() < 0.7:
        parts[0] += brain.responses(rng, rows, n_times, trial)
    # Fewer channels cannot show the field, and one would learn to keep blinks.
    if frontal and n_channels > 2:
        waves = brain.frontal_waves(rng, rows, n_times, trial)
        parts[5 if varied else 0] += waves * (rng.uniform(1, 1.4) if varied else 1)
    on_nose = reference is None and rng.random() < (
        0.35 if 1 < n_channels < 6 else 0.15
    )
    eye = artifacts.eye_in_reference if on_nose else artifacts.eye
    makers = eye, artifacts.muscle, artifacts.movement
    chances = (0.12, 0.25, 0.2) if asleep else (0.72, 0.5, 0.42)
    if rng.random() > (0.4 if eventful else 0.1):
        for part, make, chance in zip(parts[1:4], makers, chances, strict=True):
            if rng.random() < chance:
                patterns, courses = make(rng, sources, n_times)
                part[:] = patterns[rows].astype(np.float32) @ courses.astype(np.float32)
    if varied and n_channels > 2 and not asleep:
        if rng.random() < 0.18:
            real = artifacts.remixed(rng, sources, rows, n_times)
            parts[1:4] = parts[1:4] if real is None else real
        if rng.random() < (0.4 if n_channels == 14 else 0.16):
            parts[3] += artifacts.poor_contact(rng, sources, len(rows), n_times)
        if rng.random() < 0.1:
            parts[3] += artifacts.upheaval(rng, len(rows), n_times)
    if trial and not asleep and rng.random() < 0.5:
        # On a few channels, a blink in every trial could as well be a response.
        share = min(rng.uniform(0.5, 1.4), 1 if n_channels > 4 else 0.7)
        patterns, courses = artifacts.task_blinks(rng, sources, n_times, trial, share)
        parts[1] = patterns[rows] @ courses
    if reference is not None:
        parts = reference @ parts
    names = [CAP[row] for row in rows[: parts.shape[1]]]
    # Drift that v1 had to keep; v2 takes what an electrode adds for an artifact.
    if not varied and rng.random() < 0.15:
        f = frequencies(n_times)
        drift = noise(rng, len(names), n_times, 1 / (1 + (f / 0.05) ** 2))
        parts[0] += drift * log_uniform(rng, 0.5, 6)
    gains = rng.lognormal(0, rng.uniform(0, 0.12), (len(names), 1)) * _draw(
        rng, {1: 0.95, -1: 0.05}
    )
    response = _filter(rng, n_times).astype(np.complex64)
    parts = fft.irfft(fft.rfft(parts) * response, n_times) * gains.astype(np.float32)
    parts[4] *= log_uniform(rng, 0.06, 0.3) * parts[0].std() / (parts[4].std() + 1e-9)
    return Mixture(names, *parts)


def as_recorded(rng: Rng, sources: Sources, recording: Array, seconds: int) -> Mixture:
    """Draw some channels of a recording that has artifacts, and further ones to add."""
    n_times, available = seconds * RATE, np.flatnonzero(np.isfinite(recording[:, 0]))
    n_channels = len(available)
    if n_channels > 32 or rng.random() < 0.35:
        n_channels = min(_draw(rng, _MORE_CAP_SIZES | {1: 0.05}), n_channels)
    rows, reference = _wear(rng, available, n_channels, _FRONTAL)
    if 1 < n_channels < 6 < len(available) and rng.random() < 0.3:
        rows, reference = _against_forehead(rng, available, rows)
    parts = np.zeros((6, len(rows), n_times), np.float32)
    x = excerpt(rng, recording[rows], n_times, 0.05)
    calm = np.quantile(x.reshape(len(x), -1, RATE).std(-1), 0.25, axis=1)
    parts[0], parts[4] = (
        x / np.median(calm),
        brain.broad_probe(rng, sources, rows, n_times),
    )
    parts[4] *= log_uniform(rng, 0.06, 0.3) / parts[4].std()
    for part, make in zip(
        parts[2:4], (artifacts.muscle, artifacts.movement), strict=True
    ):
        if rng.random() < 0.4:
            patterns, courses = make(rng, sources, n_times)
            part[:] = patterns[rows] @ courses
    if rng.random() < 0.2:
        parts[3] += artifacts.poor_contact(rng, sources, len(rows), n_times)
    if reference is not None:
        parts = reference @ parts
    response = _filter(rng, n_times).astype(np.complex64)
    names = [CAP[row] for row in rows[: parts.shape[1]]]
    return Mixture(names, *fft.irfft(fft.rfft(parts) * response, n_times))


def _draw(rng: Rng, chances: dict[Any, float]) -> Any:
    p = np.array(list(chances.values()))
    return list(chances)[rng.choice(len(p), p=p / p.sum())]


def _wear(
    rng: Rng, available: Array, n_channels: int, liking: Array
) -> tuple[Array, Array | None]:
    """Choose the electrodes, and the matrix that re-references them, if any."""
    p = liking[available] / liking[available].sum()
    rows = rng.choice(available, min(n_channels + 1, len(available)), False, p)
    style = rng.random()
    if n_channels >= 8 and style < (0.65 if n_channels > 14 else 0.3):
        rows = rows[:n_channels]
        return rows, (np.eye(len(rows)) - 1 / len(rows)).astype(np.float32)
    if style > 0.85:  # against one of the electrodes, or in a bipolar chain
        n = len(rows) - 1
        against = np.eye(n, n + 1, 1) if style > 0.96 else np.eye(n + 1)[[n] * n]
        return rows, (np.eye(n, n + 1) - against).astype(np.float32)
    return rows[:n_channels], None


def _against_forehead(rng: Rng, available: Array, rows: Array) -> tuple[Array, Array]:
    """Refer a few central electrodes to one near the eyes, as many headsets do."""
    front = available[np.argsort(-POSITIONS[available, 1])[rng.integers(2)]]
    others = available[available != front]
    n = min(len(rows) - 1, len(others))
    rows = rng.choice(others, n, False, _CENTRAL[others] / _CENTRAL[others].sum())
    return np.r_[rows, front], np.c_[np.eye(n), -np.ones(n)].astype(np.float32)


def _filter(rng: Rng, n_times: int) -> Array:
    f = frequencies(n_times)
    low = _draw(rng, {0.02: 0.2, 0.1: 0.15, 0.3: 0.15, 0.5: 0.1, 1.0: 0.35, 1.6: 0.05})
    if rng.random() < 0.15:  # an amplifier's own high-pass: blinks overshoot
        response = 1j * f / (1j * f + 0.6 * low)
    else:
        response = np.sin(np.pi / 2 * np.minimum(f / low, 1)) ** 2
    high = _draw(rng, {20: 0.04, 30: 0.13, 40: 0.23, 45: 0.25, 70: 0.35})
    return response * np.cos(np.pi / 2 * np.clip((f - high) / (0.25 * high), 0, 1)) ** 2
