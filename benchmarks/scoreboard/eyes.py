"""The boards on the eyes: what is left of them, and what their removal costs."""

from itertools import pairwise

import mne
import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks, stft, welch
from scipy.signal.windows import tukey

from benchmarks.scoreboard.recordings import (
    CAPS,
    RATE,
    dipole_erp,
    dipole_fields,
    nearest,
    wear,
    with_data,
)

FEWEST_GLANCES = 5  # to each side
LARGE_STEP = 40  # µV at F7 - F8, where there is no cue to find the saccades by


def derivation(raw, plus, minus):
    """Return the mean of some channels less that of others, in µV."""
    plus, minus = (raw.get_data(nearest(raw, names)) for names in (plus, minus))
    return 1e6 * (plus.mean(0) - minus.mean(0))


def vertical(raw):
    return derivation(raw, ["Fp1", "Fp2"], ["C3", "Cz", "C4"])


def horizontal(raw):
    return derivation(raw, ["F7"], ["F8"])


def blink_left(raw, cleaned):
    """Return the RMS of the blink-locked average, from 0.1 s before to 0.6 s after."""
    band = mne.filter.filter_data(vertical(raw), RATE, 1, 10)
    peaks = find_peaks(band, 75, distance=RATE // 2)[0]
    peaks = peaks[(peaks > RATE) & (peaks < raw.n_times - RATE)]
    average = vertical(cleaned)[peaks[:, None] + np.arange(-80, 96)].mean(0)
    return np.sqrt(np.mean((average[64:] - average[:32].mean()) ** 2))


def glances(raw):
    """Return the samples at which the eyes go left or right, and which way."""
    if "T1" in raw.annotations.description:
        onsets, _, sides = mne.events_from_annotations(raw, {"T1": 1, "T2": -1})[0].T
    else:
        # F7 and F8 have to move apart, or an electrode's pop would count.
        levels = [derivation(raw, [name], ["Fz"]) for name in ("F7", "F8")]
        levels = uniform_filter1d(levels, RATE // 4)
        left, right = np.roll(levels, -RATE // 8, 1) - np.roll(levels, RATE // 8, 1)
        apart = 2 * np.minimum(np.abs(left), np.abs(right)) * (left * right < 0)
        found = find_peaks(apart, LARGE_STEP, distance=RATE)[0]
        onsets, sides = found - 3 * RATE // 8, np.sign(left[found])
    inside = (onsets >= 32) & (onsets < raw.n_times - RATE)
    return onsets[inside], sides[inside]


def saccade_left(raw, cleaned):
    """Return the difference between glances to the two sides, 0.5 to 0.8 s after."""
    onsets, sides = glances(raw)
    if min(np.sum(sides > 0), np.sum(sides < 0)) < FEWEST_GLANCES:
        return np.nan
    trials = horizontal(cleaned)[onsets[:, None] + np.arange(-32, 128)]
    shift = trials[:, 80:].mean(1) - trials[:, :32].mean(1)
    return abs(shift[sides > 0].mean() - shift[sides < 0].mean())


def as_for_erps(runs):
    """Join an adult's runs, at 0.1 to 40 Hz."""
    return mne.concatenate_raws(
        [run.copy().crop(0, min(121, run.times[-1])).filter(0.1, 40) for run in runs]
    )


def eyes(fit, people):
    """People's own blinks and glances: what is left, and what real ERPs lose."""
    for runs in people.unfiltered().values():
        full = as_for_erps(runs)
        waves = [
            evoked.copy().pick(full.ch_names).resample(RATE).data[:, :RATE]
            for evoked in people.responses()
        ]
        hand = dipole_fields(full.info, [[-40, 0, 90]], [[-0.3, -0.6, 0.74]])
        waves.append(4e-6 * hand / np.abs(hand).max() * np.hanning(RATE) ** 4)
        onsets = np.cumsum(np.random.default_rng(0).integers(RATE, 1.3 * RATE, 400))
        trials = onsets[onsets < full.n_times - RATE, None] + np.arange(RATE)
        turns = [trials[i :: len(waves)] for i in range(len(waves))]
        signal = np.zeros_like(full.get_data())
        for wave, own in zip(waves, turns, strict=True):
            signal[:, own] = wave[:, None]
        signal = mne.filter.filter_data(signal, RATE, 0.1, 40)
        both = full, with_data(full, full.get_data() + signal)
        # 19 channels keep the amplifier's reference; the whole cap gets the average.
        caps = {
            "19ch": [raw.copy().pick(nearest(raw, CAPS[19])) for raw in both],
            "64ch": [wear(raw) for raw in both],
        }
        for cap, (raw, planted) in caps.items():
            apply, x, kept = fit(planted), raw.get_data(), []
            y = apply(raw)
            added, through = planted.get_data() - x, apply(planted) - y
            for own in turns:
                want, got = added[:, own].mean(1), through[:, own].mean(1)
                kept.append(max(np.sum(want * got) / np.sum(want**2), 0.01))
                error = np.linalg.norm(got - want) / np.linalg.norm(want)
                name = "lateral" if own is turns[-1] else "ERP"
                yield f"{name} distortion {cap} %", 100 * error
            y /= np.mean(kept)  # so that shrinking earns nothing
            quieter = x[:, trials].var(1).sum() / y[:, trials].var(1).sum()
            yield f"gain {cap} dB", 10 * np.log10(quieter)
            yield f"blink left {cap} µV", blink_left(raw, with_data(raw, y))
            yield f"saccade left {cap} µV", saccade_left(raw, with_data(raw, y))


def _eyes_on_trials(clean, sources, rng):
    """Return a blink's field, and 80 trials of blinks, glances and late blinks."""
    rows = [list(sources["ch_names"]).index(name) for name in clean.ch_names]
    at_forehead = sources["eye_patterns"][rows[:2]].mean(0)
    main = np.abs(at_forehead).argmax()
    course = sources["eye_sources"][main].astype(float) * at_forehead[main]
    height = np.percentile(course, 99.8) / 2
    peaks = RATE + find_peaks(course[RATE:-RATE], height, distance=80)[0]
    blinks, upward, late = np.zeros((3, 80, 240))
    for trial, at in enumerate(rng.integers(88, 105, 80)):
        two = course[rng.choice(peaks, 2)[:, None] + np.arange(-48, 48)]
        two = (two - two[:, :12].mean(1, keepdims=True)) * tukey(96, 0.4)
        blinks[trial, at - 48 : at + 48] = two[0]
        upward[trial, at - 32 : at + 48] = 30e-6 * tukey(80, 0.2)
        late[trial, 144:] = two[1] * (trial % 3 == 0)
    field = sources["eye_patterns"][rows, main] / at_forehead[main]
    return field, blinks, upward, late


def locked(fit, people):
    """A P3 of 10 µV, in half of the trials under a blink or a 30 µV upward glance."""
    for clean, sources, rng in people.pairs():
        field, blinks, upward, late = _eyes_on_trials(clean, sources, rng)
        erp = np.tile(np.pad(dipole_erp(clean.info), ((0, 0), (0, 80))), 80)
        brain = clean.get_data() + erp * 10e-6 / np.abs(erp).max()
        half = rng.permutation(80) < 40

        def p3(x, like=clean):
            raw = with_data(like, x)
            sites = [derivation(raw, [name], ["P7", "P8"]) for name in ("Fz", "Pz")]
            trials = np.reshape(sites, (2, 80, 240))
            return trials[..., 80:112].mean(2) - trials[..., :32].mean(2)

        truth = p3(brain).mean(1)
        for name, eye in {"blink": blinks, "glance": upward}.items():
            one, other = (
                wear(with_data(clean, brain + np.outer(field, late + eye * hit)), 19)
                for hit in (half[:, None], ~half[:, None])
            )
            apply = fit(one)
            a, b = p3(apply(one)), p3(apply(other))  # each trial, with and without
            under, beside = (
                np.abs(np.where(half, *order).mean(1) - truth)
                for order in ((a, b), (b, a))
            )
            yield f"error under a {name}, Fz µV", under[0]
            yield f"error under a {name}, Pz µV", under[1]
            yield f"error beside a {name}, Pz µV", beside[1]


def _connectivity_and_slope(x):
    freqs, _, spectra = stft(x, RATE, nperseg=2 * RATE, boundary=None)
    first, second = np.triu_indices(len(x), 1)
    cross, power = spectra[first] * spectra[second].conj(), np.abs(spectra) ** 2
    both = np.sqrt(power.mean(2)[first] * power.mean(2)[second])
    by_frequency = {
        "coherence": np.abs(cross.mean(2)) / both,
        "wPLI": np.abs(cross.imag.mean(2)) / np.abs(cross.imag).mean(2),
    }
    bands = [(freqs >= a) & (freqs < b) for a, b in pairwise((1, 4, 8, 13, 30, 45))]
    found = {
        name: np.array([values[:, band].mean(1) for band in bands])
        for name, values in by_frequency.items()
    }
    freqs, power = welch(x, RATE, nperseg=4 * RATE)
    aside_alpha = ((freqs >= 2) & (freqs < 7)) | ((freqs > 14) & (freqs <= 30))
    line = np.polyfit(np.log(freqs[aside_alpha]), np.log(power[:, aside_alpha]).T, 1)
    return found | {"exponent": line[0]}


def downstream(fit, people):
    """The mixtures: the error of coherence, wPLI and 1/f exponent, in hundredths."""
    for clean, noise in people.contaminated():
        want = _connectivity_and_slope(wear(clean, 19).get_data())
        for kind in ("eye", "muscle"):
            noisy = wear(with_data(clean, clean.get_data() + noise[kind]), 19)
            for name, got in _connectivity_and_slope(fit(noisy)(noisy)).items():
                yield f"{kind} {name}", 100 * np.abs(got - want[name]).mean()
