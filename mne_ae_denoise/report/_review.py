"""Compare a recording before and after cleaning, for a report."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

import mne
import numpy as np

from .._data.events import FEWEST_TRIALS, choose_events
from .._data.recording import Recording, sample_spans
from .._signal.mains import hide_hum
from .._signal.windows import spread, stack_windows
from .._utils.log import listing
from .._utils.types import Array, Data, form_of
from ..evaluation._audit import Audit, examine
from ..evaluation._checks import Trials
from ..evaluation._cleaning import Cleaning
from ..metrics._snr import evoked_trials, response_checks, snr_of
from ..metrics._statistics import finite_mean
from ..removal import RemovalLog
from ..viz import plot_snr_gain
from ..viz._model import plot_overlay
from ..viz._report import plot_evokeds, plot_spectra
from ._figures import AUDIT_COLUMNS, COLUMNS, cautions, format_figure, methods_paragraph
from ._html import alert, facts_table, paragraph, to_html, verdict_box

_OVERLAY_SECONDS = 10.0
_MOST_TRIALS, _MOST_VALUES = 400, 2**24
_EVOKED = "n_trials", "snr_gain_db", "amplitude_kept", "evoked_power_gain_db"


@dataclass
class Review:
    """A loaded recording before and after cleaning."""

    before: Data
    after: Data
    log: RemovalLog
    conditions: Sequence[str] | None = None
    tmin: float = -0.2
    tmax: float = 0.8
    cleaning: Cleaning | None = None  # the cleaning itself, to be audited
    _: KW_ONLY
    warnings: Sequence[str] = ()  # of preprocessing, fit and apply
    steps: Sequence[str] = ()  # sentences on what was done besides the cleaning
    bads: Mapping[str, str] = field(default_factory=dict)  # the reason by channel

    @cached_property
    def audit(self) -> Audit | str:
        """The audit, or why there is none."""
        if self.cleaning is None:
            return "No model was given to audit."
        trials: Trials | str
        if isinstance(self._epochs, str):
            trials = self._epochs
        else:
            before, after = (x.get_data(tmin=0) for x in self._epochs)
            trials = Trials(
                before, after, np.array(Recording(self._epochs[0]).conditions())
            )
        try:
            return examine(self.cleaning, None, 0, trials, self.warnings, self.bads)
        except ValueError as error:  # too little data
            return str(error)

    @cached_property
    def cautions(self) -> list[str]:
        """All that needs a look, in sentences."""
        own = [
            f"{text[0].upper()}{text[1:]}. An artifact that was removed can count "
            "there too; compare the audit."
            for text in cautions(self.figures)
        ]
        if isinstance(self.audit, str):
            return [
                f"The cleaning could not be audited. {self.audit}",
                *self.warnings,
                *own,
            ]
        return self.audit.cautions + own

    @cached_property
    def unknown(self) -> dict[str, str]:
        """Why each of ``COLUMNS`` that has no value has none."""
        reasons = dict.fromkeys(_EVOKED, "no evoked response stands out from the noise")
        if isinstance(self._epochs, str):
            reasons = dict.fromkeys(_EVOKED, self._epochs)
        if isinstance(audit := self.audit, str):
            reasons |= dict.fromkeys(AUDIT_COLUMNS, audit)
        else:
            for key, reason in audit.unknown.items():
                reasons |= {n: reason for n in AUDIT_COLUMNS if key in n.split("_")}
        lacking = [name for name in COLUMNS if self.figures.get(name) is None]
        return {
            name: reasons.get(name, "the data hold no power there") for name in lacking
        }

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
        if isinstance(audit := self.audit, Audit):
            found |= {f"kept_{band}": value for band, value in audit.kept.items()}
            found |= {
                f"noise_removed_{b}_db": v for b, v in audit.noise_removed.items()
            }
            found |= {f"{name}_left": value for name, value in audit.left.items()}
        return {k: float(v) if np.isfinite(v) else None for k, v in found.items()}

    def parts(self, facts: Mapping[str, str]) -> dict[str, str]:
        """Return HTML by title. ``facts`` head the summary."""
        import matplotlib.pyplot as plt

        with plt.ioff():
            parts = {
                "Verdict": self._verdict(),
                "Audit": self._audit(),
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
            parts |= self._responses()
        text = methods_paragraph(
            facts, self.log.classes, self.figures, self.before.info
        )
        return parts | {
            "For a methods section": paragraph(" ".join([*self.steps, text]))
        }

    def _verdict(self) -> str:
        n = len(self.cautions)
        things = f"{n} things need" if n > 1 else "1 thing needs"
        text = f"{things} a look before you use these data."
        if isinstance(self.audit, Audit) and n == len(self.audit.cautions):
            text = self.audit.verdict
        return verdict_box(text, not n) + "".join(map(alert, self.cautions))

    def _audit(self) -> str:
        if isinstance(self.audit, str):
            return paragraph(self.audit)
        caption = (
            f"Small, smooth fields were added to {self.audit.seconds:.0f} s of this "
            "recording, and cleaned with it. White means that all came through. The "
            "change in noise is for a signal of equal size."
        )
        notes = "".join(map(paragraph, self.audit.notes))
        return to_html(self.audit.plot(show=False), caption) + notes

    def _responses(self) -> dict[str, str]:
        if isinstance(self._epochs, str):
            return {"Evoked responses": paragraph(self._epochs)}
        caption = "Every cleaned channel, baseline-corrected, with no further filter."
        sfreq = self.before.info["sfreq"]
        data, hidden = hide_hum([x.get_data() for x in self._epochs], sfreq)
        before, after = (
            epochs.copy().apply_function(lambda _, x=x: x, channel_wise=False)
            for epochs, x in zip(self._epochs, data, strict=True)
        )
        caption += " Mains hum is not drawn." * hidden
        evoked = to_html(plot_evokeds(before, after), caption)
        try:
            gain = to_html(
                plot_snr_gain(*self._epochs, measure="precision", show=False),
                "The fall in the standard error of the mean amplitude after the event.",
            )
        except ValueError as error:  # no positions, or too few trials
            gain = paragraph(str(error))
        return {"Evoked responses": evoked, "SNR gain": gain}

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
        if isinstance(found := choose_events(inst, self.conditions), str):
            return found
        events, ids = found
        chosen = np.flatnonzero(np.isin(events[:, 2], list(ids.values())))
        n_times = (self.tmax - self.tmin) * inst.info["sfreq"]
        size = len(self._rows) * (n_times if is_raw else len(inst.times))
        most = int(np.clip(_MOST_VALUES // size, FEWEST_TRIALS, _MOST_TRIALS))
        chosen = chosen[spread(len(chosen), most)]
        pair: list[mne.BaseEpochs] = []
        with mne.use_log_level("error"):
            for each in (self.before, self.after):
                if is_raw:
                    # The same trials, whatever annotations the cleaning has added.
                    epochs = mne.Epochs(
                        each,
                        pair[0].events if pair else events[chosen],
                        ids,
                        self.tmin,
                        self.tmax,
                        picks=self._rows,
                        proj=False,
                        preload=True,
                        on_missing="ignore",
                        event_repeated="drop",
                        reject_by_annotation=not pair,
                    )
                else:
                    epochs = each[chosen].pick(self._rows).apply_baseline((None, 0))
                if len(epochs):
                    epochs.drop(~np.isfinite(epochs.get_data(copy=False)).all((1, 2)))
                pair.append(epochs)
                if len(epochs) < 2:
                    break
        if len(pair[0]) < 2:
            return "Fewer than 2 trials lie within the data and outside BAD spans."
        return pair[0], pair[1]

    def _summary(self, facts: Mapping[str, str]) -> str:
        rows = dict(facts) | {"Classes removed": ", ".join(self.log.classes) or "none"}
        mended = [
            n for n in self.before.info["bads"] if n not in self.after.info["bads"]
        ]
        if mended:
            rows["Interpolated"] = listing(mended, 40)
        if left := [n for n in self._eeg if n not in self.log.ch_names + mended]:
            rows["EEG left as it was"] = listing(left, 40)
        for name, (heading, _) in COLUMNS.items():
            reason = f": {self.unknown[name]}" if name in self.unknown else ""
            rows[heading] = format_figure(self.figures, name) + reason
        return facts_table(rows)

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
            ((old,), (new,)), hidden = hide_hum([old[None], new[None]], pair[0].sfreq)
            title += " (hum not drawn)" * hidden
            yield to_html(plot_overlay(times, {title: (old, new)}, names, 12, False))
