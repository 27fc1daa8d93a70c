"""The one look at a recording's channels, for ``fit`` and ``apply`` alike."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import compress

import numpy as np

from .._signal.damage import survey
from .._signal.faults import (
    BRIDGED,
    NOT_EEG,
    WINDOW_SECONDS,
    find_second_head,
    judge_channels,
)
from .._signal.windows import stack_windows
from .._utils.electrodes import type_from_name
from .._utils.findings import Finding
from .._utils.log import listing, warn
from .._utils.types import Array

_CHECKED = ContextVar("checked", default=False)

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
    live = np.flatnonzero(found.live)
    if not len(live):
        raise ValueError("Every EEG channel is flat, or holds a counter.")
    warn_left_alone("are flat", list(compress(names, found.flat)))
    warn_left_alone("hold a counter, not EEG", list(compress(names, found.counter)))
    return Inspection(live, found.amplitude[live])


def warn_left_alone(cause: str, names: Sequence[str]) -> None:
    """Name the channels that are not cleaned, if there are any."""
    if names:
        what = f"Channels that {cause} are left as they are: {listing(names)}."
        topic = "flat channels" if cause == "are flat" else "not eeg"
        warn(Finding(what, topic, "Add them to info['bads'].", channels=names))


@contextmanager
def already_checked(checked: bool = True) -> Iterator[None]:
    """Name no bad channels in fits within the block, as they have just been sought."""
    token = _CHECKED.set(checked)
    try:
        yield
    finally:
        _CHECKED.reset(token)


def warn_suspects(
    names: Sequence[str], stretches: Sequence[Array], sfreq: float
) -> None:
    """Name the channels that ``fit`` should not have been given, with what to do."""
    size = round(WINDOW_SECONDS * sfreq)
    if np.median([x.shape[-1] for x in stretches]) < size:
        # Joined, or the few windows would hold too little of short epochs.
        stretches = [np.hstack([x - x.mean(-1, keepdims=True) for x in stretches])]
    windows = stack_windows(stretches, size)
    windows = (windows - windows.mean(-1, keepdims=True)).astype("f4")  # for speed
    found = {}
    if not _CHECKED.get():
        reasons = judge_channels(windows, sfreq).reasons
        # A bridge does no harm to the cleaning.
        found = {names[row]: why for row, why in reasons.items() if why != BRIDGED}
        found |= {name: NOT_EEG for name in names if type_from_name(name)}
    if own := [name for name, why in found.items() if why == NOT_EEG]:
        what = f"Channels seem not to be EEG, but are cleaned as such: {listing(own)}."
        remedy = "Give them their types with set_channel_types."
        warn(Finding(what, "not eeg", remedy, channels=own))
    if own := [name for name, why in found.items() if why != NOT_EEG]:
        text = listing([f"{name} ({found[name]})" for name in own])
        what = f"Channels seem bad, at least for part of the time: {text}."
        remedy = "Look at them, and add them to info['bads']; see find_bad_channels."
        warn(Finding(what, "suspect channels", remedy, channels=own))
    sound = [row for row, name in enumerate(names) if name not in found]
    if own := [names[sound[i]] for i in find_second_head(windows[:, sound], sfreq)]:
        what = f"{listing(own)} share no signal with the rest, as if on a second head."
        remedy = "Fit and apply one model for each head, with picks."
        warn(Finding(what, "second head", remedy, channels=own))


def warn_units(amplitude: float) -> None:
    """Point out data that cannot be in volts."""
    if amplitude > _LARGEST_IN_VOLTS:
        what = (
            f"The EEG's typical amplitude is {amplitude:.3g} V: are these microvolts? "
            "Cleaning does not depend on the units, but MNE's plots and limits do."
        )
        warn(Finding(what, "units", "If so, multiply the data by 1e-6."))
