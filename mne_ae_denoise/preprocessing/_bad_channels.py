"""Find the channels that are bad, are not EEG, or are the reference."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from .._data.recording import Recording, eeg_rows, good_rows, sample_spans
from .._data.sampling import readable
from .._signal.damage import finite, survey
from .._signal.faults import (
    BRIDGED,
    FEWEST_CHANNELS,
    FLAT,
    NOT_EEG,
    UNRELATED,
    WINDOW_SECONDS,
    judge_channels,
    rise_with_distance,
)
from .._signal.windows import pad_to
from .._utils.electrodes import (
    canonical_names,
    electrode_positions,
    is_usual_reference,
    type_from_name,
)
from .._utils.findings import Finding
from .._utils.log import Verbose, listing, log_level, logger, warn
from .._utils.types import Array, Data, check_type

#: In place of a reason: a channel of zeros that is not faulty.
REFERENCE = "the reference"
_MOST_WINDOWS = 300  # that are judged
_MOST_VALUES = 2**24  # in all of them (128 MiB)
_FEWEST_SECONDS = 1.0
#: Of the typical amplitude: what a file's rounding can make of zero.
_NEAR_ZERO = 0.2
#: The rank correlation of amplitude with the distance from a channel of zeros.
_DEAD_RISE = -0.2  # below this it is a dead electrode
_REFERENCE_RISE = 0.5  # above this it is surely the reference
_FEWEST_POSITIONS = 12  # fewer show neither
_LEAST_RELATED = 0.45  # a cap whose typical channel correlates less is all noise
#: What tells apart the names of a derivation that is stored twice: "T8-P8-1".
_REPEAT = re.compile(r"(?<=[\dz])[-_.]\d$| \(.*")
_EVIDENCE = {
    FLAT: "it is under a twentieth of the typical amplitude, often or always",
    BRIDGED: "its signal is almost that of another channel",
    NOT_EEG: "it has the steady, huge peaks of an ECG",
}


class Call(NamedTuple):
    """What one channel is, and how that shows."""

    reason: str
    evidence: str
    sure: bool = True


NAMED_NOT_EEG = Call(NOT_EEG, "its name says so")


def find_bad_channels(inst: Data, *, verbose: Verbose = None) -> dict[str, str]:
    """Find EEG channels that are faulty for a tenth of the time or more.

    Blinks and muscle alone do not make a channel bad. The data need no electrode
    positions and no filter, and may have any reference.

    .. versionadded:: 0.2

    Parameters
    ----------
    inst : Raw | Epochs
        The data, which are neither changed nor loaded. Up to 10 minutes are used,
        evenly spread. ``BAD`` spans and the channels in ``info["bads"]`` are skipped.
    verbose : bool | str | int | None
        MNE's log level during this call.

    Returns
    -------
    bads : dict
        The reason for each bad channel: ``"flat"``, ``"noisy"``, ``"bridged"``,
        ``"unrelated to its neighbours"`` or ``"not EEG"``. To mark them, use
        ``inst.info["bads"] += list(bads)``.

    See Also
    --------
    preprocess : Also cleans the good channels, and interpolates the bad ones.

    Notes
    -----
    The test for unrelated channels needs 12 channels. With fewer than 8, a channel
    is found noisy only if its amplitude is 8 times that of the others.

    A channel of zeros at a usual site of the reference, such as ``M1`` or ``Cz``, is
    not bad, unless the amplitudes of the others show that the reference is elsewhere.
    If a channel that is listed as flat may be the reference, a warning says so.
    """
    check_type("inst", inst, Data, "a Raw or Epochs")
    with log_level(verbose):
        calls = examine_channels(inst)
        found = {n: f.reason for n, f in calls.items() if f.reason != REFERENCE}
        reasons = listing([f"{name} ({why})" for name, why in found.items()], 40)
        logger.info(f"Bad channels: {reasons or 'none'}")
        for name, (reason, evidence, sure) in calls.items():
            if reason == FLAT and not sure:
                what = (
                    f"{name} is listed as flat, but may be the reference: {evidence}."
                )
                warn(Finding(what, "reference", "If it is, do not mark it as bad."))
    return found


def examine_channels(
    inst: Data, keep: Collection[str] = (), references: Collection[str] = ()
) -> dict[str, Call]:
    """Judge the good EEG channels but for ``keep``, in the recording's order.

    One of ``keep`` or ``references`` that holds zeros is the recording's reference.
    """
    eeg_rows(inst.info)  # says so if there is no EEG
    names, good = inst.ch_names, good_rows(inst.info, "eeg")
    found = {
        names[row]: NAMED_NOT_EEG
        for row in good
        if type_from_name(names[row]) and names[row] not in keep
    }
    if rows := [row for row in good if names[row] not in found]:
        recording = Recording(readable(inst, most=0))
        windows = _windows(recording, np.array(rows))
        found |= _by_signal(inst, recording.names(rows), windows, {*keep, *references})
    return {
        name: found[name]
        for name in names
        if name in found and (name not in keep or found[name].reason == REFERENCE)
    }


def _by_signal(
    inst: Data, names: list[str], windows: Array, vouched: Collection[str]
) -> dict[str, Call]:
    state = survey(windows)
    found = {
        names[row]: Call(NOT_EEG, "it holds a counter")
        for row in np.flatnonzero(state.counter)
    }
    if state.live.any():
        typical = np.median(state.amplitude[state.live])
        zero = state.flat & (np.abs(windows).max((0, 2)) < _NEAR_ZERO * typical)
        live = {names[row]: windows[:, row] for row in np.flatnonzero(state.live)}
        for row in np.flatnonzero(zero & (state.amplitude == 0)):
            found[names[row]] = _zeros(inst, names[row], live, names[row] in vouched)
    copies = _copies(names, windows)
    rows = [row for row, name in enumerate(names) if name not in {*found, *copies}]
    if not rows:
        return found
    reasons, size, relatedness = judge_channels(windows[:, rows], inst.info["sfreq"])
    for i, reason in reasons.items():
        evidence = (
            "other channels do not explain its activity at 1-9 Hz, which reaches "
            f"{size[i]:.1f} times the typical amplitude for a tenth of the time"
        )
        if reason == UNRELATED:
            evidence += f" (their usual correlation with it is {relatedness[i]:.2f})"
        found[names[rows[i]]] = Call(reason, _EVIDENCE.get(reason, evidence))
    rest = np.delete(relatedness, list(reasons))
    if len(rest) >= FEWEST_CHANNELS and np.median(rest) < _LEAST_RELATED:
        what = (
            "The EEG channels share hardly any signal (their typical correlation is "
            f"{np.median(rest):.2f}), so most of them may be noisy, and the bad ones "
            "cannot be told from the good."
        )
        warn(Finding(what, "bad channels", "Look at the data before you use them."))
    return {copy: found[own] for copy, own in copies.items() if own in found} | found


def _copies(names: list[str], windows: Array) -> dict[str, str]:
    """Map each channel that repeats another's name and signal to that one."""
    keys = [_REPEAT.sub("", key) for key in canonical_names(names)]
    x = windows - windows.mean(-1, keepdims=True)
    return {
        names[row]: names[first]
        for row, first in enumerate(map(keys.index, keys))
        if first < row and np.std(x[:, row] - x[:, first]) < 0.1 * np.std(x[:, row])
    }


def _zeros(inst: Data, name: str, live: dict[str, Array], vouched: bool) -> Call:
    """Tell the reference, which many amplifiers store as zeros, from a dead channel."""
    evidence = "it holds only zeros"
    positions, rise = electrode_positions(inst.info), np.nan
    placed = [other for other in live if other in positions]
    if name in positions and len(placed) >= _FEWEST_POSITIONS:
        distances = [np.linalg.norm(positions[n] - positions[name]) for n in placed]
        windows = np.stack([live[other] for other in placed], 1)
        rise = rise_with_distance(windows, inst.info["sfreq"], np.array(distances))
        evidence += f", and amplitude correlates with distance from it at {rise:.2f}"
    if not (vouched or is_usual_reference(name)):
        return Call(FLAT, evidence, sure=not rise > _REFERENCE_RISE)
    if rise < _DEAD_RISE and not vouched:
        return Call(FLAT, evidence, sure=False)
    sure = rise > _REFERENCE_RISE or (vouched and not rise < 0)
    return Call(REFERENCE, evidence, bool(sure))


def _windows(recording: Recording, rows: Array) -> Array:
    spans = recording.spans(skip_bad=True, rows=rows)
    recording.require(spans, _FEWEST_SECONDS, "Finding bad channels")
    size = round(WINDOW_SECONDS * recording.sfreq)
    total = min(_MOST_WINDOWS * size, _MOST_VALUES // len(rows))
    chosen = sample_spans(spans, size, total)
    size = int(np.median([span.size for span in chosen]))
    chosen = [span for span in chosen if 2 * span.size > size]
    pieces = (recording.read_span(span, rows) for span in chosen)
    # A window with a gap in it counts as flat.
    windows = np.array([pad_to(x, size)[:, :size] for x in pieces])
    return finite(windows) * np.isfinite(windows).all(-1, keepdims=True)
