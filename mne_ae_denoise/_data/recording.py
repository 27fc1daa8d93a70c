"""Raw, Epochs and Evoked as one thing: items of channels by time, read in spans."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from numbers import Integral, Real
from typing import Any, NamedTuple

import mne
import numpy as np

from .._signal.damage import Survey, survey
from .._signal.windows import MOST_WINDOWS, runs, spread, stack_windows
from .._utils.electrodes import canonical_names
from .._utils.joins import find_joins
from .._utils.types import Array, Instance, event_names, form_of

_CUT = "EDGE ae_denoise"
_MIN_SHARE_LEFT = 0.25  # of the data, by the annotations of single channels
_CHECKED_VALUES = 2**18  # at a time, so that they stay in the cache


class Span(NamedTuple):
    """Samples of one item: an epoch, or item 0 of a Raw or an Evoked."""

    item: int
    start: int
    stop: int

    @property
    def size(self) -> int:
        """The number of samples."""
        return self.stop - self.start


def eeg_rows(info: mne.Info) -> dict[str, int]:
    """Return each EEG channel's row, bad ones too, sorted by canonical name."""
    rows = mne.pick_types(info, eeg=True, exclude=()).tolist()
    if not rows:
        types = ", ".join(sorted(set(info.get_channel_types())))
        raise ValueError(
            f"There is no EEG channel, only {types}. If some are EEG, say so with "
            "set_channel_types."
        )
    keys = canonical_names([info["ch_names"][row] for row in rows])
    return dict(sorted(zip(keys, rows, strict=True)))


def good_rows(info: mne.Info, ch_type: str) -> list[int]:
    """Return the rows of one type that are not marked bad."""
    pairs = enumerate(zip(info["ch_names"], info.get_channel_types(), strict=True))
    return [
        i for i, (name, own) in pairs if own == ch_type and name not in info["bads"]
    ]


def with_other_eeg(info: mne.Info, rows: Array) -> Array:
    """Append to ``rows`` the other EEG rows, which can be part of the reference."""
    return np.array(list(dict.fromkeys([*rows, *eeg_rows(info).values()])))


def rows_of(inst: Instance, names: Iterable[str]) -> Array:
    """Return the rows of channels."""
    return np.array([inst.ch_names.index(name) for name in names])


def picked_names(info: mne.Info, picks: Any) -> list[str]:
    """Resolve ``picks`` as MNE does."""
    if picks is None:
        return info["ch_names"]
    stand_in = mne.io.RawArray(np.zeros((info["nchan"], 1)), info, verbose="error")
    return stand_in.pick(picks).ch_names


def baseline_mask(inst: Instance) -> Array | None:
    """Return the mask of the samples that the data were corrected to, if any."""
    period = getattr(inst, "baseline", None)
    if period is None:
        return None
    step = 1 / inst.info["sfreq"]
    times, slack = inst.times, 1e-3 * step
    first = times[0] if period[0] is None else period[0]
    last = times[-1] if period[1] is None else period[1]
    if first < times[0] - step:  # since cropped away
        return None
    mask = (times >= first - slack) & (times <= last + slack)
    return mask if mask.any() else None


def filter_segments(
    inst: Instance, l_freq: float | None, h_freq: float | None, picks: Any
) -> None:
    """Do as ``inst.filter``, which knows only MNE's own joins, but stop at all."""
    if form_of(inst) != "raw":
        inst.filter(l_freq, h_freq, picks)
        return
    starts = [start for start, _ in Recording(inst).segments()[1:]]
    onsets = inst.first_time + np.divide(starts, inst.info["sfreq"])
    inst.annotations.append(onsets, np.zeros(len(starts)), [_CUT] * len(starts))
    try:
        inst.filter(l_freq, h_freq, picks, skip_by_annotation=(_CUT, "bad_acq_skip"))
    finally:
        inst.annotations.delete(np.flatnonzero(inst.annotations.description == _CUT))


class Recording:
    """An MNE object's samples. Epochs must be loaded, or have dropped their bads."""

    def __init__(self, inst: Instance, start: Any = None, stop: Any = None) -> None:
        self.inst, self.info = inst, inst.info
        self.sfreq = float(inst.info["sfreq"])
        self.form = form_of(inst)
        self.is_raw, self.is_epochs = self.form == "raw", self.form == "epochs"
        self.is_loaded = getattr(inst, "preload", True)
        self.n_items = len(inst.events) if self.is_epochs else 1
        self.n_times = int(inst.n_times) if self.is_raw else len(inst.times)
        if not self.n_items:
            raise ValueError("There are no epochs: all were dropped; see drop_log.")
        if not self.is_raw and (start is not None or stop is not None):
            raise ValueError("start and stop are for Raw; use crop on other data.")
        self.start = self._sample(start, "start", 0)
        self.stop = min(self._sample(stop, "stop", self.n_times), self.n_times)
        if not 0 <= self.start < self.stop:
            raise ValueError(
                f"start={start} and stop={stop} select nothing of {self.n_times} "
                f"samples ({self.n_times / self.sfreq:g} s)."
            )

    @property
    def n_samples(self) -> int:
        """Those from ``start`` to ``stop``, in all items."""
        return self.n_items * (self.stop - self.start)

    def names(self, rows: Iterable[int]) -> list[str]:
        """Return the names of channels."""
        return [self.info["ch_names"][row] for row in rows]

    def read(self, items: slice, rows: Array, start: int, stop: int) -> Array:
        """Return a copy, ``(n_items, n_rows, n_times)``."""
        if self.is_raw:
            quiet = None if self.is_loaded else "warning"  # setting a level is slow
            data = self.inst.get_data(rows, start, stop, verbose=quiet)[None]
        elif self.is_epochs and not self.inst.preload:
            data = self.inst.get_data(item=items, verbose="warning")
            data = data[:, rows, start:stop]
        else:
            data = self._array[items, rows, start:stop]
        if np.iscomplexobj(data):
            raise TypeError("The data are complex; clean them before apply_hilbert.")
        return np.ascontiguousarray(data, float)

    def read_span(self, span: Span, rows: Array) -> Array:
        """Return a copy, ``(n_rows, n_times)``."""
        return self.read(slice(span.item, span.item + 1), rows, *span[1:])[0]

    def read_spans(self, spans: Iterable[Span], rows: Array) -> list[Array]:
        """Do as :meth:`read_span` for each."""
        return [self.read_span(span, rows) for span in spans]

    def write(self, items: slice, rows: Array, start: int, data: Array) -> None:
        """Write into the object itself, which must be loaded."""
        if self.is_raw:
            self.inst[rows, start : start + data.shape[-1]] = data[0]
        else:
            self._array[items, rows, start : start + data.shape[-1]] = data

    def wrap(self, data: Array, info: mne.Info) -> Instance:
        """Make an object of ``(n_items, n_channels, n_times)``, timed as this one."""
        inst = self.inst
        info.set_meas_date(inst.info["meas_date"])
        if self.is_raw:
            raw = mne.io.RawArray(data[0], info, inst.first_samp, verbose="warning")
            annotations = inst.annotations.copy()
            # Without a date, set_annotations counts from the first sample.
            if annotations.orig_time is None:
                annotations.onset -= inst.first_time
            annotations.ch_names.fill(())
            return raw.set_annotations(annotations, emit_warning=False)
        if not self.is_epochs:
            return mne.EvokedArray(
                data[0], info, inst.times[0], inst.comment, inst.nave, inst.kind
            )
        return mne.EpochsArray(
            data,
            info,
            inst.events,
            inst.times[0],
            inst.event_id,
            on_missing="ignore",
            metadata=inst.metadata,
            selection=inst.selection,
            drop_log=inst.drop_log,
            verbose="error",
        )

    def conditions(self) -> list[str] | None:
        """Return the name of each epoch's event, or None if these are no epochs."""
        return event_names(self.inst) if self.is_epochs else None

    def zero_all_but(self, rows: Array) -> None:
        """Set the other channels to zero."""
        for row in np.delete(np.arange(self.info["nchan"]), rows):
            self.write(slice(None), np.array([row]), 0, np.zeros((1, 1, self.n_times)))

    def segments(self) -> list[tuple[int, int]]:
        """Return the starts and stops of the parts of an item between its joins."""
        cuts = {self.start, self.stop, *(find_joins(self.inst) if self.is_raw else ())}
        return list(pairwise(sorted(c for c in cuts if self.start <= c <= self.stop)))

    def spans(
        self, skip_bad: bool, rows: Array | None = None, shortest: float = 0.0
    ) -> list[Span]:
        """Return the unbroken spans, less a Raw's ``BAD`` ones if asked.

        Given the ``rows`` in use, an annotation of other channels does not count.
        Spans of under ``shortest`` seconds are left out.
        """
        segments = self.segments()
        if skip_bad and self.is_raw:
            good = self._good_samples(rows)
            segments = [
                (start + int(a), start + int(b))
                for start, stop in segments
                for a, b in zip(*runs(good[start:stop]), strict=True)
            ]
        segments = [(a, b) for a, b in segments if b - a >= shortest * self.sfreq]
        return [Span(i, *segment) for i in range(self.n_items) for segment in segments]

    def require(self, spans: Iterable[Span], seconds: float, purpose: str) -> None:
        """Refuse spans that are too short in all."""
        if (n_samples := sum(span.size for span in spans)) < seconds * self.sfreq:
            raise ValueError(
                f"{purpose} needs {seconds:g} s of data outside BAD spans, but there "
                f"are {n_samples / self.sfreq:.2f} s."
            )

    def batches(self, n_rows: int, most: int) -> Iterator[slice]:
        """Group the items, with up to ``most`` values in a group."""
        size = max(1, most // (n_rows * self.n_times))
        for first in range(0, self.n_items, size):
            yield slice(first, min(first + size, self.n_items))

    def sample_windows(self, rows: Array) -> Array:
        """Return windows of a second, from all over the recording."""
        spans = self.spans(skip_bad=True, rows=rows)
        if sum(span.size for span in spans) < self.sfreq:
            spans = self.spans(skip_bad=False)
        size = max(2, round(self.sfreq))
        chosen = sample_spans(spans, size, MOST_WINDOWS * size)
        return stack_windows(self.read_spans(chosen, rows), size)

    def survey(self, rows: Array) -> Survey:
        """Judge channels from those windows."""
        return survey(self.sample_windows(rows))

    def check_finite(self, rows: Array) -> None:
        """Raise at the first NaN or infinity outside a ``BAD`` span."""
        hop = _CHECKED_VALUES // len(rows)
        for items in self.batches(len(rows), _CHECKED_VALUES):
            for start in range(self.start, self.stop, hop):
                data = self.read(items, rows, start, min(start + hop, self.stop))
                for i in np.flatnonzero(~np.isfinite(data).all((1, 2))):
                    self.check_span(data[i], items.start + i, rows, start)

    def check_span(self, data: Array, item: int, rows: Array, start: int) -> None:
        """Do as :meth:`check_finite` for ``(n_rows, n_times)`` already read."""
        wrong = ~np.isfinite(data)
        if wrong.any():
            wrong &= ~self._bad_samples(item, start, start + data.shape[-1])
        if wrong.any():
            sample = wrong.any(0).argmax()
            row = wrong[:, sample].argmax()
            time = (start + sample) / self.sfreq
            time += 0 if self.is_raw else self.inst.times[0]
            where = f" of epoch {item}" if self.is_epochs else ""
            remedy = "drop the epoch"
            if self.is_raw:
                remedy = "cover the span with a BAD annotation"
            raise ValueError(
                f"Channel {self.info['ch_names'][rows[row]]} is {data[row, sample]} at "
                f"{time:.3f} s{where}. Add the channel to info['bads'], or {remedy}."
            )

    @cached_property
    def _array(self) -> Array:
        if self.is_epochs:
            return self.inst.get_data(copy=False, verbose="warning")
        return self.inst.data[None]

    @cached_property
    def _bad_spans(self) -> list[list[tuple[int, int]]]:
        if self.is_raw:
            return [self._annotated_bad()]
        if not self.is_epochs:
            return [[]]
        first = self.inst.times[0]
        return [
            [
                self._to_samples(onset - first, duration)
                for onset, duration, text, *_ in annotations
                if text.lower().startswith("bad")
            ]
            for annotations in self.inst.get_annotations_per_epoch()
        ]

    def _bad_samples(self, item: int, start: int, stop: int) -> Array:
        mask = np.zeros(stop - start, bool)
        for first, last in self._bad_spans[item]:
            mask[max(first - start, 0) : max(last - start, 0)] = True
        return mask

    def _good_samples(self, rows: Array | None) -> Array:
        def outside(ch_names: Collection[str] | None) -> Array:
            mask = np.ones(self.n_times, bool)
            for start, stop in self._annotated_bad(ch_names):
                mask[max(start, 0) : max(stop, 0)] = False
            return mask

        if rows is None:
            return outside(None)
        for_each = outside(self.names(rows))
        for_all = outside(())
        # The trouble of single electrodes must not cost the others most of their data.
        return (
            for_each if for_each.sum() >= _MIN_SHARE_LEFT * for_all.sum() else for_all
        )

    def _annotated_bad(
        self, ch_names: Collection[str] | None = None
    ) -> list[tuple[int, int]]:
        """Return the BAD spans; with ``ch_names``, not those of other channels."""
        found = self.inst.annotations
        return [
            self._to_samples(onset - self.inst.first_time, duration)
            for onset, duration, text, own in zip(
                found.onset,
                found.duration,
                found.description,
                found.ch_names,
                strict=True,
            )
            if text.lower().startswith("bad")
            and (ch_names is None or not own or any(name in ch_names for name in own))
        ]

    def _to_samples(self, onset: float, duration: float) -> tuple[int, int]:
        stop = onset + np.nan_to_num(duration)
        return round(onset * self.sfreq), round(stop * self.sfreq)

    def _sample(self, value: Any, name: str, default: int) -> int:
        if value is None:
            return default
        if isinstance(value, Integral):
            return int(value)
        if isinstance(value, Real) and math.isfinite(value):
            return int(self.inst.time_as_index(value)[0])
        raise TypeError(
            f"{name} must be a sample (int) or a time (float), got {value!r}."
        )


def sample_spans(spans: Sequence[Span], longest: int, total: int) -> list[Span]:
    """Cut spans to at most ``longest`` samples, and keep about ``total``, evenly."""
    pieces = []
    for item, start, stop in spans:
        n = math.ceil((stop - start) / longest)
        cuts = [start + (stop - start) * i // n for i in range(n + 1)]
        pieces += [Span(item, *piece) for piece in pairwise(cuts)]
    size = sum(span.size for span in pieces)
    most = max(1, len(pieces) * total // max(size, 1))
    return [pieces[i] for i in spread(len(pieces), most)]
