"""Follow how loud a cap and its electrodes are, over tens of seconds.

A change of gain moves every band and channel alike, and lasts. No artifact does.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import maximum_filter1d

from .._utils.types import Array
from .robust import high_median
from .windows import runs

_EDGES = 3, 7, 13, 25  # Hz: above drift and most of a blink, and below most muscle
N_BANDS = len(_EDGES) - 1
_GAIN_WINDOWS = 21  # of a second or an epoch; a change of gain lasts half as long
_BRIEF_WINDOWS = 3  # the same, for a loss of contact
_MAX_DISAGREEING = 0.2  # the share of bands and channels that a change may leave out
_MIN_POWER_CHANGE = 1.7  # a smaller ratio can be the brain's own, and is ignored
_SURE_POWER_CHANGE = 3.0  # a larger one is followed in full
#: Of its usual power: an electrode that has come off, or an amplifier left alone.
_FAINT = 1 / 25
#: Of the power of the louder parts: nothing but rounding.
_SILENT = 1e-4
#: The power of EEG at 3 to 13 Hz is at least this many times that above.
_MIN_SPECTRAL_FALL = 1.5
#: The least share of a recording that can be its true level, with the rest fainter.
_LEAST_SHARE = 0.15
_TINY = 1e-30


def band_powers(batch: Array, sfreq: float) -> Array:
    """Turn ``(n, n_channels, n_times)`` into ``(n_windows, n_channels, N_BANDS)``."""
    size = min(round(sfreq), batch.shape[-1])
    n_windows = batch.shape[-1] // size
    x = batch[..., : n_windows * size].reshape(*batch.shape[:2], n_windows, size)
    taper = np.hanning(size + 2)[1:-1]
    taper /= np.linalg.norm(taper) * np.sqrt(sfreq)
    x = (x - x.mean(-1, keepdims=True)) * taper.astype(x.dtype)
    power = np.abs(fft.rfft(x, round(sfreq))[..., : _EDGES[-1]]) ** 2
    bands = [
        power[..., min(low, power.shape[-1] - 1) : high].mean(-1)
        for low, high in pairwise(_EDGES)
    ]
    return np.concatenate(np.stack(bands, -1).swapaxes(1, 2)) + _TINY


def follow_gain(powers: Array, usual: Array) -> Array:
    """Return the gain in each window of :func:`band_powers`; 1 unless it changed.

    That is ``sqrt(median(powers / usual))``, over the channels and bands.
    """
    if len(powers) <= _GAIN_WINDOWS // 2:
        return np.ones(len(powers))
    ratios = np.log(powers / usual).reshape(len(powers), -1)
    ratios = _running_median(ratios, _GAIN_WINDOWS)
    least, most = np.quantile(ratios, [_MAX_DISAGREEING, 1 - _MAX_DISAGREEING], axis=1)
    agreed = least.clip(min=0) + most.clip(max=0)
    limits = np.log([_MIN_POWER_CHANGE, _SURE_POWER_CHANGE])
    trust = np.interp(np.abs(agreed), limits, [0, 1])
    # At a step, err on the loud side, where less is removed.
    return maximum_filter1d(
        np.exp(trust * np.median(ratios, axis=1) / 2), _BRIEF_WINDOWS
    )


def find_faint(powers: Array, usual: Array) -> Array:
    """Return ``(n_windows, n_channels)``: where an electrode alone has gone quiet."""
    ratios = _running_median((powers / usual).max(-1), _BRIEF_WINDOWS)
    return ratios < _FAINT * np.median(ratios, axis=1, keepdims=True).clip(max=1)


def per_sample(values: Array, shape: tuple[int, ...]) -> Array:
    """Spread ``(n_windows, n_rows)`` over a batch, as ``(n, n_rows, n_times)``."""
    by_item = values.reshape(shape[0], -1, values.shape[-1]).swapaxes(1, 2)
    n_windows, n_times = by_item.shape[-1], shape[-1]
    at = ((np.arange(n_times) + 0.5) * n_windows / n_times - 0.5).clip(0, n_windows - 1)
    before, later = at.astype(int), at % 1
    after = np.minimum(before + 1, n_windows - 1)
    return by_item[..., before] * (1 - later) + by_item[..., after] * later


def even_out(stretches: Sequence[Array], sfreq: float) -> tuple[list[Array], Array]:
    """Bring a sample to one gain, less what is unplugged; also give its usual powers.

    Statistics of the result describe the EEG, however much else the sample held.
    """
    own = [band_powers(x[None], sfreq) for x in stretches]
    powers, cuts = np.concatenate(own), np.cumsum([len(p) for p in own])[:-1]
    live = _plugged_in(powers)
    gain = np.ones(len(powers))
    gain[live] = follow_gain(powers[live], np.median(powers[live], axis=0))
    powers = powers / gain[:, None, None] ** 2
    connected = _connected(powers[live])
    usual = np.nanmedian(np.where(connected[..., None], powers[live], np.nan), axis=0)
    if connected.all(1).mean() >= _LEAST_SHARE:
        live[live] = connected.all(1)
    if live.all() and np.all(gain == 1):
        return list(stretches), usual
    even = []
    by_stretch = np.split(live, cuts), np.split(gain, cuts)
    for x, mask, gains in zip(stretches, *by_stretch, strict=True):
        gains = per_sample(gains[:, None], (1, *x.shape))[0]
        x = (x - x.mean(-1, keepdims=True)) / gains
        edges = np.array(runs(mask)).T * x.shape[-1] // len(mask)
        even += [x[:, start:stop] for start, stop in edges]
    return even, usual


def _plugged_in(powers: Array) -> Array:
    """Mark the windows in which the cap gives more than the amplifier's own noise."""
    cap = _running_median(np.median(powers, axis=1), _BRIEF_WINDOWS)
    slow, fast = cap[:, :-1].mean(1), cap[:, -1]
    loud = np.quantile(_running_median(slow, _GAIN_WINDOWS // 2), 1 - _LEAST_SHARE / 2)
    white = _running_median(slow / fast, _GAIN_WINDOWS // 2) < _MIN_SPECTRAL_FALL
    dead = (slow < _SILENT * loud) | (white & (slow < np.sqrt(_FAINT) * loud))
    live = ~maximum_filter1d(dead, _BRIEF_WINDOWS)
    return live if live.sum() >= _BRIEF_WINDOWS else np.ones(len(live), bool)


def _connected(powers: Array) -> Array:
    """Mark where each electrode is not far quieter than both the cap and its best."""
    own = _running_median(powers.sum(-1), _BRIEF_WINDOWS)
    best = np.quantile(
        _running_median(own, _GAIN_WINDOWS // 2), 1 - _LEAST_SHARE, axis=0
    )
    return own >= _FAINT * np.minimum(best, np.median(best))


def _running_median(x: Array, size: int) -> Array:
    """Take a running median over windows, which keeps a step where it is."""
    size = min(size, 2 * len(x) - 1)
    ends = [(size // 2, (size - 1) // 2), *[(0, 0)] * (x.ndim - 1)]
    around = sliding_window_view(np.pad(x, ends, "symmetric"), size, axis=0)
    return high_median(around)
