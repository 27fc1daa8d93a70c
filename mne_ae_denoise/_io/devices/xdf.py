"""XDF, as LabRecorder writes it: one stream of EEG, with every stream of markers."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..._utils.electrodes import type_from_name
from ..._utils.log import listing
from ..units import volts_in
from .samples import VOLTAGES, Channel, Samples, label, tell

_MARKERS = re.compile("marker|event|trig|stim", re.IGNORECASE)


def read_xdf(
    path: Path, sfreq: float | None, scale: float | None, wanted: str | int | None
) -> Samples:
    """Read a stream. A rate or a scale that is given overrules the file."""
    streams = _load(path)
    stream = _choose(streams, wanted)
    info, data = stream["info"], stream["time_series"]
    if not (rate := sfreq or float(_text(info, "nominal_srate"))) > 0:
        raise ValueError("its stream states no rate. Give sfreq (--sfreq) in Hz.")
    described = _first(_first(info, "desc"), "channels").get("channel", [])
    described = described + [{}] * data.shape[1]
    channels = [_channel(described[i] or {}, i, x, scale) for i, x in enumerate(data.T)]
    if unknown := [channel for channel in channels if not channel.scale]:
        step = np.median([np.abs(np.diff(c.values[:9999])).mean() for c in unknown])
        unit, scale = ("V", 1.0) if step < 1e-3 else ("µV", 1e-6)
        for channel in unknown:
            channel.scale = scale
        names = listing([channel.name for channel in unknown])
        remedy = f"They are read as {unit}; if that is wrong, give unit (--unit)."
        tell(f"{path.name} gives no known unit for {names}.", remedy, "units")
    return Samples(
        path.name,
        channels,
        [rate],
        np.ones(len(data), bool),
        stream["time_stamps"],
        timed_markers=[m for s in streams if s is not stream for m in _markers(s)],
        trust_stamps=not sfreq,
    )


def _load(path: Path) -> list[Any]:
    try:
        import pyxdf
    except ImportError:
        raise ImportError("Run: pip install 'mne-ae-denoise[xdf]'") from None
    records: Any = []
    (log := logging.getLogger("pyxdf.pyxdf")).addFilter(records.append)
    try:
        # Its own smoothing would spread a loss of seconds over the whole recording.
        streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    except Exception as error:  # whatever its parser stumbles on
        raise ValueError(f"it is damaged, or no XDF ({error!r}).") from error
    finally:
        log.removeFilter(records.append)
    if any(record.levelno >= logging.ERROR for record in records):
        tell(f"{path.name} is damaged or cut short.", "Only its sound parts are read.")
    return [stream for stream in streams if len(stream["time_stamps"])]


def _choose(streams: list[Any], wanted: str | int | None) -> Any:
    found, names = [], []
    for stream in streams:
        info = stream["info"]
        if _text(info, "channel_format") != "string":
            number, name = str(info["stream_id"]), _text(info, "name")
            kind, size = _text(info, "type"), _text(info, "channel_count")
            names.append(f"{number}: {name!r} ({kind}, {size} channels)")
            is_eeg = kind.lower() in ("eeg", "exg")
            if is_eeg if wanted is None else str(wanted) in (number, name):
                found.append(stream)
    if not names:
        raise ValueError("none of its streams holds samples.")
    if len(found) != 1:
        which = "of EEG" if wanted is None else f"called {wanted!r}"
        raise ValueError(
            f"it has {len(found)} streams {which}. Choose one by its number or name "
            f"with stream (--stream). {'; '.join(names)}."
        )
    return found[0]


def _channel(described: Any, index: int, values: Any, scale: float | None) -> Channel:
    """Describe a channel; 0 is an unknown scale."""
    name, unit = _text(described, "label") or f"Ch{index + 1}", _text(described, "unit")
    kind = _text(described, "type").lower().replace("exg", "eeg") or "eeg"
    kind = type_from_name(name) or kind if kind == "eeg" else kind
    # MNE-LSL gives a power of ten.
    own = 10.0 ** int(unit) if re.fullmatch(r"0|-[369]", unit) else volts_in(unit)
    if kind in VOLTAGES:
        return Channel(name, kind, scale or own or 0.0, values)
    if _MARKERS.search(kind):
        return Channel(name, "stim", 1.0, values)
    return Channel(name, "misc", own or 1.0, values)


def _markers(stream: Any) -> list[tuple[float, str]]:
    info, times, values = stream["info"], stream["time_stamps"], stream["time_series"]
    if _text(info, "channel_format") != "string":
        if not _MARKERS.search(_text(info, "type")):
            return []
        if float(_text(info, "nominal_srate")):  # a code is held, with zeros between
            new = np.diff(values, axis=0, prepend=0).any(1) & values.any(1)
            times, values = times[new], values[new]
    texts = ("/".join(filter(None, map(label, row))) for row in values)
    return [(time, text) for time, text in zip(times, texts, strict=True) if text]


def _first(element: Any, tag: str) -> Any:
    return (element.get(tag) or [None])[0] or {}


def _text(element: Any, tag: str) -> str:
    return str(_first(element, tag) or "").strip()
