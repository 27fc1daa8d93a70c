"""The recordings that training and the benchmarks read, each chosen by name.

    python -m pretrained.manifest DATA    # what is missing, and where to get it

files.tsv gives each file's data set, person, use and checksum; datasets.toml gives each
data set's publisher, DOI, licence and conversion.
"""

from __future__ import annotations

import argparse
import csv
import hashlib
import tomllib
import warnings
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

HERE = Path(__file__).parent
Use = Literal["train", "validation", "score"]


class Entry(NamedTuple):
    """One row of files.tsv."""

    path: str
    dataset: str
    person: str
    use: str
    sha256: str

    def locate(self, data: Path) -> Path:
        """Return the file in a folder of recordings, after checking it."""
        path, source = data / self.path, datasets()[self.dataset]
        if not path.is_file():
            doi = f", doi:{source['doi']}" if source["doi"] else ""
            raise FileNotFoundError(
                f"{path} is missing. It is {self.person} of {source['credit']} "
                f"({source['publisher']}{doi}). {source['conversion']}".strip()
            )
        if hashlib.sha256(path.read_bytes()).hexdigest() != self.sha256:
            if not source["conversion"]:
                raise ValueError(f"{path} is not the published file: get it again.")
            # No two programs convert to the same bytes.
            warnings.warn(f"{path} is not the conversion that we used.", stacklevel=2)
        return path


@cache
def entries() -> list[Entry]:
    """Return every file."""
    with (HERE / "files.tsv").open(encoding="utf-8", newline="") as file:
        return [Entry(**row) for row in csv.DictReader(file, delimiter="\t")]


@cache
def datasets() -> dict[str, dict[str, str]]:
    """Return what is known of each data set."""
    return tomllib.loads((HERE / "datasets.toml").read_text("utf-8"))


def people(data: Path, dataset: str, use: Use) -> dict[str, list[Path]]:
    """Return the files of one data set and use, by person."""
    found: dict[str, list[Path]] = {}
    for entry in entries():
        if (entry.dataset, entry.use) == (dataset, use):
            found.setdefault(entry.person, []).append(entry.locate(data))
    return found


def files(data: Path, dataset: str, use: Use) -> list[Path]:
    """Return the files of one data set and use."""
    return [path for own in people(data, dataset, use).values() for path in own]


def main() -> int:
    """Check a folder of recordings against the manifest."""
    parser = argparse.ArgumentParser(description=main.__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--use", nargs="+", default=["train", "validation"])
    args = parser.parse_args()
    wanted, n_wrong = [e for e in entries() if e.use in args.use], 0
    for entry in wanted:
        try:
            entry.locate(args.data)
        except (FileNotFoundError, ValueError) as error:
            n_wrong += 1
            print(error)
    print(f"{len(wanted) - n_wrong} of {len(wanted)} files are there")
    return int(n_wrong > 0)


if __name__ == "__main__":
    raise SystemExit(main())
