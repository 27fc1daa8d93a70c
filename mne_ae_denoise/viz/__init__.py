"""Pictures."""

from ._topomap import plot_snr_gain

__all__ = ["plot_snr_gain"]
