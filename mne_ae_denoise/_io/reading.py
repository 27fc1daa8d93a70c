"""Open a recording in any format, and name what is wrong with it."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from pathlib import Path

import mne
import numpy as np

from .._utils.electrodes import eeg_names, type_from_name
from .._utils.joins import mark_joins
from .._utils.log import Verbose, listing, log_level, one_line, warn
from .._utils.types import Data, form_of
from .brainvision import read_brainvision
from .devices.tables import read_text
from .devices.xdf import read_xdf
from .edf import Header
from .files import PathLike
from .units import volts_in

FIF = (".fif", ".fif.gz")
_XDF, _TEXT = (".xdf", ".xdfz"), (".csv", ".tsv", ".txt")
_MOST_BYTES = 2**33  # of these, which are read whole
_IN_PYTHON = "in Python, save it as FIF, and clean that"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in whatever a reader raises, which can be anything."""
    try:
        with any_name():
            yield
    except Exception as error:
        raise ValueError(f"Cannot read {path}: {one_line(error)}") from error


@contextmanager
def any_name() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This filename .* naming conventions")
        yield


def read_raw(
    path: PathLike,
    *,
    sfreq: float | None = None,
    unit: str | None = None,
    ch_names: Sequence[str] | None = None,
    stream: str | int | None = None,
    verbose: Verbose = None,
) -> mne.io.BaseRaw:
    """Load a file of OpenBCI, Muse or LabRecorder, a table, or any that MNE reads.

    .. versionadded:: 0.4

    Parameters
    ----------
    path : path-like
        The file. :doc:`/inputs` lists the formats.
    sfreq : float | None
        The rate in Hz. A plain table needs it; it overrules a device's file.
    unit : str | None
        Likewise the unit of the EEG: ``"V"``, ``"mV"``, ``"uV"`` or ``"nV"``.
    ch_names : list of str | None
        A new name for each EEG channel, in the file's order.
    stream : str | int | None
        The name or number of the stream to read, if an XDF file has several.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    raw : instance of Raw
        In volts, with markers and gaps as annotations, and railed channels bad.
    """
    with log_level(verbose):
        path = Path(path).expanduser()
        raw = read_recording(path, sfreq, unit, ch_names, stream)
        if form_of(raw) != "raw":
            raise ValueError(f"{path} holds epochs. Read it with mne.read_epochs.")
        with reading(path):
            return raw.load_data()


def read_recording(
    path: Path,
    sfreq: float | None = None,
    unit: str | None = None,
    ch_names: Sequence[str] | None = None,
    stream: str | int | None = None,
) -> Data:
    """Open a Raw or Epochs, without applying its projectors, and unloaded if it can."""
    if not path.exists():
        cause = "is a link to nothing" if path.is_symlink() else "does not exist"
        raise FileNotFoundError(f"{path} {cause}.")
    if sfreq is not None and not (isinstance(sfreq, Real) and 0 < sfreq < np.inf):
        raise ValueError(f"sfreq must be a positive number, got {sfreq!r}.")
    scale = volts_in(str(unit))
    if unit is not None and not scale:
        raise ValueError(f"unit must be 'V', 'mV', 'uV' or 'nV', got {unit!r}.")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    with reading(path):
        if path.is_file() and not path.stat().st_size:
            raise ValueError("it is empty.")
        if stream is not None and suffix not in _XDF:
            raise ValueError("only an XDF file has streams to choose from.")
        if suffix in _XDF + _TEXT and path.stat().st_size > _MOST_BYTES:
            raise ValueError(f"it is over the limit of {_MOST_BYTES >> 30} GiB.")
        try:
            if suffix in _XDF:
                inst = read_xdf(path, sfreq, scale, stream).to_raw()
            elif suffix in _TEXT:
                inst = read_text(path, sfreq, scale).to_raw()
            elif sfreq or unit:
                raise ValueError("its format states the rate and the unit; give none.")
            else:
                inst = _READERS.get(suffix, mne.io.read_raw)(path)
        except ImportError as error:
            raise ValueError(f"its reader needs another package. {error}") from error
    if ch_names is not None:
        _rename(inst, ch_names)
    return inst


def _rename(inst: Data, names: Sequence[str]) -> None:
    old = eeg_names(inst.info)
    if isinstance(names, str) or len(names) != len(old):
        raise ValueError(
            f"ch_names (--ch-names) must list a name for each of the {len(old)} EEG "
            f"channels ({listing(old)}), got {names!r}."
        )
    inst.rename_channels(dict(zip(old, names, strict=True)))
    kinds = {name: kind for name in names if (kind := type_from_name(name))}
    inst.set_channel_types(kinds, on_unit_change="ignore")


def _read_fif(path: Path) -> Data:
    try:
        return mne.io.read_raw_fif(path)
    except ValueError as error:
        if "No raw data" not in str(error):
            raise
    if mne.what(path) == "evoked":
        raise ValueError(
            "it holds averages, in which artifacts can no longer be told from the "
            "response. Clean the raw data or the epochs, and average afterwards."
        )
    return mne.read_epochs(path, proj=False, preload=False)


def _read_eeglab(path: Path) -> Data:
    try:
        return mne.io.read_raw_eeglab(path)
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
    return mne.read_epochs_eeglab(path)


def _read_cnt(path: Path) -> Data:
    """Two makers use this extension; ANT's reader can crash on Neuroscan's files."""
    with path.open("rb") as file:
        if file.read(4) in (b"RIFF", b"RF64"):
            return mne.io.read_raw_ant(path)
    try:
        return mne.io.read_raw_cnt(path)
    except RuntimeError as error:
        if "larger than file size" in str(error):
            raise ValueError("it is shorter than its Neuroscan header says.") from error
        raise ValueError(
            "its Neuroscan header does not tell whether the sample width is 16 or 32 "
            f"bits. Read it with mne.io.read_raw_cnt(data_format=...) {_IN_PYTHON}. "
            f"({one_line(error)})"
        ) from error


def _read_fieldtrip(path: Path) -> Data:
    raise ValueError(
        "a FieldTrip file does not describe its channels. Read it with "
        f"mne.io.read_raw_fieldtrip or mne.read_epochs_fieldtrip {_IN_PYTHON}."
    )


def _read_edf(path: Path) -> Data:
    with path.open("rb") as file, warnings.catch_warnings():
        if file.read(197)[193:] == b"DF+D":  # those after a pause are read again below
            warnings.filterwarnings("ignore", "(Omitted|Limited) .* annotation")
        raw = mne.io.read_raw(path)
    header = Header(path)
    if header.discontinuous:
        _mark_pauses(raw, header)
    # MNE takes every channel for EEG in volts. With no voltage at all, units are junk.
    units = zip(raw.ch_names, header.units, raw.get_channel_types(), strict=True)
    others = [n for n, u, kind in units if u and not volts_in(u) and kind == "eeg"]
    if any(map(volts_in, header.units)):
        raw.set_channel_types(dict.fromkeys(others, "misc"), on_unit_change="ignore")
    return raw


def _mark_pauses(raw: mne.io.BaseRaw, header: Header) -> None:
    """Annotate the joins that MNE makes, and move the events along with the samples."""
    began = header.record_onsets()
    in_data = header.record_seconds * np.arange(len(began))
    joins = in_data[1:][np.abs(np.diff(began - in_data)) > 1 / raw.info["sfreq"]]
    if not len(joins):
        return
    notes = mne.read_annotations(header.path)
    # A time within a pause goes to the join.
    knots = np.ravel([began, began + header.record_seconds], "F")
    places = np.ravel([in_data, in_data + header.record_seconds], "F")
    onsets, ends = np.interp([notes.onset, notes.onset + notes.duration], knots, places)
    moved = mne.Annotations(onsets, ends - onsets, notes.description)
    raw.set_annotations(moved, emit_warning=False)
    mark_joins(raw, joins * raw.info["sfreq"])
    warn(
        f"{header.path.name} is EDF+D: the recording was paused. The parts meet in "
        f"joins at {listing([f'{t:g}' for t in joins])} s, annotated as boundaries. "
        "The file's later annotations are moved with their samples. If you have "
        "event times in another file, correct them for the pauses."
    )


_READERS = {
    ".bdf": _read_edf,
    ".cnt": _read_cnt,
    ".edf": _read_edf,
    ".fif": _read_fif,
    ".mat": _read_fieldtrip,
    ".set": _read_eeglab,
    ".vhdr": read_brainvision,
}
