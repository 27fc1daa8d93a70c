"""Time the BIDS command with 1 and 2 workers, or follow its memory as a study grows.

Usage: python benchmarks/parallel.py DATA speed|memory

Both run the whole command, reports included, on eegmmidb; workers have one thread.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
from eegbci_bids import write_dataset

from mne_ae_denoise.bids._sidecars import write_tsv

ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


def clean(source: Path, out: Path, *options: str) -> tuple[float, float]:
    """Return the seconds taken, and on Linux the peak resident MiB."""
    command = ["mne-ae-denoise", "bids", source, out, "participant", "--quiet"]
    start = time.perf_counter()
    process = subprocess.Popen([*command, *options], env=os.environ | ONE_THREAD)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("The command failed.")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def speed(data: Path, folder: Path) -> None:
    write_dataset(data, folder / "study", tasks={"move": (3, 7), "imagine": (4, 8)})
    seconds, results = {}, {}
    for n_jobs in (1, 2):
        out = folder / str(n_jobs)
        seconds[n_jobs], _ = clean(folder / "study", out, "--n-jobs", str(n_jobs))
        results[n_jobs] = [path.read_bytes() for path in sorted(out.rglob("*.eeg"))]
        print(f"{n_jobs} worker(s): {len(results[n_jobs])} in {seconds[n_jobs]:.1f} s")
    print(f"Speed-up: {seconds[1] / seconds[2]:.2f}")
    print(f"Identical data: {results[1] == results[2]}")


def memory(data: Path, folder: Path) -> None:
    source, labels = folder / "study", [f"{n:03}" for n in range(1, 16)]
    write_dataset(data, source, subjects=[1], tasks={"imagine": [4]})
    for path in [p for p in (source / "sub-001").rglob("*") if p.is_file()]:
        for label in labels[1:]:  # the same recording, so that only the count changes
            copy = source / str(path.relative_to(source)).replace("001", label)
            copy.parent.mkdir(parents=True, exist_ok=True)
            content = path.read_bytes()
            if path.suffix != ".eeg":
                content = content.replace(b"sub-001", f"sub-{label}".encode())
            copy.write_bytes(content)
    rows = [{"participant_id": f"sub-{label}"} for label in labels]
    write_tsv(source / "participants.tsv", rows)
    for count in (3, 15):
        chosen = "--participant-label", *labels[:count]
        _, peak = clean(source, folder / str(count), *chosen)
        print(f"{count} participants: {peak:.0f} MiB at the peak")


if __name__ == "__main__":
    mne.set_log_level("error")
    with tempfile.TemporaryDirectory() as temporary:
        measure = {"speed": speed, "memory": memory}[sys.argv[2]]
        measure(Path(sys.argv[1]), Path(temporary))
