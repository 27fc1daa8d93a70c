"""Find mains hum, and estimate it so that subtracting it leaves no hole."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from .._utils.types import Array
from .damage import finite
from .windows import cut_windows, overlap_add

MAINS = 50.0, 60.0  # Hz
_N_HARMONICS = 12  # that are looked for
_N_ALIASED = 6  # an amplifier's own filter stops the later ones
_LOWEST_ALIAS = 14.0  # Hz; a steady peak below could as well be alpha
_WINDOW_SECONDS = 4.0  # in which a line is one carrier
_MOST_WINDOWS = 24  # in which lines are looked for
_DRIFT = 0.25  # Hz, of the fundamental
_NEIGHBOURS = 1.5, 5.0  # Hz from a line
_PROMINENT = 1.6  # a line's power over that of its neighbours, in endless data
_PROMINENT_ALIAS = 3.0  # the same for an alias, which lies among the brain's rhythms
_PROMINENT_LEFT = 10.0  # the same, for a line that cleaning has left
_CLOCK_ERROR = 0.06  # how far from its frequency such a line is looked for, as a share
_MIN_POWER = 1e-4  # of a channel's power above 2 Hz; less is rounding in a stop band
_SIDEBANDS = 2.0  # Hz to each side of a line, over which it is followed
_FLANKS = -5.0, -3.5, 3.5, 5.0  # Hz from a line, where the background is read
_N_FLANK_ORDERS = 4  # of the polynomials there
_CHANCE = 3.5  # standard deviations of a power estimate
_LOCAL_WINDOWS = 5  # over which the hum's size is followed
_TINY = 1e-37


def find_lines(stretches: Sequence[Array], sfreq: float) -> Array:
    """Return the frequencies at which harmonics of 50 or 60 Hz stand out."""
    size = round(_WINDOW_SECONDS * sfreq)
    size = min(size, int(np.median([x.shape[-1] for x in stretches])))
    starts = [(x, a) for x in stretches for a in range(0, x.shape[-1] - size + 1, size)]
    some = starts[:: -(-len(starts) // _MOST_WINDOWS)]
    windows = np.array([x[:, start : start + size] for x, start in some])
    windows = (windows - windows.mean(-1, keepdims=True)).astype("f4")
    windows *= (np.hanning(size) / (np.abs(windows).max() or 1)).astype("f4")
    power = np.abs(fft.rfft(windows)) ** 2
    freqs, step = fft.rfftfreq(size, 1 / sfreq), sfreq / size
    # Each window is divided by its own power, so that no artifact decides.
    power = np.mean(power / (power[..., freqs >= 2].sum(-1, keepdims=True) + _TINY), 0)
    chance = 1 + (_CHANCE + np.log(len(power))) / np.sqrt(len(some))

    def stands_out(hertz: float, harmonic: int, least: float) -> bool:
        inner = max(_NEIGHBOURS[0], 1.9 * step)
        outer = max(_NEIGHBOURS[1], 5 * step)
        if (around := _background(power, freqs - hertz, inner, outer)) is None:
            return False
        reach = max(_DRIFT * harmonic**0.5, 0.51 * step)
        peak = power[:, np.abs(freqs - hertz) <= reach].max(1)
        return bool(np.any(peak > least * chance * around + _MIN_POWER))

    found: list[float] = []
    for mains in MAINS:
        harmonics = {k: k * mains for k in range(1, _N_HARMONICS + 1)}
        direct = {k: hz for k, hz in harmonics.items() if hz < sfreq / 2}
        own = [hz for k, hz in direct.items() if stands_out(hz, k, _PROMINENT)]
        if direct and not own:
            continue
        for k in range(len(direct) + 1, _N_ALIASED + 1):
            alias = abs(harmonics[k] - sfreq * round(harmonics[k] / sfreq))
            if alias >= _LOWEST_ALIAS and stands_out(alias, k, _PROMINENT_ALIAS):
                own.append(alias)
            elif not own:  # without the fundamental, a peak is no sign of mains
                break
        for hertz in own:
            if all(abs(hertz - other) > _SIDEBANDS for other in found):
                found.append(hertz)
    return np.sort(found)


def lines_left(freqs: Array, power: Array) -> Array:
    """Return the narrow peaks near harmonics of the mains, in spectra by channel.

    A clock that runs fast or slow puts hum there, beyond the reach of ``find_lines``.
    """
    harmonics = np.outer(MAINS, np.arange(1, _N_ALIASED + 1)).ravel()
    near = np.any(np.abs(freqs[:, None] / harmonics - 1) <= _CLOCK_ERROR, axis=1)
    floor = _MIN_POWER * power[:, freqs >= 2].sum(1) + _TINY
    excess = np.zeros(len(freqs))
    for i in np.flatnonzero(near):
        if (around := _background(power, freqs - freqs[i], *_NEIGHBOURS)) is not None:
            excess[i] = np.max(power[:, i] / (around + floor))
    peaks = excess == maximum_filter1d(excess, 2 * np.sum(freqs <= _SIDEBANDS) + 1)
    return freqs[peaks & (excess > _PROMINENT_LEFT)]


def _background(power: Array, offsets: Array, near: float, far: float) -> Array | None:
    """Return each channel's median power on the louder side of a line, if any."""
    sides = [(x > near) & (x < far) for x in (-offsets, offsets)]
    medians = [np.median(power[:, side], axis=1) for side in sides if side.any()]
    return np.max(medians, 0) if medians else None


def is_alias(hertz: float) -> bool:
    """Say whether a line lies where no harmonic of mains does."""
    return all(hertz % mains for mains in MAINS)


def hum_of(batch: Array, sfreq: float, lines: Array) -> Array:
    """Return what stands above the background at the lines, in ``(..., n_times)``.

    In each window, a line is a carrier times a polynomial. Of each order and spatial
    component, the share ``1 - sqrt(power beside the line / power at it)`` is hum. So
    what the hum does not occupy is kept, even at its frequency.
    """
    if not len(lines) or batch.shape[-1] < sfreq / 5:
        return np.zeros(batch.shape)
    batch, size = finite(batch), min(round(_WINDOW_SECONDS * sfreq), batch.shape[-1])
    hop = max(size // 2, 1)
    x = cut_windows(batch - batch.mean(-1, keepdims=True), size, hop).astype("f4")
    unit = np.abs(x).max() + _TINY
    # A whole item's windows in turn, so that neighbours in time are neighbours here.
    windows = np.moveaxis(x / unit, 0, 1).reshape(-1, *x.shape[-2:])
    analysis, synthesis, n_orders = _bases(size, sfreq, tuple(lines))
    products = windows.reshape(-1, size) @ analysis
    products = products.reshape(*windows.shape[:2], len(lines), -1, 2)
    hum = [
        _excess(own[:, :, :n_orders], own[:, :, n_orders:])
        for own in np.moveaxis(products, 2, 0)
    ]
    found = np.stack(hum, 2).reshape(-1, len(synthesis)) @ synthesis * unit
    found = np.moveaxis(found.reshape(x.shape[1], len(x), *x.shape[-2:]), 1, 0)
    return overlap_add(found, batch.shape[-1], hop)


def _excess(line: Array, flanks: Array) -> Array:
    """Return the hum in ``line``, ``(n_windows, n_channels, n_orders, 2)``."""

    def above(x: Array, beside: Array) -> Array:
        power = np.mean(x**2, -1, keepdims=True)
        # The median over the flanks, of which one can hold another line.
        by_flank = np.mean(beside.reshape(*beside.shape[:2], len(_FLANKS), -1) ** 2, -1)
        floor = np.median(by_flank.mean(0), -1)[:, None, None]
        local = uniform_filter1d(np.median(by_flank, -1), _LOCAL_WINDOWS, axis=0)
        local = local[..., None, None] * floor / (local.mean(0)[:, None, None] + _TINY)
        chance = 1 + _CHANCE / np.sqrt(len(x))
        present = np.mean(power / (local + _TINY), 0) > chance
        power = uniform_filter1d(power, _LOCAL_WINDOWS, axis=0).clip(_TINY)
        return x * present * (1 - np.sqrt(local.clip(0, power) / power))

    flat = line.swapaxes(0, 1).reshape(line.shape[1], -1).astype(float)
    axes = np.linalg.eigh(flat @ flat.T)[1].astype("f4")
    pcs = [np.einsum("ck,wcoq->wkoq", axes, x, optimize=True) for x in (line, flanks)]
    shared = np.einsum("ck,wkoq->wcoq", axes, above(*pcs), optimize=True)
    # A quiet channel weighs little in the principal components, so it is done again.
    return shared + above(line - shared, flanks)


@lru_cache(4)
def _bases(
    size: int, sfreq: float, lines: tuple[float, ...]
) -> tuple[Array, Array, int]:
    """Return what gives the coefficients at and by the lines, and what undoes it."""
    n_orders = 2 + round(2 * _SIDEBANDS * size / sfreq)
    times = (np.arange(size) - (size - 1) / 2) / sfreq
    taper = np.cos(np.pi * times * sfreq / size) ** 0.5
    polynomials = legvander(2 * times * sfreq / size, n_orders + 2)

    def orthonormal(hertz: float, n: int, others: Array) -> Array:
        """Return tapered columns, with nothing in them of ``others``."""
        phase = 2 * np.pi * hertz * times
        carrier = np.stack([np.cos(phase), np.sin(phase)], -1)
        own = (polynomials[:, :n, None] * carrier[:, None]).reshape(size, -1)
        q = np.linalg.qr(np.hstack([others, own * taper[:, None]]))[0]
        q = np.pad(q, [(0, 0), (0, others.shape[1] + 2 * n - q.shape[1])])
        return q[:, others.shape[1] :]

    drift = polynomials[:, :4] * taper[:, None]
    stretch = max(1, 2 * sfreq / size)  # a short window needs its flanks further off
    analysis, synthesis = [], []
    for hertz in lines:
        own = orthonormal(hertz, n_orders, drift)
        beside = hertz + stretch * np.array(_FLANKS)
        beside = np.where(beside < sfreq / 2 - 1, beside, 2 * hertz - beside - 1)
        n, known = min(_N_FLANK_ORDERS, n_orders // 3), np.hstack([drift, own])
        analysis += [own, *(orthonormal(flank, n, known) for flank in beside)]
        synthesis.append(own / taper[:, None])
    tapered = np.hstack(analysis) * taper[:, None]
    return tapered.astype("f4"), np.hstack(synthesis).T.astype("f4"), n_orders


def hide_hum(versions: Sequence[Array], sfreq: float) -> tuple[list[Array], bool]:
    """Take the hum out of batches to be drawn, and say whether there was any."""
    lines = find_lines(list(finite(versions[0])), sfreq)
    return [x - hum_of(x, sfreq, lines) for x in versions], bool(len(lines))
