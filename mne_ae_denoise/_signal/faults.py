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
FEWEST_CHANNELS = 8  # with fewer, none has neighbours, and only gross faults show
FEWEST_RELATED = 12  # on a sparser cap, a sound electrode can be unlike all others

_SLOW = 1, 9  # Hz, where faults are sought
_BROAD = 4, 30  # Hz, above most of a blink
_BAD_SHARE = 0.1  # of the windows, in which a bad electrode fails
_FEWEST_WINDOWS = 3  # the same, as a number
_FLAT = 1 / 20  # of the typical channel's amplitude
_N_NEIGHBOURS = 4  # that predict a channel
_RIDGE = 1e-3  # the regularization, as a share of a channel's power
_TINY = 1e-30


class Judgement(NamedTuple):
    """The faulty channels, and the evidence on every channel."""

    reasons: dict[int, str]
    size: Array  # at 1 to 9 Hz in its loudest tenth, over the typical sound channel's
    relatedness: Array  # the correlation there with what other channels predict


def judge_channels(windows: Array, sfreq: float) -> Judgement:
    """Apply the rules of :class:`Cap`. A channel gets the first reason that holds."""
    cap = Cap(windows, sfreq)
    flat, bridged, noisy, unrelated = cap.first_pass()
    if not cap.active.any() or len(flat) < 2:
        reasons = dict.fromkeys(np.flatnonzero(flat).tolist(), FLAT)
        return Judgement(reasons, np.ones(len(flat)), np.full(len(flat), np.nan))
    live, relatedness = ~flat, _relatedness(cap.slow, ~flat)
    if live.sum() >= FEWEST_CHANNELS:
        sound = Residuals(cap.slow, live).follows_the_eyes()
        noisy, unrelated = noisy & ~sound, unrelated & ~sound
        unrelated &= ~cap.follows_its_neighbours(relatedness)
        if (majority := cap.noisy_majority(live)).any():
            noisy, unrelated = majority, np.zeros_like(majority)
    # Beside noisy channels, sound ones look alike.
    bridged &= cap.bridged(live & (bridged | ~noisy & ~unrelated))
    faults = {
        NOT_EEG: cap.holds_ecg(),
        FLAT: flat,
        BRIDGED: bridged,
        NOISY: noisy,
        UNRELATED: unrelated | cap.isolated(relatedness, live),
    }
    reasons = {
        row: list(faults)[own.argmax()]
        for row, own in enumerate(np.transpose(list(faults.values())))
        if own.any()
    }
    return Judgement(reasons, cap.loudness(), relatedness)


class Cap:
    """A recording's windows in bands, with a method for each rule.

    The weights v2 and v3 depend on :meth:`first_pass`, so its results must not change.
    """

    def __init__(self, windows: Array, sfreq: float) -> None:
        below_emg, emg = (4, 9), (18, 32)  # Hz: below a muscle's peak, and on it
        sharp = 12, 40  # Hz, which a QRS complex reaches and a blink does not
        bands = _bands(windows, sfreq, _SLOW, _BROAD, sharp, below_emg, emg)
        self.size = np.sqrt(np.mean(bands[0] ** 2, -1) + np.mean(bands[1] ** 2, -1))
        self.usual = np.quantile(self.size, 0.5, 1, keepdims=True, method="higher")
        # A pause in the whole recording says nothing about any one channel.
        self.active = self.usual[:, 0] > _FLAT**2 * np.quantile(self.usual, 0.9)
        self.slow, self.broad, self.sharp, *around = (x[self.active] for x in bands)
        below, peak = (
            np.mean((x - x.mean(1, keepdims=True)) ** 2, -1) / (high - low)
            for x, (low, high) in zip(around, (below_emg, emg), strict=True)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            self.muscle = peak / below  # a ratio of power densities

    def first_pass(self) -> tuple[Array, Array, Array, Array]:
        """Mark the flat, the bridged, the noisy and the unrelated channels."""
        none = np.zeros(self.size.shape[1], bool)
        if not self.active.any():
            return _often(self.size == 0), none, none, none
        flat, loud = self.flat(), self.loud()
        bridged = self.bridged(~flat)
        usable = ~(flat | bridged | loud)
        if usable.sum() < FEWEST_CHANNELS:
            return flat, bridged, loud, none
        residuals = Residuals(self.slow, usable)
        noisy, unrelated = residuals.noisy(), residuals.unrelated()
        sound, suspect = usable & ~noisy & ~unrelated, ~self.tense()
        if FEWEST_CHANNELS // 2 <= sound.sum() < usable.sum():
            # A suspect is cleared if the fault was in a channel that predicted it.
            again = Residuals(self.slow, sound)
            suspect &= again.noisy() | again.unrelated()
        unrelated &= usable.sum() >= FEWEST_RELATED
        return flat, bridged, loud | noisy & suspect, unrelated & suspect

    def flat(self) -> Array:
        """Often under ``_FLAT`` of the typical amplitude."""
        size, usual = self.size[self.active], self.usual[self.active]
        flat = _often(size < _FLAT * np.minimum(usual, np.median(usual)))
        if len(flat) < 4 and 2 * flat.sum() >= len(flat):
            # Of so few channels, the loud one may as well be the odd one.
            return _often(size < _FLAT**2 * usual)
        return flat

    def loud(self, limit: float = 8.0) -> Array:
        """Often over ``limit`` times the typical amplitude, between any blinks."""
        size = median(np.abs(self.slow))
        return _often(size > limit * _typical(size))

    def bridged(self, live: Array, of_cap: float = 0.02, own: float = 0.005) -> Array:
        """Differing from another by under ``of_cap`` of what neighbours do, in power.

        On a small cap, by under ``own`` of its own power.
        """
        if live.sum() < 2:
            return np.zeros(len(live), bool)
        distance, power = _distances(self.broad)
        distance[~live] = distance[:, ~live] = np.inf
        np.fill_diagonal(distance, np.inf)
        nearest = distance.min(1)
        if live.sum() < FEWEST_CHANNELS:
            return nearest < own * power
        return nearest < of_cap * np.quantile(nearest[live], 0.75)

    def tense(self, limit: float = 1.4) -> Array:
        """Mostly over a tense muscle; electrode noise stays under ``limit``."""
        return np.mean(self.muscle > limit, 0) > 0.5

    def isolated(self, relatedness: Array, live: Array, limit: float = 0.3) -> Array:
        """Related by under ``limit``, on a cap whose channels are closely related."""
        coherent = live.sum() >= FEWEST_RELATED and np.median(relatedness[live]) > 0.75
        return coherent & (relatedness < limit)

    def follows_its_neighbours(
        self, relatedness: Array, limit: float = 0.65, loudest: float = 2.5
    ) -> Array:
        """Related by over ``limit`` and not loud, as at the edge of a sound cap."""
        return (relatedness > limit) & (self.loudness() < loudest)

    def noisy_majority(self, live: Array, share: float = 0.4) -> Array:
        """Noisy beside the quietest quarter of the cap, if ``share`` of it is.

        Then the median channel, by which the other rules go, may be faulty too.
        """
        distance = np.sort(_distances(self.slow)[0][:, live])[:, _N_NEIGHBOURS - 1]
        n_quiet = max(_N_NEIGHBOURS, live.sum() // 4)
        quiet = live & (distance <= np.sort(distance[live])[n_quiet - 1])
        noisy = Residuals(self.slow, live, quiet).noisy() & ~self.tense() & live
        lasting = _relatedness(_without_reference(self.slow, quiet), live) < 0.5
        return noisy & (np.sum(noisy & lasting) >= share * live.sum())

    def holds_ecg(self, size: float = 10.0, scatter: float = 1.5) -> Array:
        """Peaks ``size`` times the typical channel's, mostly alike within ``scatter``.

        An electrode on the scalp picks up a heartbeat too, but at the size of the EEG.
        """
        x = self.sharp
        if x.shape[1] > 2:
            x = _without_reference(x, np.ones(x.shape[1], bool))
        peaks = np.abs(x).max(-1) + _TINY
        usual = np.median(peaks, axis=0)
        alike = np.mean(np.abs(np.log(peaks / usual)) < np.log(scatter), 0) > 0.7
        large = usual > size * np.quantile(usual, 0.5, method="lower")
        return is_spiky(x) & large & alike & (len(x) >= _FEWEST_WINDOWS)

    def loudness(self) -> Array:
        """Return each channel's amplitude in its loudest tenth, over the typical."""
        size = median(np.abs(self.slow))
        size = size / (np.median(size, 1, keepdims=True) + _TINY)
        return np.quantile(size, 1 - _BAD_SHARE, axis=0)


class Residuals:
    """What a few ``donors`` cannot predict of each channel, by window.

    The ``sound`` channels, by default all the donors, say what is typical. Amplitudes
    are medians, which a blink within a window hardly moves.
    """

    def __init__(self, x: Array, donors: Array, sound: Array | None = None) -> None:
        sound = donors if sound is None else sound
        recorded = median(np.abs(x)) + _TINY  # with what the reference adds
        x = _without_reference(x, sound)
        power = np.mean(x**2, -1)
        # No window may count for much more than another, on any channel.
        excess = (power / (np.median(power, axis=0) + _TINY))[:, sound].mean(1)
        weighted = np.hstack(list(x / np.sqrt(excess + _TINY)[:, None, None]))
        rest = x - _sparse_fit(weighted @ weighted.T, donors) @ x
        own, left = (median(np.abs(y)) + _TINY for y in (x, rest))
        self.explained = 1 - np.mean(rest**2, (0, 2)) / (power.mean(0) + _TINY)
        self.of_own = left / own
        self.of_residual, self.of_typical, self.of_recorded = (
            left / _typical(size[:, sound]) for size in (left, own, recorded)
        )
        self.size = np.median(recorded / _typical(recorded[:, sound]), axis=0)

    def noisy(self, ordinary: float = 1.5) -> Array:
        """Often far off, unless it is :meth:`unrelated` at an ``ordinary`` size."""
        failing = self._over(own=0.65, residual=3.6, typical=1.7, recorded=1.4)
        return _often(failing) & ~(self.unrelated() & (self.size < ordinary))

    def unrelated(self, share: float = 0.4) -> Array:
        """Hardly predicted at all, in ``share`` of the windows."""
        failing = self._over(own=0.82, residual=1.8, typical=0.5, recorded=0.4)
        return failing.mean(0) >= max(share, _FEWEST_WINDOWS / len(failing))

    def follows_the_eyes(self, share: float = 0.6, residual: float = 7.0) -> Array:
        """With ``share`` of its power predicted, and seldom over ``residual``.

        The eyes make a channel so large that a small part of it exceeds the limits.
        """
        return (self.explained > share) & ~_often(self.of_residual > residual)

    def _over(
        self, own: float, residual: float, typical: float, recorded: float
    ) -> Array:
        of_channel = (self.of_own > own) & (self.of_residual > residual)
        return of_channel & (self.of_typical > typical) & (self.of_recorded > recorded)


def is_spiky(x: Array, limit: float = 7.0) -> Array:
    """Mark channels whose kurtosis is mostly over ``limit``; that of EEG is 3."""
    kurtosis = np.mean((x**2) ** 2, -1) / (np.mean(x**2, -1) ** 2 + _TINY)
    return np.median(kurtosis, axis=0) > limit


def rise_with_distance(windows: Array, sfreq: float, distances: Array) -> float:
    """Return the rank correlation of the channels' amplitudes with their distances.

    It is positive for distances from the reference electrode.
    """
    sizes = np.median(median(np.abs(_bands(windows, sfreq, _BROAD)[0])), axis=0)
    ranks = np.argsort(np.argsort([sizes, distances]))
    return float(np.asarray(np.corrcoef(ranks))[0, 1])


def find_second_head(
    windows: Array, sfreq: float, limit: float = 2.5, seconds: float = 45.0
) -> Array:
    """Return the rows of the smaller of two groups that share no signal, if any.

    They correlate by under ``limit`` times what noise does. In under ``seconds`` of
    data, so can a few electrodes at the edge of one cap.
    """
    is_long = len(windows) * windows.shape[-1] >= seconds * sfreq
    fewest, none = FEWEST_CHANNELS // (2 if is_long else 1), np.zeros(0, int)
    if windows.shape[1] < 2 * fewest:
        return none
    (x,) = _bands(windows, sfreq, _BROAD)
    x = np.hstack(list(x / (np.sqrt(np.mean(x**2, (1, 2), keepdims=True)) + _TINY)))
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
    if len(smaller) < fewest or x.shape[1] < 20 * len(x):
        return none
    a, b = (np.linalg.inv(np.linalg.cholesky(related[m][:, m])) for m in (side, ~side))
    shared = np.linalg.svd(a @ related[side][:, ~side] @ b.T, compute_uv=False)
    # The largest canonical correlations can come from a reference that both share.
    rest = shared[1 if len(smaller) < FEWEST_CHANNELS else 2]
    chance = (np.sqrt(side.sum()) + np.sqrt((~side).sum())) / np.sqrt(x.shape[1])
    limit *= 1 if is_long else 0.6  # or a weak link within one head passes for none
    return smaller if rest < min(limit * chance, 0.4) else none


def _typical(sizes: Array) -> Array:
    """Return the median channel's size by window, but at least its usual one."""
    by_window = np.median(sizes, axis=1, keepdims=True)
    return by_window.clip(np.median(by_window))


def _often(failing: Array) -> Array:
    enough = max(_BAD_SHARE * len(failing), min(_FEWEST_WINDOWS, len(failing)))
    return failing.sum(0) >= enough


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


def _relatedness(x: Array, donors: Array) -> Array:
    """Return how each channel correlates with its prediction, in the median window."""
    # Each window of each channel counts alike, so that no artifact decides.
    unit = np.hstack(list(x / (np.linalg.norm(x, axis=-1, keepdims=True) + _TINY)))
    weights = _sparse_fit(unit @ unit.T + _RIDGE * np.eye(len(unit)), donors)
    own, guess = (y.reshape(len(y), len(x), -1) for y in (unit, weights @ unit))
    return median(np.sum(own * guess, -1) / (np.linalg.norm(guess, axis=-1) + _TINY))


def _distances(x: Array) -> tuple[Array, Array]:
    """Return the median power of each two channels' difference, and of each one."""
    x = x[:: len(x) // 32 + 1]
    gram = x @ x.swapaxes(1, 2)
    power = gram.diagonal(axis1=1, axis2=2)
    distance = power[:, None] + power[..., None] - 2 * gram
    return np.median(distance, axis=0), np.median(power, axis=0)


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
