"""Artifacts that have no events to average, so they are sought after cleaning.

Each measure returns a size in volts with its findings, or why it has none.
"""

import numpy as np
import scipy

from .._signal.spectra import in_band
from .._signal.windows import cut_windows
from .._utils.findings import Finding
from .._utils.log import listing
from .._utils.types import Array
from ._eyes import MIN_SACCADE, NO_TEMPLES, WHOLE_CAP, eye_derivations, is_saccade_field
from ._left import TOO_SLOW
from ._pair import Pair, calm
from ._verdict import if_over

Lasting = tuple[float, list[Finding]] | str
_SHORTEST = 2.0  # s, of an unbroken stretch


def judge_swings(pair: Pair, limit: float = 200e-6) -> list[Finding]:
    """Count the seconds in use in which a channel swings by over ``limit``."""
    large = [
        np.ptp(second, axis=1).max() > limit
        for x in _means(pair.read_used(), pair.sfreq / 10)  # which takes out hum
        for second in np.array_split(x, max(1, round(x.shape[-1] / 10)), axis=1)
    ]
    share = float(np.mean(large or [0]))
    what = (
        f"Drift, movement or a poor contact is left: in {share:.0%} of the seconds, a "
        f"channel swings by over {1e6 * limit:.0f} µV."
    )
    remedy = "If it is always one channel, mark that bad; else use reject on epochs."
    return if_over("gross", share, what, remedy)


def slow_eyes(pair: Pair, lowest: float) -> Lasting:
    """Find the half seconds in which the gaze is to one side, however it got there."""
    if not (
        temples := eye_derivations(pair.ch_names, pair.positions).get("horizontal")
    ):
        return NO_TEMPLES
    if len(pair.ch_names) < WHOLE_CAP:
        return f"on fewer than {WHOLE_CAP} channels, they look like drift"
    means = _means(pair.stretches[1], pair.sfreq / 2)
    if not (means := [x for x in means if x.shape[-1] / 2 >= _SHORTEST]):
        return f"they are sought in stretches of {_SHORTEST:g} s or more"
    fields = np.hstack([x - np.median(x, 1, keepdims=True) for x in means])
    gaze = temples.of(fields)
    aside = [
        abs(size) > MIN_SACCADE and is_saccade_field(np.sign(size) * field, temples)
        for size, field in zip(gaze, fields.T, strict=True)
    ]
    share = float(np.mean(aside))
    what = (
        f"Slow eye movements are left: {temples.label(pair.ch_names)} is over "
        f"{1e6 * MIN_SACCADE:.0f} µV from its usual level for {share:.0%} of the time."
    )
    remedy = "Do not interpret slow frontal activity"
    remedy += "." if lowest >= 1 else ", or high-pass filter at 1 Hz."
    return gaze.std(), if_over("slow eyes", share, what, remedy)


def steady_muscle(pair: Pair, highest: float, least: float = 3e-6) -> Lasting:
    """Find the channels with over ``least`` at 30 to 40 Hz even when they are calm.

    The EEG's own density there is under half of that at 8 to 20 Hz; muscle's is not.
    """
    if highest < 35:
        return TOO_SLOW
    freqs, _, after = pair.spectra(0.5)
    # A median over frequencies keeps the alpha peak from deciding.
    fast, slow = (
        np.median(calm(after)[:, in_band(freqs, band)], axis=1)
        for band in ((30, min(40, highest)), (8, 20))
    )
    sizes = np.sqrt(10 * fast)
    sizes *= (sizes > least) & (fast > slow / 2)
    names = [pair.ch_names[row] for row in np.argsort(-sizes) if sizes[row]]
    what = (
        f"Steady muscle tension or electrical noise is left at {listing(names, 8)}: up "
        f"to {1e6 * sizes.max():.0f} µV at 30 to 40 Hz, even between bursts."
    )
    remedy = "Low-pass filter at 30 Hz, or do not interpret beta and gamma there."
    return sizes.max(), if_over("steady muscle", sizes.max(), what, remedy, names)


def rhythm(pair: Pair, highest: float, ratio: float = 4.0) -> Lasting:
    """Find peaks too narrow for the brain, with ``ratio`` times their flanks' power."""
    lengths = np.array([span.size for span in pair.spans])
    size = min(round(8 * pair.sfreq), lengths.max())
    if size < _SHORTEST * pair.sfreq or np.sum(lengths // size) < 3:
        return "the data or their unbroken stretches are too short"
    long = (x for x in pair.stretches[1] if x.shape[-1] >= size)
    windows = np.vstack([cut_windows(x, size, size // 2) for x in long])
    freqs, power = scipy.signal.periodogram(windows, pair.sfreq, "hann", None, "linear")
    # What lasts for a third of the time counts, and no single event does.
    power = np.quantile(power.mean(1), 0.67, axis=0)
    # Both flanks must be low, or the edge of a high-pass filter would pass for a peak.
    flanks = np.pad(scipy.ndimage.uniform_filter1d(power, 3), 3, "edge")
    base = np.maximum(flanks[:-6], flanks[6:])
    peaks = (power == scipy.ndimage.maximum_filter1d(power, 5)) & (power > ratio * base)
    # Alpha can be as narrow, and hum is another step's.
    peaks &= in_band(freqs, (0.75, highest), (50, 60)) & ~in_band(freqs, (7, 14))
    total = np.sqrt(2 * freqs[1] * np.sum((power - base)[peaks]))  # two bins wide
    hertz = listing([f"{f:.1f}" for f in freqs[peaks]], 4)
    what = (
        f"A steady rhythm of {1e6 * total:.0f} µV is left at {hertz} Hz, as from "
        "walking, a tremor or a device."
    )
    remedy = "Unless you study it, use notch_filter, or leave those frequencies out."
    return total, if_over("rhythm", total, what, remedy)


def _means(stretches: list[Array], n_times: float) -> list[Array]:
    """Average over consecutive blocks of ``n_times``."""
    size = max(1, round(n_times))
    cut = (x[:, : x.shape[-1] // size * size] for x in stretches)
    return [x.reshape(len(x), -1, size).mean(-1) for x in cut if x.size]
