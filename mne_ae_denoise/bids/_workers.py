"""Run jobs in this process, in joblib's, or on a Dask cluster."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import mne

from .._utils.findings import Finding
from .._utils.log import logger, one_line

# Warning filters, MNE's log level and pyplot belong to the whole process.
_ONE_AT_A_TIME = threading.Lock()


class Outcome(NamedTuple):
    position: int  # of a job among its kind
    value: Any
    error: str | None = None


Arguments = Sequence[tuple[Any, ...]]
Job = Callable[..., Any]
Run = Callable[[Job, Arguments], Iterator[Outcome]]


@contextmanager
def workers(n_jobs: int, scheduler: str | None) -> Iterator[Run]:
    """Yield a function that runs a job on each set of arguments, in any order."""
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a count, or -1 for all cores; got {n_jobs}.")
    if scheduler is None:
        yield partial(_run_locally, n_jobs)
        return
    if n_jobs != 1:
        raise ValueError("A scheduler has its own workers; leave n_jobs out.")
    try:
        from distributed import Client
    except ImportError:
        extra = "pip install 'mne-ae-denoise[dask]'"
        raise ImportError(f"A scheduler needs Dask: {extra}") from None
    with Client(scheduler, set_as_default=False) as client:
        if not client.nthreads():
            logger.info(f"Waiting for a worker to join {scheduler}")
        yield partial(_run_on_cluster, client)


@contextmanager
def collecting_warnings() -> Iterator[Callable[[], list[str]]]:
    """Keep a job quiet; yield a function that lists the warnings so far."""
    with warnings.catch_warnings(record=True) as found, mne.use_log_level("warning"):
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", RuntimeWarning)
        warnings.simplefilter("always", UserWarning)
        yield lambda: list(dict.fromkeys(text_of(w.message) for w in found))


def text_of(warning: Warning | str) -> str:
    """Return a warning's text on one line, or its Finding."""
    found = [x for x in getattr(warning, "args", ()) if isinstance(x, Finding)]
    return found[0] if found else " ".join(str(warning).split())


def _run_locally(n_jobs: int, job: Job, arguments: Arguments) -> Iterator[Outcome]:
    import joblib

    n_workers = min(joblib.effective_n_jobs(n_jobs), len(arguments))
    if n_workers <= 1:
        yield from (_attempt(job, *each) for each in enumerate(arguments))
        return
    # loky gives each worker cores // n_workers threads, unless OMP_NUM_THREADS is set.
    run = joblib.Parallel(n_workers, "loky", "generator_unordered", batch_size=1)
    try:
        yield from run(joblib.delayed(_remote)(job, *e) for e in enumerate(arguments))
    except BrokenProcessPool as error:
        raise OSError(
            "A worker was killed, probably because memory ran out. The finished "
            "recordings are kept. Run again with fewer jobs."
        ) from error


def _run_on_cluster(client: Any, job: Job, arguments: Arguments) -> Iterator[Outcome]:
    from distributed import KilledWorker, as_completed

    futures = {
        client.submit(_remote, job, position, each, pure=False): position
        for position, each in enumerate(arguments)
    }
    for future in as_completed(futures, loop=client.loop):
        position = futures.pop(future)
        try:
            yield future.result()
        except KilledWorker:
            cause = "Every worker that tried it was killed. Give them more memory."
            yield Outcome(position, None, cause)


def _remote(job: Job, position: int, each: tuple[Any, ...]) -> Outcome:
    import matplotlib

    with _ONE_AT_A_TIME:
        matplotlib.use("agg")
        return _attempt(job, position, each)


def _attempt(job: Job, position: int, each: tuple[Any, ...]) -> Outcome:
    try:
        return Outcome(position, job(*each))
    except Exception as error:  # whatever it is, the other recordings go on
        logger.debug("The job failed:", exc_info=True)
        return Outcome(position, None, one_line(error))
