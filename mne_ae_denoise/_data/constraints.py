"""What ties channels together: the average reference, and active projections."""

from collections.abc import Callable, Mapping, Sequence, Sized
from typing import Any

import mne
import numpy as np
from scipy.linalg import orth

from .._signal.damage import finite
from .._utils.types import Array

#: A reference or projection binds the cleaned channels if they are this much of it.
#: A few channels picked from a large cap are free to change their sum.
_MIN_SHARE = 0.75
#: Of a typical step: what rounding in a file leaves of a sum that should be nil.
ROUNDING = 0.02


def find_constraints(info: mne.Info, rows: Array, windows: Array, own: Array) -> Array:
    """Return orthonormal columns, to which what is removed must be orthogonal.

    ``windows`` are ``(n_windows, n_rows, n_times)`` of all the EEG channels ``rows``,
    and ``own`` indexes those among them that are cleaned.
    """
    if windows.shape[-1] < 2:
        return _basis([], own)
    # Differences are free of offsets and drift, and obey the same constraints.
    steps = np.hstack(list(np.diff(finite(windows))))
    cleaned, rest = steps[own], np.delete(steps, own, axis=0)
    names = [info["ch_names"][row] for row in rows[own]]
    vectors = _projections(
        info["projs"], names, lambda v: _vanishes(v @ cleaned, cleaned)
    )
    if _has_average_reference(cleaned, rest):
        vectors.append(np.ones(len(own)) / np.sqrt(len(own)))
    return _basis(vectors, own)


def projected_out(
    projs: Sequence[Mapping[str, Any]], names: Sequence[str], covariance: Array
) -> Array:
    """Return orthonormal columns that active projections took from some channels."""
    nil = ROUNDING**2 * np.median(covariance.diagonal())
    return _basis(_projections(projs, names, lambda v: v @ covariance @ v < nil), names)


def _basis(vectors: list[Array], rows: Sized) -> Array:
    return orth(np.transpose(vectors), 1e-4) if vectors else np.zeros((len(rows), 0))


def _vanishes(combination: Array, data: Array) -> bool:
    """Say whether a sum of channels is nil, but for rounding in a file."""
    return bool(np.median(np.abs(combination)) <= ROUNDING * np.median(np.abs(data)))


def _has_average_reference(cleaned: Array, rest: Array) -> bool:
    total, n_missing = cleaned.sum(0), 0
    if len(rest) and not _vanishes(total / len(cleaned), cleaned):
        # The average may have included channels that are bad now.
        included = np.linalg.lstsq(rest.T, -total, rcond=None)[0].round() == 1
        total, n_missing = total + rest[included].sum(0), included.sum()
    most = len(cleaned) > 1 and len(cleaned) >= _MIN_SHARE * (len(cleaned) + n_missing)
    return most and _vanishes(total / len(cleaned), cleaned)


def _projections(
    projs: Sequence[Mapping[str, Any]],
    names: Sequence[str],
    is_nil: Callable[[Array], bool],
) -> list[Array]:
    vectors = []
    for projection in projs:
        if not projection["active"]:
            continue
        columns = projection["data"]["col_names"]
        for values in projection["data"]["data"]:
            weights = dict(zip(columns, values, strict=True))
            vector = np.array([weights.get(name, 0.0) for name in names], float)
            if not vector.any():
                continue
            vector /= np.linalg.norm(vector)
            most = len(weights.keys() & set(names)) >= _MIN_SHARE * len(columns)
            if most or is_nil(vector):
                vectors.append(vector)
    return vectors
