"""Training as it is really run: a command, in a second process."""

import subprocess
import sys

import pytest
from numpy.testing import assert_allclose

from mne_ae_denoise._io.storage import read_file
from pretrained.training import train_unet

from .test_training import ROOT, TRIAL, asked, assert_like_shipped, work  # noqa: F401


@pytest.mark.slow
def test_a_second_process_finishes_an_interrupted_run(work, asked, monkeypatch):  # noqa: F811
    def interrupt(*args, **options):
        raise KeyboardInterrupt

    options = ["nowhere", "--work", str(work), *TRIAL, "--name"]
    train_unet.main([*options, "unbroken"])
    monkeypatch.setattr(train_unet, "print", interrupt, raising=False)  # after a pass
    with pytest.raises(KeyboardInterrupt):
        train_unet.main([*options, "unet-v3"])
    command = [sys.executable, "-m", train_unet.__name__, *options, "unet-v3"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("validation") == 1  # the pass that was left
    assert_like_shipped(work, "unet", "v3")
    resumed, wanted = (
        read_file(work / f"{name}.h5", "weights")[0] for name in ("unet-v3", "unbroken")
    )
    for name in wanted:
        assert_allclose(resumed[name], wanted[name], atol=2e-6)
