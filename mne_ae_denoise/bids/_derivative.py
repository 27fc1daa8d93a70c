"""Where everything goes in the derivative, and what is known of each result."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._io.staging import locked
from ._sidecars import read_json, write_text
from ._source import Source, entities

if TYPE_CHECKING:
    from mne_bids import BIDSPath

NAME = "mne-ae-denoise"
#: The folder for what BIDS has no name for: models, logs and records.
EXTRAS = "aedenoise"
LOCKS = ".aedenoise-locks"


@dataclass(frozen=True, eq=False)
class Output:
    """The files of one recording, relative to the derivative's root."""

    root: Path
    source: Source
    desc: bool
    row: dict[str, Any] = field(default_factory=dict)  # of the user's table

    @property
    def choices(self) -> dict[str, Any]:
        """Those that change the result."""
        return {k: v for k, v in self.row.items() if k not in ("notes", "leave_out")}

    @cached_property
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

    def bids_path(self, root: Path | None = None) -> BIDSPath:
        """Return the path for mne-bids."""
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
        """Return why the last attempt failed, if it did."""
        path = self.root / self.extra("failure.txt")
        return path.read_text("utf-8").strip() if os.path.exists(path) else None

    def set_failure(self, cause: str | None) -> None:
        """Note the outcome of an attempt."""
        path = self.root / self.extra("failure.txt")
        if cause != self.failure():
            with shared_files(self.root):
                forget_group(self.root)
                if cause is None:
                    path.unlink(missing_ok=True)
                else:
                    write_text(path, cause + "\n")


def shared_files(root: Path) -> AbstractContextManager[None]:
    """Lock all that is written in place, and that belongs to no single recording."""
    return locked(root / LOCKS, "the files that recordings share")


def forget_group(root: Path) -> None:
    """Delete the group's tables and report, which are out of date."""
    for name in ("group.html", "group.tsv", "summary.tsv"):
        (root / name).unlink(missing_ok=True)


def contents(checksums: Mapping[str, Any]) -> dict[str, str]:
    """Drop the times of files, which change when they are copied."""
    return {name: each["sha256"] for name, each in checksums.items()}
