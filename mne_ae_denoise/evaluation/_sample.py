"""The part of a recording into which an audit plants its probes."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from .._signal.damage import AS_IT_IS, bridge, survey
from .._signal.mains import find_lines
from .._signal.windows import stack_windows
from .._utils.types import Array
from ._cleaning import Cleaning
from ._pair import choose_spans

_BATCH_VALUES = 2**20  # the most in a batch of epochs


class Sample:
    """Pieces for the probes, in batches ``(n, n_rows, n_times)``."""

    def __init__(self, cleaning: Cleaning, seconds: float) -> None:
        self.cleaning, recording, rows = cleaning, cleaning.recording, cleaning.rows
        self.sfreq = sfreq = recording.sfreq
        spans = choose_spans(recording, rows, seconds)
        pieces = recording.read_spans(spans, rows)
        # A probe would turn a flat or saturated stretch into one that looks sound.
        sizes = survey(stack_windows(pieces, round(sfreq))).amplitude
        sizes[np.array(recording.info.get_channel_types())[rows] == "ecg"] = AS_IT_IS
        self.batches = []
        for size, alike in groupby(pieces, np.size):
            own = list(alike)
            n = max(1, _BATCH_VALUES // size) if recording.is_epochs else 1
            self.batches += [
                bridge(np.array(own[i : i + n]), sizes, sfreq).data
                for i in range(0, len(own), n)
            ]
        self.eeg = [x[:, : cleaning.n_eeg] for x in self.batches]
        self.lines = find_lines([x for batch in self.eeg for x in batch], sfreq)
        self.n_times = sum(x[:, 0].size for x in self.batches)

    def removed(self, planted: Sequence[Sequence[Array]]) -> list[list[Array]]:
        """Return what the cleaning takes as it is, and with each signal added."""

        def remove(batch: Array, added: Array | float) -> Array:
            batch = batch.copy()
            batch[:, : self.cleaning.n_eeg] += added
            return self.cleaning.remove(batch)

        n, signals = len(self.batches), [x for own in planted for x in own]
        batches = self.batches * (1 + len(planted))
        with self.cleaning.parallel() as parallel_map:
            done = list(parallel_map(remove, batches, [0.0] * n + signals))
        return [done[i : i + n] for i in range(0, len(done), n)]
