"""Gather from a cleaning the arrays that its pictures are drawn from."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np

from .._signal.damage import finite
from .._signal.mains import hide_hum
from .._signal.spectra import SpectrumSum
from .._utils.types import Array, Instance
from ..kinds._base import Component
from .applying import Cleaner

_MOST_CONDITIONS = 4  # that get a panel each
_SHOWN_SECONDS = 10.0  # around the largest artifact


class Properties(NamedTuple):
    """What is removed as one class."""

    rms: dict[str, float]  # by channel
    channel: str  # where it is largest; the rest is of that channel
    freqs: Array
    power: Array
    data_power: Array
    times: Array  # around its largest moment
    course: Array
    data: Array
    item: int | None  # the epoch


def title_of(number: int, component: Component, exclude: Sequence[str]) -> str:
    """Name a component, and say what the search and the user have made of it."""
    facts = [] if component.score is None else [f"score {component.score:.1f}"]
    facts.append("removed" if component.is_in(exclude) else "stays")
    lines = f"AE{number:03}: {component.name}", ", ".join(facts), component.declined
    return "\n".join(filter(None, lines))


def overlay_data(
    cleaner: Cleaner, rows: Array, start: int, stop: int, title: str | None
) -> dict[str, tuple[Array, Array]]:
    """Return before and after by title: one pair, or each condition's averages."""
    recording, title = cleaner.recording, title or "Before and after cleaning"
    before = recording.read(slice(None), rows, start, stop)
    for piece in cleaner.pieces():
        recording.write(
            piece.items, cleaner.rows, piece.start, piece.data - piece.removed
        )
    after = recording.read(slice(None), rows, start, stop)
    if "line" not in cleaner.request.classes:
        (before, after), hidden = hide_hum([before, after], recording.sfreq)
        if hidden:
            title += " (hum not drawn)"
    labels = np.array(recording.conditions() or [""])
    names, counts = np.unique(labels, return_counts=True)
    if not 1 < len(names) <= _MOST_CONDITIONS:
        return {title: (before.mean(0), after.mean(0))}
    return {
        f"{title}\n{name}, {count} epochs": tuple(
            x[labels == name].mean(0) for x in (before, after)
        )
        for name, count in zip(names, counts, strict=True)
    }


def side_by_side(cleaner: Cleaner) -> Instance:
    """Return each cleaned channel after its original, which is marked bad."""
    recording, order = cleaner.recording, np.argsort(cleaner.rows)
    both = np.empty((recording.n_items, 2 * len(order), recording.n_times))
    for piece in cleaner.pieces():
        times = slice(piece.start, piece.start + piece.data.shape[-1])
        both[piece.items, ::2, times] = piece.data[:, order]
        both[piece.items, 1::2, times] = (piece.data - piece.removed)[:, order]
    own = recording.names(cleaner.rows[order])
    names = [f"{name} {when}" for name in own for when in ("before", "after")]
    info = mne.create_info(names, recording.sfreq, "eeg")
    info["bads"] = names[::2]
    return recording.wrap(both, info)


def class_properties(cleaner: Cleaner) -> dict[str, Properties]:
    """Go through a recording once, and describe what each class takes from it."""
    recording, classes = cleaner.recording, cleaner.request.classes
    names = recording.names(cleaner.rows)
    size = min(round(_SHOWN_SECONDS * recording.sfreq), recording.n_times)
    of_data = SpectrumSum(recording.sfreq, size)
    of_class = [SpectrumSum(recording.sfreq, size) for _ in classes]
    squares = np.zeros((len(classes), len(names)))
    # For each class and channel, the largest excerpt so far.
    peaks, excerpts = np.full(squares.shape, -1.0), {}
    for piece in cleaner.pieces():
        data = finite(piece.data)
        of_data.add(data)
        for index, part in enumerate(piece.parts):
            of_class[index].add(part)
            squares[index] += np.sum(part**2, (0, 2))
            largest = np.abs(part).max((0, 2))
            for row in np.flatnonzero(largest > peaks[index]):
                item, at = divmod(np.abs(part[:, row]).argmax(), part.shape[-1])
                first = int(np.clip(at - size // 2, 0, max(part.shape[-1] - size, 0)))
                own = [x[item, row, first : first + size].copy() for x in (part, data)]
                item += piece.items.start
                excerpts[index, row] = item, piece.start + first, own
            peaks[index] = np.maximum(peaks[index], largest)
    found = {}
    for index, name in enumerate(classes):
        rms = np.sqrt(squares[index] / recording.n_samples)
        row = rms.argmax()
        item, first, (course, data) = excerpts[index, row]
        found[name] = Properties(
            dict(zip(names, rms, strict=True)),
            names[row],
            of_data.freqs,
            of_class[index].mean[row],
            of_data.mean[row],
            recording.inst.times[first : first + len(course)],
            course,
            data,
            int(item) if recording.is_epochs else None,
        )
    return found
