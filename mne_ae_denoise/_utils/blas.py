"""Keep NumPy's BLAS off the cores that the package's own threads need."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from threading import current_thread, main_thread

from threadpoolctl import ThreadpoolController


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread within the block: its idle ones spin after each call.

    The limit is the whole process's, so only the main thread sets it. Two threads could
    restore each other's limit, and leave it on.
    """
    ours = current_thread() is main_thread()
    with _libraries().limit(limits=1) if ours else nullcontext():
        yield


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
