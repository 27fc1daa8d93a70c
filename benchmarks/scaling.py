"""Measure the time and peak memory of ``apply`` on ever longer recordings.

    python benchmarks/scaling.py --kind cae

Each length runs in a new process. Its peak includes Python, torch and the fit.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import mne
import numpy as np

from mne_ae_denoise import AEDenoise, simulate_raw
from mne_ae_denoise.kinds import KINDS


def measure(kind, minutes):
    """Return the recording's bytes, the process's peak bytes and apply's seconds."""
    mne.set_log_level("warning")
    minute, _ = simulate_raw("biosemi64", duration=60, sfreq=500, rng=0)
    options = {"max_passes": 3} if kind == "cae" else None  # only apply is measured
    ae = AEDenoise(kind, fit_params=options, cache=False, rng=0).fit(minute)
    data = np.tile(minute.get_data(), minutes)
    raw = mne.io.RawArray(data, minute.info)
    start = time.perf_counter()
    ae.apply(raw)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return data.nbytes, peak * (1 if sys.platform == "darwin" else 1024), seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kind", default="unet", choices=sorted(KINDS))
    parser.add_argument("--minutes", type=int, nargs="+", default=[15, 30, 60])
    args = parser.parse_args()
    print(f"{args.kind}, 64 channels at 500 Hz")
    print("minutes  recording, GB  peak above it, GB  apply, s  s per minute")
    for minutes in args.minutes:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            size, peak, seconds = pool.submit(measure, args.kind, minutes).result()
        print(
            f"{minutes:7}  {size / 1e9:13.2f}  {(peak - size) / 1e9:17.2f}"
            f"  {seconds:8.1f}  {seconds / minutes:12.3f}"
        )


if __name__ == "__main__":
    main()
