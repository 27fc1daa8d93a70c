"""Find blinks and saccades as an ERP researcher would, without any of the cleaners.

A blink is a pulse at the forehead, and a saccade is a step between the temples. Both
are sought in the data before cleaning.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from .._utils.electrodes import positions_from_names
from .._utils.types import Array
from ._pair import Pair

#: With fewer events, their average is mostly EEG.
FEWEST_EVENTS = 4
#: With fewer channels, the shape of a field says little about its source.
WHOLE_CAP = 8
#: m from Fp1 or Fp2, and from F7 or F8, to an electrode that may stand for it.
_MAX_FOREHEAD_DISTANCE = 0.085
_MAX_TEMPLE_DISTANCE = 0.065
_BY_THE_EYES = 0.045  # m from any of those four
_SMOOTHING = 0.02  # s, the standard deviation of a Gaussian
_MIN_BLINK = 50e-6  # V
_MIN_BLINK_RATIO = 3.0  # times the background's standard deviation
_CLEAR_BLINK_RATIO = 6.0  # the same, for the four largest
_MIN_BLINK_SHARE = 0.25  # of the fourth largest blink
_BLINK_WIDTH = 0.06, 0.45  # s, at half height
_FIELD_SECONDS = 0.1  # over which a blink's field is averaged, which takes out hum
_GAUSSIAN_QUARTILE = 0.319  # of the absolute value, in standard deviations
MIN_SACCADE = 40e-6  # V
_MIN_SACCADE_RATIO = 2.5  # times the robust standard deviation of all steps
_STEP_SECONDS = 0.2  # averaged on each side of a step
RISE_SECONDS = 0.05  # to each side of its middle, and:
_MIN_RISE = 0.7  # the share of a step that is made in that time; a ramp makes half
_MAX_REBOUND = 0.45  # the opposite step just before, as a share of this one
_MIN_SMALL_RATIO = 4.5  # as ``_MIN_SACCADE_RATIO``, behind a spatial filter
_MIN_SIDE_SHARE = 0.2  # of an event's size, on the side of the head that has less
_MOST_CHANNELS = 0.95  # the quantile of a field that counts, as an electrode may be bad
NO_BLINKS = f"fewer than {FEWEST_EVENTS} blinks stand out"
NO_TEMPLES = "no electrodes are known to lie near F7 and F8"


class Derivation(NamedTuple):
    """The mean of some channels less the mean of others, by row."""

    plus: list[int]
    minus: list[int]

    def of(self, data: Array) -> Array:
        """Turn ``(..., n_channels, n_times)`` into ``(..., n_times)``."""
        plus, minus = (data[..., rows, :].sum(-2) / max(len(rows), 1) for rows in self)
        return plus - minus

    def label(self, ch_names: Sequence[str]) -> str:
        sides = ("/".join(ch_names[row] for row in rows) for rows in self)
        return " - ".join(sides).removesuffix(" - ")


class EyeEvents(NamedTuple):
    """Where events were sought, and the stretch, sample and sign of each."""

    derivation: Derivation
    events: list[tuple[int, int, int]]


def nearest_rows(
    sites: Sequence[str],
    ch_names: Sequence[str],
    positions: Mapping[str, Array],
    max_distance: float = np.inf,
    without: Sequence[int] = (),
) -> list[int]:
    """Return the channels that stand for 10-20 sites, each once."""
    placed = {
        row: positions[name]
        for row, name in enumerate(ch_names)
        if name in positions and row not in without
    }
    found = []
    for site in positions_from_names(sites).values() if placed else ():
        distance, row = min((np.linalg.norm(x - site), r) for r, x in placed.items())
        if distance <= max_distance:
            found.append(row)
    return list(dict.fromkeys(found))


def channels_by_the_eyes(positions: Mapping[str, Array]) -> list[str]:
    """Name the electrodes that the eyes dominate; none on a small cap."""
    sites = np.array(list(positions_from_names(["Fp1", "Fp2", "F7", "F8"]).values()))
    return [
        name
        for name, place in positions.items()
        if len(positions) >= WHOLE_CAP
        and np.linalg.norm(sites - place, axis=1).min() < _BY_THE_EYES
    ]


def eye_derivations(
    ch_names: Sequence[str], positions: Mapping[str, Array]
) -> dict[str, Derivation]:
    """Return the ``"vertical"`` and the ``"horizontal"`` one, if the cap has them."""
    found = {}
    front = _forehead(ch_names, positions)
    back = nearest_rows(["C3", "Cz", "C4"], ch_names, positions, without=front)
    if front and back:
        found["vertical"] = Derivation(front, back)
    temples = nearest_rows(["F7", "F8"], ch_names, positions, _MAX_TEMPLE_DISTANCE)
    if len(temples) == 2:
        found["horizontal"] = Derivation(temples[:1], temples[1:])
    return found


def find_blinks(pair: Pair) -> EyeEvents | str:
    """Return the blinks, or why there are none."""
    ch_names, positions = pair.ch_names, pair.positions
    if positions and not _forehead(ch_names, positions):
        return "no electrode lies near the eyes"
    vertical = eye_derivations(ch_names, positions).get("vertical")
    found = [_blinks_in(pair, vertical, 1)] if vertical else []
    if vertical is None or len(ch_names) < WHOLE_CAP:
        # Blinks can also come in through the reference, alike on every channel.
        found.append(_blinks_in(pair, *_most_skewed(pair)))
    elif not found[0][1]:  # some recordings are stored upside down
        inverted = _blinks_in(pair, vertical, -1)
        found += [inverted] if inverted[1] > 2 * _MIN_BLINK else []
    (first, height), (last, last_height) = found[0], found[-1]
    if not height and not last_height:
        if not vertical and len(positions) < len(ch_names) < WHOLE_CAP:
            return "no electrode is known to lie near the eyes"
        return NO_BLINKS
    return last if last_height > 2 * height else first


def find_saccades(pair: Pair) -> EyeEvents | str:
    """Return the horizontal saccades, or why there are none."""
    stretches, sfreq = pair.stretches[0], pair.sfreq
    derivation = eye_derivations(pair.ch_names, pair.positions).get("horizontal")
    if derivation is None:
        return NO_TEMPLES
    n, half = (max(1, round(t * sfreq)) for t in (_STEP_SECONDS, RISE_SECONDS))
    kernel = np.r_[np.ones(n), -np.ones(n)] / n
    traces = {
        i: derivation.of(x) for i, x in enumerate(stretches) if x.shape[-1] > 2 * n
    }
    # Sample i of a step is the change at sample i + n of its trace.
    steps = {i: np.convolve(trace, kernel, "valid") for i, trace in traces.items()}
    spread = _spread(np.concatenate([*steps.values(), [0.0]]))
    least = max(MIN_SACCADE, _MIN_SACCADE_RATIO * spread)
    events = []
    for index, step in steps.items():
        smooth = _smooth(traces[index], sfreq)
        peaks, _ = scipy.signal.find_peaks(np.abs(step), least, distance=2 * n)
        for peak in peaks:
            at, sign = int(peak) + n, int(np.sign(step[peak]))
            rise = (smooth[at + half - 1] - smooth[at - half]) / step[peak]
            # The far side of a pulse or of a wave follows a step the other way.
            rebound = -step[peak - n] / step[peak] if peak >= n else 0
            field = -sign * stretches[index][:, peak : at + n] @ kernel
            is_step = rise > _MIN_RISE and rebound < _MAX_REBOUND
            if is_step and is_saccade_field(field, derivation):
                events.append((index, at, sign))
    if len(events) < FEWEST_EVENTS:
        return f"fewer than {FEWEST_EVENTS} saccades stand out"
    return EyeEvents(derivation, events)


def find_small_steps(pair: Pair, large: EyeEvents) -> list[tuple[int, int, int]]:
    """Return the steps that have the field of the large saccades, but are smaller.

    Between the temples they drown in the EEG. They are sought behind the filter of
    least variance that passes that field.
    """
    stretches, n = pair.stretches[0], max(1, round(RISE_SECONDS * pair.sfreq))
    field = np.mean([s * step_at(stretches[i], at, n) for i, at, s in large.events], 0)
    steps = [x[:, 2 * n :: n] - x[:, : -2 * n : n] for x in stretches]
    covariance = np.sum([x @ x.T for x in steps], 0)
    covariance += 0.01 * np.median(covariance.diagonal()) * np.eye(len(field))
    weights = np.linalg.solve(covariance, field)
    weights *= large.derivation.of(field[:, None]) / (weights @ field)
    kernel = np.r_[np.ones(n), 0, -np.ones(n)] / n
    steps = [np.convolve(weights @ x, kernel)[2 * n : -2 * n] for x in stretches]
    spread = _spread(np.concatenate(steps))

    def over(ratio: float) -> list[tuple[int, int, int]]:
        return [
            (index, int(at) + n, int(np.sign(step[at])))
            for index, step in enumerate(steps)
            for at in scipy.signal.find_peaks(
                abs(step), ratio * spread, distance=3 * n
            )[0]
            if abs(step[at]) < MIN_SACCADE and n <= at < len(step) - n
        ]

    # In reading, the large ones sweep back. Noise goes both ways, so if most faint
    # steps go the other way, they are the eyes too.
    faint, back = over(2.0), np.mean([sign for *_, sign in large.events])
    forward = [event for event in faint if event[2] * back < 0]
    is_reading = abs(back) > 0.6 and 3 * len(forward) > 2 * len(faint)
    return forward if is_reading else over(_MIN_SMALL_RATIO)


def step_at(x: Array, at: int, n: int) -> Array:
    """Return the mean of ``n`` samples after a step, less that of ``n`` before it."""
    near, far = n // 2, n + n // 2
    return x[:, at + near : at + far].mean(1) - x[:, at - far : at - near].mean(1)


def _forehead(ch_names: Sequence[str], positions: Mapping[str, Array]) -> list[int]:
    return nearest_rows(["Fp1", "Fp2"], ch_names, positions, _MAX_FOREHEAD_DISTANCE)


def _smooth(x: Array, sfreq: float) -> Array:
    return scipy.ndimage.gaussian_filter1d(x, _SMOOTHING * sfreq)


def _spread(x: Array) -> float:
    """Return a standard deviation that holds even if the eyes move all the time."""
    return float(np.quantile(np.abs(x), 0.25) / _GAUSSIAN_QUARTILE)


def _without_drift(x: Array, sfreq: float) -> Array:
    return _smooth(x, sfreq) - scipy.ndimage.uniform_filter1d(x, max(1, round(sfreq)))


def _most_skewed(pair: Pair) -> tuple[Derivation, int]:
    """Return the channel whose peaks are most one-sided, and their sign."""
    data = np.hstack([_without_drift(x, pair.sfreq) for x in pair.stretches[0]])
    if len(data) >= WHOLE_CAP:
        data -= np.median(data, axis=0)
    skew = np.sum(np.quantile(data, [0.01, 0.99], axis=1), axis=0)
    row = int(np.abs(skew).argmax())
    return Derivation([row], []), 1 if skew[row] > 0 else -1


def _blinks_in(
    pair: Pair, derivation: Derivation, sign: int
) -> tuple[EyeEvents, float]:
    """Return the blinks in one derivation, and their median height or else 0."""
    stretches, sfreq = pair.stretches[0], pair.sfreq
    traces = [sign * derivation.of(x) for x in stretches]
    background = np.concatenate([_without_drift(x, sfreq) for x in traces])
    spread = _spread(background)
    # Only its field on a whole cap tells a small blink from the EEG.
    has_field = derivation.minus and len(stretches[0]) >= WHOLE_CAP
    ratio = _MIN_BLINK_RATIO if has_field else _CLEAR_BLINK_RATIO
    reach, half = (round(t / 2 * sfreq) for t in (_BLINK_WIDTH[1], _FIELD_SECONDS))
    found = []
    for index, (x, trace) in enumerate(zip(stretches, traces, strict=True)):
        peaks, shape = scipy.signal.find_peaks(
            _smooth(trace, sfreq),
            prominence=max(_MIN_BLINK, ratio * spread),
            width=np.multiply(_BLINK_WIDTH, sfreq),
            wlen=max(3, round(sfreq)),
        )
        for at, height in zip(peaks, shape["prominences"], strict=True):
            means = [
                x[:, max(middle - half, 0) : max(middle + half, 1)].mean(1)
                for middle in np.minimum([at - reach, at, at + reach], len(trace) - 1)
            ]
            field = sign * (means[1] - (means[0] + means[2]) / 2)
            if _is_blink_field(field, derivation):
                found.append((index, int(at), height))
    heights = np.sort([height for *_, height in found])
    if np.sum(heights > _CLEAR_BLINK_RATIO * spread) < FEWEST_EVENTS:
        return EyeEvents(derivation, []), 0.0
    least = _MIN_BLINK_SHARE * heights[-FEWEST_EVENTS]
    events = [(index, at, sign) for index, at, height in found if height >= least]
    return EyeEvents(derivation, events), float(np.median(heights))


def _is_blink_field(field: Array, derivation: Derivation) -> bool:
    """A blink reaches both sides of the forehead, and little is larger elsewhere."""
    if len(field) < WHOLE_CAP:
        return True
    field = field - np.median(field)
    # Without positions, it must at least reach a second electrode.
    front = field[derivation.plus] if derivation.minus else np.sort(field)[-2:]
    return bool(
        front.min() > _MIN_SIDE_SHARE * front.sum()
        and front.max() > np.quantile(np.abs(field), _MOST_CHANNELS) / 2
    )


def is_saccade_field(field: Array, derivation: Derivation) -> bool:
    """A saccade moves the temples in opposite ways, and nothing else moves more."""
    left, right = (field[rows[0]] - np.median(field) for rows in derivation)
    return bool(
        min(left, -right) > _MIN_SIDE_SHARE * (left - right)
        and np.quantile(np.abs(field - np.median(field)), _MOST_CHANNELS) < left - right
    )
