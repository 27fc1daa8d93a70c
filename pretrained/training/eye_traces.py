"""Examples for the eye detector: single sources, with and without the eyes in them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.signal import lfilter
from scipy.signal.windows import tukey

from mne_ae_denoise._utils.types import Array
from mne_ae_denoise.kinds.unet._3_filters.features import RATE

from . import artifacts, brain
from .events import large_events
from .head import Rng, add_at, excerpt, frequencies, log_uniform, noise, onsets, wander
from .sources import Sources

N_TIMES = 48 * RATE
_HIGH_PASSES = {0.02: 0.2, 0.1: 0.3, 0.3: 0.15, 0.5: 0.08, 1.0: 0.24, 1.6: 0.03}


class Trace(NamedTuple):
    """The parts of one source, each ``(N_TIMES,)``."""

    eye: Array
    rest: Array
    blink: Array  # 1 while the lid moves
    saccade: Array  # 1 while the gaze jumps; both are NaN where that is not known


def draw_trace(rng: Rng, sources: Sources) -> Array:
    """Return a :class:`Trace` as an array, in units of its amplitude at 4 to 13 Hz."""
    eye, blink, saccade = np.zeros((3, N_TIMES))
    style = rng.choice(
        ["none", "vertical", "horizontal", "real"], p=[0.27, 0.36, 0.27, 0.1]
    )
    rest = _brain(rng, sources, lookalikes=style == "none")
    if style == "real":
        own = sources["eye_courses"][rng.integers(len(sources["eye_courses"]))]
        eye = excerpt(rng, own[rng.integers(len(own))], N_TIMES, 0.25)
        # Its own floor holds brain signal, and has to vanish under the rest.
        eye = gaussian_filter1d(eye, 1.0)
        eye *= log_uniform(rng, 0.3, 1) / rhythmic_amplitude(eye)
        blink[:] = saccade[:] = np.nan
    elif style != "none":
        size = log_uniform(rng, 6, 150)
        gaze, saccade = _gaze(rng, sources)
        if style == "vertical":
            gaze *= size * log_uniform(rng, 0.03, 0.4) * (rng.random() < 0.8)
        else:
            gaze *= log_uniform(rng, 3, 50)
            size *= 0.1 * (rng.random() < 0.3)
        lid, blink = _blinks(rng)
        eye = size * lid + gaze
        # An event too small to see is not asked for.
        jump = maximum_filter1d(np.abs(np.gradient(gaussian_filter1d(gaze, 2))), 13)
        blink, saccade = blink * (size > 4), saccade * (jump > 0.35)
    both = _filtered(rng, np.array([eye, rest]) * rng.choice([-1, 1]))
    # The recording can be louder or fainter than the sample that gave the unit.
    unit = rhythmic_amplitude(both.sum(0)) * rng.lognormal(0, 0.3)
    return np.array(Trace(both[0] / unit, both[1] / unit, blink, saccade), np.float32)


def rhythmic_amplitude(x: Array) -> float:
    """Return the amplitude at about 4 to 13 Hz between large events."""
    band = gaussian_filter1d(x, 0.0125 * RATE) - gaussian_filter1d(x, 0.025 * RATE)
    return 2 * float(np.median(np.abs(band))) / 0.6745 + 1e-12


def _brain(rng: Rng, sources: Sources, lookalikes: bool) -> Array:
    """Return all but the eyes: the EEG of one derivation, and other artifacts."""
    name = rng.choice(
        ["eegmat", "eegmmidb", "uci", "children"], p=[0.45, 0.25, 0.1, 0.2]
    )
    people = sources.get(f"brain_{name}", sources["brain_eegmat"])
    real = people[rng.integers(len(people))]
    rows = rng.choice(np.flatnonzero(np.isfinite(real[:, 0])), 3, replace=False)
    x = brain.background(rng, real if rng.random() < 0.85 else None, rows, N_TIMES)
    if rng.random() < 0.1:
        x = brain.aperiodic(rng, x, rows)
    if rng.random() < (0.25 if lookalikes else 0.02):
        x = brain.asleep(rng, x, rows)
    else:
        x += brain.events(rng, rows, N_TIMES)
    if rng.random() < 0.25:
        x += brain.responses(rng, rows, N_TIMES, int(rng.uniform(0.8, 2.5) * RATE)) / 2
    if rng.random() < (0.25 if lookalikes else 0.03):
        x += large_events(rng, N_TIMES, 19)[rows]
    out = np.array([1, -rng.random(), -rng.random() * (rng.random() < 0.5)]) @ x
    out /= rhythmic_amplitude(out)

    f = frequencies(N_TIMES)
    # The real EEG was high-passed: give it back its slow part, and electrodes' drift.
    knee = log_uniform(rng, 0.03, 0.4)
    slow = np.hypot(f, knee) ** -rng.uniform(0.6, 1.3) / (1 + (f / 1.0) ** 2)
    out += noise(rng, 1, N_TIMES, slow)[0] * log_uniform(rng, 0.4, 5)
    if rng.random() < 0.5:
        muscle = noise(rng, 1, N_TIMES, f / np.hypot(f, log_uniform(rng, 6, 30)))[0]
        effort = wander(rng, 1, N_TIMES, log_uniform(rng, 0.1, 2), rng.random())[0]
        out += muscle * effort * log_uniform(rng, 0.3, 4)
    if rng.random() < 0.15:
        contact = sources["contact"][rng.integers(len(sources["contact"]))]
        out += excerpt(rng, contact, N_TIMES, 0.3) * log_uniform(rng, 1, 10)
    if rng.random() < 0.2:
        out += artifacts.upheaval(rng, 1, N_TIMES)[0]
    return out


def _blinks(rng: Rng) -> tuple[Array, Array]:
    """Return blinks of about 1, with their tails, and when the lid moves."""
    course, moving = np.zeros((2, N_TIMES))
    t = np.arange(-RATE // 2, 6 * RATE) / RATE
    closing, slower = log_uniform(rng, 0.028, 0.085), rng.uniform(1, 2.6)
    shape, lasting = rng.uniform(1.1, 2), log_uniform(rng, 0.2, 1.5)
    # The lid reopens slowly in some people, and overshoots by a third in others.
    tail = rng.normal(0.05, 0.08) if rng.random() < 0.5 else -rng.uniform(0.05, 0.6)
    starts = onsets(rng, N_TIMES, log_uniform(rng, 0.04, 1))
    if rng.random() < 0.2:  # after a stimulus
        starts = np.arange(0, N_TIMES, int(rng.uniform(0.9, 3) * RATE))
        starts = starts[rng.random(len(starts)) < rng.uniform(0.4, 1.2)]
    last = -RATE
    for start in starts:
        if start - last < 0.25 * RATE:
            continue
        last, rise = start, closing * rng.lognormal(0, 0.15)
        shut = rng.exponential(0.2) * (rng.random() < 0.06)
        late = (t - shut).clip(0)
        fall = (late / rise / slower / rng.lognormal(0, 0.2)) ** shape
        wave = np.exp(-0.5 * np.where(t < 0, (t / rise) ** 2, fall))
        size = rng.lognormal(0, 0.25) * (
            1 if rng.random() < 0.88 else rng.uniform(0.2, 0.7)
        )
        add_at(moving, start, 1.0 * (wave > 0.12))
        wave += (
            tail
            * rng.lognormal(0, 0.3)
            * (1 - wave)
            * (t > 0)
            * np.exp(-late / lasting)
        )
        add_at(course, start, size * wave)
    return course, moving.clip(max=1)


def _gaze(rng: Rng, sources: Sources) -> tuple[Array, Array]:
    """Return a gaze that shifts by about 1, and when it jumps."""
    if rng.random() < 0.06:
        x = excerpt(rng, sources["eog"][0], N_TIMES, 0.3)
        x = gaussian_filter1d(x, 2.0)
        return 0.4 * x / x.std(), np.full(N_TIMES, np.nan)
    jumps, style = np.zeros(N_TIMES), rng.random()
    starts = np.unique(onsets(rng, N_TIMES, log_uniform(rng, 0.08, 2.5)))
    targets = rng.standard_normal(len(starts)) * rng.lognormal(-0.5, 0.6, len(starts))
    if style < 0.3:  # to a target and back
        targets = rng.choice([-1, 1], len(starts)) * rng.lognormal(0, 0.2, len(starts))
        targets[1::2] = 0
    elif style < 0.4:  # reading
        targets = np.arange(len(starts)) % rng.integers(3, 9) * 0.3 - 0.7
    jumps[starts] = np.diff(targets, prepend=0)
    if 0.4 < style < 0.6:  # brief glances, to one side
        jumps *= 0.2 * rng.random()
        for start in starts[:: rng.integers(1, 3)]:
            glance = np.r_[1, np.zeros(int(log_uniform(rng, 0.25, 1.5) * RATE)), -1]
            add_at(jumps, start, glance * rng.lognormal(-0.3, 0.25))
    duration = 2 * int(log_uniform(rng, 0.03, 0.11) * RATE / 2) + 3
    speed = np.convolve(
        jumps, tukey(duration, 0.9) / tukey(duration, 0.9).sum(), "same"
    )
    gaze = lfilter([1], [1, -np.exp(-1 / (RATE * log_uniform(rng, 2, 60)))], speed)
    if rng.random() < 0.5:  # pursuit, and the lid's slow following
        f = frequencies(N_TIMES)
        slow = noise(rng, 1, N_TIMES, 1 / (1 + (f / log_uniform(rng, 0.1, 0.7)) ** 2))
        gaze += slow[0] * log_uniform(rng, 0.04, 0.5)
    return gaze, maximum_filter1d(1.0 * (jumps != 0), duration + 10)


def _filtered(rng: Rng, x: Array) -> Array:
    f = frequencies(N_TIMES)
    low = rng.choice(list(_HIGH_PASSES), p=list(_HIGH_PASSES.values()))
    if rng.random() < 0.2:  # an amplifier's own high-pass
        response = 1j * f / (1j * f + 0.6 * low)
    else:
        response = np.sin(np.pi / 2 * np.minimum(f / low, 1)) ** 2
    high = rng.choice([15, 20, 30, 40, 45, 70], p=[0.03, 0.05, 0.17, 0.25, 0.2, 0.3])
    response = response * np.cos(np.pi / 2 * np.clip(4 * (f / high - 1), 0, 1)) ** 2
    return fft.irfft(fft.rfft(x) * response, N_TIMES)
