"""From the user's recordings to the stretches that a kind is fitted on."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import mne
import numpy as np

from .._signal.damage import bridge, survey
from .._signal.regression import regress
from .._signal.windows import runs, stack_windows
from .._utils.blas import one_blas_thread
from .._utils.log import listing
from .._utils.types import Array, Instance, form_of
from ..kinds._base import EOG, SHORTEST, Kind
from .inspection import inspect, warn_suspects, warn_units
from .recording import (
    Recording,
    Span,
    eeg_rows,
    good_rows,
    picked_names,
    sample_spans,
)

_LONGEST = 30.0  # s; longer spans are cut, so that a sample can reach all over
_EOG_RELATED = 0.3  # the least correlation with some EEG channel
_REJECT_SECONDS = 2.0  # as ICA's tstep
#: The most values to take from a recording (128 MiB), and twice that from a list.
_MOST_VALUES = 2**24


@dataclass(frozen=True)
class Selection:
    """What ``fit`` was asked to use."""

    picks: Any = None
    start: Any = None
    stop: Any = None
    reject: Mapping[str, float] | None = None
    flat: Mapping[str, float] | None = None
    reject_by_annotation: bool = True
    eog: Collection[str] | None = None  # the EOG channels that may be used, if not all


@dataclass
class FitData:
    """What one recording gives to a fit."""

    names: dict[str, str]  # the user's name by electrode, in the order of the rows
    skipped: list[str]  # good EEG electrodes that were not picked, or hold no signal
    stretches: list[Array]
    clean: list[Array]
    amplitude: float


def gather(
    instances: Sequence[Instance],
    clean: Sequence[Instance] | None,
    selection: Selection,
    kind: type[Kind],
) -> list[FitData]:
    """Take a bounded sample of each recording, all with the same rows."""
    rates = sorted({inst.info["sfreq"] for inst in instances})
    if not np.isclose(rates[0], rates[-1], rtol=1e-6):
        raise ValueError(
            f"The recordings are sampled at {rates[0]:g} Hz and {rates[-1]:g} Hz; "
            "resample them to one rate."
        )
    most = min(_MOST_VALUES, 2 * _MOST_VALUES // len(instances))
    samples, alone = [], len(instances) == 1
    for index, inst in enumerate(instances):
        truth = None if clean is None else clean[index]
        try:
            samples.append(_gather_one(inst, truth, selection, kind, most, alone))
        except ValueError as error:
            if alone:
                raise
            raise ValueError(f"Recording {index} of the list: {error}") from error
    if alone:
        return samples
    electrodes = sorted({key for sample in samples for key in sample.names})
    return [_complete(sample, electrodes, samples) for sample in samples]


def calibration_sample(
    recording: Recording,
    rows: Array,
    amplitude: Array,
    kind: type[Kind],
    skip_bad: bool = True,
) -> dict[Span, Array]:
    """Sample a recording as ``fit`` would; return nothing if there is too little."""
    spans = _choose(recording, rows, skip_bad, kind, _MOST_VALUES)
    data = recording.read_spans(spans, rows)
    sample = dict(_usable(spans, data, amplitude, recording.sfreq))
    enough = _seconds(list(sample.values()), recording.sfreq) >= kind.min_seconds
    return sample if enough else {}


def calibration_stretches(
    recording: Recording, rows: Array, amplitude: Array, kind: type[Kind]
) -> list[Array]:
    """Do the same outside BAD spans, and return the data alone."""
    return list(calibration_sample(recording, rows, amplitude, kind).values())


def _gather_one(
    inst: Instance,
    clean: Instance | None,
    selection: Selection,
    kind: type[Kind],
    most: int,
    alone: bool,
) -> FitData:
    info, ch_names = inst.info, inst.ch_names
    good = {k: r for k, r in eeg_rows(info).items() if ch_names[r] not in info["bads"]}
    picked = set(picked_names(info, selection.picks))
    keys = [key for key, row in good.items() if ch_names[row] in picked]
    if not keys:
        raise ValueError("No good EEG channel is left by picks and info['bads'].")
    rows = np.array([good[key] for key in keys])
    limits = _limits(selection)
    recording = Recording(readable(inst, most), selection.start, selection.stop)
    spans = _choose(recording, rows, selection.reject_by_annotation, kind, most)
    data = recording.read_spans(spans, rows)
    _check_enough(data, recording.sfreq, kind)
    if recording.is_loaded:
        recording.check_finite(rows)
    else:  # apply checks the rest
        for span, x in zip(spans, data, strict=True):
            recording.check_span(x, span.item, rows, span.start)

    found = inspect(recording.names(rows), stack_windows(data, round(recording.sfreq)))
    warn_units(found.amplitude)
    if len(found.live) < len(rows):
        data = [x[found.live] for x in data]
    step = round(_REJECT_SECONDS * recording.sfreq) if recording.is_raw else None
    usable = _usable(spans, data, found.amplitudes, recording.sfreq, limits, step)
    stretches = [x for _, x in usable]
    _check_enough(stretches, recording.sfreq, kind)
    names = {keys[i]: ch_names[rows[i]] for i in found.live}
    with one_blas_thread():  # or its others would spin on into the fit
        warn_suspects(list(names.values()), stretches, recording.sfreq)
    if kind.uses_eog and alone:
        picked &= set(picked if selection.eog is None else selection.eog)
        eog = [row for row in good_rows(info, "eog") if ch_names[row] in picked]
        eog, stretches = _with_eog(recording, eog, usable)
        names |= {EOG + ch_names[row]: ch_names[row] for row in eog}
    targets = []
    if clean is not None:
        twin = Recording(readable(clean, most))
        targets = _targets(twin, recording, names, [span for span, _ in usable])
    skipped = [key for key in good if key not in names]
    return FitData(names, skipped, stretches, targets, found.amplitude)


def _with_eog(
    recording: Recording, rows: Sequence[int], usable: Sequence[tuple[Span, Array]]
) -> tuple[list[int], list[Array]]:
    """Add to the stretches those EOG channels whose signal is in the EEG too."""
    eeg, size = [x for _, x in usable], round(recording.sfreq)
    if not rows:
        return [], eeg
    eog = [recording.read_span(span, np.array(rows)) for span, _ in usable]
    found = survey(stack_windows(eog, size))
    eog = [bridge(x[None], found.amplitude, recording.sfreq).data[0] for x in eog]
    windows = (stack_windows(stretches, size) for stretches in (eog, eeg))
    a, b = (np.hstack(list(x - x.mean(-1, keepdims=True))) for x in windows)
    tiny = np.finfo(float).tiny
    a, b = (x / (np.linalg.norm(x, axis=1, keepdims=True) + tiny) for x in (a, b))
    used = (np.abs(a @ b.T).max(1) > _EOG_RELATED) & found.live
    stacked = [np.vstack([x, own[used]]) for x, own in zip(eeg, eog, strict=True)]
    return np.array(rows)[used].tolist(), stacked


def readable(inst: Instance, most: int = _MOST_VALUES) -> Instance:
    """Settle which of lazy Epochs are bad, on a copy, and load them if they are few."""
    if form_of(inst) != "epochs" or inst.preload:
        return inst
    if len(inst.events) * len(inst.ch_names) * len(inst.times) <= most:
        return inst.copy().load_data()
    return inst.copy().drop_bad()


def _choose(
    recording: Recording, rows: Array, skip_bad: bool, kind: type[Kind], most: int
) -> list[Span]:
    """Return spans from all over, with about ``most`` values unless that is too few."""
    sfreq = recording.sfreq
    affordable = max(most // len(rows), 2 * kind.min_seconds * sfreq)
    budget = round(min(kind.max_seconds * sfreq, affordable))
    spans = recording.spans(skip_bad, rows, SHORTEST)
    longest = _LONGEST * sfreq
    if sum(span.size for span in spans) > budget:
        longest = np.clip(budget / 8, 2 * sfreq, longest)  # to reach all over
    return sample_spans(spans, round(longest), budget)


def _limits(selection: Selection) -> list[float] | None:
    """Return the least and most peak-to-peak amplitude, if any was given."""
    if selection.reject is None and selection.flat is None:
        return None
    limits = []
    for name, default in (("flat", -np.inf), ("reject", np.inf)):
        given = getattr(selection, name)
        if given is not None and not (
            isinstance(given, Mapping)
            and set(given) <= set(mne.io.get_channel_type_constants())
            and all(isinstance(v, Real) and v >= 0 for v in given.values())  # type: ignore[operator]
        ):
            raise ValueError(f"{name} must be like dict(eeg=200e-6), got {given!r}.")
        limits.append((given or {}).get("eeg", default))
    return limits


def _usable(
    spans: Sequence[Span],
    data: Sequence[Array],
    amplitude: Array,
    sfreq: float,
    limits: Sequence[float] | None = None,
    window: int | None = None,
) -> list[tuple[Span, Array]]:
    """Bridge brief damage, and cut out what lasts or is rejected."""
    mended, allowed, whole = [], [], []
    for x in data:
        bridged = bridge(x[None], amplitude, sfreq)
        mended.append(bridged.data[0])
        allowed.append(~bridged.held[0].all(0))
        whole.append(~bridged.held[0].any(0))
        if limits is not None:
            step = window or x.shape[-1]
            for start in range(0, x.shape[-1], step):
                size = np.ptp(np.nan_to_num(x[:, start : start + step]), axis=-1)
                if size.min() < limits[0] or size.max() > limits[1]:
                    allowed[-1][start : start + step] = False
    # If some channel or other is nearly always stuck, the bridges have to do.
    if 4 * sum(mask.sum() for mask in whole) >= sum(mask.sum() for mask in allowed):
        allowed = [a & b for a, b in zip(allowed, whole, strict=True)]
    return [
        (Span(span.item, span.start + int(a), span.start + int(b)), x[:, a:b])
        for span, x, mask in zip(spans, mended, allowed, strict=True)
        for a, b in zip(*runs(mask), strict=True)
        if b - a >= SHORTEST * sfreq
    ]


def _seconds(stretches: Sequence[Array], sfreq: float) -> float:
    return sum(x.shape[-1] for x in stretches) / sfreq


def _check_enough(stretches: Sequence[Array], sfreq: float, kind: type[Kind]) -> None:
    if (seconds := _seconds(stretches, sfreq)) < kind.min_seconds:
        raise ValueError(
            f"Fitting needs at least {kind.min_seconds:g} s of data, in stretches of "
            f"{SHORTEST:g} s or more, but {seconds:.2f} s are usable (that is, not "
            "flat, rejected or annotated BAD)."
        )


def _targets(
    clean: Recording, noisy: Recording, names: Mapping[str, str], spans: Sequence[Span]
) -> list[Array]:
    shapes = [
        f"{r.n_items} x {r.n_times} samples at {r.sfreq:g} Hz" for r in (clean, noisy)
    ]
    if shapes[0] != shapes[1]:
        raise ValueError(f"clean has {shapes[0]}, but the data have {shapes[1]}.")
    if clean.is_epochs and noisy.is_epochs:
        if not np.array_equal(clean.inst.events[:, 0], noisy.inst.events[:, 0]):
            raise ValueError("clean must hold the same epochs as the data.")
    found = eeg_rows(clean.info)
    if missing := [name for key, name in names.items() if key not in found]:
        raise ValueError(f"clean lacks the channels {listing(missing)}.")
    rows = np.array([found[key] for key in names])
    targets = clean.read_spans(spans, rows)
    if not all(np.isfinite(x).all() for x in targets):
        raise ValueError("clean holds NaN or infinite values.")
    return targets


def _complete(
    sample: FitData, electrodes: list[str], others: Sequence[FitData]
) -> FitData:
    """Stand in for channels that only other recordings have, as those predict them.

    Keeping only what all share would leave few channels of a large study.
    """
    own = list(sample.names)
    if own == electrodes:
        return sample
    if 2 * len(own) < len(electrodes):
        raise ValueError(
            f"The recordings do not share a montage: one has only {len(own)} good "
            f"channels of {len(electrodes)}. Fit them apart, or choose with picks."
        )
    weights = np.zeros((len(electrodes), len(own)))
    names = {}
    for row, key in enumerate(electrodes):
        if key in own:
            weights[row, own.index(key)], names[key] = 1, sample.names[key]
            continue
        donor = max(
            (other for other in others if key in other.names),
            key=lambda other: len(other.names.keys() & set(own)),
        )
        theirs = list(donor.names)
        shared = [name for name in own if name in donor.names]
        if not shared:
            raise ValueError("The recordings have no good channel in common.")
        windows = stack_windows(donor.stretches, 256)
        x = np.hstack(list(windows - windows.mean(-1, keepdims=True)))
        weights[row, [own.index(name) for name in shared]] = regress(
            x[theirs.index(key)], x[[theirs.index(name) for name in shared]]
        )
        names[key] = donor.names[key]
    return replace(
        sample,
        names=names,
        stretches=[weights @ x for x in sample.stretches],
        clean=[weights @ x for x in sample.clean],
    )
