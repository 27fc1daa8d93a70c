"""How much of each artifact a cleaning has left."""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import fft

from .._signal.heart import FEWEST_BEATS, beats_of
from .._signal.mains import find_lines
from .._signal.spectra import SpectrumSum, in_band
from .._signal.windows import cut_windows
from .._utils.log import listing
from .._utils.types import Array
from ..metrics._evoked import amplitude_kept
from ..metrics._fidelity import correlation
from ..viz._audit import LockedAverage
from ._eyes import (
    FEWEST_EVENTS,
    MIN_SACCADE,
    RISE_SECONDS,
    WHOLE_CAP,
    EyeEvents,
    eye_derivations,
    find_blinks,
    find_saccades,
    find_small_steps,
    is_saccade_field,
    step_at,
)
from ._pair import CALM_QUANTILE, Pair


class _Windows(NamedTuple):
    """Seconds from an event: its baseline, and then the part that is measured."""

    start: float
    baseline_stop: float
    measure_start: float
    stop: float


_WINDOWS = {
    "blink": _Windows(-0.5, -0.3, -0.1, 0.6),
    "saccade": _Windows(-0.3, -0.1, 0.1, 0.6),
}
#: For epochs of under ``_SHORT_SECONDS``.
_SHORT_WINDOWS = {
    "blink": _Windows(-0.3, -0.2, -0.1, 0.25),
    "saccade": _Windows(-0.2, -0.05, 0.05, 0.25),
}
_HUM_SMOOTHING = 0.01  # s, the standard deviation of a Gaussian
_SHORT_SECONDS = 2.0
_MAX_EVENT_SIZE = 4.0  # times the median; a larger event holds something else too
_MIN_LIKENESS = 0.6  # an event's correlation with the mean of the larger half
_GAZE_SECONDS = 0.5  # over which the position of the eyes is averaged
_MUSCLE_FROM = 30.0  # Hz
_MUSCLE_MIN_WIDTH = 5.0  # Hz
_TOO_SLOW = f"muscle is sought above {_MUSCLE_FROM:g} Hz, which the data do not hold"
_MUSCLE_SECONDS = 0.5
_HUM_REACH = 5.0  # Hz, in so short a window
_MIN_BURST_RATIO = 10.0  # times a channel's calm power
_MIN_BURST = 4e-6  # V
_FEWEST_BURSTS = 10  # windows, which overlap by half
_BURST_CLIP = 0.9  # the quantile above which a burst's weight no longer grows
#: Steady muscle flattens the spectrum: the EEG's own falls steeply between these.
STEADY_BAND = 30.0, 40.0  # Hz
_EEG_BAND = 8.0, 20.0  # Hz
_MIN_FLATNESS = 0.5  # the density in the first, over that in the second
_MIN_STEADY = 3e-6  # V, in the first
#: V, peak to peak within a second: a lenient threshold for rejecting an epoch.
MAX_SWING = 200e-6
_RHYTHM_SECONDS = 8.0  # of a window of the spectrum
_MIN_PEAK_RATIO = 4.0  # of its power, over that to either side
_ALPHA = 7.0, 14.0  # Hz, where the brain's own rhythm can be as narrow
_BLOCK_SECONDS = 0.1  # averaged first, which takes out mains hum
_BEAT_SECONDS = 0.06  # to each side of the R peak
_EYE_BAND = 1.0, 8.0  # Hz
_MIN_EOG_RATIO = 4.0  # times the power that the EOG would explain by chance


class Residual(NamedTuple):
    """What is left of one artifact."""

    share: float  # of its amplitude
    microvolts: float = np.nan  # root mean square
    n_events: int = 0
    matters: bool = True  # it stands out from the EEG, and in data that are used
    average: LockedAverage | None = None

    def pooled(self, other: "Residual | None") -> "Residual":
        """Add other events, which each count as much as one of these."""
        if other is None:
            return self
        counts = self.n_events, other.n_events
        share, size = np.average([self[:2], other[:2]], 0, counts)
        return Residual(share, size, sum(counts), average=other.average)


class Lasting(NamedTuple):
    """An artifact that has no events to average, in the cleaned data."""

    microvolts: float
    share: float  # of the time or of the channels, in which it stands out
    where: str


def measure_left(pair: Pair, highest: float) -> dict[str, Residual | str]:
    """Return each artifact's residual, or why it has none; up to ``highest`` Hz."""
    where = pair.stretches[0], pair.sfreq, pair.ch_names, pair.positions
    saccades = find_saccades(*where)
    return {
        "blink": _eyes_left(pair, "blink", find_blinks(*where)),
        "saccade": _eyes_left(pair, "saccade", saccades),
        "small_saccade": _small_steps_left(pair, saccades),
        "muscle": _muscle_left(pair, highest),
        "eog": _eog_left(pair),
        "ecg": _ecg_left(pair),
    }


def measure_lasting(pair: Pair, highest: float) -> dict[str, Lasting | str]:
    """Do as :func:`measure_left` for the artifacts that have no events."""
    return {
        "slow_eye": _slow_eyes(pair),
        "steady_muscle": _steady_muscle(pair, highest),
        "rhythm": _rhythm(pair, highest),
    }


def share_too_large(pair: Pair) -> float:
    """Return the share of the seconds still in use in which a channel swings widely."""
    large = []
    for means in _block_means(pair.in_use, _BLOCK_SECONDS * pair.sfreq):
        n_seconds = max(1, round(means.shape[-1] * _BLOCK_SECONDS))
        seconds = np.array_split(means, n_seconds, axis=1)
        large += [np.ptp(own, axis=1).max() > MAX_SWING for own in seconds]
    return float(np.mean(large or [0]))


def _block_means(stretches: list[Array], n_times: float) -> list[Array]:
    size = max(1, round(n_times))
    cut = (x[:, : x.shape[-1] // size * size] for x in stretches)
    return [x.reshape(len(x), -1, size).mean(-1) for x in cut if x.size]


def _rhythm(pair: Pair, highest: float) -> Lasting | str:
    """Find the peaks of the spectrum that are too narrow for the brain's rhythms."""
    lengths = np.array([x.shape[-1] for x in pair.stretches[1]])
    size = min(round(_RHYTHM_SECONDS * pair.sfreq), lengths.max())
    if size < _SHORT_SECONDS * pair.sfreq or np.sum(lengths // size) < 3:
        return "the data or their unbroken stretches are too short"
    long = (x for x in pair.stretches[1] if x.shape[-1] >= size)
    windows = np.vstack([cut_windows(x, size, size // 2) for x in long])
    freqs, power = scipy.signal.periodogram(windows, pair.sfreq, "hann", None, "linear")
    # What lasts for a third of the time counts, and no single event does.
    power = np.quantile(power.mean(1), 0.67, axis=0)
    # Both flanks must be low, or the edge of a high-pass filter would pass for a peak.
    flanks = np.pad(scipy.ndimage.uniform_filter1d(power, 3), 3, "edge")
    base = np.maximum(flanks[:-6], flanks[6:])
    found = (power == scipy.ndimage.maximum_filter1d(power, 5)) & (
        power > base * _MIN_PEAK_RATIO
    )
    found &= in_band(freqs, (0.75, highest), (50, 60)) & ~in_band(freqs, _ALPHA)
    total = np.sqrt(2 * freqs[1] * np.sum((power - base)[found]))  # two bins wide
    hertz = listing([f"{f:.1f}" for f in freqs[found]], 4)
    return Lasting(1e6 * total, found.mean(), f"{hertz} Hz")


def _slow_eyes(pair: Pair) -> Lasting | str:
    """Find the moments at which the gaze is off to one side, however it got there."""
    derivation = eye_derivations(pair.ch_names, pair.positions).get("horizontal")
    if derivation is None:
        return "no electrodes are known to lie near F7 and F8"
    if len(pair.ch_names) < WHOLE_CAP:
        return f"on fewer than {WHOLE_CAP} channels, they look like drift"
    means = _block_means(pair.stretches[1], _GAZE_SECONDS * pair.sfreq)
    means = [x for x in means if x.shape[-1] * _GAZE_SECONDS >= _SHORT_SECONDS]
    if not means:
        return f"they are sought in stretches of {_SHORT_SECONDS:g} s or more"
    fields = np.hstack([x - np.median(x, 1, keepdims=True) for x in means])
    gaze = derivation.of(fields)
    aside = [
        abs(size) > MIN_SACCADE and is_saccade_field(np.sign(size) * field, derivation)
        for size, field in zip(gaze, fields.T, strict=True)
    ]
    return Lasting(1e6 * gaze.std(), np.mean(aside), derivation.label(pair.ch_names))


def _steady_muscle(pair: Pair, highest: float) -> Lasting | str:
    """Find the channels whose spectrum is high and flat even when they are calm."""
    if highest < _MUSCLE_FROM + _MUSCLE_MIN_WIDTH:
        return _TOO_SLOW
    spectrum = SpectrumSum(pair.sfreq, round(_MUSCLE_SECONDS * pair.sfreq))
    windows = np.vstack([spectrum.by_window(x[None]) for x in pair.stretches[1]])
    calm = np.quantile(windows, CALM_QUANTILE, axis=0)
    # A median over frequencies keeps the alpha peak from deciding.
    fast, slow = (
        np.median(calm[:, in_band(spectrum.freqs, (low, min(high, highest)))], axis=1)
        for low, high in (STEADY_BAND, _EEG_BAND)
    )
    sizes = np.sqrt(fast * np.ptp(STEADY_BAND))
    tense = (sizes > _MIN_STEADY) & (fast > _MIN_FLATNESS * slow)
    names = [pair.ch_names[row] for row in np.argsort(-sizes) if tense[row]]
    largest = sizes[tense].max() if names else 0.0
    return Lasting(1e6 * largest, tense.mean(), listing(names, 8))


def _small_steps_left(pair: Pair, large: EyeEvents | str) -> Residual | str:
    """Compare the mean size of the small steps, which follow each other too closely."""
    if isinstance(large, str):
        return large
    events = find_small_steps(pair.stretches[0], pair.sfreq, large)
    if len(events) < max(_FEWEST_BURSTS, len(large.events)):
        return "most saccades are large"
    n = max(1, round(RISE_SECONDS * pair.sfreq))
    fields = [
        np.mean([sign * step_at(own[i], at, n) for i, at, sign in events], 0)
        for own in pair.stretches
    ]
    before, after = np.abs(large.derivation.of(np.transpose(fields)))
    return Residual(after / before, 1e6 * after, len(events), _are_used(pair, events))


def _eyes_left(pair: Pair, name: str, found: EyeEvents | str) -> Residual | str:
    """Average around the events, and compare the root mean square of the averages."""
    if isinstance(found, str):
        return found
    lengths = [x.shape[-1] for x in pair.stretches[0]]
    is_short = max(lengths) < _SHORT_SECONDS * pair.sfreq
    windows = _SHORT_WINDOWS[name] if is_short else _WINDOWS[name]
    first, last = (round(t * pair.sfreq) for t in (windows.start, windows.stop))
    times = np.arange(first, last) / pair.sfreq
    events = [
        (i, at, s) for i, at, s in found.events if -first <= at <= lengths[i] - last
    ]
    if len(events) < FEWEST_EVENTS:
        return f"fewer than {FEWEST_EVENTS} {name}s lie whole within the data"
    # Versions by events by channels by times.
    data = np.array(
        [
            [sign * own[i][:, at + first : at + last] for i, at, sign in events]
            for own in pair.stretches
        ]
    )
    data = scipy.ndimage.gaussian_filter1d(data, _HUM_SMOOTHING * pair.sfreq)
    data -= data[..., times < windows.baseline_stop].mean(-1, keepdims=True)
    traces = found.derivation.of(data)
    weights = _weigh_events(traces[0])
    count = int(np.count_nonzero(weights))
    traces = (traces * weights[:, None])[:, weights > 0]
    sizes = _size_of_average(traces[:, :, None, times >= windows.measure_start])
    if count < FEWEST_EVENTS or not sizes[0]:
        return f"the events that might be {name}s are not alike"
    share, size = sizes[1, 0] / sizes[0, 0], sizes[1, 0]
    if name == "blink":
        # A wrong pattern clears the forehead, and leaves blinks on the other channels.
        near = (-0.2 < times) & (times < 0.3)
        sizes = _size_of_average(scipy.signal.detrend(data)[..., near])
        before, after = np.linalg.norm(sizes, axis=1)
        share, size = max(share, after / before), max(size, sizes[1].max())
    fields = np.average(data, 1, weights)
    label = found.derivation.label(pair.ch_names)
    average = LockedAverage(times, traces.mean(1), fields, label, pair.ch_names, count)
    return Residual(share, 1e6 * size, count, _are_used(pair, events), average)


def _are_used(pair: Pair, events: list[tuple[int, int, int]]) -> bool:
    return sum(pair.is_used(i, at) for i, at, _ in events) >= FEWEST_EVENTS


def _size_of_average(data: Array) -> Array:
    """Average ``(2, n_events, n_channels, n_times)``, and return each channel's RMS."""
    if (n := data.shape[1]) < 2:
        return np.zeros((2, 1))
    # The variance of the mean is what the EEG adds to the power of an average.
    power = data.mean(1) ** 2 - data.var(1, ddof=1) / n
    return np.sqrt(power.mean(-1).clip(0))


def _weigh_events(traces: Array) -> Array:
    """Give each event the same say, and none to those unlike the large ones."""
    sizes = np.ptp(traces, axis=-1)
    usual = sizes <= _MAX_EVENT_SIZE * np.median(sizes)
    large = usual & (sizes >= np.median(sizes))
    others = traces[large].sum(0) - traces * large[:, None]
    likeness = np.nan_to_num(correlation(traces, others))
    counted = usual & (likeness > _MIN_LIKENESS)
    if 2 * counted[large].sum() <= large.sum():
        return np.zeros(len(sizes))
    # Large events are the easiest to remove, so they must not outweigh small ones.
    return counted / sizes / np.mean(1 / sizes[counted])


def _muscle_left(pair: Pair, highest: float) -> Residual | str:
    """Compare the power above 30 Hz by which bursts exceed a channel's calm level."""
    longest = min(x.shape[-1] for x in pair.stretches[0])
    spectrum = SpectrumSum(pair.sfreq, round(_MUSCLE_SECONDS * pair.sfreq))
    bins = in_band(spectrum.freqs, (_MUSCLE_FROM, highest))
    for line in find_lines(pair.stretches[0], pair.sfreq) if longest > 8 else ():
        bins &= np.abs(spectrum.freqs - line) > _HUM_REACH
    if bins.sum() * spectrum.freqs[1] < _MUSCLE_MIN_WIDTH:
        return _TOO_SLOW
    # Each is windows by channels.
    old, new = (
        spectrum.freqs[1]
        * np.vstack([spectrum.by_window(x[None])[..., bins].sum(-1) for x in own])
        for own in pair.stretches
    )
    calm_old, calm_new = (np.quantile(x, CALM_QUANTILE, axis=0) for x in (old, new))
    bursts = old > np.maximum(_MIN_BURST_RATIO * calm_old, _MIN_BURST**2)
    if bursts.any(1).sum() < _FEWEST_BURSTS:
        return "no bursts of muscle stand out"
    excess_old, excess_new = (old - calm_old)[bursts], (new - calm_new)[bursts]
    weights = np.minimum(1, np.quantile(excess_old, _BURST_CLIP) / excess_old)
    before, after = (max(np.mean(weights * x), 0) for x in (excess_old, excess_new))
    power = after * bursts.mean() / (calm_new.mean() or np.inf)
    return Residual(np.sqrt(after / before), 1e6 * np.sqrt(after), matters=power > 1)


def _eog_left(pair: Pair) -> Residual | str:
    """Regress the slow EEG on the EOG channels."""
    if (eog := pair.sensor("eog")) is None:
        return "there is no such channel"

    def slow(stretches: list[Array]) -> Array:
        parts = []
        for x in stretches:
            freqs = np.arange(x.shape[-1]) * pair.sfreq / (2 * x.shape[-1])
            parts.append(fft.dct(x, norm="ortho")[:, in_band(freqs, _EYE_BAND)])
        return np.hstack(parts)

    _, sizes, eyes = np.linalg.svd(slow(eog), full_matrices=False)
    eyes = eyes[sizes > 1e-6 * sizes.max(initial=0)]
    both = [slow(own) for own in pair.stretches]
    totals = [np.sum(x**2, 1) for x in both]
    by_chance = len(eyes) / max(eyes.shape[1], 1)
    before, after = (
        np.sum((x @ eyes.T) ** 2, 1) - by_chance * total
        for x, total in zip(both, totals, strict=True)
    )
    if before.sum() <= _MIN_EOG_RATIO * by_chance * totals[0].sum():
        return "nothing of it stands out in the EEG"
    return Residual(np.sqrt(max(after.sum(), 0) / before.sum()))


def _ecg_left(pair: Pair) -> Residual | str:
    """Average around the R peaks of the ECG channel."""
    if (ecg := pair.sensor("ecg")) is None:
        return "there is no such channel"
    beats = beats_of([x[0] for x in ecg], pair.sfreq)
    half = round(_BEAT_SECONDS * pair.sfreq)
    trials = np.array(
        [
            [x[:, at - half : at + half + 1] for x in both]
            for own, *both in zip(beats, *pair.stretches, strict=True)
            for at in np.round(own).astype(int)
            if half <= at < both[0].shape[-1] - half
        ]
    )
    if len(trials) >= FEWEST_BEATS:
        before, after = (trials - trials.mean(-1, keepdims=True)).swapaxes(0, 1)
        if np.isfinite(share := amplitude_kept(before, after).value):
            total = np.mean(after**2, (0, 2)).clip(1e-300)
            power = np.max(np.mean(after.mean(0) ** 2, -1) / total)
            return Residual(max(share, 0), matters=power > 0.25)
    return "nothing of it stands out in the EEG"
