"""The matrix of a linear kind, and its use on a covariance or a lead field."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import mne
import numpy as np

from .._data.constraints import find_constraints
from .._data.inspection import Inspection
from .._data.recording import Recording
from .._data.sampling import calibration_stretches, readable
from .._data.sources import wrap
from .._signal.damage import finite, survey
from .._utils.electrodes import canonical_names
from .._utils.log import listing, recording_warnings, warn
from .._utils.types import Array, Instance
from ..kinds._base import LinearKind
from .blocks import Request
from .heartbeat import find_heartbeat
from .model import Model

#: If more of the channels than this are constant, the data are not a recording.
_MOST_DEAD = 0.25
_MOST_KEPT = 2**23  # values (64 MiB), for the search for the heartbeat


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
    """Return the matrix that takes the data of some electrodes to the cleaned data."""
    check_request(core, request, len(electrodes))
    removed, matrix = core.matrices(electrodes), np.eye(len(electrodes))
    for name in request.classes:
        matrix -= float(request.strength) * removed[name]
    return matrix


def check_request(core: LinearKind, request: Request, n_channels: int) -> None:
    """Refuse too few channels, and say what removing the heart does or does not do."""
    core.check_channels(n_channels)
    if "heart" not in request.classes:
        return
    core.settle_heart()
    if core.heart_remark:
        warn(core.heart_remark)
    if (share := core.distortion(["heart"])) > core.NOTABLE_DISTORTION:
        warn(
            "The heart's field is as smooth as the brain's, so removing it with a "
            f"fixed matrix distorts brain signal by about {share:.0%}. Check your "
            "effect with audit, or use kind='unet', which subtracts each beat."
        )


def inspect_for_matrix(names: Sequence[str], windows: Array) -> Inspection:
    """Do as ``inspect``, but leave out no more than a few channels that are constant.

    A matrix must also clean what looks nothing like EEG, such as a simulated response.
    """
    constant = np.ptp(finite(windows), axis=(0, 2)) == 0
    constant &= constant.mean() <= _MOST_DEAD
    if constant.any():
        which = listing(np.array(names)[constant].tolist())
        warn(f"Channels that are flat are left as they are: {which}.")
    return Inspection(np.flatnonzero(~constant), survey(windows).amplitude[~constant])


def matrix_constraints(info: mne.Info, rows: Array, windows: Array) -> Array:
    """Return the reference and projections that the cleaned channels alone obey.

    They change nothing unless they were applied after the fit.
    """
    if windows.shape[-1] < 2 or not np.median(np.abs(np.diff(finite(windows)))):
        return np.zeros((len(rows), 0))  # mostly zeros, which would obey any
    return find_constraints(info, rows, windows, np.arange(len(rows)))


def plan_heart_search(core: LinearKind, inst: Instance, names: Sequence[str]) -> None:
    """Keep a copy of the start of a recording, in which to look for the heartbeat."""
    recording = Recording(readable(inst))
    n_times = min(
        round(core.max_seconds * recording.sfreq), _MOST_KEPT // len(inst.ch_names)
    )
    if recording.is_raw:
        data = inst.get_data(stop=min(n_times, recording.n_times), verbose="warning")
        start = wrap(recording, data[None], inst.info.copy())
    elif recording.is_epochs:
        start = recording.inst[: max(1, n_times // recording.n_times)].load_data()
    else:
        start = inst.copy()
    rows = np.array([inst.ch_names.index(name) for name in names])
    core.heart_search = partial(_search_heart, start, rows)


def _search_heart(inst: Instance, rows: Array, core: LinearKind) -> None:
    """Any warning is kept, for whenever the heart is asked for."""
    recording = Recording(inst)
    amplitudes = survey(recording.sample_windows(rows)).amplitude

    def sample(rows: Array, amplitudes: Array) -> list[Array]:
        return calibration_stretches(recording, rows, amplitudes, type(core))

    with recording_warnings(show=False) as said:
        heart, evidence, _ = find_heartbeat(recording, rows, amplitudes, sample)
    if heart is None and not said:
        said.append(f"No heartbeat is removed: {evidence}.")
    core.set_heart(None if heart is None else heart.template, " ".join(said))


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
