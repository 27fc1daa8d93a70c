"""Which of a recording's channels a model cleans."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np

from .._data.recording import eeg_rows, good_rows
from .._utils.electrodes import is_usual_reference
from .._utils.log import listing, warn
from ..kinds._base import EOG
from .model import Model

#: Stands among the electrodes for the fit's reference, added back as a channel.
OLD_REFERENCE = -1


def match(model: Model, info: mne.Info) -> dict[int, int]:
    """Return the row of each fitted electrode that is there and good, by its index."""
    setup, names = model.core.setup, info["ch_names"]
    any_rate = model.is_one_matrix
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
    extra = {
        key: row
        for key, row in by_key.items()
        if row not in found.values() and names[row] not in info["bads"]
    }
    found = old_reference(model, extra) | found
    left = [r for k, r in extra.items() if k not in model.skipped]
    warn_unfitted([names[row] for row in left if row not in found.values()])
    eog = {EOG + names[row]: row for row in good_rows(info, "eog")}
    return found | {i: eog[key] for i, key in enumerate(setup.electrodes) if key in eog}


def warn_unfitted(names: Sequence[str]) -> None:
    """Name the good EEG channels that a model does not know, if there are any."""
    if names:
        warn(
            f"Channels that were not fitted are left as they are: {listing(names)}. "
            "To clean them, fit on data that include them."
        )


def old_reference(model: Model, unfitted: Mapping[str, int]) -> dict[int, int]:
    """Match a lone further channel that can be the reference of a matrix's fit."""
    if model.is_one_matrix and len(unfitted) == 1 and is_usual_reference(*unfitted):
        return {OLD_REFERENCE: min(unfitted.values())}
    return {}
