"""Time and memory of ``read_raw`` on long files of 16 channels at 125 Hz.

python -m benchmarks.reading [HOURS ...]

Each file is read in a process of its own. Needs Linux or macOS, and 2 GB of disk.
"""

import resource
import struct
import sys
import tempfile
import time
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from mne_ae_denoise import read_raw

SFREQ, CIRCLE = 125, 128  # a Daisy's rate, and the samples of its counter's circle
VALUES = np.random.default_rng(0).normal(0, 3e4, (CIRCLE, 16))
TEXT = [", ".join(f"{value:.2f}" for value in row) for row in VALUES]


def table(n):
    yield ", ".join(f"E{i}" for i in range(16)).encode() + b"\n"
    yield from (f"{TEXT[i % CIRCLE]}\n".encode() for i in range(n))


def openbci(n):
    names = ["Sample Index", *(f"EXG Channel {i}" for i in range(16))]
    names += [*(f"Accel Channel {i}" for i in range(3)), *["Other"] * 7]
    names += [*(f"Analog Channel {i}" for i in range(3)), "Timestamp", "Marker Channel"]
    yield b"%OpenBCI Raw EXG Data\n%Number of channels = 16\n%Sample Rate = 125 Hz\n"
    yield ", ".join([*names, "Timestamp (Formatted)\n"]).encode()
    for i in range(n):
        end = f"{'0.0, ' * 13}{1.6e9 + i / SFREQ:.6f}, 0.0, 2020-09-13 12:26:40.000"
        yield f"{2 * i % 256}, {TEXT[i % CIRCLE]}, {end}\n".encode()


def xdf(n):
    def chunk(content):
        return b"\4" + struct.pack("<I", len(content)) + content

    yield b"XDF:" + chunk(b"\1\0<info><version>1.0</version></info>")
    yield chunk(
        b"\2\0\1\0\0\0<info><name>a</name><type>EEG</type><channel_count>16"
        b"</channel_count><nominal_srate>125</nominal_srate><channel_format>float32"
        b"</channel_format></info>"
    )
    samples = b"\0".join(row.astype("<f4").tobytes() for row in VALUES[:SFREQ])
    for second in range(n // SFREQ):
        yield chunk(b"\3\0\1\0\0\0\1\175\10" + struct.pack("<d", second) + samples)


def peak():
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(path):
    before, start = peak(), time.process_time()
    raw = read_raw(path, sfreq=SFREQ, unit="uV", verbose="error")
    seconds, size = time.process_time() - start, 8 * raw.n_times * len(raw.ch_names)
    return f"{seconds:.1f} | {size / 1e6:.0f} | {(peak() - before) / size:.1f}"


if __name__ == "__main__":
    print("| File | Hours | File, MB | CPU, s | Array, MB | Peak memory / array |")
    for write, name in (table, "a.csv"), (openbci, "a.txt"), (xdf, "a.xdf"):
        for hours in map(float, sys.argv[1:] or [1, 10]):
            with tempfile.TemporaryDirectory() as folder:
                with (path := Path(folder, name)).open("wb") as file:
                    file.writelines(write(round(3600 * hours * SFREQ)))
                with get_context("spawn").Pool(1) as pool:
                    figures = pool.apply(measure, [path])
                size = path.stat().st_size / 1e6
            print(
                f"| {write.__name__} | {hours:g} | {size:.0f} | {figures} |", flush=True
            )
