"""Measures of what a cleaning did. All but the two SNR functions take arrays."""

from ._evoked import amplitude_kept, evoked_power_gain
from ._fidelity import correlation, psnr, rrmse, spectral_rrmse, ssim
from ._quality import histogram_score, ranking_score
from ._snr import compute_snr, compute_snr_gain
from ._statistics import Estimate, decile_shift, decile_vote, deciles, mean_interval

__all__ = [
    "Estimate",
    "amplitude_kept",
    "compute_snr",
    "compute_snr_gain",
    "correlation",
    "decile_shift",
    "decile_vote",
    "deciles",
    "evoked_power_gain",
    "histogram_score",
    "mean_interval",
    "psnr",
    "ranking_score",
    "rrmse",
    "spectral_rrmse",
    "ssim",
]
