"""Compare a recording before and after cleaning, for a report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._data.events import Conditions
from .._data.recording import Recording, Span, rows_of, sample_spans
from .._signal.mains import hide_hum
from .._signal.spectra import BANDS
from .._utils.electrodes import eeg_names
from .._utils.findings import Finding
from .._utils.types import Array, Data
from ..evaluation._audit import BLIND_SPOTS, Audit, examine
from ..evaluation._cleaning import Cleaning
from ..evaluation._pair import Events, Pair
from ..evaluation._verdict import decide, judge_recording, judge_warnings
from ..metrics._statistics import ratio
from ..removal import RemovalLog
from ..viz._model import plot_overlay
from ..viz._report import plot_spectra
from ._figures import (
    COLUMNS,
    EVOKED_COLUMNS,
    LEFT_UV,
    classes_removed,
    format_figure,
    methods_paragraph,
)
from ._html import (
    alert,
    box,
    facts_table,
    folded,
    grid_table,
    paragraph,
    to_html,
)
from ._responses import Responses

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
    def audit(self) -> Audit:
        """If none is possible, it has no figures, and the reason under every key."""
        pair, said, reason = self._pair, self.warnings, "No model was given to audit."
        try:
            if self.cleaning:
                options = said, self.bads, self.later_filter
                return examine(self.cleaning, pair, self.log, *options)
        except ValueError as error:  # too little data
            reason = str(error)
        found = list(judge_recording(pair, self.log, self.bads))
        found += [Finding(reason, "unknown", "Look at the overlays.")]
        return Audit(
            **decide([*found, *judge_warnings(said, found, pair)]),
            kept={},
            kept_by_channel={},
            noise_removed={},
            left={},
            unknown=dict.fromkeys([*BANDS, *LEFT_UV, "eog", "ecg"], reason),
            ch_names=pair.ch_names,
            name="",
            seconds=0,
        )

    @property
    def cautions(self) -> list[str]:
        return self.audit.cautions

    @property
    def summary(self) -> dict[str, Any]:
        """The verdict and both errors, for a row of a study's table."""
        audit = self.audit
        left = [audit.left.get(name, np.nan) for name in ("blink", "saccade")]
        erps = [own["erp_kept"] for own in audit.by_condition.values()]
        eyes = np.fmax.reduce(left)
        signal = np.fmin.reduce([np.nan, *audit.kept.values(), *erps])
        error = np.nanmax([eyes, 1 - signal, self.figures["untrusted"] or 0])
        error += len(audit.findings) / 10
        place = ["good", "cannot tell", "look"].index(audit.rating)
        return {
            "rating": audit.rating,
            "reason": audit.reason,
            "harm": float(place + error / (1 + error)),
            **_for_json({"eyes_left": eyes, "signal_kept": signal}),
            "conditions": {k: _for_json(v) for k, v in audit.by_condition.items()},
        }

    @cached_property
    def figures(self) -> dict[str, float | None]:
        """The values of ``COLUMNS``, and the interval of the amplitude kept."""
        log, recording = self.log, Recording(self.before)
        freqs, before, after = self._pair.mean_spectra
        alpha = (freqs >= 8) & (freqs <= 13)
        kept = ratio(after[:, alpha].sum(1), before[:, alpha].sum(1))
        kept = kept[np.isfinite(kept)]
        found = {
            "duration": recording.n_samples / recording.sfreq,
            "n_cleaned": len(log.ch_names),
            "n_bad": len(self._bad),
            "level_uv": 1e6 * np.median(log.level),
            "power_removed": log.power_removed,
            "alpha_kept": np.median(kept) if len(kept) else np.nan,
            "untrusted": log.get_untrusted().mean(),
        }
        if not isinstance(self._responses, str):
            found |= self._responses.figures()
        for name, column in _AUDITED.items():
            found |= {column.format(k): v for k, v in getattr(self.audit, name).items()}
        return _for_json(found)

    @cached_property
    def unknown(self) -> dict[str, str]:
        """Why each of ``COLUMNS`` that has no value has none."""
        why = self._responses
        why = why if isinstance(why, str) else "no evoked response stands out"
        reasons = dict.fromkeys(EVOKED_COLUMNS, why)
        for key, why in self.audit.unknown.items():
            reasons |= {column.format(key): why for column in _AUDITED.values()}
        lacking = [name for name in COLUMNS if self.figures.get(name) is None]
        return {n: reasons.get(n, "the data hold no power there") for n in lacking}

    def parts(self, facts: Mapping[str, str]) -> dict[str, str]:
        """Return HTML by title. ``facts`` head the summary."""
        import matplotlib.pyplot as plt

        steps, classes = list(self.steps), classes_removed(self.log)
        bad = {*self.after.info["bads"], *self.log.ch_names}
        mended = ", ".join(name for name in self._bad if name not in bad)
        if mended and "interpolated" not in " ".join(steps):
            steps.append(f"Bad channels were interpolated: {mended}.")
        sfreq = self._pair.sfreq
        methods = methods_paragraph(facts, classes, self.figures, sfreq, steps)
        with plt.ioff():
            return {
                "Verdict": self._verdict(),
                "Summary": self._summary(facts, classes, mended),
                "Audit": self._audit(),
                "Evoked responses": self._evoked(),
                "Overlay": "".join(self._overlays()),
                "Spectra": to_html(
                    plot_spectra(*self._pair.mean_spectra),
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
    def _bad(self) -> list[str]:
        bad = {*self.before.info["bads"], *self.bads}
        return [name for name in eeg_names(self.before.info) if name in bad]

    def _verdict(self) -> str:
        audit = self.audit
        style = {"good": "success", "look": "warning"}.get(audit.rating, "secondary")
        html = box(audit.verdict, f"{style} fw-bold") + "".join(
            map(alert, audit.cautions)
        )
        html += "".join(paragraph(f"Note: {note}") for note in audit.notes)
        html += paragraph(BLIND_SPOTS)
        if self.warnings:
            texts = "".join(map(paragraph, dict.fromkeys(self.warnings)))
            html += folded("The warnings of this run, word for word", texts)
        return html

    def _summary(
        self, facts: Mapping[str, str], classes: list[str], mended: str
    ) -> str:
        shown = {name: format_figure(self.figures, name) for name in COLUMNS}
        shown |= {name: f"not measured: {why}" for name, why in self.unknown.items()}
        kept = [
            f"{shown[f'kept_{b}']} {b}" for b in BANDS if b not in self.audit.unknown
        ]
        removed = f"{', '.join(classes)}: {shown['power_removed']} of the power"
        rows = {
            "Data": "{duration} s, {n_cleaned} channels cleaned, {n_bad} bad, "
            "{untrusted} too damaged to trust".format(**shown),
            "Removed": removed if classes else "nothing",
            "Interpolated": mended,
            "Brain signal kept": ", ".join(kept) or shown["kept_delta"],
        }
        for name in ("blink_left", "saccade_left", "muscle_left"):
            size = "" if name in self.unknown else f", or {shown[f'{name}_uv']} µV"
            rows[COLUMNS[name][0]] = shown[name] + size
        if not isinstance(self._responses, str):
            rows["Measurement error (SME)"] = (
                f"{shown['sme_before_uv']} µV before, {shown['sme_after_uv']} µV after "
                f"(mean amplitude, {self._responses.where})"
            )
        eeg, bads = eeg_names(self.before.info), self.after.info["bads"]
        rest = {
            **facts,
            "Still marked bad": ", ".join(n for n in eeg if n in bads),
            "EEG not cleaned": ", ".join(n for n in eeg if n not in self.log.ch_names),
            **{f"Channel {name}": why for name, why in self.bads.items()},
            **{COLUMNS[name][0]: text for name, text in shown.items()},
        }
        caveat = paragraph(
            "SNR gain, evoked amplitude kept and evoked power / noise count an "
            "artifact that follows the events as a response. They fall when it is "
            "rightly removed, so judge by the rows above."
        )
        return facts_table(rows) + folded("All figures", caveat + facts_table(rest))

    def _audit(self) -> str:
        if not self.audit.kept:
            return paragraph(self.audit.unknown["delta"])
        caption = (
            f"Top: small, brain-like signals were added to {self.audit.seconds:.0f} s "
            "of this recording, and cleaned with it. White means that all came "
            "through. Below: the recording's own blinks and saccades, averaged."
        )
        return to_html(self.audit.plot(show=False), caption)

    def _evoked(self) -> str:
        if isinstance(self._responses, str):
            return paragraph(self._responses)
        html = self._responses.to_html()
        if self.audit.by_condition:
            text = (
                "The largest 0.2 s mean at the forehead against the centre (vertical), "
                "and between the temples (horizontal). Brain signal and noise give a "
                "few µV there too; the verdict says if the eyes are the cause."
            )
            html += paragraph(text) + grid_table(self.audit._condition_table())
        return html

    def _overlays(self) -> Iterator[str]:
        """Show the most changed 10 s, and 10 s that were changed as much as usual."""
        both, sfreq = (Recording(self.before), Recording(self.after)), self._pair.sfreq
        rows = rows_of(self.before, self.log.ch_names)
        names = dict(zip(rows.tolist(), self.log.ch_names, strict=True))
        spans = sample_spans(both[0].spans(False), round(10 * sfreq), both[0].n_samples)
        longest = max(span.size for span in spans)

        def read(span: Span) -> list[Array]:
            return [x.read_span(span, rows)[None] for x in both]

        spans = [span for span in spans if 2 * span.size >= longest]
        spans.sort(
            key=lambda span: np.mean(np.nan_to_num(np.subtract(*read(span))) ** 2)
        )
        shown = {spans[(len(spans) - 1) // 2]: "Median", spans[-1]: "Largest"}
        for span, size in shown.items():
            ((old,), (new,)), hidden = hide_hum(read(span), sfreq)
            title = f"{size} change" + f", epoch {span.item}" * both[0].is_epochs
            title += " (hum not drawn)" * hidden
            times = self.before.times[span.start : span.stop]
            yield to_html(plot_overlay(times, {title: (old, new)}, names, 12, False))


def _for_json(figures: Mapping[str, float]) -> dict[str, float | None]:
    return {k: float(v) if np.isfinite(v) else None for k, v in figures.items()}
