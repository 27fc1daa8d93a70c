"""Learn the heartbeat's trace in the EEG from many beats, and find it again.

The beats come from an ECG channel, or else from the EEG: of all its spiky components,
the heart is the one that is regular. A response to a repeated stimulus is regular too;
:func:`clock_locking`, :func:`event_locking` and :func:`left_right_share` tell which.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import convolve1d, maximum_filter1d, uniform_filter1d

from .._utils.types import Array
from .robust import MAD_TO_SD

_QRS = 7.0, 40.0  # Hz
#: Hz. The T wave and the QRS complex each have fields and a background of their own.
_BANDS = (0.0, 6.0), (6.0, 16.0), (16.0, 45.0), (45.0, 120.0)
_NO_DRIFT = 0.35, np.inf  # Hz
#: Hz. In each, the EEG may follow how one beat of the ECG differs from the next.
_CHANGES = (0.35, 2.0), (2.0, 40.0), (40.0, np.inf)
_MIN_INTERVAL, _MAX_INTERVAL = 0.33, 1.6  # s between beats
_QRS_SECONDS = 0.06  # to each side
FEWEST_BEATS = 12  # from which anything is learnt
_PEAK_HEIGHTS = 0.55, 2.5  # the range of a beat, over the usual one
_LEAST_PEAK = 3.5  # standard deviations of the background
_SINC_HALF_WIDTH = 5  # samples to each side
_TINY = 1e-30


@dataclass(frozen=True)
class Heart:
    """What finds the beats in some channels, and what each beat adds to the EEG."""

    sfreq: float
    matched: Array  # the matched filter; its output is about 1 at a beat
    spatial: Array  # the spatial filter that is applied before it
    before: int  # samples of the template before the R peak
    template: Array  # (n_channels, n_times)
    ecg: Array | None = None  # the ECG's own template
    coupling: Array | None = None  # how the EEG follows its changes from beat to beat

    def estimate(self, eeg: Array, ecg: Array | None) -> Array:
        """Return the heartbeat in ``(n_channels, n_times)``; ECG as in learning.

        Where the ECG lead fails, the estimate is zero.
        """
        beats = self.beats(eeg if ecg is None else ecg[None])
        found = _repeat(self.template, beats - self.before, eeg.shape[-1])
        if ecg is None or self.coupling is None:
            return found
        changes, failing = self.follow_lead(ecg)
        trust = uniform_filter1d(1.0 - failing, round(_QRS_SECONDS * self.sfreq) + 1)
        return (found + self.coupling @ changes) * trust

    def beats(self, source: Array) -> Array:
        """Return the R peaks, in samples, of the EEG or else of the ECG as one row."""
        return _find_beats(self._match(source), self.sfreq)

    def _match(self, source: Array) -> Array:
        course = _bandpass(self.spatial @ source, self.sfreq, _QRS)
        return np.correlate(np.pad(course, len(self.matched) // 2), self.matched)

    def follow_lead(self, ecg: Array, seconds: float = 1.5) -> tuple[Array, Array]:
        """Return how an ECG departs from its usual beat, by band, and where it fails.

        It fails where its beats cease or vanish in noise, and where following it would
        put more into the EEG than the heartbeat itself does. That bounds the error.
        """
        assert self.ecg is not None and self.coupling is not None
        course = self._match(ecg[None])
        starts = _find_beats(course, self.sfreq) - self.before
        rest = ecg - _repeat(self.ecg[None], starts, len(ecg))[0]
        changes = np.array([_bandpass(rest, self.sfreq, band) for band in _CHANGES])
        size = round(seconds * self.sfreq)
        added = np.sum(changes * (self.coupling.T @ self.coupling @ changes), 0)
        too_much = uniform_filter1d(added, size) > np.sum(self.template**2) / size * 2
        loud = np.abs(course) > 1 / (MAD_TO_SD * _LEAST_PEAK)
        noisy = uniform_filter1d(loud.astype(float), size) > 0.5
        silent = maximum_filter1d(course, 2 * size) < _PEAK_HEIGHTS[0]
        silent &= len(ecg) > size  # a short epoch can fall between two beats
        return changes, maximum_filter1d(too_much | noisy | silent, size)


def learn_heart(
    eeg: Sequence[Array], ecg: Sequence[Array] | None, sfreq: float
) -> Heart | None:
    """Learn from stretches ``(n_channels, n_times)``; None if no beat is regular."""
    sources = eeg if ecg is None else [x[None] for x in ecg]
    if (found := _learn_detector(sources, sfreq, blind=ecg is None)) is None:
        return None
    matched, spatial, beats = found
    intervals = np.concatenate([np.diff(own) for own in beats])
    interval = np.median(intervals) if len(intervals) else sfreq
    before = round(min(0.25 * sfreq, 0.33 * interval))  # from the P wave
    size = before + round(min(0.5 * sfreq, 0.64 * interval))  # to the T wave
    starts = [own - before for own in beats]
    steady = [_bandpass(x, sfreq, _NO_DRIFT) for x in eeg]
    trials = _cut(steady, starts, size)
    if len(trials) < FEWEST_BEATS:
        return None
    template = _template(trials, sfreq, detection=1.6)
    usual = coupling = None
    if ecg is not None and template.any():
        own = _cut([_bandpass(x[None], sfreq, _NO_DRIFT) for x in ecg], starts, size)
        usual = _average(own, _weights(own))
        # The ECG has the shape without noise; the average adds only what it lacks.
        in_ecg, in_eeg = (_bandpass(x, sfreq, _QRS) for x in (usual[0], template))
        pattern = in_eeg @ in_ecg / (in_ecg @ in_ecg + _TINY)
        template = pattern[:, None] * usual
        template += _template(trials - template, sfreq)
        rests = trials - template, own - usual
        by_band = ([_bandpass(x, sfreq, band) for x in rests] for band in _CHANGES)
        coupling = np.outer(pattern, [_coupling(a, b, pattern) for a, b in by_band])
        usual = _without_mean(usual, interval)[0][0]
    template, more = _without_mean(template, interval)
    return Heart(sfreq, matched, spatial, before + more, template, usual, coupling)


def beats_of(ecg: Sequence[Array], sfreq: float) -> list[Array]:
    """Return the samples of the R peaks in each stretch of an ECG, if it has any."""
    found = _learn_detector([x[None] for x in ecg], sfreq, blind=False)
    return [np.zeros(0)] * len(ecg) if found is None else found[2]


def clock_locking(beats: Sequence[Array]) -> float:
    """Return how well beats, in seconds by stretch, keep a clock's time: 0 to 1.

    That is the largest mean of ``cos(2 pi f lag)`` over beats 2 to 10 s apart, by
    when a heart's phase is lost. Any steady rate has a harmonic ``f`` at 8 to 20 Hz.
    """
    lags = np.concatenate([np.subtract.outer(own, own).ravel() for own in beats])
    lags = lags[(lags > 2) & (lags < 10)]
    if len(lags) < FEWEST_BEATS:
        return 0.0
    cycles = np.outer(np.arange(8, 20, 0.01), lags[:: len(lags) // 500 + 1])
    return float(np.cos(2 * np.pi * cycles).mean(1).max())


def event_locking(beats: Array, events: Array, window: float = 0.05) -> float:
    """Return the share of beats, beyond chance, at one latency up to 1 s after events.

    All are in seconds, and the events are sorted.
    """
    if len(beats) < FEWEST_BEATS or not len(events):
        return 0.0
    onsets = beats - np.arange(-0.1, 1, window / 5)[:, None]
    first, last = (np.searchsorted(events, onsets + d) for d in (0, window))
    shares = np.mean(last > first, 1)
    chance = np.median(shares)
    return float((shares.max() - chance) / (1 - chance + _TINY))


def left_right_share(heart: Heart, x: Array) -> float:
    """Return the share of the QRS complex's field that is a slope from ear to ear.

    ``x`` is how far to the right each channel lies, or NaN. The heart is far away and
    points to the left, while the field of most brain responses is symmetric.
    """
    x = x[rows := np.isfinite(x)]
    if len(x) < 4 or np.ptp(x) <= 0.05:  # too few, or within 5 cm of one line
        return np.nan
    field = _bandpass(heart.template[rows], heart.sfreq, _QRS)
    field, x = field - field.mean(0), x - x.mean()
    return float(np.sum((x @ field) ** 2) / (x @ x * np.sum(field**2) + _TINY))


def _learn_detector(
    stretches: Sequence[Array], sfreq: float, blind: bool, least: float = 0.4
) -> tuple[Array, Array, list[Array]] | None:
    """Return the filters in time and space, and the beats that they find.

    A QRS complex below ``least`` times the background does no harm. In a ``blind``
    search, which has no ECG, the beats must also be regular.
    """
    sharp = [_bandpass(x, sfreq, _QRS) for x in stretches]
    x = np.hstack(sharp)
    # Muscle and transients last longer than a QRS complex, and are turned down.
    power = np.mean((x / _deviation(x)[:, None]) ** 2, 0)
    power = uniform_filter1d(power, round(sfreq))
    x = x / np.sqrt(np.maximum(power / (np.median(power) + _TINY), 1))
    whitener = _whitener(x @ x.T / x.shape[1])
    z, cuts = whitener @ x, np.cumsum([x.shape[1] for x in sharp])[:-1]
    half, best = round(_QRS_SECONDS * sfreq), None
    level = np.median([_deviation(_bandpass(x, sfreq, (1, 45))) for x in stretches], 0)
    for direction in _spiky_directions(z):
        course = direction @ z
        for _ in range(3):  # the beats give a better filter, and that better beats
            own = np.split(course / _typical_peak(course, sfreq), cuts)
            beats = [_find_beats(x, sfreq) for x in own]
            trials = _cut(np.split(z, cuts, 1), [b - half for b in beats], 2 * half + 1)
            if len(trials) < FEWEST_BEATS:
                break
            u, _, vt = np.linalg.svd(mean := trials.mean(0), full_matrices=False)
            course = np.correlate(np.pad(u[:, 0] @ z, half), vt[0])
        else:
            peak = _typical_peak(course, sfreq)
            beats = [_find_beats(x / peak, sfreq) for x in np.split(course, cuts)]
            regular = not blind or _is_regular(beats, sfreq, len(course))
            clear = peak > _LEAST_PEAK * _deviation(course)
            size = np.max(np.abs(np.linalg.pinv(whitener) @ mean).max(1) / level)
            if regular and clear and size > least:
                least, best = size, (vt[0] / peak, u[:, 0] @ whitener, beats)
    return best


def _spiky_directions(z: Array, most: int = 6, n_steps: int = 12) -> list[Array]:
    """Find by FastICA where whitened data are spiky, and return each either way up."""
    found: list[Array] = []
    starts = np.linalg.eigh((z * np.sum(z**2, 0).clip(max=4 * len(z))) @ z.T)[1].T[::-1]
    for w in starts[:most]:
        for _ in range(n_steps):
            course = w @ z
            # Clipped, so that many peaks count for more than a few huge ones.
            course = course.clip(-2 * _LEAST_PEAK, 2 * _LEAST_PEAK)
            w = z @ (course**2 * course) / len(course) - 3 * np.mean(course**2) * w
            w = w - sum(other * (other @ w) for other in found)
            w = w / (np.linalg.norm(w) + _TINY)
        found.append(w)
    return [sign * w for w in found for sign in (1, -1)]


def _typical_peak(course: Array, sfreq: float) -> float:
    size = min(round(_MAX_INTERVAL * sfreq), len(course))
    windows = course[: len(course) // size * size].reshape(-1, size)
    return np.median(windows.max(1)) + _TINY


def _find_beats(course: Array, sfreq: float) -> Array:
    """Return the times of peaks of about 1, in samples and fractions of them."""
    from scipy.signal import find_peaks

    peaks = find_peaks(course, _PEAK_HEIGHTS, distance=max(1, _MIN_INTERVAL * sfreq))[0]
    before, at, after = (course[peaks + step] for step in (-1, 0, 1))
    return peaks + (before - after) / (2 * (before - 2 * at + after) - _TINY)


def _is_regular(beats: Sequence[Array], sfreq: float, n_times: int) -> bool:
    """Say whether intervals change by under 12%, where peaks of noise give 30%."""
    intervals = [np.diff(own) for own in beats]
    changes = np.concatenate([np.abs(np.diff(own)) for own in intervals])
    if len(changes) < FEWEST_BEATS:
        return False
    typical = np.median(np.concatenate(intervals))
    missed = 1 - sum(map(len, beats)) * typical / n_times
    change = np.median(changes) / typical + 0.1 * abs(missed)
    return typical <= _MAX_INTERVAL * sfreq and missed <= 0.4 and change < 0.12


def _template(trials: Array, sfreq: float, detection: float = 0.0) -> Array:
    """Average ``(n_beats, n_channels, n_times)``, less what chance would give.

    In each band, a singular value ``s`` of the whitened mean becomes
    ``s - chance^2 / (2 s)``, or 0 up to 1.25 times ``chance``. Unless some ``s``
    exceeds ``detection`` times ``chance``, all is 0.
    """
    weights = _weights(trials)
    # With every other sign flipped the heart cancels, and the noise is as large.
    signs = np.random.default_rng(0).choice([-1, 1], (6, len(trials) // 2, 1)) * [1, -1]
    signs = np.pad(signs.reshape(len(signs), -1), [(0, 0), (0, len(trials) % 2)])
    mean, *noises = (_average(trials, weights * s) for s in (1, *signs))
    some = slice(None, None, len(trials) // 100 + 1)
    scatter = (trials[some] - mean) * np.sqrt(weights[some])[:, None, None]
    template, clearest = np.zeros_like(mean), 0.0
    for band in (band for band in _BANDS if band[0] < sfreq / 2):
        rest = np.hstack(list(_bandpass(scatter, sfreq, band)))
        covariance = rest @ rest.T
        whitener = _whitener(covariance)
        white = [whitener @ _bandpass(x, sfreq, band) for x in (mean, *noises)]
        u, sizes, vt = np.linalg.svd(white[0], full_matrices=False)
        chance = np.mean([np.linalg.norm(x, 2) for x in white[1:]])
        kept = sizes - 0.5 * chance**2 / (sizes + _TINY)
        kept[sizes <= 1.25 * chance] = 0
        template += np.linalg.pinv(whitener) @ (u * kept) @ vt
        clearest = max(clearest, sizes[0] / (chance + _TINY))
    return _taper(template) if clearest > detection else np.zeros_like(template)


def _coupling(eeg: Array, ecg: Array, pattern: Array) -> float:
    """Return how far the EEG's beats depart from their average as the ECG's do.

    That is zero if the ECG's departures are the noise of its own electrodes.
    """
    weights = np.sqrt(_weights(eeg))[:, None, None]
    rest, (own,) = (np.hstack(list(x * weights)) for x in (eeg, ecg))
    whitener = _whitener(rest @ rest.T)
    white = whitener @ pattern
    share = white @ whitener @ rest @ own / (white @ white * (own @ own) + _TINY)
    return float(np.clip(share, 0, 1))


def _weights(trials: Array) -> Array:
    power = trials.var(-1)
    excess = np.mean(power / (np.median(power, 0) + _TINY), 1)
    return 1 / np.maximum(excess, 1) ** 2


def _average(trials: Array, weights: Array) -> Array:
    return _taper(np.tensordot(weights, trials, 1) / np.abs(weights).sum())


def _taper(template: Array) -> Array:
    """Bring both ends to zero, so that repeating it makes no step."""
    n = max(2, template.shape[-1] // 12)
    ends = np.r_[template[:, :n].T, template[:, -n:].T].mean(0)[:, None]
    samples = np.arange(template.shape[-1])
    edge = np.minimum(samples, samples[::-1])
    return (template - ends) * np.sin(np.pi / 2 * np.minimum(edge / n, 1)) ** 2


def _without_mean(template: Array, interval: float) -> tuple[Array, int]:
    """Take out the mean of a few beats, as amplifiers do; say how much is added."""
    more = round(1.5 * interval)
    padded = np.pad(template, [(0, 0), (more, more)])
    bump = np.hanning(padded.shape[-1])
    return padded - np.outer(padded.sum(1), bump / bump.sum()), more


def _cut(stretches: Sequence[Array], starts: Sequence[Array], size: int) -> Array:
    """Return ``(n_beats, n_channels, size)`` from times between samples."""
    around = np.arange(-_SINC_HALF_WIDTH, size + _SINC_HALF_WIDTH).clip(0, size - 1)
    trials = []
    for x, own in zip(stretches, starts, strict=True):
        own = own[(own >= 0) & (own <= x.shape[-1] - size)]
        padded = x.T[own.astype(int)[:, None] + around]
        windows = sliding_window_view(padded, 2 * _SINC_HALF_WIDTH + 1, axis=1)
        taps = _delay_taps(-(own[:, None] % 1))[:, None, ::-1, None]
        trials.append((windows @ taps)[..., 0].swapaxes(1, 2))
    return np.concatenate(trials)


def _repeat(template: Array, starts: Array, n_times: int) -> Array:
    size = template.shape[-1]
    out = np.zeros((len(template), n_times + 2 * size))
    for start in starts + size:
        late = convolve1d(template, _delay_taps(start % 1), mode="nearest")
        out[:, int(start) : int(start) + size] += late
    return out[:, size:-size]


def _delay_taps(fraction: Array) -> Array:
    """Return the windowed sinc that delays by less than a sample."""
    lags = np.arange(-_SINC_HALF_WIDTH, _SINC_HALF_WIDTH + 1) - fraction
    taps = np.sinc(lags) * np.sinc(lags / (_SINC_HALF_WIDTH + 1))
    return taps / taps.sum(-1, keepdims=True)


def _bandpass(x: Array, sfreq: float, band: tuple[float, float]) -> Array:
    """Filter with the edges ``1 / (1 + (f / edge)^8)``, so that bands add up."""
    freqs = np.arange(x.shape[-1]) * sfreq / (2 * x.shape[-1])
    low, high = (1 / (1 + (freqs / edge) ** 8) if edge else 0 for edge in band)
    return fft.idct(fft.dct(x) * (high - low))


def _whitener(covariance: Array, regularization: float = 5e-3) -> Array:
    """Return ``W`` such that ``W @ (C + regularization * diag(C)) @ W.T = I``."""
    size = np.sqrt(covariance.diagonal()) + _TINY
    values, vectors = np.linalg.eigh(covariance / size / size[:, None])
    return (vectors / np.sqrt(values.clip(0) + regularization)).T / size


def _deviation(x: Array) -> Array:
    return MAD_TO_SD * np.median(np.abs(x), -1) + _TINY
