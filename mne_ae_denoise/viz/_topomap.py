"""Maps of the gain in SNR."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import mne
import numpy as np

from .._utils.electrodes import eeg_names, electrode_positions
from .._utils.log import listing
from .._utils.types import Array
from ..metrics._snr import evoked_trials, summarize
from ..metrics._statistics import finite_mean
from ..metrics._trials import Interval
from ._figure import finish, panels
from ._scalp import draw_values, on_chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MEANINGS = {
    "snr": "SNR gain (dB): response over baseline.\n"
    "Smoothing raises it; losing blinks can lower it.",
    "precision": "Gain in precision of the mean amplitude (dB).\n"
    "Red: less error at equal signal. Smoothing gains nothing.",
}


def plot_snr_gain(
    before: mne.BaseEpochs | mne.Evoked,
    after: mne.BaseEpochs | mne.Evoked,
    *,
    baseline: Interval = (None, 0),
    window: Interval = (0, None),
    measure: Literal["snr", "precision"] = "snr",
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
    measure : "snr" | "precision"
        ``"snr"`` is that of :func:`compute_snr`. Smoothing raises it, and removing
        blinks that follow the event lowers it. ``"precision"`` needs Epochs: it is how
        far the standard error of the mean amplitude in ``window`` fell, for a signal of
        equal size. Removing blinks raises it; smoothing or scaling alone does not.

        .. versionadded:: 0.2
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
    if measure not in _MEANINGS:
        raise ValueError(f"measure must be 'snr' or 'precision', got {measure!r}.")
    trials = evoked_trials({"before": before, "after": after}, baseline, window)
    gain, title = summarize(trials, measure)
    gains = dict(zip(trials.info["ch_names"], finite_mean(gain, 0), strict=True))
    gains |= {name: np.nan for name in eeg_names(before.info) if name not in gains}
    positions = electrode_positions(trials.info)
    return plot_gain_maps({title: gains}, positions, vmax, show, axes, measure)


def plot_gain_maps(
    maps: Mapping[str, Mapping[str, float]],
    positions: Mapping[str, Array],
    vmax: float | None,
    show: bool,
    axes: Axes | None = None,
    measure: str = "snr",
) -> Figure:
    """Draw gains by title and channel, on one scale."""
    if vmax is not None and not vmax > 0:
        raise ValueError(f"vmax must be positive, got {vmax}.")
    if not positions:
        raise ValueError(
            "A map needs electrode positions, and the channel names are not 10-05. "
            "Call set_montage on the data before cleaning."
        )
    drawn = [on_chart(gains, positions) for gains in maps.values()]
    shown = zip(maps.values(), drawn, strict=True)
    vmax = vmax or max([0.1, *(abs(gains[n]) for gains, ns in shown for n in ns)])
    row = [axes] if axes is not None else panels(len(maps), (4.4, 5.0))
    for ax, (title, gains), points in zip(row, maps.items(), drawn, strict=True):
        colours = draw_values(ax, gains, positions, (-vmax, vmax), "RdBu_r")
        ax.set_title(title, fontsize="medium", parse_math=False)
        if left_out := [name for name in gains if name not in points]:
            note = textwrap.fill(f"Not shown: {listing(left_out)}", 55)
            ax.set_xlabel(note, fontsize="small", parse_math=False)
    row[0].figure.colorbar(colours, ax=row, shrink=0.6, label=_MEANINGS[measure])
    return finish(row[0], show)
