"""Find what in an array is not EEG, and bridge it so that it harms nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, median_filter, rank_filter

from .._utils.types import Array
from .regression import regress
from .robust import MAD_TO_SD, high_median
from .windows import runs

#: A glitch is this many times a channel's typical amplitude: 0.5 mV or so.
_GLITCH_RATIO = 50.0
#: The longest glitch: the pulse of a magnetic or electrical stimulus.
PULSE_SECONDS = 0.025
#: Times its typical amplitude, below which an electrode has come off; and the
#: seconds that it must last, since a filtered saturation is as quiet.
_QUIET, _QUIET_SECONDS = 0.2, 1.0
#: A channel that holds one value for this long is dead or saturated.
_STUCK_SECONDS = 0.1
#: A jump that leads to this many equal samples shows saturation.
_RAILED_SAMPLES = 4
#: The steps of a counter differ by less than this share of a step.
_COUNTER_JITTER = 1e-3
#: The amplitude of an ECG, whose R peaks would pass for glitches.
AS_IT_IS = np.nan


@dataclass
class Survey:
    """The state of each channel, judged from a sample of the recording."""

    amplitude: Array  # the typical deviation within a second
    flat: Array
    counter: Array

    @property
    def live(self) -> Array:
        """The mask of the channels that hold a signal."""
        return ~(self.flat | self.counter)


@dataclass
class Bridged:
    """Data that a kind can be given, and where they are not the original."""

    data: Array
    glitch: Array  # to be replaced by the bridge
    held: Array  # not finite, flat or saturated: to be left as it is


def survey(windows: Array) -> Survey:
    """Judge channels from ``(n_windows, n_channels, n_times)``, which may hold NaN."""
    windows = np.where(np.isfinite(windows).all(-1, keepdims=True), windows, 0.0)
    centre, deviation = _centre_and_deviation(windows)
    deviation[deviation <= 1e-12 * np.abs(centre)] = 0
    counter = np.zeros(windows.shape[1], bool)
    if windows.shape[-1] > 8:
        step, jitter = _centre_and_deviation(np.diff(windows[..., :33]))
        counting = jitter < _COUNTER_JITTER * np.abs(step)
        counter = 2 * counting.sum(0) > (deviation > 0).sum(0)
    signal = deviation[:, ~counter]
    if signal.any():  # what filtering leaves of a constant is not exactly one
        deviation[deviation < 1e-7 * np.median(signal[signal > 0])] = 0
    # A pause in the whole recording says nothing about any one channel.
    live = deviation[deviation[:, ~counter].any(1)]
    amplitude = np.array([np.median(d[d > 0]) if d.any() else 0.0 for d in live.T])
    flat = 2 * (live == 0).sum(0) > len(live)
    return Survey(amplitude, (flat | (amplitude == 0)) & ~counter, counter)


def bridge(batch: Array, amplitude: Array, sfreq: float) -> Bridged:
    """Repair ``(n, n_channels, n_times)``, which is copied only if it is damaged.

    A row whose amplitude is ``AS_IT_IS`` is repaired only where it is not finite.
    """
    held, glitch = ~np.isfinite(batch), np.zeros(batch.shape, bool)
    data = np.where(held, 0.0, batch) if held.any() else batch
    steps = np.abs(np.diff(data))
    jumps = steps > _GLITCH_RATIO * amplitude[:, None]
    stuck = max(10, round(_STUCK_SECONDS * sfreq))
    _mark_stuck(held, steps <= 1e-6 * amplitude[:, None], jumps, stuck)
    n = max(3, round(PULSE_SECONDS * sfreq))
    for i, row in np.argwhere(jumps.any(-1)):
        # Muscle is as steep, but so are the samples around it.
        around = rank_filter(
            np.pad(steps[i, row], (0, 1)), -n - 2, 4 * n + 3, mode="mirror"
        )
        limit = np.maximum(_GLITCH_RATIO * amplitude[row], 10 * around)
        glitch[i, row] = _excess(data[i, row], n) > limit
    # A pulse reaches many channels, and its weaker parts would spread as well.
    for i in np.flatnonzero(glitch.any((1, 2))):
        if (near := maximum_filter1d(glitch[i].sum(0) > 1, 2 * n + 1)).any():
            for row, x in enumerate(data[i]):
                glitch[i, row] |= near & (_excess(x, n) > 3 * amplitude[row])
    glitch &= ~held
    damaged = held | glitch
    if damaged.any():
        data = data.copy()
        for i in np.flatnonzero(damaged.any((1, 2))):
            _fill_gaps(data[i], damaged[i], held[i])
    return Bridged(data, glitch, held)


def made_louder(
    data: Array, parts: Sequence[Array], amplitude: Array, sfreq: float
) -> Array:
    """Mark each quiet stretch of a batch that subtracting ``parts`` makes louder."""
    size = min(max(2, round(_QUIET_SECONDS * sfreq)), data.shape[-1])
    # A channel beside the reference is always quiet, and a lost one can be too.
    limits = _QUIET * amplitude.clip(*np.median(amplitude) * np.array([0.4, 1]))
    half = max(size // 2, 1)  # each such stretch holds one of these windows
    rough = sliding_window_view(data, half, -1)[..., ::half, :: half // 16 or 1]
    lost = np.zeros(data.shape, bool)
    for i, row in np.argwhere((rough.std(-1) < limits[:, None]).any(-1)):
        x, limit = data[i, row], limits[row]
        before, after = (
            sliding_window_view(own, size).std(-1)
            for own in (x, x - sum(part[i, row] for part in parts))
        )
        louder = after > np.maximum(1.5 * before, limit / 4)
        for start, stop in zip(*runs(before < limit), strict=True):
            lost[i, row, start : stop + size - 1] |= louder[start:stop].any()
    return lost


def finite(x: Array) -> Array:
    """Put zeros for NaN and infinity, copying only if there are any."""
    return x if (good := np.isfinite(x)).all() else np.where(good, x, 0.0)


def _excess(x: Array, n: int) -> Array:
    """Return how far a trace stands out, in events of up to ``n`` samples."""
    return np.abs(x - median_filter(x, 2 * n + 1, mode="mirror"))


def _centre_and_deviation(x: Array) -> tuple[Array, Array]:
    centre = high_median(x)
    return centre, MAD_TO_SD * high_median(np.abs(x - centre[..., None]))


def _mark_stuck(held: Array, still: Array, jumps: Array, length: int) -> None:
    """Mark long runs of one value, and short ones that a jump leads to."""
    rows = (still[..., :-2] & still[..., 1:-1] & still[..., 2:]).any(-1)
    for i, row in np.argwhere(rows):
        starts, stops = runs(still[i, row])
        counts = stops - starts + 1
        steep = np.pad(jumps[i, row], 1)
        railed = (counts >= _RAILED_SAMPLES) & (steep[starts] | steep[stops + 1])
        chosen = railed | (counts >= min(length, held.shape[-1]))
        for start, stop in zip(starts[chosen], stops[chosen], strict=True):
            held[i, row, start : stop + 1] = True


def _fill_gaps(x: Array, damaged: Array, held: Array) -> None:
    """Fill gaps from the intact channels where there are any, else with a line."""
    lasting: Array = np.any(held, axis=-1)
    for row in sorted(np.flatnonzero(damaged.any(-1)), key=lambda row: lasting[row]):
        gaps, intact = np.flatnonzero(damaged[row]), np.flatnonzero(~damaged[row])
        if not len(intact):
            continue
        guess = np.zeros(x.shape[-1])
        if lasting[row] and 0 < 4 * (~lasting).sum() < len(intact):
            donors, some = x[~lasting], intact[:: len(intact) // 4096 + 1]
            guess = regress(x[row, some], donors[:, some]) @ donors
        filled = guess[gaps] + np.interp(gaps, intact, (x[row] - guess)[intact])
        # Donors can do in a gap what they never did where the weights were fitted.
        low, high = x[row, intact].min(), x[row, intact].max()
        x[row, gaps] = filled.clip(2 * low - high, 2 * high - low)
