"""What a cleaning does to brain signal, in the user's own recording."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._signal.spectra import BANDS, SpectrumSum, in_band
from .._utils import tables
from .._utils.electrodes import electrode_positions
from .._utils.log import Verbose, listing, log_level
from .._utils.types import Array, Data
from ..metrics._statistics import decibels, ratio
from ..viz._properties import plot_audit
from ._checks import Findings, Trials, check_events, check_sensors, cut_trials
from ._cleaning import Cleaning, Sample, cleaning_of
from ._probes import band_losses, draw_probe, plant, usable_bands

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

#: The loss that earns a caution: over the whole cap, and at one electrode.
_OVERALL, _LOCAL = 0.1, 0.33
#: Of the mean power of a planted signal: with less, a channel's share means nothing.
_FAINT = 0.05
#: Keeps the probes apart from those of ``fit``, whose stream has no such key.
_STREAM = tuple(b"audit")


def audit(
    model: Any,
    inst: Data,
    *,
    signal: mne.Evoked | None = None,
    warnings: Sequence[str] = (),
    bads: Mapping[str, str] | None = None,
    rng: int = 0,
    verbose: Verbose = None,
) -> Audit:
    """Measure what a cleaning takes from the brain, in your own recording.

    Small, brain-like probes are added to the data, which are cleaned with and without
    them. The difference is what the cleaning makes of brain signal there. That needs
    neither clean data nor events.

    .. versionadded:: 0.2

    Parameters
    ----------
    model : AEDenoise | mne.preprocessing.ICA
        Fitted, and with its ``exclude`` set. It is not changed.
    inst : Raw | Epochs
        The data before cleaning, which are not changed. Up to 130 s from all over them
        are used, outside ``BAD`` spans.
    signal : mne.Evoked | None
        A response to plant as well, at its own size, such as a grand average. It needs
        every cleaned channel, and the data's reference unless that is the average.
    warnings : list of str
        The warnings of other steps, to be ranked among the cautions.
    bads : dict | None
        Why each bad channel is bad, interpolated ones included.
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
    The probes are smooth fields with steady, random time courses. Brain signal that
    is very focal, very large, or that comes just when the artifacts do, can lose more.
    """
    with log_level(verbose):
        return examine(cleaning_of(model, inst), signal, rng, None, warnings, bads)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Audit:
    """The result of :func:`audit`.

    .. versionadded:: 0.2

    Attributes
    ----------
    kept : dict
        The share of amplitude kept, under ``"delta"``, ``"theta"``, ``"alpha"``,
        ``"beta"``, ``"gamma"`` and, if one was planted, ``"signal"``.
    kept_by_channel : dict of ndarray
        The same at each of ``ch_names``.
    noise_removed : dict
        Under the same keys, how far the recording's power fell, in dB, less what the
        signal lost. Shrinking everything earns nothing.
    left : dict
        Under ``"eog"`` and ``"ecg"``, the share of their trace left in the EEG.
    unknown : dict
        Why a figure is NaN, by its key; under ``"events"``, why they were not checked.
    cautions : list of str
        What needs a look, each with what to do.
    notes : list of str
        What was checked against the events, and found in order.
    ch_names : list of str
        The cleaned channels.
    name : str
        The cleaning.
    seconds : float
        How much data was used.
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

    @property
    def verdict(self) -> str:
        """The result in a sentence or two."""
        least = min(
            (k for k in self.kept if k not in self.unknown), key=self.kept.__getitem__
        )
        figure = (
            f"Over the whole cap, {self.name} kept {self.kept[least]:.0%} of the "
            f"planted signal's amplitude where it kept least ({least})."
        )
        if not self.cautions:
            return f"No harm was found. {figure}"
        count = (
            "One thing needs"
            if len(self.cautions) == 1
            else f"{len(self.cautions)} things need"
        )
        return f"{count} a look. {figure}"

    def __repr__(self) -> str:
        cells = [
            ["", *self.kept],
            [
                "amplitude kept",
                *(tables.cell(self.kept, k, "{:.0%}") for k in self.kept),
            ],
            [
                "noise removed, dB",
                *(tables.cell(self.noise_removed, k, "{:+.1f}") for k in self.kept),
            ],
        ]
        lines = [self.verdict, tables.to_text(cells)]
        lines += [
            f"{key} is n/a: {self.unknown[key]}."
            for key in self.kept
            if key in self.unknown
        ]
        lines += [
            f"{k.upper()} left in the EEG: {v:.0%}"
            for k, v in self.left.items()
            if np.isfinite(v)
        ]
        return "\n".join(
            [*lines, *self.notes, *(f"Caution: {text}" for text in self.cautions)]
        )

    def plot(self, *, show: bool = True) -> Figure:
        """Map the amplitude lost in each band. Without positions, draw it as bars.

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
            figures = f"{kept:.0%} kept\nnoise {-self.noise_removed[key]:+.1f} dB"
            heading = f"{key}\n{'not in the data' if key in self.unknown else figures}"
            lost[heading] = dict(
                zip(self.ch_names, 1 - self.kept_by_channel[key], strict=True)
            )
        title = f"What {self.name} takes from brain signal planted in this recording"
        return plot_audit(lost, self._positions, title, show)

    def to_data_frame(self) -> DataFrame:
        """Make a table with a row for each band and channel.

        Returns
        -------
        table : pandas.DataFrame
            The columns are ``band``, ``channel`` and ``kept``; and for the whole cap,
            ``kept_overall`` and ``noise_removed_db``.
        """
        return tables.to_data_frame(
            [
                {"band": key, "channel": name, "kept": kept}
                | {
                    "kept_overall": self.kept[key],
                    "noise_removed_db": self.noise_removed[key],
                }
                for key, values in self.kept_by_channel.items()
                for name, kept in zip(self.ch_names, values, strict=True)
            ]
        )


def examine(
    cleaning: Cleaning,
    signal: mne.Evoked | None = None,
    seed: int = 0,
    trials: Trials | str | None = None,
    warnings: Sequence[str] = (),
    bads: Mapping[str, str] | None = None,
) -> Audit:
    """Do the audit; ``trials`` from the whole recording stand in for the sample's."""
    recording, found = cleaning.recording, Findings()
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=_STREAM))
    bands, found.unknown = usable_bands(recording.info)
    sample = Sample(cleaning)
    planted = [draw_probe(sample, bands, rng)]
    planted += [] if signal is None else [plant(sample, signal, rng)]
    removed, *probed = sample.removed([None, *planted])
    cleaned = [x - y for x, y in zip(sample.eeg, removed, strict=True)]
    taken = [[a - b for a, b in zip(own, removed, strict=True)] for own in probed]

    products = band_losses(planted[0], taken[0], bands, recording.sfreq)
    if signal is not None:
        pairs = list(zip(planted[1], taken[1], strict=True))
        products["signal"] = (
            np.sum([np.sum(s * lost, (0, 2)) for s, lost in pairs], 0),
            np.sum([np.sum(s * s, (0, 2)) for s, _ in pairs], 0),
        )
        bands["signal"] = (
            min(b[0] for b in bands.values()),
            max(b[1] for b in bands.values()),
        )
    before, after = (
        SpectrumSum(recording.sfreq, min(x.shape[-1] for x in cleaned))
        for _ in range(2)
    )
    for x, y in zip(sample.eeg, cleaned, strict=True):
        before.add(x)
        after.add(y)
    keys = [*BANDS, *(["signal"] * (signal is not None))]
    kept, noise = dict.fromkeys(keys, np.nan), dict.fromkeys(keys, np.nan)
    by_channel = {key: np.full(cleaning.n_eeg, np.nan) for key in keys}
    order = np.argsort(cleaning.rows[: cleaning.n_eeg])
    for key, (lost, whole) in products.items():
        kept[key] = float(1 - ratio(lost.sum(), whole.sum()))
        by_channel[key] = np.where(
            whole > _FAINT * whole.mean(), 1 - ratio(lost, whole), np.nan
        )[order]
        # A short epoch's first frequency lies above delta, and stands for it.
        bins = in_band(before.freqs, bands[key], sample.lines)
        bins[1] |= not bins.any()
        quieter = ratio(before.mean[:, bins].sum(), after.mean[:, bins].sum())
        noise[key] = float(decibels(max(kept[key], 0.01) ** 2 * quieter))

    names = [cleaning.ch_names[row] for row in order]
    found.cautions += _losses(kept, by_channel, names, cleaning.advice)
    check_events(
        cut_trials(sample, cleaned) if trials is None else trials,
        cleaning.ch_names if trials is None else names,
        found,
    )
    check_sensors(sample, cleaned, found)
    found.cautions += warnings
    found.notes += [f"{name} is bad: {why}." for name, why in (bads or {}).items()]
    positions = electrode_positions(recording.info)
    return Audit(
        kept=kept,
        kept_by_channel=by_channel,
        noise_removed=noise,
        ch_names=names,
        name=cleaning.name,
        seconds=sample.seconds,
        _positions={name: positions[name] for name in names if name in positions},
        **vars(found),
    )


def _losses(
    kept: Mapping[str, float],
    by_channel: Mapping[str, Array],
    names: list[str],
    advice: str,
) -> list[str]:
    """Put into words what is lost over the whole cap, and then at single electrodes."""
    cautions, labels = [], {key: key for key in kept} | {"signal": "your signal"}
    overall = [key for key, share in kept.items() if abs(1 - share) > _OVERALL]
    if overall:
        shares = ", ".join(f"{kept[key]:.0%} of {labels[key]}" for key in overall)
        cautions.append(
            f"Cleaning leaves {shares} in amplitude. If your analysis rests on that, "
            f"{advice}, or repeat it without cleaning."
        )
    local = {
        k: 1 - v
        for k, v in by_channel.items()
        if k not in overall and np.any(1 - v > _LOCAL)
    }
    if local:
        worst = np.nanmax(np.nan_to_num(list(local.values())), axis=0)
        where = [names[row] for row in np.argsort(-worst) if worst[row] > _LOCAL]
        cautions.append(
            f"At {listing(where, 8)}, cleaning takes up to {worst.max():.0%} of the "
            f"amplitude of {', '.join(labels[key] for key in local)}. Draw no "
            f"conclusion from those electrodes there, or {advice}."
        )
    return cautions
