"""Pictures that compare cleanings: by SNR, and by decoding."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._utils.tables import Row
from .._utils.types import Array
from ..metrics._statistics import Estimate, deciles
from ._figure import finish, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_distributions(before: Array, after: Mapping[str, Array], show: bool) -> Figure:
    """Draw each titled sample of SNR over the one before cleaning."""
    pooled = np.concatenate([before, *after.values()])
    bins = np.histogram_bin_edges(pooled[np.isfinite(pooled)], 50)
    row = panels(len(after), (3.6, 3.8), sharex=True, sharey=True)
    for ax, (title, values) in zip(row, after.items(), strict=True):
        for sample, label, colour in (before, "before", "0.5"), (values, "after", "C0"):
            counts = np.histogram(sample, bins)[0]
            ax.stairs(counts, bins, fill=True, alpha=0.5, color=colour, label=label)
            ax.axvline(deciles(sample)[4], color=colour, linewidth=1)
        ax.set_title(title, fontsize="medium", parse_math=False)
        ax.set_xlabel("SNR (dB); lines are medians")
    row[0].set_ylabel("Trials × channels")
    row[0].legend(frameon=False)
    return finish(row[0], show)


def plot_shifts(shifts: Mapping[str, Estimate], show: bool) -> Figure:
    """Draw each titled shift function with its intervals."""
    row = panels(len(shifts), (3.6, 3.8), sharey=True)
    ranks = np.arange(1, 10)
    for ax, (title, shift) in zip(row, shifts.items(), strict=True):
        ax.axhline(0, color="0.5", linewidth=1)
        ax.fill_between(ranks, shift.low, shift.high, alpha=0.25, linewidth=0)
        ax.plot(ranks, shift.value, "o-")
        ax.set_title(title, fontsize="medium", parse_math=False)
        ax.set(xlabel="Decile of SNR", xticks=ranks)
    row[0].set_ylabel("Shift (dB), with 95% interval")
    return finish(row[0], show)


def plot_decoding(
    rows: Sequence[Row],
    subjects: Sequence[Row],
    measure: str,
    label: str,
    chance: float,
    show: bool,
) -> Figure:
    """Draw each route at the longest length, and over lengths if there are several."""

    def route(row: Row) -> str:
        return plain(f"{row['decoder']}: {row['denoiser']}")

    lengths = {row["length"] for row in rows}
    longest = [row for row in rows if row["length"] == max(lengths)]
    longest.sort(key=lambda row: row["decoder"])
    size = (3.8, max(3.0, 1 + 0.3 * len(longest)))
    level, change, *course = panels(2 + (len(lengths) > 1), size)
    for y, row in enumerate(longest):
        colour = f"C{y}" if course else "C0"
        same = [
            s
            for s in subjects
            if route(s) == route(row) and s["length"] == row["length"]
        ]
        for ax, name in [(level, measure), (change, f"{measure}_change")]:
            ax.plot([s[name] for s in same], [y] * len(same), "|", color="0.5")
            ax.plot(row[name], y, "o", color=colour)
        ends = [row[f"{measure}_change_{end}"] for end in ("low", "high")]
        change.plot(ends, [y, y], color=colour)
        for ax in course:
            points = [(r["length"], r[measure]) for r in rows if route(r) == route(row)]
            ax.plot(*zip(*points, strict=True), "o-", color=colour)
    for ax, zero in [(level, chance), (change, 0)]:
        ax.axvline(zero, color="0.5", linestyle=":")
        ax.set(ylim=(len(longest) - 0.5, -0.5), yticks=[])
        ax.locator_params(axis="x", nbins=5)
    level.set_yticks(range(len(longest)), list(map(route, longest)))
    level.set_xlabel(f"{label}\nticks are subjects; dotted is chance")
    change.set_xlabel("Change from no cleaning\nwith its 95% interval")
    for ax in course:
        ax.set(xlabel="End of the trial (s)", ylabel=label)
    return finish(level, show)
