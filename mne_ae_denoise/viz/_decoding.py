"""The effect of cleaning on a classifier."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._utils.tables import Row
from ._figure import finish, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
