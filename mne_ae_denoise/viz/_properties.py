"""The pictures of a class of artifact."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._engine.showing import Properties
from .._utils.types import Array
from ._figure import finish, make_grid, plain
from ._scalp import draw_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RANGE_DB = 70  # of a spectrum, so that a stop band does not flatten the rest


def plot_properties(
    classes: Mapping[str, Properties], positions: Mapping[str, Array], show: bool
) -> Figure:
    """Draw a row for each class: its map, its spectrum and its largest moment."""
    size = 10.5, 0.3 + 2.3 * len(classes)
    fig, grid = make_grid((len(classes), 3), size, width_ratios=(1, 1.1, 2))
    for (head, spectrum, course), (name, own) in zip(
        grid, classes.items(), strict=True
    ):
        rms = {channel: 1e6 * value for channel, value in own.rms.items()}
        limits = 0, max(rms.values()) or 1
        colours = draw_values(head, rms, positions, limits, "Reds", named=False)
        fig.colorbar(colours, ax=head, shrink=0.8, label="RMS (µV)")
        head.set_title(f"Removed as {name}", loc="left", fontweight="bold")
        recorded = own.data_power, own.data - np.median(own.data), "0.6", "recorded"
        removed = own.power, own.course, "tab:red", "removed"
        for power, trace, colour, label in (recorded, removed):
            level = 10 * np.log10(1e12 * power[1:] + 1e-30)
            spectrum.semilogx(own.freqs[1:], level, color=colour, lw=1)
            course.plot(own.times, 1e6 * trace, color=colour, lw=0.6, label=label)
        top = spectrum.dataLim.ymax + 3
        spectrum.set_ylim(top - _RANGE_DB, top)
        spectrum.set(xlabel="Frequency (Hz)", ylabel="dB re 1 µV²/Hz")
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
