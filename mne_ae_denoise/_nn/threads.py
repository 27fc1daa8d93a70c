"""Threads for torch, without touching its count for the whole process.

``torch.set_num_threads`` also sets what every later thread starts with, and resizes a
pool that all threads share. The limits on torch hold for the calling thread alone.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from ctypes import CDLL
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
    restore = _limit_this_thread()
    try:
        yield
    finally:
        restore()


@contextmanager
def threaded_map(device: str) -> Iterator[Map]:
    """Yield a ``map`` over as many threads as torch may use, with gradients off here.

    Whole chunks to a thread are faster than torch's own splitting of small operations,
    do not stall beside a busy core, and give the same result always.
    """
    with _pool(device) as pool, one_thread(), torch.no_grad():
        yield map if pool is None else pool.map


@contextmanager
def lookahead_map(device: str) -> Iterator[Map]:
    """Yield a lazy ``map`` that keeps each thread busy, and holds no more than that."""
    with _pool(device) as pool:

        def each(function: Callable[..., Any], *items: Iterable[Any]) -> Iterator[Any]:
            assert pool is not None
            running: deque[Future[Any]] = deque()
            for arguments in zip(*items, strict=False):
                # In the caller's context, which may be recording the warnings.
                running.append(pool.submit(copy_context().run, function, *arguments))
                if len(running) > min(torch.get_num_threads(), _MOST_AHEAD):
                    yield running.popleft().result()
            yield from (future.result() for future in running)

        yield map if pool is None else each


@contextmanager
def _pool(device: str) -> Iterator[ThreadPoolExecutor | None]:
    _keep_freed_memory()
    if device != "cpu" or (n_threads := torch.get_num_threads()) == 1:
        yield None
        return
    with (
        one_blas_thread(),
        ThreadPoolExecutor(n_threads, initializer=_limit_this_thread) as pool,
    ):
        yield pool


@cache
def _keep_freed_memory() -> None:
    """Spare the jobs most of their page faults.

    glibc keeps freed memory up to twice the largest block, of at most 32 MiB, that it
    has been given back; see M_MMAP_THRESHOLD in mallopt(3). This one is never touched.
    """
    torch.empty(31 * 2**20, dtype=torch.uint8)


def _limit_this_thread() -> Callable[[], None]:
    """Set this thread's OpenMP and MKL counts to one; return what undoes that."""
    torch.get_num_threads()  # torch sets a thread up on first use, over any limit
    openmp, set_mkl = _libraries()
    limits, earlier = openmp.limit(limits=1), set_mkl(1)

    def restore() -> None:
        set_mkl(earlier)
        limits.restore_original_limits()

    return restore


@cache
def _libraries() -> tuple[ThreadpoolController, Callable[[int], int]]:
    # MKL is linked into torch, where threadpoolctl does not look for it. It keeps a
    # count of its own, and rounds differently with each. Not every build has it.
    inside_torch = CDLL(torch._C.__file__)
    set_mkl = getattr(inside_torch, "MKL_Set_Num_Threads_Local", lambda count: 0)
    return ThreadpoolController().select(user_api="openmp"), set_mkl
