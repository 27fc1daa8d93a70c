"""Find faulty electrodes, window by window, from the signals alone.

Blinks and muscle must not count. A blink is large but shared with other electrodes, and
muscle has little power at slow frequencies. So a fault is slow activity that no other
electrodes explain. Signals are ``(n_windows, n_channels, n_times)`` throughout.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .._utils.types import Array
from .regression import ridge_weights
from .robust import median

FLAT = "flat"
NOISY = "noisy"
BRIDGED = "bridged"
NOT_EEG = "not EEG"
UNRELATED = "unrelated to its neighbours"
WINDOW_SECONDS = 2.0

_SLOW = 1, 9  # Hz, where faults are sought
_BROAD = 4, 30  # Hz, above most of a blink
_SHARP = 12, 40  # Hz, which a QRS complex reaches and a blink does not
_BELOW_EMG = 4, 9  # Hz, below the peak of a muscle's spectrum
_EMG = 18, 32  # Hz, on that peak
_TENSE = 1.4  # power density on the peak over that below; electrode noise has less
_RELAXED = 0.5  # below this ratio, slow activity is not a muscle's
_BAD_SHARE = 0.1  # of the windows, in which a bad electrode fails
_FEWEST_WINDOWS = 3  # the same, as a number
_FEWEST_CHANNELS = 8  # with fewer, none has neighbours, and only gross faults show
_FEWEST_RELATED = 12  # on a sparser cap, a sound electrode can be unlike all others
_N_NEIGHBOURS = 4  # that predict a channel
_FLAT = 1 / 20  # of the typical channel's amplitude
#: The least residual of a faulty channel, over each amplitude of ``_unexplained``.
_NOISY = {"own": 0.65, "residual": 3.6, "typical": 1.7, "recorded": 1.4}
_UNRELATED = {"own": 0.82, "residual": 1.8, "typical": 0.5, "recorded": 0.4}
_ORDINARY = 1.5  # times the typical amplitude: below it, unrelated rather than noisy
_LOUD = 8.0  # times the typical amplitude, between any blinks: noisy on any cap
_BRIDGED_OF_CAP = 0.02  # of the variance of the difference between typical neighbours
_BRIDGED_OF_OWN = 0.005  # on a small cap, of the channel's own variance
_ECG_KURTOSIS = 7.0  # the least, in most windows; EEG has 3
_ECG_SIZE = 10.0  # an ECG's peaks over those of the typical channel
_ECG_SCATTER = 1.5  # the factor within which its peaks are alike
_ECG_SHARE = 0.7  # of the windows, in which they are
_TWO_HEADS = 2.5  # times the correlation of noise; the halves of one head are far above
_ISOLATED = 0.3  # a channel that correlates less with its prediction is unrelated
_ISOLATED_IF_TENSE = 0.2  # a muscle's slow part lowers the correlation too
_COHERENT = 0.75  # the typical channel's correlation, below which neither applies
_MANY_NOISY = 0.4  # if this share of a cap is noisy, the median channel may be too
_MOSTLY_NOISE = 0.5  # the correlation that each of so many must stay below
_RIDGE = 1e-3  # the regularization, as a share of a channel's power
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
    bands = _bands(windows, sfreq, _SLOW, _BROAD, _BELOW_EMG, _EMG, _SHARP)
    reasons = _basic_faults(bands[:4], spikes=False)
    sizes, rows = median(np.abs(bands[0])), np.arange(windows.shape[1])
    active = np.median(sizes, axis=1) > _FLAT**2 * np.quantile(sizes, 0.9)
    if not active.any() or len(rows) < 2:
        return Judgement(reasons, np.ones(len(rows)), np.full(len(rows), np.nan))
    slow, broad, below_emg, emg, sharp, sizes = (x[active] for x in (*bands, sizes))
    muscle = _muscle_ratio(below_emg, emg)
    calm = ~_tense(muscle)
    usable = np.array([reasons.get(row) != FLAT for row in rows.tolist()])
    relatedness = _relatedness(slow, usable)
    if usable.sum() >= _FEWEST_CHANNELS and not calm[usable].all():
        # A tense muscle excuses a channel only in the windows where it dominates.
        noisy = (
            _unexplained(slow, usable, counted=muscle < _RELAXED)[0] & usable & ~calm
        )
        reasons = dict.fromkeys(rows[noisy].tolist(), NOISY) | reasons
    if (majority := _noisy_majority(slow, usable, calm)) is not None:
        # The median channel was faulty too, so what it led to is withdrawn.
        reasons = {row: why for row, why in reasons.items() if why in (FLAT, BRIDGED)}
        reasons |= dict.fromkeys(rows[majority].tolist(), NOISY)
    if BRIDGED in reasons.values():  # beside noisy channels, sound ones look alike
        quiet = ~np.isin(rows, [row for row in reasons if reasons[row] != BRIDGED])
        apart = rows[quiet & ~_bridged(broad, quiet)]
        reasons = {row: why for row, why in reasons.items() if row not in apart}
    if usable.sum() >= _FEWEST_RELATED and np.median(relatedness[usable]) > _COHERENT:
        isolated = rows[relatedness < np.where(calm, _ISOLATED, _ISOLATED_IF_TENSE)]
        reasons = dict.fromkeys(isolated.tolist(), UNRELATED) | reasons
    reasons |= dict.fromkeys(rows[_holds_ecg(sharp)].tolist(), NOT_EEG)
    sound = ~np.isin(rows, list(reasons))
    typical = np.median(sizes[:, sound] if sound.any() else sizes, 1, keepdims=True)
    size = np.quantile(sizes / (typical + _TINY), 1 - _BAD_SHARE, axis=0)
    return Judgement(dict(sorted(reasons.items())), size, relatedness)


def rise_with_distance(windows: Array, sfreq: float, distances: Array) -> float:
    """Return the rank correlation of the channels' amplitudes with their distances.

    It is positive for distances from the reference electrode.
    """
    (x,) = _bands(windows, sfreq, _BROAD)
    sizes = np.median(median(np.abs(x)), axis=0)
    ranks = np.argsort(np.argsort([sizes, distances]))
    return float(np.asarray(np.corrcoef(ranks))[0, 1])


def find_faults(windows: Array, sfreq: float) -> dict[int, str]:
    """Return the reason by row, for finite data.

    Released weights depend on its results, which must therefore stay as they are.
    """
    return _basic_faults(_bands(windows, sfreq, _SLOW, _BROAD, _BELOW_EMG, _EMG))


def _basic_faults(bands: list[Array], spikes: bool = True) -> dict[int, str]:
    """With ``spikes``, an odd channel with sharp peaks is ``NOT_EEG``."""
    slow, broad, below_emg, emg = bands
    size = np.sqrt(np.mean(slow**2, -1) + np.mean(broad**2, -1))
    cap = np.quantile(size, 0.5, axis=1, keepdims=True, method="higher")
    # A pause in the whole recording says nothing about any one channel.
    active = cap[:, 0] > _FLAT**2 * np.quantile(cap, 0.9)
    if not active.any():
        return dict.fromkeys(np.flatnonzero(_often(size == 0)).tolist(), FLAT)
    slow, broad, size, cap = (x[active] for x in (slow, broad, size, cap))
    faults = {FLAT: _often(size < _FLAT * np.minimum(cap, np.median(cap)))}
    if faults[FLAT].sum() * 2 >= len(faults[FLAT]) and len(size[0]) < 4:
        # Of so few channels, the loud one may as well be the odd one.
        faults[FLAT] = _often(size < _FLAT**2 * cap)
    faults[BRIDGED] = _bridged(broad, ~faults[FLAT])
    between_blinks = median(np.abs(slow))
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
        calm = ~_tense(_muscle_ratio(below_emg[active], emg[active]))
        faults[NOISY] |= noisy & calm
        faults[UNRELATED] = unrelated & calm & (usable.sum() >= _FEWEST_RELATED)
    # An electrode can pick up a heartbeat too, but then along with the EEG.
    spiky = _is_spiky(broad)
    odd = faults[NOISY] | faults.get(UNRELATED, False)
    if usable.sum() < _FEWEST_RELATED and spiky.sum() == 1 and len(spiky) > 1:
        odd = spiky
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
    return smaller if rest < min(_TWO_HEADS * chance, 0.5) else None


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


def _tense(muscle_ratio: Array) -> Array:
    """Mark channels over a tense muscle, which moves them at slow frequencies too."""
    return np.mean(muscle_ratio > _TENSE, 0) > 0.5


def _muscle_ratio(below_emg: Array, emg: Array) -> Array:
    """Return the power density on a muscle's peak over that below, by window."""
    below, peak = (
        np.mean((x - x.mean(1, keepdims=True)) ** 2, -1) / (high - low)
        for x, (low, high) in ((below_emg, _BELOW_EMG), (emg, _EMG))
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return peak / below


def _often(failing: Array) -> Array:
    enough = max(_BAD_SHARE * len(failing), min(_FEWEST_WINDOWS, len(failing)))
    return failing.sum(0) >= enough


def _bridged(x: Array, live: Array) -> Array:
    if live.sum() < 2:
        return np.zeros(len(live), bool)
    distance, power = _distances(x)
    distance[~live] = distance[:, ~live] = np.inf
    np.fill_diagonal(distance, np.inf)
    nearest = distance.min(1)
    if live.sum() < _FEWEST_CHANNELS:
        return nearest < _BRIDGED_OF_OWN * power
    return nearest < _BRIDGED_OF_CAP * np.quantile(nearest[live], 0.75)


def _holds_ecg(x: Array) -> Array:
    """Mark channels with one huge peak after another, all alike.

    An electrode on the scalp picks up a heartbeat too, but at the size of the EEG.
    """
    if x.shape[1] > 2:
        x = _without_reference(x, np.ones(x.shape[1], bool))
    peaks = np.abs(x).max(-1) + _TINY
    usual = np.median(peaks, axis=0)
    alike = np.mean(np.abs(np.log(peaks / usual)) < np.log(_ECG_SCATTER), 0)
    large = usual > _ECG_SIZE * np.quantile(usual, 0.5, method="lower")
    return _is_spiky(x) & large & (alike > _ECG_SHARE) & (len(x) >= _FEWEST_WINDOWS)


def _is_spiky(x: Array) -> Array:
    kurtosis = np.mean((x**2) ** 2, -1) / (np.mean(x**2, -1) ** 2 + _TINY)
    return np.median(kurtosis, axis=0) > _ECG_KURTOSIS


def _relatedness(x: Array, donors: Array) -> Array:
    """Return how each channel correlates with its prediction, in the median window."""
    # Each window of each channel counts alike, so that no artifact decides.
    unit = np.hstack(list(x / (np.linalg.norm(x, axis=-1, keepdims=True) + _TINY)))
    weights = _sparse_fit(unit @ unit.T + _RIDGE * np.eye(len(unit)), donors)
    own, guess = (y.reshape(len(y), len(x), -1) for y in (unit, weights @ unit))
    return median(np.sum(own * guess, -1) / (np.linalg.norm(guess, axis=-1) + _TINY))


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
    recorded = median(np.abs(x)) + _TINY
    x = _without_reference(x, sound)
    power = np.mean(x**2, -1)
    # No window may count for much more than another, on any channel.
    excess = (power / (np.median(power, axis=0) + _TINY))[:, sound].mean(1)
    weighted = np.hstack(list(x / np.sqrt(excess + _TINY)[:, None, None]))
    weights = _sparse_fit(weighted @ weighted.T, donors)
    # Medians, which a blink within a window hardly moves.
    own, left = (median(np.abs(y)) + _TINY for y in (x, x - weights @ x))

    def typical(sizes: Array) -> Array:
        by_window = np.median(sizes[:, sound], axis=1, keepdims=True)
        return by_window.clip(np.median(by_window))

    amplitudes = {
        "own": own,
        "residual": typical(left),
        "typical": typical(own),
        "recorded": typical(recorded),  # with what the reference adds
    }
    noisy, apart = (
        np.all([left / amplitudes[name] > least[name] for name in least], axis=0)
        for least in (_NOISY, _UNRELATED)
    )
    unrelated = apart.mean(0) >= max(4 * _BAD_SHARE, _FEWEST_WINDOWS / len(x))
    ordinary = np.median(recorded / amplitudes["recorded"], axis=0) < _ORDINARY
    return _often(noisy & counted) & ~(unrelated & ordinary), unrelated


def _without_reference(x: Array, sound: Array) -> Array:
    return x - median(x[:, sound].swapaxes(1, 2))[:, None]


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
