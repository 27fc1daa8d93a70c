"""Read a recording in any format, and write it whole or not at all."""

from __future__ import annotations

import glob
import os
import shutil
import uuid
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import mne
from mne.io.constants import FIFF

from .._utils.types import Data

FIF = (".fif", ".fif.gz")
_MARKER_TYPES = ("Stimulus", "Response", "Comment", "New Segment", "Marker")


def one_line(error: BaseException) -> str:
    """Put an error on one line, with its type unless it was written for users."""
    text = " ".join(str(error).split())
    if text and isinstance(error, OSError | ValueError | ImportError):
        return text
    return f"{type(error).__name__}: {text}".rstrip(": ")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in whatever a reader raises, which can be anything."""
    try:
        with _any_name():
            yield
    except Exception as error:
        raise ValueError(f"Cannot read {path}: {one_line(error)}") from error


def read_recording(path: Path) -> Data:
    """Open a Raw or Epochs, without loading it or applying its projectors."""
    if not path.exists():
        cause = "is a link to nothing" if path.is_symlink() else "does not exist"
        raise FileNotFoundError(f"{path} {cause}.")
    with reading(path):
        if path.is_file() and not path.stat().st_size:
            raise ValueError("it is empty.")
        try:
            return mne.io.read_raw(path)
        except ValueError as error:
            if "No raw data" not in str(error):
                raise
        return mne.read_epochs(path, proj=False, preload=False)


def write_fif(inst: Data, path: Path) -> None:
    """Write 32-bit floats, unless the input is known to have had more."""
    precise = getattr(inst, "orig_format", None) in ("double", "int")
    with _any_name():
        inst.save(path, fmt="double" if precise else "single")


def holds_volts(info: mne.Info) -> list[bool]:
    """Say which channels are voltages. MNE gives trigger codes that unit too."""
    return [
        channel["unit"] == FIFF.FIFF_UNIT_V and kind != "stim"
        for channel, kind in zip(info["chs"], info.get_channel_types(), strict=True)
    ]


def write_brainvision(raw: mne.io.BaseRaw, path: Path, volts: Sequence[bool]) -> None:
    """Write 32-bit floats: ``volts`` in µV, and the other channels unscaled."""
    import pybv

    sfreq = float(raw.info["sfreq"])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Encountered unsupported non-voltage")
        pybv.write_brainvision(
            data=raw.get_data(),
            sfreq=sfreq,
            ch_names=raw.ch_names,
            fname_base=path.stem,
            folder_out=path.parent,
            resolution=1.0,
            unit=["µV" if is_voltage else "n/a" for is_voltage in volts],
            meas_date=raw.info["meas_date"],
        )
    # pybv would turn breaks into comments, and leave commas unescaped.
    with path.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
        first = 1 if raw.info["meas_date"] is None else 2
        for number, note in enumerate(raw.annotations, first):
            text = " ".join(note["description"].replace(",", r"\1").splitlines())
            kind, slash, rest = text.partition("/")
            if not slash or kind not in _MARKER_TYPES:
                kind, rest = "Comment", text
            start = round((note["onset"] - raw.first_time) * sfreq) + 1
            size = round(note["duration"] * sfreq)
            file.write(f"Mk{number}={kind},{rest},{start},{size},0\n")


@contextmanager
def staging(folder: Path, name: str) -> Iterator[Path]:
    """Make a hidden folder to write ``name`` in, and clear what a killed run left."""
    for stale in folder.glob(f".{glob.escape(name)}.*.partial"):
        shutil.rmtree(stale, ignore_errors=True)
    stage = folder / f".{name}.{uuid.uuid4().hex[:8]}.partial"
    stage.mkdir()
    try:
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def staged_files(stage: Path) -> list[Path]:
    """List the files under a folder, relative to it."""
    return sorted(p.relative_to(stage) for p in stage.rglob("*") if p.is_file())


def publish(stage: Path, folder: Path, main: Path) -> None:
    """Move staged files into ``folder``, where ``main`` exists only with the rest."""
    names = sorted(staged_files(stage), key=lambda name: name == main)
    for name in names:
        with (stage / name).open("rb+") as file:
            os.fsync(file.fileno())
    if len(names) > 1:
        (folder / main).unlink(missing_ok=True)
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (stage / name).replace(folder / name)


@contextmanager
def _any_name() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This filename .* naming conventions")
        yield
