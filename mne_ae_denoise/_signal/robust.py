"""Medians by sorting, which on short rows is several times as fast as NumPy's."""

import numpy as np

from .._utils.types import Array

MAD_TO_SD = 1.4826  # the standard deviation of normal data over their median deviation


def median(x: Array) -> Array:
    """Return the median over the last axis."""
    x, n = np.sort(x), x.shape[-1]
    return (x[..., (n - 1) // 2] + x[..., n // 2]) / 2


def high_median(x: Array) -> Array:
    """Do as :func:`median`, but of two middle values take the higher."""
    return np.sort(x)[..., x.shape[-1] // 2]
