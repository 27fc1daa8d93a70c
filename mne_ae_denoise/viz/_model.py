"""Pictures of what a model learnt and removed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._engine.showing import Properties
from .._signal.windows import spread
from .._utils.types import Array
from ._figure import finish, make_grid, panels, plain
from ._scalp import draw_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COLUMNS = 800
_MOST_CONDITIONS = 12
_MAPS_A_ROW = 5
_RANGE_DB = 70  # of a spectrum, so that a stop band does not flatten the rest


def plot_overlay(
    times: Array,
    pairs: Mapping[str, tuple[Array, ...]],
    names: Mapping[int, str],
    most: int,
    show: bool,
) -> Figure:
    """Stack up to ``most`` channels: half the most changed, and half from all over.

    ``pairs`` holds before and after by title; each gets a panel, on one scale.
    """
    rows = list(names)
    before, after = np.ma.masked_invalid(list(pairs.values())).swapaxes(0, 1)
    change = (before - after).std(-1).filled(0).mean(0)
    ranked = np.argsort(-change, kind="stable")
    rest = np.array(sorted(ranked[most // 2 :], key=rows.__getitem__))
    chosen = [*ranked[: most // 2], *rest[spread(len(rest), most - most // 2)]]
    chosen.sort(key=rows.__getitem__)
    offsets = np.ma.median(after, axis=-1, keepdims=True)
    before, after = (1e6 * (x - offsets)[:, chosen] for x in (before, after))
    typical = max(
        7 * np.median(after.std(-1).filled(0)),
        0.4 * np.ma.median(np.ma.ptp(before, -1)),
    )
    spacing = float(f"{typical or 1:.1g}")

    size = max(9 / len(pairs), 3.2), 1.6 + 0.36 * len(chosen)
    axes = panels(len(pairs), size, sharey=True)
    levels = -spacing * np.arange(len(chosen))
    for ax, title, old, new in zip(axes, pairs, before, after, strict=True):
        for x, colour, label in ((old, "tab:red", "before"), (new, "black", "after")):
            ax.plot(times, x.T + levels, color=colour, lw=0.6)[0].set_label(label)
        ax.set_xlabel("Time (s)")
        ax.margins(x=0)
        ax.set_title(
            plain(title), loc="left", fontsize="large" if len(axes) == 1 else "medium"
        )
    axes[0].set_yticks(levels, [plain(names[rows[i]]) for i in chosen])
    axes[0].set_ylabel(f"{spacing:g} µV between channels")
    axes[0].set_ylim(levels[-1] - 1.5 * spacing, 2 * spacing)
    ax.legend(ncols=2, frameon=False, loc="upper right")
    return finish(ax, show)


def plot_loss(history: Mapping[str, list[float]], show: bool) -> Figure:
    """Draw each loss by pass."""
    (ax,) = panels(1, (5, 3.5))
    for name, losses in history.items():
        ax.plot(np.arange(1, len(losses) + 1), losses, ".-", label=plain(name))
    ax.set(xlabel="Pass", ylabel="Loss")
    ax.locator_params(axis="x", integer=True)
    ax.legend(frameon=False)
    return finish(ax, show)


def plot_removal(
    removed: Mapping[str, Array],
    untrusted: Array,
    ch_names: Sequence[str],
    times: Array | None,
    conditions: Sequence[str] | None,
    show: bool,
) -> Figure:
    """Draw channels by time for each class, over a strip of the untrusted windows."""
    from matplotlib.colors import LogNorm

    n_windows, n_channels = len(untrusted), len(ch_names)
    labels, counts = np.unique(conditions or [""], return_counts=True)
    if grouped := 1 < len(labels) <= _MOST_CONDITIONS:
        order = np.argsort(conditions or [], kind="stable")
        removed, untrusted = {k: x[order] for k, x in removed.items()}, untrusted[order]
    edges = np.arange(n_windows + 1) - 0.5 if times is None else times
    # A column shows the largest of its windows, or brief events would vanish.
    cuts = np.arange(0, n_windows, -(-n_windows // _MOST_COLUMNS))
    edges = np.append(edges[cuts], edges[-1])
    heights = [np.clip(0.11 * n_channels, 0.8, 2.6)] * len(removed) + [0.2]
    size = 9.8, sum(heights) + 0.3 * len(heights) + 1
    fig, grid = make_grid((len(heights), 1), size, sharex=True, height_ratios=heights)
    *axes, strip = grid[:, 0]
    ticks, norm = spread(n_channels, 20), LogNorm(0.1, 30, clip=True)
    for ax, (name, sizes) in zip(axes, removed.items(), strict=True):
        image = np.maximum(np.maximum.reduceat(sizes, cuts), 0.1).T
        rows = np.arange(n_channels + 1) - 0.5
        mesh = ax.pcolormesh(
            edges, rows, image, norm=norm, cmap="magma_r", rasterized=True
        )
        ax.set_yticks(ticks, [plain(ch_names[i]) for i in ticks], fontsize=7)
        ax.set_title(f"Removed as {plain(name)}", loc="left")
        ax.invert_yaxis()
    if axes:
        label = "Removed RMS ÷ usual amplitude"
        fig.colorbar(mesh, ax=axes, format="%g", label=label)
    marks = np.logical_or.reduceat(untrusted, cuts)
    strip.stairs(marks.astype(float), edges, fill=True, color="tab:red")
    strip.set_yticks([0.5], ["untrusted"], fontsize=7)
    strip.set(ylim=(0, 1), xlabel="Epoch" if times is None else "Time (s)")
    strip.set_xlim(edges[0], edges[-1])
    strip.locator_params(axis="x", integer=times is None)
    if grouped:
        ends = np.cumsum(counts) - 0.5
        strip.set_xticks(ends - counts / 2, list(map(plain, labels)))
        strip.set_xlabel("Epochs, by condition")
        for ax in grid[:, 0]:
            for end in ends[:-1]:
                ax.axvline(end, color="tab:blue", lw=1)
    return finish(strip, show)


def plot_components(
    patterns: Mapping[str, Mapping[str, float]],
    positions: Mapping[str, Array],
    show: bool,
) -> Figure:
    """Draw a map under each title, of values from -1 to 1 by channel."""
    n_columns = min(max(len(patterns), 2), _MAPS_A_ROW)
    n_rows = max(1, -(-len(patterns) // n_columns))
    size = 1 + 2.2 * n_columns, 2.8 * n_rows
    fig, grid = make_grid((n_rows, n_columns), size)
    for ax in grid.flat[len(patterns) :]:
        ax.set_axis_off()
    for ax, (title, values) in zip(grid.flat, patterns.items(), strict=False):
        colours = draw_values(ax, values, positions, (-1, 1), "RdBu_r", named=False)
        title, _, caption = title.partition("\n")
        ax.set_title(title, fontsize="medium")
        below = {
            "xytext": (0, -4 - 30 * (not positions)),
            "textcoords": "offset points",
        }
        ax.annotate(
            caption, (0.5, 0), xycoords=ax, ha="center", va="top", size="small", **below
        )
    if patterns:
        fig.colorbar(colours, ax=grid, shrink=0.7 / n_rows, label="Share of the peak")
    else:
        fig.text(0.5, 0.5, "No artifact with a fixed pattern was found.", ha="center")
    return finish(grid[0, 0], show)


def plot_properties(
    classes: Mapping[str, Properties], positions: Mapping[str, Array], show: bool
) -> Figure:
    """Draw a row under each title: a map, a spectrum and the largest moment."""
    size = 10.5, 0.3 + 2.3 * len(classes)
    fig, grid = make_grid((len(classes), 3), size, width_ratios=(1, 1.1, 2))
    for (head, spectrum, course), (name, own) in zip(
        grid, classes.items(), strict=True
    ):
        rms = {channel: 1e6 * value for channel, value in own.rms.items()}
        limits = 0, max(rms.values()) or 1
        colours = draw_values(head, rms, positions, limits, "Reds", named=False)
        fig.colorbar(colours, ax=head, shrink=0.8, label="RMS (µV)")
        head.set_title(name, loc="left", fontweight="bold", fontsize="medium")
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
