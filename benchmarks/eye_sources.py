"""Count the eye stage's wrong calls, on every recording, cap and reference.

    python -m benchmarks.eye_sources DATA

The truth is model-labelled, by a threshold: a recording has blinks if five pulses of
75 µV at the forehead are five times its usual level. It has no eyes if ICA has cleaned
it, or if it is of a newborn, a seizure or deep sleep.
"""

from collections import Counter, defaultdict

import mne
import numpy as np
from scipy.signal import find_peaks

from benchmarks.scoreboard.methods import make_parser, parse
from benchmarks.scoreboard.page import table
from mne_ae_denoise._nn.threads import threaded_map
from mne_ae_denoise._nn.training import load_module_state
from mne_ae_denoise._utils.electrodes import canonical_names, positions_from_names
from mne_ae_denoise.kinds._base import Setup
from mne_ae_denoise.kinds._weights import find_weights
from mne_ae_denoise.kinds.unet._1_set_aside.splitting import split_sample
from mne_ae_denoise.kinds.unet._2_eyes.detector import EyeDetector
from mne_ae_denoise.kinds.unet._2_eyes.patterns import find_eyes

SECONDS = 90
WITHOUT_EYES = "eegmat", "rare", "newborn"
SMALL_CAP = "Fp1 Fp2 F7 F8 C3 C4 O1 O2".split()


def recordings(data):
    for path in sorted(data.rglob("*")):
        if path.name.lower().endswith((".edf", "raw.fif", "raw.fif.gz", ".nedf")):
            raw = mne.io.read_raw(path).pick("eeg")
            raw.rename_channels(
                dict(zip(raw.ch_names, canonical_names(raw.ch_names), strict=True))
            )
            if len(names := list(positions_from_names(raw.ch_names))) >= 8:
                raw.pick(names).crop(0, min(SECONDS, raw.times[-1])).load_data()
                yield path.relative_to(data), raw.resample(128).filter(0.1, None)


def has_blinks(raw):
    front = [name for name in ("Fp1", "Fp2", "AF3", "AF4") if name in raw.ch_names][:2]
    if len(front) < 2:
        return False
    x = raw.get_data(front) - np.median(raw.get_data(), axis=0)
    x = mne.filter.filter_data(x, 128, 1, 10)
    height = max(75e-6, 5 * 1.48 * np.median(np.abs(x)))
    return len(find_peaks(x.min(0), height, distance=64)[0]) >= 5


def variants(raw):
    x, names = raw.get_data(), raw.ch_names
    yield "as recorded", x, names
    yield "average", x - x.mean(0), names
    yield "no names", x, [f"channel {i}" for i in range(len(names))]
    if "Cz" in names:
        row = names.index("Cz")
        yield "Cz", np.delete(x - x[row], row, 0), names[:row] + names[row + 1 :]
    if set(SMALL_CAP) <= set(names):
        yield "8 channels", raw.get_data(SMALL_CAP), SMALL_CAP


def main():
    args, _ = parse(make_parser(__doc__))
    detector, counts = EyeDetector(), defaultdict(Counter)
    load_module_state(detector, find_weights("spatial").read(), "eyes.")

    def search(x, names):
        with threaded_map("cpu"):
            splits, unit = split_sample([x], np.zeros(0), Setup((), 128.0), map)
            return find_eyes(detector, splits, unit, names)

    for path, raw in recordings(args.data):
        eyeless = any(word in str(path) for word in WITHOUT_EYES)
        blinking = not eyeless and has_blinks(raw)
        for name, x, names in variants(raw):
            eyes, cropped = search(x, names), search(x[:, 128:], names)
            calls = {
                "recordings": True,
                "changed by one second": {*eyes.events} != {*cropped.events},
                "labels doubted": any(c.topic == "labels" for c in eyes.concerns()),
                "with blinks": blinking,
                "blinks missed": blinking and not eyes.has_blinks(),
                "without eyes": eyeless,
                "source invented": eyeless and len(eyes.events) > 0,
            }
            counts[name].update({call: int(made) for call, made in calls.items()})
            if wrong := [c for c in calls if calls[c] and c.endswith(("ed", "second"))]:
                print(path, name, wrong, eyes.scores.round(1), flush=True)
    print(table(counts).replace(".0 ", " "))


if __name__ == "__main__":
    main()
