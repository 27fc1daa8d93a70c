"""Read a recording with its sidecars, without writing to the source.

``read_raw_bids`` is not used on the source: it puts lock files there, fails on a
byte-order mark in JSON, and does not merge inherited sidecars.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._io.reading import read_recording
from .._io.units import Unit, channel_units, volts_in
from .._utils.electrodes import canonical_names
from .._utils.log import listing, warn
from .._utils.types import Data, form_of
from ._events import apply_events
from ._sidecars import NA, Row, read_table, read_tsv
from ._source import Source

_OTHER_TYPES = """ADC AUDIO DAC DBS ECG ECOG EMG EOG EYEGAZE GSR HEOG MISC OTHER PD PPG
PUPIL REF RESP SEEG SYSCLOCK TEMP TRIG VEOG""".split()
#: MNE's types for those that cleaning tells apart; the rest are "misc" to it.
_MNE_TYPES = {"EEG": "eeg", "TRIG": "stim", "ECG": "ecg"}
_MNE_TYPES |= dict.fromkeys(["EOG", "HEOG", "VEOG"], "eog")
_RATE_TOLERANCE = 1e-3  # relative; sidecars round


class Opened:
    """A recording, unloaded, with its sidecars applied, and what to write beside it."""

    def __init__(self, source: Source) -> None:
        self.inst = inst = read_recording(source.path)
        self.channels: list[Row] = []
        if source.is_epochs:
            return
        sidecar = source.metadata("eeg.json")
        if sidecar.get("RecordingType") == "epoched" or form_of(inst) == "epochs":
            raise ValueError(
                f"{source.path} is epoched. Clean it with 'mne-ae-denoise run', and "
                "write a .fif file."
            )
        _check_sidecar(sidecar, inst, source.path.name)
        self.units = channel_units(source.path, inst)
        self.channels = _apply_channels(source, inst, self.units)
        self.markers = inst.annotations.copy()  # the data file's own
        self.event_columns, rows = ["onset", "duration"], None
        if tables := source.find("events.tsv"):
            self.event_columns, rows = read_table(tables[-1], self.event_columns)
        self.events = apply_events(rows, inst)


def _check_sidecar(sidecar: Mapping[str, Any], raw: Data, name: str) -> None:
    """Warn where eeg.json contradicts the data file."""

    def stated(key: str) -> float:
        try:
            return float(sidecar[key])
        except (KeyError, TypeError, ValueError):
            return math.nan

    def conflict(fact: str, key: str, advice: str = "") -> None:
        warn(
            f"{name} {fact}, but its {key} is {stated(key):g}. The data file's value "
            f"is used. Check the file and its _eeg.json. {advice}".strip()
        )

    sfreq, seconds, mains = raw.info["sfreq"], raw.times[-1], raw.info["line_freq"]
    if abs(stated("SamplingFrequency") / sfreq - 1) > _RATE_TOLERANCE:
        advice = "The times of the events may be wrong."
        conflict(f"is sampled at {sfreq:g} Hz", "SamplingFrequency", advice)
    if abs((duration := stated("RecordingDuration")) - seconds) > 0.01 * duration + 1:
        advice = "The file may have been cut short." if duration > seconds else ""
        conflict(f"holds {seconds:.0f} s", "RecordingDuration", advice)
    if stated("EEGChannelCount") > len(raw.ch_names):
        conflict(f"has {len(raw.ch_names)} channels", "EEGChannelCount")
    if mains and abs(stated("PowerLineFrequency") - mains) > 0:
        conflict(f"gives a line frequency of {mains:g} Hz", "PowerLineFrequency")


def _apply_channels(source: Source, raw: Data, units: list[Unit]) -> list[Row]:
    if tables := source.find("channels.tsv"):
        table = tables[-1]
        rows = _match(read_tsv(table, ["name", "type"]), raw.ch_names, table, source)
    else:
        warn(
            f"{source.name} has no channels.tsv, so the data file's channel types are "
            "used. Other sensors may then be cleaned as EEG: add a channels.tsv."
        )
        table, spelling = source.path, {"STIM": "TRIG", "BIO": "MISC"}
        rows = [
            {"name": name, "type": spelling.get(kind.upper(), str(kind))}
            for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
        ]
    channels = []
    for name, row, unit in zip(raw.ch_names, rows, units, strict=True):
        kind = row["type"].upper()
        if kind not in ("EEG", *_OTHER_TYPES):
            warn(
                f"{table}: {name} has the type {row['type']!r}, which BIDS does not "
                "allow. It is treated as MISC, and not cleaned. Correct the type."
            )
            kind = "MISC"
        first = {"name": row["name"], "type": kind, "units": _unit(row, unit, table)}
        channels.append(first | row | first)
        if row.get("sampling_frequency", NA) != NA:  # MNE brings all to one rate
            channels[-1]["sampling_frequency"] = str(raw.info["sfreq"])
        if raw.info["bads"] and "status" not in row:
            channels[-1]["status"] = "bad" if name in raw.info["bads"] else "good"
    if not any(row["type"] == "EEG" for row in channels):
        found = listing(sorted({row["type"] for row in rows}))
        raise ValueError(f"{table} has no channel of the type EEG, only {found}.")
    pairs = list(zip(raw.ch_names, channels, strict=True))
    types = {name: _MNE_TYPES.get(row["type"], "misc") for name, row in pairs}
    changes = types.items() - zip(raw.ch_names, raw.get_channel_types(), strict=True)
    raw.set_channel_types(dict(changes), on_unit_change="ignore")
    raw.rename_channels({name: row["name"] for name, row in pairs})
    raw.info["bads"] = [row["name"] for row in channels if row.get("status") == "bad"]
    return channels


def _match(
    rows: list[Row], names: Sequence[str], table: Path, source: Source
) -> list[Row]:
    """Return each channel's row, by its name or else by another spelling of it."""
    by_name = {row["name"]: row for row in rows}
    found = {name: by_name[name.strip()] for name in names if name.strip() in by_name}
    left = [row for row in by_name.values() if row not in found.values()]
    keys = dict(zip(by_name, canonical_names(list(by_name)), strict=True))
    by_key = {keys[row["name"]]: row for row in left}
    for name, key in zip(names, canonical_names(names), strict=True):
        if name not in found and key in by_key:
            found[name] = by_key.pop(key)
    causes = {
        "lacks": [name for name in names if name not in found],
        "adds": [row["name"] for row in by_key.values()],
        "repeats": [row["name"] for row in rows if by_name[row["name"]] is not row],
    }
    if text := "; ".join(f"{verb} {listing(v)}" for verb, v in causes.items() if v):
        raise ValueError(f"{table} does not match {source.path.name}: it {text}.")
    return [found[name] for name in names]


def _unit(row: Row, unit: Unit, table: Path) -> str:
    """Return the unit of the numbers that we write, and warn if it is uncertain."""
    listed, in_microvolts = row.get("units", NA), unit.written == "µV"

    def conflict(cause: str) -> None:
        warn(f"{table} gives {row['name']} the unit {listed}, but {cause}. Check it.")

    if listed == NA:
        return "µV" if in_microvolts else unit.stated or NA
    if not volts_in(listed):
        return listed
    if in_microvolts:
        # mne-bids writes V for any voltage, since that is MNE's unit.
        if unit.stated or listed.lower() not in ("mv", "nv"):
            return "µV"
        conflict("MNE reads its numbers as µV. The numbers and the unit are kept")
    elif unit.written == "V":
        conflict("MNE reads its numbers as volts. The numbers and the unit are kept")
    elif unit.stated and unit.stated != NA and row["type"].upper() != "TRIG":
        conflict(f"the data file says {unit.stated}, which is used")
        return unit.stated
    return listed
