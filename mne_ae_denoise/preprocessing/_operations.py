"""MNE's own operations, made safe for recordings that nobody has looked at."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from .._data.recording import (
    Recording,
    eeg_rows,
    filter_segments,
    picked_names,
    rows_of,
)
from .._io.reading import FIF
from .._signal.damage import bridge
from .._utils.electrodes import (
    canonical_names,
    eeg_names,
    electrode_positions,
    standard_montage,
)
from .._utils.findings import Finding
from .._utils.log import listing, warn
from .._utils.types import Array, Data, form_of

_MOST_VALUES = 2**24
_FEWEST_GOOD = 8  # electrodes that splines need
_LEAST_GOOD = 2 / 3  # the same, as a share of all


def read_montage(montage: str) -> mne.channels.DigMontage:
    """Make a built-in montage by its name, or read one from a file."""
    path = Path(montage)
    if path.is_file():
        is_fif = path.name.endswith(FIF)
        read = mne.channels.read_dig_fif if is_fif else mne.channels.read_custom_montage
        return read(path)
    try:
        return standard_montage(montage)
    except ValueError:
        names = listing(mne.channels.get_builtin_montages(), 40)
        raise ValueError(
            f"The montage {montage!r} is neither a file nor one of MNE's: {names}."
        ) from None


def place_electrodes(inst: Data, montage: str) -> None:
    """Set a montage, however the electrodes' names are spelt."""
    positions = read_montage(montage)
    ours = {key: inst.ch_names[row] for key, row in eeg_rows(inst.info).items()}
    exact = list(positions.ch_names)
    theirs = dict(zip(canonical_names(exact), exact, strict=True))
    spelling = {
        theirs[key]: name
        for key, name in ours.items()
        if name not in exact and key in theirs and theirs[key] not in inst.ch_names
    }
    positions.rename_channels(spelling)
    missing = [name for name in ours.values() if name not in positions.ch_names]
    if len(missing) == len(ours):
        raise ValueError(
            f"The montage {montage} has none of the channels {listing(missing)}."
        )
    if missing:
        what = (
            f"The montage {montage} has no position for {listing(missing)}, which "
            "therefore cannot be interpolated."
        )
        warn(Finding(what, "files", "Check the montage and the names."))
    inst.set_montage(positions, on_missing="ignore")


def filter_around_damage(
    inst: Data, l_freq: float | None, h_freq: float | None
) -> list[str]:
    """Filter in place what MNE would, and the EOG; return the types of those channels.

    Each side of a join is filtered alone. Gaps and glitches are bridged for the filter
    and then put back, so that the cleaning sees them.
    """
    eog = mne.pick_types(inst.info, eog=True, exclude=())
    rows = np.union1d(rows_of(inst, picked_names(inst.info, "data")), eog).astype(int)
    damage = _bridge(Recording(inst), rows) if form_of(inst) == "raw" else []
    filter_segments(inst, l_freq, h_freq, rows)
    for row, glitches, excess, held, stuck in damage:
        x = inst.get_data([row])[0]
        x[glitches] += excess
        # After a high-pass filter, a stuck amplifier's level would be an offset.
        x[held] = np.where(np.isfinite(stuck) & bool(l_freq), 0.0, stuck)
        inst[row] = x
    return [kind.upper() for kind in inst.get_channel_types(rows, unique=True)]


def _bridge(recording: Recording, rows: Array) -> list[tuple]:
    """Mend the rows in place; return where each was damaged, and what it held there."""
    damage, segments = [], recording.segments()
    for row, size in zip(rows, recording.survey(rows).amplitude, strict=True):
        x = recording.inst.get_data([row])[0]
        parts = [
            bridge(x[None, None, start:stop], np.array([size]), recording.sfreq)
            for start, stop in segments
        ]
        glitch = np.flatnonzero(np.dstack([part.glitch for part in parts]))
        held = np.flatnonzero(np.dstack([part.held for part in parts]))
        if len(glitch) or len(held):
            mended = np.dstack([part.data for part in parts]).ravel()
            damage.append((row, glitch, x[glitch] - mended[glitch], held, x[held]))
            recording.inst[row] = mended
    return damage


def interpolate(raw: mne.io.BaseRaw, bads: Sequence[str]) -> tuple[list[str], str]:
    """Interpolate bad EEG channels in place; return which, and why not the others."""
    eeg = eeg_names(raw.info)
    positions = electrode_positions(raw.info)
    good = [name for name in eeg if name not in raw.info["bads"] and name in positions]
    wanted = [name for name in bads if name in positions]
    cause = "they have no positions; call set_montage first"
    if wanted and len(good) < max(_FEWEST_GOOD, _LEAST_GOOD * len(eeg)):
        return [], f"only {len(good)} good electrodes of {len(eeg)} have positions"
    if not wanted:
        return [], cause
    # MNE's splines are linear, so their weights serve without changing the montage.
    info = mne.create_info(good + wanted, raw.info["sfreq"], "eeg")
    places = {name: positions[name] for name in info["ch_names"]}
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    info["bads"] = wanted
    identity = mne.io.RawArray(np.eye(info["nchan"]), info, verbose="error")
    weights = identity.interpolate_bads(verbose="error").get_data()
    weights = weights[len(good) :, : len(good)]
    sources, targets = rows_of(raw, good), rows_of(raw, wanted)
    for start in range(0, raw.n_times, step := _MOST_VALUES // len(good)):
        span = slice(start, start + step)
        raw[targets, span] = weights @ raw[sources, span][0]
    raw.info["bads"] = [name for name in raw.info["bads"] if name not in wanted]
    _complete_average(raw, wanted)
    return wanted, cause


def _complete_average(raw: mne.io.BaseRaw, mended: Sequence[str]) -> None:
    """Add channels to an average-reference projector that was made without them."""
    for projector in raw.info["projs"]:
        if projector["kind"] != FIFF.FIFFV_PROJ_ITEM_EEG_AVREF:
            continue
        own = projector["data"]
        names = list(dict.fromkeys([*own["col_names"], *mended]))
        vector = np.full((1, len(names)), len(names) ** -0.5)
        own.update(col_names=names, ncol=len(names), data=vector)
        if projector["active"]:
            good = [
                name for name in eeg_names(raw.info) if name not in raw.info["bads"]
            ]
            picks = rows_of(raw, [name for name in good if name in names])
            raw.apply_function(lambda x: x - x.mean(0), picks, channel_wise=False)
