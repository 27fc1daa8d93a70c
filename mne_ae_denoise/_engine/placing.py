"""Put a fixed matrix under the reference and projections of the data that it meets.

Its filters sum to zero, and so give the same sources under any reference. Only the
patterns ``A`` have to follow, to ``(I - C C') (I - 1 v') A``: ``v`` are the weights of
the reference channels, and ``C`` is what active projections have taken out.
"""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from .._data.constraints import ROUNDING, projected_out
from .._data.inspection import warn_left_alone
from .._signal.damage import finite
from .._utils.electrodes import canonical_names
from .._utils.findings import Finding
from .._utils.log import warn
from .._utils.types import Array
from ..kinds._base import LinearKind
from .matching import OLD_REFERENCE, warn_unfitted
from .model import Model

_MOST_DEAD = 0.25  # if more of the channels are constant, the data are not a recording


class Placement(NamedTuple):
    """Which of the offered channels a matrix cleans, and how its patterns change."""

    kept: Array
    allowed: Array  # (n_kept, n_kept)


def covariance_of(windows: Array) -> Array:
    """Return that of the steps in ``(n, n_channels, n_times)``, which have no drift."""
    steps = np.diff(windows) if windows.shape[-1] > 1 else windows
    steps = np.hstack(list(finite(steps) * np.isfinite(steps).all(1, keepdims=True)))
    is_sparse = 2 * np.count_nonzero(steps) < steps.size  # and so would obey anything
    return np.diag(np.sum(steps**2, 1)) if is_sparse else steps @ steps.T


def place(
    model: Model,
    electrodes: Array,
    names: Sequence[str],
    projs: Sequence[Mapping[str, Any]],
    covariance: Array,
) -> Placement:
    """Read the reference from the channels' covariance; leave out dead channels."""
    core = model.core
    assert isinstance(core, LinearKind)
    flat, extra = covariance.diagonal() == 0, electrodes == OLD_REFERENCE
    keep = ~(flat & (flat.mean() <= _MOST_DEAD))
    fitted = np.ix_(~extra, ~extra)

    def is_reference(row: int) -> bool:
        own = covariance[fitted], electrodes[~extra], row - extra.sum()
        return not extra[row] and core.could_be_reference(*own)

    if flat.sum() == 1 and is_reference(int(flat.argmax())):
        keep[:] = True
    weights = np.zeros(len(keep))
    weights[keep] = _reference(covariance[np.ix_(keep, keep)])
    if weights.max() == 1 and not is_reference(int(weights.argmax())):
        weights[:] = 0  # a lost electrode
    warn_left_alone("are flat", list(compress(names, ~keep & ~extra)))
    if np.any(extra & ~flat) and not weights.any():
        keep &= ~extra
        if canonical_names(names)[0] not in model.skipped:
            warn_unfitted(names[:1])
    kept = np.flatnonzero(keep)
    core.check_channels(len(kept))
    whole = np.isin(core.calibrated_channels, electrodes[kept]).all()
    if whole and not weights.any() and _is_rich(covariance):
        if _reference(core.background()).any():
            what = (
                "The data have another reference than at fit, and it is not among "
                "their channels, so part of each blink remains on all of them."
            )
            remedy = "Set the same reference as at fit, or fit again."
            warn(Finding(what, "reference", remedy))
    out = projected_out(
        projs, list(compress(names, keep)), covariance[np.ix_(kept, kept)]
    )
    identity = np.eye(len(kept))
    return Placement(kept, (identity - out @ out.T) @ (identity - weights[kept]))


def _reference(covariance: Array) -> Array:
    """Return the weights of the channels whose mean is nil, or zeros if none is."""
    n, powers = len(covariance), covariance.diagonal()
    nil = ROUNDING**2 * np.median(powers)
    if not nil:
        return np.zeros(n)
    groups = [np.ones(n, bool)]
    if _is_rich(covariance):  # or some mean would be nil by chance
        pairs = powers[:, None] + powers + 2 * covariance  # a single one is a pair too
        least = np.linalg.solve(covariance + nil / n * np.eye(n), np.ones(n))
        groups.append(np.isin(np.arange(n), divmod(pairs.argmin(), n)))
        groups.append(least > least.max() / 2)
    for group in groups:
        weights = group / group.sum()
        if weights @ covariance @ weights <= nil:
            return weights
    return np.zeros(n)


def _is_rich(covariance: Array) -> bool:
    """Say whether the data vary in many directions, as EEG does."""
    powers = np.linalg.eigvalsh(covariance)
    return np.sum(powers > 1e-9 * powers[-1]) >= min(len(powers) // 2, 6)
