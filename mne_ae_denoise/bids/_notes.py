"""Bring the sidecars into line with what was done to a recording."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

from .._utils.types import Data
from ..preprocessing._chain import MARKED, Chain
from ._derivative import NAME
from ._sidecars import NA, Row

_EOG = "EOG", "HEOG", "VEOG"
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
        notes = [chain.reasons.get(name, NA)]
        if name in chain.interpolated:
            notes.append("interpolated")
        elif notes == [MARKED] and name not in steps.bads:  # the table said so itself
            notes = []
        if notes := [note for note in notes if note != NA]:
            earlier = row.get("status_description", NA)
            row["status_description"] = "; ".join([earlier] * (earlier != NA) + notes)
        if row["type"] in ("EEG", *_EOG):
            if steps.l_freq:
                row["low_cutoff"] = _narrower(max, row.get("low_cutoff"), steps.l_freq)
            if steps.h_freq:
                row["high_cutoff"] = _narrower(
                    min, row.get("high_cutoff"), steps.h_freq
                )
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
    for key, kinds in _COUNTS.items() if channels else ():
        if key in sidecar:
            changes[key] = sum(counts[kind] for kind in kinds)
    return sidecar | changes


def add_levels(meanings: dict[str, Any], rows: Sequence[Row]) -> dict[str, Any]:
    """Return a table's JSON sidecar, with a level for each value that its rows hold."""
    found = dict(meanings)
    for column, own in meanings.items():
        if isinstance(own, dict) and isinstance(levels := own.get("Levels"), dict):
            values = dict.fromkeys(row.get(column, NA) for row in rows)
            new = {v: _meaning(v) for v in values if v != NA and v not in levels}
            found[column] = own | {"Levels": levels | new}
    return found


def _meaning(level: str) -> str:
    if level == "BAD_ae_denoise":
        return f"A stretch that {NAME} found too damaged to trust."
    return level


def _narrower(choose: Any, stated: str | None, hertz: float) -> str:
    old = 0.0 if stated in (None, NA) else float(str(stated))
    return f"{choose(old, hertz) if old else hertz:g}"
