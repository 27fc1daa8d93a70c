"""What a cleaning means for the averages of the conditions."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy

from .._utils.findings import Finding
from .._utils.types import Array
from ..metrics._evoked import evoked_z, without_outliers
from ..metrics._statistics import ratio
from ._cleaning import Cleaning
from ._eyes import (
    WHOLE_CAP,
    Derivation,
    channels_by_the_eyes,
    eye_derivations,
    is_saccade_field,
    nearest_rows,
)
from ._left import Residual
from ._pair import Events, Pair, Trials
from ._verdict import CHECK_UNCLEANED, LIMITS, if_over

#: V. Brain signal alone can put this much into each derivation.
_MIN_EYE_SIGNAL = {"vertical": 10e-6, "horizontal": 4e-6}
#: V. This much spoils an average, even if too few trials tell it from chance.
_LARGE_EYE_SIGNAL = 20e-6
#: Before or after cleaning: small, since several windows and contrasts are tried.
_EYE_P_VALUE = 0.002


class EyeSignal(NamedTuple):
    """The size of the largest 0.2 s mean of an eye derivation, in an average."""

    contrast: str  # a condition, or "a − b"
    direction: str
    label: str  # of the derivation
    before: float  # V
    after: float
    error: float  # the standard error of that
    is_ocular: bool  # large, reliable, and shaped like the eyes' field


def eye_signals(trials: Trials, pair: Pair) -> list[EyeSignal]:
    """Measure each derivation in each condition, and in each difference of two."""
    late = np.flatnonzero(trials.times > 0)
    windows = np.array_split(late, max(1, round(trials.times[-1] / 0.2)))
    # Before and after, by trial, channel and window.
    both = np.stack([[x[..., w].mean(-1) for x in trials[:2]] for w in windows], -1)
    groups = trials.groups
    contrasts = {name: [(1, own)] for name, own in groups.items()}
    for a, b in combinations(groups, 2):
        contrasts[f"{a} − {b}"] = [(1, groups[a]), (-1, groups[b])]
    found = []
    for direction, derivation in eye_derivations(pair.ch_names, pair.positions).items():
        label = derivation.label(pair.ch_names)
        singles = derivation.of(both)
        for contrast, terms in contrasts.items():
            fields = np.sum([sign * both[:, own].mean(1) for sign, own in terms], 0)
            sizes = derivation.of(fields)
            variances = [singles[:, own].var(1, ddof=1) / own.sum() for _, own in terms]
            errors = np.sqrt(np.sum(variances, 0))
            degrees = sum(own.sum() - 1 for _, own in terms)
            p = 2 * scipy.stats.t.sf(np.abs(ratio(sizes, errors)), degrees)
            stays = (p.min(0) < _EYE_P_VALUE) & (p[1] < 0.05)
            stays &= np.abs(sizes[1]) > _MIN_EYE_SIGNAL[direction]
            # In few trials noise hides what stays, so the evidence is that of before.
            was_clear = p[0] < _EYE_P_VALUE
            was_clear &= np.sign(sizes[0]) * sizes[1] > _LARGE_EYE_SIGNAL
            old, new = (fields * np.sign(sizes)[:, None]).swapaxes(1, 2)
            is_ocular = any(
                is_saccade_field(field, derivation)
                if direction == "horizontal"
                else _falls_steeply(field, derivation, pair)
                for field in (*new[stays], *old[was_clear])
            )
            was, left = np.abs(sizes).max(1).tolist()
            error = errors[1, np.abs(sizes[1]).argmax()]
            found.append(
                EyeSignal(contrast, direction, label, was, left, error, is_ocular)
            )
    return found


def judge_eyes(signals: Sequence[EyeSignal], cleaning: Cleaning) -> list[Finding]:
    """Report the largest signal of the eyes in each direction."""
    ocular = sorted((s for s in signals if s.is_ocular), key=lambda s: s.after)
    if not ocular:
        return []
    sizes = "; ".join(
        f"{1e6 * s.after:.0f} ± {1e6 * s.error:.0f} µV in {printable(s.contrast)} at "
        f"{s.label} ({1e6 * s.before:.0f} µV before cleaning)"
        for s in {s.direction: s for s in ocular}.values()
    )
    what, worst = f"Eye movements or blinks stay in the averages: {sizes}.", ocular[-1]
    remedy = cleaning.to_remove(
        "blinks" if worst.direction == "vertical" else "saccades"
    )
    remedy = remedy or "Do not interpret frontal or lateralized effects."
    return if_over("eyes in averages", worst.after, what, remedy)


def judge_removed(
    trials: Trials, pair: Pair, blink: Residual | str, has_signal: bool
) -> Iterator[Finding]:
    """Judge whether what was removed holds a response, or differs by condition."""
    some, late = trials.some(), trials.times > 0
    before, removed = some.before[..., late], (some.before - some.after)[..., late]
    groups = some.groups.values()
    went, was = ([x[own].mean(0) for own in groups] for x in (removed, before))
    share = ratio(np.linalg.norm(went), np.linalg.norm(was))
    peaks, suspect = np.abs(went).max((0, 2)), False
    if (
        share > LIMITS["response"]
        and evoked_z(without_outliers(removed), some.labels) > 4
    ):
        name = pair.ch_names[peaks.argmax()]
        what = (
            "What was removed holds a response to the events, of up to "
            f"{1e6 * peaks.max():.1f} µV at {name}."
        )
        remedy = "Pass your response as signal= to audit, to measure what it loses."
        if suspect := name not in channels_by_the_eyes(pair.positions):
            what += " That can be an artifact that follows them, or brain signal."
            remedy = CHECK_UNCLEANED if has_signal else remedy
        elif suspect := not has_signal and _blinks_follow_events(trials, blink):
            what += " Blinks fill many trials, and a response under them can go too."
        yield from if_over("response", share, what, remedy) if suspect else ()
    sizes = np.sqrt(np.mean((trials.before - trials.after) ** 2, (1, 2)))
    by_name = {name: sizes[own] for name, own in trials.groups.items()}
    means = sorted((own.mean(), name) for name, own in by_name.items())
    (low, least), (high, most) = means[0], means[-1]
    # By a quarter, by a twentieth of the data's amplitude, and not by chance.
    if (
        high > 1.25 * low
        and high - low > 0.05 * np.sqrt(np.mean(trials.before**2))
        and scipy.stats.kruskal(*by_name.values()).pvalue < 0.01
    ):
        what = (
            f"{most} was cleaned more than {least}: {1e6 * high:.1f} against "
            f"{1e6 * low:.1f} µV a trial."
        )
        remedy = "Repeat their contrast on the trials with few artifacts."
        yield Finding(what, "unequal", remedy if suspect else "")


def judge_trials(events: Events) -> list[Finding]:
    """Say so if the conditions lose clearly different shares of their trials."""
    counts = {name: own for name, own in events.counts.items() if own[1]}
    table = np.array([(kept, n - kept) for kept, n in counts.values()]).reshape(-1, 2)
    if not table.sum(0).all() or scipy.stats.chi2_contingency(table).pvalue > 0.05:
        return []
    kept = ", ".join(f"{name} keeps {k} of {n}" for name, (k, n) in counts.items())
    what = f"The conditions lose different shares of their trials: {kept}."
    remedy = "That can bias their contrast: repeat it with fewer trials rejected."
    return if_over("trials", np.ptp(table[:, 0] / table.sum(1)), what, remedy)


def printable(contrast: str) -> str:
    """Replace the minus sign in a key of ``eyes_uv``, which cp1252 lacks."""
    return contrast.replace("−", "-")


def _blinks_follow_events(trials: Trials, blink: Residual | str) -> bool:
    """Say whether a condition's average of what was removed has a fifth of a blink."""
    if isinstance(blink, str) or blink.average is None:
        return False
    field = blink.average.fields[0, :, np.abs(blink.average.traces[0]).argmax()]
    blinks = field @ (trials.before - trials.after) / (field @ field)
    return any(
        np.max(blinks[own].mean(0) - 2 * scipy.stats.sem(blinks[own])) > 0.2
        for own in trials.groups.values()
    )


def _falls_steeply(field: Array, vertical: Derivation, pair: Pair) -> bool:
    """The eyes' field, unlike the brain's, falls more from Fp to F than on to C."""
    (plus, minus), ch_names, positions = vertical, pair.ch_names, pair.positions
    middle = nearest_rows(["F3", "Fz", "F4"], ch_names, positions, without=plus + minus)
    if len(field) < WHOLE_CAP or not middle:  # only its size can tell
        return bool(vertical.of(field[:, None]) > 2 * _MIN_EYE_SIGNAL["vertical"])
    if ch_names[plus[0]] not in (by_eyes := channels_by_the_eyes(positions)):
        return False
    front, mid, back = (field[r].mean() for r in (plus, middle, minus))
    elsewhere = np.quantile(field[~np.isin(ch_names, by_eyes)], [0.05, 0.95])
    # A large response also falls off at the forehead, but varies as much elsewhere.
    return bool(front - mid > max(1.5 * abs(mid - back), np.ptp(elsewhere)))
