import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
import torch

from mne_ae_denoise._nn import threads
from mne_ae_denoise._nn.threads import lookahead_map, one_thread, threaded_map


def counts(*_):
    return {torch.get_num_threads()}


def in_a_new_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.fixture(autouse=True)
def _two_threads():
    original = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(original)


def test_one_thread_is_undone_and_other_threads_start_without_it():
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


def test_workers_record_no_gradients():
    with threaded_map("cpu") as each:
        assert not any(each(lambda _: torch.is_grad_enabled(), range(3)))


@pytest.fixture
def process_wide(monkeypatch):
    """Give OpenMP one count for all threads, as on Windows."""
    count = [2]
    for library in threads._openmp().lib_controllers:
        monkeypatch.setattr(library, "get_num_threads", lambda: count[0])
        monkeypatch.setattr(library, "set_num_threads", partial(count.__setitem__, 0))
    monkeypatch.setattr(torch, "get_num_threads", lambda: count[0])


@pytest.mark.parametrize("pool", [threaded_map, lookahead_map])
def test_a_count_of_the_whole_process_is_restored(pool, process_wide):
    with pytest.raises(KeyError), pool("cpu") as each:
        assert list(each(counts, range(5))) == [{1}] * 5
        raise KeyError
    assert counts() == {2}


def test_limits_that_overlap_do_not_leave_it_at_one(process_wide):
    first, second = one_thread(), one_thread()  # as in two of the user's threads
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
    assert counts() == {2}


@pytest.mark.parametrize("kind", ["unet", "cae"])
@pytest.mark.usefixtures("short_probe")
def test_fit_and_apply_never_set_the_global_count(kind, make_ae, raw, monkeypatch):
    calls = []
    with monkeypatch.context() as patch:
        patch.setattr(torch, "set_num_threads", calls.append)
        make_ae(kind).fit(raw).apply(raw)
    assert not calls


@pytest.mark.parametrize("kind", ["unet", "spatial"])
@pytest.mark.filterwarnings("ignore:unet cannot keep within max_loss")
@pytest.mark.usefixtures("short_probe")
def test_two_threads_give_the_result_of_one(kind, make_ae, make_raw):
    raw = make_raw("biosemi64").pick([*range(0, 64, 2), 33, 35])  # two sub-caps
    results = []
    for n_threads in (2, 1):
        torch.set_num_threads(n_threads)
        results.append(make_ae(kind).fit(raw).apply(raw.copy()).get_data())
    assert abs(results[0] - results[1]).max() < 2e-8
