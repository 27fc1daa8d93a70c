"""A small study, and its derivative."""

import shutil
from pathlib import Path

import mne
import numpy as np
import pytest
from mne_bids import BIDSPath, write_raw_bids

from mne_ae_denoise import denoise_bids
from mne_ae_denoise._utils.electrodes import standard_montage

from .helpers import QUICK


@pytest.fixture(scope="package")
def original(tmp_path_factory, make_raw):
    """Three participants with two runs, a bad channel, an EOG and large triggers."""
    root = tmp_path_factory.mktemp("original")
    for index in range(6):
        raw = make_raw(rng=index % 2).set_montage(standard_montage("standard_1020"))
        raw.apply_function(lambda x, i=index: x * (1 + i / 50) + 0.06)
        other = np.zeros((2, raw.n_times))
        other[0], other[1, 100:110] = 1e-4 * np.sin(raw.times), 2**24 - 1
        info = mne.create_info(["EOG", "STI"], raw.info["sfreq"], ["eog", "stim"])
        info["chs"][1]["unit"] = mne.io.constants.FIFF.FIFF_UNIT_NONE
        raw.add_channels([mne.io.RawArray(other, info)], force_update_info=True)
        raw.set_meas_date(1e9 + 3600 * index).info["bads"] = ["T8"]
        raw.set_annotations(mne.Annotations(np.arange(1, 11), 0.1, ["x", "y"] * 5))
        path = BIDSPath(f"0{index // 2 + 1}", task="a", run=f"0{index % 2 + 1}")
        with mne.use_log_level("error"), pytest.warns(UserWarning, match="non-volt"):
            write_raw_bids(
                raw,
                path.update(root=root),
                event_id={"x": 1, "y": 2},
                format="BrainVision",
                allow_preload=True,
            )
    return root


@pytest.fixture
def source(original, tmp_path):
    return Path(shutil.copytree(original, tmp_path / "source"))


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def unaudited(monkeypatch):
    """For tests of files that clean many times: the audit is a third of each."""
    monkeypatch.setattr("mne_ae_denoise._recipe.cleaning_of", lambda *_: None)


@pytest.fixture
def unreviewed(unaudited, monkeypatch):
    """Also skip the evoked gains and the positions for maps, which only reports use."""
    monkeypatch.setattr("mne_ae_denoise.report.Review._responses", "Not in this test.")
    monkeypatch.setattr("mne_ae_denoise.bids._jobs._place_electrodes", lambda *_: None)


@pytest.fixture(scope="package")
def reference(original, tmp_path_factory):
    root = tmp_path_factory.mktemp("reference")
    denoise_bids(original, root, **QUICK)
    return root
