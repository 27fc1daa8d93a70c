"""Maps of the gain in SNR."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._utils.electrodes import direction_of, electrode_positions
from .._utils.log import listing
from .._utils.types import Array
from ..metrics._snr import evoked_trials, summarize_gain
from ..metrics._statistics import finite_mean
from ..metrics._trials import Interval
from ._figure import finish, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEWEST_TO_INTERPOLATE = 8


def plot_snr_gain(
    before: mne.BaseEpochs | mne.Evoked,
    after: mne.BaseEpochs | mne.Evoked,
    *,
    baseline: Interval = (None, 0),
    window: Interval = (0, None),
    vmax: float | None = None,
    axes: Axes | None = None,
    show: bool = True,
) -> Figure:
    """Map each electrode's gain in SNR, under the amplitude kept and the power gain.

    Without a montage, positions follow from 10-05 names. Channels that have no position
    or no SNR are named under the map. Fewer than 8 are drawn as discs.

    Parameters
    ----------
    before, after : mne.Epochs | mne.Evoked
        The same data, before and after cleaning. Of Epochs, the map shows the mean gain
        of single trials.
    baseline, window : tuple of (float | None)
        As in :func:`compute_snr`.
    vmax : float | None
        The colour bar runs from ``-vmax`` to ``vmax`` dB; by default it spans the data.
    axes : matplotlib.axes.Axes | None
        Where to draw.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.
    """
    trials = evoked_trials({"before": before, "after": after}, baseline, window)
    gain, title = summarize_gain(trials)
    gains = dict(zip(trials.info["ch_names"], finite_mean(gain, 0), strict=True))
    gains |= dict.fromkeys(bad_eeg(before.info), np.nan)
    positions = electrode_positions(trials.info)
    return plot_gain_maps({title: gains}, positions, vmax, show, axes)


def bad_eeg(info: mne.Info) -> list[str]:
    """Name the EEG channels that are marked bad."""
    names = [info["ch_names"][i] for i in mne.pick_types(info, eeg=True, exclude=())]
    return [name for name in names if name in info["bads"]]


def plot_gain_maps(
    maps: Mapping[str, Mapping[str, float]],
    positions: Mapping[str, Array],
    vmax: float | None,
    show: bool,
    axes: Axes | None = None,
) -> Figure:
    """Draw gains by title and channel, on one scale."""
    if vmax is not None and not vmax > 0:
        raise ValueError(f"vmax must be positive, got {vmax}.")
    # Two names at one place cannot both be drawn.
    places = {tuple(_flatten(xyz).round(4)): name for name, xyz in positions.items()}
    if not places:
        raise ValueError(
            "A map needs electrode positions, and the channel names are not 10-05. "
            "Call set_montage on the data before cleaning."
        )
    drawn = [
        {name: xy for xy, name in places.items() if np.isfinite(gains[name])}
        for gains in maps.values()
    ]
    shown = zip(maps.values(), drawn, strict=True)
    vmax = vmax or max([0.1, *(abs(gains[n]) for gains, ns in shown for n in ns)])
    row = [axes] if axes is not None else panels(len(maps), (4.4, 5.0))
    for ax, (title, gains), points in zip(row, maps.items(), drawn, strict=True):
        xy = np.reshape(list(points.values()), (-1, 2))
        values = [gains[name] for name in points]
        colours = _draw(ax, xy, values, list(points), vmax)
        ax.set_title(title, fontsize="medium", parse_math=False)
        if left_out := [name for name in gains if name not in points]:
            note = textwrap.fill(f"Not shown: {listing(left_out)}", 55)
            ax.set_xlabel(note, fontsize="small", parse_math=False)
    row[0].figure.colorbar(colours, ax=row, shrink=0.6, label="SNR gain (dB)")
    return finish(row[0], show)


def _flatten(position: Array) -> Array:
    """Project as the 10-20 chart does: the ring Fpz-T7-Oz at 0.8 of the outline."""
    x, y, z = direction_of(position)
    radius, angle = 0.8 * np.arccos(z) / (np.pi / 2), np.arctan2(y, x)
    return radius * np.array([np.cos(angle), np.sin(angle)])


def _draw(
    ax: Axes, xy: Array, values: Sequence[float], names: Sequence[str], vmax: float
) -> Any:
    sparse = len(names) < _FEWEST_TO_INTERPOLATE
    # Triangulation fails on an exact ring or line, so nudge the points.
    nudge = np.random.default_rng(0).normal(0, 1e-3, xy.shape)
    image, _ = mne.viz.plot_topomap(
        np.zeros(3) if sparse else np.array(values),
        np.eye(3, 2) / 2 if sparse else xy + nudge,
        sphere=1.0,
        sensors=False,
        contours=0,
        image_interp="linear",  # a cubic would show gains that no electrode has
        res=128,
        cmap="RdBu_r",
        vlim=(-vmax, vmax),
        axes=ax,
        show=False,
    )
    if sparse:
        image.set_visible(False)
        fill = image.to_rgba(np.array(values))
        ax.scatter(xy[:, 0], xy[:, 1], s=700, c=fill, ec="0.3", zorder=4, clip_on=False)
    size = float(np.clip(48 / np.sqrt(max(len(names), 1)), 3, 8))
    for (x, y), name, value in zip(xy, names, values, strict=True):
        style: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 5}
        colour = "white" if abs(value) > 0.65 * vmax else "black"
        ax.text(x, y, name, size=size, color=colour, parse_math=False, **style)
    return image
