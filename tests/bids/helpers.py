import json
import os
import subprocess
from importlib.resources import files

import pytest
from mne_bids import BIDSPath, read_raw_bids

from mne_ae_denoise import denoise_bids

STEM = "sub-01/eeg/sub-01_task-a_run-01"
QUICK = {"kind": "bandpass", "report": False}
ONE = QUICK | {"subjects": "01", "runs": 1}


def contents(root, pattern="**/*"):
    files = (path for path in root.glob(pattern) if path.is_file())
    return {path.relative_to(root): path.read_bytes() for path in files}


def edit(path, old, new):
    text = path.read_text("utf-8-sig")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


def read_source(root, subject="01"):
    path = BIDSPath(subject, task="a", run="01", datatype="eeg", root=root)
    return read_raw_bids(path, verbose="error").load_data()


def failures(*args, **options):
    with pytest.warns(RuntimeWarning, match="Not done"):
        return denoise_bids(*args, **options)


def validator_issues(root):
    """Run the official validator. Its own launcher would let it use the network."""
    from deno import find_deno_bin

    script = files("bids_validator_deno") / "bids-validator.js"
    allowed = "--allow-read", "--allow-env", "--allow-sys=osRelease", "--no-prompt"
    command = [find_deno_bin(), "run", *allowed, "--deny-net", script, root, "--json"]
    offline = os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    done = subprocess.run(command, capture_output=True, encoding="utf-8", env=offline)
    found = json.loads(done.stdout)
    assert found["summary"]["totalFiles"] > 10
    return found["issues"]["issues"]


def validator_errors(root):
    return [issue for issue in validator_issues(root) if issue["severity"] == "error"]
