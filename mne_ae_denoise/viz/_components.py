"""The patterns of a model's sources, as scalp maps."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from .._utils.types import Array
from ._figure import finish, make_grid
from ._scalp import draw_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAPS_A_ROW = 5


def plot_components(
    patterns: Mapping[str, Mapping[str, float]],
    positions: Mapping[str, Array],
    show: bool,
) -> Figure:
    """Draw a map under each title, of values from -1 to 1 by channel."""
    n_columns = min(max(len(patterns), 2), _MAPS_A_ROW)
    n_rows = max(1, -(-len(patterns) // n_columns))
    size = 1 + 2.2 * n_columns, 2.4 * n_rows
    fig, grid = make_grid((n_rows, n_columns), size)
    for ax in grid.flat[len(patterns) :]:
        ax.set_axis_off()
    for ax, (title, values) in zip(grid.flat, patterns.items(), strict=False):
        colours = draw_values(ax, values, positions, (-1, 1), "RdBu_r", named=False)
        ax.set_title(title, fontsize="medium")
    if patterns:
        fig.colorbar(colours, ax=grid, shrink=0.7 / n_rows, label="Share of the peak")
    else:
        fig.text(0.5, 0.5, "No artifact with a fixed pattern was found.", ha="center")
    return finish(grid[0, 0], show)
