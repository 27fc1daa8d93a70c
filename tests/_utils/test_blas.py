import threading
from concurrent.futures import ThreadPoolExecutor

import mne
import pytest
from threadpoolctl import ThreadpoolController

from mne_ae_denoise._utils.blas import one_blas_thread


@pytest.fixture
def counts():
    blas = ThreadpoolController().select(user_api="blas")
    if not blas.info():
        pytest.skip("This BLAS has no count of threads to set.")
    with blas.limit(limits=2):
        yield lambda: {library["num_threads"] for library in blas.info()}


def test_a_thread_that_stays_longer_does_not_leave_the_limit_on(counts):
    entered, may_leave = threading.Event(), threading.Event()

    def stay():
        with one_blas_thread():
            entered.set()
            assert may_leave.wait(60)

    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyError), one_blas_thread():
            other = pool.submit(stay)
            assert entered.wait(60)
            meanwhile = counts()
            raise KeyError
        may_leave.set()
        other.result()
    assert (meanwhile, counts()) == ({1}, {2})


@pytest.mark.usefixtures("short_probe")
def test_fit_and_apply_leave_the_count_as_it_was(counts, make_ae, raw):
    make_ae("unet").fit(raw).apply(raw)
    assert counts() == {2}


@pytest.mark.usefixtures("short_probe")
def test_an_interrupted_apply_does_too(counts, make_ae, raw, monkeypatch):
    def interrupt(*_):
        assert counts() == {1}
        raise KeyboardInterrupt

    ae = make_ae("unet").fit(raw)
    monkeypatch.setattr("torch.get_num_threads", lambda: 2)
    monkeypatch.setattr("mne_ae_denoise.removal.Tally.add", interrupt)
    long = mne.concatenate_raws([raw.copy(), raw.copy()])
    with pytest.raises(KeyboardInterrupt) as kept:  # as a notebook keeps it
        ae.apply(long)
    assert kept.tb and counts() == {2}
