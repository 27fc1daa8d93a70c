"""Clean a whole BIDS dataset."""

from ._study import BIDSResult, denoise_bids

__all__ = ["BIDSResult", "denoise_bids"]
