"""Keep the text of a job's warnings, for its result and its report."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import mne

from .._utils.log import logger, warn


@contextmanager
def recorded_warnings(repeat: bool = True) -> Iterator[Callable[[], list[str]]]:
    """Yield a function that lists the warnings so far, whatever the log level.

    With ``repeat``, each is issued once when the block ends.
    """
    found: list[warnings.WarningMessage] = []

    def texts() -> list[str]:
        own = (w for w in found if issubclass(w.category, RuntimeWarning | UserWarning))
        return list(dict.fromkeys(" ".join(str(w.message).split()) for w in own))

    # Above the level "warning", MNE issues none.
    level = "warning" if logger.level > logging.WARNING else None
    try:
        with warnings.catch_warnings(record=True) as found, mne.use_log_level(level):
            if not repeat:
                warnings.simplefilter("ignore")
            warnings.simplefilter("always", RuntimeWarning)
            warnings.simplefilter("always", UserWarning)
            yield texts
    finally:
        for text, each in {str(w.message): w for w in found if repeat}.items():
            if each.category is RuntimeWarning:
                warn(text)
            else:
                warnings.warn_explicit(text, each.category, each.filename, each.lineno)
