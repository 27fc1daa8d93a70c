"""What the decoders see of a trial."""

import numpy as np
import scipy

from .._utils.types import Array


def linear_features(data: Array) -> Array:
    """Return each channel's mean in 20 spans of time, and its log variance."""
    spans = np.array_split(data, min(20, data.shape[-1]), axis=-1)
    features = [span.mean(axis=-1) for span in spans]
    return np.hstack([*features, np.log(data.var(axis=-1) + 1e-30)])


def halve(data: Array) -> Array:
    """Average pairs of samples."""
    return (data[..., :-1:2] + data[..., 1::2]) / 2


def augment(data: Array, rng: np.random.Generator) -> Array:
    """Return one of Bhatt's views of each standardized trial, at half the rate.

    A view is the maximum of each pair of samples, their mean plus noise, or either one
    of them; taken from the trial or from a low-passed copy.
    """
    smooth = scipy.ndimage.gaussian_filter1d(data, 1.5)
    chosen = np.where(rng.random((len(data), 1, 1)) < 0.5, data, smooth)
    even, odd = chosen[..., :-1:2], chosen[..., 1::2]
    noisy = halve(chosen) + 0.5 * rng.standard_normal(even.shape, np.float32)
    views = np.stack([np.maximum(even, odd), noisy, even, odd])
    return views[rng.integers(4, size=len(data)), np.arange(len(data))]


def spectrograms(data: Array, size: int) -> Array:
    """Return Li's STFT magnitudes, as ``size`` by ``size`` images of each channel."""
    length = min(512, max(4, data.shape[-1] // 4))
    magnitude = np.abs(scipy.signal.stft(data, nperseg=length)[2])
    # Linear interpolation along each axis, as a matrix.
    rows, columns = (
        scipy.ndimage.zoom(np.eye(n, dtype=data.dtype), (size / n, 1), order=1)
        for n in magnitude.shape[-2:]
    )
    return rows @ magnitude @ columns.T
