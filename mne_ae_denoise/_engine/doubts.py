"""Warn of large events that were removed, but could have come from the brain."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from .._utils.electrodes import canonical_names
from .._utils.log import listing, warn
from .._utils.types import Array

#: Where responses are largest, and blinks only if no electrode is nearer the eyes.
_FRONTO_CENTRAL = re.compile(r"(F|FC|C)[Z1-4]", re.IGNORECASE)
_LARGE = 1.0  # times a channel's cleaned level, in RMS over a window
_FEWEST, _SHARE = 5, 0.2  # of the windows in which that much was removed
_WHOLE_CAP = 8  # channels
_BURST, _OFTEN = 1.5, 0.02  # times the level on the median channel; of all windows


def doubt_eyes(removed: Array, level: Array, ch_names: Sequence[str]) -> None:
    """Take the eyes' part of a removal log, ``(n_windows, n_channels)``."""
    peaks = (removed[removed.max(1) > _LARGE] * level).argmax(1)
    central = [bool(_FRONTO_CENTRAL.fullmatch(n)) for n in canonical_names(ch_names)]
    doubtful = peaks[np.array(central)[peaks]]
    if len(doubtful) >= max(_FEWEST, _SHARE * len(peaks)):
        warn(
            "Much of what was removed as eye is largest at "
            f"{ch_names[int(np.bincount(doubtful).argmax())]}, where a large frontal "
            "response can pass for a blink. Look at the average of get_artifacts; if "
            "your response is in it, leave 'eye' out of exclude."
        )


def doubt_bursts(removed: Array) -> None:
    """Take the slow classes' part of a removal log, ``(n_windows, n_channels)``."""
    if removed.shape[1] < _WHOLE_CAP:
        return
    wide = removed[np.median(removed, axis=1) > _BURST]
    # Blinks reach far too, but always peak at the same few electrodes.
    peaks = np.sort(np.bincount(wide.argmax(1), minlength=removed.shape[1]))
    varied = peaks[: -max(2, len(peaks) // 8)].sum()
    if varied >= max(_FEWEST, _OFTEN * len(removed), len(wide) / 3):
        warn(
            "Large events over most of the cap were removed in "
            f"{len(wide) / len(removed):.0%} of the recording. They may be movements, "
            "but a seizure or a newborn's bursts look alike. Check with plot_sources, "
            "and do not clean such EEG."
        )


def doubt_damage(damaged: Array, ch_names: Sequence[str]) -> None:
    """Take the damage ``(n_windows, n_channels)`` that went through a fixed matrix."""
    partly = damaged[~damaged.all(1)]  # a pause of all channels harms nothing
    if partly.any():
        names = listing(np.array(ch_names)[partly.any(0)].tolist())
        warn(
            f"Glitches, saturation or gaps on {names} spoil "
            f"{partly.any(1).sum() / len(damaged):.1%} of the recording on the other "
            "channels too, since a fixed matrix mends nothing. Drop those stretches "
            "with removal_log_.to_annotations(), or mark the channels bad."
        )
