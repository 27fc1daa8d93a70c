"""The artifacts of a training pair, on the whole cap, in units of the background."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.signal.windows import tukey
from scipy.stats import kurtosis

from mne_ae_denoise._utils.types import Array
from mne_ae_denoise.kinds.unet._3_filters.features import RATE

from .head import (
    POSITIONS,
    Rng,
    add_at,
    blob,
    excerpt,
    frequencies,
    log_uniform,
    noise,
    onsets,
    peak_one,
    wander,
)
from .sources import Sources

#: Scalp patterns ``(n_channels, n_sources)`` and time courses ``(n_sources, n_times)``.
Mixing = tuple[Array, Array]
_MIRROR = np.linalg.norm(POSITIONS[:, None] * [-1, 1, 1] - POSITIONS, axis=2).argmin(1)
_RIM = np.exp(-POSITIONS[:, 2] / 0.04) / np.exp(-POSITIONS[:, 2] / 0.04).sum()


def eye_in_reference(rng: Rng, sources: Sources, n_times: int) -> Mixing:
    """Return blinks that a reference on the nose or forehead sends to every channel.

    Nothing sets the pattern apart from widespread brain activity, so only the blinks
    themselves count as artifact, and all between them is to be kept.
    """
    reference = rng.uniform(0.4, 1.2) * rng.choice([-1, 1], p=[0.8, 0.2])
    pattern = _eye_field(rng, 2) * rng.uniform(0, 1) + reference
    size = log_uniform(rng, 8, 45)
    return pattern[:, None] * size, _blinks(rng, sources, n_times)[None]


def eye(rng: Rng, sources: Sources, n_times: int) -> Mixing:
    """Return blinks and eye movements, real or drawn."""
    if rng.random() < 0.55:
        patterns, courses = _real(rng, sources, "eye", n_times)
        # ICLabel's weak, smooth "eye" sources may well be brain.
        power = np.sum(patterns**2, 0)
        sure = (power > 0.25 * power.max()) | (kurtosis(courses, axis=1) > 2)
        patterns = patterns * np.where(
            sure, 1, rng.uniform(0, 1) * (rng.random() < 0.6)
        )
        return _at_level(patterns, courses, log_uniform(rng, 0.7, 3.5))
    patterns = np.array([_eye_field(rng, axis) for axis in (2, 0, 2)]).T
    courses = np.array([_blinks(rng, sources, n_times), *_gaze(rng, sources, n_times)])
    sizes = [log_uniform(rng, 6, 45), log_uniform(rng, 1, 9), log_uniform(rng, 0.5, 7)]
    present = rng.random(3) < [0.9, 0.6, 0.4]
    if rng.random() < 0.4:  # the eyes and the muscles round them are never quite still
        spectrum = np.hypot(
            1, rng.uniform(2, 20) / np.maximum(frequencies(n_times), 0.7)
        )
        floor = noise(rng, 3, n_times, spectrum) * wander(rng, 3, n_times, 0.5, 0.3)
        courses += floor * log_uniform(rng, 0.15, 1.5) / np.array(sizes)[:, None]
    return patterns * sizes * present, courses


def task_blinks(
    rng: Rng, sources: Sources, n_times: int, trial: int, share: float
) -> Mixing:
    """Return blinks at about one latency in a share of the trials, and saccades."""
    trials = np.arange(rng.integers(trial), n_times, trial)
    starts = trials + rng.normal(0, log_uniform(rng, 0.005, 0.15) * RATE, len(trials))
    starts = starts[rng.random(len(starts)) < share].clip(0, n_times - 1).astype(int)
    patterns = np.array([_eye_field(rng, axis) for axis in (2, 0, 2)]).T
    courses = [_blinks(rng, sources, n_times, starts), *_gaze(rng, sources, n_times)]
    sizes = [log_uniform(rng, 8, 45), *rng.uniform(-4, 4, 2).clip(0)]
    return patterns * sizes, np.array(courses)


def muscle(rng: Rng, sources: Sources, n_times: int) -> Mixing:
    """Return tonic and phasic muscle activity, real or drawn."""
    if rng.random() < 0.45:
        fields, waves = _real(rng, sources, "muscle", n_times)
        fields = fields * np.exp(rng.normal(0, 0.5, len(waves)))
        return _at_level(fields, waves, log_uniform(rng, 0.3, 2.2))
    n_sources = rng.integers(1, 16)
    together = _effort(rng, n_times) if rng.random() < 0.6 else None
    f = frequencies(n_times)
    patterns, courses = [], []
    for _ in range(n_sources):
        centre = rng.choice(POSITIONS, p=_RIM) + rng.normal(0, 0.008, 3)
        width = log_uniform(rng, 0.018, 0.08)
        other_pole = rng.uniform(0, 1) * blob(centre + rng.normal(0, 0.02, 3), width)
        patterns.append(
            peak_one(blob(centre, width) - other_pole) * rng.lognormal(0, 0.5)
        )
        corner = log_uniform(rng, 6, 45)
        spectrum = (f / np.hypot(f, corner)) ** rng.uniform(0.7, 2) + rng.uniform(
            0, 0.15
        )
        choice = rng.random()
        if choice < 0.15:
            carrier = excerpt(rng, sources["emg"][0], n_times, 0.4)
        elif choice < 0.35:
            carrier = _motor_unit(rng, n_times)
        else:
            carrier = noise(rng, 1, n_times, spectrum)[0]
        effort = _effort(rng, n_times) if together is None else together
        courses.append(
            carrier / carrier.std() * effort * wander(rng, 1, n_times, 2, 0.2)[0]
        )
    return np.array(patterns).T * log_uniform(rng, 0.8, 9), np.array(courses)


def movement(rng: Rng, sources: Sources, n_times: int) -> Mixing:
    """Return electrode pops, swinging cables and head movements."""
    starts = onsets(rng, n_times, log_uniform(rng, 0.04, 0.5))
    courses = np.zeros((len(starts), n_times), np.float32)
    patterns = []
    size = log_uniform(rng, 3, 25)
    loose = rng.choice(POSITIONS) if rng.random() < 0.2 else None
    for course, start in zip(courses, starts, strict=True):
        centre = rng.choice(POSITIONS) if loose is None else loose
        reach = rng.random()
        if reach < 0.85:
            pattern = blob(centre, 0.005 if reach < 0.2 else rng.uniform(0.015, 0.09))
        else:
            pattern = blob(centre, 0.12) * rng.normal(rng.random(), 0.6, len(POSITIONS))
        patterns.append(pattern * size * rng.lognormal(0, 0.45) * rng.choice([-1, 1]))
        add_at(course, start, _jolt(rng, sources))
    return np.array(patterns).T, courses


def poor_contact(rng: Rng, sources: Sources, n_rows: int, n_times: int) -> Array:
    """Return what dry and drying electrodes add: slow noise of their own, and steps."""
    out, f = np.zeros((n_rows, n_times), np.float32), frequencies(n_times)
    size = log_uniform(rng, 1, 7)
    for row in np.flatnonzero(rng.random(n_rows) < log_uniform(rng, 0.08, 1)):
        if (choice := rng.random()) < 0.65:
            real = sources["contact"][rng.integers(len(sources["contact"]))]
            wave = excerpt(rng, real, n_times, 0.3)
        elif choice < 0.85:
            spectrum = 1 / (1 + (f / log_uniform(rng, 0.15, 0.8)) ** 2)
            wave = noise(rng, 1, n_times, spectrum)[0]
        else:  # noisy at every frequency
            wave = noise(rng, 1, n_times, np.hypot(f, 1) ** -rng.uniform(0.2, 1))[0]
        out[row] = wave * size * rng.lognormal(0, 0.6)
    if n_rows > 3 and rng.random() < 0.4:  # the reference slips, and all jump together
        steps = np.zeros(n_times)
        starts = onsets(rng, n_times, log_uniform(rng, 0.03, 0.4))
        steps[starts] = rng.normal(0, log_uniform(rng, 3, 20), len(starts))
        leak = np.exp(-1 / (RATE * log_uniform(rng, 0.15, 2)))
        out += np.outer(rng.normal(1, 0.15, n_rows), lfilter([1], [1, -leak], steps))
    return out


def upheaval(rng: Rng, n_rows: int, n_times: int) -> Array:
    """Return seconds in which the whole cap moves: shared, but never quite alike."""
    f, envelope = frequencies(n_times), np.zeros(n_times, np.float32)
    for start in onsets(rng, n_times, log_uniform(rng, 0.02, 0.12)):
        length = int(log_uniform(rng, 0.4, 4) * RATE)
        add_at(
            envelope, start, tukey(length, rng.uniform(0.2, 1)) * rng.lognormal(0, 0.5)
        )
    spectrum = np.hypot(f, log_uniform(rng, 0.5, 5)) ** -rng.uniform(1, 2)
    waves = noise(rng, n_rows + 2, n_times, spectrum)
    own = rng.lognormal(0, 0.8, (n_rows, 1)) * log_uniform(rng, 0.15, 1) * waves[2:]
    shared = rng.normal(rng.random(), rng.uniform(0.15, 0.6), (n_rows, 2)) @ waves[:2]
    return (own + shared) * envelope * log_uniform(rng, 4, 40)


def remixed(rng: Rng, sources: Sources, rows: Array, n_times: int) -> Array | None:
    """Return a child's real artifacts by class, if the child wore these electrodes."""
    child = sources["remix"][rng.integers(len(sources["remix"]))]
    x = child[:, _MIRROR[rows] if rng.random() < 0.5 else rows]
    if np.isnan(x[0, :, 0]).any():
        return None
    return excerpt(rng, x, n_times, 0.2) * log_uniform(rng, 0.7, 2.5)


def _real(rng: Rng, sources: Sources, name: str, n_times: int) -> Mixing:
    index = rng.integers(len(sources[f"{name}_patterns"]))
    patterns = sources[f"{name}_patterns"][index]
    courses = excerpt(rng, sources[f"{name}_courses"][index], n_times, 0.25)
    if rng.random() < 0.5:
        patterns = patterns[_MIRROR]
    # Seven heads are few: slide the cap, and change each electrode's gain a little.
    moved = POSITIONS + rng.normal(0, 0.006 if name == "eye" else 0.02, 3)
    distance = np.sum((moved[:, None] - POSITIONS) ** 2, 2)
    weights = np.exp((distance.min(1, keepdims=True) - distance) / 0.016**2)
    patterns = weights / weights.sum(1, keepdims=True) @ patterns
    return patterns * rng.lognormal(0, 0.08, patterns.shape), courses


def _at_level(patterns: Array, courses: Array, level: float) -> Mixing:
    power = np.mean(patterns.var(0) @ courses.var(1))
    return patterns * level / np.sqrt(power + 1e-30), courses


def _eye_field(rng: Rng, axis: int) -> Array:
    direction = np.eye(3)[axis] + rng.normal(0, 0.12, 3)
    direction[1] += rng.uniform(0, 0.9) * (axis == 2)
    centre = np.array([0.032, rng.uniform(0.08, 0.1), rng.uniform(-0.02, 0.005)])
    falloff = rng.uniform(2.3, 3.4)
    field = np.zeros(len(POSITIONS))
    for side in (-1, 1):
        away = POSITIONS - centre * [side, 1, 1]
        field += (
            away
            @ direction
            / np.linalg.norm(away, axis=1) ** falloff
            * rng.lognormal(0, 0.08)
        )
    return peak_one(field) * rng.lognormal(0, 0.06, len(field))


def _blinks(
    rng: Rng, sources: Sources, n_times: int, starts: Array | None = None
) -> Array:
    out = np.zeros(n_times)
    t = np.arange(-RATE // 2, RATE) / RATE
    closing, slower = log_uniform(rng, 0.03, 0.09), rng.uniform(1, 2.4)
    tail, real = rng.uniform(1.2, 2), rng.random() < 0.25
    if starts is None:
        starts = onsets(rng, n_times, log_uniform(rng, 0.06, 0.8))
    for start in starts:
        if real:
            wave = _real_event(rng, sources)
        else:
            sigma = closing * rng.lognormal(0, 0.15)
            wave = np.exp(
                -0.5
                * np.where(t < 0, (t / sigma) ** 2, np.abs(t / sigma / slower) ** tail)
            )
        add_at(out, start, wave * rng.lognormal(0, 0.25))
    return out


def _gaze(rng: Rng, sources: Sources, n_times: int) -> Array:
    if rng.random() < 0.25:
        x = np.array([excerpt(rng, sources["eog"][0], n_times, 0.3) for _ in range(2)])
        return 0.6 * x / x.std()
    jumps = np.zeros((2, n_times))
    starts = onsets(rng, n_times, log_uniform(rng, 0.15, 2.5))
    targets = rng.standard_normal((2, len(starts))) * rng.lognormal(
        -0.3, 0.5, len(starts)
    )
    jumps[:, starts] = np.diff(targets, prepend=0)
    gaze = lfilter([1], [1, -np.exp(-1 / (RATE * log_uniform(rng, 0.4, 4)))], jumps)
    return gaussian_filter1d(gaze, rng.uniform(0.008, 0.025) * RATE)


def _effort(rng: Rng, n_times: int) -> Array:
    if rng.random() < 0.35:
        return (
            0.45
            * wander(rng, 1, n_times, log_uniform(rng, 0.05, 1), rng.uniform(0.1, 0.9))[
                0
            ]
        )
    out = np.full(n_times, rng.uniform(0, 0.25) * (rng.random() < 0.5))
    seconds = log_uniform(rng, 0.25, 5)
    for start in onsets(rng, n_times, rng.uniform(0.04, 0.35) / seconds):
        length = int(seconds * rng.lognormal(0, 0.4) * RATE) + 4
        add_at(out, start, tukey(length, rng.uniform(0.1, 1)) * rng.lognormal(0.2, 0.4))
    return out


def _motor_unit(rng: Rng, n_times: int) -> Array:
    gaps = (
        RATE
        / rng.uniform(7, 20)
        * rng.lognormal(0, rng.uniform(0.1, 0.4), n_times // 4)
    )
    firing = np.zeros(n_times)
    at = np.cumsum(gaps).astype(int)
    firing[at[at < n_times]] = 1
    shape = np.diff(rng.standard_normal(rng.integers(1, 4)), prepend=0, append=0)
    return np.convolve(firing, peak_one(shape), "same") + 0.1 * rng.standard_normal(
        n_times
    )


def _real_event(rng: Rng, sources: Sources) -> Array:
    event = sources["event"][rng.integers(len(sources["event"]))]
    length = int(len(event) * rng.uniform(0.7, 1.3))
    wave = np.interp(
        np.linspace(0, len(event) - 1, length), np.arange(len(event)), event
    )
    return peak_one(wave * np.sign(wave[length // 2]) * tukey(length, 0.6))


def _jolt(rng: Rng, sources: Sources) -> Array:
    choice = rng.random()
    if choice < 0.2:
        return 1.5 * _real_event(rng, sources)
    if choice < 0.4:  # a pop: a step that leaks away
        tau = log_uniform(rng, 0.02, 0.8) * RATE
        return 1.5 * np.exp(-np.arange(int(6 * tau)) / tau)
    length = int(log_uniform(rng, 0.4, 2.5) * RATE)
    f = frequencies(4 * RATE)
    spectrum = 1 / (1 + (f / log_uniform(rng, 1, 12)) ** rng.uniform(1, 3))
    spectrum += log_uniform(rng, 0.003, 0.4) * f / np.hypot(f, 20)
    wave = noise(rng, 1, 4 * RATE, spectrum)[0, :length]
    wave = (wave - wave.mean()) * wander(rng, 1, length, 2, rng.uniform(0, 0.8))[0]
    return 0.6 * wave / wave.std() * tukey(length, rng.uniform(0.2, 1))
