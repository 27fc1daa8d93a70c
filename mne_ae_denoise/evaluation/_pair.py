"""The same data before and after cleaning, as stretches and as trials."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import mne
import numpy as np

from .._data.events import FEWEST_TRIALS, choose_events
from .._data.recording import Recording, Span, good_rows, rows_of, sample_spans
from .._signal.damage import finite
from .._signal.windows import spread
from .._utils.electrodes import electrode_positions
from .._utils.types import Array, Data
from ..kinds._base import SHORTEST
from ..removal import RemovalLog
from ._cleaning import Cleaning

#: The most that is searched for artifacts, if it has been cleaned already.
_SEARCHED_SECONDS = 900.0
_FEWEST_PIECES = 4  # of a Raw, if not all of it is taken
_FEWEST_SECONDS = 2.0
_MOST_VALUES = 2**24  # of one version of the data: 128 MiB


class Trials(NamedTuple):
    """Baseline-corrected ``(n_trials, n_channels, n_times)``, with their conditions."""

    before: Array
    after: Array
    labels: Array
    times: Array

    @property
    def groups(self) -> dict[str, Array]:
        """The mask of each condition's trials."""
        return {str(name): self.labels == name for name in np.unique(self.labels)}


@dataclass
class Pair:
    """Two versions of a recording, and the EEG channels that were cleaned."""

    before: Data
    after: Data
    ch_names: list[str]
    conditions: Sequence[str] | None = None
    tmin: float = -0.2
    tmax: float = 0.8

    @property
    def sfreq(self) -> float:
        """The sampling rate."""
        return float(self.before.info["sfreq"])

    @cached_property
    def positions(self) -> dict[str, Array]:
        """Those of the cleaned channels that are known."""
        known = electrode_positions(self.before.info)
        return {name: known[name] for name in self.ch_names if name in known}

    @cached_property
    def stretches(self) -> tuple[list[Array], list[Array]]:
        """Unbroken ``(n_channels, n_times)`` from all over, before and after."""
        spans, names = self._spans, self.ch_names
        return _read(self.before, spans, names), _read(self.after, spans, names)

    def sensor(self, ch_type: str) -> list[Array] | None:
        """Return the same stretches of the EOG or the ECG, if there is any."""
        names = [self.before.ch_names[r] for r in good_rows(self.before.info, ch_type)]
        return _read(self.before, self._spans, names) if names else None

    @cached_property
    def trials(self) -> Trials | str:
        """The trials of every cleaned channel, or why there are none."""
        return self.cut_trials(self.ch_names)

    def cut_trials(self, ch_names: Sequence[str]) -> Trials | str:
        """Cut the trials that lie outside ``BAD`` spans, as many as memory allows."""
        inst, recording = self.before, Recording(self.before)
        if isinstance(chosen := choose_events(inst, self.conditions), str):
            return chosen
        events, ids = chosen
        if recording.is_raw:
            first, last = (round(t * self.sfreq) for t in (self.tmin, self.tmax))
            times = np.arange(first, last + 1) / self.sfreq
            starts = events[:, 0] - inst.first_samp + first
            spans = [Span(0, start, start + len(times)) for start in starts]
            usable = np.zeros(len(events), bool)
            for _, start, stop in recording.spans(True, rows_of(inst, self.ch_names)):
                usable |= (starts >= start) & (starts + len(times) <= stop)
        else:
            times, usable = inst.times, np.ones(len(events), bool)
            spans = [Span(item, 0, len(times)) for item in range(len(events))]
        by_name = {n: np.flatnonzero(usable & (events[:, 2] == ids[n])) for n in ids}
        by_name = {name: own for name, own in by_name.items() if len(own) > 1}
        if not by_name:
            return "Fewer than 2 trials lie within the data and outside BAD spans."
        most = _MOST_VALUES // (len(ch_names) * len(times) * len(by_name))
        by_name = {
            name: own[spread(len(own), max(most, FEWEST_TRIALS))]
            for name, own in by_name.items()
        }
        labels = np.repeat(list(by_name), [len(own) for own in by_name.values()])
        spans = [spans[index] for own in by_name.values() for index in own]
        old, new = (np.array(_read(x, spans, ch_names)) for x in (inst, self.after))
        for x in (old, new):
            x -= x[..., times <= 0].mean(-1, keepdims=True)
        return Trials(old, new, labels, times)

    @cached_property
    def _spans(self) -> list[Span]:
        rows = rows_of(self.before, self.ch_names)
        return choose_spans(Recording(self.before), rows, _SEARCHED_SECONDS)


def choose_spans(recording: Recording, rows: Array, seconds: float) -> list[Span]:
    """Return about that much from all over a recording, outside ``BAD`` spans."""
    spans = recording.spans(skip_bad=True, rows=rows, shortest=SHORTEST)
    recording.require(spans, _FEWEST_SECONDS, "An audit")
    most = round(min(seconds * recording.sfreq, _MOST_VALUES / len(rows)))
    if sum(span.size for span in spans) <= most:
        return spans
    return sample_spans(
        spans, most // _FEWEST_PIECES if recording.is_raw else most, most
    )


def clean_excerpt(
    cleaning: Cleaning, seconds: float, conditions: Sequence[str] | None
) -> tuple[Pair, RemovalLog | None, list[str]]:
    """Clean a copy of that much of the recording; also return the log and warnings."""
    recording, info = cleaning.recording, cleaning.recording.info
    # Bad EEG channels come along, since they can be part of the reference.
    beside = mne.pick_types(info, eeg=True, eog=True, ecg=True, exclude=())
    rows = np.union1d(cleaning.rows, beside)
    spans = choose_spans(recording, cleaning.rows, seconds)
    with mne.use_log_level("error"):
        before = _join(recording, spans, rows, conditions)
    after = before.copy()
    log, warnings = cleaning.apply(after)
    names = [name for name in before.ch_names if name in cleaning.ch_names]
    return Pair(before, after, names, conditions), log, warnings


def _join(
    recording: Recording,
    spans: Sequence[Span],
    rows: Array,
    conditions: Sequence[str] | None,
) -> Data:
    """Make a Raw or Epochs of some spans, with the events in them."""
    inst, info = recording.inst, mne.pick_info(recording.info, rows)
    pieces = [finite(recording.read_span(span, rows)) for span in spans]
    if recording.is_epochs and pieces[0].shape[-1] == recording.n_times:
        events = inst.events[[span.item for span in spans]]
        options = {"event_id": inst.event_id, "proj": False, "on_missing": "ignore"}
        return mne.EpochsArray(np.array(pieces), info, events, inst.tmin, **options)
    joined = mne.io.RawArray(np.hstack(pieces), info)
    starts = np.cumsum([0, *(piece.shape[-1] for piece in pieces[:-1])])
    joined.annotations.append(starts[1:] / recording.sfreq, 0.0, "EDGE boundary")
    chosen = choose_events(inst, conditions)
    if recording.is_raw and not isinstance(chosen, str):
        events, ids = chosen
        for name, code in ids.items():
            onsets = events[events[:, 2] == code, 0] - inst.first_samp
            for start, span in zip(starts, spans, strict=True):
                inside = onsets[(onsets >= span.start) & (onsets < span.stop)]
                times = (inside - span.start + start) / recording.sfreq
                joined.annotations.append(times, 0.0, name)
    return joined


def _read(inst: Data, spans: Sequence[Span], ch_names: Sequence[str]) -> list[Array]:
    recording, rows = Recording(inst), rows_of(inst, ch_names)
    return [finite(recording.read_span(span, rows)) for span in spans]
