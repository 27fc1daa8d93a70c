"""Clean EEG with autoencoders, through the interface of MNE-Python's ICA."""

from ._engine.cache import clear_cache, list_cache
from ._io.reading import read_raw
from ._utils.findings import Finding
from ._version import __version__
from .bids import denoise_bids
from .denoise import AEDenoise, read_ae_denoise
from .evaluation import Audit, Comparison, audit, compare
from .metrics import compute_snr, compute_snr_gain
from .preprocessing import Preprocessed, find_bad_channels, preprocess
from .removal import RemovalLog, read_removal_log
from .report import add_to_report
from .simulation import simulate_epochs, simulate_raw
from .streaming import Stream
from .viz import plot_snr_gain

__all__ = [
    "AEDenoise",
    "Audit",
    "Comparison",
    "Finding",
    "Preprocessed",
    "RemovalLog",
    "Stream",
    "__version__",
    "add_to_report",
    "audit",
    "clear_cache",
    "compare",
    "compute_snr",
    "compute_snr_gain",
    "denoise_bids",
    "find_bad_channels",
    "list_cache",
    "plot_snr_gain",
    "preprocess",
    "read_ae_denoise",
    "read_raw",
    "read_removal_log",
    "simulate_epochs",
    "simulate_raw",
]
