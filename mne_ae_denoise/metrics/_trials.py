"""Line up versions of one recording: the same channels, trials and times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import mne
import numpy as np

from .._utils.electrodes import canonical_names
from .._utils.joins import find_joins
from .._utils.log import listing, warn
from .._utils.types import Array, check_instance, event_names, form_of

Interval = tuple[float | None, float | None]

_SEGMENT_SECONDS = 2.0  # continuous data are measured in pieces of this length


@dataclass(frozen=True)
class Trials:
    """Versions of the good EEG channels, each ``(n_trials, n_channels, n_times)``."""

    versions: list[Array]  # without their offsets
    info: mne.Info
    labels: Array  # each trial's condition
    averaged: bool  # from an Evoked
    baseline: Array | None  # masks over time; None without a stimulus
    response: Array | None


def line_up(
    versions: Mapping[str, Any], baseline: Interval | None, window: Interval
) -> Trials:
    """Match every version to the first, which is a Raw, Epochs or Evoked."""
    (first_name, first), *_ = versions.items()
    check_instance(first, first_name)
    picks = mne.pick_types(first.info, eeg=True)
    if not len(picks):
        raise ValueError(f"{first_name} has no EEG channel that is not marked bad.")
    info = mne.pick_info(first.info, picks, verbose=False)
    masks: tuple[Array, Array] | tuple[None, None] = (None, None)
    if baseline is not None and form_of(first) != "raw":
        masks = _masks(first.times, baseline, window)

    arrays = [_read(name, inst, first, picks) for name, inst in versions.items()]
    labels = np.array([""])
    if form_of(first) == "epochs":
        arrays, labels = _shared_trials(arrays, list(versions.values()))
    elif form_of(first) == "raw":
        arrays = _segments(arrays, first, picks)
        labels = labels.repeat(len(arrays[0]))
    for name, data in zip(versions, arrays, strict=True):
        if not (finite := np.isfinite(data).all(axis=(0, 2))).all():
            names = listing(np.array(info["ch_names"])[~finite].tolist())
            raise ValueError(f"{name} holds NaN or inf in {names}: mark it as bad.")
        data -= data[:1, :, :1].copy()  # so that a flat channel becomes exactly 0
        if masks[0] is None:
            data -= data.mean(axis=(0, 2), keepdims=True)
        else:
            data -= data[..., masks[0]].mean(axis=-1, keepdims=True)
    return Trials(arrays, info, labels, form_of(first) == "evoked", *masks)


def _masks(times: Array, baseline: Interval, window: Interval) -> tuple[Array, Array]:
    def within(start: float | None, stop: float | None) -> Array:
        first = -np.inf if start is None else start - 1e-9
        last = np.inf if stop is None else stop + 1e-9
        return (times >= first) & (times <= last)

    before = within(*baseline)
    after = within(*window) & ~before
    for name, span, mask in ("baseline", baseline, before), ("window", window, after):
        if mask.sum() < 2:
            raise ValueError(
                f"SNR needs two samples or more in {name}={span}, but the data run "
                f"from {times[0]:g} to {times[-1]:g} s. Cut epochs that span the "
                f"stimulus, or pass another {name}."
            )
    return before, after


def _read(name: str, inst: Any, first: Any, picks: Array) -> Array:
    """Copy from ``inst`` the channels that ``picks`` selects in ``first``."""
    if isinstance(inst, np.ndarray):
        shape = (len(first.ch_names), len(first.times))
        full = (len(first.events), *shape) if form_of(first) == "epochs" else shape
        if inst.shape != full:
            raise ValueError(f"{name} must have the shape {full}, got {inst.shape}.")
        data = inst[..., picks, :].astype(float)
    elif form_of(inst) != form_of(first):
        raise TypeError(
            f"{name} must be {str(form_of(first)).title()} or an array, got "
            f"{type(inst).__name__}."
        )
    elif inst.times.shape != first.times.shape or not np.allclose(
        inst.times, first.times, rtol=0, atol=0.5 / first.info["sfreq"]
    ):
        got, wanted = (
            f"{x.times[0]:g} to {x.times[-1]:g} s at {x.info['sfreq']:g} Hz"
            for x in (inst, first)
        )
        raise ValueError(f"{name} must run from {wanted}, but runs from {got}.")
    else:
        wanted_names = [first.ch_names[i] for i in picks]
        remedy = "To leave a channel out, mark it as bad in the data before cleaning."
        rows = find_rows(inst, wanted_names, f"{name} lacks", remedy)
        data = np.array(inst.get_data(rows), float)
    return data if data.ndim == 3 else data[None]


def find_rows(inst: Any, ch_names: Sequence[str], lack: str, remedy: str) -> list[int]:
    """Return the rows of ``inst`` that hold these channels, in any spelling."""
    by_name = {ch: row for row, ch in enumerate(inst.ch_names)}
    by_key = {key: row for row, key in enumerate(canonical_names(inst.ch_names))}
    rows = {
        ch: by_name.get(ch, by_key.get(key, -1))
        for ch, key in zip(ch_names, canonical_names(ch_names), strict=True)
    }
    if missing := [ch for ch, row in rows.items() if row < 0]:
        raise ValueError(f"{lack} {listing(missing)}. {remedy}")
    return list(rows.values())


def _shared_trials(arrays: list[Array], insts: list[Any]) -> tuple[list[Array], Array]:
    """Pair trials by their events' samples, for tools that drop or sort trials."""
    first = insts[0]
    samples = [getattr(inst, "events", first.events)[:, 0] for inst in insts]
    own, rows = samples[0], np.arange(len(first.events))
    for index, other in enumerate(samples):
        # Epochs rebuilt from an array have made-up events; their order is all we have.
        if len(other) == len(own) and np.array_equal(other, rows):
            samples[index] = own
    if not all(np.array_equal(other, own) for other in samples):
        rows = rows[np.isin(own, reduce(np.intersect1d, samples))]
        for index, other in enumerate(samples):
            where = {sample: row for row, sample in enumerate(other)}
            arrays[index] = arrays[index][[where[sample] for sample in own[rows]]]
    if not len(rows):
        raise ValueError("No trial is in every version; trials are matched by event.")
    if len(rows) < len(own):
        warn(
            f"Only {len(rows)} of {len(own)} trials are in every version, so only "
            "those are measured. To measure all, pass versions with no trial dropped."
        )
    return arrays, np.array(event_names(first))[rows]


def _segments(arrays: list[Array], raw: mne.io.BaseRaw, picks: Array) -> list[Array]:
    """Cut continuous data into pieces, and drop those with a BAD span or a join."""
    length = min(round(_SEGMENT_SECONDS * raw.info["sfreq"]), raw.n_times)
    marked = raw.get_data(picks[:1], reject_by_annotation="NaN", verbose=False)[0]
    joins = np.array([*find_joins(raw)])
    starts = [
        start
        for start in range(0, raw.n_times - length + 1, length)
        if not np.isnan(marked[start : start + length]).any()
        and not ((start < joins) & (joins < start + length)).any()
    ]
    if not starts:
        raise ValueError(
            "No 2 s of the recording are free of BAD spans, joins and NaN."
        )
    for index, data in enumerate(arrays):  # in place, to hold one copy at a time
        arrays[index] = np.stack([data[0, :, i : i + length] for i in starts])
    return arrays
