"""What became of the evoked response: the checks on a gain in SNR."""

from __future__ import annotations

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ._statistics import Array, Estimate, decibels, ratio


def amplitude_kept(
    reference: Array, after: Array, *, labels: ArrayLike | None = None
) -> Estimate:
    """Compute what fraction of the evoked response is left.

    This is the slope of the cleaned average on the reference average, from products of
    *different* trials only. Their noise is independent, so removing noise is no loss.

    Parameters
    ----------
    reference : array, shape (n_trials, ...)
        The trials before cleaning, or their truth; baseline-corrected.
    after : array, shape (n_trials, ...)
        The same trials, cleaned.
    labels : array, shape (n_trials,) | None
        Conditions, each of which has a response of its own.

    Returns
    -------
    kept : Estimate
        1 if all is kept, with a jackknife interval. NaN if the reference's evoked power
        is under two standard errors, so that there is nothing to measure.
    """
    n = len(reference)
    own, cross = np.zeros(n), np.zeros(n)  # what leaving each trial out takes away
    for rows in _groups(labels, n):
        if len(rows) > 2:
            a, b = (x[rows].reshape(len(rows), -1) for x in (reference, after))
            own[rows], cross[rows] = _pair_products(a, a), _pair_products(a, b)
    if not own.sum() / 2 > 2 * np.sqrt(n) * own.std():
        return Estimate(np.nan, np.nan, np.nan)
    kept = cross.sum() / own.sum()
    without = ratio(cross.sum() / 2 - cross, own.sum() / 2 - own)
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
    before, after : array, shape (n_trials, ...)
        The same baseline-corrected trials.
    labels : array, shape (n_trials,) | None
        Conditions.
    truth : array, shape (n_trials, ...) | None
        The trials without artifacts, to measure the response against.

    Returns
    -------
    gain : float
        In dB. NaN if the amplitude kept is NaN or not positive.
    """
    reference = before if truth is None else truth
    groups = _groups(labels, len(before))
    quality = []
    for data in (before, after):
        kept = amplitude_kept(reference, data, labels=labels).value
        noise = sum(len(rows) * data[rows].var(axis=0).sum() for rows in groups)
        quality.append(decibels(ratio(kept * abs(kept), noise)))
    return float(quality[1] - quality[0])


def _groups(labels: ArrayLike | None, n: int) -> list[Array]:
    labels = np.zeros(n) if labels is None else np.asarray(labels)
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _pair_products(a: Array, b: Array) -> Array:
    """Average, for each trial, its products with all others, in both directions."""
    same = np.einsum("ij,ij->i", a, b)
    return (a @ b.sum(axis=0) + b @ a.sum(axis=0) - 2 * same) / (len(a) - 1)
