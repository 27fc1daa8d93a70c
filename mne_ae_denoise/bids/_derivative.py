"""Where everything goes in the derivative, and how it is written."""

from __future__ import annotations

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._io.files import atomic_write
from .._io.formats import write_brainvision, write_fif
from .._utils.log import warn
from .._utils.types import Data
from .._version import __version__
from ._sidecars import NA, read_json, read_tsv, write_json, write_text, write_tsv
from ._source import Opened, Source, entities

if TYPE_CHECKING:
    from mne_bids import BIDSPath

NAME = "mne-ae-denoise"
#: The folder for what BIDS has no name for: models, logs and records.
EXTRAS = "aedenoise"
_IGNORED = [f"/{EXTRAS}", "/*.html", "/group.tsv", "*_epo.fif", "*_epo-*.fif"]
_IGNORED += ["*_epo.json"]
_PURPOSE = {True: "Cleaned EEG", False: "Cleaned EEG, named as in the source"}
_README = f"""\
EEG cleaned by {NAME}. The JSON sidecar of each recording
gives its source, options, versions and model. {EXTRAS}/ holds the models and
the records of what was removed. Open sub-*.html and group.html before using the data.
"""


@dataclass(frozen=True)
class Output:
    """The files of one recording, relative to the derivative's root."""

    root: Path
    source: Source
    desc: bool

    @cached_property
    def stem(self) -> str:
        """The entities that all the files share."""
        own = entities(self.source.path)
        kept = [f"{k}-{v}" for k, v in own.items() if k not in ("desc", "split")]
        return "_".join(kept + ["desc-aedenoise"] * self.desc)

    @property
    def data(self) -> Path:
        """The file that is there only if all the others are."""
        return self.beside("epo.fif" if self.source.is_epochs else "eeg.vhdr")

    def beside(self, ending: str) -> Path:
        """Name a file in the recording's folder."""
        return Path(self.source.name).with_name(f"{self.stem}_{ending}")

    def extra(self, ending: str) -> Path:
        """Name a file outside BIDS."""
        return Path(EXTRAS, self.source.subject, f"{self.stem}_{ending}")

    def bids_path(self, root: Path | None = None) -> BIDSPath:
        """Return the path for mne-bids."""
        from mne_bids import get_bids_path_from_fname

        path = get_bids_path_from_fname(self.data.name, check=False)
        return path.update(root=root or self.root, datatype="eeg", check=False)

    def record(self) -> dict[str, Any]:
        """Return what the run that finished the recording wrote of it, if one did."""
        try:
            record = read_json(self.root / self.extra("record.json"))
            sizes = record["files"].items()
            if all((self.root / name).stat().st_size == n for name, n in sizes):
                return record
        except (OSError, ValueError, KeyError):
            pass
        return {}

    def failure(self) -> str | None:
        """Return why the last attempt failed, if it did."""
        path = self.root / self.extra("failure.txt")
        return path.read_text("utf-8").strip() if path.exists() else None

    def set_failure(self, cause: str | None) -> None:
        """Note the outcome of an attempt."""
        path = self.root / self.extra("failure.txt")
        if cause is None:
            path.unlink(missing_ok=True)
        else:
            write_text(path, cause + "\n")


def check_root(source: Path, root: Path) -> bool | None:
    """Refuse a folder that is not ours; return whether its names have ``desc``."""
    inside = root.is_relative_to(source) and source / "derivatives" not in root.parents
    if inside or source.is_relative_to(root):
        raise ValueError(
            f"Writing to {root} would change the source. Choose a folder outside "
            f"{source}, or {source / 'derivatives' / NAME}."
        )
    if not root.exists() or all(p.name.startswith(".") for p in root.iterdir()):
        return None
    found = _description(root)
    makers = found.get("GeneratedBy")
    if not (isinstance(makers, list) and makers and makers[0].get("Name") == NAME):
        raise FileExistsError(
            f"{root} holds files that {NAME} did not write. Choose an empty folder."
        )
    if found.get("Name") != _title(_description(source)):
        raise FileExistsError(
            f"{root} holds another dataset, {found.get('Name')!r}. Choose an empty "
            "folder, or if the source was renamed, change Name in this one to match."
        )
    return makers[0].get("Description") != _PURPOSE[False]


def start_dataset(source: Path, root: Path, desc: bool) -> None:
    """Write the files at the top of the derivative."""
    original = _description(source)
    people = source / "participants.tsv"
    rows = read_tsv(people, ["participant_id"]) if people.exists() else []
    ours = {"Name": NAME, "Version": __version__, "Description": _PURPOSE[desc]}
    earlier = original.get("GeneratedBy")
    origin = {"URL": source.as_uri()}
    if doi := original.get("DatasetDOI"):
        origin["DOI"] = doi
    description = {
        "Name": _title(original),
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [ours, *(earlier if isinstance(earlier, list) else [])],
        "SourceDatasets": [origin],
        "DatasetLinks": {"source": source.as_uri()},
    } | {k: original[k] for k in ("License", "Authors", "HEDVersion") if k in original}
    write_json(root / "dataset_description.json", description)
    for name, text in {"README": _README, ".bidsignore": "\n".join(_IGNORED)}.items():
        if not (root / name).exists():
            write_text(root / name, text.rstrip() + "\n")
    if rows:
        write_tsv(root / people.name, rows)
        _carry_json(people, root)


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
    notes = cleaned.annotations
    cleaned.set_annotations(opened.markers)
    write_brainvision(cleaned, data, opened.volts)
    cleaned.set_annotations(notes)
    required = dict.fromkeys(["EEGReference", "SoftwareFilters"], NA)
    required |= {"TaskName": entities(data).get("task", NA)}
    rate = {"SamplingFrequency": cleaned.info["sfreq"]}
    mains = sidecar.get("PowerLineFrequency")
    if not isinstance(mains, int | float):
        is_number = str(mains).replace(".", "", 1).isdecimal()
        sidecar["PowerLineFrequency"] = float(str(mains)) if is_number else NA
    write_json(data.with_suffix(".json"), required | sidecar | rate)
    for name, rows in (("channels", opened.channels), ("events", opened.events)):
        if rows:
            write_tsv(stage / output.beside(f"{name}.tsv"), rows)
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
    for name in {row.get("stim_file", NA) for row in opened.events} - {NA}:
        _carry_stimulus(source.root, output.root, name)


def write_scans(outputs: Sequence[Output]) -> None:
    """Carry over one participant's tables of scans and sessions."""
    root, source = outputs[0].root, outputs[0].source
    for table in (source.root / source.subject).glob("sub-*_sessions.tsv"):
        write_tsv(root / source.subject / table.name, read_tsv(table, ["session_id"]))
        _carry_json(table, root / source.subject)
    for folder in {output.data.parent.parent for output in outputs}:
        names = {
            output.source.path.stem: f"eeg/{output.data.name}"
            for output in outputs
            if output.data.parent.parent == folder
        }
        for table in (source.root / folder).glob("sub-*_scans.tsv"):
            rows = {
                names[stem]: row | {"filename": names[stem]}
                for row in read_tsv(table, ["filename"])
                if (stem := Path(row["filename"]).stem) in names
            }
            listed = [rows.get(name, {"filename": name}) for name in names.values()]
            write_tsv(root / folder / table.name, listed)
            _carry_json(table, root / folder)


def _description(root: Path) -> dict[str, Any]:
    path = root / "dataset_description.json"
    return read_json(path) if path.exists() else {}


def _title(description: dict[str, Any]) -> str:
    return f"{str(description.get('Name', '')).strip() or 'EEG'}, cleaned by {NAME}"


def _carry_json(table: Path, folder: Path) -> None:
    if (path := table.with_suffix(".json")).exists():
        write_json(folder / path.name, read_json(path))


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
        with path.open("rb") as original, atomic_write(target) as copy:
            shutil.copyfileobj(original, copy)
