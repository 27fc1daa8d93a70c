"""MNE's own operations, made safe for recordings that nobody has looked at."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from .._data.recording import Recording, eeg_rows, rows_of
from .._io.reading import FIF
from .._signal.damage import bridge
from .._utils.electrodes import (
    canonical_names,
    eeg_names,
    electrode_positions,
    standard_montage,
)
from .._utils.log import listing, warn
from .._utils.types import Data, form_of

_MOST_VALUES = 2**24
_FEWEST_GOOD = 8  # electrodes that splines need
_LEAST_GOOD = 2 / 3  # the same, as a share of all
_JOIN = "EDGE ae_denoise"
_SHORTEST_SEGMENT = 1.0  # s; a marker of a join can itself last a few samples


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
        warn(
            f"The montage {montage} has no position for {listing(missing)}, which "
            "therefore cannot be interpolated. Check the montage and the names."
        )
    inst.set_montage(positions, on_missing="ignore")


def filter_around_damage(
    inst: Data, l_freq: float | None, h_freq: float | None
) -> None:
    """Filter the EEG and EOG in place, without spreading gaps, glitches or joins.

    Damage is bridged for the filter and then put back, so that the cleaning sees it.
    """
    rows = mne.pick_types(inst.info, eeg=True, eog=True, exclude=())
    if form_of(inst) != "raw":
        inst.filter(l_freq, h_freq, picks=rows)
        return
    recording, damage = Recording(inst), []
    amplitudes = recording.survey(rows).amplitude
    for row, amplitude in zip(rows, amplitudes, strict=True):
        x = inst.get_data([row])[0]
        bridged = bridge(x[None, None], np.array([amplitude]), recording.sfreq)
        mended = bridged.data[0, 0]
        glitch, held = bridged.glitch[0, 0], bridged.held[0, 0]
        if glitch.any() or held.any():
            # After a high-pass filter, a stuck amplifier's level would be an offset.
            stuck = np.where(np.isfinite(x[held]) & bool(l_freq), 0.0, x[held])
            excess = x[glitch] - mended[glitch]
            damage.append((row, np.flatnonzero(glitch), excess, held, stuck))
            inst[row] = mended
    # MNE knows only its own joins, and not those of EEGLAB or BrainVision.
    least = _SHORTEST_SEGMENT * recording.sfreq
    long = [start for start, stop in recording.segments() if stop - start >= least]
    for start in long[1:]:
        inst.annotations.append(inst.first_time + inst.times[start], 0, _JOIN)
    inst.filter(l_freq, h_freq, picks=rows)
    inst.annotations.delete(np.flatnonzero(inst.annotations.description == _JOIN))
    for row, glitches, excess, held, stuck in damage:
        x = inst.get_data([row])[0]
        x[glitches] += excess
        x[held] = stuck
        inst[row] = x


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
    return wanted, cause
