"""Messages, through MNE's logger and at MNE's log level."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

import mne
from mne.utils import logger as logger
from tqdm.auto import tqdm

Verbose = bool | str | int | None
_PATIENCE_SECONDS = 2.0
#: Each list that is collecting warnings, and whether it lets them be shown.
_RECORDS = ContextVar[tuple[tuple[list[str], bool], ...]]("records", default=())


def log_level(*choices: Verbose) -> AbstractContextManager[object]:
    """Log at the first level that is not None, else at the current one."""
    for level in choices:
        if level is not None:
            return mne.use_log_level(level)
    return nullcontext()


def warn(message: str) -> None:
    """Issue a RuntimeWarning that points at the user's line."""
    for record, show in reversed(_RECORDS.get()):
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
