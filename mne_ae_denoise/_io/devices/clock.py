"""What time stamps and counters say of the rate, and of samples that were lost."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import minimum_filter1d

from ..._utils.types import Array

_CATCH_UP = 2.0  # seconds in which delayed samples arrive
_SHORTEST_FIT = 10.0  # seconds of stamps that tell the rate despite their jitter


def rough_period(times: Array) -> float:
    """Return the usual time between samples, which may be stamped in bursts."""
    step = min(240, len(times) // 4)
    return float(np.median(np.diff(times[::step]))) / step if step else 0.0


def counter_gaps(counter: Array) -> Array:
    """Return the samples at which a counter that runs in circles skips."""
    steps = np.diff(counter)
    # A Daisy counts in twos, and a Ganglion gives each number to two samples.
    usual = [step for step in (0, 1, 2) if (steps == step).sum() > len(steps) / 4]
    if not usual:
        return np.empty(0, int)
    fine = np.isin(steps, usual) | (-steps > np.ptp(counter) - usual[-1])
    if 0 in usual:  # without its accelerometer, it goes from 0 to 101
        fine |= (counter[:-1] == 0) & (steps == 101)
    return np.flatnonzero(~fine) + 1


def time_gaps(times: Array, period: float, shortest: float) -> Array:
    """Return the samples before which more than ``shortest`` seconds are missing.

    Samples are stamped when they arrive, so a late stamp proves nothing: after a
    delay the stamps catch up, and only after a loss do they stay late.
    """
    size = int(np.clip(_CATCH_UP / period, 1, len(times)))
    late = times - period * np.arange(len(times))
    least = minimum_filter1d(late, size, mode="nearest", origin=-(size // 2))
    waits = np.diff(times)
    starts = np.flatnonzero(waits > 1.5 * period) + 1  # of bursts
    jumps_back = np.flatnonzero(waits < -_CATCH_UP) + 1
    if not len(starts):
        return jumps_back
    rises = least[starts] - least[starts - 1]
    jitter = (late - least)[starts - 1]
    ticks = np.arange(0, len(times), size)
    risen = np.r_[0, np.cumsum(rises)][np.searchsorted(starts, ticks, "right")]
    drift = np.abs(np.diff(least[ticks] - risen, prepend=least[0]))
    limit = shortest + np.quantile(jitter, 0.9) + np.quantile(drift, 0.9)
    if len(starts) > len(times) / 64:  # all come in bursts, which any drift shows in
        limit += max(np.median(rises), 0)
    # The last stamps have no time to catch up.
    limits = limit + np.quantile(jitter, 0.99) * (starts > len(times) - size)
    gaps = []
    for start in starts[rises > limits]:
        # A long delay takes as many samples to make up.
        delayed = late[start:][: size + int(waits[start - 1] / period)]
        if delayed.min() - late[start - 1] > limit:
            gaps.append(start)
    return np.union1d(gaps, jumps_back).astype(int)


def steady_times(times: Array, gaps: Array) -> tuple[Array, float | None]:
    """Fit a line to each long stretch of stamps; return the times and their rate."""
    steady, n_samples, seconds = times.copy(), 0, 0.0
    for start, stop in pairwise([0, *gaps, len(times)]):
        part = steady[start:stop]
        if part[-1] - part[0] > _SHORTEST_FIT:
            index, middle = np.arange(len(part)) - (len(part) - 1) / 2, part.mean()
            period = index @ (part - middle) / (index @ index)
            part[:] = middle + period * index
            n_samples, seconds = n_samples + len(part), seconds + period * len(part)
    return steady, n_samples / seconds if seconds > 0 else None
