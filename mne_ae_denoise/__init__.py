"""Clean EEG with autoencoders, through the interface of MNE-Python's ICA."""

from ._compare import Comparison, compare
from ._version import __version__
from .metrics import compute_snr, compute_snr_gain
from .simulation import simulate_epochs, simulate_raw
from .viz import plot_snr_gain

__all__ = [
    "Comparison",
    "__version__",
    "compare",
    "compute_snr",
    "compute_snr_gain",
    "plot_snr_gain",
    "simulate_epochs",
    "simulate_raw",
]
