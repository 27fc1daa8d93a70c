"""Decode the same folds with and without each denoiser."""

import logging
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import mne
import numpy as np
from scipy.stats import rankdata
from sklearn.base import clone
from sklearn.linear_model import RidgeClassifierCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from .._utils.log import Verbose, log_level, logger
from .._utils.seeds import Rng, as_generator
from .._utils.types import Array
from ..denoise import AEDenoise
from ._classifier import NetworkClassifier
from ._dataset import Dataset, Fold
from ._networks import NETWORKS
from ._result import NONE, DecodingResult, Prediction, score
from ._transformers import DenoiseTransformer


def evaluate_decoding(
    epochs: Any,
    denoisers: Any,
    decoder: Any = "linear",
    *,
    split: str = "stratified",
    n_splits: int = 5,
    lengths: Sequence[float] | None = None,
    positive: str | None = None,
    rng: Rng = 0,
    verbose: Verbose = None,
) -> DecodingResult:
    """Test whether cleaning helps to tell the events of ``epochs`` apart.

    Denoisers and decoders are fitted anew in each fold, on its training trials alone.
    Each subject gets their own denoiser, and all share one decoder. For a subject
    who is left out, the denoiser is fitted on the others, and then adapts to that
    subject's trials without seeing their labels.

    Parameters
    ----------
    epochs : mne.Epochs | list | dict
        The uncleaned trials; for several subjects, a list or dict of Epochs. The
        classes are the names of the events, and every subject needs all of them.
    denoisers : str | AEDenoise | transformer | list | dict
        A kind, an :class:`~mne_ae_denoise.AEDenoise` (only its options are used), or a
        scikit-learn transformer of arrays of trials; or several, by name in a dict. No
        cleaning is always included, as ``"none"``.
    decoder : str | estimator | list | dict
        ``"linear"``, a network of :class:`NetworkClassifier`, or a scikit-learn
        classifier; or several, which then share the cleaned data. One that starts with
        a step of scikit-learn's own gets each trial as a vector in µV; any other gets
        ``(n_epochs, n_channels, n_times)`` in volts.
    split : "stratified" | "subject" | "nested"
        ``"stratified"`` gives each fold an equal share of each subject and class.
        ``"subject"`` leaves out one subject at a time. ``"nested"`` tests each
        stratified fold with the best of ``n_splits`` models, chosen on inner folds.
    n_splits : int
        The number of stratified folds.
    lengths : list of float | None
        Repeat with the trials cut off this many seconds after the event, before they
        are cleaned. None uses them whole.
    positive : str | None
        The class whose true positive rate is given. By default it is the rarer of two
        classes; with more classes, the mean rate is given.
    rng : int | numpy.random.Generator | None
        Seeds the folds, the intervals, and the denoisers and decoders given by name.
    verbose : bool | str | int | None
        MNE's log level during this call.

    Returns
    -------
    result : DecodingResult
        The scores with and without each denoiser.
    """
    seed = int(as_generator(rng).integers(2**31))
    cleaners = {name: _as_denoiser(v, seed) for name, v in _named(denoisers).items()}
    decoders = {name: as_decoder(v, seed) for name, v in _named(decoder).items()}
    if NONE in cleaners or not decoders:
        raise ValueError(f"Pass at least one decoder, and no denoiser named {NONE!r}.")
    with log_level(verbose):
        data = Dataset(epochs)
        folds = data.folds(split, n_splits, seed)
        asked = [data.times[-1]] if lengths is None else lengths
        ends = sorted(set(map(float, asked)))
        half = 0.5 / data.epochs[0].info["sfreq"]
        if not ends or not data.times[0] < ends[0] <= ends[-1] < data.times[-1] + half:
            raise ValueError(
                f"lengths must lie within the trials, {data.times[0]:g} to "
                f"{data.times[-1]:g} s; got {lengths}."
            )
        result = DecodingResult(data, positive, seed)
        inner = n_splits if split == "nested" else None
        for name, denoiser in ({NONE: None} | cleaners).items():
            logger.info(f"Decoding {len(folds)} folds, with the denoiser {name}")
            with log_level(max(logger.getEffectiveLevel(), logging.WARNING)):
                found = cross_predict(
                    data, denoiser, decoders, folds, ends, inner, seed
                )
            result._predictions |= {(name, *key): p for key, p in found.items()}
    return result


def cross_predict(
    data: Dataset,
    denoiser: Any,
    decoders: Mapping[str, Any],
    folds: list[Fold],
    lengths: Sequence[float],
    n_inner: int | None,
    seed: int,
) -> dict[tuple[str, float], Prediction]:
    """Predict every trial from the fold that tests it, by decoder and length."""
    n, n_classes = len(data.labels), len(data.classes)
    found = {
        (name, length): Prediction(np.zeros(n, int), np.zeros((n, n_classes)))
        for name in decoders
        for length in lengths
    }

    @lru_cache(2 * len(data.epochs))
    def fitted(subject: int, rows: tuple[int, ...]) -> Any:
        return _fit_denoiser(data, denoiser, subject, np.array(rows))

    def clean(rows: Array, fit: Array, length: float) -> Array:
        parts = []
        for subject, trials in data.trials(rows).items():
            x = trials.crop(None, min(length, trials.tmax)).get_data()
            if denoiser is not None:
                # A subject who is left out has only the others' trials.
                own = tuple(fit[data.subjects[fit] == subject]) or tuple(fit)
                is_ours = isinstance(denoiser, DenoiseTransformer)
                x = fitted(subject, own).transform(trials if is_ours else x)
            parts.append(x)
        return np.concatenate(parts or [[]])

    for train, test in folds:
        runs = data.stratified(train, n_inner, seed) if n_inner else [(train, test[:0])]
        best = dict.fromkeys(found, -np.inf)
        for fit, judge in runs:
            for length in lengths:
                x_fit, x_judge, x_test = (
                    clean(rows, fit, length) for rows in (fit, judge, test)
                )
                for name, decoder in decoders.items():
                    model = clone(decoder).fit(x_fit, data.labels[fit])
                    if n_inner:
                        auc = _auc(_predict(model, x_judge), data.labels[judge])
                        if auc <= best[name, length]:
                            continue
                        best[name, length] = auc
                    labels, scores = _predict(model, x_test)
                    own = found[name, length]
                    own.labels[test] = labels
                    own.scores[test] = _ranks(scores, data.subjects[test])
    return found


def _fit_denoiser(data: Dataset, denoiser: Any, subject: int, rows: Array) -> Any:
    model, own = clone(denoiser), data.epochs[subject]
    people = [  # under this subject's names for the channels
        mne.EpochsArray(trials.get_data(), own.info, tmin=own.tmin, proj=False)
        for trials in data.trials(rows).values()
    ]
    if isinstance(model, DenoiseTransformer):
        return model._fit_recordings(people)
    # scikit-learn knows nothing but one array of trials.
    model.fit(np.concatenate([x.get_data() for x in people]), data.labels[rows])
    return model


def _predict(model: Any, x: Array) -> Prediction:
    labels = model.predict(x)
    if hasattr(model, "decision_function"):
        scores = model.decision_function(x)
    elif hasattr(model, "predict_proba"):
        scores = model.predict_proba(x)
    else:
        scores = labels[:, None] == model.classes_
    if scores.ndim == 1:
        scores = np.column_stack([-scores, scores])
    return Prediction(labels, scores.astype(float))


def _auc(prediction: Prediction, labels: Array) -> float:
    by_class = [np.flatnonzero(labels == label)[None] for label in np.unique(labels)]
    return score(*prediction, by_class, None)["auc"][0]


def _ranks(scores: Array, subjects: Array) -> Array:
    """Put scores on one scale, so that those of different folds can be pooled."""
    for subject in np.unique(subjects):
        own = subjects == subject
        scores[own] = (rankdata(scores[own], axis=0) - 0.5) / own.sum()
    return scores


def _named(things: Any) -> dict[str, Any]:
    if isinstance(things, Mapping):
        return {str(name): thing for name, thing in things.items()}
    things = things if isinstance(things, list | tuple) else [things]
    named = {_name(thing): thing for thing in things}
    if len(named) < len(things):
        raise ValueError(f"Two of {list(named)} have one name. Name them in a dict.")
    return named


def _name(thing: Any) -> str:
    default = thing if isinstance(thing, str) else type(thing).__name__
    return getattr(thing, "kind", getattr(thing, "network", default))


def _as_denoiser(given: Any, seed: int) -> Any:
    if isinstance(given, str):
        given = AEDenoise(given)
    if isinstance(given, AEDenoise):
        return DenoiseTransformer(
            given.kind,
            fit_params=given.fit_params,
            exclude=given.exclude,
            device=given.device,
            rng=given.rng if isinstance(given.rng, int) else seed,
        )
    if not hasattr(given, "transform"):
        raise TypeError(
            "A denoiser must be a kind, an AEDenoise or a scikit-learn transformer, "
            f"got {type(given).__name__}."
        )
    return given


def as_decoder(given: Any, seed: int) -> Any:
    if given == "linear":
        ridge = RidgeClassifierCV(np.logspace(0, 5, 11), class_weight="balanced")
        features = FunctionTransformer(_linear_features)
        return make_pipeline(features, StandardScaler(), ridge)
    if given in NETWORKS:
        return NetworkClassifier(given, rng=seed)
    if not hasattr(given, "predict"):
        raise ValueError(
            f"decoder must be 'linear', one of {NETWORKS} or a scikit-learn "
            f"classifier, got {given!r}."
        )
    if _takes_vectors(given):
        return make_pipeline(FunctionTransformer(_flat_microvolts), given)
    return given


def _takes_vectors(estimator: Any) -> bool:
    """Say whether the first step is scikit-learn's own, and so takes 2-D data only."""
    is_foreign = not type(estimator).__module__.startswith("sklearn.")
    if is_foreign or isinstance(estimator, FunctionTransformer):
        return False
    if isinstance(estimator, Pipeline):
        return _takes_vectors(estimator[0])
    inner = getattr(estimator, "estimator", None)
    return inner is None or _takes_vectors(inner)


def _linear_features(data: Array) -> Array:
    """Return each channel's mean in 20 spans of time, and its log variance."""
    spans = np.array_split(data, min(20, data.shape[-1]), axis=-1)
    features = [span.mean(axis=-1) for span in spans]
    return np.hstack([*features, np.log(data.var(axis=-1) + 1e-30)])


def _flat_microvolts(data: Array) -> Array:
    return 1e6 * data.reshape(len(data), -1)
