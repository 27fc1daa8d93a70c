"""The pictures of a class of artifact."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._engine.showing import Properties
from .._utils.types import Array
from ._figure import finish, plain
from ._scalp import draw_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RANGE_DB = 70  # of a spectrum, so that a stop band does not flatten the rest


def plot_properties(
    classes: Mapping[str, Properties], positions: Mapping[str, Array], show: bool
) -> Figure:
    """Draw a row for each class: its map, its spectrum and its largest moment."""
    import matplotlib.pyplot as plt

    fig, grid = plt.subplots(
        len(classes),
        3,
        squeeze=False,
        figsize=(10.5, 0.3 + 2.3 * len(classes)),
        width_ratios=(1, 1.1, 2),
        layout="constrained",
    )
    for (head, spectrum, course), (name, own) in zip(
        grid, classes.items(), strict=True
    ):
        rms = {channel: 1e6 * value for channel, value in own.rms.items()}
        limits = 0, max(rms.values()) or 1
        colours = draw_values(head, rms, positions, limits, "Reds", named=False)
        fig.colorbar(colours, ax=head, shrink=0.8, label="RMS (µV)")
        head.set_title(f"Removed as {name}", loc="left", fontweight="bold")
        levels = [
            10 * np.log10(1e12 * x[1:] + 1e-30) for x in (own.data_power, own.power)
        ]
        traces = own.data - np.median(own.data), own.course
        styles = zip(
            levels, traces, ("0.6", "tab:red"), ("recorded", "removed"), strict=True
        )
        for level, trace, colour, label in styles:
            spectrum.semilogx(own.freqs[1:], level, color=colour, lw=1)
            course.plot(own.times, 1e6 * trace, color=colour, lw=0.6, label=label)
        top = np.max(levels) + 3
        spectrum.set(
            xlabel="Frequency (Hz)",
            ylabel="dB re 1 µV²/Hz",
            ylim=(top - _RANGE_DB, top),
        )
        spectrum.xaxis.set_major_formatter("{x:g}")
        spectrum.set_title(f"At {plain(own.channel)}", loc="left", fontsize="medium")
        where = "" if own.item is None else f", in epoch {own.item}"
        course.set_title(
            f"Its largest moment there{where}", loc="left", fontsize="medium"
        )
        course.set(xlabel="Time (s)", ylabel="µV")
        course.margins(x=0)
    grid[0, 2].legend(ncols=2, frameon=False, fontsize="small")
    return finish(grid[0, 0], show)
