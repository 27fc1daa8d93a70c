"""The matrix of a linear kind, and its use on a covariance or a lead field."""

from __future__ import annotations

from collections.abc import Sequence

import mne
import numpy as np

from .._data.recording import Recording
from .._data.sampling import readable
from .._utils.electrodes import canonical_names, is_usual_reference
from .._utils.log import listing, warn
from .._utils.types import Array, Instance, check_instance
from ..kinds._base import LinearKind
from .blocks import Request
from .heartbeat import check_heart
from .matching import OLD_REFERENCE, match, old_reference
from .model import Model
from .placing import Placement, covariance_of, place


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


def operator(
    core: LinearKind, electrodes: Array, request: Request, at: Placement | None = None
) -> Array:
    """Return ``M = I - strength * sum(R[class])``, of electrodes by electrodes.

    It has the reference of the fit, unless it is placed ``at`` some data.
    """
    matrix = np.eye(len(electrodes))
    kept, allowed = at or (np.arange(len(electrodes)), matrix.copy())
    core.check_channels(len(kept))
    if "heart" in request.classes:
        check_heart(core)
    removed = core.select(request.exclude).matrices(electrodes[kept])
    for name in request.classes:
        matrix[np.ix_(kept, kept)] -= float(request.strength) * allowed @ removed[name]
    return matrix


def operator_of(model: Model, request: Request, inst: Instance | None) -> Array:
    """Return the matrix over all fitted channels, for the fit's data or for others."""
    core, matrix = fixed_kind(model), np.eye(len(model.ch_names))
    if inst is None:
        return operator(core, np.arange(len(matrix)), request)
    check_instance(inst)
    electrodes, rows = np.array(list(match(model, inst.info).items())).T
    recording = Recording(readable(inst))
    seen = covariance_of(recording.sample_windows(rows))
    at = place(model, electrodes, recording.names(rows), inst.info["projs"], seen)
    own = np.flatnonzero(electrodes != OLD_REFERENCE)
    found = operator(core, electrodes, request, at)[np.ix_(own, own)]
    matrix[np.ix_(electrodes[own], electrodes[own])] = found
    return matrix


def apply_to_covariance(model: Model, cov: mne.Covariance, request: Request) -> None:
    """Turn ``C`` into ``M @ C @ M.T``, in place."""
    data = np.diag(cov.data) if cov["diag"] else cov.data
    matrix = _on_channels(model, cov.ch_names, cov["bads"], request, cov)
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
    model: Model,
    names: Sequence[str],
    bads: Sequence[str],
    request: Request,
    cov: mne.Covariance | None = None,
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
    at = None
    if cov is not None and not cov["diag"] and found:
        others = {
            k: r
            for k, r in rows.items()
            if r not in found.values() and names[r] not in bads
        }
        usual = {key: row for key, row in others.items() if is_usual_reference(key)}
        found = old_reference(model, usual) | found
        own = list(found.values())
        seen = [names[row] for row in own], cov["projs"], cov.data[np.ix_(own, own)]
        at = place(model, np.array(list(found)), *seen)
    matrix, own = np.eye(len(names)), list(found.values())
    matrix[np.ix_(own, own)] = operator(core, np.array(list(found), int), request, at)
    if lacking:
        warn(
            f"Fitted channels are bad or missing here: {listing(lacking)}. The matrix "
            "is made without them, so they must be bad or missing in the data too."
        )
    return matrix
