"""Tables: read as people save them, and shown as text or as a DataFrame."""

import codecs
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from html import escape
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np

Row = Mapping[str, Any]
_MOST_BYTES = 2**26  # of a table that is read whole
#: A quote that opens a row's text and closes another's does not span the tabs between.
_QUOTED = r'"(?:[^"\n]|"")*"|"(?:[^"\t]|"")*"'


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


def read_text(path: Path) -> tuple[str, str]:
    """Return a small file's text, and its encoding."""
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(f"{path} is over the limit of {_MOST_BYTES >> 20} MB.")
    with open_text(path) as file:
        text = file.read()
    if "\0" in text:
        raise ValueError(f"{path} is not UTF-8 text. Save it as UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a"), file.encoding


def split_table(
    text: str, known: Collection[str], path: Path
) -> tuple[list[str], dict[int, list[str]]]:
    """Return the header, and the cells by line, which keep any quotes.

    The header is the first line with most of the ``known`` names, in any case and with
    spaces or hyphens. Titles, empty rows and the spaces around cells are dropped.
    """

    def names(row: list[str]) -> list[str]:
        row = list(map(unquote, row))
        plain = {name: re.sub(r"[\s-]+", "_", name.lower()) for name in row}
        return [plain[x] if plain[x] in {*known} - {*row} else x for x in row]

    options = [
        (names(row), separator, number)
        for separator in "\t;,|"
        for number, row in islice(_rows(text, separator), 50)
    ]
    header, separator, first = max(
        options, key=lambda option: len({*option[0]} & {*known}), default=([], "", 0)
    )
    if not {*header} & {*known}:
        example = next(iter(known))
        raise ValueError(
            f"{path} has no header, with names like {example} between tabs."
        )
    if twice := [name for name in header if name and header.count(name) > 1]:
        raise ValueError(f"{path} has the column {twice[0]} twice.")
    while not header[-1]:
        header.pop()
    rows = {number: row for number, row in _rows(text, separator) if number > first}
    if long := [number for number, row in rows.items() if any(row[len(header) :])]:
        raise ValueError(
            f"{path}, line {long[0]}, has more cells than the header. Put quotes "
            "around a cell that holds the separator."
        )
    return header, rows


def unquote(cell: str) -> str:
    is_quoted = re.fullmatch(_QUOTED, cell)
    return cell[1:-1].replace('""', '"').strip() if is_quoted else cell


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    ends, number, row = f"{separator}\n", 1, []
    for found in re.finditer(f"( *(?:{_QUOTED}) *|[^{ends}]*)([{ends}])", text + "\n"):
        row.append("" if found[1] == '""' else found[1].strip())
        if found[2] == "\n":
            if any(row):
                yield number, row
            number, row = number + 1 + "".join(row).count("\n"), []


def to_text(rows: Sequence[Sequence[str]]) -> str:
    """Align cells: the first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in rows
    )


def html_rows(values: Mapping[str, str]) -> str:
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
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("to_data_frame needs pandas: pip install pandas") from None
    return pd.DataFrame(rows)
