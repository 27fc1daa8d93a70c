"""Making and showing figures; pyplot is imported only then."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def panels(n: int, size: tuple[float, float], **options: Any) -> list[Axes]:
    """Make a row of ``n`` axes, each of ``size`` inches."""
    import matplotlib.pyplot as plt

    figsize = (n * size[0] + 0.8, size[1])
    _, axes = plt.subplots(
        1, n, figsize=figsize, layout="constrained", squeeze=False, **options
    )
    return list(axes[0])


def finish(ax: Axes, show: bool) -> Figure:
    """Return the figure of ``ax``, and show it if asked and there is a screen."""
    import matplotlib.pyplot as plt

    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return ax.figure.figure


def plain(text: str) -> str:
    """Keep a user's text from being read as mathematics."""
    return text.replace("$", r"\$")
