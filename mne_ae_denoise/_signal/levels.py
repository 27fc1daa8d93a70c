"""Follow how loud a cap and its electrodes are, over tens of seconds.

A change of gain moves every band and channel alike, and lasts. No artifact does.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import maximum_filter1d

from .._utils.types import Array
from .windows import runs

_EDGES = 3, 7, 13, 25  # Hz: above drift and most of a blink, and below most muscle
N_BANDS = len(_EDGES) - 1
# Windows, of a second or an epoch. A change counts if it lasts for half of these.
_LASTING, _BRIEF = 21, 3
#: The share of all bands and channels that may disagree with a change of gain.
_DISSENT = 0.2
#: Ratios of power. The brain's own waxing stays below the first; from the second on, a
#: change is followed in full.
_IGNORED, _FOLLOWED = 1.7, 3.0
#: Of its usual power: an electrode that has come off, or an amplifier left alone.
_FAINT = 1 / 25
#: Of the power of the louder parts: nothing but rounding.
_SILENT = 1e-4
#: The power of EEG at 3 to 13 Hz is at least this many times that above.
_FALLING = 1.5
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
    """Return the cap's gain in each window: exactly 1 unless it has changed."""
    if len(powers) <= _LASTING // 2:
        return np.ones(len(powers))
    ratios = _lasting(np.log(powers / usual), _LASTING).reshape(len(powers), -1)
    least, most = np.quantile(ratios, [_DISSENT, 1 - _DISSENT], axis=1)
    agreed = least.clip(min=0) + most.clip(max=0)
    trust = np.interp(np.abs(agreed), np.log([_IGNORED, _FOLLOWED]), [0, 1])
    # At a step, err on the loud side, where less is removed.
    return maximum_filter1d(np.exp(trust * np.median(ratios, axis=1) / 2), _BRIEF)


def find_faint(powers: Array, usual: Array) -> Array:
    """Return ``(n_windows, n_channels)``: where an electrode alone has gone quiet."""
    ratios = _lasting((powers / usual).max(-1), _BRIEF)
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
        x = (x - x.mean(-1, keepdims=True)) / per_sample(gains[:, None], (1, *x.shape))[
            0
        ]
        edges = np.array(runs(mask)).T * x.shape[-1] // len(mask)
        even += [x[:, start:stop] for start, stop in edges]
    return even, usual


def _plugged_in(powers: Array) -> Array:
    """Mark the windows in which the cap gives more than the amplifier's own noise."""
    cap = _lasting(np.median(powers, axis=1), _BRIEF)
    slow, fast = cap[:, :-1].mean(1), cap[:, -1]
    loud = np.quantile(_lasting(slow, _LASTING // 2), 1 - _LEAST_SHARE / 2)
    white = _lasting(slow / fast, _LASTING // 2) < _FALLING
    dead = (slow < _SILENT * loud) | (white & (slow < np.sqrt(_FAINT) * loud))
    live = ~maximum_filter1d(dead, _BRIEF)
    return live if live.sum() >= _BRIEF else np.ones(len(live), bool)


def _connected(powers: Array) -> Array:
    """Mark where each electrode is not far quieter than both the cap and its best."""
    own = _lasting(powers.sum(-1), _BRIEF)
    best = np.quantile(_lasting(own, _LASTING // 2), 1 - _LEAST_SHARE, axis=0)
    return own >= _FAINT * np.minimum(best, np.median(best))


def _lasting(x: Array, size: int) -> Array:
    """Take a running median over windows, which keeps a step where it is."""
    size = min(size, 2 * len(x) - 1)
    ends = [(size // 2, (size - 1) // 2), *[(0, 0)] * (x.ndim - 1)]
    around = sliding_window_view(np.pad(x, ends, "symmetric"), size, axis=0)
    return np.sort(around)[..., size // 2]  # several times as fast as median_filter
