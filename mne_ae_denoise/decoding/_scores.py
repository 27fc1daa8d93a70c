"""Measures of a classifier, for many resamples of the trials at once."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import rankdata

from .._utils.types import Array

MEASURES = {
    "accuracy": "accuracy",
    "balanced_accuracy": "balanced accuracy",
    "auc": "AUC",
    "tpr": "TPR at 5% FPR",
}


def score(
    predicted: Array, scores: Array, by_class: Sequence[Array], positive: int | None
) -> dict[str, Array]:
    """Measure each resample; ``by_class`` holds its rows, ``(n_resamples, n)`` a class.

    AUC and the true positive rate set each class against the rest.
    """
    hits = [predicted[rows] == label for label, rows in enumerate(by_class)]
    auc, tpr = [], []
    for label, rows in enumerate(by_class):
        rest = np.hstack([*by_class[:label], *by_class[label + 1 :]])
        own, others = scores[rows, label], scores[rest, label]
        n_own, n_others = own.shape[1], others.shape[1]
        ranks = rankdata(np.hstack([own, others]), axis=1)[:, :n_own]
        auc.append((ranks.mean(axis=1) - (n_own + 1) / 2) / n_others)
        threshold = np.sort(others, axis=1)[:, [-1 - n_others // 20]]
        tpr.append(np.mean(own > threshold, axis=1))
    return {
        "accuracy": np.hstack(hits).mean(axis=1),
        "balanced_accuracy": np.mean([own.mean(axis=1) for own in hits], axis=0),
        "auc": np.mean(auc, axis=0),
        "tpr": np.mean(tpr, axis=0) if positive is None else tpr[positive],
    }
