"""Threads for torch, without touching its count for the whole process.

``torch.set_num_threads`` also sets what every later thread starts with, and resizes a
pool that all threads share. OpenMP's count is limited instead. It belongs to the
calling thread, or on Windows to the process, and is restored afterwards in both cases.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import copy_context
from functools import cache
from typing import Any

import torch
from threadpoolctl import ThreadpoolController

from .._utils.blas import one_blas_thread
from .._utils.types import Map

_MOST_AHEAD = 4  # each holds a block of a recording in memory


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep torch, as called from this thread, to one core within the block.

    A tiny network gains little from more, and runs some 40 times slower if its threads
    wait for one that has to share a core with another program.
    """
    with _limit_this_thread():
        yield


@contextmanager
def threaded_map(device: str) -> Iterator[Map]:
    """Yield a ``map`` over as many threads as torch may use, with gradients off.

    Whole chunks to a thread are faster than torch's own splitting of small operations,
    do not stall beside a busy core, and give the same result always.
    """
    with _pool(device) as pool, one_thread(), torch.no_grad():
        yield map if pool is None else pool.map


@contextmanager
def lookahead_map(device: str) -> Iterator[Map]:
    """Yield a lazy ``map`` that keeps each thread busy, and holds no more than that."""
    n_ahead = min(torch.get_num_threads(), _MOST_AHEAD)
    with _pool(device) as pool:

        def each(function: Callable[..., Any], *items: Iterable[Any]) -> Iterator[Any]:
            assert pool is not None
            running: deque[Future[Any]] = deque()
            for arguments in zip(*items, strict=False):
                # In the caller's context, which may be recording the warnings.
                running.append(pool.submit(copy_context().run, function, *arguments))
                if len(running) > n_ahead:
                    yield running.popleft().result()
            yield from (future.result() for future in running)

        yield map if pool is None else each


@contextmanager
def _pool(device: str) -> Iterator[ThreadPoolExecutor | None]:
    if device != "cpu" or (n_threads := torch.get_num_threads()) == 1:
        yield None
        return
    with (
        one_blas_thread(),
        _openmp().limit(),  # undoes the workers' limit, where it binds the process
        ThreadPoolExecutor(n_threads, initializer=_start_worker) as pool,
    ):
        yield pool


def _start_worker() -> None:
    _limit_this_thread()
    torch.set_grad_enabled(False)  # a thread does not inherit this from its parent


def _limit_this_thread() -> AbstractContextManager[Any]:
    """Set OpenMP's count to one at once; leaving the returned context undoes that."""
    # This call comes first: torch sets a thread up on first use, over any limit.
    if torch.get_num_threads() == 1:
        return nullcontext()  # it may be another thread's limit, not ours to restore
    return _openmp().limit(limits=1)


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")
