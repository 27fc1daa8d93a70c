"""Write eegmmidb S001-S003 as a BIDS dataset.

Usage: python benchmarks/eegbci_bids.py DATA BIDS_ROOT

DATA holds MNE-eegbci-data/, as mne.datasets.eegbci downloads it.
"""

import sys
from pathlib import Path

import mne
from mne.datasets import eegbci
from mne_bids import BIDSPath, write_raw_bids

from mne_ae_denoise._utils.electrodes import standard_montage

TASKS = {"rest": (1, 2), "move": (3, 7, 11), "imagine": (4, 8, 12)}


def write_dataset(data: Path, root: Path, subjects=(1, 2, 3), tasks=TASKS) -> None:
    for subject in subjects:
        for task, runs in tasks.items():
            files = eegbci.load_data(subject, runs, path=data, update_path=False)
            for run, file in enumerate(files, 1):
                raw = mne.io.read_raw_edf(file)
                eegbci.standardize(raw)
                raw.set_montage(standard_montage("standard_1005"))
                raw.info["line_freq"] = 60
                path = BIDSPath(f"{subject:03}", task=task, run=f"{run:02}", root=root)
                # Converted, since the channels were renamed.
                write_raw_bids(
                    raw,
                    path,
                    event_id={"T0": 1, "T1": 2, "T2": 3},
                    format="BrainVision",
                )


if __name__ == "__main__":
    mne.set_log_level("error")
    write_dataset(*map(Path, sys.argv[1:]))
