"""Which of a recording's channels a model cleans."""

import mne
import numpy as np

from .._data.constraints import find_constraints, matrix_constraints
from .._data.inspection import Inspection, inspect
from .._data.recording import Recording, eeg_rows, good_rows, with_other_eeg
from .._utils.log import listing, warn
from .._utils.types import Array
from ..kinds._base import EOG, LinearKind
from .model import Model


def match(model: Model, info: mne.Info) -> dict[int, int]:
    """Return the row of each fitted electrode that is there and good, by its index."""
    setup, names = model.core.setup, info["ch_names"]
    any_rate = isinstance(model.core, LinearKind) and model.calibrated
    if not any_rate and not np.isclose(info["sfreq"], setup.sfreq, rtol=1e-6):
        raise ValueError(
            f"The model was fitted at {setup.sfreq:g} Hz, but the data are sampled at "
            f"{info['sfreq']:g} Hz. Resample them, or fit again."
        )
    by_key = eeg_rows(info)
    by_name = {names[row]: row for row in by_key.values()}
    eeg = model.ch_names[: setup.n_eeg]
    # The name comes first, since a name's key can depend on the other names.
    found = {i: by_name[n] for i, n in enumerate(eeg) if n in by_name}
    for index, key in enumerate(setup.electrodes):
        if index not in found and key in by_key and by_key[key] not in found.values():
            found[index] = by_key[key]
    found = {
        index: row
        for index, row in sorted(found.items())
        if names[row] not in info["bads"]
        and setup.electrodes[index] not in model.skipped
    }
    if not found:
        raise ValueError(
            f"None of the fitted channels ({listing(eeg)}) is a good EEG "
            "channel of the data."
        )
    extra = [
        names[row]
        for key, row in by_key.items()
        if row not in found.values()
        and key not in model.skipped
        and names[row] not in info["bads"]
    ]
    if extra:
        warn(
            f"Channels that were not fitted are left as they are: {listing(extra)}. "
            "To clean them, fit on data that include them."
        )
    eog = {EOG + names[row]: row for row in good_rows(info, "eog")}
    return found | {i: eog[key] for i, key in enumerate(setup.electrodes) if key in eog}


def inspect_matched(
    model: Model, recording: Recording, rows: Array
) -> tuple[Inspection, Array, Array]:
    """Return which EEG ``rows`` are live, sample windows, and their constraints."""
    info, linear = recording.info, isinstance(model.core, LinearKind)
    if recording.is_loaded:
        recording.check_finite(rows)
    all_eeg = with_other_eeg(info, rows)
    windows = recording.sample_windows(all_eeg)
    found = inspect(recording.names(rows), windows[:, : len(rows)], linear)
    model.core.check_channels(len(found.live))
    live = windows[:, found.live]
    if linear:
        return found, live, matrix_constraints(info, rows[found.live], live)
    return found, live, find_constraints(info, all_eeg, windows, found.live)
