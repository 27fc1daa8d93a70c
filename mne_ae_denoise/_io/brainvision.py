"""BrainVision: what MNE does not check in a header, and what pybv does not write."""

import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import mne
import numpy as np

from .._utils.electrodes import measured_positions
from .._utils.joins import first_sample, is_join
from .._utils.log import warn

_WIDTHS = {"short": 2, "int": 4, "single": 4}  # bytes, by MNE's name of the format
MICROSIEMENS = "µS", "uS"


def read_channel_units(path: Path) -> list[str]:
    """Return the unit of each channel in a header; the format's default is µV."""
    section = _header(path).partition("[Channel Infos]")[2]
    lines = re.findall(r"(?im)^ch(\d+) *=(.*)", re.split(r"(?m)^\[", section)[0])
    units = []
    for _, line in sorted(lines, key=lambda pair: int(pair[0])):
        fields = line.strip().split(",")
        unit = fields[3].replace("Â", "") if len(fields) > 3 else ""
        units.append(unit or "µV")
    return units


def read_brainvision(path: Path) -> mne.io.BaseRaw:
    """Open a recording, and say if it was cut short, which MNE does not."""
    raw = mne.io.read_raw_brainvision(path)
    header, data = _header(path), Path(raw.filenames[0])
    if not re.search(r"(?im)^DataFormat *= *BINARY", header):
        return raw
    stated = re.search(r"(?im)^DataPoints *= *(\d+)", header)
    if data.stat().st_size % (_WIDTHS[raw.orig_format] * len(raw.ch_names)):
        sign = "ends in the middle of a sample"
    elif stated and int(stated[1]) > raw.n_times:
        sign = f"holds {raw.n_times} samples of the {stated[1]} that its header gives"
    else:
        return raw
    if re.search(r"(?im)^DataOrientation *= *VECTORIZED", header):
        raise ValueError(f"{data.name} {sign}, so its last channels are lost.")
    warn(
        f"{data.name} {sign}, so it was cut short. Only {raw.times[-1]:.0f} s are "
        "read. Look for a complete copy."
    )
    return raw


def write_brainvision(
    raw: mne.io.BaseRaw, path: Path, units: Sequence[str], markers: mne.Annotations
) -> None:
    """Write 32-bit floats, with ``markers`` timed as ``raw.annotations`` are."""
    import pybv

    data = raw.get_data()
    data[np.isin(units, MICROSIEMENS)] *= 1e6  # MNE scales these, and pybv does not
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Encountered unsupported (non-)?voltage")
        pybv.write_brainvision(
            data=data,
            sfreq=float(raw.info["sfreq"]),
            ch_names=raw.ch_names,
            fname_base=path.stem,
            folder_out=path.parent,
            resolution=1.0,
            unit=list(units),
            meas_date=raw.info["meas_date"],
        )
    start, _, _ = path.read_text("utf-8").rpartition("[Comment]")
    sections = [*_coordinates(raw.info), "[Comment]"]
    # As comments, or MNE could take a line for a setting.
    sections += [f"; {line}" for line in (raw.info["description"] or "").splitlines()]
    sections += _filters(raw.info)
    path.write_text(start + "\n".join(sections) + "\n", "utf-8")
    with path.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in _markers(raw, markers))


def _header(path: Path) -> str:
    content = path.read_bytes().partition(b"[Comment]")[0]
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")


def _coordinates(info: mne.Info) -> Iterator[str]:
    """Give positions in spherical coordinates, if every EEG channel has one."""
    positions = measured_positions(info)
    # MNE takes a channel without a position for one that is not EEG.
    if positions and len(positions) == info.get_channel_types().count("eeg"):
        yield "[Coordinates]"
        for number, channel in enumerate(info["chs"], 1):
            x, y, z = 1000 * np.nan_to_num(channel["loc"][:3])
            angles = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
            radius = np.linalg.norm([x, y, z])
            yield f"Ch{number}={radius:.6f},{angles[0]:.6f},{angles[1]:.6f}"
        yield ""


def _filters(info: mne.Info) -> Iterator[str]:
    """Give the filter settings as the recorder's table does, where MNE looks."""
    low, high = info["highpass"], info["lowpass"]
    names_fit = all(name == name.strip() for name in info["ch_names"])
    if names_fit and (low > 0 or high < info["sfreq"] / 2):
        yield from ("", "Channels", "--------")
        yield (
            "#   Name   Phys. Chn.   Resolution / Unit   "
            "Low Cutoff [Hz]   High Cutoff [Hz]   Notch [Hz]"
        )
        for n, name in enumerate(info["ch_names"], 1):
            cutoffs = f"{float(low) or 'DC'}   {float(high)}"
            yield f"{n}   {name}   {n}   1 -   {cutoffs}   Off"


def _markers(raw: mne.io.BaseRaw, markers: mne.Annotations) -> Iterator[str]:
    """Write each so that MNE, which reads "type/description", gets it back."""
    if raw.info["meas_date"] is None:  # or a later one would pass for the start
        yield "Mk1=New Segment,,1,1,0"
    sfreq = raw.info["sfreq"]
    for number, note in enumerate(markers, 2):
        text = " ".join(note["description"].replace(",", r"\1").splitlines())
        kind, slash, rest = text.partition("/")
        # MNE knows bad spans and joins by how their text starts.
        if not (slash or text.lower().startswith("bad") or is_join(text)):
            kind, rest = "Comment", text
        start = first_sample(note["onset"] - raw.first_time, text, sfreq) + 1
        size = round(np.nan_to_num(note["duration"]) * sfreq)
        yield f"Mk{number}={kind},{rest},{start},{size},0"
