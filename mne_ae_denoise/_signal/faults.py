"""Find faulty electrodes, window by window, from the signals alone.

Blinks and muscle must not count. A blink is large but shared with other electrodes, and
muscle has little power at slow frequencies. So a fault is slow activity that no other
electrodes explain.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft

from .._utils.types import Array
from .regression import ridge_weights

FLAT, NOISY, BRIDGED, NOT_EEG = "flat", "noisy", "bridged", "not EEG"
UNRELATED = "unrelated to its neighbours"
WINDOW_SECONDS = 2.0

_SLOW, _BROAD = (1, 9), (4, 30)  # Hz
_SHARP = 12, 40  # Hz, which a QRS complex reaches and a blink does not
_MUSCLE = (4, 9), (18, 32)  # Hz, below its hump and on it
_TENSE = 1.4  # the rise in power density between the two; no electrode's noise has one
_RELAXED = 0.5  # below this rise, slow activity is not a muscle's
#: An electrode is bad if it fails in this share of the windows, and in so many.
_SHARE, _FEWEST_WINDOWS = 0.1, 3
#: With fewer channels none has neighbours, and only the grossest faults show.
_FEWEST_CHANNELS = 8
_FEWEST_RELATED = 12  # on a sparser cap, a sound electrode can be unlike all others
_N_NEIGHBOURS = 4
_FLAT = 1 / 20  # of the typical channel's amplitude
#: The least that other channels leave unexplained: over the channel's own amplitude,
#: over what they leave of the typical channel, and over that channel's amplitude;
#: all without what the reference adds, and then the last one with it.
_NOISY = 0.65, 3.6, 1.7, 1.4
_UNRELATED = 0.82, 1.8, 0.5, 0.4
_ORDINARY = 1.5  # times the typical amplitude: below it, unrelated rather than noisy
_LOUD = 8.0  # times the typical amplitude, between any blinks: noisy on any cap
#: Of the variance of the difference between typical neighbours, and of a channel's own.
_BRIDGED = 0.02, 0.005
_SPIKY = 7.0  # the kurtosis, in most windows, of an ECG; EEG has 3
_APART = 2.5  # times the correlation of noise; the halves of one head are far above
#: An ECG's peaks are this many times those of the typical channel. They are alike,
#: to within the second factor, in this share of the windows.
_ECG_SIZE, _ECG_SCATTER, _ECG_SHARE = 10.0, 1.5, 0.7
#: The correlation with its neighbours' prediction below which a channel is unrelated,
#: on a cap whose typical channel reaches the second.
_ISOLATED, _COHERENT = 0.3, 0.75
_ISOLATED_IF_TENSE = 0.2  # a muscle's slow part lowers the correlation too
#: If this share of a cap is noisy beside its quietest channels, the median is too.
_MANY_NOISY = 0.4
_MOSTLY_NOISE = 0.5  # the relatedness that each of so many must stay below
_RIDGE = 1e-3
_TINY = 1e-30


class Judgement(NamedTuple):
    """The faulty channels, and the evidence on every channel."""

    reasons: dict[int, str]
    size: Array  # at 1 to 9 Hz in its loudest tenth, over the typical sound channel's
    relatedness: Array  # the correlation there with what other channels predict


def judge_channels(windows: Array, sfreq: float) -> Judgement:
    """Do as :func:`find_faults`, with the care that changing the data calls for.

    It calls a channel not EEG only on strong evidence, and also finds channels that
    share no signal at all, and faults in most of the cap.
    """
    reasons = find_faults(windows, sfreq, spikes=False)
    bands = _bands(windows, sfreq, _SLOW, _BROAD, _SHARP, *_MUSCLE)
    sizes, rows = _median(np.abs(bands[0])), np.arange(windows.shape[1])
    going = np.median(sizes, axis=1) > _FLAT**2 * np.quantile(sizes, 0.9)
    if not going.any() or len(rows) < 2:
        return Judgement(reasons, np.ones(len(rows)), np.full(len(rows), np.nan))
    slow, broad, sharp, *around_dip, sizes = (x[going] for x in (*bands, sizes))
    calm = ~_tense(*around_dip)
    usable = np.array([reasons.get(row) != FLAT for row in rows.tolist()])
    relatedness = _relatedness(slow, usable)
    if usable.sum() >= _FEWEST_CHANNELS and not calm[usable].all():
        # A tense muscle excuses a channel only in the windows where it dominates.
        relaxed = _muscle_ratio(*around_dip) < _RELAXED
        noisy = _unexplained(slow, usable, counted=relaxed)[0] & usable & ~calm
        reasons = dict.fromkeys(rows[noisy].tolist(), NOISY) | reasons
    if (majority := _noisy_majority(slow, usable, calm)) is not None:
        # The median channel was no yardstick, so what it led to is withdrawn.
        reasons = {row: why for row, why in reasons.items() if why in (FLAT, BRIDGED)}
        reasons |= dict.fromkeys(rows[majority].tolist(), NOISY)
    if BRIDGED in reasons.values():  # beside noisy channels, sound ones look alike
        quiet = np.array(
            [reasons.get(row, BRIDGED) == BRIDGED for row in rows.tolist()]
        )
        apart = rows[quiet & ~_bridged(broad, quiet)]
        reasons = {row: why for row, why in reasons.items() if row not in apart}
    if usable.sum() >= _FEWEST_RELATED and np.median(relatedness[usable]) > _COHERENT:
        isolated = rows[relatedness < np.where(calm, _ISOLATED, _ISOLATED_IF_TENSE)]
        reasons = dict.fromkeys(isolated.tolist(), UNRELATED) | reasons
    reasons |= dict.fromkeys(rows[_holds_ecg(sharp)].tolist(), NOT_EEG)
    sound = ~np.isin(rows, list(reasons))
    typical = np.median(sizes[:, sound] if sound.any() else sizes, 1, keepdims=True)
    size = np.quantile(sizes / (typical + _TINY), 1 - _SHARE, axis=0)
    return Judgement(dict(sorted(reasons.items())), size, relatedness)


def rise_with_distance(windows: Array, sfreq: float, distances: Array) -> float:
    """Return the rank correlation of the channels' amplitudes with their distances.

    It is positive for distances from the reference electrode.
    """
    (x,) = _bands(windows, sfreq, _BROAD)
    sizes = np.median(_median(np.abs(x)), axis=0)
    ranks = np.argsort(np.argsort([sizes, distances]))
    return float(np.asarray(np.corrcoef(ranks))[0, 1])


def find_faults(windows: Array, sfreq: float, spikes: bool = True) -> dict[int, str]:
    """Return the reason by row, from finite ``(n_windows, n_channels, n_times)``.

    Released weights depend on its results, which must therefore stay as they are.
    With ``spikes``, an odd channel with sharp peaks is ``NOT_EEG``.
    """
    slow, broad, *around_dip = _bands(windows, sfreq, _SLOW, _BROAD, *_MUSCLE)
    size = np.sqrt(np.mean(slow**2, -1) + np.mean(broad**2, -1))
    cap = np.quantile(size, 0.5, axis=1, keepdims=True, method="higher")
    # A pause in the whole recording says nothing about any one channel.
    going = cap[:, 0] > _FLAT**2 * np.quantile(cap, 0.9)
    if not going.any():
        return dict.fromkeys(np.flatnonzero(_often(size == 0)).tolist(), FLAT)
    slow, broad, size, cap = (x[going] for x in (slow, broad, size, cap))
    faults = {FLAT: _often(size < _FLAT * np.minimum(cap, np.median(cap)))}
    if faults[FLAT].sum() * 2 >= len(faults[FLAT]) and len(size[0]) < 4:
        # Of so few channels, the loud one may as well be the odd one.
        faults[FLAT] = _often(size < _FLAT**2 * cap)
    faults[BRIDGED] = _bridged(broad, ~faults[FLAT])
    between_blinks = _median(np.abs(slow))
    typical = np.median(between_blinks, axis=1, keepdims=True)
    faults[NOISY] = _often(between_blinks > _LOUD * typical.clip(np.median(typical)))
    usable = ~np.any(list(faults.values()), axis=0)
    if usable.sum() >= _FEWEST_CHANNELS:
        noisy, unrelated = _unexplained(slow, usable)
        sound = usable & ~noisy & ~unrelated
        if _FEWEST_CHANNELS // 2 <= sound.sum() < usable.sum():
            # A suspect is cleared if the fault was in a channel that predicted it.
            still = np.logical_or(*_unexplained(slow, sound))
            noisy, unrelated = noisy & still, unrelated & still
        calm = ~_tense(*(x[going] for x in around_dip))
        faults |= {
            NOISY: faults[NOISY] | noisy & calm,
            UNRELATED: unrelated & calm & (usable.sum() >= _FEWEST_RELATED),
        }
    # An electrode can pick up a heartbeat too, but then along with the EEG.
    moments = [np.mean(x, -1) for x in (broad**2, (broad**2) ** 2)]
    spiky = np.median(moments[1] / (moments[0] ** 2 + _TINY), axis=0) > _SPIKY
    odd = faults[NOISY] | faults.get(UNRELATED, False)
    odd |= usable.sum() < _FEWEST_RELATED and spiky.sum() == 1 < len(spiky)
    faults = {FLAT: faults[FLAT], NOT_EEG: spiky & odd & spikes} | faults
    found: dict[int, str] = {}
    for reason, mask in faults.items():
        found = dict.fromkeys(np.flatnonzero(mask).tolist(), reason) | found
    return dict(sorted(found.items()))


def find_second_head(windows: Array, sfreq: float) -> Array | None:
    """Return the rows of the smaller of two groups that share no signal, if any."""
    if windows.shape[1] < _FEWEST_CHANNELS:
        return None
    (x,) = _bands(windows, sfreq, _BROAD)
    x = np.hstack(list(x / (np.sqrt(np.mean(x**2, (1, 2), keepdims=True)) + _TINY)))
    if x.shape[1] < 20 * len(x):
        return None
    x /= np.linalg.norm(x, axis=1, keepdims=True) + _TINY
    related = x @ x.T + _RIDGE * np.eye(len(x))
    # Cut the graph of partial correlations where it is weakest. A reference that is
    # the average of both heads would link all channels, through the emptiest direction.
    values, vectors = np.linalg.eigh(related)
    links = ((vectors[:, 1:] / (values[1:] + 0.05)) @ vectors[:, 1:].T) ** 2
    np.fill_diagonal(links, 0)
    root = np.sqrt(links.sum(1)) + _TINY
    side = np.linalg.eigh(links / root / root[:, None])[1][:, -2] > 0
    smaller = np.flatnonzero(min(side, ~side, key=np.sum))
    if len(smaller) < _FEWEST_CHANNELS // 2:
        return None
    a, b = (np.linalg.inv(np.linalg.cholesky(related[m][:, m])) for m in (side, ~side))
    shared = np.linalg.svd(a @ related[side][:, ~side] @ b.T, compute_uv=False)
    # The largest canonical correlations can come from a reference that both share.
    rest = shared[1 if len(smaller) < _FEWEST_CHANNELS else 2]
    chance = (np.sqrt(side.sum()) + np.sqrt((~side).sum())) / np.sqrt(x.shape[1])
    return smaller if rest < min(_APART * chance, 0.5) else None


def _bands(windows: Array, sfreq: float, *bands: tuple[float, float]) -> list[Array]:
    """Band-pass tapered windows, each at the least rate that holds its band."""
    n_times = windows.shape[-1]
    edge = np.minimum(np.arange(n_times), np.arange(n_times)[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(5 * edge / n_times, 1)) ** 2
    x = windows - windows.mean(-1, keepdims=True)
    x *= taper / (windows.std() + _TINY)
    spectra = fft.rfft(x)
    freqs = fft.rfftfreq(n_times, 1 / sfreq)
    kept = [
        spectra[..., freqs <= high] * (freqs[freqs <= high] >= low)
        for low, high in bands
    ]
    return [
        fft.irfft(x, fft.next_fast_len(2 * x.shape[-1] + 2), norm="forward") / n_times
        for x in kept
    ]


def _tense(*bands: Array) -> Array:
    """Mark channels over a tense muscle, which moves them at slow frequencies too."""
    return np.mean(_muscle_ratio(*bands) > _TENSE, 0) > 0.5


def _muscle_ratio(*bands: Array) -> Array:
    """Return the power density on a muscle's hump over that below, by window."""
    dip, hump = (
        np.mean((x - x.mean(1, keepdims=True)) ** 2, -1) / (high - low)
        for x, (low, high) in zip(bands, _MUSCLE, strict=True)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return hump / dip


def _often(failing: Array) -> Array:
    enough = max(_SHARE * len(failing), min(_FEWEST_WINDOWS, len(failing)))
    return failing.sum(0) >= enough


def _bridged(x: Array, live: Array) -> Array:
    if live.sum() < 2:
        return np.zeros(len(live), bool)
    distance, power = _distances(x)
    distance[~live] = distance[:, ~live] = np.inf
    np.fill_diagonal(distance, np.inf)
    nearest = distance.min(1)
    close = nearest < _BRIDGED[1] * power
    if live.sum() >= _FEWEST_CHANNELS:
        close = nearest < _BRIDGED[0] * np.quantile(nearest[live], 0.75)
    return close


def _holds_ecg(x: Array) -> Array:
    """Mark channels with one huge peak after another, all alike.

    An electrode on the scalp picks up a heartbeat too, but at the size of the EEG.
    """
    if x.shape[1] > 2:
        x = _without_reference(x, np.ones(x.shape[1], bool))
    power = np.mean(x**2, -1)
    spiky = np.median(np.mean((x**2) ** 2, -1) / (power**2 + _TINY), 0) > _SPIKY
    peaks = np.abs(x).max(-1) + _TINY
    usual = np.median(peaks, axis=0)
    alike = np.mean(np.abs(np.log(peaks / usual)) < np.log(_ECG_SCATTER), 0)
    large = usual > _ECG_SIZE * np.quantile(usual, 0.5, method="lower")
    return spiky & large & (alike > _ECG_SHARE) & (len(x) >= _FEWEST_WINDOWS)


def _relatedness(x: Array, donors: Array) -> Array:
    """Return how each channel correlates with its prediction, in the median window."""
    # Each window of each channel counts alike, so that no artifact decides.
    unit = np.hstack(list(x / (np.linalg.norm(x, axis=-1, keepdims=True) + _TINY)))
    weights = _sparse_fit(unit @ unit.T + _RIDGE * np.eye(len(unit)), donors)
    own, guess = (y.reshape(len(y), len(x), -1) for y in (unit, weights @ unit))
    return _median(np.sum(own * guess, -1) / (np.linalg.norm(guess, axis=-1) + _TINY))


def _noisy_majority(x: Array, usable: Array, calm: Array) -> Array | None:
    """Mark the channels that are noisy beside the quietest, if there are many."""
    if usable.sum() < _FEWEST_CHANNELS:
        return None
    quiet, many = _quietest(x, usable), _MANY_NOISY * usable.sum()
    noisy = _unexplained(x, usable, quiet)[0] & calm & usable
    if noisy.sum() < many:
        return None
    lasting = _relatedness(_without_reference(x, quiet), usable) < _MOSTLY_NOISE
    return noisy if np.sum(noisy & lasting) >= many else None


def _quietest(x: Array, usable: Array) -> Array:
    """Mark the quarter of the cap that differs least from other channels."""
    distance = _distances(x)[0][:, usable]
    score = np.where(usable, np.sort(distance)[:, _N_NEIGHBOURS - 1], np.inf)
    return score <= np.sort(score)[max(_N_NEIGHBOURS, usable.sum() // 4) - 1]


def _distances(x: Array) -> tuple[Array, Array]:
    """Return the median power of each two channels' difference, and of each one."""
    x = x[:: len(x) // 32 + 1]
    gram = x @ x.swapaxes(1, 2)
    power = gram.diagonal(axis1=1, axis2=2)
    distance = power[:, None] + power[..., None] - 2 * gram
    return np.median(distance, axis=0), np.median(power, axis=0)


def _unexplained(
    x: Array, donors: Array, sound: Array | None = None, counted: Array | bool = True
) -> tuple[Array, Array]:
    """Predict each channel from a few others; mark the noisy and the unrelated.

    The ``sound`` channels, by default all the donors, say what is typical. Only the
    ``counted`` windows can make a channel noisy.
    """
    sound = donors if sound is None else sound
    recorded = _median(np.abs(x)) + _TINY
    x = _without_reference(x, sound)
    power = np.mean(x**2, -1)
    # No window may count for much more than another, on any channel.
    excess = (power / (np.median(power, axis=0) + _TINY))[:, sound].mean(1)
    weighted = np.hstack(list(x / np.sqrt(excess + _TINY)[:, None, None]))
    gram = weighted @ weighted.T
    weights = _sparse_fit(gram, donors)
    # Medians, which a blink within a window hardly moves.
    own, left = (_median(np.abs(y)) + _TINY for y in (x, x - weights @ x))

    def typical(sizes: Array) -> Array:
        by_window = np.median(sizes[:, sound], axis=1, keepdims=True)
        return by_window.clip(np.median(by_window))

    sizes = own, typical(left), typical(own), typical(recorded)
    ratios = np.stack([left / size for size in sizes], -1)
    noisy, apart = (np.all(ratios > least, axis=-1) for least in (_NOISY, _UNRELATED))
    unrelated = apart.mean(0) >= max(4 * _SHARE, _FEWEST_WINDOWS / len(x))
    ordinary = np.median(recorded / typical(recorded), axis=0) < _ORDINARY
    return _often(noisy & counted) & ~(unrelated & ordinary), unrelated


def _without_reference(x: Array, sound: Array) -> Array:
    return x - _median(x[:, sound].swapaxes(1, 2))[:, None]


def _sparse_fit(gram: Array, donors: Array) -> Array:
    """Return weights on the few donors that, chosen in turn, best predict each row."""
    rows = np.arange(len(gram))
    own, cross = np.tile(gram.diagonal(), (len(gram), 1)), gram
    free = donors & (rows != rows[:, None])
    chosen, basis = np.zeros(gram.shape, bool), np.zeros((0, *gram.shape))
    for _ in range(_N_NEIGHBOURS):
        gain = cross**2 / (own + _RIDGE * gram.diagonal() + _TINY)
        best = np.where(free, gain, -1).argmax(1)
        step = gram[best] - np.sum(basis * basis[:, rows, best, None], 0)
        step /= np.sqrt(np.abs(step[rows, best, None]) + _TINY)
        own, cross = (own - step**2).clip(0), cross - step * step[rows, rows, None]
        basis = np.concatenate([basis, step[None]])
        chosen[rows, best] |= free[rows, best]  # there may be too few donors
        free[rows, best] = False
    weights = np.zeros(gram.shape)
    for row, mask in enumerate(chosen):
        weights[row, mask] = ridge_weights(gram[mask][:, mask], gram[mask, row])
    return weights


def _median(x: Array) -> Array:
    """Do as ``np.median`` over the last axis, several times as fast."""
    x, n = np.sort(x), x.shape[-1]
    return (x[..., (n - 1) // 2] + x[..., n // 2]) / 2
