"""The derivative as a whole: whose it is, its own files, and what it has outlived."""

import glob
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlparse
from urllib.request import url2pathname

from .._io.staging import clear_abandoned
from .._utils.log import listing, logger, warn
from .._version import __version__
from ._choices import choice_files, start_choices
from ._derivative import EXTRAS, LOCKS, NAME, Output, forget_group, shared_files
from ._sidecars import read_json, read_tsv, write_json, write_text, write_tsv
from ._source import POSITIONS, sha256

_IGNORED = f"""/{EXTRAS} /*.html /group.tsv /summary.tsv /choices.* *_epo.fif
*_epo-*.fif *_epo.json""".split()
_PURPOSE = {True: "Cleaned EEG", False: "Cleaned EEG, named as in the source"}
_README = f"""\
EEG cleaned by {NAME}. The JSON sidecar of each recording
gives its source, options, versions and model. {EXTRAS}/ holds the models and
the records of what was removed. Open sub-*.html and group.html before using the data.
"""
_MOST_COMPARED = 9  # recordings, to tell a study that has moved from another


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
        start_choices(root)
        _carry_table(source / "participants.tsv", root, "participant_id")
        _carry_table(source / "sessions.tsv", root, "session_id")
        _carry_meanings(source, root)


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


def write_scans(outputs: Sequence[Output]) -> None:
    """Carry over one participant's tables of scans and sessions, as they now are."""
    root, source = outputs[0].root, outputs[0].source
    own, done = Path(source.subject), [output for output in outputs if output.record()]
    for folder in {output.data.parent.parent for output in outputs}:
        if not any((root / folder).glob("eeg/*_eeg.vhdr")):  # all are left out
            for pattern in ("*_scans.*", *(f"eeg/*_{end}" for end in POSITIONS)):
                for path in (root / folder).glob(pattern):
                    path.unlink()
    if not done:
        return
    _carry_table(source.root / own / f"{own}_sessions.tsv", root / own, "session_id")
    _carry_meanings(source.root / own, root / own)
    for folder in {output.data.parent.parent for output in done}:
        here = [output for output in done if output.data.parent.parent == folder]
        names = {output.source.path.stem: f"eeg/{output.data.name}" for output in here}
        for table in _mirror(source.root / folder, root / folder, "sub-*_scans.tsv"):
            rows = {
                names[stem]: row | {"filename": names[stem]}
                for row in read_tsv(table, ["filename"])
                if (stem := Path(row["filename"]).stem) in names
            }
            listed = [rows.get(name, {"filename": name}) for name in names.values()]
            write_tsv(root / folder / table.name, listed)
        _carry_meanings(source.root / folder, root / folder)


def warn_of_orphans(source: Path, root: Path) -> None:
    """Name the results whose recording has left the source. They are not deleted."""
    gone = [name for name, _ in _records(root) if not os.path.lexists(source / name)]
    if not gone:
        return
    with suppress(FileNotFoundError), shared_files(root):
        if any(name in (root / "group.tsv").read_text("utf-8") for name in gone):
            forget_group(root)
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


def _mirror(source: Path, folder: Path, pattern: str) -> list[Path]:
    """Return the source's files of a pattern, and delete our copies of those gone."""
    for copy in folder.glob(pattern):
        if not (source / copy.name).exists():
            logger.info(f"Deleting {copy}, which the source no longer has")
            copy.unlink()
    return sorted(source.glob(pattern))


def _carry_table(table: Path, folder: Path, key: str) -> None:
    for path in _mirror(table.parent, folder, glob.escape(table.name)):
        write_tsv(folder / path.name, read_tsv(path, [key]), [key])


def _carry_meanings(source: Path, folder: Path) -> None:
    """Copy the files that describe tables' columns, which lower folders inherit."""
    for pattern in ("participants.json", "*sessions.json", "*scans.json"):
        for path in _mirror(source, folder, pattern):
            if not path.name.startswith("."):
                write_json(folder / path.name, read_json(path))
