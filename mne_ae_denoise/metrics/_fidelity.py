"""How close a signal is to its known truth, along the last axis."""

import numpy as np
import scipy

from .._utils.types import Array
from ._statistics import ratio


def rrmse(truth: Array, estimate: Array) -> Array:
    """Compute the RMS of the error over the RMS of the truth.

    Parameters
    ----------
    truth, estimate : array, shape (..., n_times)
        The signals.

    Returns
    -------
    rrmse : array, shape (...)
        0 is perfect; an estimate of all zeros scores 1.
    """
    return np.sqrt(ratio(((estimate - truth) ** 2).sum(-1), (truth**2).sum(-1)))


def spectral_rrmse(truth: Array, estimate: Array, sfreq: float) -> Array:
    """Compute the :func:`rrmse` of Welch power spectra, from segments of 1 s.

    Parameters
    ----------
    truth, estimate : array, shape (..., n_times)
        The signals.
    sfreq : float
        Their sampling rate in Hz.

    Returns
    -------
    rrmse : array, shape (...)
        0 is perfect.
    """
    length = min(round(sfreq), truth.shape[-1])
    return rrmse(*(scipy.signal.welch(x, nperseg=length)[1] for x in (truth, estimate)))


def correlation(truth: Array, estimate: Array) -> Array:
    """Compute Pearson's correlation.

    Parameters
    ----------
    truth, estimate : array, shape (..., n_times)
        The signals.

    Returns
    -------
    correlation : array, shape (...)
        0 where the estimate is flat, and NaN where the truth is.
    """
    x, y = (v - v.mean(axis=-1, keepdims=True) for v in (truth, estimate))
    size_x, size_y = np.linalg.norm(x, axis=-1), np.linalg.norm(y, axis=-1)
    return ratio((x * y).sum(-1), size_x * np.where(size_y == 0, 1, size_y))


def psnr(truth: Array, estimate: Array) -> Array:
    """Compute the peak signal-to-noise ratio; the peak is the truth's range.

    Parameters
    ----------
    truth, estimate : array, shape (..., n_times)
        The signals.

    Returns
    -------
    psnr : array, shape (...)
        In dB. An exact copy scores 300.
    """
    error = ratio(((estimate - truth) ** 2).mean(-1), np.ptp(truth, axis=-1) ** 2)
    return -10 * np.log10(np.maximum(error, 1e-30))


def ssim(truth: Array, estimate: Array, *, width: int = 7) -> Array:
    """Compute structural similarity, with the truth's range mapped to 0 to 1.

    Parameters
    ----------
    truth, estimate : array, shape (..., n_times)
        The signals.
    width : int
        The sliding window, in samples: odd, and at least 3.

    Returns
    -------
    ssim : array, shape (...)
        1 is perfect. NaN for signals shorter than the window.
    """
    if width < 3 or width % 2 == 0:
        raise ValueError(f"width must be odd and at least 3, got {width}.")
    if truth.shape[-1] < width:
        return np.full(truth.shape[:-1], np.nan)
    low, span = truth.min(-1, keepdims=True), np.ptp(truth, axis=-1, keepdims=True)
    x, y = ratio(truth - low, span), ratio(estimate - low, span)

    def local(values: Array) -> Array:
        edge = width // 2
        return scipy.ndimage.uniform_filter1d(values, width)[..., edge:-edge]

    mean_x, mean_y = local(x), local(y)
    product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
    covariance = (local(x * y) - product) * width / (width - 1)
    variances = (local(x**2 + y**2) - squares) * width / (width - 1)
    level = (2 * product + 0.01**2) / (squares + 0.01**2)
    return np.mean(level * (2 * covariance + 0.03**2) / (variances + 0.03**2), axis=-1)
