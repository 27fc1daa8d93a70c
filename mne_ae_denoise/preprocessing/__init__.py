"""From an amplifier's file to clean data."""

from ._bad_channels import find_bad_channels
from ._preprocess import Preprocessed, preprocess

__all__ = ["Preprocessed", "find_bad_channels", "preprocess"]
