"""Deciles and intervals. What is undefined is NaN, and is left out of means."""

from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._utils.types import Array

_DECILES = np.arange(1, 10) / 10


class Estimate(NamedTuple):
    """A value, or an array of them, with the ends of its 95% interval."""

    value: Any
    low: Any
    high: Any


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Any:
    """Divide, with NaN where the denominator is 0."""
    return np.divide(numerator, np.where(np.equal(denominator, 0), np.nan, denominator))


def decibels(power_ratio: ArrayLike) -> Any:
    """Return 10 log10, with NaN where the ratio is not positive."""
    return 10 * np.log10(np.where(np.greater(power_ratio, 0), power_ratio, np.nan))


def finite_mean(values: ArrayLike, axis: int | None = None) -> Any:
    """Average the finite values; NaN where there is none."""
    finite = np.isfinite(values)
    return ratio(np.where(finite, values, 0).sum(axis), finite.sum(axis))


def mean_interval(values: ArrayLike) -> Estimate:
    """Average over the first axis, with Student's 95% interval.

    Parameters
    ----------
    values : array, shape (n, ...)
        Independent observations, such as trials or subjects. NaN is skipped.

    Returns
    -------
    mean : Estimate
        Its interval is NaN with fewer than two observations.
    """
    mean = finite_mean(values, 0)
    dof = np.isfinite(values).sum(0) - 1
    error = np.sqrt(ratio(finite_mean((np.asarray(values) - mean) ** 2, 0), dof))
    margin = scipy.stats.t.ppf(0.975, dof) * error
    return Estimate(mean, mean - margin, mean + margin)


def deciles(values: ArrayLike) -> Array:
    """Estimate the nine deciles by the method of Harrell and Davis.

    Parameters
    ----------
    values : array
        The sample, of any shape. NaN is skipped.

    Returns
    -------
    deciles : array, shape (9,)
        NaN with fewer than two values.
    """
    sample = np.asarray(values, float)[np.isfinite(values)]
    return scipy.stats.mstats.hdquantiles(sample, _DECILES).filled(np.nan)


def decile_vote(first: ArrayLike, second: ArrayLike) -> int:
    """Count the deciles in which one sample lies above another.

    Parameters
    ----------
    first, second : array
        The samples.

    Returns
    -------
    votes : int
        From 0 to 9; ``first`` wins with 5. Rounding error wins no vote.
    """
    return int(np.sum(deciles(first) > deciles(second) + 1e-9))


def decile_shift(
    before: ArrayLike,
    after: ArrayLike,
    *,
    n_boot: int = 1000,
    rng: int | np.random.Generator | None = 0,
) -> tuple[Estimate, Estimate]:
    """Compute how far each decile moved, with paired bootstrap intervals.

    Whole trials are resampled, because the channels of a trial are not independent.

    Parameters
    ----------
    before, after : array, shape (n_trials,) or (n_trials, n_channels)
        The same trials, measured twice. A value that is NaN in either is skipped.
    n_boot : int
        Number of resamples.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    shift : Estimate
        After less before, by decile. The percentile intervals hold one at a time.
    mean_shift : Estimate
        The mean of the nine.
    """
    if np.shape(before) != np.shape(after):
        raise ValueError(
            f"before and after differ in shape: {np.shape(before)}, {np.shape(after)}."
        )
    pair = np.array([before, after], float)
    usable = np.isfinite(pair).all(axis=0)
    trials, values = np.nonzero(usable)[0], pair[:, usable]
    shift = deciles(values[1]) - deciles(values[0])
    resampled = np.full((n_boot, 9), np.nan)
    kept, trials = np.unique(trials, return_inverse=True)
    if len(kept) > 1:
        # A resample only changes how often each value counts, so sort once, and read
        # the Harrell-Davis weights from one table.
        n = len(trials)
        a, grid = (n + 1) * _DECILES[:, None], np.arange(n + 1) / n
        table = scipy.special.betainc(a, n + 1 - a, grid).T.copy()
        order = np.argsort(values)
        owners, steps = trials[order], np.diff(np.sort(values), prepend=0)
        rng = np.random.default_rng(rng)
        for row in resampled:
            draw = np.bincount(rng.choice(len(kept), len(kept)), minlength=len(kept))
            counts = draw[owners]
            below = (counts.cumsum(axis=1) - counts) * n // counts[0].sum()
            row[:] = steps[1] @ (1 - table[below[1]]) - steps[0] @ (1 - table[below[0]])
    ends = [2.5, 97.5]
    return (
        Estimate(shift, *np.percentile(resampled, ends, axis=0)),
        Estimate(shift.mean(), *np.percentile(resampled.mean(axis=1), ends)),
    )
