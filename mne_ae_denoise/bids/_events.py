"""events.tsv, read and added to so that mne-bids finds the same events."""

import tempfile
from pathlib import Path

import mne

from .._utils.joins import is_join
from .._utils.log import listing, warn
from ._sidecars import NA, Row, write_tsv

Note = tuple[float, float, str]  # onset, as in ``raw.times``; duration; description

#: mne-bids names the events by the first of these that the table has, and drops those
#: that are n/a there. If all are, it takes the names from "value".
_LABELS = "trial_type", "stim_type"


def as_notes(marks: mne.Annotations, start: float = 0.0) -> list[Note]:
    return [(x["onset"] - start, x["duration"], str(x["description"])) for x in marks]


def apply_events(rows: list[Row] | None, raw: mne.io.BaseRaw) -> list[Row] | None:
    """Annotate a recording with its table, and return the table to write."""
    from mne_bids import events_file_to_annotation_kwargs

    notes, sfreq = as_notes(raw.annotations, raw.first_time), raw.info["sfreq"]
    if rows is None:
        return add_events([], notes, sfreq) or None
    # The table replaces the file's events, but rarely says where the recording paused
    # or went wrong.
    notes = [n for n in notes if n[2].lower().startswith("bad") or is_join(n[2])]
    # read_raw_bids takes these from the data file, which cannot hold them as such.
    skips = [note for note in notes if note[2] == "BAD_ACQ_SKIP"]
    if any(row["onset"] != NA for row in rows):
        with tempfile.TemporaryDirectory() as folder:
            write_tsv(tidy := Path(folder, "events.tsv"), rows)
            found = events_file_to_annotation_kwargs(tidy)
        columns = found["onset"], found["duration"], found["description"]
        notes += zip(*columns, strict=True)
    raw.set_annotations(mne.Annotations(*([n[i] for n in notes] for i in range(3))))
    if not skips or any("BAD_ACQ_SKIP" in row.values() for row in rows):
        return rows
    return add_events(rows, skips, sfreq)


def add_events(rows: list[Row], notes: list[Note], sfreq: float) -> list[Row]:
    """Return the table with ``notes``, or warn that it cannot hold them."""
    timed = [row for row in rows if row["onset"] != NA]
    columns = rows[0].keys() if rows else ()
    label = next((name for name in _LABELS if name in columns), "trial_type")
    codes = [row["value"] for row in timed if row.get("value", NA) != NA]
    if codes and all(row.get(label, NA) == NA for row in timed):
        if _are_numbers(codes):  # a text among them would make them all text
            rows = [
                row | {label: row["value"]} if row["onset"] != NA else row
                for row in rows
            ]
        else:
            label = "value"
    elif timed and label not in columns and "value" not in columns:
        warn(
            f"{listing(sorted({n[2] for n in notes}))} is written only to the .vmrk "
            "file. The events in events.tsv have no names, so mne-bids would drop them "
            "if named rows were added. Add a trial_type column to the source's table."
        )
        return rows
    added = []
    for onset, duration, text in notes:
        row = {"onset": f"{onset:.9f}", "duration": f"{duration:.9f}", label: text}
        if "sample" in columns:
            row["sample"] = str(round(onset * sfreq))
        added.append(row)
    onsets = [float(row["onset"]) for row in timed]
    # Without a column of values, mne-bids takes an event's code from its row's number.
    if "value" in columns and len(timed) == len(rows) and onsets == sorted(onsets):
        return sorted(rows + added, key=lambda row: float(row["onset"]))
    return rows + added


def _are_numbers(cells: list[str]) -> bool:
    try:
        list(map(float, cells))
    except ValueError:
        return False
    return True
