"""From what a device's file holds to a Raw: units, rate, joins, markers and bads."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np

from ..._utils.findings import Finding
from ..._utils.joins import mark_joins
from ..._utils.log import listing, warn
from ..._utils.types import Array
from .clock import counter_gaps, rough_period, steady_times, time_gaps

VOLTAGES = "eeg", "eog", "ecg", "emg"
_RAILED = 0.2  # the share of the time that makes a channel bad
_RATE_ERROR = 0.01  # more than a device's clock is off


@dataclass
class Channel:
    """A channel's values, and the factor that makes them volts."""

    name: str
    kind: str
    scale: float
    values: Any = None


@dataclass
class Samples:
    """What a reader has found. Each array has an entry for each row of the file."""

    name: str
    channels: list[Channel]
    rates: Sequence[float]  # that the device can have
    is_sample: Array  # false in rows that only hold an event
    times: Array | None = None  # in seconds
    counter: Array | None = None
    #: The first row, the rows that it is held for (or 0) and the text of each marker.
    markers: list[tuple[int, int, str]] = field(default_factory=list)
    #: The time and the text of each marker of another stream.
    timed_markers: list[tuple[float, str]] = field(default_factory=list)
    trust_stamps: bool = False  # more than the rate, if they disagree

    def to_raw(self) -> mne.io.BaseRaw:
        """Make the Raw. The channels are used up, to save memory."""
        rows, gaps = self._whole_rows()
        sfreq, gaps, times = self._timing(rows, gaps)
        names, kinds = zip(*((c.name, c.kind) for c in self.channels), strict=True)
        data: Array = np.empty(0)
        for index in range(len(names)):
            channel = self.channels.pop(0)
            data.resize((index + 1, len(rows)), refcheck=False)
            data[index] = np.nan_to_num(channel.values[rows], posinf=0, neginf=0)
            data[index] *= channel.scale
        raw = mne.io.RawArray(data, mne.create_info(names, sfreq, kinds), verbose=False)
        raw.info["bads"] = bads = [
            name
            for name, kind, values in zip(raw.ch_names, kinds, data, strict=True)
            if kind in VOLTAGES and _is_railed(values)
        ]
        if bads:
            what = f"In {self.name}, {listing(bads)} are railed, flat or empty."
            warn(Finding(what, "bad channels", "They are marked bad.", channels=bads))
        marks = [
            (min(rows.searchsorted(row), len(rows) - 1), length, text)
            for row, length, text in self.markers
        ]
        if self.timed_markers and times is not None:
            marks += self._nearest_samples(times, 1 / sfreq)
        if marks:
            starts, lengths, texts = zip(*marks, strict=True)
            notes = mne.Annotations(*np.divide([starts, lengths], sfreq), texts)
            raw.set_annotations(notes, emit_warning=False)
        if len(gaps):
            mark_joins(raw, gaps)
            at = listing([f"{gap / sfreq:.2f}" for gap in gaps[:6]], 6)
            tell(
                f"{self.name} has {len(gaps)} gap(s), where it was paused or lost "
                f"samples, first at {at} s.",
                "Each is annotated as a boundary. Nothing is filled in, so correct any "
                "event times that you keep in another file.",
            )
        return raw

    def _whole_rows(self) -> tuple[Array, Array]:
        """Return the rows that have all their values, and the gaps between them."""
        channels = [c for c in self.channels if c.kind == "eeg"] or self.channels
        eeg = [np.isfinite(channel.values) for channel in channels]
        # A channel that is mostly empty is bad, and costs the others no samples.
        half = max(map(np.count_nonzero, eeg)) / 2
        whole = np.ones(len(eeg[0]), bool)
        for known in eeg:
            whole &= known | (known.sum() < half)
        for values in (self.times, self.counter):
            whole &= values is None or np.isfinite(values)
        if len(rows := np.flatnonzero(whole & self.is_sample)) < 2:
            raise ValueError("it holds fewer than two whole samples.")
        lost = ~whole & self.is_sample
        if lost.any():
            what = f"{lost.sum()} sample(s) of {self.name} lack a value."
            remedy = f"They are left out; the first is number {lost.argmax() + 1}."
            tell(what, remedy)
        return rows, np.flatnonzero(np.diff(np.cumsum(lost)[rows])) + 1

    def _timing(self, rows: Array, gaps: Array) -> tuple[float, Array, Array | None]:
        """Return the rate, all gaps, and the samples' times without their jitter."""
        if self.counter is not None:
            gaps = np.union1d(gaps, counter_gaps(self.counter[rows]))
        if self.times is None or not (period := rough_period(self.times[rows])) > 0:
            return self.rates[0], gaps, self.times
        times = self.times[rows]
        # Lost samples make the rate look lower, so the first one gets a head start.
        errors = np.abs(np.log(np.multiply(self.rates, period)))
        sfreq = self.rates[int(np.argmin(errors + 0.1 * (np.arange(len(errors)) > 0)))]
        if is_near := errors.min() < 0.25:
            period = 1 / sfreq
        # A counter misses only the gaps that take it a full circle.
        shortest = period * (0.5 if self.counter is None else 100)
        gaps = np.union1d(gaps, time_gaps(times, period, shortest))
        steady, measured = steady_times(times, gaps)
        if not (measured or is_near) and len(times) > 1000:
            measured = 1 / period
        if measured and abs(measured / sfreq - 1) > _RATE_ERROR:
            is_trusted = self.trust_stamps and 0.1 < measured / sfreq < 10
            stated, sfreq = sfreq, round(measured, 2) if is_trusted else sfreq
            tell(
                f"By its time stamps, {self.name} has {measured:.2f} samples a second, "
                f"not {stated:g}: samples were lost unseen, or that rate is wrong.",
                f"{sfreq:g} Hz is used; sfreq (--sfreq) sets another rate.",
            )
        if self.timed_markers and (off := np.quantile(abs(times - steady), 0.99)) > 0.1:
            tell(
                f"The time stamps of {self.name} stray {off:.2f} s from an even rate.",
                "Its markers can be off by as much.",
            )
        return sfreq, gaps, steady

    def _nearest_samples(
        self, times: Array, slack: float
    ) -> list[tuple[int, int, str]]:
        order = np.argsort(times, kind="stable")
        times = times[order]
        middles, first, last = (times[1:] + times[:-1]) / 2, *times[[0, -1]]
        marks = [
            (order[middles.searchsorted(time)], 0, text)
            for time, text in self.timed_markers
            if first - slack <= time <= last + slack
        ]
        if n_outside := len(self.timed_markers) - len(marks):
            what = f"{n_outside} marker(s) of {self.name} lie before or after its EEG."
            remedy = "They are left out."
            if not marks:
                remedy += " Do the streams share a clock? BlueMuse and muselsl may not."
            tell(what, remedy)
        return marks


def tell(what: str, remedy: str = "They are left out.", topic: str = "files") -> None:
    warn(Finding(what, topic, remedy))


def _is_railed(values: Array) -> bool:
    """Say whether a channel stays long at its highest or lowest value."""
    at_limit = (values == values.max()) | (values == values.min())
    return np.mean(at_limit[1:] & (values[1:] == values[:-1])) > _RAILED


def label(value: object) -> str:
    """Spell a marker, so that 1, "1.0" and "1,00" are the same."""
    return re.sub(r"^(-?\d+)[.,]0*$", r"\1", str(value).strip())
