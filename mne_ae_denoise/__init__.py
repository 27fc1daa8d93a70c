"""Clean EEG with autoencoders, through the interface of MNE-Python's ICA."""

from ._version import __version__
from .simulation import simulate_epochs, simulate_raw

__all__ = [
    "__version__",
    "simulate_epochs",
    "simulate_raw",
]
