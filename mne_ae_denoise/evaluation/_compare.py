"""Set cleaned versions of the same data side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._signal.spectra import BANDS
from .._utils import tables
from .._utils.electrodes import eeg_names, electrode_positions
from .._utils.log import Verbose, log_level
from .._utils.types import Array
from ..metrics._measure import Measures, columns, measure
from ..metrics._snr import caption
from ..metrics._statistics import Estimate, decile_vote, mean_interval
from ..metrics._trials import Interval, line_up
from ..viz._comparison import plot_distributions, plot_shifts
from ..viz._topomap import plot_gain_maps

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BEFORE = "before"
_CALM_POWER = 0.8
# What is printed: the column, its heading and its format.
_PRINTED = [
    ("snr_shift", "SNR shift, dB", "{:+.2f}"),
    ("amplitude_kept", "amplitude kept", "{:.0%}"),
    ("evoked_power_gain", "evoked power / noise, dB", "{:+.2f}"),
    ("deciles_up", "deciles up, of 9", "{:.2g}"),
    ("evoked_snr_gain", "SNR gain of the average, dB", "{:+.2f}"),
    ("won_snr_shift", "subjects won: SNR shift", "{}"),
    ("won_evoked_power_gain", "subjects won: power / noise", "{}"),
    ("sme", "SME, V", "{:.2e}"),
    *((f"{b}_power_left", f"{b} power left", "{:.0%}") for b in BANDS),
    *((f"{b}_calm_power_left", f"{b} power left when calm", "{:.0%}") for b in BANDS),
    ("alpha_centre", "centre of alpha, Hz", "{:.2f}"),
    ("rms_left", "RMS left", "{:.0%}"),
    ("score_1", "Score 1", "{:.0f}"),
    ("score_2", "Score 2", "{:.0f}"),
    ("rrmse", "RRMSE, time", "{:.2f}"),
    ("spectral_rrmse", "RRMSE, spectrum", "{:.2f}"),
    ("correlation", "correlation", "{:.2f}"),
    ("psnr", "PSNR, dB", "{:.1f}"),
    ("ssim", "SSIM", "{:.2f}"),
]


def compare(
    before: Any,
    after: Mapping[str, Any],
    truth: Any = None,
    *,
    baseline: Interval | None = (None, 0),
    window: Interval = (0, None),
    verbose: Verbose = None,
) -> Comparison:
    """Measure what each of several cleanings did to the same data.

    Parameters
    ----------
    before : mne.Epochs | mne.Evoked | mne.io.Raw | list | dict
        The data before cleaning; for several subjects, a list or a dict of them. EEG
        channels that are not marked bad are used. Raw is measured in pieces of 2 s
        outside BAD spans. It has no SNR, and gets the power left in each band.
    after : dict
        The cleaned data by the method's name, each laid out like ``before``. Any tool
        may have made them: channels are matched by name and trials by event, and an
        array of the shape of ``before.get_data()`` will do.
    truth : like ``before`` | None
        The data without artifacts, if known. It adds the measures of fidelity, and the
        amplitude kept is then that of the true response.
    baseline, window : tuple of (float | None)
        As in :func:`compute_snr`. ``baseline=None`` skips what needs a stimulus.
    verbose : bool | str | int | None
        MNE's log level during this call.

    Returns
    -------
    comparison : Comparison
        Print it, convert it or plot it.
    """
    if not isinstance(after, Mapping) or not after:
        raise TypeError("after must be a dict such as {'ica': cleaned}, and not empty.")
    if _BEFORE in after:
        raise ValueError(f"{_BEFORE!r} names the uncleaned data; choose another name.")
    inputs = {_BEFORE: before} | {f"after[{k!r}]": v for k, v in after.items()}
    if truth is not None:
        inputs["truth"] = truth
    inputs = {name: by_subject(value) for name, value in inputs.items()}
    for name, subjects in inputs.items():
        if not subjects or subjects.keys() != inputs[_BEFORE].keys():
            raise ValueError(
                f"Every input needs the same subjects, and one at least: {name} has "
                f"{list(subjects)}, and before has {list(inputs[_BEFORE])}."
            )

    result = Comparison([_BEFORE, *map(str, after)])
    for subject, inst in inputs[_BEFORE].items():
        with log_level(verbose):
            versions = {name: value[subject] for name, value in inputs.items()}
            trials = line_up(versions, baseline, window)
        result._averaged = trials.averaged
        result._positions |= electrode_positions(trials.info)
        result._ch_names += eeg_names(inst.info)
        labels = trials.labels
        for condition in [None, *filter(None, np.unique(labels).tolist())]:
            rows = np.flatnonzero((labels == condition) | (condition is None))
            group = result._measures.setdefault(condition, {})
            if len(rows) == len(labels) and condition is not None:
                group[subject] = result._measures[None][subject]
                continue
            group[subject] = {
                method: measure(trials, version, rows, truth is not None)
                for version, method in enumerate(result.methods)
            }
    return result


class Comparison:
    """The result of :func:`compare`.

    Over several subjects, each figure is the mean of theirs, and its interval is
    across subjects.

    Attributes
    ----------
    methods : list of str
        ``"before"``, and then the methods' names.
    """

    def __init__(self, methods: list[str]) -> None:
        self.methods = methods
        # By condition (None is all of them), subject and method.
        self._measures: dict[str | None, dict[Any, dict[str, Measures]]] = {}
        self._positions: dict[str, Array] = {}
        self._ch_names: list[str] = []
        self._averaged = False

    @property
    def conditions(self) -> list[str]:
        """The names of the events."""
        return [name for name in self._measures if name is not None]

    def __repr__(self) -> str:
        return self.to_string()

    def to_string(self, *, condition: str | None = None) -> str:
        """Return the table, followed by a caution for each doubtful gain.

        Parameters
        ----------
        condition : str | None
            One condition, or None for all trials.

        Returns
        -------
        text : str
            What ``print`` shows.
        """
        subjects = self._subjects(condition)
        rows = self._summary(subjects)
        cells = [["", *rows]] + [
            [heading, *(tables.cell(row, name, form) for row in rows.values())]
            for name, heading, form in _PRINTED
            if name in rows[_BEFORE]
        ]
        size = f"{len(subjects)} subject(s), {rows[_BEFORE]['n_trials']} trial(s)"
        lines = [f"{size}; 95% intervals in brackets", tables.to_text(cells)]
        for method in self.methods[1:]:
            lines += [f"Caution: {method} {text}." for text in _cautions(rows[method])]
        return "\n".join(lines)

    def to_data_frame(self, *, by: str | Sequence[str] = ()) -> Any:
        """Return every figure, in one row for each method.

        Parameters
        ----------
        by : str | list of str
            Split the rows further, by any of ``"subject"``, ``"condition"`` and
            ``"channel"``.

        Returns
        -------
        table : pandas.DataFrame
            The interval of a column ``x`` is in ``x_low`` and ``x_high``.
        """
        by = [by] if isinstance(by, str) else list(by)
        if not set(by) <= {"subject", "condition", "channel"}:
            raise ValueError(f"by takes 'subject', 'condition', 'channel'; got {by}.")
        rows = []
        conditions: list[Any] = self.conditions if "condition" in by else []
        for condition in conditions or [None]:
            everyone = self._subjects(condition)
            groups = {None: everyone}
            if "subject" in by:
                groups = {name: {name: own} for name, own in everyone.items()}
            for subject, group in groups.items():
                for method, summary in self._summary(group).items():
                    parts = (
                        _channels(group, method) if "channel" in by else {0: summary}
                    )
                    for name, figures in parts.items():
                        keys = dict(subject=subject, condition=condition, channel=name)
                        labels = {key: keys[key] for key in by} | {"method": method}
                        rows.append(labels | figures)
        return tables.to_data_frame(rows)

    def vote(self, first: str, second: str, *, condition: str | None = None) -> int:
        """Count the deciles of SNR, out of 9, in which one method beats another.

        Parameters
        ----------
        first, second : str
            The methods. The subjects' trials are pooled.
        condition : str | None
            One condition, or None for all trials.

        Returns
        -------
        n_deciles : int
            Those in which ``first`` is higher.
        """
        if unknown := {first, second} - set(self.methods):
            raise ValueError(f"Unknown method {unknown}; choose from {self.methods}.")
        return decile_vote(self._snr(first, condition), self._snr(second, condition))

    def plot_distributions(
        self, *, condition: str | None = None, show: bool = True
    ) -> Figure:
        """Draw each method's distribution of SNR over the one before cleaning.

        Parameters
        ----------
        condition : str | None
            One condition, or None for all trials.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        after = {t: self._snr(m, condition) for m, t in self._titles(condition).items()}
        return plot_distributions(self._snr(_BEFORE, condition), after, show)

    def plot_shifts(self, *, condition: str | None = None, show: bool = True) -> Figure:
        """Draw how far each method moved each decile of SNR.

        Parameters
        ----------
        condition, show : str | None, bool
            As in :meth:`plot_distributions`.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        shifts, subjects = {}, self._subjects(condition).values()
        for method, title in self._titles(condition).items():
            own: list[Any] = [subject[method].shift for subject in subjects]
            values = [shift.value for shift in own]
            shifts[title] = own[0] if len(own) == 1 else mean_interval(values)
        return plot_shifts(shifts, show)

    def plot_topomaps(
        self,
        *,
        condition: str | None = None,
        vmax: float | None = None,
        show: bool = True,
    ) -> Figure:
        """Draw a row of maps like :func:`plot_snr_gain`, on one scale.

        Parameters
        ----------
        condition : str | None
            One condition, or None for all trials.
        vmax : float | None
            The end of the colour bar in dB; by default it spans the data.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        maps = {}
        for method, title in self._titles(condition).items():
            channels = _channels(self._subjects(condition), method)
            maps[title] = dict.fromkeys(self._ch_names, np.nan)
            maps[title] |= {name: row["snr_gain"] for name, row in channels.items()}
        return plot_gain_maps(maps, self._positions, vmax, show)

    def _subjects(self, condition: str | None) -> dict[Any, dict[str, Measures]]:
        if condition not in self._measures:
            raise ValueError(f"Unknown condition {condition!r}; got {self.conditions}.")
        return self._measures[condition]

    def _summary(self, subjects: Mapping[Any, dict[str, Measures]]) -> dict[str, dict]:
        """Average each method's figures over subjects, and count who won each."""
        own = {m: [s[m].overall for s in subjects.values()] for m in self.methods}
        rows = {method: _average(figures) for method, figures in own.items()}
        for name in ("snr_shift", "evoked_power_gain"):
            if len(subjects) > 1 and name in rows[_BEFORE]:
                scores = np.array([[row[name] for row in own[m]] for m in own]).round(9)
                # A tie goes to the earlier method, and so to doing nothing.
                winners = np.nan_to_num(scores, nan=-np.inf).argmax(axis=0)
                winners = winners[np.isfinite(scores).any(axis=0)]
                for index, row in enumerate(rows.values()):
                    row[f"won_{name}"] = int(np.sum(winners == index))
        return rows

    def _snr(self, method: str, condition: str | None) -> Array:
        subjects = self._subjects(condition).values()
        snr = np.concatenate([subject[method].snr for subject in subjects])
        if not snr.size:
            raise ValueError("SNR needs Epochs or Evoked, with a baseline.")
        return snr

    def _titles(self, condition: str | None) -> dict[str, str]:
        self._snr(_BEFORE, condition)  # says so if there is nothing to draw
        titles = {}
        for method, row in list(self._summary(self._subjects(condition)).items())[1:]:
            kept = Estimate(*(row[f"amplitude_kept{e}"] for e in ("", "_low", "_high")))
            power = row.get("evoked_power_gain", np.nan)
            name = method if condition is None else f"{method}, {condition}"
            figures = caption(row["snr_gain"], kept, power, self._averaged)
            titles[method] = f"{name}\n{figures}"
        return titles


def by_subject(data: Any) -> dict[Any, Any]:
    """Name one recording, a list or a dict of them by subject."""
    if isinstance(data, Mapping):
        return dict(data)
    return dict(enumerate(data if isinstance(data, list | tuple) else [data]))


def _average(rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Average subjects' figures, and replace their intervals by one across them."""
    if len(rows) == 1:
        return dict(rows[0])
    result: dict[str, Any] = {}
    for name in rows[0]:
        values = [row.get(name, np.nan) for row in rows]
        if name == "n_trials":
            result[name] = sum(values)
        elif f"{name}_low" in rows[0] or name == "evoked_power_gain":
            result |= columns(name, mean_interval(values))
        elif name not in result:
            result[name] = mean_interval(values).value
    return result


def _channels(subjects: Mapping[Any, dict[str, Measures]], method: str) -> dict:
    rows: dict[str, list[dict[str, float]]] = {}
    for own in (subject[method] for subject in subjects.values()):
        for index, name in enumerate(own.ch_names):
            row = {column: values[index] for column, values in own.by_channel.items()}
            rows.setdefault(name, []).append(row)
    return {name: _average(own) for name, own in rows.items()}


def _cautions(row: Mapping[str, float]) -> Iterator[str]:
    """Yield what is doubtful about a method, to follow its name."""
    kept, shift = row.get("amplitude_kept", 1.0), row.get("snr_shift", 0.0)
    power = row.get("evoked_power_gain", np.inf)
    if np.isnan(kept):
        yield "cannot be checked, as no response stands out from the noise. Use audit"
    elif not 0.9 <= kept <= 1.1:
        yield (
            f"leaves the signal at {kept:.0%} of its amplitude. Use audit to tell "
            "whether that signal is from the brain or an artifact"
        )
    if shift > max(power, 0) + 1:
        yield (
            f"gains in SNR ({shift:+.1f} dB) what it does not gain in evoked power "
            f"over noise ({power:+.1f} dB). Report the latter"
        )
    if low := [b for b in BANDS if row.get(f"{b}_calm_power_left", 1) < _CALM_POWER]:
        yield (
            f"leaves under {_CALM_POWER:.0%} of the {', '.join(low)} power even in the "
            "calmer half of the time. Use audit to tell whether it took brain signal"
        )
