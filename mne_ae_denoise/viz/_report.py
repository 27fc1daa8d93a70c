"""Pictures that only reports use."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._utils.types import Array
from ._figure import finish, make_grid, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EEG_TOP = 30  # Hz
_STOP_BAND = 35  # dB below the EEG


def plot_spectra(freqs: Array, before: Array, after: Array) -> Figure:
    """Draw both spectra, and their ratio, over channels."""
    freqs, before, after = (x[..., freqs > 0] for x in (freqs, before, after))
    left, right = panels(2, (4.5, 3.2), sharex=True)
    old, new = (10 * np.log10(np.maximum(1e12 * x, 1e-30)) for x in (before, after))
    # A filter has left nothing in a stop band, and a ratio there means nothing.
    typical = np.median(old, axis=0)
    floor = np.quantile(typical[freqs <= max(_EEG_TOP, freqs[0])], 0.75) - _STOP_BAND
    for ax, values, colour, label in (
        (left, old, "tab:red", "before"),
        (left, new, "black", "after"),
        (right, np.where(typical > floor, new - old, np.nan), "black", None),
    ):
        low, middle, high = np.percentile(values, [5, 50, 95], axis=0)
        ax.fill_between(freqs, low, high, color=colour, alpha=0.15, lw=0)
        ax.plot(freqs, middle, color=colour, lw=1, label=label)
    left.set(xscale="log", xlabel="Frequency (Hz)", ylabel="Power (dB re 1 µV²/Hz)")
    right.set(xlabel="Frequency (Hz)", ylabel="After over before (dB)")
    left.set_ylim(bottom=max(left.get_ylim()[0], floor - _STOP_BAND / 2))
    right.axhline(0, color="tab:red", lw=0.6)
    ticks = [f for f in (1, 2, 5, 10, 20, 50, 200, 1000) if freqs[0] <= f <= freqs[-1]]
    left.set_xticks(ticks, list(map(str, ticks)))
    left.set_xticks([], minor=True)
    left.set_xlim(freqs[0], freqs[-1])
    left.legend(frameon=False)
    return finish(left, False)


def plot_conditions(
    times: Array,
    both: Sequence[Array],
    groups: Mapping[str, Array],
    ch_names: Sequence[str],
    window: tuple[float, float],
) -> Figure:
    """Draw the conditions' averages at each channel, before and after, on one scale."""
    size = max(10.4, 2.2 * len(ch_names)), 5
    fig, grid = make_grid((2, len(ch_names)), size, sharex=True, sharey="col")
    for axes, trials, stage in zip(grid, both, ("Before", "After"), strict=True):
        for row, ax in enumerate(axes):
            for own in groups.values():
                x = 1e6 * trials[own, row]
                mean, error = x.mean(0), x.std(0, ddof=1) / np.sqrt(len(x))
                ax.plot(times, mean, lw=1.1)
                ax.fill_between(times, mean - error, mean + error, alpha=0.2, lw=0)
            ax.axvspan(*window, color="0.93", zorder=0)
            ax.axhline(0, color="0.5", lw=0.6)
            ax.axvline(0, color="0.5", lw=0.6)
            ax.margins(x=0)
        axes[0].set_ylabel(f"{stage} cleaning (µV)")
    for top, bottom, name in zip(*grid, ch_names, strict=True):
        top.set_title(plain(name))
        bottom.set_xlabel("Time (s)")
    legend = [plain(name[:30]) for name in groups]
    lines = grid[0, 0].lines[: len(groups)]
    fig.legend(lines, legend, loc="outside upper center", ncols=6, frameon=False)
    return fig


def plot_evokeds(
    times: Array, both: Sequence[Array], groups: Mapping[str, Array]
) -> Figure:
    """Draw a row for each condition: its average before, after, and what went."""
    size = 9.8, 0.6 + 1.7 * len(groups)
    fig, grid = make_grid((len(groups), 3), size, sharex=True, sharey="row")
    for axes, (name, own) in zip(grid, groups.items(), strict=True):
        old, new = (x[own].mean(0) for x in both)
        titles = f"{plain(name[:30])}: before", "after", "removed"
        styles = zip((old, new, old - new), ("tab:red", "k", "tab:blue"), strict=True)
        for ax, title, (x, colour) in zip(axes, titles, styles, strict=True):
            ax.plot(times, 1e6 * x.T, color=colour, lw=0.5, alpha=0.6)
            ax.axvline(0, color="0.5", lw=0.6)
            ax.set_title(title, loc="left", fontsize="medium")
            ax.margins(x=0)
        axes[0].set_ylabel("µV")
    grid[-1, 1].set_xlabel("Time (s)")
    return fig


def plot_group(
    subjects: Sequence[str], values: Mapping[str, Array], flagged: Mapping[str, Array]
) -> Figure:
    """Draw a dot for each recording, by participant, in a panel for each figure."""
    labels, places = np.unique(subjects, return_inverse=True)
    x = places + np.random.default_rng(0).uniform(-0.15, 0.15, len(places))
    fig, grid = make_grid((len(values), 1), (9.8, 0.8 + 1.3 * len(values)), sharex=True)
    for ax, (heading, y) in zip(grid[:, 0], values.items(), strict=True):
        ax.scatter(x, y, s=16, c=np.where(flagged[heading], "tab:red", "0.35"))
        ax.axhline(np.nanmedian(y), color="0.7", lw=0.8, zorder=0)
        ax.set_title(heading, loc="left", fontsize="medium")
        ax.margins(y=0.15)
    ticks = range(0, len(labels), -(-len(labels) // 50))
    rotation = 90 if len(labels) > 12 else 0
    ax.set_xticks(ticks, [plain(labels[i]) for i in ticks], rotation=rotation)
    ax.set(xlabel="Participant", xlim=(-0.5, len(labels) - 0.5))
    return fig
