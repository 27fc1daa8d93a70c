"""What became of the evoked response: the checks on a gain in SNR."""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._utils.types import Array
from ._statistics import Estimate, decibels, ratio

_MAX_POWER_RATIO = 4  # times the median power
_MIN_EVOKED_Z = 3


def amplitude_kept(
    before: Array,
    after: Array,
    *,
    labels: ArrayLike | None = None,
    truth: Array | None = None,
) -> Estimate:
    """Compute what fraction of the evoked response is left.

    This is the slope of the cleaned average on the one before, from products of
    *different* trials ``i`` and ``j`` of a condition::

        kept = sum(before[i] * after[j]) / sum(before[i] * before[j])

    Their noise is independent, so removing noise is no loss.
    So that a few huge artifacts do not drown the rest, a channel of a trial with over
    four times the median power is weighted by the inverse of that excess. Each version
    is weighed by its own power, so a loud trial that cleaning has made quiet counts in
    full, with whatever is left of its response.

    Parameters
    ----------
    before, after : array, shape (n_trials, ..., n_times)
        The same baseline-corrected trials, before and after cleaning.
    labels : array, shape (n_trials,) | None
        Conditions, each of which has a response of its own.
    truth : array, shape (n_trials, ..., n_times) | None
        The trials without artifacts. If given, the slope is on their plain average.

    Returns
    -------
    kept : Estimate
        1 if all is kept, with a jackknife interval. NaN if, without a truth, the evoked
        power is under three times its standard deviation in pure noise.
    """
    n = len(before)
    reference = before if truth is None else truth
    if truth is None:
        reference, after = without_outliers(before), without_outliers(after)
    sums, shares = np.zeros(2), np.zeros((2, n))
    for rows in _groups(labels, n):
        a, b = (x[rows].reshape(len(rows), -1) for x in (reference, after))
        for index, other in enumerate((a, b)):
            same = np.einsum("ij,ij->i", a, other)
            pairs = a @ other.sum(axis=0) + other @ a.sum(axis=0) - 2 * same
            if truth is None:  # a trial shares its noise with itself
                same[:] = 0
            sums[index] += (pairs.sum() / 2 + same.sum()) / len(rows)
            shares[index, rows] = (pairs + same) / len(rows)
    is_clear = truth is not None or evoked_z(reference, labels) > _MIN_EVOKED_Z
    if not (sums[0] > 0 and is_clear):
        return Estimate(np.nan, np.nan, np.nan)
    kept = sums[1] / sums[0]
    without = ratio(sums[1] - shares[1], sums[0] - shares[0])
    margin = scipy.stats.t.ppf(0.975, n - 1) * np.sqrt(n - 1) * without.std()
    return Estimate(kept, kept - margin, kept + margin)


def evoked_power_gain(
    before: Array,
    after: Array,
    *,
    labels: ArrayLike | None = None,
    truth: Array | None = None,
) -> float:
    """Compute the gain in evoked power over across-trial noise.

    Evoked power changes by the square of :func:`amplitude_kept`, and noise is the
    variance around each condition's average. Scaling the data gains nothing.

    Parameters
    ----------
    before, after : array, shape (n_trials, ..., n_times)
        As in :func:`amplitude_kept`.
    labels, truth : array | None
        As in :func:`amplitude_kept`.

    Returns
    -------
    gain : float
        In dB. NaN if the amplitude kept is NaN or not positive.
    """
    groups = _groups(labels, len(before))
    quality = []
    for data in (before, after):
        kept = amplitude_kept(before, data, labels=labels, truth=truth).value
        noise = sum(len(rows) * data[rows].var(axis=0).sum() for rows in groups)
        quality.append(decibels(ratio(kept * abs(kept), noise)))
    return float(quality[1] - quality[0])


def without_outliers(trials: Array) -> Array:
    """Weigh loud trials down, channel by channel, keeping the mean weight at 1."""
    power = np.sum(trials**2, axis=-1, keepdims=True)
    limit = _MAX_POWER_RATIO * np.median(power[power > 0]) if power.any() else 1.0
    weights = limit / np.maximum(power, limit)
    return trials * weights / weights.mean(axis=0)


def evoked_z(trials: Array, labels: ArrayLike | None = None) -> float:
    """Return the evoked power, in standard deviations of what noise would give."""
    total, null_variance = 0.0, 0.0
    for rows in _groups(labels, len(trials)):
        x = trials[rows].reshape(len(rows), -1)
        own = np.sum(x**2, axis=1)
        total += (np.sum(x.sum(axis=0) ** 2) - own.sum()) / len(rows)
        # Flipping the trials' signs at random would leave only noise.
        gram = x @ x.T if len(x) <= x.shape[1] else x.T @ x
        null_variance += 2 * max(np.sum(gram**2) - np.sum(own**2), 0) / len(rows) ** 2
    return total / np.sqrt(null_variance) if null_variance else 0.0


def _groups(labels: ArrayLike | None, n: int) -> list[Array]:
    """Return the rows of each condition that has trials to compare."""
    labels = np.zeros(n) if labels is None else np.asarray(labels)
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    return [rows for rows in groups if len(rows) > 1]
