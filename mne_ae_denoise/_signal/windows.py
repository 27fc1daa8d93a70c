"""Cut signals into windows, and join the results without seams."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np

from .._utils.types import Array


def window_starts(n_times: int, size: int, hop: int) -> list[int]:
    """Return starts of windows that cover ``n_times``, the last flush with the end."""
    last = max(n_times - size, 0)
    return [*range(0, last, hop), last]


def cut_windows(x: Array, size: int, hop: int) -> Array:
    """Cut ``(..., n_times)`` into ``(n_windows, ..., size)``, mirroring if short."""
    x = pad_to(x, size)
    return np.stack(
        [x[..., a : a + size] for a in window_starts(x.shape[-1], size, hop)]
    )


def pad_to(x: Array, size: int) -> Array:
    """Mirror the end of ``x`` until it has at least ``size`` samples."""
    if x.shape[-1] >= size:
        return x
    return np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, size - x.shape[-1])], "reflect")


def overlap_add(windows: Array, n_times: int, hop: int) -> Array:
    """Undo :func:`cut_windows`, cross-fading where windows overlap."""
    size = windows.shape[-1]
    taper = _ramp(size, np.pi)
    out = np.zeros((*windows.shape[1:-1], max(n_times, size)))
    weight = np.zeros(out.shape[-1])
    for start, window in zip(window_starts(n_times, size, hop), windows, strict=True):
        out[..., start : start + size] += window * taper
        weight[start : start + size] += taper
    return (out / weight)[..., :n_times]


def stream_blocks(
    read: Callable[[int, int], Array],
    process: Callable[[Array], list[Array]],
    start: int,
    stop: int,
    hop: int,
    context: int,
) -> Iterator[tuple[int, Array, list[Array]]]:
    """Run ``process`` on a signal too long to hold, in blocks every ``hop`` samples.

    Each block's outer ``context`` samples are dropped, and the next ``context`` are
    cross-faded with its neighbour's (masks are joined by "or"). Yields the first
    sample, the input and the results of consecutive pieces. No sample is read twice,
    so the caller may overwrite a piece as soon as it has it.
    """
    overlap, fade_in = 3 * context, _ramp(context, np.pi / 2)
    hop = max(hop, 2 * context, 1)
    first, done = start, start
    block: Array | None = None
    tails: list[Array] = []
    while done < stop:
        # A short remainder joins the last block.
        last = first + hop + overlap + hop // 4 >= stop
        end = stop if last else first + hop + overlap
        if block is None:
            block = read(first, end)
        else:
            block = np.concatenate([block[..., hop:], read(first + overlap, end)], -1)
        results = process(block)
        begin, finish = done - first, end - first if last else hop + context
        for result, tail in zip(results, tails, strict=False):
            head = result[..., begin : begin + context]
            if result.dtype == bool:
                head |= tail
            else:
                head[:] = tail + fade_in * (head - tail)
        tails = [r[..., finish : finish + context].copy() for r in results]
        yield done, block[..., begin:finish], [r[..., begin:finish] for r in results]
        first, done = first + hop, first + finish


def runs(mask: Array) -> tuple[Array, Array]:
    """Return the starts and stops of the runs of True in a 1-D mask."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def spread(n: int, most: int) -> Array:
    """Return at most ``most`` indices, spread evenly over ``range(n)``."""
    most = min(n, most)
    return ((np.arange(most) + 0.5) * n / max(most, 1)).astype(int)


def resample(x: Array, sfreq: float, rate: float, *, back: bool = False) -> Array:
    """Go from ``sfreq`` to about ``rate``, or ``back`` exactly, with no delay."""
    from scipy.signal import resample_poly

    ratio = Fraction(max(rate / sfreq, sfreq / rate)).limit_denominator(32)
    if (rate < sfreq) != back:
        ratio = 1 / ratio
    return resample_poly(x, ratio.numerator, ratio.denominator, -1, padtype="edge")


def _ramp(size: int, angle: float) -> Array:
    return np.sin(angle * (np.arange(size) + 0.5) / max(size, 1)) ** 2
