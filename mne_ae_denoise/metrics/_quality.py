"""Scores 1 and 2, which Caldas et al. give only in words: the formulas are ours."""

from collections.abc import Sequence

import numpy as np

from .._utils.electrodes import canonical_names
from .._utils.types import Array
from ._statistics import ratio

N_BINS = 20
#: Where clean EEG should be largest.
EXPECTED_LARGEST = frozenset("O1 O2 P3 P4 P7 P8 C3 C4 A1 A2 T7 T8".split())


def histogram_score(data: Array) -> Array:
    """Compute Score 1: does each amplitude histogram rise once and fall once.

    A channel's range is cut into 20 equal bins, with an empty one added at each end.
    The score is twice the highest count over the sum of all rises and falls.

    Parameters
    ----------
    data : array, shape (..., n_times)
        The signals.

    Returns
    -------
    score : array, shape (...)
        100 for one peak, 50 for two equal and separate ones, NaN if flat.
    """
    span = np.ptp(data, axis=-1, keepdims=True)
    scaled = (data - data.min(axis=-1, keepdims=True)) / np.where(span == 0, 1, span)
    bins = np.minimum(scaled * N_BINS, N_BINS - 1).astype(np.uint8)
    counts = np.stack([np.sum(bins == i, axis=-1) for i in range(N_BINS)], axis=-1)
    travel = np.abs(np.diff(counts, prepend=0, append=0)).sum(axis=-1)
    return np.where(span[..., 0] == 0, np.nan, 200 * counts.max(axis=-1) / travel)


def ranking_score(data: Array, ch_names: Sequence[str]) -> Array:
    """Compute Score 2: are the largest channels posterior, central and temporal.

    Channels are ranked by their largest distance from their mean. Each of O1, O2, P3,
    P4, P7, P8, C3, C4, A1, A2, T7 and T8 earns 1 point in the top half and 0.5 in the
    next quarter. The score is the percentage of the most that they could earn.

    Parameters
    ----------
    data : array, shape (..., n_channels, n_times)
        The signals.
    ch_names : list of str
        The channels' names, in any spelling.

    Returns
    -------
    score : array, shape (...)
        From 0 to 100. NaN if none of the channels, or every one, is in that list.
    """
    expected = np.array([key in EXPECTED_LARGEST for key in canonical_names(ch_names)])
    if len(expected) != data.shape[-2]:
        raise ValueError(f"Got {len(expected)} names for {data.shape[-2]} channels.")
    place = np.arange(len(expected)) / len(expected)
    points = 0.5 * (place < 0.5) + 0.5 * (place < 0.75)
    peaks = np.abs(data - data.mean(axis=-1, keepdims=True)).max(axis=-1)
    earned = expected[np.argsort(-peaks, axis=-1, kind="stable")] @ points
    return ratio(100 * earned, 0 if expected.all() else points[: expected.sum()].sum())
