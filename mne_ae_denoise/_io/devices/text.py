"""Columns of numbers in a text file, however it was saved."""

import csv
import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ..._utils.tables import open_text
from ..._utils.types import Array
from .samples import tell

Row = tuple[int, list[str]]  # the number of a line, and its cells
_LONGEST_LINE = 2**15
_NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|nan", re.IGNORECASE)
_MISSING = {"", "na", "n/a", "#n/a", "null"}


class Table:
    """The layout of a file, as its first lines show it."""

    def __init__(self, path: Path) -> None:
        self.path, self._marks = path, set[str]()
        lines = list(islice(self._lines(), 200))
        self.top = "".join(lines)
        lines = [line for line in lines if re.search(r"\d", line)] or [""]
        self._separator = _separator(sorted(lines, key=len)[len(lines) // 2])
        rows = list(islice(self._rows(), 200))
        numeric = sorted(filter(_n_numbers, (row for _, row in rows)), key=_n_numbers)
        if not numeric:
            raise ValueError("its first lines hold no columns of numbers.")
        self.example = numeric[len(numeric) // 2]
        self._header_line, self.names = _find_header(rows, self.example)

    def read(
        self, readers: dict[int, Callable[[str], float] | None], width: int
    ) -> dict[int, Array]:
        """Read some of ``width`` columns, each with its function or else as numbers."""
        columns = {index: array("d") for index in readers}
        needed = max(i for i, reader in readers.items() if not reader) + 1
        rows = (row for row in self._rows() if row[0] > self._header_line)
        following = list(islice(rows, 1))
        while block := following + list(islice(rows, 500)):
            if not (following := list(islice(rows, 2))):
                self._drop_cut_row(block)
            for number, row in block:
                if len(row) != width:
                    _fit_row(row, number, needed, width)
            cells = list(zip(*(row for _, row in block), strict=True))
            for index, reader in readers.items():
                values = self._convert(cells[index], reader, block)
                columns[index].frombytes(values.tobytes())
        return {index: np.frombuffer(column) for index, column in columns.items()}

    def _lines(self) -> Iterator[str]:
        with open_text(self.path) as file:
            while line := file.readline(_LONGEST_LINE):
                if len(line) == _LONGEST_LINE:
                    raise ValueError(
                        f"a line has over {_LONGEST_LINE} characters. A table needs a "
                        "column for each channel, and a row for each sample."
                    )
                self._is_ended = line[-1] == "\n"
                yield line.strip(" \n\0\x1a") + "\n"

    def _rows(self) -> Iterator[Row]:
        lines: Iterable[str] = self._lines()
        if self._separator == ", ":
            lines = (line.replace(", ", " ") for line in lines)
        reader = csv.reader(lines, delimiter=self._separator[-1], skipinitialspace=True)
        number = 1
        try:
            for row in reader:
                if reader.line_num > number + 2:
                    raise csv.Error
                if any(row):
                    yield number, row
                number = reader.line_num + 1
        except csv.Error:
            raise ValueError(f"a quote in line {number} is never closed.") from None

    def _drop_cut_row(self, block: list[Row]) -> None:
        """Drop a last row with fewer cells, or decimals, than any before it."""
        *others, (n_cells, n_decimals) = (
            (len(row), len(re.sub("^[^.,]*", "", row[-1]))) for _, row in block
        )
        last = n_cells, np.inf if self._is_ended else n_decimals
        if others and last < min(others):
            what = f"{self.path.name} is cut short in line {block.pop()[0]}."
            tell(what, "That line is left out.")

    def _convert(
        self,
        cells: Sequence[str],
        reader: Callable[[str], float] | None,
        block: list[Row],
    ) -> Array:
        if not reader and "," not in self._marks:
            try:
                values = np.array(cells, float)
                if not self._marks and "." in "".join(cells):
                    self._marks.add(".")
                return values
            except ValueError:
                pass
        values = np.empty(len(cells))
        try:
            for index, cell in enumerate(cells):
                values[index] = (reader or self._number)(cell)
        except ValueError:
            cause = "is no time" if reader else "is no number"
            if len(self._marks) > 1 and _NUMBER.fullmatch(cell):
                cause = "is ambiguous, since the numbers have both points and commas"
            place = f"{cell[:40]!r} in line {block[index][0]}"
            raise ValueError(f"{place} {cause}.") from None
        return values

    def _number(self, cell: str) -> float:
        self._marks.update(mark for mark in ".," if mark in cell)
        if len(self._marks) > 1:
            raise ValueError
        if cell.strip().lower() in _MISSING:
            return np.nan
        return float(cell.replace(",", ".").replace("−", "-"))


def is_text(cell: str) -> bool:
    cell = cell.strip()
    return not _NUMBER.fullmatch(cell) and cell.lower() not in _MISSING


def _n_numbers(row: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell.strip())) for cell in row)


def _find_header(rows: list[Row], example: list[str]) -> Row:
    """Return the last line before the data, and the columns' names if there are any."""
    half, above = _n_numbers(example) / 2, [(0, [""])]
    for number, row in rows:
        if _n_numbers(row) > half:
            counts = [str(i) for i in range(len(row))]  # as pandas names its columns
            if len(row) > 2 and row in (counts, ["", *counts[:-1]]):
                return number, [cell and f"Ch{int(cell) + 1}" for cell in row]
            break
        above.append((number, [" ".join(cell.strip("#%").split()) for cell in row]))
    headers = [
        (number, row)
        for number, row in reversed(above)
        if half < sum(map(bool, row)) <= 2 * len(example) and "=" not in "".join(row)
    ]
    # The others are titles, or rows of events.
    return max(
        headers,
        key=lambda x: min(len({*x[1]}), len(example)),
        default=(above[-1][0], []),
    )


def _separator(line: str) -> str:
    # OpenBCI's older GUIs write "0, 1,25, 3,50" where the decimal mark is a comma.
    has_points = re.search(r"(?<![:\d])\d+\.\d", line)
    spaced = re.search(r"\d,\d+(,? ) *-?\d+,\d", line)
    comma = spaced[1] if spaced and not has_points else ","
    return next((mark for mark in ("\t", ";", "|", comma) if mark in line), " ")


def _fit_row(row: list[str], number: int, needed: int, width: int) -> None:
    """Add or drop empty cells at the end of a row, or refuse it."""
    if row[-1].startswith("/") and not any(row[1:-1]):  # an event of Mind Monitor
        row[1:-1] = [""] * (width - 2)
    if len(row) < needed or any(row[width:]):
        raise ValueError(f"line {number} has {len(row)} cells, not {width}.")
    row[:] = (row + [""] * width)[:width]
