"""What a cleaning did, as figures of merit and as sections of an ``mne.Report``."""

from __future__ import annotations

import base64
import io
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ._data.recording import JOINS, Recording, sample_spans, stack_windows
from ._io.staging import publish, staging
from ._signal.windows import spread
from ._utils.log import Verbose, listing, log_level
from ._utils.types import Array, Data, form_of
from .denoise import AEDenoise
from .metrics._snr import evoked_trials, response_checks, snr_of
from .metrics._statistics import finite_mean
from .removal import RemovalLog
from .viz import plot_snr_gain
from .viz._model import plot_overlay
from .viz._report import plot_evokeds, plot_spectra

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["add_to_report"]

#: The figures of merit, each with its heading and format.
COLUMNS = {
    "duration": ("Duration, s", "{:.0f}"),
    "n_cleaned": ("Channels cleaned", "{:.0f}"),
    "n_bad": ("Bad EEG channels", "{:.0f}"),
    "level_uv": ("Cleaned level, µV", "{:.1f}"),
    "power_removed": ("Power removed", "{:.0%}"),
    "alpha_kept": ("8–13 Hz power kept", "{:.0%}"),
    "untrusted": ("Untrusted", "{:.1%}"),
    "n_trials": ("Trials", "{:.0f}"),
    "snr_gain_db": ("SNR gain, dB", "{:+.2f}"),
    "amplitude_kept": ("Evoked amplitude kept", "{:.0%}"),
    "evoked_power_gain_db": ("Evoked power / noise, dB", "{:+.2f}"),
}
_OVERLAY_SECONDS = 10.0
_FEWEST_TRIALS, _MOST_TRIALS, _MOST_CONDITIONS = 5, 400, 6
_MOST_VALUES = 2**24


def add_to_report(
    report: mne.Report,
    ae: AEDenoise,
    inst: Data,
    *,
    title: str = "AEDenoise",
    strength: float = 1.0,
    exclude: Sequence[str] | None = None,
    conditions: Sequence[str] | None = None,
    tmin: float = -0.2,
    tmax: float = 0.8,
    tags: Sequence[str] = ("ae-denoise",),
    replace: bool = False,
    verbose: Verbose = None,
) -> None:
    """Add a section that shows what cleaning does to a recording.

    It holds a summary, overlays, spectra and what was removed; with events, also the
    evoked responses and the map of the gain in SNR.

    Parameters
    ----------
    report : mne.Report
        The report to add to.
    ae : AEDenoise
        The fitted object, which is not changed.
    inst : Raw | Epochs
        The data before cleaning, which are not changed.
    title : str
        The title of the section.
    strength : float
        As in :meth:`AEDenoise.apply`.
    exclude : list of str | None
        As in :meth:`AEDenoise.apply`.
    conditions : list of str | None
        The events to average. None takes the 6 most frequent of those with 5 trials or
        more. A Raw's events are its annotations, or else its trigger channel's.
    tmin, tmax : float
        The span around each event of a Raw, in seconds.
    tags : list of str
        The section's tags.
    replace : bool
        Whether to replace a section of the same title.
    verbose : bool | str | int | None
        MNE's log level during this call.
    """
    for name, value, wanted, text in (
        ("report", report, mne.Report, "an mne.Report"),
        ("ae", ae, AEDenoise, "an AEDenoise"),
        ("inst", inst, Data, "a Raw or Epochs"),
    ):
        if not isinstance(value, wanted):
            raise TypeError(f"{name} must be {text}, got {type(value).__name__}.")
    check_span(tmin, tmax)
    with log_level(verbose):
        ae, before = ae.copy(), inst if inst.preload else inst.copy().load_data()
        after = ae.apply(before.copy(), strength=strength, exclude=exclude)
        assert ae.removal_log_ is not None
        review = Review(before, after, ae.removal_log_, conditions, tmin, tmax)
        parts = review.parts(model_facts(ae))
    add_parts(report, title, parts, tags, replace)


def model_facts(ae: AEDenoise) -> dict[str, str]:
    """Name a fitted model, for the head of a summary."""
    return {"Kind": ae.kind} | ({"Weights": ae.weights_} if ae.weights_ else {})


def check_span(tmin: float, tmax: float) -> None:
    """Refuse epochs that lack a baseline or a response."""
    if not -np.inf < tmin < 0 < tmax < np.inf:
        raise ValueError(f"Need tmin < 0 < tmax, in seconds; got {tmin} and {tmax}.")


@dataclass
class Review:
    """A loaded recording before and after cleaning."""

    before: Data
    after: Data
    log: RemovalLog
    conditions: Sequence[str] | None = None
    tmin: float = -0.2
    tmax: float = 0.8

    @cached_property
    def figures(self) -> dict[str, float | None]:
        """The values of ``COLUMNS``, and the interval of the amplitude kept."""
        log, recording = self.log, Recording(self.before)
        freqs, before, after = self._spectra
        alpha = (freqs >= 8) & (freqs <= 13)
        with np.errstate(invalid="ignore", divide="ignore"):
            kept = after[:, alpha].sum(1) / before[:, alpha].sum(1)
        found = {
            "duration": recording.n_items * recording.n_times / recording.sfreq,
            "n_cleaned": len(log.ch_names),
            "n_bad": len(set(self._eeg) & set(self.before.info["bads"])),
            "level_uv": 1e6 * np.median(log.level),
            "power_removed": log.power_removed,
            "alpha_kept": np.median(kept),
            "untrusted": log.get_untrusted().mean(),
        }
        if not isinstance(self._epochs, str):
            versions = dict(zip(("before", "after"), self._epochs, strict=True))
            trials = evoked_trials(versions, (None, 0), (0, None))
            old, new = trials.versions
            amplitude, power = response_checks(old, new, None, trials.labels, trials)
            found |= {
                "n_trials": len(old),
                "snr_gain_db": finite_mean(snr_of(new, trials) - snr_of(old, trials)),
                "amplitude_kept": amplitude.value,
                "amplitude_kept_low": amplitude.low,
                "amplitude_kept_high": amplitude.high,
                "evoked_power_gain_db": power,
            }
        return {k: float(v) if np.isfinite(v) else None for k, v in found.items()}

    def parts(self, facts: Mapping[str, str]) -> dict[str, str]:
        """Return HTML by title. ``facts`` head the summary."""
        import matplotlib.pyplot as plt

        with plt.ioff():
            parts = {
                "Summary": self._summary(facts),
                "Overlay": "".join(self._overlays()),
                "Spectra": to_html(
                    plot_spectra(*self._spectra),
                    "Lines are the median over channels, and bands span the 5th to "
                    "95th percentile. Brain signal that was removed counts here too.",
                ),
                "What was removed": to_html(
                    self.log.plot(show=False),
                    "Untrusted stretches are too damaged to rely on, even cleaned.",
                ),
            }
            if isinstance(self._epochs, str):
                return parts | {"Evoked responses": paragraph(self._epochs)}
            parts["Evoked responses"] = to_html(
                plot_evokeds(*self._epochs),
                "Every cleaned channel, baseline-corrected, with no further filter.",
            )
            try:
                parts["SNR gain"] = to_html(
                    plot_snr_gain(*self._epochs, show=False),
                    "Any smoothing raises this SNR, so read it beside the amplitude "
                    "kept. An artifact locked to the event counts as response.",
                )
            except ValueError as error:  # no positions
                parts["SNR gain"] = paragraph(str(error))
        return parts

    @cached_property
    def _eeg(self) -> list[str]:
        rows = mne.pick_types(self.before.info, eeg=True, exclude=())
        return [self.before.ch_names[row] for row in rows]

    @cached_property
    def _rows(self) -> Array:
        return mne.pick_channels(self.before.ch_names, self.log.ch_names, ordered=True)

    @cached_property
    def _spectra(self) -> tuple[Array, Array, Array]:
        """Average periodograms of up to 4 s, from all over the recording."""
        from scipy.signal import periodogram

        recording = Recording(self.before)
        spans = recording.spans(skip_bad=True) or recording.spans(skip_bad=False)
        size = round(4 * recording.sfreq)
        spans = sample_spans(spans, size, 48 * size)
        spectra = []
        for each in (recording, Recording(self.after)):
            x = stack_windows([each.read_span(s, self._rows) for s in spans], size)
            x[~np.isfinite(x).all(-1)] = 0
            freqs, power = periodogram(x, each.sfreq, "hann")
            spectra.append(power.mean(0)[:, 1:])
        return freqs[1:], spectra[0], spectra[1]

    @cached_property
    def _epochs(self) -> tuple[mne.BaseEpochs, mne.BaseEpochs] | str:
        """The trials before and after, or why there are none."""
        inst = self.before
        is_raw = form_of(inst) == "raw"
        events, ids = _find_events(inst) if is_raw else (inst.events, inst.event_id)
        if not is_raw and not inst.tmin < 0 < inst.tmax:
            return "The epochs have no baseline before the event."
        counts = Counter({name: np.sum(events[:, 2] == ids[name]) for name in ids})
        if self.conditions is None:
            common = counts.most_common(_MOST_CONDITIONS)
            names = [name for name, count in common if count >= _FEWEST_TRIALS]
        else:
            wanted = self.conditions
            names = [wanted] if isinstance(wanted, str) else list(wanted)
            names = [name for name in names if counts[name]]
        if not names:
            lack = "was asked for" if self.conditions else "occurs 5 times or more"
            return f"No event {lack}. The events are: {listing(list(ids)) or 'none'}."
        ids = {name: ids[name] for name in sorted(names)}
        chosen = np.flatnonzero(np.isin(events[:, 2], list(ids.values())))
        n_times = (self.tmax - self.tmin) * inst.info["sfreq"]
        size = len(self._rows) * (n_times if is_raw else len(inst.times))
        most = int(np.clip(_MOST_VALUES // size, _FEWEST_TRIALS, _MOST_TRIALS))
        chosen = chosen[spread(len(chosen), most)]
        pair = []
        with mne.use_log_level("error"):
            for each in (self.before, self.after):
                if is_raw:
                    epochs = mne.Epochs(
                        each,
                        events[chosen],
                        ids,
                        self.tmin,
                        self.tmax,
                        picks=self._rows,
                        proj=False,
                        preload=True,
                        on_missing="ignore",
                        event_repeated="drop",
                    )
                else:
                    epochs = each[chosen].pick(self._rows).apply_baseline((None, 0))
                if len(epochs):
                    finite = np.isfinite(epochs.get_data(copy=False)).all((1, 2))
                    epochs.drop(~finite)
                pair.append(epochs)
        if len(pair[0]) < 2:
            return "Fewer than 2 trials lie within the data and outside BAD spans."
        return pair[0], pair[1]

    def _summary(self, facts: Mapping[str, str]) -> str:
        rows = dict(facts) | {"Classes removed": ", ".join(self.log.classes) or "none"}
        if left := [name for name in self._eeg if name not in self.log.ch_names]:
            rows["EEG left as it was"] = listing(left, 40)
        for name, (heading, _) in COLUMNS.items():
            if name in self.figures:
                rows[heading] = format_figure(self.figures, name)
        cells = "".join(
            f"<tr><th>{escape(name)}</th><td>{escape(value)}</td></tr>"
            for name, value in rows.items()
        )
        table = f'<table class="table table-sm w-auto">{cells}</table>'
        return "".join(map(alert, cautions(self.figures))) + table

    def _overlays(self) -> Iterable[str]:
        """Show the most changed stretch, and one that was changed as much as usual."""
        pair = Recording(self.before), Recording(self.after)
        spans = pair[0].spans(skip_bad=False)
        longest = round(_OVERLAY_SECONDS * pair[0].sfreq)
        spans = sample_spans(spans, longest, pair[0].n_items * pair[0].n_times)
        sizes = np.array([span.stop - span.start for span in spans])
        spans = [spans[i] for i in np.flatnonzero(2 * sizes >= sizes.max())]
        change = []
        for span in spans:
            old, new = (each.read_span(span, self._rows) for each in pair)
            change.append(np.mean(np.nan_to_num(old - new) ** 2))
        order = np.argsort(change, kind="stable")
        names = dict(zip(self._rows.tolist(), self.log.ch_names, strict=True))
        middle = order[(len(order) - 1) // 2]
        shown = {middle: "Median change", order[-1]: "Largest change"}
        for index, title in shown.items():
            span = spans[index]
            old, new = (each.read_span(span, self._rows) for each in pair)
            times = self.before.times[span.start : span.stop]
            title += f", epoch {span.item}" if pair[0].is_epochs else ""
            yield to_html(plot_overlay(times, old, new, names, 12, title, False))


def cautions(figures: Mapping[str, Any]) -> list[str]:
    """Say what suggests that brain signal went with the artifacts."""
    found = []
    low, high = (figures.get(f"amplitude_kept_{end}") for end in ("low", "high"))
    if low is not None and high is not None and (high < 0.9 or low > 1.1):
        found.append(f"evoked response left at {figures['amplitude_kept']:.0%}")
    alpha = figures.get("alpha_kept")
    if alpha is not None and alpha < 0.7:
        found.append(f"8–13 Hz power left at {alpha:.0%}")
    return found


def format_figure(figures: Mapping[str, Any], name: str) -> str:
    """Format one of ``COLUMNS``, with its 95% interval if it has one."""
    form = COLUMNS[name][1].format
    if figures.get(name) is None:
        return "n/a"
    low, high = (figures.get(f"{name}_{end}") for end in ("low", "high"))
    interval = "" if None in (low, high) else f" [{form(low)}, {form(high)}]"
    return form(figures[name]) + interval


def to_html(figure: Figure, caption: str = "") -> str:
    """Embed a figure, and close it."""
    import matplotlib.pyplot as plt

    image = io.BytesIO()
    try:
        figure.savefig(image, format="webp", dpi=100, pil_kwargs={"quality": 90})
    finally:
        plt.close(figure)
    source = f"data:image/webp;base64,{base64.b64encode(image.getvalue()).decode()}"
    return (
        f'<figure class="text-center"><img class="img-fluid" src="{source}" '
        f'alt="{escape(caption or "Traces before and after cleaning")}">'
        f'<figcaption class="figure-caption">{escape(caption)}</figcaption></figure>'
    )


def paragraph(text: str) -> str:
    """Turn text into HTML."""
    return f"<p>{escape(text)}</p>"


def alert(text: str) -> str:
    """Turn text into HTML that stands out."""
    return f'<div class="alert alert-warning py-1">Caution: {escape(text)}</div>'


def add_parts(
    report: mne.Report,
    title: str,
    parts: Mapping[str, str],
    tags: Sequence[str] = ("ae-denoise",),
    replace: bool = False,
) -> None:
    """Add HTML by title as one section."""
    for name, html in parts.items():
        report.add_html(html, name, section=title, tags=tags, replace=replace)


def save_report(report: mne.Report, path: Path) -> None:
    """Write a report whole or not at all."""
    with staging(path.parent, path.name) as stage:
        report.save(stage / path.name, open_browser=False, verbose="warning")
        publish(stage, path.parent, Path(path.name))


def _find_events(raw: mne.io.BaseRaw) -> tuple[Array, dict[str, int]]:
    names = sorted(
        str(name)
        for name in set(raw.annotations.description)
        if not name.lower().startswith(("bad", "comment/bad", *JOINS))
    )
    with mne.use_log_level("error"):
        if names:
            ids = {name: code for code, name in enumerate(names, 1)}
            return mne.events_from_annotations(raw, ids, regexp=None)
        if "stim" not in raw:
            return np.zeros((0, 3), int), {}
        events = mne.find_events(raw, shortest_event=1)
    return events, {str(code): int(code) for code in np.unique(events[:, 2])}
