"""Find and read the source's recordings, without writing to it.

``read_raw_bids`` is not used on the source: it puts lock files there, fails on a
byte-order mark in JSON, and does not merge inherited sidecars.
"""

from __future__ import annotations

import hashlib
import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import mne

from .._data.recording import JOINS
from .._io.formats import holds_volts, read_recording
from .._utils.log import listing, warn
from .._utils.types import Data
from ._sidecars import NA, Row, ending, read_json, read_tsv, write_tsv

_EXTENSIONS = (".vhdr", ".edf", ".bdf", ".set", ".fif")
_SIDECARS = ("eeg.json", "channels.tsv", "channels.json", "events.tsv", "events.json")
_POSITIONS = ("electrodes.tsv", "electrodes.json", "coordsystem.json")
_VOLTAGES = {"v", "mv", "uv", "µv", "μv", "nv", "microv", "microvolt", "microvolts"}
_OTHER_TYPES = """ADC AUDIO DAC DBS ECG ECOG EMG EOG EYEGAZE GSR HEOG MISC OTHER PD PPG
PUPIL REF RESP SEEG SYSCLOCK TEMP TRIG VEOG""".split()


@dataclass(frozen=True)
class Source:
    """One recording, and the sidecars that apply to it, the most general first."""

    root: Path
    path: Path
    sidecars: tuple[Path, ...]

    @property
    def name(self) -> str:
        """The path within the dataset."""
        return self.path.relative_to(self.root).as_posix()

    @property
    def subject(self) -> str:
        """The participant's folder."""
        return self.name.partition("/")[0]

    @property
    def is_epochs(self) -> bool:
        """Whether MNE-BIDS-Pipeline wrote it."""
        return self.path.stem.endswith("_epo")

    def find(self, *endings: str) -> list[Path]:
        """Return the sidecars such as ``"events.tsv"``."""
        return [path for path in self.sidecars if ending(path) in endings]

    def positions(self) -> list[Path]:
        """Return the files on electrodes, of which there is a set for each space."""
        return self.find(*_POSITIONS)

    def metadata(self, name: str) -> dict[str, Any]:
        """Merge JSON sidecars, as BIDS's inheritance principle says."""
        return {k: v for path in self.find(name) for k, v in read_json(path).items()}

    def checksums(self, known: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """Hash every input file, unless its size and time are as in ``known``."""
        found = {}
        for path in [*self._data_files(), *self.sidecars]:
            name, stat = path.relative_to(self.root).as_posix(), path.stat()
            stamp = [stat.st_size, stat.st_mtime_ns]
            # An edit of a small file can keep its size and fall within a clock's tick.
            if stat.st_size > 2**20 and known.get(name, {}).get("stamp") == stamp:
                found[name] = known[name]
            else:
                found[name] = {"stamp": stamp, "sha256": sha256(path)}
        return found

    def _data_files(self) -> list[Path]:
        names = {self.path.stem + end for end in (".eeg", ".vmrk", ".fdt")}
        if self.path.suffix == ".vhdr" and self.path.exists():
            header = self.path.read_text("utf-8", "replace")
            names |= set(re.findall(r"(?m)^(?:Data|Marker)File=([^/\\\n]+)$", header))
        others = [self.path.with_name(name) for name in sorted(names)]
        if self.is_epochs and "_split-01_" in self.path.name:
            pattern = self.path.name.replace("_split-01_", "_split-*_")
            others += sorted(self.path.parent.glob(pattern))
        return [path for path in [self.path, *others] if path.exists()]


@dataclass
class Opened:
    """A recording with its sidecars applied, and what to write beside it."""

    inst: Data
    channels: list[Row]
    volts: list[bool]
    events: list[Row]
    markers: mne.Annotations | None  # the data file's own


def sha256(path: Path) -> str:
    """Hash a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def entities(path: Path) -> dict[str, str]:
    """Read the ``key-value`` pairs of a file's name."""
    pairs = (part.partition("-") for part in path.name.split("_")[:-1])
    return {key: value for key, _, value in pairs}


def find_sources(root: Path, filters: Mapping[str, Sequence[str]]) -> list[Source]:
    """List the EEG recordings, or else MNE-BIDS-Pipeline's cleaned epochs."""
    if not root.is_dir():
        raise FileNotFoundError(f"The BIDS root {root} is not a folder.")
    contents = cache(lambda folder: sorted(folder.iterdir()))
    folders = sorted([*root.glob("sub-*/eeg/"), *root.glob("sub-*/ses-*/eeg/")])
    files = [p for f in folders for p in contents(f) if p.name.startswith("sub-")]
    paths = [
        p for p in files if p.stem.endswith("_eeg") and p.suffix.lower() in _EXTENSIONS
    ] or [p for p in files if re.search(r"_proc-clean(_split-01)?_epo\.fif$", p.name)]
    if not paths:
        raise ValueError(
            f"{root} holds no sub-*/[ses-*/]eeg/*_eeg file ({', '.join(_EXTENSIONS)}) "
            "and no *_proc-clean_epo.fif. Is it the root of a BIDS dataset?"
        )
    labels = {path: _labels(path) for path in paths}
    for key, values in filters.items():
        wanted = {_label(key, value) for value in values}
        there = {own[key] for own in labels.values() if key in own}
        if absent := sorted(wanted - there):
            raise ValueError(
                f"No recording in {root} has {key}-{absent[0]}; there are: "
                f"{listing(sorted(there)) or 'none'}."
            )
        paths = [path for path in paths if labels[path].get(key) in wanted]
    if not paths:
        raise ValueError(f"No recording in {root} passes all the filters at once.")
    sidecars_in = cache(
        lambda folder: [
            (path, _labels(path))
            for path in contents(folder)
            if ending(path) in _SIDECARS + _POSITIONS
        ]
    )
    return [Source(root, path, _inherited(root, path, sidecars_in)) for path in paths]


def open_source(source: Source) -> Opened:
    """Open a recording, unloaded, with the types, bads and events of its sidecars."""
    inst = read_recording(source.path)
    if source.is_epochs:
        return Opened(inst, [], [], [], None)
    sidecar = source.metadata("eeg.json")
    if sidecar.get("RecordingType") == "epoched":
        raise ValueError(
            f"{source.path} is epoched. Save it as an MNE Epochs file, and clean that."
        )
    stated, seconds = sidecar.get("RecordingDuration"), inst.times[-1]
    if isinstance(stated, int | float) and seconds < 0.99 * stated - 1:
        warn(
            f"{source.path.name} holds {seconds:.0f} s, but its RecordingDuration is "
            f"{stated:g}. Is the file cut short?"
        )
    channels, volts = _apply_channels(source, inst)
    markers = inst.annotations.copy()
    return Opened(inst, channels, volts, _apply_events(source, inst), markers)


def _label(key: str, value: object) -> str:
    text = str(value).removeprefix(f"{key}-")
    return str(int(text)) if key == "run" and text.isdecimal() else text


def _labels(path: Path) -> dict[str, str]:
    return {key: _label(key, value) for key, value in entities(path).items()}


def _inherited(
    root: Path, path: Path, sidecars_in: Callable[[Path], list[tuple[Path, Row]]]
) -> tuple[Path, ...]:
    if path.stem.endswith("_epo"):
        return ()
    own, found = _labels(path), []
    for folder in reversed(path.relative_to(root).parents):
        for sidecar, labels in sorted(
            sidecars_in(root / folder), key=lambda pair: len(pair[1])
        ):
            free = "space" if ending(sidecar) in _POSITIONS else None
            if all(own.get(k) == v for k, v in labels.items() if k != free):
                found.append(sidecar)
    return tuple(found)


def _apply_channels(
    source: Source, raw: mne.io.BaseRaw
) -> tuple[list[Row], list[bool]]:
    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    if tables := source.find("channels.tsv"):
        table = tables[-1]
        rows = read_tsv(table, ["name", "type"])
    else:
        warn(f"{source.name} has no channels.tsv; the types are the data file's.")
        table, spelling = source.path, {"STIM": "TRIG", "BIO": "MISC"}
        rows = [
            {"name": name, "type": spelling.get(kind.upper(), str(kind))}
            for name, kind in types.items()
        ]
    by_name = {row["name"]: row for row in rows}
    names = [name.strip() for name in raw.ch_names]
    if sorted(row["name"] for row in rows) != sorted(names):
        causes = {
            "lacks": [name for name in names if name not in by_name],
            "adds": [name for name in by_name if name not in names],
            "repeats": [r["name"] for r in rows if by_name[r["name"]] is not r],
        }
        text = "; ".join(f"{verb} {listing(v)}" for verb, v in causes.items() if v)
        raise ValueError(f"{table} does not match {source.path.name}: it {text}.")

    channels, volts, changes = [], [], {}
    for name, in_volts in zip(raw.ch_names, holds_volts(raw.info), strict=True):
        row = by_name[name.strip()]
        kind, unit = row["type"].upper(), row.get("units", NA)
        if kind not in ("EEG", *_OTHER_TYPES):
            warn(
                f"{table}: {name} has the type {row['type']!r}, which BIDS does not "
                "allow here. It is taken as MISC, and not cleaned."
            )
            kind = "MISC"
        # MNE takes every channel of an EDF for volts, and leaves other units unscaled.
        is_voltage = unit.lower() in _VOLTAGES or (in_volts and unit == NA)
        volts.append(kind == "EEG" or (is_voltage and kind != "TRIG"))
        if source.path.suffix == ".vhdr" and unit in ("µS", "uS"):
            unit = "S"  # as MNE has scaled it
        first = {"name": name, "type": kind, "units": "µV" if volts[-1] else unit}
        channels.append(first | row | first)
        if row.get("sampling_frequency", NA) != NA:  # MNE brings all to one rate
            channels[-1]["sampling_frequency"] = str(raw.info["sfreq"])
        wanted = {"EEG": "eeg", "TRIG": "stim"}.get(kind, "misc")
        if types[name] != wanted:
            changes[name] = wanted
    if not any(row["type"] == "EEG" for row in channels):
        found = listing(sorted({row["type"] for row in rows}))
        raise ValueError(f"{table} has no channel of the type EEG, only {found}.")
    raw.set_channel_types(changes, on_unit_change="ignore")
    raw.info["bads"] = [row["name"] for row in channels if row.get("status") == "bad"]
    return channels, volts


def _apply_events(source: Source, raw: mne.io.BaseRaw) -> list[Row]:
    from mne_bids import events_file_to_annotation_kwargs

    own = raw.annotations
    notes = list(
        zip(own.onset - raw.first_time, own.duration, own.description, strict=True)
    )
    in_file = [
        {"onset": f"{onset:.9f}", "duration": f"{span:.9f}", "trial_type": str(text)}
        for onset, span, text in notes
    ]
    tables = source.find("events.tsv")
    rows = read_tsv(tables[-1], ["onset", "duration"]) if tables else []
    if not rows:
        return in_file
    # The table replaces the file's events, but rarely says where the recording paused.
    notes = [note for note in notes if note[2].lower().startswith(JOINS)]
    with tempfile.TemporaryDirectory() as folder:
        write_tsv(tidy := Path(folder, "events.tsv"), rows)
        found = events_file_to_annotation_kwargs(tidy)
    notes += zip(found["onset"], found["duration"], found["description"], strict=True)
    onsets, spans, texts = zip(*notes, strict=True) if notes else ((), (), ())
    raw.set_annotations(mne.Annotations(onsets, spans, texts))
    if any(row.get("trial_type") == "BAD_ACQ_SKIP" for row in rows):
        return rows
    # read_raw_bids takes these from the data file, which cannot hold them as such.
    return rows + [row for row in in_file if row["trial_type"] == "BAD_ACQ_SKIP"]
