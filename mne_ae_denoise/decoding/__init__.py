"""Did cleaning help the classifier? This package needs scikit-learn."""

from importlib.util import find_spec

if find_spec("sklearn") is None:
    raise ImportError(
        "mne_ae_denoise.decoding needs scikit-learn: pip install scikit-learn"
    )

from ._classifier import NetworkClassifier
from ._evaluate import evaluate_decoding
from ._result import DecodingResult
from ._transformers import BipolarTransformer, DenoiseTransformer

__all__ = [
    "BipolarTransformer",
    "DecodingResult",
    "DenoiseTransformer",
    "NetworkClassifier",
    "evaluate_decoding",
]
