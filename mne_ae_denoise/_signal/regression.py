"""The one ridge regression, and the one LCMV filter."""

import numpy as np

from .._utils.types import Array

#: The share of each predictor's power that is added to it. Enough for channels that
#: are linearly dependent, and too little to weaken a prediction.
_RIDGE = 1e-3


def ridge_weights(gram: Array, cross: Array) -> Array:
    """Return ``((gram + ridge * diag(gram))^-1 @ cross).T``, targets by sources.

    For sources ``S`` and targets ``Y``, ``gram = S @ S.T`` and ``cross = S @ Y.T``.
    """
    penalty = np.diag(_RIDGE * gram.diagonal() + np.finfo(float).tiny)
    return np.linalg.solve(gram + penalty, cross).T


def lcmv(patterns: Array, unwanted: Array, ridge: float = 0.0) -> Array:
    """Return the filters that each pass one pattern, and as little else as they can.

    With the patterns as the columns of ``A``, and each unwanted covariance ``C``::

        W = inv(A.T @ inv(C) @ A + ridge * I) @ A.T @ inv(C)
    """
    whitened = (np.linalg.inv(unwanted) @ patterns).swapaxes(-1, -2)
    gram = whitened @ patterns + ridge * np.eye(patterns.shape[1])
    return np.linalg.pinv(gram, 1e-9) @ whitened


def regress(targets: Array, sources: Array) -> Array:
    """Return the weights that best predict ``targets`` from rows of ``sources``."""
    sources = sources - sources.mean(-1, keepdims=True)
    return ridge_weights(sources @ sources.T, sources @ targets.T)
