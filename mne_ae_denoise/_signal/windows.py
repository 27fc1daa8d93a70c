"""Cut signals into windows, and join the results without seams."""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._utils.types import Array

MOST_WINDOWS = 48  # in a sample from which channels are judged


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


def stack_windows(stretches: Sequence[Array], size: int) -> Array:
    """Take windows of at most ``size`` samples, evenly from the stretches."""
    size = min(size, int(np.median([x.shape[-1] for x in stretches])))
    windows = [
        x[:, start : start + size]
        for x in stretches
        for start in range(0, max(x.shape[-1] - size, 0) + 1, size)
    ]
    chosen = spread(len(windows), MOST_WINDOWS)
    return np.stack([pad_to(windows[i], size) for i in chosen])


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


class Block(NamedTuple):
    """Samples from ``first`` on, of which ``begin`` to ``finish`` are used."""

    data: Array
    first: int
    begin: int  # 0 in a signal's first block
    finish: int


def cut_blocks(
    read: Callable[[int, int], Array], start: int, stop: int, hop: int, context: int
) -> Iterator[Block]:
    """Cut a signal too long to hold into blocks, one every ``hop`` samples.

    Each block's outer ``context`` samples are to be dropped, and the next ``context``
    cross-faded with its neighbour's. No sample is read twice, so the caller may
    overwrite the used part of a block as soon as it has it.
    """
    overlap, hop = 3 * context, max(hop, 2 * context, 1)
    first, done = start, start
    data: Array | None = None
    while done < stop:
        # A short remainder joins the last block.
        last = first + hop + overlap + hop // 4 >= stop
        end = stop if last else first + hop + overlap
        if data is None:
            data = read(first, end)
        else:
            data = np.concatenate([data[..., hop:], read(first + overlap, end)], -1)
        finish = end - first if last else hop + context
        yield Block(data, first, done - first, finish)
        first, done = first + hop, first + finish


class Joiner:
    """Join the results of consecutive blocks: cross-fade numbers, and "or" masks."""

    def __init__(self, context: int) -> None:
        self.context, self.fade_in = context, rise(context)
        self.tails: list[Array] = []

    def __call__(self, block: Block, results: Sequence[Array]) -> list[Array]:
        """Return the used part of each result."""
        begin, finish = block.begin, block.finish
        if not begin:  # a new signal has nothing to be joined to
            self.tails = []
        for result, tail in zip(results, self.tails, strict=False):
            head = result[..., begin : begin + self.context]
            if result.dtype == bool:
                head |= tail
            else:
                head[:] = tail + self.fade_in * (head - tail)
        self.tails = [r[..., finish : finish + self.context].copy() for r in results]
        return [result[..., begin:finish] for result in results]


def rise(size: int) -> Array:
    """Return a fade from 0 to 1, which with its mirror image adds up to 1."""
    return _ramp(size, np.pi / 2)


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
