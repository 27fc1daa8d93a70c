"""Put brain and artifacts together into MNE objects."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import mne
import numpy as np

from .._utils.electrodes import (
    direction_of,
    electrode_positions,
    positions_from_names,
    standard_montage,
)
from .._utils.seeds import Rng, as_generator
from .._utils.types import Array
from . import _brain
from ._artifacts import ARTIFACTS
from ._scene import Scene, Source, spiral

Montage: TypeAlias = "str | Sequence[str] | mne.channels.DigMontage"
_MAX_VALUES = 250_000_000  # 2 GB for each of the two recordings


def simulate_raw(
    montage: Montage = "biosemi32",
    *,
    duration: float = 60.0,
    sfreq: float = 250.0,
    artifacts: str | Sequence[str] = "all",
    conditions: Sequence[str] = ("target", "other"),
    erp_scale: float = 1.0,
    line_freq: float = 50.0,
    rng: Rng = None,
) -> tuple[mne.io.RawArray, mne.io.RawArray]:
    """Simulate continuous EEG, with and without artifacts.

    The brain signal is a 1/f background, alpha and mu rhythms, and a response to an
    event every 1 to 1.3 s. The reference is linked mastoids.

    Parameters
    ----------
    montage : str | list of str | mne.channels.DigMontage
        A montage, the name of one that MNE ships, or channel names. Names that are
        not 10-05 are spread evenly over the head, and get no position in ``info``.
    duration : float
        Length in seconds, at least 1. Channels times samples may reach 250 million.
    sfreq : float
        Sampling rate in Hz, at least 40.
    artifacts : str | list of str
        ``"all"``, or any of ``"blink"``, ``"saccade"``, ``"muscle"``, ``"pop"``,
        ``"heartbeat"`` and ``"mains"``. The choice changes neither the clean signal
        nor the other artifacts.
    conditions : list of str
        Names of the events, which are equally frequent and stored as annotations. From
        the first to the last, the P3 shrinks and the N1 moves from left to right.
        Pass ``()`` for rest.
    erp_scale : float
        Factor on the responses; at 1 the largest P3 is about 22 µV.
    line_freq : float
        Mains frequency in Hz. At or above ``sfreq / 2`` there is no mains noise.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    noisy, clean : mne.io.RawArray
        The recording, with and without its artifacts.
    """
    info = _make_info(montage, sfreq, line_freq, duration)
    rng = as_generator(rng)
    onsets = 0.5 + np.cumsum(np.r_[0, rng.uniform(1.0, 1.3, int(duration))])
    onsets = np.round(onsets[onsets < duration - 0.8] * sfreq) / sfreq
    labels = _draw_labels(conditions, len(onsets), rng)
    onsets = onsets[: len(labels)]
    pair = _simulate(info, duration, onsets, labels, artifacts, erp_scale, rng)
    events = mne.Annotations(onsets, 0.0, [conditions[label] for label in labels])
    noisy, clean = (
        mne.io.RawArray(data, info.copy(), verbose=False).set_annotations(events)
        for data in pair
    )
    return noisy, clean


def simulate_epochs(
    montage: Montage = "biosemi32",
    *,
    n_epochs: int = 80,
    tmin: float = -0.2,
    tmax: float = 0.8,
    sfreq: float = 250.0,
    artifacts: str | Sequence[str] = "all",
    conditions: Sequence[str] = ("target", "other"),
    erp_scale: float = 1.0,
    line_freq: float = 50.0,
    rng: Rng = None,
) -> tuple[mne.EpochsArray, mne.EpochsArray]:
    """Simulate trials of EEG, with and without artifacts.

    Parameters
    ----------
    montage : str | list of str | mne.channels.DigMontage
        As in :func:`simulate_raw`.
    n_epochs : int
        Number of trials, shared equally among the conditions.
    tmin, tmax : float
        Start and end of a trial in seconds. The time before 0 is used for baseline
        correction.
    sfreq, artifacts, conditions, erp_scale, line_freq, rng : any
        As in :func:`simulate_raw`. Conditions get the event codes 1, 2, and so on.

    Returns
    -------
    noisy, clean : mne.EpochsArray
        The trials, with and without their artifacts.
    """
    if n_epochs < 1 or not tmin < tmax or not len(conditions):
        raise ValueError(
            "Need n_epochs >= 1, tmin < tmax and at least one condition, got "
            f"{n_epochs=}, {tmin=}, {tmax=}, {conditions=}."
        )
    lead = max(-tmin, 0.0)
    interval = lead + max(tmax, 0.8)
    duration = n_epochs * (interval + 0.3) + 1
    info = _make_info(montage, sfreq, line_freq, duration)
    rng = as_generator(rng)
    gaps = interval + rng.uniform(0.05, 0.3, n_epochs - 1)
    samples = np.round((lead + 0.5 + np.cumsum(np.r_[0, gaps])) * sfreq).astype(int)
    labels = _draw_labels(conditions, n_epochs, rng)
    pair = _simulate(info, duration, samples / sfreq, labels, artifacts, erp_scale, rng)
    offsets = np.arange(round(tmin * sfreq), round(tmax * sfreq) + 1)
    noisy, clean = (
        mne.EpochsArray(
            np.stack([data[:, sample + offsets] for sample in samples]),
            info.copy(),
            np.column_stack([samples, np.zeros_like(samples), labels + 1]),
            tmin=offsets[0] / sfreq,
            event_id={conditions[i]: int(i) + 1 for i in np.unique(labels)},
            baseline=(None, 0) if offsets[0] < 0 <= offsets[-1] else None,
            verbose=False,
        )
        for data in pair
    )
    return noisy, clean


def _make_info(
    montage: Montage, sfreq: float, line_freq: float, duration: float
) -> mne.Info:
    if not 40 <= sfreq < np.inf:
        raise ValueError(f"sfreq must be at least 40 Hz, got {sfreq}.")
    if isinstance(montage, str):
        montage = standard_montage(montage)
    if isinstance(montage, mne.channels.DigMontage):
        # MNE's 10-20 montages list four sites twice, as T7 and T3 and so on.
        sites: dict[bytes, str] = {}
        for name, position in montage.get_positions()["ch_pos"].items():
            sites.setdefault(position.tobytes(), name)
        names = list(sites.values())
    else:
        positions = positions_from_names(names := list(montage))
        montage = (
            mne.channels.make_dig_montage(positions, coord_frame="head")
            if positions
            else None
        )
    if not names:
        raise ValueError("montage must hold at least one channel.")
    if not 1 <= duration <= (longest := _MAX_VALUES / len(names) / sfreq):
        raise ValueError(
            f"The duration must be between 1 and {longest:.0f} s for {len(names)} "
            f"channels at {sfreq:g} Hz, got {duration:g} s."
        )
    info = mne.create_info(names, sfreq, "eeg")
    info["line_freq"] = line_freq
    return info.set_montage(montage, on_missing="ignore", verbose="error")


def _draw_labels(conditions: Sequence[str], n: int, rng: np.random.Generator) -> Array:
    if isinstance(conditions, str) or len(set(conditions)) < len(conditions):
        raise ValueError(f"conditions must list distinct names, got {conditions!r}.")
    if not len(conditions):
        return np.zeros(0, int)
    return rng.permutation(np.arange(n) % len(conditions))


def _simulate(
    info: mne.Info,
    duration: float,
    onsets: Array,
    labels: Array,
    artifacts: str | Sequence[str],
    erp_scale: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    if isinstance(artifacts, str):
        artifacts = list(ARTIFACTS) if artifacts == "all" else [artifacts]
    if unknown := [name for name in artifacts if name not in ARTIFACTS]:
        raise ValueError(
            f"Unknown artifacts {unknown}: pass 'all' or any of {list(ARTIFACTS)}."
        )
    positions = electrode_positions(info)
    electrodes = spiral(info["nchan"])
    for row, name in enumerate(info["ch_names"]):
        if name in positions:
            electrodes[row] = direction_of(positions[name])
    sfreq = info["sfreq"]
    scene = Scene(electrodes, sfreq, round(duration * sfreq), info["line_freq"])

    clean = _brain.background(scene, rng)
    _add(clean, _brain.rhythms(scene, rng))
    grades = 1 - labels / labels.max(initial=1)
    _add(clean, _brain.responses(scene, onsets, grades, rng), erp_scale)
    noisy = clean.copy()
    for name, make in ARTIFACTS.items():
        own_rng = np.random.default_rng(rng.integers(2**63))
        if name in artifacts:
            _add(noisy, make(scene, own_rng))
    return noisy, clean


def _add(data: Array, sources: Iterable[Source], scale: float = 1.0) -> None:
    for field, course in sources:
        for row, weight in zip(data, scale * field, strict=True):
            row += weight * course
