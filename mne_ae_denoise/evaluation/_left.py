"""How much of each artifact a cleaning has left."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import scipy
from scipy import fft

from .._signal.heart import FEWEST_BEATS, beats_of
from .._signal.spectra import in_band
from .._utils.findings import Finding
from .._utils.types import Array
from ..metrics._evoked import amplitude_kept
from ..metrics._fidelity import correlation
from ..viz._audit import LockedAverage
from ._cleaning import Cleaning
from ._eyes import (
    FEWEST_EVENTS,
    NO_BLINKS,
    RISE_SECONDS,
    EyeEvents,
    find_blinks,
    find_saccades,
    find_small_steps,
    step_at,
)
from ._pair import Pair, calm
from ._verdict import if_over

#: Seconds from an event: the start and end of its baseline, and of what is measured.
_WINDOWS = {"blink": (-0.5, -0.3, -0.1, 0.6), "saccade": (-0.3, -0.1, 0.1, 0.6)}
#: The same for epochs of under 2 s.
_SHORT = {"blink": (-0.3, -0.2, -0.1, 0.25), "saccade": (-0.2, -0.05, 0.05, 0.25)}
_FEWEST_SMALL = 10  # steps, or windows of muscle
_FEWEST_SECONDS = 20.0  # in less, it means nothing that no artifact was found
TOO_SLOW = "muscle is sought above 30 Hz, which the data do not hold"
_NO_SENSOR = "there is no such channel"
_NO_TRACE = "nothing of it stands out in the EEG"


class Residual(NamedTuple):
    """What is left of one artifact."""

    share: float  # of its amplitude
    microvolts: float = np.nan  # root mean square
    n_events: int = 0
    matters: bool = True  # it stands out from the EEG, and in data that are used
    average: LockedAverage | None = None


def measure_left(pair: Pair, highest: float) -> dict[str, Residual | str]:
    """Return each artifact's residual, or why it has none; up to ``highest`` Hz."""
    saccades = find_saccades(pair)
    return {
        "blink": _eyes_left(pair, "blink", find_blinks(pair)),
        "saccade": _eyes_left(pair, "saccade", saccades),
        "small_saccade": _small_steps_left(pair, saccades),
        "muscle": _muscle_left(pair, highest),
        "eog": _eog_left(pair),
        "ecg": _ecg_left(pair),
    }


def judge_left(
    left: Mapping[str, Residual | str], pair: Pair, cleaning: Cleaning
) -> Iterator[Finding]:
    """Judge the artifacts that are left, or say why good figures would show nothing."""
    reject = "Reject those trials, with max_eye_movement in preprocess."
    for key, name, artifact, last_resort in (
        ("blink", "Blinks", "blinks", "Reject the trials with blinks."),
        ("saccade", "Eye movements", "saccades", reject),
        ("small_saccade", "Small eye movements", "saccades", reject),
        ("muscle", "Bursts of muscle", "muscle", "Low-pass filter at 30 Hz."),
        ("ecg", "Heartbeats", "heart", "Do not analyse activity locked to them."),
    ):
        if isinstance(own := left[key], Residual) and own.matters:
            what = f"{name} are left: {own.share:.0%} of their amplitude"
            if own.n_events:
                what += f", or {own.microvolts:.0f} µV ({own.n_events} {artifact})"
            remedy = cleaning.to_remove(artifact) or last_resort
            if key == "saccade" and own.n_events < 8 and own.microvolts < 40:
                what, remedy = f"{what}. So few matter only if they follow events", ""
            topic = "eyes left" if own.n_events else artifact
            yield from if_over(topic, own.share, f"{what}.", remedy)
    seconds = sum(span.size for span in pair.spans) / pair.sfreq
    if isinstance(blink := left["blink"], Residual):
        return
    if seconds < _FEWEST_SECONDS:
        what = f"{seconds:.0f} s of data are too few to measure the artifacts left."
        yield Finding(what, "unknown", "Audit a longer recording.")
    elif blink != NO_BLINKS:
        what = f"The blinks that are left could not be measured: {blink}."
        yield Finding(what, "unknown", "Look for them with plot_overlay.")


def _small_steps_left(pair: Pair, large: EyeEvents | str) -> Residual | str:
    """Compare the mean size of the small steps, which follow each other too closely."""
    if isinstance(large, str):
        return large
    events = find_small_steps(pair, large)
    if len(events) < max(_FEWEST_SMALL, len(large.events)):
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
    lengths = [span.size for span in pair.spans]
    windows = _SHORT if max(lengths) < 2 * pair.sfreq else _WINDOWS
    start, baseline_stop, measured_start, stop = windows[name]
    first, last = round(start * pair.sfreq), round(stop * pair.sfreq)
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
    data = scipy.ndimage.gaussian_filter1d(data, 0.01 * pair.sfreq)  # against hum
    data -= data[..., times < baseline_stop].mean(-1, keepdims=True)
    traces = found.derivation.of(data)
    weights = _weigh_events(traces[0])
    count = int(np.count_nonzero(weights))
    traces = (traces * weights[:, None])[:, weights > 0]
    sizes = _size_of_average(traces[:, :, None, times >= measured_start])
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


def _weigh_events(traces: Array, most: float = 4.0, alike: float = 0.6) -> Array:
    """Give each event the same say, if it correlates by ``alike`` with the large ones.

    One of over ``most`` times the median size holds something else too, and has none.
    """
    sizes = np.ptp(traces, axis=-1)
    usual = sizes <= most * np.median(sizes)
    large = usual & (sizes >= np.median(sizes))
    others = traces[large].sum(0) - traces * large[:, None]
    likeness = np.nan_to_num(correlation(traces, others))
    counted = usual & (likeness > alike)
    if 2 * counted[large].sum() <= large.sum():
        return np.zeros(len(sizes))
    # Large events are the easiest to remove, so they must not outweigh small ones.
    return counted / sizes / np.mean(1 / sizes[counted])


def _muscle_left(
    pair: Pair, highest: float, ratio: float = 10.0, least: float = 4e-6
) -> Residual | str:
    """Compare the power above 30 Hz by which bursts exceed a channel's calm level.

    A burst has ``ratio`` times that power, and an amplitude of ``least`` volts.
    """
    freqs, *both = pair.spectra(0.5)
    bins = in_band(freqs, (30, highest))
    for line in pair.lines:  # which so short a window smears
        bins &= np.abs(freqs - line) > 5
    if bins.sum() * freqs[1] < 5:
        return TOO_SLOW
    old, new = (freqs[1] * x[..., bins].sum(-1) for x in both)  # windows by channels
    bursts = old > np.maximum(ratio * calm(old), least**2)
    if bursts.any(1).sum() < _FEWEST_SMALL:
        return "no bursts of muscle stand out"
    excess = [(x - calm(x))[bursts] for x in (old, new)]
    # The largest tenth of the bursts must not decide.
    weights = np.minimum(1, np.quantile(excess[0], 0.9) / excess[0])
    before, after = (max(np.mean(weights * x), 0) for x in excess)
    matters = after * bursts.mean() > calm(new).mean()
    return Residual(np.sqrt(after / before), 1e6 * np.sqrt(after), matters=matters)


def _eog_left(pair: Pair, ratio: float = 4.0) -> Residual | str:
    """Regress 1 to 8 Hz on the EOG, which must explain ``ratio`` times chance."""
    if not (eog := pair.sensor("eog")):
        return _NO_SENSOR

    def slow(stretches: list[Array]) -> Array:
        parts = []
        for x in stretches:
            freqs = np.arange(x.shape[-1]) * pair.sfreq / (2 * x.shape[-1])
            parts.append(fft.dct(x, norm="ortho")[:, in_band(freqs, (1, 8))])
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
    if before.sum() <= ratio * by_chance * totals[0].sum():
        return _NO_TRACE
    return Residual(np.sqrt(max(after.sum(), 0) / before.sum()))


def _ecg_left(pair: Pair) -> Residual | str:
    """Average over 60 ms to each side of the R peaks of the ECG channel."""
    if not (ecg := pair.sensor("ecg")):
        return _NO_SENSOR
    beats = beats_of([x[0] for x in ecg], pair.sfreq)
    half = round(0.06 * pair.sfreq)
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
    return _NO_TRACE
