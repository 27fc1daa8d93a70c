"""Tables: read as people save them, and shown as text or as a DataFrame."""

import codecs
import csv
from collections.abc import Collection, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, TextIO

import numpy as np

Row = Mapping[str, Any]
SEPARATORS = "\t", ";", ",", "|", " "
_MOST_BYTES = 2**24  # of a table that is read whole


def open_text(path: Path) -> TextIO:
    """Open text in UTF-8, UTF-16 or Windows' code page, with any line ending."""
    with path.open("rb") as file:
        start = file.read(2**20)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path.name} is a workbook or an archive. Save it as CSV.")
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif start[:4].count(0) == 2:
        encoding = "utf-16-le" if start[0] else "utf-16-be"
    else:
        try:
            codecs.getincrementaldecoder(encoding := "utf-8-sig")().decode(start)
        except UnicodeDecodeError:
            encoding = "cp1252"
    return path.open(encoding=encoding, errors="replace")


def read_table(path: Path, known: Collection[str]) -> dict[int, dict[str, str]]:
    """Return each row's cells by lower-case column name, under its line's number.

    The header is the first line with most of the ``known`` lower-case names. Titles
    above it, empty rows and the spaces around cells are dropped.
    """
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(f"{path} is over {_MOST_BYTES >> 20} MB, too large a table.")
    with open_text(path) as file:
        lines = file.readlines()
    most, header, body = 0, [], {}
    for separator in SEPARATORS:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [c.strip() for c in row]) for row in reader]
        except csv.Error as error:
            raise ValueError(f"{path}, line {reader.line_num}: {error}.") from None
        for index, (_, row) in enumerate(rows[:50]):
            names = [name.lower() for name in row]
            if (count := len({*names} & {*known})) > most:
                most, header, body = count, names, dict(rows[index + 1 :])
    if not most:
        raise ValueError(f"{path} has no header with any of: {', '.join(known)}.")
    if twice := [name for name in known if header.count(name) > 1]:
        raise ValueError(f"{path} has the column {twice[0]} twice.")
    table = {}
    for number, row in body.items():
        if any(row[len(header) :]):
            raise ValueError(
                f"{path}, line {number}, has more cells than the header. Put quotes "
                "around a cell that holds the separator."
            )
        if any(row):
            table[number] = dict(zip(header, row + [""] * len(header), strict=False))
    return table


def to_text(rows: Sequence[Sequence[str]]) -> str:
    """Align cells: the first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in rows
    )


def html_rows(values: Mapping[str, str]) -> str:
    """Turn values by name into the rows of an HTML table."""
    return "".join(
        f"<tr><th>{escape(name)}</th><td>{escape(value)}</td></tr>"
        for name, value in values.items()
    )


def cell(row: Row, name: str, form: str) -> str:
    """Format a column, followed by its interval if it has one."""
    if not np.isfinite(row[name]):
        return "n/a"
    text = form.format(row[name])
    low, high = (form.format(row.get(f"{name}_{e}", np.nan)) for e in ("low", "high"))
    return text if low == high else f"{text} [{low}, {high}]"


def to_data_frame(rows: Sequence[Row] | Mapping[str, Any]) -> Any:
    """Make a DataFrame of rows or of columns, or say that this needs pandas."""
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("to_data_frame needs pandas: pip install pandas") from None
    return pd.DataFrame(rows)
