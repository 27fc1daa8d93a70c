"""Faults planted in clean EEG that has real blinks and muscle added to it."""

import time

import mne
import numpy as np

from benchmarks.scoreboard.recordings import RATE, with_data
from mne_ae_denoise import find_bad_channels


def pyprep(raw):
    from pyprep import NoisyChannels

    finder = NoisyChannels(raw, random_state=0)
    finder.find_all_bads(ransac=len(raw.ch_names) >= 16)
    return finder.get_bads()


TOOLS = {
    "pyprep": pyprep,
    "LOF": lambda raw: mne.preprocessing.find_bad_channels_lof(raw, n_neighbors=10),
    "find_bad_channels": find_bad_channels,
}


def faults(x, row, other, rng):
    """Return what takes the place of a row, by fault."""
    own, size = x[row], np.median(x.std(1))
    white = rng.standard_normal(len(own))
    slow = mne.filter.filter_data(white, RATE, 1, 10)
    slow *= 4 * size / slow.std()
    late = np.arange(len(own)) > 0.8 * len(own)
    return {
        "Flat": 0 * own,
        "Slow noise": own + slow,
        "White noise": own + 4 * size * white,
        "Unrelated": np.roll(own, len(own) // 2),
        "Bridged": x[other] + 0.02 * size * white,
        "Flat a fifth of the time": own * ~late,
        "Noisy a fifth of the time": own + slow * late,
    }


def measure(tool, people):
    rng = np.random.default_rng(0)
    for clean, noise in people.contaminated():
        x, names = clean.get_data() + noise["eye"] + noise["muscle"], clean.ch_names
        yield "No fault: channels accused", len(tool(with_data(clean, x)))
        for row in rng.choice(len(x) - 1, 2, replace=False):
            for fault, signal in faults(x, row, row + 1, rng).items():
                raw = with_data(clean, np.vstack([x[:row], signal, x[row + 1 :]]))
                start, found = time.perf_counter(), set(tool(raw))
                yield "Time, s", time.perf_counter() - start
                yield f"{fault}: found, %", 100 * (names[row] in found)
                faulty = names[row : row + 1 + (fault == "Bridged")]
                yield "One fault: others accused", len(found - set(faulty))
