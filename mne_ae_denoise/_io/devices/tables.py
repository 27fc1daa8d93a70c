"""What the columns mean in the text files of OpenBCI and Muse, and in a plain table."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..._utils.electrodes import type_from_name
from ..._utils.log import listing
from ..._utils.types import Array
from ..units import volts_in
from .clock import rough_period
from .samples import VOLTAGES, Channel, Samples, label, tell
from .text import Table, is_text

_MUSE = {"TP9", "AF7", "AF8", "TP10"}
_MUSE_RATES = 256.0, 220.0, 500.0  # the last two in the model of 2014
_ROLES = {
    "time": r"(.*[ _])?time ?(stamps?)?([ _(\[].*)?|t|seconds|secs?|ms",
    "counter": r"(sample|packet|package)s?[ _]?(index|num(ber)?|count(er)?)?|index|"
    "counter|unnamed: 0",
    "marker": r"(marker|event|trigger|stim|label|annotation|element)s?"
    r"( channel|[ _]?\d+)?",
    "derived": r"(delta|theta|alpha|beta|gamma)_.*|mellow|concentration",
    "unused": r"(other|not used)(\.\d+)?",
}
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d+(?:[.,]\d*)?)")
_UNIT = re.compile(r"(.+?) *[(\[_](\w+)[)\]]?")


def read_text(path: Path, sfreq: float | None, scale: float | None) -> Samples:
    """Read a table. A rate or a scale that is given overrules the file."""
    table = Table(path)
    if re.search("(?i)%OpenBCI|EXG Channel", table.top):
        return _read_openbci(table, sfreq, scale or 1e-6)
    names = [re.sub("(?i)^RAW[_ ]", "", name) for name in table.names]
    others = [name for name in names if name.upper() not in _MUSE]
    # A full cap can have these electrodes too.
    if len(names) - len(others) == 4 and not {"CZ", "FZ"} & {*map(str.upper, others)}:
        if re.search("(?i)RAW.TP9|Right AUX|timestamps", table.top):
            return _read_muse(table, names, others, sfreq, scale or 1e-6)
    return _read(table, table.names or [""] * len(table.example), [sfreq], scale)


def _read_openbci(table: Table, sfreq: float | None, scale: float) -> Samples:
    def setting(name: str) -> float:
        found = re.search(rf"{name} *= *(\d+)", table.top)
        return float(found[1]) if found else 0.0

    cells, names = table.example, list(table.names)
    n_eeg = int(setting("Number of channels"))
    if not names:  # before version 5
        times = [i for i, x in enumerate(cells) if re.search(r":|^\d{13}|\dE\+?\d", x)]
        n_values = min([*times, len(cells)]) - 1
        n_eeg = min(
            n_eeg or (16 if n_values >= 16 else 8 if n_values >= 8 else 4), n_values
        )
        names = ["Sample Index", *(f"EXG Channel {i}" for i in range(n_eeg))]
        names += [f"Accel Channel {i}" for i in range(3)] + ["Other"] * len(cells)
        names = names[: n_values + 1] + ["Timestamp"] * (len(cells) - n_values - 1)
    elif names[-3:-1] == ["Timestamp", "Other"]:
        names[-2] = "Marker"  # which version 5 did not yet name
    stated = setting("Sample Rate")  # in old headers, twice the rate of a Daisy
    rates = [sfreq] if sfreq else [stated, stated / 2]
    eeg = [name for name in names if "EXG" in name.upper()] or names[1:][:n_eeg]
    samples = _read(table, names, rates, scale, {*names} - {*eeg})
    if not any(c.values[:1].any() for c in samples.channels if c.kind == "eeg"):
        samples.is_sample[:1] = False  # the board had not yet sent anything
    return samples


def _read_muse(
    table: Table, names: list[str], others: list[str], sfreq: float | None, scale: float
) -> Samples:
    rates = [sfreq] if sfreq else _MUSE_RATES
    samples = _read(table, names, rates, scale, others)
    for channel in samples.channels:
        if "AUX" in channel.name.upper():  # an input for one more electrode
            channel.scale = scale
    period = 0 if samples.times is None else rough_period(samples.times)
    if period > 1 / 100 and not sfreq:
        raise ValueError(
            f"it has only {1 / period:.2g} rows a second, so it does not hold the EEG. "
            "In Mind Monitor, set the recording interval to Constant."
        )
    return samples


def _read(
    table: Table,
    names: list[str],
    rates: Sequence[Any],
    scale: float | None,
    sensors: Collection[str] = (),
) -> Samples:
    roles = [_role(name) for name in names]
    if table.names and not names[0]:
        roles[0] = "counter"  # a DataFrame's index
    channels = {
        index: _channel(name, scale, name in sensors)
        for index, name in enumerate(names)
        if roles[index] in ("channel", "unused") and (name or not table.names)
    }
    if not rates[0] or not all(channel.scale for channel in channels.values()):
        raise ValueError(
            "its rate and unit are not both known. For a table with a column for each "
            "channel, give sfreq (--sfreq) in Hz and unit (--unit), such as 'uV'."
        )
    example = table.example + [""] * len(names)
    if words := [index for index in channels if is_text(example[index])]:
        left_out = listing([channels.pop(i).name or f"{i + 1}" for i in words])
        tell(f"In {table.path.name}, the column(s) {left_out} hold text.")
    if not channels:
        raise ValueError("none of its columns is a channel.")
    # Numbers are read faster than the time of day.
    times = [index for index, role in enumerate(roles) if role == "time"]
    clock = min(times, key=lambda index: is_text(example[index]), default=-1)
    readers: dict[int, Any] = dict.fromkeys(channels)
    labels: dict[str, int] = defaultdict(lambda: len(labels))
    for index, role in enumerate(roles):
        if role == "marker":
            readers[index] = labels.__getitem__
        elif role == "counter" or index == clock:
            readers[index] = _time_of_day if is_text(example[index]) else None

    columns = table.read(readers, len(names))
    samples = Samples(
        table.path.name, [], rates, np.ones(len(columns[min(channels)]), bool)
    )
    for index, values in sorted(columns.items()):
        role = roles[index]
        if not (index or names[0]) and _only_rises(values):
            role = "counter" if values[1] - values[0] == 1 else "time"
        if role == "time" and readers[index]:
            days = np.cumsum(np.diff(values, prepend=0) < -8e4)
            samples.times = values + 86400 * days
        elif role == "time":
            samples.times = _in_seconds(values, rates[0])
        elif role == "counter":
            samples.counter = values
        elif role == "marker":
            prefix = f"{names[index]}/" if roles.count("marker") > 1 else ""
            samples.markers += _markers(values, list(labels), prefix)
        elif role == "channel" or np.diff(np.nan_to_num(values)).any():
            name = channels[index].name or f"Ch{len(samples.channels) + 1}"
            samples.channels.append(replace(channels[index], name=name, values=values))
    for row, length, _ in samples.markers:  # Mind Monitor gives them rows of their own
        if all(np.isnan(channel.values[row]) for channel in samples.channels):
            samples.is_sample[row : row + max(length, 1)] = False
    return samples


def _role(name: str) -> str:
    found = (role for role in _ROLES if re.fullmatch(_ROLES[role], name.lower()))
    return next(found, "channel")


def _channel(name: str, scale: float | None, is_sensor: bool) -> Channel:
    """Describe a column from its name, such as "Cz (uV)"; 0 is an unknown scale."""
    if (found := _UNIT.fullmatch(name)) and (own := volts_in(found[2])):
        name, scale = found[1], scale or own
    kind = type_from_name(name) or ("misc" if is_sensor else "eeg")
    if kind in VOLTAGES:
        return Channel(name, kind, scale or 0.0)
    return Channel(name, "misc", 1.0)


def _time_of_day(cell: str) -> float:
    if not (found := _CLOCK.search(cell)):
        return float(cell or "nan")
    hours, minutes, seconds = found.groups("0")
    return 3600 * int(hours) + 60 * int(minutes) + float(seconds.replace(",", "."))


def _only_rises(values: Array) -> bool:
    return len(values) > 20 and values[20] > values[0] and np.diff(values).min() >= 0


def _in_seconds(times: Array, sfreq: float) -> Array:
    """Convert stamps that can be in ms, µs or ns."""
    ratio = rough_period(times) * sfreq
    unit = next((unit for unit in (1e3, 1e6, 1e9) if 0.4 < ratio / unit < 2.5), 1)
    return times / unit


def _markers(codes: Array, texts: list[str], prefix: str) -> list[tuple[int, int, str]]:
    """List the markers in a column; one that is held for many rows counts once."""
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    return [
        (start, stop - start if stop > start + 1 else 0, prefix + text)
        for start, stop in pairwise([*starts, len(codes)])
        if (text := label(texts[int(codes[start])])).lower() not in ("", "0", "nan")
    ]
