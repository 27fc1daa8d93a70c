"""Which of a recording's channels a model cleans, and what ties them together."""

from __future__ import annotations

from dataclasses import dataclass

import mne
import numpy as np
from scipy.linalg import orth

from ._damage import survey
from ._log import listing, warn
from ._model import Model
from ._recording import Recording, eeg_rows
from ._sampling import warn_units, warn_unusable
from ._windows import Array

#: A reference or projection binds the cleaned channels if they are this much of it.
#: A few channels picked from a large cap are free to change their sum.
_MOST = 0.75


@dataclass
class Channels:
    """The channels to clean, in the model's order."""

    rows: Array  # in the recording
    electrodes: Array  # in the model
    amplitude: Array
    constraints: Array  # orthonormal columns, to which what is removed is orthogonal


def match(model: Model, info: mne.Info) -> dict[int, int]:
    """Return the row of each fitted electrode that is there and good, by its index."""
    setup, names = model.core.setup, info["ch_names"]
    if not np.isclose(info["sfreq"], setup.sfreq, rtol=1e-6):
        raise ValueError(
            f"The model was fitted at {setup.sfreq:g} Hz, but the data are sampled at "
            f"{info['sfreq']:g} Hz. Resample them, or fit again."
        )
    by_key = eeg_rows(info)
    by_name = {names[row]: row for row in by_key.values()}
    # The name comes first, since a name's key can depend on the other names.
    found = {i: by_name[n] for i, n in enumerate(model.ch_names) if n in by_name}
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
            f"None of the fitted channels ({listing(model.ch_names)}) is a good EEG "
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
        warn(f"Channels that were not fitted are left as they are: {listing(extra)}.")
    return found


def inspect(recording: Recording, matched: dict[int, int]) -> Channels:
    """Look at the data of the matched channels, and keep those that hold a signal."""
    info = recording.info
    electrodes, rows = np.array(list(matched.items())).T
    recording.check_finite(rows)
    others = [row for row in eeg_rows(info).values() if row not in matched.values()]
    windows = recording.glimpse(np.array([*rows, *others]))
    found = survey(windows[:, : len(rows)])
    live = np.flatnonzero(~(found.flat | found.counter))
    if not len(live):
        raise ValueError("Every fitted channel is flat, or holds a counter.")
    warn_unusable([info["ch_names"][row] for row in rows], found.flat, found.counter)

    # Differences are free of offsets and drift, and obey the same constraints.
    steps = np.hstack(list(np.diff(np.nan_to_num(windows, posinf=0, neginf=0))))
    ours, rest = steps[live], np.delete(steps, live, axis=0)
    names = [info["ch_names"][row] for row in rows[live]]
    vectors = _projections(info, names, ours)
    if _has_average_reference(ours, rest):
        vectors.append(np.ones(len(live)) / np.sqrt(len(live)))
    basis = orth(np.transpose(vectors), 1e-4) if vectors else np.zeros((len(live), 0))
    return Channels(rows[live], electrodes[live], found.amplitude[live], basis)


def unit_gain(model: Model, amplitude: float) -> float:
    """Return the factor that brings volts and microvolts to the model's units."""
    gain = 1e6 ** round(np.log10(model.amplitude / amplitude) / 6)
    if gain != 1:
        warn_units(amplitude)
    return gain


def _vanishes(combination: Array, data: Array) -> bool:
    """Say whether a sum of channels is nil, but for rounding in a file."""
    return bool(np.median(np.abs(combination)) <= 0.02 * np.median(np.abs(data)))


def _has_average_reference(ours: Array, rest: Array) -> bool:
    total, n_missing = ours.sum(0), 0
    if len(rest) and not _vanishes(total / len(ours), ours):
        # The average may have included channels that are bad now.
        included = np.linalg.lstsq(rest.T, -total, rcond=None)[0].round() == 1
        total, n_missing = total + rest[included].sum(0), included.sum()
    most = len(ours) > 1 and len(ours) >= _MOST * (len(ours) + n_missing)
    return most and _vanishes(total / len(ours), ours)


def _projections(info: mne.Info, names: list[str], data: Array) -> list[Array]:
    vectors = []
    for projection in info["projs"]:
        columns = projection["data"]["col_names"]
        for values in projection["data"]["data"] if projection["active"] else ():
            weights = dict(zip(columns, values, strict=True))
            vector = np.array([weights.get(name, 0.0) for name in names], float)
            if not vector.any():
                continue
            vector /= np.linalg.norm(vector)
            most = len(weights.keys() & set(names)) >= _MOST * len(columns)
            if most or _vanishes(vector @ data, data):
                vectors.append(vector)
    return vectors
