"""Look now and then at what a stream leaves of the eyes."""

import numpy as np

from .._engine.applying import unit_gain
from .._engine.checks import check_eyes_left
from .._engine.matching import OLD_REFERENCE
from .._signal.damage import survey
from .._signal.windows import cut_windows
from .._utils.log import recording_warnings
from .._utils.types import Array
from ._cleaners import MatrixCleaner, WindowCleaner

_SECONDS = 20.0  # of each look
_REMEDY = "A stream cannot learn them: fit again, on recent data with such events."


class EyeWatch:
    """A look holds the stream up briefly, so the looks get ever rarer."""

    def __init__(self, n_channels: int, sfreq: float, n_delay: int) -> None:
        self.sfreq, self.n_delay = sfreq, n_delay
        self.both = np.zeros((2, n_channels, round(_SECONDS * sfreq) + n_delay), "f4")
        self.n_seen, self.due = 0, float(self.both.shape[-1])

    def add(
        self, cleaner: MatrixCleaner | WindowCleaner, chunk: Array, out: Array
    ) -> None:
        """Take a chunk, and what was returned for it."""
        size = self.both.shape[-1]
        first, self.n_seen = self.n_seen, self.n_seen + chunk.shape[1]
        while self.due - size < self.n_seen:
            start = int(self.due) - size
            a, b = max(start, first), min(start + size, self.n_seen)
            for kept, new in zip(self.both, (chunk, out), strict=True):
                kept[:, a - start : b - start] = new[:, a - first : b - first]
            if b < self.due:
                return
            self.due = np.inf if self._look(cleaner) else 2 * self.due

    def _look(self, cleaner: MatrixCleaner | WindowCleaner) -> bool:
        """Say whether the user was warned."""
        known = np.flatnonzero(cleaner.electrodes != OLD_REFERENCE)
        rows, n_times = cleaner.rows_read[known], self.both.shape[-1] - self.n_delay
        before = self.both[0, rows, :n_times].astype(float)
        after = self.both[1, rows, self.n_delay :]
        found = survey(cut_windows(before, round(self.sfreq), round(self.sfreq)))
        if not np.isfinite(before).all() or not np.median(found.amplitude):
            return False
        gain = unit_gain(cleaner.model, float(np.median(found.amplitude)))
        own = self.sfreq, cleaner.electrodes[known], False
        is_eeg = np.isin(rows, cleaner.rows)
        with recording_warnings() as said:
            if look := cleaner.core.look([before * gain], *own):
                left = look.left([before[is_eeg]], [after[is_eeg]], self.sfreq)
                check_eyes_left(left, cleaner.request, cleaner.core, _REMEDY)
        return bool(said)
