"""The averages of the conditions, and the error with which they are measured."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._signal.mains import hide_hum
from .._signal.windows import spread
from .._utils.types import Array
from ..evaluation._eyes import nearest_rows
from ..evaluation._pair import Pair, Trials
from ..metrics._evoked import amplitude_kept, evoked_power_gain
from ..metrics._measure import columns
from ..metrics._snr import snr_of
from ..metrics._statistics import finite_mean
from ..viz._report import plot_conditions, plot_evokeds
from ._html import folded, grid_table, paragraph, to_html

_SITES = "Fz", "Cz", "Pz", "Oz"
_WINDOW = 0.3, 0.5  # s: that of a P3


@dataclass
class Responses:
    """The trials at a few channels, and the window of their mean amplitude."""

    pair: Pair
    trials: Trials
    ch_names: list[str]
    window: tuple[float, float]

    @classmethod
    def of(
        cls,
        pair: Pair,
        picks: Sequence[str] | None,
        window: tuple[float, float] | None,
    ) -> Responses | str:
        """Cut the trials, or say why there are none."""
        names = pair.ch_names
        if picks is None:
            rows = nearest_rows(_SITES, names, pair.positions)
            if len(names) <= len(_SITES) or not rows:
                rows = spread(len(names), len(_SITES)).tolist()
            picks = [names[row] for row in rows]
        elif not picks or not set(picks) <= set(names):
            raise ValueError(f"picks must name cleaned channels, got {picks!r}.")
        if isinstance(trials := pair.cut_trials(picks), str):
            return trials
        times = trials.times
        if window is None:
            window = _WINDOW if times[-1] >= _WINDOW[1] else (0.0, float(times[-1]))
        if not times[0] <= window[0] < window[1] <= times[-1] + 1 / pair.sfreq:
            raise ValueError(
                f"window must be a start and a stop within the trials, {times[0]:g} to "
                f"{times[-1]:g} s; got {window}."
            )
        return cls(pair, trials, list(picks), window)

    @cached_property
    def measures(self) -> dict[str, tuple[Array, Array]]:
        """By condition, the mean amplitude and its SME: ``(2, n_channels)`` in µV."""
        *both, _, times = self.trials
        first, last = (np.abs(times - t).argmin() for t in self.window)
        scores = 1e6 * np.array([x[..., first : last + 1].mean(-1) for x in both])
        groups = {name: scores[:, own] for name, own in self.trials.groups.items()}
        return {
            name: (x.mean(1), x.std(1, ddof=1) / np.sqrt(x.shape[1]))
            for name, x in groups.items()
        }

    def figures(self) -> dict[str, float]:
        """Return the SME at these channels, and ``compare``'s measures at all."""
        assert not isinstance(self.pair.trials, str)
        *both, labels, times = self.pair.trials.some()
        before, after = (x[..., times > 0] for x in both)
        old, new = (snr_of(x, times > 0, times <= 0) for x in both)
        errors = np.array([error for _, error in self.measures.values()])
        sme = np.sqrt(np.mean(errors**2, (0, 2)))
        return {
            **columns("amplitude_kept", amplitude_kept(before, after, labels=labels)),
            "evoked_power_gain_db": evoked_power_gain(before, after, labels=labels),
            "snr_gain_db": finite_mean(new - old),
            "n_trials": len(self.trials.labels),
            "sme_before_uv": sme[0],
            "sme_after_uv": sme[1],
        }

    @property
    def where(self) -> str:
        start, stop = self.window
        return f"{start:g} to {stop:g} s at {', '.join(self.ch_names)}"

    def to_html(self) -> str:
        """Draw and tabulate the averages."""
        times, groups = self.trials.times, self.trials.groups
        both, hidden = hide_hum(self.trials[:2], self.pair.sfreq)
        caption = (
            "Averages by condition with their standard errors, baseline-corrected and "
            "with no further filter. Both versions have the same trials."
        )
        if hidden:
            caption += " Mains hum is not drawn."
        figure = plot_conditions(times, both, groups, self.ch_names, self.window)
        rows = [["Condition", "Trials", "", *self.ch_names]]
        for name, (means, errors) in self.measures.items():
            heads = [name, str(groups[name].sum()), "before"], ["", "", "after"]
            for head, *own in zip(heads, means, errors, strict=True):
                cells = (f"{m:.1f} ± {e:.2f}" for m, e in zip(*own, strict=True))
                rows.append([*head, *cells])
        text = (
            f"Mean amplitude from {self.window[0]:g} to {self.window[1]:g} s ± its "
            "standardized measurement error (SME), in µV. "
            "A lower SME is better only if the brain signal was kept."
        )
        html = to_html(figure, caption) + paragraph(text) + grid_table(rows)
        assert not isinstance(every := self.pair.trials, str)
        figure = plot_evokeds(times, every[:2], every.groups)
        return html + folded("Every cleaned channel", to_html(figure))
