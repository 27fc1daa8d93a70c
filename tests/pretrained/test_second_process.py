"""Training as it is really run: a command, which starts a second process."""

import subprocess
import sys

import pytest

from .test_training import ROOT, assert_like_shipped, work  # noqa: F401


@pytest.mark.slow
@pytest.mark.parametrize("version", ["v1", "v2"])
def test_unet_trains_with_a_second_process(work, version):  # noqa: F811
    command = [sys.executable, "-m", "pretrained.training.train_unet", "nowhere"]
    command += ["--work", work, "--shrink", "0.001", "--weights", version]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert_like_shipped(work, "unet", version)
