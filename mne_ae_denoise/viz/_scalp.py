"""One value an electrode, drawn on the head."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._utils.electrodes import direction_of
from .._utils.types import Array
from ._figure import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_TO_INTERPOLATE = 8
_MOST_NAMED_BARS = 24


def on_chart(
    values: Mapping[str, float], positions: Mapping[str, Array]
) -> dict[str, tuple[float, ...]]:
    """Return where to draw the channels that have a position and a value."""
    # Two names at one place cannot both be drawn.
    places = {tuple(_flatten(xyz).round(4)): name for name, xyz in positions.items()}
    return {n: xy for xy, n in places.items() if np.isfinite(values.get(n, np.nan))}


def draw_values(
    ax: Axes,
    values: Mapping[str, float],
    positions: Mapping[str, Array],
    limits: tuple[float, float],
    cmap: str,
    named: bool = True,
) -> Any:
    """Draw a map, or without positions a bar a channel; return the colour scale."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    colours = ScalarMappable(Normalize(*limits), cmap)
    if not positions:
        fill = colours.to_rgba(np.array(list(values.values())))
        ax.barh(range(len(values)), list(values.values()), color=fill, ec="0.5", lw=0.4)
        step = math.ceil(len(values) / _MOST_NAMED_BARS)
        names = list(map(plain, values))[::step]
        ax.set_yticks(range(0, len(values), step), names, fontsize=6)
        ax.invert_yaxis()
        return colours
    points = on_chart(values, positions)
    xy = np.reshape(list(points.values()), (-1, 2))
    own = np.array([values[name] for name in points])
    sparse = len(points) < _FEWEST_TO_INTERPOLATE
    # Triangulation fails on an exact ring or line, so nudge the points.
    nudge = np.random.default_rng(0).normal(0, 1e-3, xy.shape)
    image, _ = mne.viz.plot_topomap(
        np.zeros(3) if sparse else own,
        np.eye(3, 2) / 2 if sparse else xy + nudge,
        sphere=1.0,
        sensors=False,
        contours=0,
        image_interp="linear",  # a cubic would show values that no electrode has
        res=128,
        cmap=cmap,
        vlim=limits,
        axes=ax,
        show=False,
    )
    if sparse:  # only the outline of the head is wanted
        image.set_visible(False)
        disc, fill = 700 if named else 250, colours.to_rgba(own)
        ax.scatter(xy[:, 0], xy[:, 1], disc, fill, ec="0.3", zorder=4, clip_on=False)
    if not (named or sparse):
        ax.plot(*xy.T, ".", color="0.3", ms=1.5)
        return image
    size = float(np.clip(48 / np.sqrt(max(len(points), 1)), 3, 8))
    for (x, y), name, value in zip(xy, points, own, strict=True):
        dark = np.mean(colours.to_rgba(value)[:3]) < 0.45
        style: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 5}
        colour = "white" if dark else "black"
        ax.text(x, y, name, size=size, color=colour, parse_math=False, **style)
    return image


def _flatten(position: Array) -> Array:
    """Project as the 10-20 chart does: the ring Fpz-T7-Oz at 0.8 of the outline."""
    x, y, z = direction_of(position)
    radius, angle = 0.8 * np.arccos(z) / (np.pi / 2), np.arctan2(y, x)
    return radius * np.array([np.cos(angle), np.sin(angle)])
