"""The user's table of choices for single participants, sessions, tasks and runs."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from itertools import zip_longest
from pathlib import Path
from typing import Any

from .._recipe import as_exclude, share
from .._utils.electrodes import canonical_names
from .._utils.log import listing
from .._utils.tables import read_text, split_table, unquote
from ._opening import Opened
from ._sidecars import NA, Row
from ._source import Source, find_calibration, select
from ._workers import collecting_warnings

Choices = dict[str, Any]

_ENTITIES = {"participant_id": "sub", "session": "ses", "task": "task", "run": "run"}
_CHANNELS = "bad_channels", "keep"
_STATUS = "status of "
_ANSWERS = dict.fromkeys(["yes", "y", "x", "true", "1"], True)
_ANSWERS |= dict.fromkeys(["no", "n", "false", "0"], False)


def _answer(cell: str) -> bool:
    if cell.lower() not in _ANSWERS:
        raise ValueError(f"leave_out must be yes or no, not {cell!r}.")
    return _ANSWERS[cell.lower()]


_READERS: dict[str, Callable[[str], Any]] = {
    "exclude": as_exclude,
    "eyes": str.lower,
    "strength": share,
    "max_loss": share,
    "calibration": lambda cell: None if cell.lower() == "none" else cell,
    "leave_out": _answer,
    "notes": str,
}
COLUMNS = [*_ENTITIES, *_CHANNELS, *_READERS]
_ALIASES = dict.fromkeys(["participant", "subject", "sub"], "participant_id")
_ALIASES |= {"ses": "session", "bads": "bad_channels"}


def choice_files(root: Path) -> list[Path]:
    """List the table under each name that a spreadsheet saved it as."""
    form = r"(?i)choices(\.(tsv|csv|txt|xlsx?|ods))+"
    return sorted(path for path in root.glob("*") if re.fullmatch(form, path.name))


def read_choices(
    root: Path, sources: Sequence[Source], check: Callable[[Choices], object]
) -> dict[Source, Choices]:
    """Return each recording's choices. A narrower row overrules a wider one."""
    path, table = _find_table(root)
    said: dict[tuple[Source, str], tuple[int, Any]] = {}
    entities = {line: _ENTITIES.keys() & row for line, row in table.items()}
    spellings = cache(_spellings)
    for line in sorted(table, key=lambda line: len(entities[line])):
        try:
            for source, topic, value in _read(table[line], sources, check, spellings):
                other, old = said.get((source, topic), (0, value))
                if other and topic == "notes":
                    value = f"{old}; {value}"
                elif old != value and not entities[other] < entities[line]:
                    name = source.path.name
                    raise ValueError(f"Line {other} gives {name} another {topic}.")
                said[source, topic] = line, value
        except (ValueError, TypeError, OSError) as error:
            raise ValueError(f"{path}, line {line}: {error}") from None
    found: dict[Source, Choices] = {source: {} for source in sources}
    for source, topic in sorted(said, key=lambda key: key[1]):
        _, value = said[source, topic]
        if topic in _READERS:
            found[source][topic] = value
        else:
            found[source].setdefault(value, []).append(topic.removeprefix(_STATUS))
    return found


def describe(choices: Choices) -> str:
    texts = []
    for column, value in choices.items():
        if isinstance(value, list):
            value = ", ".join(map(str, value)) or None
        value = "none" if value is None else "yes" if value is True else value
        texts.append(f"{column}: {'no' if value is False else value}")
    return "; ".join(texts)


def _find_table(root: Path) -> tuple[Path, dict[int, Row]]:
    """Return the file that has rows, and their filled cells by line and column."""
    paths = choice_files(root)
    texts = [path for path in paths if path.suffix.lower() in (".tsv", ".csv", ".txt")]
    tables = {path: rows for path in texts if (rows := _filled_cells(path))}
    for path in set() if tables else {*paths} - {*texts}:
        read_text(path)  # which refuses a workbook that was not saved as text too
    if len(tables) > 1:
        raise ValueError(f"Keep only one of {listing(list(map(str, tables)))}.")
    return tables.popitem() if tables else (root, {})


def _filled_cells(path: Path) -> dict[int, Row]:
    header, rows = split_table(read_text(path)[0], [*COLUMNS, *_ALIASES], path)
    table: dict[int, Row] = {line: {} for line in rows}
    for line, cells in rows.items():
        for heading, cell in zip_longest(header, map(unquote, cells), fillvalue=""):
            column = _ALIASES.get(heading, heading)
            if column in table[line] or (heading or cell) and column not in COLUMNS:
                raise ValueError(
                    f"{path}, line {line}: The column {heading!r} is unknown or "
                    f"repeated. The columns are: {', '.join(COLUMNS)}."
                )
            if cell.lower() not in ("", NA):
                table[line][column] = cell
    return {line: row for line, row in table.items() if row}


def _read(
    row: Row,
    sources: Sequence[Source],
    check: Callable[[Choices], object],
    spellings: Callable[[Source], Row],
) -> list[tuple[Source, str, Any]]:
    """List what a row says of each recording."""
    filters = {key: [row[name]] for name, key in _ENTITIES.items() if name in row}
    if not filters:  # as under a merged cell, which is not meant for everyone
        raise ValueError("It names no participant, session, task or run.")
    chosen = select(sources, filters)
    own = {name: read(row[name]) for name, read in _READERS.items() if name in row}
    check(own)
    for source in chosen if own.get("calibration") else ():
        find_calibration(own["calibration"], source, sources)
    said = [(source, *pair) for source in chosen for pair in own.items()]
    for column in filter(row.get, _CHANNELS):
        known = {source: spellings(source) for source in chosen}
        for text in filter(None, map(str.strip, re.split("[,;]", row[column]))):
            for name in [text] if _spell(text, known) else text.split():
                spelt = _spell(name, known)
                if not spelt and all(known.values()):
                    there = listing(list(dict.fromkeys(known[chosen[0]].values())), 300)
                    raise ValueError(f"There is no channel {name!r}, only {there}.")
                said += [(source, _STATUS + x, column) for source, x in spelt.items()]
    return said


def _spellings(source: Source) -> Row:
    """Return a recording's channels, under each way to type them."""
    names = []
    with collecting_warnings(), suppress(ValueError, OSError):  # it fails in its turn
        names = Opened(source).inst.ch_names
    keys = [key.lower() for key in (*canonical_names(names), *names)] + names
    return dict(zip(keys, 3 * names, strict=True))


def _spell(name: str, known: dict[Source, Row]) -> dict[Source, str]:
    """Find a channel in the recordings that have it."""
    keys = canonical_names([name])[0].lower(), name.lower(), name  # the last one wins
    return {each: own[key] for each, own in known.items() for key in keys if key in own}
