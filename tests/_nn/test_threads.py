import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

from mne_ae_denoise._nn.threads import one_thread, threaded_map


def counts(*_):
    """What torch says of this thread's OpenMP and MKL."""
    lines = torch.__config__.parallel_info().splitlines()
    return {int(line.split(":")[-1]) for line in lines if "_get_max_threads()" in line}


def in_a_new_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.fixture(autouse=True)
def _two_threads():
    original = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(original)


def test_one_thread_is_undone_and_binds_no_other_thread():
    with pytest.raises(KeyError), one_thread():
        assert counts() == {1}
        assert in_a_new_thread(torch.get_num_threads) == 2
        raise KeyError
    assert counts() == {2}


def test_workers_keep_to_one_thread_from_their_first_call():
    both = threading.Barrier(2, timeout=60)
    with threaded_map("cpu") as each:
        assert list(each(lambda _: counts(both.wait()), range(2))) == [{1}, {1}]
        assert in_a_new_thread(torch.get_num_threads) == 2


@pytest.mark.parametrize("kind", ["unet", "cae"])
def test_fit_and_apply_never_set_the_global_count(kind, make_ae, raw, monkeypatch):
    calls = []
    with monkeypatch.context() as patch:
        patch.setattr(torch, "set_num_threads", calls.append)
        make_ae(kind).fit(raw).apply(raw)
    assert not calls
