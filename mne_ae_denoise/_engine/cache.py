"""Fitted models kept on disk: one folder a montage, one model file a fit."""

import hashlib
import json
import os
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

from .._utils.findings import Finding
from .._utils.log import logger, warn
from .model import Model, read_model, write_model

# Only what is named like this is ever listed or deleted.
_FOLDERS = "*ch-*Hz-" + "[0-9a-f]" * 12
_ENTRIES = "*-" + "[0-9a-f]" * 12 + "-" + "[0-9a-f]" * 24 + "-*.h5"
_DEFAULT_MB = 500.0  # the size of the cache


def list_cache() -> list[Path]:
    """List the cached fits.

    Returns
    -------
    entries : list of Path
        Model files that :func:`read_ae_denoise` opens, the last used first. Each is in
        its montage's folder, and its name starts with its kind.
    """
    return [path for path, _ in _newest_first(_root().glob(f"{_FOLDERS}/{_ENTRIES}"))]


def clear_cache() -> int:
    """Delete the cached fits, and no other file in the cache folder.

    Returns
    -------
    n_deleted : int
        How many there were.
    """
    entries = list_cache()
    for path in entries:
        _delete(path)
    return len(entries)


def montage_folder(electrodes: Iterable[str], sfreq: float) -> Path:
    names, rate = sorted(electrodes), f"{sfreq:.6g}"
    return _root() / f"{len(names)}ch-{rate}Hz-{digest([names, rate], 12)}"


def entry_name(model: Model, recipe: str, data: str) -> str:
    parts = model.kind, model.weights, recipe, data, str(model.seed)
    return "-".join(filter(None, parts)) + ".h5"


def entry_pattern(
    kind: str, recipe: str = "", data: str = "*", seed: object = "*"
) -> str:
    """Match entries for :func:`latest`, also those whose names have no version."""
    return f"{kind}-*{recipe}-{data}-{seed}.h5"


def digest(value: Any, length: int) -> str:
    """Hash anything that JSON can hold."""
    text = json.dumps(value, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:length]


def latest(
    folder: Path,
    pattern: str,
    device: str,
    wanted: set[str],
    options: Mapping[str, Any] | None = None,
) -> tuple[Path, Model] | None:
    """Return the last used entry that has the wanted electrodes, else the last used.

    Only entries count that were fitted with the given ``options``.
    """
    fallback = None
    for path, _ in _newest_first(folder.glob(pattern)):
        try:
            model = read_model(path, device)[0]
        except FileNotFoundError:  # another process has made room
            continue
        except (OSError, ValueError) as error:
            remedy = "Delete it, or call clear_cache."
            warn(Finding(f"Ignoring a cache entry. {error}", "files", remedy))
            continue
        if any(model.core.options.get(k) != v for k, v in (options or {}).items()):
            continue
        if wanted <= set(model.core.setup.electrodes):
            return path, model
        if fallback is None:
            fallback = path, model
    return fallback


def mark_used(path: Path) -> None:
    """Make an entry its montage's latest, and the last to be evicted."""
    with suppress(OSError):
        os.utime(path, ns=(time.time_ns(),) * 2)


def store(path: Path, model: Model) -> Path | None:
    """Write an entry and evict the least recently used; warn if that cannot be."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_model(path, model, list(model.core.classes))
        mark_used(path)
        logger.info(f"Cached the fit as {path}")
        _evict()
    except (OSError, ValueError) as error:
        what = f"Could not update the cache in {path.parent.parent}: {error}."
        remedy = "Set MNE_AE_DENOISE_CACHE to another folder, or pass cache=False."
        warn(Finding(what, "files", remedy))
        return None
    return path if path.exists() else None


def _root() -> Path:
    chosen = os.environ.get("MNE_AE_DENOISE_CACHE")
    if chosen:
        return Path(chosen).expanduser()
    return platformdirs.user_cache_path("mne-ae-denoise", appauthor=False)


def _newest_first(paths: Iterable[Path]) -> list[tuple[Path, os.stat_result]]:
    found = []
    with suppress(OSError):
        for path in paths:
            with suppress(FileNotFoundError):
                found.append((path, path.stat()))
    return sorted(found, key=lambda entry: (-entry[1].st_mtime_ns, entry[0]))


def _evict() -> None:
    setting = os.environ.get("MNE_AE_DENOISE_CACHE_MB") or _DEFAULT_MB
    try:
        room = float(setting) * 1e6
    except ValueError:
        what = (
            f"MNE_AE_DENOISE_CACHE_MB={setting} is not a number, so the cache holds up "
            f"to {_DEFAULT_MB:g} MB."
        )
        warn(Finding(what, "files", "Set it to a number of megabytes."))
        room = _DEFAULT_MB * 1e6
    for path, stat in _newest_first(_root().glob(f"{_FOLDERS}/{_ENTRIES}")):
        room -= stat.st_size
        if room < 0:
            _delete(path)
    for path, stat in _newest_first(_root().glob(f"{_FOLDERS}/.*.partial")):
        if time.time() - stat.st_mtime > 3600:  # its writer was killed
            _delete(path)


def _delete(path: Path) -> None:
    path.unlink(missing_ok=True)
    with suppress(OSError):
        path.parent.rmdir()
