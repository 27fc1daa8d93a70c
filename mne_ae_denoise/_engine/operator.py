"""The matrix of a linear kind, and its use on a covariance or a lead field."""

from __future__ import annotations

from collections.abc import Sequence

import mne
import numpy as np

from .._utils.electrodes import canonical_names
from .._utils.log import listing, warn
from .._utils.types import Array
from ..kinds._base import LinearKind
from .blocks import Request
from .heartbeat import check_heart
from .model import Model


def fixed_kind(model: Model) -> LinearKind:
    """Return the kind, or raise ``ValueError`` if it is not one fixed matrix."""
    if not isinstance(model.core, LinearKind):
        raise ValueError(
            f"kind={model.kind!r} is not one fixed linear matrix, so it has no "
            "operator to return, or to apply to a Covariance or Forward. Use "
            "kind='spatial'."
        )
    if not model.calibrated:
        raise ValueError(
            "This model makes a new matrix for each recording, because it was fitted "
            "on a list or taken from the cache. Fit it on one recording; join the runs "
            "of one person first."
        )
    return model.core


def operator(core: LinearKind, electrodes: Array, request: Request) -> Array:
    """Return ``M = I - strength * sum(R[class])``, of electrodes by electrodes."""
    core.check_channels(len(electrodes))
    if "heart" in request.classes:
        check_heart(core)
    removed, matrix = core.matrices(electrodes), np.eye(len(electrodes))
    for name in request.classes:
        matrix -= float(request.strength) * removed[name]
    return matrix


def apply_to_covariance(model: Model, cov: mne.Covariance, request: Request) -> None:
    """Turn ``C`` into ``M @ C @ M.T``, in place."""
    matrix = _on_channels(model, cov.ch_names, cov["bads"], request)
    data = np.diag(cov.data) if cov["diag"] else cov.data
    # By way of a root, since MNE would count a plain product's rounding as rank.
    size = np.sqrt(data.diagonal())[:, None]  # MEG is in other units
    size[size == 0] = 1
    powers, directions = np.linalg.eigh(data / size / size.T)
    root = matrix @ (size * directions) * np.sqrt(powers.clip(0))
    cov.update(data=root @ root.T, diag=False, eig=None, eigvec=None)


def apply_to_forward(model: Model, forward: mne.Forward, request: Request) -> None:
    """Turn the lead field ``G`` into ``M @ G``, in place."""
    names, bads = forward["sol"]["row_names"], forward["info"]["bads"]
    matrix = _on_channels(model, names, bads, request)
    # MNE starts from the originals whenever it converts or saves a forward solution.
    places = [(forward, "_orig_sol"), (forward, "_orig_sol_grad")]
    places += [
        (forward[name], "data") for name in ("sol", "sol_grad") if forward.get(name)
    ]
    for holder, key in places:
        if (gain := holder.get(key)) is not None:
            holder[key] = (matrix @ gain).astype(gain.dtype)


def _on_channels(
    model: Model, names: Sequence[str], bads: Sequence[str], request: Request
) -> Array:
    """Return the operator over any channels; it leaves those that were not fitted."""
    core, electrodes = fixed_kind(model), model.core.setup.electrodes
    rows = {key: row for row, key in enumerate(canonical_names(names))}
    found, lacking = {}, []
    for index, (key, name) in enumerate(zip(electrodes, model.ch_names, strict=True)):
        row = names.index(name) if name in names else rows.get(key)
        if key in model.skipped:
            continue
        if row is None or names[row] in bads:
            lacking.append(name)
        else:
            found[index] = row
    matrix, own = np.eye(len(names)), list(found.values())
    matrix[np.ix_(own, own)] = operator(core, np.array(list(found), int), request)
    if lacking:
        warn(
            f"Fitted channels are bad or missing here: {listing(lacking)}. The matrix "
            "is made without them, so they must be bad or missing in the data too."
        )
    return matrix
