"""The units of channels: what a file says, and what MNE has made of it."""

import re
from pathlib import Path
from typing import NamedTuple

import mne
from mne.io.constants import FIFF

from .brainvision import MICROSIEMENS, read_channel_units
from .edf import Header

NO_UNIT = "n/a"
_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "n": 1e-9, "nano": 1e-9}
_PREFIXES |= dict.fromkeys(["u", "µ", "μ", "micro", "\x83\xea"], 1e-6)  # Shift JIS
#: What MNE's readers scale to volts. They leave the numbers of other units as they are.
_SCALED_IN_EDF = {"V", "mV", "uV", "µV", "μV", "\x83\xcaV"}
_SCALED_IN_BRAINVISION = {"V", "mV", "uV", "µV", "nV"}
_NAMED = {FIFF.FIFF_UNIT_CEL: "C", FIFF.FIFF_UNIT_S: "S"}


class Unit(NamedTuple):
    """How to write a channel so that both its numbers and MNE's reading are kept."""

    stated: str  # by the source's header; empty if it says nothing
    written: str  # in a BrainVision header


def volts_in(unit: str) -> float | None:
    """Return a unit's size in volts, if it is a voltage in any spelling."""
    found = re.fullmatch(r"(.*?)[- ]?v(olts?)?", unit.strip().lower())
    return _PREFIXES.get(found[1]) if found else None


def channel_units(path: Path, raw: mne.io.BaseRaw) -> list[Unit]:
    """Return the unit of each channel of a recording, as just read from ``path``."""
    suffix = path.suffix.lower()
    if suffix in (".edf", ".bdf"):
        units = [_from_edf(unit) for unit in Header(path).units]
    elif suffix == ".vhdr":
        units = [
            Unit(unit, "µV" if unit in _SCALED_IN_BRAINVISION else unit)
            for unit in read_channel_units(path)
        ]
    else:
        units = [_from_mne(channel["unit"]) for channel in raw.info["chs"]]
    # MNE gives trigger codes the unit of volts too.
    pairs = zip(units, raw.get_channel_types(), strict=True)
    return [Unit("", NO_UNIT) if kind == "stim" else unit for unit, kind in pairs]


def _from_mne(code: int) -> Unit:
    if code == FIFF.FIFF_UNIT_V:
        return Unit("", "µV")
    return Unit(_NAMED.get(code, ""), _NAMED.get(code, NO_UNIT))


def _from_edf(unit: str) -> Unit:
    if unit in _SCALED_IN_EDF:
        return Unit(unit, "µV")
    if not unit or volts_in(unit):  # MNE takes the bare numbers for volts
        return Unit(unit, "V")
    return Unit(unit, NO_UNIT if unit in MICROSIEMENS else unit.replace(",", "."))
