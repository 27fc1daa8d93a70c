"""One person's real ECG, spread over the scalp of the next as a far source is."""

import mne
import numpy as np

from benchmarks.scoreboard.boards import db
from benchmarks.scoreboard.methods import model_of
from benchmarks.scoreboard.peers import decompose
from benchmarks.scoreboard.recordings import RATE, with_data


def ours(raw):
    return model_of("unet").fit(raw).apply(raw.copy(), exclude=["heart"])


def ica(raw):
    if "ecg" not in raw:  # MNE can make a stand-in of MEG alone
        return with_data(raw, np.nan * raw.get_data())
    model, _ = decompose(raw)
    model.exclude, _ = model.find_bads_ecg(raw)
    return model.apply(raw.copy())


TOOLS = {"ICA": ica, "unet": ours}


def measure(tool, people):
    paths = people.files("eegmat")
    for clean, path in zip(people.resting(), np.roll(paths, 1), strict=True):
        donor = mne.io.read_raw_edf(path, include=["ECG ECG"], preload=True)
        ecg = donor.resample(RATE).filter(1, 45).get_data()[:, : clean.n_times]
        lead = mne.io.RawArray(ecg, mne.create_info(["ECG"], RATE, "ecg"))
        places = np.array([ch["loc"][:3] for ch in clean.info["chs"]])
        field = (places - places.mean(0)) @ [1, 0.5, -0.4]
        beats = np.outer(field / abs(field).max(), ecg / np.quantile(abs(ecg), 0.998))
        x = clean.get_data()
        for size in (10, 25, 0):
            added = 1e-6 * size * beats
            blind = with_data(clean, x + added)
            led = blind.copy().add_channels([lead], force_update_info=True)
            for name, raw in {"with an ECG": led, "without": blind}.items():
                error = np.sum((tool(raw).get_data("eeg") - x) ** 2)
                if size:
                    yield (
                        f"{size} µV, {name}: removed, dB",
                        db(np.sum(added**2) / error),
                    )
                else:
                    yield (
                        f"None, {name}: change, %",
                        100 * np.sqrt(error / np.sum(x**2)),
                    )
