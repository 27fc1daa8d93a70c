"""Threads for torch, without touching its count for the whole process.

``torch.set_num_threads`` also sets what every later thread starts with, and resizes a
pool that all threads share. The limits here hold for the calling thread alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from ctypes import CDLL
from functools import cache
from typing import Any

import torch
from threadpoolctl import ThreadpoolController

#: Like ``map``; it may spread the calls over threads.
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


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
    n_threads = torch.get_num_threads() if device == "cpu" else 1
    pool = ThreadPoolExecutor(n_threads, initializer=_limit_this_thread)
    with one_thread(), torch.no_grad(), pool:
        yield pool.map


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
