"""Time fit and apply beside ASR on larger data, and the cold start of ``run``.

    python -m benchmarks.speed DATA

The recording is the scoreboard's. For 256 channels it is mixed onto a BioSemi cap by
distance, with a little sensor noise. Each time is the least of --repeats.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np

from benchmarks.scoreboard.boards import MOTOR_RUNS
from benchmarks.scoreboard.methods import make_parser, method_of, parse
from benchmarks.scoreboard.page import table
from benchmarks.scoreboard.recordings import wear
from mne_ae_denoise._utils.electrodes import standard_montage


def on_256(raw):
    cap = standard_montage("biosemi256")
    info = mne.create_info(cap.ch_names, raw.info["sfreq"], "eeg").set_montage(cap)
    new, old = (np.array([ch["loc"][:3] for ch in i["chs"]]) for i in (info, raw.info))
    weights = np.exp(-np.sum((new[:, None] - old) ** 2, -1) / 0.02**2)
    x = weights / weights.sum(1, keepdims=True) @ raw.get_data()
    return mne.io.RawArray(x + np.random.default_rng(0).normal(0, 2e-6, x.shape), info)


def seconds(call, repeats):
    def once():
        start = time.perf_counter()
        call()
        return time.perf_counter() - start

    return min(once() for _ in range(repeats))


def cold_start(raw, repeats):
    with tempfile.TemporaryDirectory() as folder:
        source, out = Path(folder, "in_raw.fif"), Path(folder, "out_raw.fif")
        raw.copy().crop(0, 60).save(source)
        program = Path(sys.executable).with_name("mne-ae-denoise")
        command = [program, "run", source, out, "--cache", "off", "--overwrite"]
        return seconds(
            lambda: subprocess.run(command, check=True, capture_output=True), repeats
        )


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--repeats", type=int, default=1)
    args, people = parse(parser)
    raw = wear(next(people.adults(MOTOR_RUNS)), 64)
    short = raw.copy().crop(0, 180)
    sizes = {
        "64 channels, 1000 Hz, 3 min": short.copy().resample(1000),
        "256 channels, 160 Hz, 3 min": on_256(short),
    }
    scores = {}
    for name in ("asr", "unet"):
        fit, warm = method_of(name), raw.copy().crop(0, 30)
        fit(warm)(warm)
        scores[name] = {
            row: seconds(lambda x=x, fit=fit: fit(x)(x), args.repeats)
            for row, x in sizes.items()
        }
    scores["unet"]["`run` on 1 min, in a new process"] = cold_start(raw, args.repeats)
    print(table(scores))


if __name__ == "__main__":
    main()
