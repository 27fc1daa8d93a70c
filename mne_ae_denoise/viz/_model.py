"""Pictures of what a model learnt and removed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._signal.windows import spread
from .._utils.types import Array
from ._figure import finish, make_grid, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COLUMNS = 800
_MOST_CONDITIONS = 12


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
        fig.colorbar(mesh, ax=axes, format="%g", label="RMS over cleaned level")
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
