"""Write several files out of sight, and publish them together or not at all."""

import getpass
import glob
import hashlib
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import AcquireReturnProxy, FileLock, Timeout

from .._utils.log import logger
from .files import atomic_write, spare_characters

_LONGEST_ENDING = 32  # characters that a companion's path has over the main file's


def locked(locks: Path, name: str) -> AcquireReturnProxy:
    """Wait for a lock in the folder ``locks``. It dies with its process."""
    try:
        return _lock(locks, name).acquire(blocking=False)
    except Timeout:
        logger.info(f"Waiting for another run, which is writing {name}")
    return _lock(locks, name).acquire()


@contextmanager
def staging(
    folder: Path, name: str, locks: Path | None = None, main: Path | None = None
) -> Iterator[Path]:
    """Make a hidden folder to write ``name`` in, as the only run that does so.

    Without ``locks``, the lock is in the temporary folder, which leaves nothing beside
    the user's files but does not bind other machines. ``main`` is the main file's path
    within the stage, if that is not ``name``. Where only the stage would make it too
    long for Windows, the stage is in the temporary folder too.
    """
    key = name
    if locks is None:
        key, locks = str(folder.resolve() / name), Path(tempfile.gettempdir())
        with suppress(KeyError, OSError):  # a container's user may have no name
            locks /= f"mne-ae-denoise-{getpass.getuser()}"
    with locked(locks, key):
        for stale in folder.glob(f".{glob.escape(name)}.{'?' * 8}.partial"):
            shutil.rmtree(stale, ignore_errors=True)
        stage = folder / f".{name}.{uuid.uuid4().hex[:8]}.partial"
        final, staged = (spare_characters(x / (main or name)) for x in (folder, stage))
        if final >= 0 and staged < _LONGEST_ENDING:
            stage = Path(tempfile.mkdtemp(prefix="ae-"))
        else:
            stage.mkdir()
        try:
            yield stage
        finally:
            shutil.rmtree(stage, ignore_errors=True)


def clear_abandoned(folder: Path, locks: Path) -> None:
    """Delete the stages in a folder that no living run holds the lock of."""
    for stage in filter(Path.is_dir, folder.glob(".*.*.partial")):
        name = stage.name[1:].rsplit(".", 2)[0]
        with suppress(Timeout), _lock(locks, name).acquire(blocking=False):
            shutil.rmtree(stage, ignore_errors=True)


def staged_files(stage: Path) -> list[Path]:
    return sorted(p.relative_to(stage) for p in stage.rglob("*") if p.is_file())


def publish(stage: Path, folder: Path, main: Path) -> None:
    """Move staged files into ``folder``, where ``main`` exists only with the rest."""
    names = sorted(staged_files(stage), key=lambda name: name == main)
    if main not in names:
        raise FileNotFoundError(f"{stage / main} vanished before it was published.")
    is_beside = stage.parent == folder and stage.suffix == ".partial"
    with ExitStack() as copies:  # which take their names when it closes, main last
        for name in reversed(names):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with (stage / name).open("rb+") as file:
                if is_beside:
                    os.fsync(file.fileno())
                else:  # the temporary folder can be on another drive
                    copy = copies.enter_context(atomic_write(folder / name))
                    shutil.copyfileobj(file, copy)
        if len(names) > 1:
            (folder / main).unlink(missing_ok=True)
    if is_beside:
        for name in names:
            (stage / name).replace(folder / name)


def _lock(locks: Path, name: str) -> FileLock:
    locks.mkdir(parents=True, exist_ok=True)
    digest = hashlib.sha256(os.fsencode(name)).hexdigest()[:24]
    return FileLock(locks / f"{digest}.lock")
