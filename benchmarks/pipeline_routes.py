"""Run MNE-BIDS-Pipeline before and after cleaning, exactly as docs/bids.md says.

Usage: python benchmarks/pipeline_routes.py DATA

mne_bids_pipeline and mne-ae-denoise must be on the PATH, from any environments.
"""

import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
from eegbci_bids import write_dataset

PAGE = Path(__file__).parents[1] / "docs" / "bids.md"
ROUTE = re.compile(r"```python\n(# (\w+\.py)\n.*?)```\s+```sh\n(.*?)```", re.DOTALL)
RESULTS = {
    "pipeline alone": "preprocessed/*/eeg/*_proc-clean_epo.fif",
    "cleaned before": "analysis/*/eeg/*_proc-clean_epo.fif",
    "cleaned after": "cleaned-epochs/*/eeg/*_desc-aedenoise_epo.fif",
}


def main(data: Path, folder: Path) -> None:
    write_dataset(data, folder / "study", subjects=[1], tasks={"imagine": (4, 8)})
    for config, name, commands in ROUTE.findall(PAGE.read_text("utf-8")):
        (folder / name).write_text(config, encoding="utf-8")
        for command in commands.splitlines():
            print(f"$ {command}", flush=True)
            subprocess.run(shlex.split(command), cwd=folder, check=True)
    for name, pattern in RESULTS.items():
        (path,) = folder.glob(pattern)
        epochs = mne.read_epochs(path)
        rms = 1e6 * np.sqrt(np.mean(epochs.get_data("Fp1") ** 2))
        print(f"{name}: {len(epochs)} epochs, RMS at Fp1 {rms:.1f} µV")


if __name__ == "__main__":
    mne.set_log_level("error")
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]), Path(temporary))
