import errno
import subprocess
import sys

import pytest
from numpy.testing import assert_array_equal

from mne_ae_denoise import AEDenoise, clear_cache, list_cache

pytestmark = pytest.mark.usefixtures("cache_dir")


@pytest.fixture
def fit(make_ae):
    return lambda inst, **options: make_ae(**{"cache": True} | options).fit(inst)


def test_what_makes_a_new_entry(fit, raw, make_raw):
    first = fit(raw).cache_entry_
    respelt = raw.copy().rename_channels({"T7": "EEG T3-REF"})
    assert fit(respelt.reorder_channels(respelt.ch_names[::-1])).cache_entry_ == first
    assert fit(raw, rng=None).cache_entry_ == first
    assert fit(raw, cache=False).cache_entry_ is None
    others = [
        fit(raw, rng=1),
        fit(raw, fit_params={"max_passes": 1}),
        fit(make_raw(rng=1)),
        fit(raw.copy().drop_channels("Cz")),
        fit(make_raw(sfreq=100.0)),
    ]
    entries = [ae.cache_entry_ for ae in others]
    assert list_cache() == [*entries[::-1], first]
    assert [e.parent == first.parent for e in entries] == [True] * 3 + [False] * 2


def test_fingerprint_is_in_the_key(fit, raw, monkeypatch):
    first = fit(raw).cache_entry_
    monkeypatch.setattr("mne_ae_denoise.kinds.cae.CAE.fingerprint", lambda self: "new")
    assert fit(raw).cache_entry_ != first


def test_montage_takes_the_latest_that_covers_it(fit, raw, make_raw, capsys):
    with pytest.raises(FileNotFoundError, match="8 electrodes at 128 Hz"):
        AEDenoise.from_cache(raw.info, "cae")
    fit(raw, cache="montage")
    latest = fit(make_raw(rng=1)).cache_entry_
    partial = make_raw(rng=2)
    partial.info["bads"] = ["Cz"]
    assert fit(partial, cache="montage", verbose=True).cache_entry_ == latest
    assert latest.name in capsys.readouterr().out
    assert fit(partial).cache_entry_ != latest
    assert AEDenoise.from_cache(raw.info, "cae").cache_entry_ == latest


def test_damaged_entry_is_replaced(fit, raw):
    first = fit(raw)
    first.cache_entry_.write_bytes(first.cache_entry_.read_bytes()[:999])
    with pytest.warns(RuntimeWarning, match="Ignoring a cache entry"):
        second = fit(raw)
    assert second.history_ == first.history_ == fit(raw).history_


def test_unwritable_cache(fit, raw, cache_dir):
    cache_dir.write_text("a file, not a folder", encoding="utf-8")
    with pytest.warns(RuntimeWarning, match="Could not update the cache"):
        assert fit(raw).current_fit == "raw"


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_full_or_read_only_cache(fit, raw, cache_dir, monkeypatch, code):
    def fail(descriptor):
        raise OSError(code, "cannot write")

    monkeypatch.setattr("os.fsync", fail)
    with pytest.warns(RuntimeWarning, match="cannot write"):
        assert fit(raw).cache_entry_ is None
    assert not any(path.is_file() for path in cache_dir.rglob("*"))


def test_cap_and_clear_spare_other_files(fit, raw, cache_dir, monkeypatch):
    old, unused = (fit(raw, rng=rng).cache_entry_ for rng in (0, 1))
    mine = old.parent / "mine-ae.h5"
    fit(raw).save(mine)
    monkeypatch.setenv("MNE_AE_DENOISE_CACHE_MB", str(2.5e-6 * old.stat().st_size))
    new = fit(raw, rng=2).cache_entry_
    assert list_cache() == [new, old]
    assert not unused.exists()
    assert clear_cache() == 2
    assert [path for path in cache_dir.rglob("*") if path.is_file()] == [mine]


WRITER = """
import sys, pathlib
from mne_ae_denoise._io.storage import read_file, write_file
path = pathlib.Path(sys.argv[1])
content = read_file(path, "model")
print(flush=True)
for _ in range(150):
    write_file(path, "model", *content)
"""


def test_two_processes_on_one_entry(fit, raw):
    first = fit(raw)
    command = [sys.executable, "-c", WRITER, first.cache_entry_]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        second = fit(raw)
        while writer.poll() is None:
            second = fit(raw)  # a torn entry would warn
    assert writer.returncode == 0
    assert_array_equal(*(ae.get_artifacts(raw).get_data() for ae in (first, second)))
