"""The eyes' patterns from elsewhere: a recording of blinks and glances, or the user."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np

from .._data.recording import Recording, eeg_rows, good_rows
from .._data.sampling import FitData, calibration_sample, readable
from .._utils.electrodes import eeg_names
from .._utils.findings import Finding
from .._utils.log import listing, warn
from .._utils.types import Array, Data, check_type
from ..kinds._base import EOG


def channels_of(calibration: Any) -> set[str]:
    """Return the good EOG channels that a calibration has, which alone may be used."""
    check_type("calibration", calibration, Data | Mapping, "a Raw, Epochs or dict")
    if isinstance(calibration, Mapping):
        return set()
    return {calibration.ch_names[row] for row in good_rows(calibration.info, "eog")}


def take_patterns(core: Any, calibration: Any, info: mne.Info, data: FitData) -> None:
    """Give an ``EyeKind`` its patterns, and warn if they do not fit the data."""
    if isinstance(calibration, Mapping):
        if not calibration or not calibration.keys() <= {"blinks", "saccades"}:
            raise ValueError(
                "calibration must hold a pattern under 'blinks', 'saccades' or both; "
                f"got {list(calibration)}."
            )
        names, source = list(data.names.values()), None
        core.given = {k: _pattern(k, x, info, names) for k, x in calibration.items()}
    else:
        source = _eyes_in(core, calibration, data)
        core.given = source.sources()
    for concern in core.misfits(data.stretches, source):
        warn(concern)


def _eyes_in(core: Any, calibration: Data, data: FitData) -> Any:
    info = calibration.info
    rows = {EOG + info.ch_names[row]: row for row in good_rows(info, "eog")}
    good = good_rows(info, "eeg")
    rows |= {key: row for key, row in eeg_rows(info).items() if row in good}
    recording, own = Recording(readable(calibration)), list(data.names)
    lacking = [data.names[key] for key in own if key not in rows]
    if not lacking:
        picked = np.array([rows[key] for key in own])
        found = recording.survey(picked)
        lacking = recording.names(picked[~found.live])
    if lacking:
        raise ValueError(
            f"Channels are missing, bad or flat in the calibration: {listing(lacking)}."
            " It must be of the same cap and reference. Interpolate them there, or "
            "mark them bad in the data too."
        )
    # Deliberate blinks are often annotated BAD.
    sample = calibration_sample(recording, picked, found.amplitude, type(core), False)
    eyes = sample and core.eyes_of(list(sample.values()), recording.sfreq)
    if not eyes or not eyes.sources():
        raise ValueError(
            "The calibration shows no clear blinks or saccades. Record about ten "
            "blinks, and as many large glances to the left and right."
        )
    for name in {"blinks", "saccades"} - eyes.sources().keys():
        what = f"The calibration shows no clear {name}, so they are sought in the data."
        warn(Finding(what, "not found", "To be sure of them, record about ten."))
    return eyes


def _pattern(name: str, values: Any, info: mne.Info, names: list[str]) -> Array:
    """Take values by channel name, or in the order of the good or all EEG channels."""
    if not hasattr(values, "keys"):
        values, every = np.squeeze(values), eeg_names(info)
        orders = every, [own for own in every if own not in info["bads"]]
        fitting = [order for order in orders if values.shape == (len(order),)]
        if not fitting:
            raise ValueError(
                f"calibration[{name!r}] has the shape {values.shape}, but there are "
                f"{len(orders[1])} good EEG channels. Give a dict by channel name."
            )
        values = dict(zip(fitting[0], values, strict=True))
    if lacking := [own for own in names if own not in values]:
        raise ValueError(f"calibration[{name!r}] lacks {listing(lacking)}.")
    pattern = np.array([values[own] for own in names], float)
    if not np.isfinite(pattern).all() or not np.ptp(pattern):
        raise ValueError(f"calibration[{name!r}] must be finite, and not constant.")
    return pattern / pattern[np.abs(pattern).argmax()]
