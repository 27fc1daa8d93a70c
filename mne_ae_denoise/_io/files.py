"""Write a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]
MAX_PATH = 259  # characters that Windows allows, unless long paths are switched on


def check_target(fname: PathLike, overwrite: bool) -> Path:
    """Return the path to write to, or say why it cannot be written."""
    path = Path(fname).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the name of a file.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists; pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist.")
    return path


def spare_characters(path: Path) -> int:
    """Return how much longer a path could be on Windows; negative if it is too long."""
    return MAX_PATH - len(os.path.abspath(path))


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file that takes the name ``path`` only once it is complete."""
    path, name = Path(path), f".{uuid.uuid4().hex}.partial"
    if (spare := spare_characters(path)) >= 0:
        name = name[: len(path.name) + spare]
    partial = path.with_name(name)
    file = partial.open("xb")
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
