"""Both errors of a cleaning, measured in the user's own recording."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._data.events import choose_events
from .._signal.spectra import BANDS, SpectrumSum, in_band
from .._utils import tables
from .._utils.log import Verbose, log_level
from .._utils.types import Array, Data
from ..metrics._statistics import decibels, ratio
from ..viz._audit import LockedAverage, plot_audit
from . import _probes, _verdict
from ._cleaning import Cleaning, cleaning_of
from ._conditions import eye_signals
from ._left import Lasting, Residual, measure_lasting, measure_left, share_too_large
from ._pair import Pair, clean_excerpt
from ._sample import Sample
from ._verdict import in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

#: Seconds of data: searched for artifacts, and given probes.
_EXCERPT_SECONDS = 360.0
_PROBED_SECONDS = 100.0
#: The same, if the time goes into fitting again.
_REFIT_EXCERPT_SECONDS = 100.0
_REFIT_PROBED_SECONDS = 60.0
#: Of the mean power of a planted signal: with less, a channel's share means nothing.
_FAINT = 0.05
#: Keeps the probes apart from those of ``fit``, whose stream has no such key.
_STREAM = tuple(b"audit")
_ARTIFACTS = "blink", "saccade", "muscle"


def audit(
    model: Any,
    inst: Data,
    *,
    signal: mne.Evoked | None = None,
    conditions: Sequence[str] | None = None,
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

    Parameters
    ----------
    model : AEDenoise | mne.preprocessing.ICA
        Fitted, and with its ``exclude`` set. It is not changed.
    inst : Raw | Epochs
        The data before cleaning, which are not changed. Up to 6 minutes from all over
        them are used, outside ``BAD`` spans.
    signal : mne.Evoked | None
        A response to plant as well, at its own size, such as a grand average. It needs
        every cleaned channel, and the data's reference unless that is the average.
        If the data have events, it is also planted at those, and a model like yours
        is fitted with it. That is slow for ICA and for kinds that train. It is
        fastest and most exact if ``model`` was fitted on this very ``inst``, which is
        then copied once.
    conditions : list of str | None
        The events to use. None takes the 6 most frequent of those with 5 trials or
        more. A Raw's events are its annotations, or else its trigger channel's.

        .. versionadded:: 0.3
    l_freq, h_freq : float | None
        The filter that you will apply after cleaning, if any. The bands that it
        removes are not judged.

        .. versionadded:: 0.3
    warnings : list of str
        The warnings of other steps, to be ranked among the cautions. Those of the
        model are included already.

        .. versionadded:: 0.3
    bads : dict | None
        Why each bad channel is bad, as :func:`find_bad_channels` gives it.

        .. versionadded:: 0.3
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
    if isinstance(warnings, str):
        warnings = [warnings]
    with log_level(verbose):
        cleaning = cleaning_of(model, inst)
        has_events = cleaning.recording.is_epochs or not isinstance(
            choose_events(inst, conditions), str
        )
        seconds, probed_seconds = _EXCERPT_SECONDS, _PROBED_SECONDS
        if signal is not None and has_events:
            seconds, probed_seconds = _REFIT_EXCERPT_SECONDS, _REFIT_PROBED_SECONDS
        pair, log, own = clean_excerpt(cleaning, seconds, conditions)
        untrusted = 0.0 if log is None else log.get_untrusted().mean()
        return examine(
            cleaning,
            pair,
            list(_verdict.judge_recording(inst.info, bads or {}, untrusted)),
            [*warnings, *own],
            signal=signal,
            later_filter=(l_freq, h_freq),
            seed=rng,
            seconds=probed_seconds,
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Audit:
    """The result of :func:`audit`.

    .. versionadded:: 0.2

    Attributes
    ----------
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
        What needs a look, the most harmful first, each with what to do.
    notes : list of str
        What is good to know but needs no action, and what no audit measures.
    warnings : list of str
        Every warning of the model and of other steps, word for word. Those that
        matter are among the cautions too.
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

    @property
    def verdict(self) -> str:
        """The result in a few sentences, with both errors."""
        text = _verdict.headline(len(self.cautions), self.left)
        if measured := [key for key in self.kept if key not in self.unknown]:
            least = min(measured, key=self.kept.__getitem__)
            text += (
                f" {self.name} kept {self.kept[least]:.0%} of the planted brain signal "
                f"where it took most ({least.replace('_', ' ')})."
            )
        known = [k for k in _ARTIFACTS if np.isfinite(self.left.get(k, np.nan))]
        if known:
            shares = (f"{self.left[k]:.0%} of the {in_words([k])}" for k in known)
            text += f" It left {', '.join(shares)}."
        if others := [key for key in _ARTIFACTS if key not in known]:
            text += f" Not measured: {in_words(others)}."
        return text

    def __repr__(self) -> str:
        lines = [self.verdict, *(f"Caution: {text}" for text in self.cautions)]
        lines += [f"Note: {text}" for text in self.notes]
        for rows in (
            [
                ("amplitude kept", self.kept, "{:.0%}"),
                ("noise removed, dB", self.noise_removed, "{:+.1f}"),
            ],
            [
                ("amplitude left", self.left, "{:.0%}"),
                ("left, µV", self.left_uv, "{:.1f}"),
            ],
        ):
            keys = rows[0][1] | rows[1][1]
            cells = [
                [name, *(tables.cell(own, k, form) if k in own else "" for k in keys)]
                for name, own, form in rows
            ]
            lines += ["", tables.to_text([["", *keys], *cells])]
        if self.eyes_uv:
            lines += ["", tables.to_text(self._eye_table())]
        lines.append("")
        for reason in dict.fromkeys(self.unknown.values()):
            names = in_words(k for k, own in self.unknown.items() if own == reason)
            because = reason[0].lower() + reason[1:].rstrip(".")
            lines.append(f"Not measured: {names}, because {because}.")
        return "\n".join(lines).rstrip()

    def _eye_table(self) -> list[list[str]]:
        first = next(iter(self.eyes_uv.values()))
        directions = [name for name in ("vertical", "horizontal") if name in first]
        return [["eye signal, µV: before → after", *directions]] + [
            [name, *(f"{v[f'{d}_before']:.1f} → {v[d]:.1f}" for d in directions)]
            for name, v in self.eyes_uv.items()
        ]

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
        rows = []
        for key, values in self.kept_by_channel.items():
            overall = dict(kept_overall=self.kept[key])
            overall["noise_removed_db"] = self.noise_removed[key]
            for name, kept in zip(self.ch_names, values, strict=True):
                rows.append(dict(band=key, channel=name, kept=kept) | overall)
        return tables.to_data_frame(rows)


def examine(
    cleaning: Cleaning,
    pair: Pair,
    findings: Sequence[_verdict.Finding],
    warnings: Sequence[str],
    *,
    signal: mne.Evoked | None = None,
    later_filter: tuple[float | None, float | None] = (None, None),
    seed: int = 0,
    seconds: float = _PROBED_SECONDS,
) -> Audit:
    """Do the audit, given data that are cleaned and what is known of them already."""
    sample = Sample(cleaning, seconds)
    spectrum = _probes.calm_spectrum(sample)
    held = _probes.pass_band(cleaning.recording.info, spectrum, *later_filter)
    bands, unknown = _probes.usable_bands(held)
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=_STREAM))
    planted = [_probes.draw_probe(sample, bands, spectrum, rng)]
    if signal is not None:
        response = _probes.match_response(cleaning, signal)
        planted.append(_probes.plant_at_random(sample, *response, rng))
    removed, *probed = sample.removed(planted)
    taken = [[a - b for a, b in zip(own, removed, strict=True)] for own in probed]
    losses = _probes.band_losses(planted[0], taken[0], bands, pair.sfreq)
    keys = list(BANDS)
    if signal is not None:
        keys += ["signal", "signal_at_events"]
        losses["signal"] = _probes.signal_loss(planted[1], taken[1])
        losses["signal_at_events"] = _probes.loss_at_events(cleaning, pair, *response)
    unknown |= {key: own for key, own in losses.items() if isinstance(own, str)}
    products = {key: own for key, own in losses.items() if not isinstance(own, str)}

    kept, noise = dict.fromkeys(keys, np.nan), dict.fromkeys(keys, np.nan)
    by_channel = {key: np.full(len(pair.ch_names), np.nan) for key in keys}
    order = [cleaning.ch_names.index(name) for name in pair.ch_names]
    whole_band = np.min(list(bands.values())), np.max(list(bands.values()))
    falls = _power_ratios(sample, removed, {k: bands.get(k, whole_band) for k in keys})
    for key, (lost, whole) in products.items():
        kept[key] = float(1 - ratio(lost.sum(), whole.sum()))
        shares = np.where(whole > _FAINT * whole.mean(), 1 - ratio(lost, whole), np.nan)
        by_channel[key] = shares[order]
        noise[key] = float(decibels(max(kept[key], 0.01) ** 2 * falls[key]))

    highest = min(held[1], BANDS["gamma"][1])
    left, lasting = measure_left(pair, highest), measure_lasting(pair, highest)
    known = {name: own for name, own in left.items() if isinstance(own, Residual)}
    steady = {name: own for name, own in lasting.items() if isinstance(own, Lasting)}
    unknown |= {k: own for k, own in (left | lasting).items() if isinstance(own, str)}
    sizes = {key: float(own.microvolts) for key, own in (known | steady).items()}
    findings = [
        *findings,
        *_verdict.judge_loss(kept, by_channel, pair, cleaning),
        *_verdict.judge_left(known, share_too_large(pair), cleaning),
    ]
    findings += list(_verdict.judge_lasting(steady, findings))
    if erratic := [key for key in keys if unknown.get(key) == _probes.ERRATIC]:
        findings.append(_verdict.judge_erratic(erratic))
    eyes: dict[str, dict[str, float]] = {}
    if isinstance(trials := pair.trials, str):
        unknown["events"] = trials
    else:
        signals = eye_signals(trials, pair.ch_names, pair.positions)
        refitted = "signal_at_events" in products
        findings += _verdict.judge_conditions(
            trials, signals, pair, left["blink"], cleaning, refitted
        )
        for own in signals:
            eyes.setdefault(own.contrast, {})[own.direction] = 1e6 * own.after
            eyes[own.contrast][f"{own.direction}_before"] = 1e6 * own.before
    warnings = _verdict.distinct(warnings)
    cautions, notes = _verdict.rank(findings, warnings, held)
    return Audit(
        kept=kept,
        kept_by_channel=by_channel,
        noise_removed=noise,
        left={k: float(known[k].share) if k in known else np.nan for k in left},
        left_uv={key: sizes.get(key, np.nan) for key in (*_ARTIFACTS, *lasting)},
        eyes_uv=eyes,
        unknown=unknown,
        cautions=cautions,
        notes=[*notes, _verdict.BLIND_SPOTS],
        warnings=warnings,
        ch_names=pair.ch_names,
        name=cleaning.name,
        seconds=sample.n_times / sample.sfreq,
        _positions=pair.positions,
        _averages={k: own.average for k, own in known.items() if own.average},
    )


def _power_ratios(
    sample: Sample, removed: Sequence[Array], bands: Mapping[str, _probes.Band]
) -> dict[str, float]:
    """Return the power before cleaning over that after it, in each band."""
    sfreq, longest = sample.sfreq, min(x.shape[-1] for x in removed)
    before, after = SpectrumSum(sfreq, longest), SpectrumSum(sfreq, longest)
    for x, lost in zip(sample.eeg, removed, strict=True):
        before.add(x)
        after.add(x - lost)
    ratios = {}
    for key, band in bands.items():
        # A short epoch's first frequency lies above delta, and stands for it.
        bins = in_band(before.freqs, band, sample.lines)
        bins[1] |= not bins.any()
        ratios[key] = ratio(before.mean[:, bins].sum(), after.mean[:, bins].sum())
    return ratios
