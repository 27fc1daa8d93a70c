"""The parts of a recording that an audit works on."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

import mne
import numpy as np

from .._data.events import choose_events
from .._data.recording import Recording, Span, sample_spans
from .._signal.damage import AS_IT_IS, bridge, survey
from .._signal.mains import find_lines
from .._signal.windows import stack_windows
from .._utils.types import Array, Data
from ..kinds._base import SHORTEST
from ._cleaning import Cleaning

#: The data into which probes are planted, and on which a model is fitted again.
PROBED_SECONDS = 100.0
_FEWEST_PIECES = 4  # of a Raw, if not all of it is taken
_FEWEST_SECONDS = 2.0
#: The most values in a sample (128 MiB), and in a batch of epochs.
MOST_VALUES, _BATCH_VALUES = 2**24, 2**20


def choose_spans(recording: Recording, rows: Array, seconds: float) -> list[Span]:
    """Return about that much from all over a recording, outside ``BAD`` spans."""
    sfreq = recording.sfreq
    spans = recording.spans(skip_bad=True, rows=rows)
    spans = [span for span in spans if span.stop - span.start >= SHORTEST * sfreq]
    n_samples = sum(span.stop - span.start for span in spans)
    if n_samples < _FEWEST_SECONDS * sfreq:
        raise ValueError(
            f"An audit needs {_FEWEST_SECONDS:g} s of data outside BAD spans, but "
            f"there are {n_samples / sfreq:.2f} s."
        )
    most = round(min(seconds * sfreq, MOST_VALUES / len(rows)))
    if n_samples <= most:
        return spans
    return sample_spans(
        spans, most // _FEWEST_PIECES if recording.is_raw else most, most
    )


def join_spans(
    recording: Recording,
    spans: Sequence[Span],
    rows: Array,
    pieces: Sequence[Array],
    conditions: Sequence[str] | None,
) -> Data:
    """Make a Raw or Epochs of the spans' ``pieces``, with the events in them."""
    inst = recording.inst
    with mne.use_log_level("error"):
        info = mne.pick_info(recording.info, rows)
        if recording.is_epochs and pieces[0].shape[-1] == recording.n_times:
            return mne.EpochsArray(
                np.array(pieces),
                info,
                inst.events[[span.item for span in spans]],
                inst.tmin,
                inst.event_id,
                proj=False,
                on_missing="ignore",
            )
        joined = mne.io.RawArray(np.hstack(pieces), info)
    starts = np.cumsum([0, *(piece.shape[-1] for piece in pieces[:-1])])
    marks = [(start, "EDGE boundary") for start in starts[1:]]
    if recording.is_raw and not isinstance(
        chosen := choose_events(inst, conditions), str
    ):
        events, ids = chosen
        for name, code in ids.items():
            onsets = events[events[:, 2] == code, 0] - inst.first_samp
            for start, span in zip(starts, spans, strict=True):
                inside = onsets[(onsets >= span.start) & (onsets < span.stop)]
                marks += [(at - span.start + start, name) for at in inside]
    times, names = [at / recording.sfreq for at, _ in marks], [n for _, n in marks]
    return joined.set_annotations(mne.Annotations(times, 0.0, names), verbose="error")


class Sample:
    """Pieces for the probes, in batches ``(n, n_rows, n_times)``."""

    def __init__(self, cleaning: Cleaning) -> None:
        self.cleaning, recording, rows = cleaning, cleaning.recording, cleaning.rows
        self.spans = choose_spans(recording, rows, PROBED_SECONDS)
        pieces = [recording.read_span(span, rows) for span in self.spans]
        # A probe would turn a flat or saturated stretch into one that looks sound.
        sizes = survey(stack_windows(pieces, round(recording.sfreq))).amplitude
        sizes[np.array(recording.info.get_channel_types())[rows] == "ecg"] = AS_IT_IS
        self.batches = []
        for size, alike in groupby(pieces, np.size):
            own = list(alike)
            n = max(1, _BATCH_VALUES // size) if recording.is_epochs else 1
            self.batches += [
                bridge(np.array(own[i : i + n]), sizes, recording.sfreq).data
                for i in range(0, len(own), n)
            ]
        self.eeg = [x[:, : cleaning.n_eeg] for x in self.batches]
        self.lines = find_lines(
            [x for batch in self.eeg for x in batch], recording.sfreq
        )
        self.seconds = sum(x[:, 0].size for x in self.batches) / recording.sfreq

    def to_instance(self, conditions: Sequence[str] | None) -> Data:
        """Return the sample as a Raw or Epochs, with the cleaned channels first."""
        pieces = [x for batch in self.batches for x in batch]
        recording, rows = self.cleaning.recording, self.cleaning.rows
        return join_spans(recording, self.spans, rows, pieces, conditions)

    def removed(self, additions: Sequence[Sequence[Array] | None]) -> list[list[Array]]:
        """Return what the cleaning takes, with each addition to the EEG in turn."""

        def job(pair: tuple[Array, Array | None]) -> Array:
            batch = pair[0].copy()
            if pair[1] is not None:
                batch[:, : self.cleaning.n_eeg] += pair[1]
            return self.cleaning.remove(batch)

        n = len(self.batches)
        nothing: list[Array | None] = [None] * n
        jobs = [
            pair
            for own in additions
            for pair in zip(self.batches, own or nothing, strict=True)
        ]
        with self.cleaning.parallel() as parallel_map:
            done = list(parallel_map(job, jobs))
        return [done[i : i + n] for i in range(0, len(done), n)]
