"""Fixtures: an empty cache, seeded recordings, and a fast fit of every kind."""

import gc
import os
from functools import cache
from pathlib import Path

import defusedxml.ElementTree  # noqa: F401  MNE 1.10's NEDF reader forgets to
import matplotlib
import mne
import pytest
from hypothesis import settings

from mne_ae_denoise import AEDenoise, simulate_raw

from .helpers import shorten_probe

matplotlib.use("agg")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40
)
settings.load_profile("seeded")

#: Options that make a kind fit in a moment. Unlisted kinds run with their defaults.
FAST = {
    "cae": {"max_passes": 2, "batch_size": 16},
    "dcae": {"max_passes": 1, "batch_size": 1, "n_filters": 8},
    "gru": {"max_passes": 1, "batch_size": 8, "layout": [64, 64, 64]},
    "vae": {"max_passes": 1, "batch_size": 16},
}
CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
NAMES = ("Fp1", "Fp2", "F7", "Cz", "T7", "T8", "P7", "O2")


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks through all that was imported


@pytest.fixture(autouse=True, scope="session")
def _session(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch, mne.use_log_level("warning"):
        patch.setenv("MNE_AE_DENOISE_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.delenv("MNE_AE_DENOISE_CACHE_MB", raising=False)
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def cache_dir(tmp_path, monkeypatch):
    """A cache of this test's own."""
    monkeypatch.setenv("MNE_AE_DENOISE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def short_probe(monkeypatch, cache_dir):
    """Let unet measure its loss roughly, and keep such fits from the session's cache.

    Measuring is most of a fit. Not for tests of how well unet cleans, or of its budget.
    """
    shorten_probe(monkeypatch, cache_dir)


@pytest.fixture
def undrawn(monkeypatch):
    """Let reports build their figures but not render them, which takes longest."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


#: The tests that need no recordings but those of ``python tools/dev.py download``.
ON_EEGMMIDB = {"test_real_glances_to_a_cue_go", "test_real_recordings"}


def pytest_runtest_setup(item):
    folder = os.environ.get("MNE_AE_DENOISE_DATA")
    if folder and "data_dir" in item.fixturenames:
        held = {path.name for path in Path(folder).glob("[!.]*")}
        if held == {"MNE-eegbci-data"} and item.originalname not in ON_EEGMMIDB:
            pytest.skip("MNE_AE_DENOISE_DATA holds only the recordings of eegmmidb")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real recordings."""
    if not os.environ.get("MNE_AE_DENOISE_DATA"):
        pytest.skip("MNE_AE_DENOISE_DATA does not name a folder of real recordings")
    return Path(os.environ["MNE_AE_DENOISE_DATA"])


@pytest.fixture(scope="session")
def make_raw():
    """Make a simulated Raw with blinks and muscle, and no annotations."""

    @cache
    def simulate(names, duration, sfreq, rng):
        options = {"duration": duration, "sfreq": sfreq, "rng": rng}
        raw, _ = simulate_raw(names, artifacts=["blink", "muscle"], **options)
        return raw.set_annotations(None)

    def make(names=NAMES, duration=12.0, sfreq=128.0, rng=0):
        return simulate(names, duration, sfreq, rng).copy()

    return make


@pytest.fixture
def raw(make_raw):
    return make_raw()


@pytest.fixture(scope="session")
def make_ae():
    """Make a seeded, uncached AEDenoise that fits quickly."""

    def make(kind="cae", **options):
        defaults = {"fit_params": FAST.get(kind), "cache": False, "rng": 0}
        return AEDenoise(kind, **defaults | options)

    return make


@pytest.fixture(scope="session")
def make_cap():
    """Make a simulated Raw of 19 channels, and the same without its artifacts."""

    @cache
    def simulate(artifacts, duration, sfreq, rng):
        options = {"duration": duration, "sfreq": sfreq, "rng": rng}
        pair = simulate_raw(CAP, artifacts=list(artifacts), **options)
        return [raw.set_annotations(None) for raw in pair]

    def make(*artifacts, duration=60.0, sfreq=128.0, rng=0):
        return [raw.copy() for raw in simulate(artifacts, duration, sfreq, rng)]

    return make
