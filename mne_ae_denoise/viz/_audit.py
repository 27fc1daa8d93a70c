"""The audit's figure: the brain signal that was taken, and the eyes that are left."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._utils.types import Array
from ._figure import finish, plain
from ._scalp import draw_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

_MOST_LOST = 50  # percent; the end of the colours, the same for every audit


class LockedAverage(NamedTuple):
    """The average around blinks or saccades; the first axis is before and after."""

    times: Array
    traces: Array  # (2, n_times), of the derivation in which they were found
    fields: Array  # (2, n_channels, n_times)
    label: str  # of the derivation
    ch_names: list[str]
    n_events: int


def plot_audit(
    lost: Mapping[str, Mapping[str, float]],
    averages: Mapping[str, LockedAverage | str],
    positions: Mapping[str, Array],
    title: str,
    show: bool,
) -> Figure:
    """Draw maps of the share lost, then each average or the reason that it lacks."""
    import matplotlib.pyplot as plt

    heights = [3.0, *(0.4 if isinstance(x, str) else 2.6 for x in averages.values())]
    size = max(10.4, 1.2 + 1.7 * len(lost)), sum(heights)
    fig = plt.figure(figsize=size, layout="constrained")
    grid = fig.subfigures(len(heights), squeeze=False, height_ratios=heights)
    top, *rows = grid[:, 0]
    axes = top.subplots(1, len(lost), squeeze=False)[0]
    colours = None
    for ax, (heading, shares) in zip(axes, lost.items(), strict=True):
        percent = {name: 100 * share for name, share in shares.items()}
        ax.set_title(heading, fontsize="medium")
        if np.isfinite(list(percent.values())).any():
            colours = draw_values(
                ax, percent, positions, (0, _MOST_LOST), "Reds", named=False
            )
        else:
            ax.set_axis_off()
    if colours is not None:
        label = "Amplitude lost (%)"
        top.colorbar(colours, ax=axes, shrink=0.7, extend="max", label=label)
    top.suptitle(plain(title), x=0.01, ha="left", weight="bold")
    for row, (heading, average) in zip(rows, averages.items(), strict=True):
        if isinstance(average, str):
            row.text(0.01, 0.4, plain(f"{heading}: {average}."), color="0.3")
        else:
            row.suptitle(plain(heading), x=0.01, ha="left", weight="bold")
            _draw_average(row, average, positions)
    return finish(axes[0], show)


def _draw_average(
    row: SubFigure, average: LockedAverage, positions: Mapping[str, Array]
) -> None:
    course, *maps = row.subplots(1, 3, width_ratios=[2.6, 1, 1])
    late = average.times >= -0.1
    limit = 1e6 * np.abs(average.fields[..., late]).max()
    styles = {"before": "tab:red", "after": "black"}.items()
    for ax, trace, field, (name, colour) in zip(
        maps, average.traces, average.fields, styles, strict=True
    ):
        course.plot(average.times, 1e6 * trace, color=colour, lw=1.2, label=name)
        peak = np.argmax(late * np.abs(trace))
        values = dict(zip(average.ch_names, 1e6 * field[:, peak], strict=True))
        colours = draw_values(
            ax, values, positions, (-limit, limit), "RdBu_r", named=False
        )
        ax.set_title(f"{name}, at {average.times[peak]:.2f} s", fontsize="medium")
    course.axhline(0, color="0.6", lw=0.6)
    course.set(xlabel="Time (s)", ylabel="µV")
    course.set_title(plain(average.label), loc="left", fontsize="medium")
    course.margins(x=0)
    course.legend(frameon=False)
    row.colorbar(colours, ax=maps, shrink=0.8, label="µV")
