"""TSV and JSON files: read however they were saved, and written as BIDS asks."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._io.files import atomic_write
from .._utils.log import warn
from .._utils.tables import read_text, split_table, unquote

Row = dict[str, str]

NA = "n/a"
_MISSING = {"", NA, "na", "nan", "#n/a", "null", "none"}
_NUMERIC = {
    "channels.tsv": {"low_cutoff", "high_cutoff", "sampling_frequency"},
    "electrodes.tsv": {"x", "y", "z"},
    "events.tsv": {"onset", "duration"},
}
# A column that we or mne-bids act on must not be missed for capitals or spaces.
_KNOWN = {
    "channels.tsv": {"units", "status", "status_description"},
    "events.tsv": {"trial_type", "value", "sample", "stim_file"},
    "scans.tsv": {"acq_time"},
}


def ending(path: Path) -> str:
    """Return a file's suffix and extension, such as ``"events.tsv"``."""
    return path.name.rpartition("_")[2]


def read_json(path: Path) -> dict[str, Any]:
    """Read an object; NaN, which JSON lacks but Python writes, becomes ``n/a``."""
    try:
        value = json.loads(_read_text(path), parse_constant=lambda _: NA)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(value, dict):
        raise ValueError(f"{path} must hold a JSON object.")
    return value


def read_tsv(path: Path, required: Sequence[str]) -> list[Row]:
    """Read rows by column name, the ``required`` columns first, with no empty cell."""
    return read_table(path, required)[1]


def read_table(path: Path, required: Sequence[str]) -> tuple[list[str], list[Row]]:
    """Return the names of the columns, and the rows as :func:`read_tsv` does."""
    table = ending(path)
    known = [*required, *_NUMERIC.get(table, ()), *_KNOWN.get(table, ())]
    header, lines = split_table(_read_text(path), known, path)
    if missing := [name for name in required if name not in header]:
        raise ValueError(f"{path} has no column {missing[0]!r}.")
    rows = []
    for number, cells in lines.items():
        where = f"{path}, line {number}"
        if len(cells) < len(header):
            raise ValueError(
                f"{where}: {len(cells)} cells under {len(header)} columns."
            )
        pairs = zip(header, cells, strict=False)
        row = {name: _tidy(table, name, cell, where) for name, cell in pairs if name}
        rows.append(dict.fromkeys(required, NA) | row)
    return list(dict.fromkeys(filter(None, [*required, *header]))), rows


def write_json(path: Path, value: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(value, indent=2, ensure_ascii=False) + "\n")


def write_tsv(path: Path, rows: Sequence[Row], columns: Sequence[str] = ()) -> None:
    """Write rows; a column that a row lacks is ``n/a`` in it."""
    header = list(dict.fromkeys([*columns, *(name for row in rows for name in row)]))
    table = [header, *([row.get(name, NA) for name in header] for row in rows)]
    write_text(path, "".join("\t".join(map(_spell, row)) + "\n" for row in table))


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 whole or not at all, and leave a file that holds it already."""
    data = text.encode(errors="replace")
    if not path.is_file() or path.read_bytes() != data:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as file:
            file.write(data)


def _read_text(path: Path) -> str:
    text, encoding = read_text(path)
    if encoding == "cp1252":
        warn(f"{path} is not UTF-8, and is read as Windows-1252. Save it as UTF-8.")
    return text


def _spell(cell: str) -> str:
    cell = " ".join(cell.splitlines())
    return cell if unquote(cell) != cell else cell.replace("\t", " ")


def _tidy(table: str, column: str, cell: str, where: str) -> str:
    if not {*'"\t'} & {*unquote(cell)}:  # readers differ on the quotes that are needed
        cell = unquote(cell)
    is_status = (table, column) == ("channels.tsv", "status")
    if column not in _NUMERIC.get(table, ()) and not is_status:
        # Only n/a itself is missing where the text is the user's own, as a label is.
        is_term = column in _KNOWN.get(table, set()) - {"trial_type", "value"}
        return NA if not cell or (is_term and cell.lower() == NA) else cell
    if cell.lower() in _MISSING:
        return NA
    if is_status:
        if cell.lower() not in ("good", "bad"):
            raise ValueError(f"{where}: status is {cell!r}, not good, bad or n/a.")
        return cell.lower()
    try:
        number = float(cell)
    except ValueError:
        if column.endswith("cutoff") and cell.upper() == "DC":
            return "0"
        number = math.nan
    timing = column in ("onset", "duration")
    if math.isnan(number) or (timing and math.isinf(number)):
        raise ValueError(
            f"{where}: {column} is {cell!r}, not a number like 1.5 or n/a."
        )
    if column == "duration" and number < 0:
        raise ValueError(f"{where}: duration is {cell}, which is negative.")
    return cell if math.isfinite(number) else NA
