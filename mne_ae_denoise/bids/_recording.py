"""Write one cleaned recording, with its sidecars."""

import shutil
from pathlib import Path
from typing import Any

from .._io.files import atomic_write
from .._io.writing import write_fif, write_vhdr
from .._utils.log import warn
from .._utils.types import Data
from ..preprocessing._chain import MARKED, Chain
from ._derivative import NAME, Output, shared_files
from ._events import add_events, as_notes
from ._opening import Opened
from ._sidecars import NA, Row, read_json, read_tsv, write_json, write_tsv
from ._source import POSITIONS, entities

#: What BrainVision cannot hold, and no sidecar can either.
_NOWHERE = "projectors", "filters", "channels", "positions"
_EOG = ["EOG", "HEOG", "VEOG"]
_MEANINGS = {"BAD_ae_denoise": f"A stretch that {NAME} found too damaged to trust."}
#: The keys of eeg.json that count channels, and the types that each counts.
_COUNTS = {f"{x}ChannelCount": [x.upper()] for x in "EEG ECG EMG MISC Misc".split()}
_COUNTS |= {"EOGChannelCount": _EOG, "TriggerChannelCount": ["TRIG"]}


def write_recording(
    output: Output,
    stage: Path,
    opened: Opened,
    cleaned: Data,
    epochs: Data | None,
    chain: Chain,
    how: dict[str, Any],
) -> None:
    source, data = output.source, stage / output.data
    data.parent.mkdir(parents=True)
    sidecar = source.metadata("eeg.json") | {
        "Description": f"Cleaned by {NAME}.",
        "Sources": [f"bids:source:{source.name}"],
        "AEDenoise": how,
    }
    _note_channels(opened.channels, cleaned, chain)
    _note_steps(sidecar, opened.channels, chain)
    if source.is_epochs or epochs is not None:
        path = stage / output.beside("epo.fif")
        write_fif(cleaned if epochs is None else epochs, path, how["Options"]["kind"])
        write_json(path.with_suffix(".json"), sidecar)
    if source.is_epochs:
        return
    sfreq = cleaned.info["sfreq"]
    if marks := chain.marks:
        onsets = marks.onset + cleaned.first_time
        opened.markers.append(onsets, marks.duration, marks.description)
        opened.events = add_events(opened.events or [], as_notes(marks), sfreq)
    units = [unit.written for unit in opened.units]
    lost = write_vhdr(cleaned, data, units, opened.markers)
    if source.find("electrodes.tsv"):
        lost.pop("positions", None)
        if chain.steps.montage:
            warn(
                "The montage was used for interpolation and maps, but mne-bids will "
                "read the source's electrodes.tsv. Edit that to change the positions."
            )
    if texts := [lost[topic] for topic in _NOWHERE if topic in lost]:
        warn(
            f"The derivative cannot hold {'; '.join(texts)}. If you need them, write "
            "a .fif file with 'mne-ae-denoise run'."
        )
    task = entities(data).get("task", NA)
    sidecar = {"EEGReference": NA, "SoftwareFilters": NA, "TaskName": task} | sidecar
    mains = sidecar.get("PowerLineFrequency")
    if isinstance(mains, str) and mains.replace(".", "", 1).isdecimal():
        sidecar["PowerLineFrequency"] = float(mains)
    elif not isinstance(mains, int | float):
        sidecar["PowerLineFrequency"] = cleaned.info["line_freq"] or NA
    sidecar["SamplingFrequency"] = sfreq
    write_json(data.with_suffix(".json"), sidecar)
    for name, rows in (("channels", opened.channels), ("events", opened.events)):
        if rows is not None:
            columns = opened.event_columns if name == "events" else []
            write_tsv(stage / output.beside(f"{name}.tsv"), rows, columns)
            if meanings := source.metadata(f"{name}.json"):
                _add_levels(meanings, rows)
                write_json(stage / output.beside(f"{name}.json"), meanings)
    for path in source.find(*POSITIONS):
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


def _note_channels(rows: list[Row], cleaned: Data, chain: Chain) -> None:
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
        edges = ("low_cutoff", max, steps.l_freq), ("high_cutoff", min, steps.h_freq)
        for column, narrower, hertz in edges:
            if hertz and row["type"] in ("EEG", *_EOG):
                old = float(row.get(column, NA).replace(NA, "0"))
                row[column] = f"{narrower(old or hertz, hertz):g}"
        # MNE does not re-reference bad channels.
        rereferenced = steps.reference and row["type"] == "EEG" and name not in bads
        if rereferenced and "reference" in row:
            row["reference"] = ",".join(steps.reference_channels) or "average"


def _note_steps(sidecar: dict[str, Any], channels: list[Row], chain: Chain) -> None:
    """Put into eeg.json the new filter, reference and counts of channels."""
    steps = chain.steps
    if steps.filters:
        earlier = sidecar.get("SoftwareFilters")
        edges = {"HighPassHz": steps.l_freq, "LowPassHz": steps.h_freq}
        ours = {"Type": "zero-phase FIR", **{k: hz for k, hz in edges.items() if hz}}
        filters = earlier if isinstance(earlier, dict) else {}
        sidecar["SoftwareFilters"] = filters | {NAME: ours}
    if steps.reference:
        sidecar["EEGReference"] = ", ".join(steps.reference_channels) or "average"
    for key, kinds in _COUNTS.items():
        if channels and key in sidecar:
            sidecar[key] = sum(row["type"] in kinds for row in channels)


def _add_levels(meanings: dict[str, Any], rows: list[Row]) -> None:
    """Give a table's JSON sidecar a level for each value that its rows hold."""
    for column, own in meanings.items():
        if isinstance(own, dict) and isinstance(levels := own.get("Levels"), dict):
            for value in (row[column] for row in rows if row.get(column, NA) != NA):
                levels.setdefault(value, _MEANINGS.get(value, value))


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
        warn(
            f"events.tsv names the stim_file {name!r}, which is not copied because it "
            f"is not in {source / 'stimuli'}. Put it there, or correct the name."
        )
    elif not target.exists() or target.stat().st_mtime < path.stat().st_mtime:
        target.parent.mkdir(parents=True, exist_ok=True)
        with shared_files(root), path.open("rb") as file, atomic_write(target) as copy:
            shutil.copyfileobj(file, copy)
