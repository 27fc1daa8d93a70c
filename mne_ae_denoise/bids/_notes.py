"""Bring the sidecars into line with what was done to a recording."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from .._utils.types import Data
from ..preprocessing._chain import MARKED, Chain
from ._derivative import NAME
from ._sidecars import NA, Row

_EOG = "EOG", "HEOG", "VEOG"
_MEANINGS = {"BAD_ae_denoise": f"A stretch that {NAME} found too damaged to trust."}
#: The keys of eeg.json that count channels, and the types that each counts.
_COUNTS = {
    "EEGChannelCount": ("EEG",),
    "ECGChannelCount": ("ECG",),
    "EMGChannelCount": ("EMG",),
    "EOGChannelCount": _EOG,
    "MISCChannelCount": ("MISC",),
    "MiscChannelCount": ("MISC",),
    "TriggerChannelCount": ("TRIG",),
}


def note_channels(rows: Sequence[Row], cleaned: Data, chain: Chain) -> None:
    """Put into channels.tsv what was found of each channel, and what was done."""
    steps, bads = chain.steps, cleaned.info["bads"]
    has_status = chain.reasons or bads or any("status" in row for row in rows)
    for row in rows:
        name = row["name"]
        if name in chain.types:
            row["type"] = chain.types[name].upper()
        if has_status and (name in bads or row.get("status") != NA):
            row["status"] = "bad" if name in bads else "good"
        notes = [chain.reasons[name]] if name in chain.reasons else []
        if name in chain.interpolated:
            notes.append("interpolated")
        elif notes == [MARKED] and name not in steps.bads:  # the table said so itself
            notes = []
        if notes and row.get("status_description", NA) != NA:
            notes.insert(0, row["status_description"])
        if notes:
            row["status_description"] = "; ".join(notes)
        if row["type"] in ("EEG", *_EOG):
            if steps.l_freq:
                _narrow(row, "low_cutoff", max, steps.l_freq)
            if steps.h_freq:
                _narrow(row, "high_cutoff", min, steps.h_freq)
        # MNE does not re-reference bad channels.
        rereferenced = steps.reference and row["type"] == "EEG" and name not in bads
        if rereferenced and "reference" in row:
            row["reference"] = ",".join(steps.reference_channels) or "average"


def note_steps(
    sidecar: dict[str, Any], channels: Sequence[Row], chain: Chain
) -> dict[str, Any]:
    """Return eeg.json with the new filter, reference and counts of channels."""
    steps, changes = chain.steps, dict[str, Any]()
    if steps.filters:
        earlier = sidecar.get("SoftwareFilters")
        edges = {"HighPassHz": steps.l_freq, "LowPassHz": steps.h_freq}
        ours = {"Type": "zero-phase FIR", **{k: hz for k, hz in edges.items() if hz}}
        filters = earlier if isinstance(earlier, dict) else {}
        changes["SoftwareFilters"] = filters | {NAME: ours}
    if steps.reference:
        changes["EEGReference"] = ", ".join(steps.reference_channels) or "average"
    counts = Counter(row["type"] for row in channels)
    for key, kinds in _COUNTS.items():
        if channels and key in sidecar:
            changes[key] = sum(counts[kind] for kind in kinds)
    return sidecar | changes


def add_levels(meanings: dict[str, Any], rows: Sequence[Row]) -> dict[str, Any]:
    """Return a table's JSON sidecar, with a level for each value that its rows hold."""
    found = dict(meanings)
    for column, own in meanings.items():
        if isinstance(own, dict) and isinstance(levels := own.get("Levels"), dict):
            values = dict.fromkeys(row.get(column, NA) for row in rows)
            new = {v: _MEANINGS.get(v, v) for v in values if v not in (NA, *levels)}
            found[column] = own | {"Levels": levels | new}
    return found


def _narrow(row: Row, column: str, choose: Any, hertz: float) -> None:
    old = 0.0 if row.get(column, NA) == NA else float(row[column])
    row[column] = f"{choose(old, hertz) if old else hertz:g}"
