"""What a cleaning means for the averages of the conditions."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy

from .._utils.findings import Finding
from .._utils.types import Array
from ..metrics._evoked import evoked_z, without_outliers
from ..metrics._statistics import ratio
from ._eyes import (
    WHOLE_CAP,
    Derivation,
    channels_by_the_eyes,
    eye_derivations,
    is_saccade_field,
    nearest_rows,
)
from ._left import Residual
from ._pair import Events, Trials

_WINDOW_SECONDS = 0.2  # over which an average's eye signal is measured
#: V. Brain signal alone can put this much into each derivation.
MIN_EYE_SIGNAL = {"vertical": 10e-6, "horizontal": 4e-6}
_MIN_STEEPNESS = 1.5  # the fall from Fp to F, over that from F to C
#: Before or after cleaning: small, since several windows and contrasts are tried.
_EYE_P_VALUE = 0.002
_LEFT_P_VALUE = 0.05  # after cleaning, in a window that passes that test
#: V. This much spoils an average, even if too few trials tell it from chance.
_LARGE_EYE_SIGNAL = 20e-6
_MIN_RESPONSE_Z = 4.0
_MIN_RESPONSE_SHARE = 0.15  # of the average's amplitude
#: One condition is cleaned more than another if all three hold.
_UNEQUAL_P_VALUE = 0.01
_MIN_UNEQUAL_RATIO = 1.25  # of the amplitudes that are removed
_MIN_UNEQUAL_SHARE = 0.05  # their difference, over the data's amplitude
#: Of their trials: conditions whose shares kept differ by more get a warning.
_MAX_UNEQUAL_LOSS = 0.15
_MAX_LOCKED_BLINK = 0.2  # of a blink's height, in the average of what was removed


class EyeSignal(NamedTuple):
    """The size of the largest 0.2 s mean of an eye derivation, in an average."""

    contrast: str  # a condition, or "a − b"
    direction: str
    label: str  # of the derivation
    before: float  # V
    after: float
    error: float  # the standard error of that
    is_ocular: bool  # large, reliable, and shaped like the eyes' field


class RemovedResponse(NamedTuple):
    """The peak of the average of what was removed."""

    size: float  # V
    channel: str
    share: float  # of the amplitude of the average before cleaning


def eye_signals(
    trials: Trials, ch_names: Sequence[str], positions: Mapping[str, Array]
) -> list[EyeSignal]:
    """Measure each derivation in each condition, and in each difference of two."""
    late = np.flatnonzero(trials.times > 0)
    windows = np.array_split(late, max(1, round(trials.times[-1] / _WINDOW_SECONDS)))
    # Before and after, by trial, channel and window.
    both = np.stack([[x[..., w].mean(-1) for x in trials[:2]] for w in windows], -1)
    groups = trials.groups
    contrasts = {name: [(1, own)] for name, own in groups.items()}
    for a, b in combinations(groups, 2):
        contrasts[f"{a} − {b}"] = [(1, groups[a]), (-1, groups[b])]
    found = []
    for direction, derivation in eye_derivations(ch_names, positions).items():
        label = derivation.label(ch_names)
        singles = derivation.of(both)
        for contrast, terms in contrasts.items():
            fields = np.sum([sign * both[:, own].mean(1) for sign, own in terms], 0)
            sizes = derivation.of(fields)
            variances = [singles[:, own].var(1, ddof=1) / own.sum() for _, own in terms]
            errors = np.sqrt(np.sum(variances, 0))
            degrees = sum(own.sum() - 1 for _, own in terms)
            p = 2 * scipy.stats.t.sf(np.abs(ratio(sizes, errors)), degrees)
            stays = (p.min(0) < _EYE_P_VALUE) & (p[1] < _LEFT_P_VALUE)
            stays &= np.abs(sizes[1]) > MIN_EYE_SIGNAL[direction]
            # In few trials noise hides what stays, so the evidence is that of before.
            was_clear = p[0] < _EYE_P_VALUE
            was_clear &= np.sign(sizes[0]) * sizes[1] > _LARGE_EYE_SIGNAL
            old, new = (fields * np.sign(sizes)[:, None]).swapaxes(1, 2)
            is_ocular = any(
                is_saccade_field(field, derivation)
                if direction == "horizontal"
                else _falls_steeply(field, derivation, ch_names, positions)
                for field in (*new[stays], *old[was_clear])
            )
            was, left = np.abs(sizes).max(1).tolist()
            error = errors[1, np.abs(sizes[1]).argmax()]
            found.append(
                EyeSignal(contrast, direction, label, was, left, error, is_ocular)
            )
    return found


def removed_response(trials: Trials, ch_names: Sequence[str]) -> RemovedResponse | None:
    """Return the response to the events in what was removed, if one stands out."""
    before, after, labels, times = trials.some()
    before, removed = before[..., times > 0], (before - after)[..., times > 0]
    groups = [labels == name for name in np.unique(labels)]
    went, was = ([x[own].mean(0) for own in groups] for x in (removed, before))
    share = float(np.linalg.norm(went) / (np.linalg.norm(was) or 1))
    if share < _MIN_RESPONSE_SHARE:
        return None
    if evoked_z(without_outliers(removed), labels) < _MIN_RESPONSE_Z:
        return None
    largest = np.abs(went).max((0, 2))
    return RemovedResponse(largest.max(), ch_names[largest.argmax()], share)


def unequal_removal(trials: Trials) -> dict[str, float] | None:
    """Return the volts removed from a trial by condition, if they clearly differ."""
    sizes = np.sqrt(np.mean((trials.before - trials.after) ** 2, (1, 2)))
    groups = {name: sizes[own] for name, own in trials.groups.items()}
    means = np.array([own.mean() for own in groups.values()])
    if (
        means.max() > _MIN_UNEQUAL_RATIO * means.min()
        and np.ptp(means) > _MIN_UNEQUAL_SHARE * np.sqrt(np.mean(trials.before**2))
        and scipy.stats.kruskal(*groups.values()).pvalue < _UNEQUAL_P_VALUE
    ):
        return dict(zip(groups, means.tolist(), strict=True))
    return None


def unequal_loss(events: Events) -> Finding | None:
    """Say so if the conditions lose clearly different shares of their trials."""
    counts = {name: own for name, own in events.counts.items() if own[1]}
    table = np.array([(kept, n - kept) for kept, n in counts.values()]).reshape(-1, 2)
    if len(table) < 2 or not table.sum(0).all():
        return None
    gap = float(np.ptp(table[:, 0] / table.sum(1)))
    if gap <= _MAX_UNEQUAL_LOSS or scipy.stats.chi2_contingency(table).pvalue > 0.05:
        return None
    kept = ", ".join(f"{name} keeps {k} of {n}" for name, (k, n) in counts.items())
    return Finding(
        f"The conditions lose different shares of their trials: {kept}.",
        "trials",
        "That can bias their contrast: repeat it with fewer trials rejected.",
        size=gap,
        limit=_MAX_UNEQUAL_LOSS,
    )


def blinks_follow_events(trials: Trials, blink: Residual | str) -> bool:
    """Say whether much of a blink is in a condition's average of what was removed."""
    if isinstance(blink, str) or blink.average is None:
        return False
    field = blink.average.fields[0, :, np.abs(blink.average.traces[0]).argmax()]
    blinks = field @ (trials.before - trials.after) / (field @ field)
    return any(
        np.max(blinks[own].mean(0) - 2 * scipy.stats.sem(blinks[own]))
        > _MAX_LOCKED_BLINK
        for own in trials.groups.values()
    )


def _falls_steeply(
    field: Array,
    vertical: Derivation,
    ch_names: Sequence[str],
    positions: Mapping[str, Array],
) -> bool:
    """The eyes' field, unlike the brain's, falls more from Fp to F than on to C."""
    plus, minus = vertical
    middle = nearest_rows(["F3", "Fz", "F4"], ch_names, positions, without=plus + minus)
    if len(field) < WHOLE_CAP or not middle:  # only its size can tell
        return bool(vertical.of(field[:, None]) > 2 * MIN_EYE_SIGNAL["vertical"])
    if ch_names[plus[0]] not in (by_eyes := channels_by_the_eyes(positions)):
        return False
    front, mid, back = (field[r].mean() for r in (plus, middle, minus))
    elsewhere = np.quantile(field[~np.isin(ch_names, by_eyes)], [0.05, 0.95])
    # A large response also falls off at the forehead, but varies as much elsewhere.
    return bool(front - mid > max(_MIN_STEEPNESS * abs(mid - back), np.ptp(elsewhere)))
