"""Compare a recording before and after cleaning, for a report."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from .._data.events import Conditions
from .._data.recording import Recording, rows_of, sample_spans
from .._signal.mains import hide_hum
from .._signal.spectra import BANDS
from .._signal.windows import stack_windows
from .._utils.electrodes import eeg_names
from .._utils.findings import Finding
from .._utils.log import listing
from .._utils.types import Array, Data
from ..evaluation._audit import BLIND_SPOTS, Audit, examine
from ..evaluation._cleaning import Cleaning
from ..evaluation._pair import Events, Pair
from ..evaluation._verdict import Verdict, decide, judge_recording, judge_warnings
from ..metrics._evoked import amplitude_kept, evoked_power_gain
from ..metrics._measure import columns
from ..metrics._snr import snr_of
from ..metrics._statistics import finite_mean, ratio
from ..removal import RemovalLog
from ..viz._model import plot_overlay
from ..viz._report import plot_spectra
from ._figures import (
    AUDIT_COLUMNS,
    COLUMNS,
    classes_removed,
    format_figure,
    methods_paragraph,
)
from ._html import (
    alert,
    facts_table,
    folded,
    grid_table,
    paragraph,
    to_html,
    verdict_box,
)
from ._responses import Responses

_OVERLAY_SECONDS = 10.0
_EVOKED = ["n_trials", "snr_gain_db", "amplitude_kept", "evoked_power_gain_db"]
_EVOKED += ["sme_before_uv", "sme_after_uv"]
#: The names of the columns that hold each attribute of an audit, by its keys.
_AUDITED = {
    "kept": "kept_{}",
    "noise_removed": "noise_removed_{}_db",
    "left": "{}_left",
    "left_uv": "{}_left_uv",
}


@dataclass
class Review:
    """A loaded recording before and after cleaning, with one filter and reference."""

    before: Data
    after: Data
    log: RemovalLog
    conditions: Conditions | Events | None = None
    tmin: float = -0.2
    tmax: float = 0.8
    cleaning: Cleaning | None = None  # to be audited
    _: KW_ONLY
    warnings: Sequence[str] = ()  # of preprocessing, fit and apply
    steps: Sequence[str] = ()  # sentences on what was done besides the cleaning
    bads: Mapping[str, str] = field(default_factory=dict)  # the reason by channel
    picks: Sequence[str] | None = None  # where the averages are drawn and measured
    window: tuple[float, float] | None = None
    later_filter: tuple[float | None, float | None] = (None, None)

    @cached_property
    def audit(self) -> Audit | str:
        """The audit, or why there is none."""
        if self.cleaning is None:
            return "No model was given to audit."
        try:
            return examine(
                self.cleaning,
                self._pair,
                self.log,
                warnings=self.warnings,
                bads=self.bads,
                later_filter=self.later_filter,
            )
        except ValueError as error:  # too little data
            return str(error)

    @property
    def cautions(self) -> list[str]:
        """All that needs a look, the most harmful first."""
        return self._verdict.cautions

    @property
    def summary(self) -> dict[str, Any]:
        """The verdict and both errors, for a row of a study's table."""
        verdict, figures = self._verdict, self.figures
        audit = None if isinstance(self.audit, str) else self.audit
        conditions = {
            name: {k: v if np.isfinite(v) else None for k, v in own.items()}
            for name, own in (audit.by_condition if audit else {}).items()
        }
        left = [figures.get(f"{name}_left") for name in ("blink", "saccade")]
        kept = [figures.get(f"kept_{band}") for band in BANDS]
        kept += [own["erp_kept"] for own in conditions.values()]
        eyes = max((x for x in left if x is not None), default=None)
        signal = min((x for x in kept if x is not None), default=None)
        error = max(eyes or 0, 0 if signal is None else 1 - signal)
        place = {"good": 0, "cannot tell": 1, "look": 1 + len(verdict.findings)}
        return {
            "rating": verdict.rating,
            "reason": (audit or verdict).reason,
            "harm": place[verdict.rating] + error / (1 + error),
            "eyes_left": eyes,
            "signal_kept": signal,
            "conditions": conditions,
        }

    @cached_property
    def unknown(self) -> dict[str, str]:
        """Why each of ``COLUMNS`` that has no value has none."""
        reasons = dict.fromkeys(_EVOKED, "no evoked response stands out from the noise")
        if isinstance(self._responses, str):
            reasons = dict.fromkeys(_EVOKED, self._responses)
        if isinstance(audit := self.audit, str):
            reasons |= dict.fromkeys(AUDIT_COLUMNS, audit)
        else:
            for key, reason in audit.unknown.items():
                reasons |= {column.format(key): reason for column in _AUDITED.values()}
        lacking = [name for name in COLUMNS if self.figures.get(name) is None]
        return {n: reasons.get(n, "the data hold no power there") for n in lacking}

    @cached_property
    def figures(self) -> dict[str, float | None]:
        """The values of ``COLUMNS``, and the interval of the amplitude kept."""
        log, recording = self.log, Recording(self.before)
        freqs, before, after = self._spectra
        alpha = (freqs >= 8) & (freqs <= 13)
        kept = ratio(after[:, alpha].sum(1), before[:, alpha].sum(1))
        kept = kept[np.isfinite(kept)]
        found = {
            "duration": recording.n_samples / recording.sfreq,
            "n_cleaned": len(log.ch_names),
            "n_bad": len(set(self._eeg) & {*self.before.info["bads"], *self.bads}),
            "level_uv": 1e6 * np.median(log.level),
            "power_removed": log.power_removed,
            "alpha_kept": np.median(kept) if len(kept) else np.nan,
            "untrusted": log.get_untrusted().mean(),
        }
        if not isinstance(responses := self._responses, str):
            found |= self._evoked_gains()
            found["n_trials"] = len(responses.trials.labels)
            found["sme_before_uv"], found["sme_after_uv"] = responses.sme
        if isinstance(audit := self.audit, Audit):
            for name, column in _AUDITED.items():
                values = getattr(audit, name)
                found |= {column.format(key): value for key, value in values.items()}
        return {k: float(v) if np.isfinite(v) else None for k, v in found.items()}

    def parts(self, facts: Mapping[str, str]) -> dict[str, str]:
        """Return HTML by title. ``facts`` head the summary."""
        import matplotlib.pyplot as plt

        steps = list(self.steps)
        if self._interpolated and "interpolated" not in " ".join(steps):
            steps.append(f"Bad channels were interpolated: {self._interpolated}.")
        methods = methods_paragraph(
            facts, classes_removed(self.log), self.figures, self.before.info, steps
        )
        with plt.ioff():
            return {
                "Verdict": self._opening(),
                "Summary": self._summary(facts),
                "Audit": self._audit(),
                "Evoked responses": self._evoked(),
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
                "For a methods section": paragraph(methods),
            }

    @cached_property
    def _pair(self) -> Pair:
        options = self.conditions, self.tmin, self.tmax
        return Pair(self.before, self.after, self.log.ch_names, *options)

    @cached_property
    def _responses(self) -> Responses | str:
        return Responses.of(self._pair, self.picks, self.window)

    @cached_property
    def _verdict(self) -> Verdict:
        if isinstance(audit := self.audit, Audit):
            return Verdict(audit.rating, audit.findings, audit.notes)
        found = list(judge_recording(self._pair, self.log, self.bads))
        found += list(judge_warnings(self.warnings, found))
        return decide(found, [Finding(audit, "unknown", "Look at the overlays.")])

    def _evoked_gains(self) -> dict[str, float]:
        """Return the measures of ``compare``, on every cleaned channel."""
        trials = self._pair.trials
        assert not isinstance(trials, str)
        *both, labels, times = trials.some()
        late = times > 0
        before, after = (x[..., late] for x in both)
        kept = amplitude_kept(before, after, labels=labels)
        old, new = (snr_of(x, late, ~late) for x in both)
        return columns("amplitude_kept", kept) | {
            "snr_gain_db": float(finite_mean(new - old)),
            "evoked_power_gain_db": evoked_power_gain(before, after, labels=labels),
        }

    def _opening(self) -> str:
        verdict, audit = self._verdict, self.audit
        text = verdict.headline if isinstance(audit, str) else audit.verdict
        html = verdict_box(text, verdict.rating) + "".join(map(alert, verdict.cautions))
        html += "".join(paragraph(f"Note: {note}") for note in verdict.notes)
        html += paragraph(BLIND_SPOTS)
        if self.warnings:
            texts = "".join(map(paragraph, dict.fromkeys(self.warnings)))
            html += folded("The warnings of this run, word for word", texts)
        return html

    def _summary(self, facts: Mapping[str, str]) -> str:
        figures, classes = self.figures, classes_removed(self.log)

        def shown(name: str) -> str:
            if name in self.unknown:
                return f"not measured: {self.unknown[name]}"
            return format_figure(figures, name)

        rows = {
            "Data": f"{shown('duration')} s, {shown('n_cleaned')} channels cleaned, "
            f"{shown('n_bad')} bad, {shown('untrusted')} too damaged to trust",
            "Removed": f"{', '.join(classes)}: {shown('power_removed')} of the power"
            if classes
            else "nothing",
        }
        if self._interpolated:
            rows["Interpolated"] = self._interpolated
        bands = [b for b in BANDS if figures.get(f"kept_{b}") is not None]
        kept = ", ".join(f"{shown(f'kept_{band}')} {band}" for band in bands)
        rows["Brain signal kept"] = kept or shown("kept_delta")
        for name in ("blink_left", "saccade_left", "muscle_left"):
            size = "" if name in self.unknown else f", or {shown(f'{name}_uv')} µV"
            rows[COLUMNS[name][0]] = shown(name) + size
        for name in ("slow_eye_left_uv", "steady_muscle_left_uv"):
            rows[COLUMNS[name][0]] = shown(name)
        if not isinstance(self._responses, str):
            rows["Measurement error (SME)"] = (
                f"{shown('sme_before_uv')} µV before, {shown('sme_after_uv')} µV after "
                f"(mean amplitude, {self._responses.where})"
            )
        rest = dict(facts)
        if left := [n for n in self.after.info["bads"] if n in self._eeg]:
            rest["Still marked bad"] = listing(left, 40)
        if left := [n for n in self._eeg if n not in self.log.ch_names]:
            rest["EEG not cleaned"] = listing(left, 40)
        rest |= {f"Channel {name}": why for name, why in self.bads.items()}
        rest |= {heading: shown(name) for name, (heading, _) in COLUMNS.items()}
        caveat = paragraph(
            "SNR gain, evoked amplitude kept and evoked power / noise count an "
            "artifact that follows the events as a response. They fall when it is "
            "rightly removed, so judge by the rows above."
        )
        return facts_table(rows) + folded("All figures", caveat + facts_table(rest))

    def _audit(self) -> str:
        if isinstance(self.audit, str):
            return paragraph(self.audit)
        caption = (
            f"Top: small, brain-like signals were added to {self.audit.seconds:.0f} s "
            "of this recording, and cleaned with it. White means that all came "
            "through. Below: the recording's own blinks and saccades, averaged."
        )
        return to_html(self.audit.plot(show=False), caption)

    def _evoked(self) -> str:
        if isinstance(self._responses, str):
            return paragraph(self._responses)
        html = self._responses.to_html(self._pair)
        if isinstance(self.audit, Audit) and self.audit.by_condition:
            text = (
                "The largest 0.2 s mean at the forehead against the centre (vertical), "
                "and between the temples (horizontal). Brain signal and noise give a "
                "few µV there too; the verdict says if the eyes are the cause."
            )
            html += paragraph(text) + grid_table(self.audit._condition_table())
        return html

    @cached_property
    def _interpolated(self) -> str:
        bad = {*self.before.info["bads"], *self.bads} - set(self.after.info["bads"])
        return ", ".join(n for n in self._eeg if n in bad - set(self.log.ch_names))

    @cached_property
    def _eeg(self) -> list[str]:
        return eeg_names(self.before.info)

    @cached_property
    def _rows(self) -> Array:
        return rows_of(self.before, self.log.ch_names)

    @cached_property
    def _spectra(self) -> tuple[Array, Array, Array]:
        """Average periodograms of up to 4 s, from all over the recording."""
        recording = Recording(self.before)
        spans = recording.spans(skip_bad=True) or recording.spans(skip_bad=False)
        size = round(4 * recording.sfreq)
        spans = sample_spans(spans, size, 48 * size)
        spectra = []
        for version in (recording, Recording(self.after)):
            x = stack_windows(version.read_spans(spans, self._rows), size)
            x[~np.isfinite(x).all(-1)] = 0
            freqs, power = scipy.signal.periodogram(x, version.sfreq, "hann")
            spectra.append(power.mean(0)[:, 1:])
        return freqs[1:], spectra[0], spectra[1]

    def _overlays(self) -> Iterable[str]:
        """Show the most changed stretch, and one that was changed as much as usual."""
        pair = Recording(self.before), Recording(self.after)
        spans = pair[0].spans(skip_bad=False)
        longest = round(_OVERLAY_SECONDS * pair[0].sfreq)
        spans = sample_spans(spans, longest, pair[0].n_samples)
        sizes = np.array([span.size for span in spans])
        spans = [spans[i] for i in np.flatnonzero(2 * sizes >= sizes.max())]
        change = []
        for span in spans:
            old, new = (x.read_span(span, self._rows) for x in pair)
            change.append(np.mean(np.nan_to_num(old - new) ** 2))
        order = np.argsort(change, kind="stable")
        names = dict(zip(self._rows.tolist(), self.log.ch_names, strict=True))
        middle = order[(len(order) - 1) // 2]
        shown = {middle: "Median change", order[-1]: "Largest change"}
        for index, title in shown.items():
            span = spans[index]
            old, new = (x.read_span(span, self._rows) for x in pair)
            times = self.before.times[span.start : span.stop]
            title += f", epoch {span.item}" if pair[0].is_epochs else ""
            ((old,), (new,)), hidden = hide_hum([old[None], new[None]], pair[0].sfreq)
            if hidden:
                title += " (hum not drawn)"
            yield to_html(plot_overlay(times, {title: (old, new)}, names, 12, False))
