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


def layout_from_positions(
    names: Sequence[str], positions: Mapping[str, Array]
) -> Array:
    """Return coordinates by channel; one without a position is near no other."""
    known = np.array([name in positions for name in names])
    centre = np.mean(list(positions.values()), axis=0)
    places = np.array([positions.get(name, centre) for name in names])
    return np.hstack([places, _TYPICAL_DISTANCE * np.eye(len(names))[:, ~known]])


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


def smooth_fields(electrodes: Sequence[str], covariance: Array) -> Array:
    """Return the covariance of smooth fields on a cap, with a mean diagonal of 1.

    ``covariance`` is that of the EEG. It shows whether the EEG has the average
    reference and, if the names do not, which electrodes are neighbours.
    """
    if positions := positions_from_names(electrodes):
        layout = layout_from_positions(electrodes, positions)
    else:
        layout = layout_from_covariance(covariance)
    fields = field_covariance(layout) + ROUGHNESS * np.eye(len(layout))
    if sums_to_zero(covariance):
        fields = fields - fields.mean(0)
        fields = fields - fields.mean(1, keepdims=True)
    return fields / fields.diagonal().mean()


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
