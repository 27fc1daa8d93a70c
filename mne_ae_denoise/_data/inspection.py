"""The one look at a recording's channels, for ``fit`` and ``apply`` alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from .._signal.damage import survey
from .._utils.log import listing, warn
from .._utils.types import Array

#: V. No EEG is typically this large, and any in microvolts is larger.
_LARGEST_IN_VOLTS = 5e-3


@dataclass
class Inspection:
    """The channels that hold a signal."""

    live: Array  # their indices among those inspected
    amplitudes: Array  # the typical deviation of each within a second

    @property
    def amplitude(self) -> float:
        """That of the typical channel."""
        return float(np.median(self.amplitudes))


def inspect(names: Sequence[str], windows: Array) -> Inspection:
    """Judge ``(n_windows, n_channels, n_times)``, and warn of what is left alone."""
    found = survey(windows)
    live = np.flatnonzero(~(found.flat | found.counter))
    if not len(live):
        raise ValueError("Every EEG channel is flat, or holds a counter.")
    causes = {"are flat": found.flat, "hold a counter, not EEG": found.counter}
    for cause, mask in causes.items():
        if mask.any():
            which = listing(list(compress(names, mask)))
            warn(f"Channels that {cause} are left as they are: {which}.")
    return Inspection(live, found.amplitude[live])


def warn_units(amplitude: float) -> None:
    """Point out data that cannot be in volts."""
    if amplitude > _LARGEST_IN_VOLTS:
        warn(
            f"The EEG's typical amplitude is {amplitude:.3g} V. MNE's units are volts: "
            "are these microvolts? Cleaning does not depend on the units."
        )
