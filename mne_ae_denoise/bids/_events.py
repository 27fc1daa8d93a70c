"""Add rows to events.tsv, so that mne-bids reads the same events from the others."""

from collections.abc import Sequence

import mne

from .._utils.log import listing, warn
from ._sidecars import NA, Row

#: mne-bids names the events by the first of these that the table has, and drops those
#: that are n/a there. If all are, it takes the names from "value".
_LABELS = "trial_type", "stim_type"


def event_row(onset: float, duration: float, text: str, column: str) -> Row:
    """Make a row of events.tsv, with its label in ``column``."""
    return {"onset": f"{onset:.9f}", "duration": f"{duration:.9f}", column: str(text)}


def add_events(rows: list[Row], marks: mne.Annotations, sfreq: float) -> list[Row]:
    """Return the table with ``marks``, or warn that it cannot hold them."""
    timed = [row for row in rows if row["onset"] != NA]
    columns = rows[0].keys() if rows else ()
    label = next((name for name in _LABELS if name in columns), "trial_type")
    if not _cells(timed, label) and (codes := _cells(timed, "value")):
        if _are_numbers(codes):  # a text among them would make them all text
            rows = [
                row | {label: row["value"]} if row["onset"] != NA else row
                for row in rows
            ]
        else:
            label = "value"
    elif timed and label not in columns and "value" not in columns:
        warn(
            f"{listing(sorted(set(marks.description)))} is written only to the .vmrk "
            "file. The events in events.tsv have no names, so mne-bids would drop them "
            "if named rows were added. Add a trial_type column to the source's table."
        )
        return rows
    added = []
    for mark in marks:
        row = event_row(mark["onset"], mark["duration"], mark["description"], label)
        if "sample" in columns:
            row["sample"] = str(round(mark["onset"] * sfreq))
        added.append(row)
    onsets = [float(row["onset"]) for row in timed]
    # Without a column of values, mne-bids takes an event's code from its row's number.
    if "value" in columns and len(timed) == len(rows) and onsets == sorted(onsets):
        return sorted(rows + added, key=lambda row: float(row["onset"]))
    return rows + added


def _cells(rows: Sequence[Row], column: str) -> list[str]:
    return [row[column] for row in rows if row.get(column, NA) != NA]


def _are_numbers(cells: Sequence[str]) -> bool:
    try:
        list(map(float, cells))
    except ValueError:
        return False
    return True
