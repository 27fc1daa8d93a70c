"""How brain signal spreads over electrodes: smoothly, since the skull blurs it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist, squareform

from .._utils.electrodes import positions_from_names
from .._utils.types import Array

#: Widths in metres, and their shares of the power: from the fields of shallow dipoles
#: to the broad ones of most evoked responses.
_WIDTHS = {0.055: 0.1, 0.09: 0.45, 0.15: 0.45}
#: What the reference adds to every channel, as a share of a field's power.
_THROUGH_REFERENCE = 0.1
#: m. The median distance between the electrodes of a cap.
_TYPICAL_DISTANCE = 0.12
#: Of a field's power: what electrodes' own gains and places add to it.
ROUGHNESS = 1e-3
#: Of the channels' mean power: what the average reference leaves of their mean.
_NEGLIGIBLE = 1e-3


def layout_from_covariance(covariance: Array) -> Array:
    """Return coordinates at which channels lie as far apart as their signals differ.

    That does not depend on the reference, and needs neither names nor positions.
    """
    values, vectors = np.linalg.eigh(covariance)
    layout = vectors * np.sqrt(values.clip(0))
    typical = np.median(pdist(layout)) if len(layout) > 1 else 0.0
    return layout * _TYPICAL_DISTANCE / typical if typical else np.zeros_like(layout)


def field_covariance(layout: Array) -> Array:
    """Return the covariance of smooth fields at ``(n_channels, n_dimensions)``.

    It is a constant plus ``sum(share * exp(-distance^2 / (2 width^2)))``, scaled to 1.
    """
    squares = squareform(pdist(layout, "sqeuclidean"))
    parts = [p * np.exp(-squares / (2 * width**2)) for width, p in _WIDTHS.items()]
    return (np.sum(parts, 0) + _THROUGH_REFERENCE) / (1 + _THROUGH_REFERENCE)


def unreferenced_fields(
    names: Sequence[str], positions: Mapping[str, Array], covariance: Array
) -> Array:
    """Return :func:`field_covariance` on a cap, from positions or else from its EEG."""
    if not positions:
        return field_covariance(layout_from_covariance(covariance))
    centre = np.mean(list(positions.values()), axis=0)
    places = np.array([positions.get(name, centre) for name in names])
    # A channel without a position is near no other.
    apart = np.eye(len(names))[:, [name not in positions for name in names]]
    return field_covariance(np.hstack([places, _TYPICAL_DISTANCE * apart]))


def referenced(fields: Array, covariance: Array, n_eeg: int | None = None) -> Array:
    """Give fields a mean power of 1, and the average reference if the EEG has it."""
    fields, eeg = fields + ROUGHNESS * np.eye(len(fields)), slice(n_eeg)
    if sums_to_zero(covariance[eeg, eeg]) and len(fields[eeg]) > 1:
        fields[eeg] -= fields[eeg].mean(0)
        fields[:, eeg] -= fields[:, eeg].mean(1, keepdims=True)
    return fields / fields.diagonal().mean()


def smooth_fields(electrodes: Sequence[str], covariance: Array) -> Array:
    """Return the covariance of smooth fields on a cap, given that of its EEG."""
    positions = positions_from_names(electrodes)
    fields = unreferenced_fields(electrodes, positions, covariance)
    return referenced(fields, covariance)


def sums_to_zero(covariance: Any) -> bool:
    """Say whether channels have the average reference, from an array or a tensor."""
    return bool(covariance.mean() < _NEGLIGIBLE * covariance.diagonal().mean())


def draw_fields(covariance: Array, n_fields: int, rng: np.random.Generator) -> Array:
    """Draw ``(n_fields, n_channels)``, each with a root mean square of 1."""
    values, vectors = np.linalg.eigh(covariance)
    # The symmetric root does not depend on the signs that eigh happens to choose.
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    fields = rng.standard_normal((n_fields, len(root))) @ root
    return fields / np.sqrt(np.mean(fields**2, axis=1, keepdims=True))
