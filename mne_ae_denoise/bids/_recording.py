"""Write one cleaned recording, with its sidecars."""

from __future__ import annotations

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._io.files import atomic_write
from .._io.writing import write_fif, write_vhdr
from .._utils.log import warn
from .._utils.types import Data
from ..removal import RemovalLog
from ._derivative import NAME, Output, shared_files
from ._opening import Opened
from ._sidecars import NA, read_json, read_tsv, write_json, write_tsv
from ._source import entities

#: What BrainVision cannot hold, and no sidecar can either.
_NOWHERE = "projectors", "filters", "channels", "positions"


def note_channels(opened: Opened, cleaned: Data, reasons: Mapping[str, str]) -> None:
    """Put into channels.tsv what was found of each channel, and what was done."""
    types = dict(zip(cleaned.ch_names, cleaned.get_channel_types(), strict=True))
    for row in opened.channels if reasons else ():
        name, earlier = row["name"], row.get("status_description", NA)
        row.setdefault("status", "good")
        if name not in reasons:
            continue
        notes = [earlier] * (earlier != NA) + [reasons[name]]
        if types[name] == "eeg":
            row["status"] = "bad"
            notes += ["interpolated"] * (name not in cleaned.info["bads"])
        else:
            row["type"] = types[name].upper()
        row["status_description"] = "; ".join(notes)


def note_untrusted(opened: Opened, log: RemovalLog) -> None:
    """Add the untrusted stretches to events.tsv, and to the data file's markers."""
    found, first = log.to_annotations(), log.first_time
    onsets = found.onset - (0 if found.orig_time is None else first)
    if not len(found) or opened.markers is None:
        return
    opened.markers.append(onsets + first, found.duration, found.description)
    rows = opened.events = opened.events or []
    # mne-bids takes an event's name from the first of these that the table has.
    column = (
        "value"
        if rows and "trial_type" not in rows[0] and "value" in rows[0]
        else "trial_type"
    )
    rows += [
        {"onset": f"{onset:.9f}", "duration": f"{duration:.9f}", column: str(text)}
        for onset, duration, text in zip(
            onsets, found.duration, found.description, strict=True
        )
    ]


def write_recording(
    output: Output, stage: Path, opened: Opened, cleaned: Data, how: dict[str, Any]
) -> None:
    """Write a cleaned recording and its sidecars under ``stage``."""
    source, data = output.source, stage / output.data
    data.parent.mkdir(parents=True)
    sidecar = source.metadata("eeg.json") | {
        "Description": f"Cleaned by {NAME}.",
        "Sources": [f"bids:source:{source.name}"],
        "AEDenoise": how,
    }
    if source.is_epochs:
        write_fif(cleaned, data)
        write_json(data.with_suffix(".json"), sidecar)
        return
    lost = write_vhdr(cleaned, data, opened.units, opened.markers)
    if source.find("electrodes.tsv"):
        lost.pop("positions", None)
    if texts := [lost[topic] for topic in _NOWHERE if topic in lost]:
        warn(f"The derivative cannot hold {'; '.join(texts)}.")
    required = dict.fromkeys(["EEGReference", "SoftwareFilters"], NA)
    required |= {"TaskName": entities(data).get("task", NA)}
    rate = {"SamplingFrequency": cleaned.info["sfreq"]}
    mains = sidecar.get("PowerLineFrequency")
    if not isinstance(mains, int | float):
        is_number = str(mains).replace(".", "", 1).isdecimal()
        sidecar["PowerLineFrequency"] = (
            float(str(mains)) if is_number else cleaned.info["line_freq"] or NA
        )
    write_json(data.with_suffix(".json"), required | sidecar | rate)
    for name, rows in (("channels", opened.channels), ("events", opened.events)):
        if rows is not None:
            columns = ["onset", "duration"] * (name == "events")
            write_tsv(stage / output.beside(f"{name}.tsv"), rows, columns)
            if meanings := source.metadata(f"{name}.json"):
                write_json(stage / output.beside(f"{name}.json"), meanings)
    for path in source.positions():
        target = stage / path.relative_to(source.root)
        if path.suffix == ".json":
            write_json(target, _relink(read_json(path), source.subject))
        elif rows := read_tsv(path, ["name", "x", "y", "z"]):
            write_tsv(target, rows)
        else:
            raise ValueError(f"{path} lists no electrode.")
    for table in source.find("electrodes.tsv"):
        # BIDS asks for this key in a derivative only, so few sources have it.
        target = stage / table.relative_to(source.root).with_suffix(".json")
        own = read_json(target) if target.exists() else {}
        write_json(target, {"SpatialReference": NA} | own)
    for name in {row.get("stim_file", NA) for row in opened.events or ()} - {NA}:
        _carry_stimulus(source.root, output.root, name)


def _relink(sidecar: dict[str, Any], subject: str) -> dict[str, Any]:
    """Point at the anatomy in the source, since it is not copied."""
    if not (targets := sidecar.get("IntendedFor")):
        return sidecar
    links = [
        target.replace("bids::", "bids:source:")
        if target.startswith("bids:")
        else f"bids:source:{subject}/{target.removeprefix(f'{subject}/')}"
        for target in ([targets] if isinstance(targets, str) else targets)
    ]
    return sidecar | {"IntendedFor": links}


def _carry_stimulus(source: Path, root: Path, name: str) -> None:
    """Copy a file that events.tsv names, since BIDS wants it in the same dataset."""
    path, target = source / "stimuli" / name, root / "stimuli" / name
    if Path(name).anchor or ".." in Path(name).parts or not path.is_file():
        warn(f"The stim_file {name!r} is not a file in {source / 'stimuli'}.")
    elif not target.exists() or target.stat().st_mtime < path.stat().st_mtime:
        target.parent.mkdir(parents=True, exist_ok=True)
        with (
            shared_files(root),
            path.open("rb") as original,
            atomic_write(target) as copy,
        ):
            shutil.copyfileobj(original, copy)
