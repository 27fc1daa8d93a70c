"""From an amplifier's file to clean data."""

from ._bad_channels import find_bad_channels
from ._chain import Decision
from ._preprocess import Preprocessed, preprocess

__all__ = ["Decision", "Preprocessed", "find_bad_channels", "preprocess"]
