"""Say what the class ``"line"`` did, and warn of what it may have got wrong."""

from __future__ import annotations

from collections.abc import Iterable

from .._signal.mains import is_alias
from .._utils.log import listing, warn
from .._utils.types import Array


def report_hum(found: Array, left: Array, nothing_removed: bool) -> str:
    """Take the lines in the input and in the output, in Hz; return the evidence."""
    if nothing_removed:
        evidence = "no harmonic of 50 or 60 Hz stands out"
    elif len(found):
        evidence = f"hum stands out at {_hertz(found)}"
    else:
        evidence = "faint hum stands out in parts of the recording"
    if not nothing_removed and (aliases := list(filter(is_alias, found))):
        warn(
            f"Harmonics of the mains are aliased to {_hertz(aliases)}. A steady brain "
            "response at such a frequency is removed with them."
        )
    if len(left):
        warn(
            f"A narrow peak at {_hertz(left)} is still 10 dB or more above the EEG "
            "around it. Only hum at harmonics of 50 or 60 Hz is removed. If this is "
            "hum, check the sampling rate, and remove it with notch_filter."
        )
        evidence += f"; a peak at {_hertz(left)} is left"
    return evidence


def _hertz(lines: Iterable[float]) -> str:
    return f"{listing([f'{line:.4g}' for line in lines])} Hz"
