"""Making and showing figures; pyplot is imported only then."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def make_grid(shape: tuple[int, int], size: tuple[float, float], **options: Any) -> Any:
    """Make a figure of ``size`` inches, and return it with its 2-D array of axes."""
    import matplotlib.pyplot as plt

    options |= {"figsize": size, "layout": "constrained", "squeeze": False}
    return plt.subplots(*shape, **options)


def panels(n: int, size: tuple[float, float], **options: Any) -> list[Axes]:
    """Make a row of ``n`` axes, each of ``size`` inches."""
    return list(make_grid((1, n), (n * size[0] + 0.8, size[1]), **options)[1][0])


def finish(ax: Axes, show: bool) -> Figure:
    """Return the figure of ``ax``, and show it if asked and there is a screen."""
    import matplotlib.pyplot as plt

    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return ax.figure.figure


def plain(text: str) -> str:
    """Keep a user's text from being read as mathematics."""
    return text.replace("$", r"\$")
