"""Messages, through MNE's logger and at MNE's log level."""

import inspect
import logging
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

import mne
from mne.utils import logger as logger
from tqdm.auto import tqdm

Verbose = bool | str | int | None
_PATIENCE_SECONDS = 2.0
#: Each list that is collecting warnings, and whether it lets them be shown.
_RECORDS = ContextVar[tuple[tuple[list[str], bool], ...]]("records", default=())
_IN_CALL = ContextVar("in_call", default=False)
#: What can lie between the user's line and ours.
_LIBRARIES = {"mne_ae_denoise", "mne", "sklearn", "joblib", *sys.stdlib_module_names}


@contextmanager
def log_level(*choices: Verbose) -> Iterator[None]:
    """Run a public call at the first level that is not None, else at the current one.

    Each warning in it, MNE's too, is shown once, and points at the user's line.
    """
    level = next((level for level in choices if level is not None), None)
    # The hook for warnings is the whole process's, so only one thread may set it.
    is_outermost = (
        not _IN_CALL.get() and threading.current_thread() is threading.main_thread()
    )
    with (
        nullcontext() if level is None else mne.use_log_level(level),
        _each_warning_once() if is_outermost else nullcontext(),
    ):
        yield


@contextmanager
def _each_warning_once() -> Iterator[None]:
    frame: Any = inspect.currentframe()
    while frame.f_back and (
        frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES
    ):
        frame = frame.f_back
    place, shown = (frame.f_code.co_filename, frame.f_lineno), set()

    def once(message: Any, category: Any, name: str, line: int, *rest: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            is_own = name == place[0]  # of a function that the user gave us
            show(message, category, *((name, line) if is_own else place), *rest)

    show, token = warnings.showwarning, _IN_CALL.set(True)
    warnings.showwarning = once  # type: ignore[assignment]
    try:
        yield
    finally:
        warnings.showwarning = show
        _IN_CALL.reset(token)


def warn(message: str) -> None:
    """Issue a RuntimeWarning that points at the user's line."""
    for record, show in reversed(_RECORDS.get()):
        if message not in record:
            record.append(message)
        if not show:
            return
    mne.utils.warn(message, ignore_namespaces=("mne", "mne_ae_denoise"))


@contextmanager
def recording_warnings(show: bool = True) -> Iterator[list[str]]:
    """Yield a list that gets the text of each :func:`warn`, which may be held back."""
    record: list[str] = []
    token = _RECORDS.set((*_RECORDS.get(), (record, show)))
    try:
        yield record
    finally:
        _RECORDS.reset(token)


def progress(title: str, total: int) -> tqdm:
    """Make a bar that appears at the level "info", once the work has taken a while."""
    return tqdm(
        desc=title,
        total=total,
        delay=_PATIENCE_SECONDS,
        disable=not logger.isEnabledFor(logging.INFO),
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
    )


def listing(names: Sequence[str], most: int = 12) -> str:
    """Join names for a message, without filling the screen."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def one_line(error: BaseException) -> str:
    """Put an error on one line, with its type unless it was written for users."""
    text = " ".join(str(error).split())
    if text and isinstance(error, OSError | ValueError | ImportError):
        return text
    return f"{type(error).__name__}: {text}".rstrip(": ")
