"""Steps for a scikit-learn pipeline of trials."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import mne
import numpy as np
import scipy
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._utils.electrodes import canonical_names
from .._utils.types import Array, form_of
from ..denoise import AEDenoise

_LI_PAIRS = ("F3-T3", "T3-P3", "F3-P3", "F4-T4", "T4-P4", "F4-P4")
_SECTIONS = """

Parameters
----------
X : Epochs | array, shape (n_epochs, n_channels, n_times)
    The trials.{}

Returns
-------
{}
    {}
"""


def of_trials(returned: str = "self : object", text: str = "The fitted object.") -> Any:
    """Add the sections that the docstrings of scikit-learn's methods share."""

    def document(method: Any) -> Any:
        labels = "\ny : array, shape (n_epochs,)\n    Their classes."
        sections = _SECTIONS.format(labels * (method.__name__ == "fit"), returned, text)
        method.__doc__ = f"{method.__doc__}{sections}"
        return method

    return document


@dataclass(eq=False, repr=False)
class DenoiseTransformer(TransformerMixin, BaseEstimator):
    """:class:`~mne_ae_denoise.AEDenoise` as a scikit-learn transformer.

    It takes Epochs, or an array ``(n_epochs, n_channels, n_times)`` described by
    ``info``, and returns such an array. It ignores the labels and changes no input.

    Parameters
    ----------
    kind : str
        The method of cleaning.
    info : mne.Info | None
        The channels and sampling rate of an array; not needed for Epochs.
    fit_params, strength, exclude, cache, device, rng : any
        As in ``AEDenoise`` and its ``apply``. ``cache`` must be True or False.

    Attributes
    ----------
    denoiser_ : AEDenoise
        The fitted denoiser.
    """

    kind: str = "unet"
    _: KW_ONLY
    info: mne.Info | None = None
    fit_params: Mapping[str, Any] | None = None
    strength: float = 1.0
    exclude: Sequence[str] | None = None
    cache: bool = False
    device: str = "cpu"
    rng: int | None = None

    @of_trials()
    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the denoiser to the trials."""
        return self._fit_recordings([as_epochs(X, self.info)])

    def _fit_recordings(self, recordings: Sequence[mne.BaseEpochs]) -> Self:
        if not isinstance(self.cache, bool):
            raise ValueError(
                f"cache must be True or False, got {self.cache!r}: the cached weights "
                "may have been trained on the test trials."
            )
        self.denoiser_ = AEDenoise(
            self.kind,
            fit_params=self.fit_params,
            cache=self.cache,
            device=self.device,
            rng=self.rng,
        ).fit(list(recordings))
        return self

    @of_trials("cleaned : array, shape (n_epochs, n_channels, n_times)", "A copy.")
    def transform(self, X: Any) -> Array:
        """Clean trials."""
        check_is_fitted(self)
        epochs = as_epochs(X, self.info)
        self.denoiser_.apply(epochs, strength=self.strength, exclude=self.exclude)
        return epochs.get_data(copy=False)


@dataclass(eq=False, repr=False)
class BipolarTransformer(TransformerMixin, BaseEstimator):
    """Derive bipolar channels and band-pass them, as Li, Xing and Casson (2023) do.

    Parameters
    ----------
    info : mne.Info | None
        The channels and sampling rate of an array; not needed for Epochs.
    pairs : list of str
        The pairs of electrodes, such as ``"F3-T3"``; by default the paper's six.
    band : tuple of float | None
        The edges in Hz of a zero-phase Butterworth filter, run within each trial.

    Attributes
    ----------
    pairs_ : array of str, shape (n_pairs, 2)
        The channels that are subtracted.
    """

    info: mne.Info | None = None
    _: KW_ONLY
    pairs: Sequence[str] = _LI_PAIRS
    band: tuple[float, float] | None = (0.1, 30.0)

    @of_trials()
    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the pairs among the channels."""
        info = as_epochs(X, self.info).info
        names = dict(zip(canonical_names(info.ch_names), info.ch_names, strict=True))
        ends = [canonical_names(pair.split("-")) for pair in self.pairs]
        for pair, keys in zip(self.pairs, ends, strict=True):
            good = [k for k in keys if k in names and names[k] not in info["bads"]]
            if len(keys) != 2 or good != keys:
                raise ValueError(f"The pair {pair!r} does not name two good channels.")
        self.pairs_ = np.array([[names[key] for key in keys] for keys in ends])
        return self

    @of_trials(
        "derived : array, shape (n_epochs, n_pairs, n_times)", "The derivations."
    )
    def transform(self, X: Any) -> Array:
        """Derive and filter the pairs."""
        check_is_fitted(self)
        epochs = as_epochs(X, self.info)
        rows = np.vectorize(epochs.ch_names.index)(self.pairs_)
        data = np.subtract(*(epochs.get_data(copy=False)[:, end] for end in rows.T))
        if self.band is None:
            return data
        sfreq = epochs.info["sfreq"]
        sos = scipy.signal.butter(4, self.band, "bandpass", fs=sfreq, output="sos")
        padlen = data.shape[-1] - 1
        return scipy.signal.sosfiltfilt(sos, data, padtype="even", padlen=padlen)


def as_array(X: Any) -> Array:
    """Return trials as ``(n_epochs, n_channels, n_times)``."""
    data = as_epochs(X, None).get_data() if _holds_epochs(X) else np.asarray(X, float)
    if data.ndim != 3:
        raise ValueError(
            "X must be Epochs or an array (n_epochs, n_channels, n_times), got the "
            f"shape {data.shape}."
        )
    return data


def as_epochs(X: Any, info: mne.Info | None) -> mne.BaseEpochs:
    """Return trials as loaded Epochs that share nothing with ``X``."""
    if form_of(X) == "epochs":
        return X.copy().load_data()
    if _holds_epochs(X):  # scikit-learn splits Epochs into a list of single trials
        return mne.concatenate_epochs(list(X), verbose="error")
    if info is None:
        raise ValueError("An array needs info=, for its channels and sampling rate.")
    return mne.EpochsArray(as_array(X).copy(), info, proj=False, verbose=False)


def _holds_epochs(X: Any) -> bool:
    first = X[0] if isinstance(X, list | tuple) and X else X
    return form_of(first) == "epochs"
