"""After a cleaning, warn of what it may have got wrong."""

import re
from collections.abc import Iterable, Mapping, Sequence

import mne
import numpy as np

from .._signal.mains import is_alias
from .._utils.findings import Finding
from .._utils.log import listing, warn
from .._utils.types import Array
from ..kinds._base import TRAINS, Kind
from .blocks import Request

#: Where responses are largest, and blinks only if no electrode is nearer the eyes.
_FRONTO_CENTRAL = re.compile(r"(F|FC|C)[Z1-4]", re.IGNORECASE)
_MIN_EYE_SIZE = 1.0  # times a channel's cleaned level, in RMS over a window
_MIN_WINDOWS = 5  # fewer earn no warning
_CENTRAL_SHARE = 0.2  # of the windows with a large removal
_WHOLE_CAP = 8  # the fewest channels on which bursts can be told from blinks
_MIN_BURST_SIZE = 1.5  # times the level, on the median channel
_BURST_SHARE = 0.02  # of all windows
_MAX_EYES_LEFT = 0.35
_GROSS = 8.0  # times the usual amplitude, on a quarter of the channels
_GROSS_SECONDS = 1.0


def followed(concerns: Iterable[str], info: mne.Info) -> list[str]:
    """Change the advice to high-pass filter, where the user has done so."""
    return [
        Finding(own.what, own.topic, "Fit on data with clear blinks.", band=own.band)
        if isinstance(own, Finding) and own.band == (0, 0.5) and info["highpass"] >= 0.5
        else own
        for own in concerns
    ]


def check_eyes_left(
    left: Mapping[str, float], request: Request, core: Kind, remedy: str
) -> None:
    """Take the shares of the blinks and saccades that are left in the output."""
    limit = 1 - request.strength * (1 - _MAX_EYES_LEFT)
    for name, share in left.items():
        if request.strength and share > limit and {"eye", name} & {*request.exclude}:
            what = f"About {min(share, 1):.0%} of the {name}' amplitude is left."
            own = remedy or core.eye_advice("blinks" if name == TRAINS else name)
            own = own or "Reject those trials."
            if name == TRAINS and "eyes" not in core.options:
                own = "If these fast trains are blinks, use AEDenoise(eyes='always')."
            warn(Finding(what, "eyes left", own, size=share, limit=limit))


def check_gross(left: Array, seconds: Array) -> None:
    """Take a log's ``left`` outside BAD spans, and each window's length."""
    gross = np.quantile(left, 0.75, axis=1) > _GROSS if len(left) else np.zeros(0, bool)
    if (total := seconds[gross].sum()) >= _GROSS_SECONDS:
        what = (
            f"{total:.0f} s of the output are still over {_GROSS:g} times as large as "
            "usual on many channels, as in a movement."
        )
        remedy = (
            "Look at them, and leave them out with removal_log_.to_annotations() or "
            "get_untrusted()."
        )
        warn(Finding(what, "gross", remedy, size=total / seconds.sum()))


def check_pulses(n_pulses: int) -> None:
    """Take the number of brief glitches that reached several channels at once."""
    if n_pulses >= _MIN_WINDOWS:
        what = (
            f"There are {n_pulses} brief, huge pulses, as from a stimulator. They are "
            "bridged with straight lines, but what follows one can spread around it."
        )
        remedy = "Cut them out first, with mne.preprocessing.fix_stim_artifact."
        warn(Finding(what, "pulses", remedy))


def check_eyes(
    removed: Array, level: Array, ch_names: Sequence[str], sites: Sequence[str]
) -> None:
    """Take the eyes' part of a removal log, ``(n_windows, n_channels)``."""
    peaks = (removed[removed.max(1) > _MIN_EYE_SIZE] * level).argmax(1)
    central = [bool(_FRONTO_CENTRAL.fullmatch(n)) for n in sites]
    suspect = peaks[np.array(central)[peaks]]
    if len(suspect) >= max(_MIN_WINDOWS, _CENTRAL_SHARE * len(peaks)):
        share, peak = (
            len(suspect) / len(peaks),
            ch_names[int(np.bincount(suspect).argmax())],
        )
        what = (
            f"Much of what was removed as eye is largest at {peak} or nearby "
            f"({share:.0%} of the large events), where a brain response can pass for a "
            "blink."
        )
        remedy = (
            "Look at the average of get_artifacts; if your response is in it, leave "
            "'eye' out of exclude."
        )
        warn(Finding(what, "response as eye", remedy, size=share, channels=[peak]))


def check_bursts(removed: Array) -> None:
    """Take the slow classes' part of a removal log, ``(n_windows, n_channels)``."""
    if removed.shape[1] < _WHOLE_CAP:
        return
    wide = removed[np.median(removed, axis=1) > _MIN_BURST_SIZE]
    # Blinks reach far too, but always peak at the same few electrodes.
    peaks = np.sort(np.bincount(wide.argmax(1), minlength=removed.shape[1]))
    varied = peaks[: -max(2, len(peaks) // 8)].sum()
    if varied >= max(_MIN_WINDOWS, _BURST_SHARE * len(removed), len(wide) / 3):
        share = len(wide) / len(removed)
        what = (
            f"Large events over most of the cap were removed in {share:.0%} of the "
            "recording. They may be movements, but a seizure or a newborn's bursts "
            "look alike."
        )
        remedy = "Check with plot_sources, and do not clean EEG that has those."
        warn(Finding(what, "bursts", remedy, size=share))


def check_damage(damaged: Array, ch_names: Sequence[str]) -> None:
    """Take the damage ``(n_windows, n_channels)`` that went through a fixed matrix."""
    partly = damaged[~damaged.all(1)]  # a pause of all channels harms nothing
    if partly.any():
        names = np.array(ch_names)[partly.any(0)].tolist()
        share = partly.any(1).sum() / len(damaged)
        what = (
            f"Glitches, saturation or gaps on {listing(names)} spoil {share:.1%} of "
            "the recording on the other channels too, since a fixed matrix repairs "
            "nothing."
        )
        remedy = (
            "Drop those stretches with removal_log_.to_annotations(), or mark the "
            "channels bad."
        )
        warn(Finding(what, "damage", remedy, size=share, channels=names))


def check_hum(found: Array, left: Array, nothing_removed: bool) -> str:
    """Take the lines in the input and in the output, in Hz; return the evidence."""
    if nothing_removed:
        evidence = "no harmonic of 50 or 60 Hz stands out"
    elif len(found):
        evidence = f"hum stands out at {_hertz(found)}"
    else:
        evidence = "faint hum stands out in parts of the recording"
    if not nothing_removed and (aliases := list(filter(is_alias, found))):
        what = (
            f"Harmonics of the mains are aliased to {_hertz(aliases)}. A steady brain "
            "response at such a frequency is removed with them."
        )
        warn(Finding(what, "hum", "If you study one, leave 'line' out of exclude."))
    if len(left):
        what = (
            f"A narrow peak at {_hertz(left)} is still 10 dB or more above the EEG "
            "around it. Only hum at harmonics of 50 or 60 Hz is removed."
        )
        remedy = (
            "If this is hum, check the sampling rate, and remove it with notch_filter."
        )
        warn(Finding(what, "hum", remedy, band=(min(left), max(left))))
        evidence += f"; a peak at {_hertz(left)} is left"
    return evidence


def _hertz(lines: Iterable[float]) -> str:
    return f"{listing([f'{line:.4g}' for line in lines])} Hz"
