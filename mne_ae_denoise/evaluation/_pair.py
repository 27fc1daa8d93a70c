"""The same data before and after cleaning, as stretches and as trials."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._data.events import FEWEST_TRIALS, Conditions, choose_events
from .._data.recording import Recording, Span, good_rows, rows_of, sample_spans
from .._signal.damage import finite
from .._signal.mains import find_lines
from .._signal.spectra import SpectrumSum
from .._signal.windows import spread
from .._utils.electrodes import electrode_positions
from .._utils.types import Array, Data, form_of
from ..kinds._base import SHORTEST

_SEARCHED_SECONDS = 360.0  # for artifacts
_MOST_VALUES = 2**24  # of one version of the data: 128 MiB


class Events(NamedTuple):
    """Events as MNE has them, the conditions' codes, and which trials are kept."""

    events: Array
    event_id: dict[str, int]
    kept: Array

    @property
    def counts(self) -> dict[str, tuple[int, int]]:
        """By condition, the trials that are kept, and all."""
        masks = {name: self.events[:, 2] == i for name, i in self.event_id.items()}
        return {n: (int(self.kept[m].sum()), int(m.sum())) for n, m in masks.items()}

    def spans(self, inst: Data, times: Array) -> dict[str, list[Span]]:
        """Return by condition where the kept trials lie, if within the data."""
        recording = Recording(inst)
        items, starts = np.arange(len(self.events)), np.zeros(len(self.events), int)
        used = self.kept
        if recording.is_raw:
            first = round(times[0] * recording.sfreq) - inst.first_samp
            items, starts = 0 * items, self.events[:, 0] + first
            used = used & (starts >= 0) & (starts + len(times) <= recording.n_times)
        return {
            name: [
                Span(int(items[i]), int(starts[i]), int(starts[i]) + len(times))
                for i in np.flatnonzero(used & (self.events[:, 2] == code))
            ]
            for name, code in self.event_id.items()
        }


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

    def some(self, most: int = 400) -> "Trials":
        """Take a part, for measures whose cost grows with the square of the number."""
        own = spread(len(self.labels), most)
        return Trials(self.before[own], self.after[own], self.labels[own], self.times)


class Spectra(NamedTuple):
    """Power densities: ``(n_windows, n_channels, n_freqs)``, or their mean."""

    freqs: Array
    before: Array
    after: Array


@dataclass
class Pair:
    """Two versions of a recording, and the EEG channels that were cleaned."""

    before: Data
    after: Data
    ch_names: list[str]
    conditions: Conditions | Events | None = None
    tmin: float = -0.2
    tmax: float = 0.8

    def __post_init__(self) -> None:
        self.sfreq = float(self.before.info["sfreq"])
        self.times = trial_times(self.before, self.tmin, self.tmax)
        known = electrode_positions(self.before.info)
        self.positions = {name: known[name] for name in self.ch_names if name in known}
        recording, rows = Recording(self.before), rows_of(self.before, self.ch_names)
        self.spans = choose_spans(recording, rows, _SEARCHED_SECONDS)

    @cached_property
    def stretches(self) -> tuple[list[Array], list[Array]]:
        """Unbroken ``(n_channels, n_times)`` from all over, before and after."""
        spans, names = self.spans, self.ch_names
        return _read(self.before, spans, names), _read(self.after, spans, names)

    def sensor(self, ch_type: str) -> list[Array]:
        """Return the same stretches of the EOG or the ECG, if there is any."""
        names = [self.before.ch_names[r] for r in good_rows(self.before.info, ch_type)]
        return _read(self.before, self.spans, names) if names else []

    @cached_property
    def lines(self) -> Array:
        """The frequencies of mains hum."""
        return find_lines(self.stretches[0], self.sfreq)

    def spectra(self, seconds: float = 2.0) -> Spectra:
        usual = np.median([span.size for span in self.spans])
        spectrum = SpectrumSum(self.sfreq, round(min(seconds * self.sfreq, usual)))
        both = ([spectrum.by_window(x[None]) for x in own] for own in self.stretches)
        return Spectra(spectrum.freqs, *map(np.vstack, both))

    @cached_property
    def mean_spectra(self) -> Spectra:
        freqs, before, after = self.spectra()
        return Spectra(freqs, before.mean(0), after.mean(0))

    @cached_property
    def used(self) -> list[Span]:
        """What the user goes on with: the trials kept, or else all that is not BAD."""
        if isinstance(events := self.conditions, Events):
            return sum(events.spans(self.before, self.times).values(), [])
        return Recording(self.after).spans(True, rows_of(self.after, self.ch_names))

    def is_used(self, stretch: int, sample: int) -> bool:
        item, start, _ = self.spans[stretch]
        return any(i == item and a <= start + sample < b for i, a, b in self.used)

    def read_used(self) -> list[Array]:
        most = round(_SEARCHED_SECONDS * self.sfreq)
        spans = sample_spans(self.used, most // 4, most)
        return _read(self.after, spans, self.ch_names)

    @cached_property
    def events(self) -> Events | str:
        """The events, or why there are none."""
        if isinstance(self.conditions, Events):
            return self.conditions
        if isinstance(chosen := choose_events(self.after, self.conditions), str):
            return chosen
        (events, ids), recording = chosen, Recording(self.after)
        kept = np.full(len(events), recording.is_epochs)
        if recording.is_raw:  # whose trials must touch no join and no BAD span
            first = round(self.times[0] * self.sfreq) - self.after.first_samp
            starts = events[:, 0] + first
            for _, start, stop in self.used:
                kept |= (starts >= start) & (starts + len(self.times) <= stop)
        return Events(events, ids, kept)

    @cached_property
    def trials(self) -> Trials | str:
        return self.cut_trials(self.ch_names)

    def cut_trials(self, ch_names: Sequence[str]) -> Trials | str:
        """Cut as many kept trials as memory allows, or say why there are none."""
        if isinstance(self.events, str):
            return self.events
        inst, times = self.before, self.times
        by_name = self.events.spans(inst, times)
        by_name = {name: own for name, own in by_name.items() if len(own) > 1}
        if not by_name:
            return "Fewer than 2 trials lie within the data and outside BAD spans."
        if not times[0] <= 0 < times[-1]:
            return "The trials have no baseline before the event."
        most = _MOST_VALUES // (len(ch_names) * len(times) * len(by_name))
        chosen = [
            (name, own[i])
            for name, own in by_name.items()
            for i in spread(len(own), max(most, FEWEST_TRIALS))
        ]
        labels, spans = zip(*chosen, strict=True)
        old, new = (np.array(_read(x, spans, ch_names)) for x in (inst, self.after))
        for x in (old, new):
            x -= x[..., times <= 0].mean(-1, keepdims=True)
        return Trials(old, new, np.array(labels), times)


def calm(windows: Array) -> Array:
    """Return the level that the calmer windows have."""
    return np.quantile(windows, 0.3, axis=0)


def check_span(tmin: float, tmax: float) -> None:
    """Refuse trials that lack a baseline or a response."""
    if not -np.inf < tmin < 0 < tmax < np.inf:
        raise ValueError(f"Need tmin < 0 < tmax, in seconds; got {tmin} and {tmax}.")


def trial_times(inst: Data, tmin: float, tmax: float) -> Array:
    """Return the times of epochs, or those of a trial that is cut from a Raw."""
    if form_of(inst) == "epochs":
        return inst.times
    sfreq = inst.info["sfreq"]
    return np.arange(round(tmin * sfreq), round(tmax * sfreq) + 1) / sfreq


def choose_spans(recording: Recording, rows: Array, seconds: float) -> list[Span]:
    """Return about that much from all over a recording, outside ``BAD`` spans."""
    spans = recording.spans(True, rows, SHORTEST) or recording.spans(skip_bad=False)
    most = round(min(seconds * recording.sfreq, _MOST_VALUES / len(rows)))
    if sum(span.size for span in spans) <= most:
        return spans
    return sample_spans(spans, most // 4 if recording.is_raw else most, most)


def _read(inst: Data, spans: Sequence[Span], ch_names: Sequence[str]) -> list[Array]:
    recording, rows = Recording(inst), rows_of(inst, ch_names)
    return [finite(recording.read_span(span, rows)) for span in spans]
