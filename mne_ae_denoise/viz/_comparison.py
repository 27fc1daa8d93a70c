"""Distributions of SNR, and how their deciles moved."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._utils.types import Array
from ..metrics._statistics import Estimate, deciles
from ._figure import finish, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_distributions(before: Array, after: Mapping[str, Array], show: bool) -> Figure:
    """Draw each titled sample of SNR over the one before cleaning."""
    pooled = np.concatenate([before, *after.values()])
    bins = np.histogram_bin_edges(pooled[np.isfinite(pooled)], 50)
    row = panels(len(after), (3.6, 3.8), sharex=True, sharey=True)
    for ax, (title, values) in zip(row, after.items(), strict=True):
        for sample, label, colour in (before, "before", "0.5"), (values, "after", "C0"):
            counts = np.histogram(sample, bins)[0]
            ax.stairs(counts, bins, fill=True, alpha=0.5, color=colour, label=label)
            ax.axvline(deciles(sample)[4], color=colour, linewidth=1)
        ax.set_title(title, fontsize="medium", parse_math=False)
        ax.set_xlabel("SNR (dB); lines are medians")
    row[0].set_ylabel("Trials × channels")
    row[0].legend(frameon=False)
    return finish(row[0], show)


def plot_shifts(shifts: Mapping[str, Estimate], show: bool) -> Figure:
    """Draw each titled shift function with its intervals."""
    row = panels(len(shifts), (3.6, 3.8), sharey=True)
    ranks = np.arange(1, 10)
    for ax, (title, shift) in zip(row, shifts.items(), strict=True):
        ax.axhline(0, color="0.5", linewidth=1)
        ax.fill_between(ranks, shift.low, shift.high, alpha=0.25, linewidth=0)
        ax.plot(ranks, shift.value, "o-")
        ax.set_title(title, fontsize="medium", parse_math=False)
        ax.set(xlabel="Decile of SNR", xticks=ranks)
    row[0].set_ylabel("Shift (dB), with 95% interval")
    return finish(row[0], show)
