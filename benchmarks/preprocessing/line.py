"""Real hum, and a drifting one with aliased harmonics that is added to clean EEG."""

import time

import mne
import numpy as np
from scipy.signal import welch

from benchmarks.scoreboard.boards import db
from benchmarks.scoreboard.methods import model_of
from benchmarks.scoreboard.recordings import read_run, with_data


def harmonics(raw, mains):
    return np.arange(mains, raw.info["sfreq"] / 2 - 2, mains)


def notch(raw, mains):
    return raw.copy().notch_filter(harmonics(raw, mains)).get_data()


def spectrum_fit(raw, mains):
    lines = harmonics(raw, mains)
    return raw.copy().notch_filter(lines, method="spectrum_fit").get_data()


def zapline(raw, mains):
    from mne_denoise.zapline import ZapLine

    return ZapLine(raw.info["sfreq"], mains).fit_transform(raw.get_data())


def ours(raw, mains):
    return model_of("unet").fit(raw).apply(raw.copy(), exclude=["line"]).get_data()


TOOLS = {"Notch": notch, "spectrum_fit": spectrum_fit, "ZapLine": zapline, "unet": ours}


def recordings(people):
    """Yield the group, the recording, its mains, and the lines that it holds."""
    for path in people.files("children"):
        yield "Children", mne.io.read_raw(path, preload=True), 50, [50]
    for path in people.files("eegmmidb"):
        if path.stem.endswith("R04"):
            yield "Adults", read_run(path).crop(0, 119), 60, [60]
    for path in people.files("barachant"):
        raw = mne.io.read_raw(path, preload=True).pick("eeg").crop(0, 119)
        freqs, power = welch(raw.get_data(), 256, nperseg=256)
        mains = max((50, 60), key=lambda hz: power[:, freqs == hz].sum())
        yield "Muse", raw, mains, [mains]
    rng = np.random.default_rng(0)
    for path in people.files("eegmat"):
        raw = mne.io.read_raw(path, preload=True).drop_channels("ECG ECG").crop(0, 119)
        t, n = raw.times, len(raw.ch_names)
        phase = 2 * np.pi * np.cumsum(60 + 0.1 * np.sin(t / 7)) / raw.info["sfreq"]
        hum = sum(
            np.outer(
                rng.normal(0, size, n), np.sin(k * phase) * (1 + np.sin(t / 3) / 3)
            )
            for k, size in ((1, 20e-6), (2, 4e-6))
        )
        hum += rng.normal(0, 1e-6, hum.shape)  # these data were low-passed
        yield "Drifting, aliased", with_data(raw, raw.get_data() + hum), 60, [60, 80]


def measure(tool, people):
    for group, raw, mains, lines in recordings(people):
        start, sfreq = time.perf_counter(), raw.info["sfreq"]
        x, y = raw.get_data(), tool(raw, mains)
        yield "Time, s", time.perf_counter() - start
        three = np.array([x, y, x - y])
        freqs, (before, after, change) = welch(three, sfreq, nperseg=round(4 * sfreq))
        for line in lines:
            off = abs(freqs - line)
            beside = np.median(before[:, (off > 2.5) & (off < 6)], 1, keepdims=True)
            level = db(after[:, off <= 1] / beside)
            yield f"{group}: worst peak left, dB", np.median(level.max(1))
            yield f"{group}: worst hole, dB", -np.median(level.min(1))
        every = np.outer([50, 60], np.arange(1, 6)).ravel()  # one Muse has both
        folded = abs(every - sfreq * np.round(every / sfreq))
        far = (abs(freqs[:, None] - folded) > 3).all(1) & (freqs > 1)
        share = np.sqrt(change[:, far].sum() / before[:, far].sum())
        yield "Worst change elsewhere, %", 100 * share
