"""Write a recording, and read it back before it is trusted."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from .._utils.electrodes import measured_positions
from .._utils.log import listing, one_line
from .._utils.types import Data, form_of
from .brainvision import write_brainvision
from .reading import any_name, read_recording

_CHUNK_VALUES = 2**22
_FLOAT32 = 1e-6  # the relative error of its rounding, with room for a calibration


def check_fif_names(inst: Data) -> None:
    """Refuse the channel names that MNE cannot write to FIF, before any work."""
    if names := [name for name in inst.ch_names if not name.isascii()]:
        raise ValueError(
            f"FIF holds only ASCII channel names, not {listing(names)}. Write a .vhdr "
            "file, or rename these channels."
        )


def write_fif(inst: Data, path: Path, kind: str | None = None) -> None:
    """Write 32-bit floats, unless the input had more or ``kind`` lowered the rank."""
    had_more = getattr(inst, "orig_format", None) in ("double", "int")
    precise = had_more or kind == "spatial"  # MNE takes rounding errors for full rank
    if text := inst.info["description"]:  # FIF's text is Latin-1
        inst.info["description"] = text.encode("latin-1", "replace").decode("latin-1")
    with any_name():
        inst.save(path, fmt="double" if precise else "single")
    _read_back(inst, path)


def write_vhdr(
    raw: mne.io.BaseRaw, path: Path, units: Sequence[str], markers: mne.Annotations
) -> dict[str, str]:
    """Write BrainVision; return by topic what MNE does not read back from it."""
    write_brainvision(raw, path, units, markers)
    read, lost = _read_back(raw, path), {}
    ours, theirs = raw.info, read.info
    types = zip(raw.get_channel_types(), read.get_channel_types(), strict=True)
    if retyped := [raw.ch_names[i] for i, (a, b) in enumerate(types) if a != b]:
        lost["types"] = f"the types of {listing(retyped)}"
    if ours["bads"]:
        lost["bads"] = f"the marks on the bad channels {listing(ours['bads'])}"
    old, new = set(markers.description), set(read.annotations.description)
    if old - new:
        examples = listing(sorted(new - old), 3)
        lost["labels"] = f"event labels without a type (they become {examples})"
    if any(markers.ch_names):
        lost["channels"] = "the channels that annotations name"
    if measured_positions(ours).keys() - measured_positions(theirs).keys():
        lost["positions"] = "positions for only some of the electrodes"
    if ours["projs"]:
        lost["projectors"] = "the projectors"
    if not all(np.isclose(ours[key], theirs[key]) for key in ("highpass", "lowpass")):
        lost["filters"] = "the filter settings"
    return lost


def _read_back(inst: Data, path: Path) -> Data:
    """Compare every sample, since a full disk can cut a file short without an error."""
    try:
        with mne.use_log_level("error"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            is_raw = form_of(inst) == "raw"
            # Epochs that are read on demand get their active projectors once more.
            read = read_recording(path) if is_raw else mne.read_epochs(path, proj=False)
            if len(read) != len(inst) or len(read.ch_names) != len(inst.ch_names):
                raise ValueError(f"its length is {len(read)}, not {len(inst)}")
            each = len(inst.ch_names) * (1 if is_raw else len(inst.times))
            step = max(1, _CHUNK_VALUES // each)
            for start in range(0, len(inst), step):
                part = slice(start, min(start + step, len(inst)))
                a, b = (
                    x[:, part][0] if is_raw else x.get_data(item=part)
                    for x in (read, inst)
                )
                if not np.allclose(a, b, _FLOAT32, _FLOAT32**5, equal_nan=True):
                    raise ValueError("its samples differ")
    except (ValueError, OSError) as error:
        raise OSError(
            f"{path.name} does not read back as it was written, so it is not kept. Is "
            f"the disk full? ({one_line(error)})"
        ) from error
    return read
