"""Both errors of a cleaning, measured in the user's own recording."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import mne
import numpy as np

from .._data.events import Conditions
from .._signal.spectra import BANDS, in_band
from .._utils import tables
from .._utils.findings import Finding
from .._utils.log import Verbose, log_level
from .._utils.types import Array, Data
from ..metrics._statistics import decibels, ratio
from ..removal import RemovalLog
from ..viz._audit import LockedAverage, plot_audit
from . import _conditions, _lasting, _probes, _verdict
from ._cleaning import Cleaning, cleaning_of
from ._conditions import printable
from ._left import Residual, judge_left, measure_left
from ._pair import Pair, check_span
from ._verdict import in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

#: Of the mean power of a planted signal: with less, a channel's share means nothing.
_FAINT = 0.05
#: Keeps the probes apart from those of ``fit``, whose stream has no such key.
_STREAM = tuple(b"audit")
_ARTIFACTS = "blink", "saccade", "muscle"
_FORMS = "{:.0%}", "{:.1f}"  # of a share, and of dB or µV
BLIND_SPOTS = "The audit has no figure for vertical eye movements or electrode pops."


def audit(
    model: Any,
    inst: Data,
    *,
    signal: mne.Evoked | None = None,
    conditions: Conditions | None = None,
    tmin: float = -0.2,
    tmax: float = 0.8,
    strength: float = 1.0,
    l_freq: float | None = None,
    h_freq: float | None = None,
    warnings: Sequence[str] = (),
    bads: Mapping[str, str] | None = None,
    rng: int = 0,
    verbose: Verbose = None,
) -> Audit:
    """Measure the brain signal that a cleaning takes, and the artifacts that it leaves.

    Small signals from dipoles in a model of the head are added to the data, which are
    cleaned with and without them. The difference shows what is kept of brain signal.
    Blinks, saccades and bursts of muscle are found in the data, and measured before
    and after cleaning. That needs no clean data, no events and no EOG channel.

    .. versionadded:: 0.2
    .. versionchanged:: 0.4
        Added ``tmin``, ``tmax`` and ``strength``.

    Parameters
    ----------
    model : AEDenoise | mne.preprocessing.ICA
        Fitted, and with its ``exclude`` set. It is not changed.
    inst : Raw | Epochs
        The data before cleaning, which are not changed. A copy is cleaned whole, and
        up to 6 minutes from all over it are searched, outside ``BAD`` spans.
    signal : mne.Evoked | None
        A response to plant as well, at its own size, such as a grand average. It needs
        every cleaned channel, and the data's reference unless that is the average.
        If the data have events, it is also planted at those, and a model like yours
        is fitted with it and without it. That is slow for ICA and for kinds that train.
    conditions : list | dict | None
        As in :func:`preprocess`. None takes the 6 most frequent events of those with 5
        trials or more.
    tmin, tmax : float
        The span around each event of a Raw, in seconds.
    strength : float
        As in :meth:`AEDenoise.apply`.
    l_freq, h_freq : float | None
        The filter that you will apply after cleaning, if any. The bands that it
        removes are not judged.
    warnings : list of str
        The warnings of other steps, to be weighed in the verdict. Those of the model
        are included already.
    bads : dict | None
        Why each bad channel is bad, as :func:`find_bad_channels` gives it.
    rng : int
        The seed of the probes, which are never those that ``fit`` tuned itself on.
    verbose : bool | str | int | None
        MNE's log level during this call.

    Returns
    -------
    result : Audit
        Print it, plot it or convert it.

    See Also
    --------
    compare : Set the output of any tools side by side.

    Notes
    -----
    The probes are small and steady. Brain signal that is very large, or that comes
    just when the artifacts do, can lose more. Pass it as ``signal`` to find out.
    """
    check_span(tmin, tmax)
    with log_level(verbose):
        cleaning = cleaning_of(model, inst, strength)
        inst = cleaning.recording.inst
        log, own = cleaning.apply(after := inst.copy().load_data())
        names = [name for name in inst.ch_names if name in cleaning.ch_names]
        pair = Pair(inst, after, names, conditions, tmin, tmax)
        said = [*([warnings] if isinstance(warnings, str) else warnings), *own]
        later = l_freq, h_freq
        return examine(cleaning, pair, log, said, bads or {}, later, rng, signal)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Audit:
    """The result of :func:`audit`.

    .. versionadded:: 0.2
    .. versionchanged:: 0.4
        Added ``rating``, ``reason``, ``findings``, ``by_condition``, ``distortion``.

    Attributes
    ----------
    rating : "good" | "look" | "cannot tell"
        The verdict. ``"look"`` means that you can and should do something.
    findings : list of Finding
        What needs a look or could not be measured, the worst first, with what to do.
    by_condition : dict of dict
        For each condition: ``"n_trials"``; ``"n_kept"``, those not rejected;
        ``"eyes_uv"``, the larger of its two ``eyes_uv``; and ``"erp_kept"``, the share
        of amplitude that is kept of a response like its average.
    distortion : float
        The size of what a response below 8 Hz loses or gains at any electrode, as a
        share of its own size. For ``unet``, real ERPs show about 1.7 times as much.
    kept : dict
        The share of amplitude kept, under ``"delta"``, ``"theta"``, ``"alpha"``,
        ``"beta"`` and ``"gamma"``. With a ``signal``, also under ``"signal"``, for the
        fitted model, and under ``"signal_at_events"``, for one that is fitted again
        with the signal at the events.
    kept_by_channel : dict of ndarray
        The same at each of ``ch_names``.
    noise_removed : dict
        Under the same keys, how far the recording's power fell, in dB, less what the
        signal lost. Shrinking everything earns nothing.
    left : dict
        The share of amplitude left, under ``"blink"``, ``"saccade"`` and ``"muscle"``.
        Under ``"eog"`` and ``"ecg"``, that of those channels' trace in the EEG.
    left_uv : dict
        What is left of the first three, as a root mean square in µV. Under
        ``"slow_eye"``, the same of all slow activity at F7 − F8. Under
        ``"rhythm"``, that of steady rhythms such as walking's, or 0. Under
        ``"steady_muscle"``, the largest calm level at 30 to 40 Hz among the channels
        that show steady muscle, or 0 if none does.
    eyes_uv : dict of dict
        For each condition, and each difference ``"a − b"``, the ``"vertical"`` and
        ``"horizontal"`` eye signal in the cleaned average: the size of its largest
        mean over 0.2 s, in µV. It includes a few µV of brain signal and noise. The keys
        ``"vertical_before"`` and ``"horizontal_before"`` give it before cleaning.
    unknown : dict
        Why a figure is NaN, by its key; under ``"events"``, why they were not checked.
    cautions : list of str
        The findings, if the rating is ``"look"``.
    notes : list of str
        What bears on the interpretation, but needs no action.
    warnings : list of str
        Every warning of the model and of other steps, word for word.
    ch_names : list of str
        The cleaned channels.
    name : str
        The cleaning.
    seconds : float
        How much data the probes were planted in.
    """

    kept: dict[str, float]
    kept_by_channel: dict[str, Array]
    noise_removed: dict[str, float]
    left: dict[str, float]
    unknown: dict[str, str]
    cautions: list[str]
    notes: list[str]
    ch_names: list[str]
    name: str
    seconds: float
    _positions: dict[str, Array] = field(default_factory=dict)
    left_uv: dict[str, float] = field(default_factory=dict)
    eyes_uv: dict[str, dict[str, float]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    _averages: dict[str, LockedAverage] = field(default_factory=dict)
    rating: Literal["good", "look", "cannot tell"] = "cannot tell"
    findings: list[Finding] = field(default_factory=list)
    by_condition: dict[str, dict[str, float]] = field(default_factory=dict)
    distortion: float = np.nan

    @property
    def verdict(self) -> str:
        """The result in a few sentences, with both errors."""
        n = len(self.findings)
        opening = f"{n} things need a look." if n else "No harm was found."
        if self.rating == "cannot tell":
            opening = f"The audit cannot tell. {self.reason}"
        elif n == 1:
            opening = "One thing needs a look."
        return f"{opening} {self._errors}"

    @property
    def reason(self) -> str:
        """The worst finding without its remedy, or else both errors."""
        more = f" ({n - 1} more)" if (n := len(self.findings)) > 1 else ""
        return self.findings[0].what + more if n else self._errors

    @property
    def _errors(self) -> str:
        text = ""
        if kept := _all_kept(self.kept, self.by_condition):
            least = min(kept, key=kept.__getitem__)
            text = f"{self.name} kept {kept[least]:.0%} of the brain signal where "
            text += f"it took most ({in_words([least])})."
        known = [k for k in _ARTIFACTS if np.isfinite(self.left.get(k, np.nan))]
        if known:
            shares = (f"{self.left[k]:.0%} of the {in_words([k])}" for k in known)
            text += f" It left {', '.join(shares)}."
        if others := [key for key in _ARTIFACTS if key not in known]:
            text += f" Not measured: {in_words(others)}."
        return text.strip()

    def __repr__(self) -> str:
        lines = [self.verdict, *(f"Caution: {text}" for text in self.cautions)]
        if self.rating == "cannot tell":
            lines += [finding.remedy for finding in self.findings]
        lines += [f"Note: {text}" for text in self.notes]
        kept = {"amplitude kept": self.kept, "noise removed, dB": self.noise_removed}
        left = {"amplitude left": self.left, "left, µV": self.left_uv}
        for rows, keys in (kept, self.kept), (left, self.left | self.left_uv):
            cells = [
                [name, *(tables.cell(own, k, form) if k in own else "" for k in keys)]
                for (name, own), form in zip(rows.items(), _FORMS, strict=True)
            ]
            lines += ["", tables.to_text([["", *keys], *cells])]
        if self.by_condition:
            lines += ["", tables.to_text(self._condition_table())]
        lines.append("")
        for reason in dict.fromkeys(self.unknown.values()):
            names = in_words(k for k, own in self.unknown.items() if own == reason)
            because = reason[0].lower() + reason[1:].rstrip(".")
            lines.append(f"Not measured: {names}, because {because}.")
        return "\n".join([*lines, BLIND_SPOTS])

    def _condition_table(self) -> list[list[str]]:
        rows = [["", "trials kept", "ERP kept", "vertical eyes, µV", "horizontal"]]
        for name in self.by_condition | self.eyes_uv:
            row, eyes = [printable(name), "", ""], self.eyes_uv.get(name, {})
            if own := self.by_condition.get(name):
                row[1] = f"{own['n_kept']} of {own['n_trials']}"
                row[2] = tables.cell(own, "erp_kept", "{:.0%}")
            row += [
                f"{eyes[k]:.1f} (was {eyes[f'{k}_before']:.1f})" if k in eyes else "n/a"
                for k in ("vertical", "horizontal")
            ]
            rows.append(row)
        return rows

    def plot(self, *, show: bool = True) -> Figure:
        """Map the amplitude lost in each band, and draw the blinks and saccades left.

        Without electrode positions, the maps are drawn as bars.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        lost = {}
        for key, kept in self.kept.items():
            figures = f"{kept:.0%} kept\n{self.noise_removed[key]:.1f} dB noise removed"
            heading = f"{key}\n{'not measured' if key in self.unknown else figures}"
            shares = zip(self.ch_names, 1 - self.kept_by_channel[key], strict=True)
            lost[heading.replace("_", " ")] = dict(shares)
        averages: dict[str, LockedAverage | str] = {}
        for key in ("blink", "saccade"):
            if average := self._averages.get(key):
                size = f"{self.left[key]:.0%}, or {self.left_uv[key]:.0f} µV"
                heading = f"What it leaves of {average.n_events} {key}s: {size}"
                averages[heading] = average
            elif key in self.unknown:
                averages[f"No average of {key}s"] = self.unknown[key]
        title = f"What {self.name} takes from brain signal planted in this recording"
        return plot_audit(lost, averages, self._positions, title, show)

    def to_data_frame(self) -> DataFrame:
        """Make a table with a row for each band and channel.

        Returns
        -------
        table : pandas.DataFrame
            The columns are ``band``, ``channel`` and ``kept``; and for the whole cap,
            ``kept_overall`` and ``noise_removed_db``.
        """
        rows = [
            dict(band=key, channel=name, kept=kept, kept_overall=self.kept[key])
            | dict(noise_removed_db=self.noise_removed[key])
            for key, values in self.kept_by_channel.items()
            for name, kept in zip(self.ch_names, values, strict=True)
        ]
        return tables.to_data_frame(rows)


def examine(
    cleaning: Cleaning,
    pair: Pair,
    log: RemovalLog | None,
    warnings: Sequence[str],
    bads: Mapping[str, str],
    later_filter: tuple[float | None, float | None] = (None, None),
    seed: int = 0,
    signal: mne.Evoked | None = None,
) -> Audit:
    """Audit data that are cleaned already."""
    recording, events = cleaning.recording, pair.events
    recording.require(recording.spans(True, cleaning.rows), 2.0, "An audit")
    held = _probes.pass_band(pair, *later_filter)
    bands, lacking = _probes.usable_bands(held)

    # The brain signal that is taken.
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=_STREAM))
    fields = _probes.brain_fields(cleaning, pair, rng)
    losses, distortion, seconds = _probes.band_losses(
        cleaning, pair, bands, fields, rng
    )
    losses = {band: losses.get(band, lacking) for band in BANDS}
    if signal is not None:
        losses |= _probes.response_losses(cleaning, signal, events)
    order = [cleaning.ch_names.index(name) for name in pair.ch_names]
    kept, by_channel, noise = {}, {}, {}
    for key, own in losses.items():
        lost, whole = np.full((2, len(order)), np.nan) if isinstance(own, str) else own
        kept[key] = float(1 - ratio(lost.sum(), whole.sum()))
        each = np.where(whole > _FAINT * whole.mean(), 1 - ratio(lost, whole), np.nan)
        by_channel[key] = each[order]
        fall = _power_ratio(pair, [bands[key]] if key in bands else bands.values())
        noise[key] = float(decibels(np.maximum(kept[key], 0.01) ** 2 * fall))
    found = [*_verdict.judge_recording(pair, log, bads), *_probes.judge_erratic(losses)]

    # The artifacts that are left.
    highest = min(held[1], BANDS["gamma"][1])
    left = measure_left(pair, highest)
    found += [*judge_left(left, pair, cleaning), *_lasting.judge_swings(pair)]
    small, large = left.pop("small_saccade"), left["saccade"]
    if isinstance(small, Residual) and small.share > getattr(large, "share", 0):
        left["saccade"] = small
    known = {k: Residual(np.nan) if isinstance(v, str) else v for k, v in left.items()}
    sizes = {key: float(known[key].microvolts) for key in _ARTIFACTS}
    lasting = {
        "slow_eye": _lasting.slow_eyes(pair, held[0]),
        "steady_muscle": _lasting.steady_muscle(pair, highest),
        "rhythm": _lasting.rhythm(pair, highest),
    }
    for key, steady in lasting.items():
        volts, said = (np.nan, []) if isinstance(steady, str) else steady
        sizes[key] = float(1e6 * volts)
        found += said

    # Both in the averages of the conditions.
    eyes: dict[str, dict[str, float]] = {}
    erps, by_condition = {}, {}
    if not isinstance(trials := pair.trials, str) and not isinstance(events, str):
        signals = _conditions.eye_signals(trials, pair)
        found += _conditions.judge_eyes(signals, cleaning)
        found += _conditions.judge_removed(
            trials, pair, left["blink"], "signal" in kept
        )
        for s in signals:
            both = {s.direction: 1e6 * s.after, f"{s.direction}_before": 1e6 * s.before}
            eyes.setdefault(s.contrast, {}).update(both)
        erps = _probes.erps_kept(cleaning, events, trials, pair, fields)
    if not isinstance(events, str):
        found += _conditions.judge_trials(events)
        for name, (n_kept, n_trials) in events.counts.items():
            after = [v for k, v in eyes.get(name, {}).items() if "_" not in k]
            by_condition[name] = {
                "n_trials": n_trials,
                "n_kept": n_kept,
                "eyes_uv": max(after, default=np.nan),
                "erp_kept": erps.get(name, np.nan),
            }
    shares = _all_kept(kept, by_condition)
    found += _verdict.judge_loss(shares, by_channel, distortion, pair, cleaning)
    measured: dict[str, Any] = losses | left | lasting | {"events": trials}
    return Audit(
        **_verdict.decide(
            [*found, *_verdict.judge_warnings(warnings, found, pair, held)]
        ),
        warnings=list(dict.fromkeys(warnings)),
        kept=kept,
        kept_by_channel=by_channel,
        noise_removed=noise,
        distortion=distortion,
        left={key: float(own.share) for key, own in known.items()},
        left_uv=sizes,
        eyes_uv=eyes,
        by_condition=by_condition,
        unknown={k: own for k, own in measured.items() if isinstance(own, str)},
        ch_names=pair.ch_names,
        name=cleaning.name,
        seconds=seconds,
        _positions=pair.positions,
        _averages={k: own.average for k, own in known.items() if own.average},
    )


def _all_kept(kept: dict[str, float], by_condition: dict) -> dict[str, float]:
    """Return the shares of brain signal that could be measured, ERPs included."""
    erps = {f"the ERP of {name}": own["erp_kept"] for name, own in by_condition.items()}
    return {key: share for key, share in (kept | erps).items() if np.isfinite(share)}


def _power_ratio(pair: Pair, bands: Iterable[_probes.Band]) -> float:
    """Return the power before cleaning over that after it."""
    freqs, before, after = pair.mean_spectra
    bins = np.any([in_band(freqs, band, pair.lines) for band in bands], 0)
    bins[1] |= not bins.any()  # a short epoch's first frequency stands for delta
    return ratio(before[:, bins].sum(), after[:, bins].sum())
