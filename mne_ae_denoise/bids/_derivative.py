"""The derivative: whose it is, where everything goes, and what each result is."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlparse
from urllib.request import url2pathname

from .._io.staging import clear_abandoned, locked
from .._utils.log import listing, logger, warn
from .._version import __version__
from ._choices import COLUMNS, choice_files
from ._sidecars import ending, read_json, read_tsv, write_json, write_text, write_tsv
from ._source import POSITIONS, Source, entities, sha256

NAME = "mne-ae-denoise"
#: The folder for what BIDS has no name for: models, logs and records.
EXTRAS = "aedenoise"
LOCKS = ".aedenoise-locks"
_IGNORED = f"""/{EXTRAS} /*.html /group.tsv /summary.tsv /choices.* *_epo.fif
*_epo-*.fif *_epo.json""".split()
_PURPOSE = {True: "Cleaned EEG", False: "Cleaned EEG, named as in the source"}
_README = f"""\
EEG cleaned by {NAME}. The JSON sidecar of each recording
gives its source, options, versions and model. {EXTRAS}/ holds the models and
the records of what was removed. Open sub-*.html and group.html before using the data.
"""
_TABLES = re.compile(r"(?:\w+-.*_)?(participant|session|scan)s\.(?:tsv|json)")
_MOST_COMPARED = 9  # recordings, to tell a study that has moved from another


@dataclass(eq=False)
class Output:
    """The files of one recording, relative to the derivative's root."""

    root: Path
    source: Source
    desc: bool
    row: dict[str, Any]  # of the user's table

    @property
    def left_out(self) -> bool:
        return self.row.get("leave_out", False)

    @property
    def choices(self) -> dict[str, Any]:
        """Those that change the result."""
        return {k: v for k, v in self.row.items() if k not in ("notes", "leave_out")}

    @property
    def stem(self) -> str:
        """The entities that all the files share."""
        own = entities(self.source.path)
        kept = [f"{k}-{v}" for k, v in own.items() if k not in ("desc", "split")]
        return "_".join([*kept, "desc-aedenoise"] if self.desc else kept)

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

    def bids_path(self, root: Path | None = None) -> Any:
        """Return mne-bids' BIDSPath."""
        from mne_bids import get_bids_path_from_fname

        try:
            if any(part.count("-") > 1 for part in self.data.name.split("_")):
                # mne-bids 0.17 would cut it short.
                raise ValueError("a label holds a hyphen")
            path = get_bids_path_from_fname(self.data.name, check=False)
            return path.update(root=root or self.root, datatype="eeg", check=False)
        except (ValueError, KeyError) as error:
            raise ValueError(
                f"{self.source.path.name} is not a name that BIDS allows ({error}). "
                "Rename it, or clean it with 'mne-ae-denoise run'."
            ) from error

    def record(self) -> dict[str, Any]:
        """Return what the run that finished the recording wrote of it, if one did."""
        with suppress(OSError, ValueError, KeyError):
            record = read_json(self.root / self.extra("record.json"))
            sizes = record["files"].items()
            whole = all((self.root / name).stat().st_size == n for name, n in sizes)
            if whole and self.data.as_posix() in record["files"]:
                return record
        return {}

    def is_current(self, record: Mapping[str, Any]) -> bool:
        """Say whether a result came from the present files and choices."""
        with suppress(OSError):
            old = record["inputs"]
            same = contents(self.source.checksums(old)) == contents(old)
            return same and record.get("choices", {}) == self.choices
        return False

    def failure(self) -> str | None:
        path = self.root / self.extra("failure.txt")
        return path.read_text("utf-8").strip() if os.path.exists(path) else None

    def set_failure(self, cause: str | None) -> None:
        path = self.root / self.extra("failure.txt")
        if cause != self.failure():
            with shared_files(self.root):
                _forget_group(self.root)
                if cause is None:
                    path.unlink(missing_ok=True)
                else:
                    write_text(path, cause + "\n")

    def withdraw(self) -> None:
        """Delete the result, starting with the file that makes it look finished."""
        (self.root / self.data).unlink(missing_ok=True)
        (self.root / f"{self.source.subject}.html").unlink(missing_ok=True)
        _forget_group(self.root)
        for folder in (self.data.parent, self.extra("").parent):
            for path in (self.root / folder).glob("*_*"):
                stem, _, ending = path.name.rpartition("_")
                if stem == self.stem and ending not in POSITIONS:
                    path.unlink()


def shared_files(root: Path) -> AbstractContextManager[Any]:
    """Lock all that is written in place, and that belongs to no single recording."""
    return locked(root / LOCKS, "the files that recordings share")


def _forget_group(root: Path) -> None:
    """Delete the group's tables and report, which are out of date."""
    for name in ("group.html", "group.tsv", "summary.tsv"):
        (root / name).unlink(missing_ok=True)


def contents(checksums: Mapping[str, Any]) -> dict[str, str]:
    """Drop the times of files, which change when they are copied."""
    return {name: each["sha256"] for name, each in checksums.items()}


def check_root(source: Path, root: Path) -> bool | None:
    """Refuse a folder that is not ours; return whether its names have ``desc``."""
    inside = root.is_relative_to(source) and source / "derivatives" not in root.parents
    if inside or source.is_relative_to(root):
        raise ValueError(
            f"Writing to {root} would change the source. Choose a folder outside "
            f"{source}, or {source / 'derivatives' / NAME}."
        )
    if not set(root.glob("[!.]*")) - set(choice_files(root)):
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
            "folder. If you renamed the source, change Name in the derivative's "
            "dataset_description.json to match."
        )
    if not _is_made_from(source, root, found):
        raise FileExistsError(
            f"{root} holds another dataset, of the same name: its recordings are not "
            f"those of {source}. Choose an empty folder. If you moved and changed the "
            "source, put its new path under DatasetLinks in the derivative's "
            "dataset_description.json."
        )
    return makers[0].get("Description") != _PURPOSE[False]


def start_dataset(source: Path, root: Path, desc: bool) -> None:
    """Write the files at the top of the derivative, and clear what killed runs left."""
    with shared_files(root):
        check_root(source, root)  # again: another study may have come first
        clear_abandoned(root, root / LOCKS)
        for path in root.rglob(f".{'?' * 32}.partial"):
            if not path.relative_to(root).parts[0].endswith(".partial"):
                path.unlink()
        _describe(source, root, desc)
        if not choice_files(root):
            write_tsv(root / "choices.tsv", [], COLUMNS)
        _mirror(source, root, [])


def _describe(source: Path, root: Path, desc: bool) -> None:
    if root.parent == source / "derivatives" and NAME not in root.name:
        logger.warning(f"BIDS requires {NAME} in the name of the folder {root}.")
    if not desc:
        logger.warning("BIDS forbids changed data under their raw names, as here.")
    original = _description(source)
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
    if not (root / "README").exists():
        write_text(root / "README", _README)
    path = root / ".bidsignore"
    lines = path.read_text("utf-8").splitlines() if path.exists() else []
    write_text(path, "\n".join(dict.fromkeys(lines + _IGNORED)) + "\n")


def write_tables(outputs: Sequence[Output]) -> None:
    """Bring the files that a participant's recordings share up to date."""
    root, source = outputs[0].root, outputs[0].source.root
    done = [output for output in outputs if output.record()]
    for folder in {folder for output in outputs for folder in output.data.parents[:-1]}:
        if any((root / folder).rglob("*_eeg.vhdr")):
            here = [output for output in done if output.data.parents[1] == folder]
            _mirror(source / folder, root / folder, here)
        else:  # all are left out
            for path in _shared(root / folder):
                path.unlink()


def warn_of_orphans(source: Path, root: Path) -> None:
    """Name the results whose recording has left the source. They are not deleted."""
    gone = [name for name, _ in _records(root) if not os.path.lexists(source / name)]
    if not gone:
        return
    with suppress(FileNotFoundError), shared_files(root):
        if any(name in (root / "group.tsv").read_text("utf-8") for name in gone):
            _forget_group(root)
    warn(
        f"The source no longer has {listing(gone, 6)}, but the results are still in "
        f"{root}. The group level leaves them out. Delete them there and in {EXTRAS}/."
    )


def _records(root: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the name of each result's recording, and the checksums of its files."""
    for path in sorted(root.glob(f"{EXTRAS}/sub-*/*_record.json")):
        with suppress(OSError, ValueError, KeyError, StopIteration):
            record = read_json(path)
            in_bids = [name for name in record["files"] if name.startswith("sub-")]
            if any((root / name).exists() for name in in_bids):
                yield next(iter(record["inputs"])), record["inputs"]


def _is_made_from(source: Path, root: Path, description: dict[str, Any]) -> bool:
    """Tell a study by its place, or if that has changed, by its recordings."""
    link = str(description.get("DatasetLinks", {}).get("source", ""))
    place = Path(url2pathname(urlparse(link).path))
    if place.resolve() == source:
        return True
    records = list(_records(root))
    same: list[bool] = []
    for _, inputs in records:
        # The samples: headers and sidecars can be alike in two studies.
        data = [name for name in inputs if not name.endswith((".json", ".tsv"))]
        samples = [name for name in data if name.endswith((".eeg", ".fdt"))]
        name = max(samples or data, key=lambda name: inputs[name]["stamp"])
        if (source / name).is_file() and len(same) < _MOST_COMPARED:
            same.append(sha256(source / name) == inputs[name]["sha256"])
    if link and place.is_dir():  # the first study is still there, so this is a copy
        return bool(same) and all(same)
    return any(same) or not records


def _description(root: Path) -> dict[str, Any]:
    path = root / "dataset_description.json"
    return read_json(path) if path.exists() else {}


def _title(description: dict[str, Any]) -> str:
    return f"{str(description.get('Name', '')).strip() or 'EEG'}, cleaned by {NAME}"


def _shared(folder: Path) -> list[Path]:
    paths = sorted(folder.glob("[!.]*"))
    return [x for x in paths if _TABLES.fullmatch(x.name) or ending(x) in POSITIONS]


def _mirror(source: Path, folder: Path, scans: Sequence[Output]) -> None:
    """Copy the tables of participants, sessions and scans, with their sidecars.

    Delete the copies of these, and of files on electrodes, that the source has lost.
    """
    for copy in _shared(folder):
        table = copy.name.replace("electrodes.json", "electrodes.tsv")
        if not ((source / copy.name).exists() or (source / table).exists()):
            logger.info(f"Deleting {copy}, which the source no longer has")
            copy.unlink()
    for path in _shared(source):
        if not (found := _TABLES.fullmatch(path.name)):
            continue
        copy = folder / path.name
        key = ["filename" if found[1] == "scan" else f"{found[1]}_id"]
        if path.suffix == ".json":
            write_json(copy, read_json(path))
        elif found[1] != "scan":
            write_tsv(copy, read_tsv(path, key), key)
        elif scans:
            old = {Path(row["filename"]).stem: row for row in read_tsv(path, key)}
            new = {x.source.path.stem: f"eeg/{x.data.name}" for x in scans}
            write_tsv(copy, [old.get(x, {}) | {"filename": new[x]} for x in new], key)
