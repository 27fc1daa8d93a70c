"""Find the source's recordings, and the sidecars that apply to each."""

import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from .._utils.log import listing
from ._sidecars import Row, ending, read_json

_EXTENSIONS = (".vhdr", ".edf", ".bdf", ".set", ".fif")
_SIDECARS = ("eeg.json", "channels.tsv", "channels.json", "events.tsv", "events.json")
_PIPELINE_EPOCHS = re.compile(r"_proc-clean(_split-01)?_epo\.fif$")
POSITIONS = ("electrodes.tsv", "electrodes.json", "coordsystem.json")


@dataclass(frozen=True)
class Source:
    """One recording, and the sidecars that apply to it, the most general first."""

    root: Path
    path: Path
    sidecars: tuple[Path, ...] = ()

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

    def metadata(self, name: str) -> dict[str, Any]:
        """Merge JSON sidecars, as BIDS's inheritance principle says."""
        return {k: v for path in self.find(name) for k, v in read_json(path).items()}

    def checksums(self, known: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """Hash every input file, unless its size and time are as in ``known``."""
        found = {}
        for path in [*self.data_files(), *self.sidecars]:
            name, stat = path.relative_to(self.root).as_posix(), path.stat()
            stamp = [stat.st_size, stat.st_mtime_ns]
            # An edit of a small file can keep its size and fall within a clock's tick.
            if stat.st_size > 2**20 and known.get(name, {}).get("stamp") == stamp:
                found[name] = known[name]
            else:
                found[name] = {"stamp": stamp, "sha256": sha256(path)}
        return found

    def data_files(self) -> list[Path]:
        names = {self.path.stem + end for end in (".eeg", ".vmrk", ".fdt")}
        if self.path.suffix == ".vhdr" and self.path.exists():
            header = self.path.read_text("utf-8", "replace")
            names |= set(re.findall(r"(?m)^(?:Data|Marker)File=([^/\\\n]+)$", header))
        others = [self.path.with_name(name) for name in sorted(names)]
        if self.is_epochs and "_split-01_" in self.path.name:
            pattern = self.path.name.replace("_split-01_", "_split-*_")
            others += sorted(self.path.parent.glob(pattern))
        return [path for path in [self.path, *others] if path.exists()]


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def entities(path: Path) -> dict[str, str]:
    """Read the ``key-value`` pairs of a file's name."""
    pairs = (part.partition("-") for part in path.name.split("_")[:-1])
    return {key: value for key, _, value in pairs}


def find_sources(root: Path) -> list[Source]:
    """List the EEG recordings, or else MNE-BIDS-Pipeline's cleaned epochs."""
    if not root.is_dir():
        raise FileNotFoundError(f"The BIDS root {root} is not a folder.")
    folders = sorted([*root.glob("sub-*/eeg/"), *root.glob("sub-*/ses-*/eeg/")])
    files = [path for folder in folders for path in sorted(folder.iterdir())]
    files = [path for path in files if path.name.startswith("sub-")]
    paths = [p for p in files if p.stem.endswith("_eeg")]
    paths = [p for p in paths if p.suffix.lower() in _EXTENSIONS]
    paths = paths or [p for p in files if _PIPELINE_EPOCHS.search(p.name)]
    if not paths:
        raise ValueError(
            f"{root} holds no sub-*/[ses-*/]eeg/*_eeg file ({', '.join(_EXTENSIONS)}) "
            "and no *_proc-clean_epo.fif. Is it the root of a BIDS dataset?"
        )
    sidecars_in = cache(_sidecars_in)
    return [Source(root, path, _inherited(root, path, sidecars_in)) for path in paths]


def select(
    sources: Sequence[Source], filters: Mapping[str, Sequence[str]]
) -> Sequence[Source]:
    root, chosen = sources[0].root, sources
    for key, values in filters.items():
        there, wanted = {entities(each.path).get(key, "") for each in sources}, set()
        there.discard("")
        for value in values:
            label = re.sub(f"(?i)^{key}-", "", value)
            same = {x for x in there if _loose(x) == _loose(label)}
            if len(same) > 1 and key != "run":
                same &= {label}
            if not same:
                raise ValueError(
                    f"No recording in {root} has {key}-{label}; there are: "
                    f"{listing(sorted(there)) or 'none'}."
                )
            wanted |= same
        chosen = [each for each in chosen if entities(each.path).get(key) in wanted]
    if not chosen:
        raise ValueError(f"No recording in {root} has all these labels at once.")
    return chosen


def find_calibration(name: str, source: Source, sources: Sequence[Source]) -> Source:
    """Find a file, or by entities like ``task-eyes`` a recording of the session."""
    if (path := source.root / Path(name).expanduser()).is_file():
        return next((x for x in sources if x.path == path), Source(path.parent, path))
    own = {k: v for k, v in _labels(source.path).items() if k in ("sub", "ses")}
    wanted = own | _labels(Path(f"{name}_eeg"))
    found = [each for each in sources if wanted.items() <= _labels(each.path).items()]
    if len(found) != 1:
        raise ValueError(
            f"The calibration {name} is no file, and {len(found)} recordings of the "
            f"session of {source.path.name} have it in their names, where one must."
        )
    return found[0]


def _loose(label: str) -> str:
    """Undo what a spreadsheet does to a label."""
    return label.lower().removesuffix(".0").lstrip("0")


def _labels(path: Path) -> dict[str, str]:
    """Read the entities, among which run 1 is run 01."""
    return {k: _loose(v) if k == "run" else v for k, v in entities(path).items()}


def _sidecars_in(folder: Path) -> list[tuple[Path, Row]]:
    """List a folder's sidecars with their labels, the most general first."""
    paths = [p for p in sorted(folder.iterdir()) if ending(p) in _SIDECARS + POSITIONS]
    return sorted(((p, _labels(p)) for p in paths), key=lambda pair: len(pair[1]))


def _inherited(
    root: Path, path: Path, sidecars_in: Callable[[Path], list[tuple[Path, Row]]]
) -> tuple[Path, ...]:
    if path.stem.endswith("_epo"):
        return ()
    own, found = _labels(path), []
    for folder in reversed(path.relative_to(root).parents):
        for sidecar, labels in sidecars_in(root / folder):
            # Electrodes have entities of their own, such as space and acq.
            free = ending(sidecar) in POSITIONS
            if all(own.get(k, v if free else None) == v for k, v in labels.items()):
                found.append(sidecar)
    return tuple(found)
