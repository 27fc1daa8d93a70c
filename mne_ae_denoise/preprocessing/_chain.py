"""The steps before and after the cleaning, for Python and the command line alike."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import mne

from .._data.inspection import already_checked
from .._data.recording import eeg_rows, good_rows
from .._signal.faults import NOT_EEG
from .._utils.electrodes import eeg_names, type_from_name
from .._utils.findings import Finding
from .._utils.log import listing, logger, warn
from .._utils.types import Data, check_type, form_of
from ..denoise import AEDenoise
from ..kinds import get_kind
from ..removal import RemovalLog
from ._bad_channels import NAMED_NOT_EEG, REFERENCE, examine_channels
from ._operations import filter_around_damage, interpolate, place_electrodes
from ._steps import Steps, as_names
from ._trials import Trials

MARKED = "marked bad beforehand"
#: A warning says that the cap is bad if more than this share of it is.
_MAX_BAD_SHARE = 1 / 3


class Decision(NamedTuple):
    """One thing that :func:`preprocess` decided.

    .. versionadded:: 0.3

    Attributes
    ----------
    step : str
        ``"types"``, ``"bads"``, ``"heart"``, ``"line"``, ``"interpolate"``,
        ``"annotate"`` or ``"reject"``.
    channel : str | None
        The channel, if it concerns one.
    action : str
        What was done, or not done.
    evidence : str
        The reason for the decision.
    overrule : str
        The option or step with which you can get another outcome.
    """

    step: str
    channel: str | None
    action: str
    evidence: str
    overrule: str

    def __str__(self) -> str:
        return f"{self.channel or self.step}: {self.action}, because {self.evidence}."


@dataclass
class Chain:
    """The steps as done to one recording, and the record of them."""

    steps: Steps
    #: The reason by name, of the channels that are bad or not EEG.
    reasons: dict[str, str] = field(default_factory=dict)
    types: dict[str, str] = field(default_factory=dict)  # those that were changed
    interpolated: list[str] = field(default_factory=list)
    decisions: list[Decision] = field(default_factory=list)
    marks: mne.Annotations | None = None  # timed as ``raw.times``
    filtered: list[str] = field(default_factory=list)  # the types of channel
    trials: Trials | None = None
    _zeros: list[str] = field(default_factory=list)  # the recording's own reference

    def prepare(self, inst: Data) -> None:
        """Set types, positions and bads, and filter, in place. Only that loads."""
        steps = self.steps
        if steps.preprocess and form_of(inst) != "raw":
            raise ValueError("preprocess takes continuous data, and these are epochs.")
        self._as_told(inst)
        if steps.does("types") or steps.does("bads"):
            self._judge(inst)
        if steps.montage:
            place_electrodes(inst, steps.montage)
        if steps.is_band_stop:
            what = (
                f"l_freq is not below h_freq, so the filter removes {steps.h_freq:g} "
                f"to {steps.l_freq:g} Hz (a band-stop)."
            )
            warn(Finding(what, "filter", "To keep that band, swap them."))
        if steps.filters:
            edges = steps.l_freq, steps.h_freq
            self.filtered = filter_around_damage(inst.load_data(), *edges)
        if steps.rejects:
            self.trials = Trials(inst, steps)

    def prepare_calibration(self, calibration: Any, inst: Data) -> Any:
        """Return a copy that was treated as the prepared ``inst``, or the patterns."""
        if calibration is None or isinstance(calibration, Mapping):
            return calibration
        check_type("calibration", calibration, Data, "a Raw, Epochs or dict")
        steps, other = self.steps, calibration.copy().load_data()
        shared = set(other.ch_names)
        types = {name: kind for name, kind in self.types.items() if name in shared}
        other.set_channel_types(types, on_unit_change="ignore")
        bads = {*other.info["bads"], *inst.info["bads"]}
        bads -= set(steps.keep) - set(self._zeros)
        other.info["bads"] = [name for name in other.ch_names if name in bads]
        if steps.montage:
            with mne.use_log_level("error"):
                place_electrodes(other, steps.montage)
        if steps.filters:
            filter_around_damage(other, steps.l_freq, steps.h_freq)
        return other

    def choose(self, ae: AEDenoise) -> None:
        """Set the model's ``exclude``; ``preprocess`` turns its default into all."""
        chosen = self.steps.exclude
        is_default = ae.exclude == list(get_kind(ae.kind).classes)
        if chosen is None and self.steps.preprocess and is_default:
            chosen = "all"
        if chosen is not None:
            classes = ae._excluded(chosen)  # which checks it
            ae.exclude = classes if as_names(chosen) == ["all"] else as_names(chosen)

    def clean(self, ae: AEDenoise, inst: Data, calibration: Any = None) -> None:
        """Clean in place what :meth:`prepare` has seen, after fitting if need be."""
        self.choose(ae)
        if ae.current_fit == "unfitted":
            calibration = self.prepare_calibration(calibration, inst)
            with already_checked(self.steps.does("bads")):
                ae.fit(inst, calibration=calibration)
        elif calibration is not None:
            raise ValueError(
                "A fitted model is used as it is, so it takes no calibration."
            )
        ae.apply(inst, strength=self.steps.strength)
        assert ae.removal_log_ is not None
        self.finish(inst, ae.removal_log_)

    def cut(self, inst: Data) -> mne.BaseEpochs:
        """Return the epochs of what :meth:`clean` has cleaned, less those rejected."""
        self.trials = trials = self.trials or Trials(inst, self.steps)
        epochs = trials.cut(inst)
        counts = [f"{n}: {a} of {b}" for n, (a, b) in trials.tally.counts.items()]
        if rules := trials.rules():
            action = f"kept {len(epochs)} trials ({listing(counts)})"
            evidence = f"a trial is dropped if {', or if '.join(rules)}"
            self._decide("reject", None, action, evidence, "reject, max_eye_movement")
        return epochs

    def finish(self, inst: Data, log: RemovalLog) -> None:
        """Interpolate, annotate and re-reference the cleaned data, in place."""
        for name, evidence in log.evidence.items():
            action, overrule = "removed", f"leave {name!r} out of exclude"
            if name in log.not_found:
                action = "nothing was removed"
                overrule = "add an ECG channel" if name == "heart" else "notch_filter"
            self._decide(name, None, action, evidence, overrule)
        self._release_reference(inst)
        if self.steps.does("interpolate"):
            self._interpolate(inst)
        if self.steps.does("annotate"):
            self._annotate(inst, log)
        for name in self.steps.reference_channels:
            if name in self.reasons:
                fate = "interpolated" if name in self.interpolated else "not repaired"
                what = (
                    f"The new reference {name} is bad ({self.reasons[name]}) and was "
                    f"{fate}, which affects every channel."
                )
                remedy = "Choose another reference."
                warn(Finding(what, "reference", remedy, channels=[name]))
        self._rereference(inst)

    def comparable(self, before: Data) -> Data:
        """Give prepared data the reference that :meth:`finish` gave the cleaned."""
        if self.steps.reference is None and not (self._zeros or self.interpolated):
            return before
        before = before.copy().load_data()
        self._release_reference(before)
        bads = list(before.info["bads"])
        if self.interpolated:
            interpolate(before, self.interpolated)
        self._rereference(before)
        before.info["bads"] = bads
        return before

    def sentences(self) -> list[str]:
        """Say what was done besides the cleaning, as a paper would."""
        steps, said = self.steps, []
        if self.types:
            kinds = [f"{name} ({kind.upper()})" for name, kind in self.types.items()]
            text = listing(kinds, 40)
            said.append(f"Channels that are not EEG were set aside: {text}.")
        if steps.montage:
            text = Path(steps.montage).name
            said.append(f"Electrode positions were taken from {text}.")
        if steps.filters:
            edges = {"high-pass": steps.l_freq, "low-pass": steps.h_freq}
            text = " and ".join(f"{k} {hz:g} Hz" for k, hz in edges.items() if hz)
            said.append(
                f"Before cleaning, the {' and '.join(self.filtered)} channels were "
                f"filtered with MNE's zero-phase FIR filter ({text})."
            )
        if self.interpolated:
            bads = [f"{name} ({self.reasons[name]})" for name in self.interpolated]
            text = ", ".join(bads)
            said.append(f"Bad channels were interpolated by spherical splines: {text}.")
        if as_names(steps.reference):
            text = ", ".join(steps.reference_channels) or "the average"
            if len(steps.reference_channels) > 1:
                text = f"the mean of {text}"
            said.append(f"The EEG was then re-referenced to {text}.")
        if self.trials and (rules := self.trials.rules()):
            said.append(f"Trials were rejected if {', or if '.join(rules)}.")
        return said

    @property
    def bads(self) -> dict[str, str]:
        """The reason by name of the bad EEG channels, interpolated or not."""
        return {n: why for n, why in self.reasons.items() if n not in self.types}

    def _as_told(self, inst: Data) -> None:
        steps, info = self.steps, inst.info
        types = dict.fromkeys(steps.eog, "eog") | dict.fromkeys(steps.ecg, "ecg")
        types |= dict.fromkeys(steps.misc, "misc")
        named = [*types, *steps.bads, *steps.keep, *steps.reference_channels]
        if unknown := [name for name in named if name not in inst.ch_names]:
            there = listing(inst.ch_names, 300)
            raise ValueError(f"There is no channel {unknown[0]!r}. There are: {there}.")
        self._retype(inst, types)
        bads = [name for name in (*info["bads"], *steps.bads) if name not in steps.keep]
        info["bads"] = list(dict.fromkeys(bads))
        eeg_rows(info)  # says so if there is no EEG
        self.reasons = {name: MARKED for name in eeg_names(info) if name in bads}

    def _retype(self, inst: Data, types: dict[str, str]) -> None:
        old = dict(zip(inst.ch_names, inst.get_channel_types(), strict=True))
        if types := {name: kind for name, kind in types.items() if kind != old[name]}:
            inst.set_channel_types(types, on_unit_change="ignore")
            self.types |= types

    def _judge(self, raw: mne.io.BaseRaw) -> None:
        steps = self.steps
        if steps.montage:  # the positions are evidence
            with mne.use_log_level("error"):
                place_electrodes(raw, steps.montage)
        found = {name: NAMED_NOT_EEG for name in self.reasons if type_from_name(name)}
        found |= examine_channels(raw, steps.keep, steps.reference_channels)
        types, bads = {}, []
        for name, (reason, evidence, sure) in found.items():
            step = "types" if reason == NOT_EEG else "bads"
            overrule = f"keep=[{name!r}]"
            if reason == REFERENCE:
                self._zeros.append(name)
                action, overrule = "kept as the reference", "add it to info['bads']"
            elif not steps.does(step):
                continue
            elif reason == NOT_EEG:
                self.reasons[name], types[name] = reason, type_from_name(name) or "misc"
                action = f"given the type {types[name]}"
            else:
                self.reasons[name], action = reason, f"marked bad ({reason})"
                bads.append(name)
            self._decide(step, name, action, evidence, overrule)
            if not sure:
                other = "a dead electrode" if reason == REFERENCE else "the reference"
                advice = overrule if reason == REFERENCE else f"pass {overrule}"
                what = f"{name} is {action}: {evidence}."
                remedy = f"If it is {other}, {advice}."
                warn(Finding(what, "reference", remedy, channels=[name]))
        self.reasons = {n: self.reasons[n] for n in raw.ch_names if n in self.reasons}
        good = {raw.ch_names[row] for row in good_rows(raw.info, "eeg")}
        if not good - {*types, *bads, *self._zeros}:
            reasons = listing([f"{name} ({why})" for name, why in self.reasons.items()])
            raise ValueError(f"No good EEG channel is left: {reasons}.")
        self._retype(raw, types)
        n_eeg = len(good) - len(types)
        if len(bads) > max(1, _MAX_BAD_SHARE * n_eeg):
            what = f"{len(bads)} of {n_eeg} EEG channels are bad: {listing(bads)}."
            remedy = "Look at the data, and consider leaving this recording out."
            size = len(bads) / n_eeg
            warn(Finding(what, "bad channels", remedy, size=size, channels=bads))
        # There is nothing to clean in zeros, so the model must not see them.
        raw.info["bads"] = [*raw.info["bads"], *bads, *self._zeros]

    def _release_reference(self, inst: Data) -> None:
        inst.info["bads"] = [n for n in inst.info["bads"] if n not in self._zeros]

    def _interpolate(self, raw: mne.io.BaseRaw) -> None:
        bads = [name for name in self.bads if name not in self.steps.bads]
        self.interpolated, cause = interpolate(raw, bads) if bads else ([], "")
        for name in bads:
            outcome = "left marked bad", cause, "interpolate_bads"
            if name in self.interpolated:
                reason = f"it is {self.reasons[name]}"
                outcome = "interpolated", reason, f"leave_bad=[{name!r}]"
            self._decide("interpolate", name, *outcome)
        if left := [name for name in bads if name not in self.interpolated]:
            what = f"{listing(left)} stay marked bad and are not interpolated: {cause}."
            remedy = "Leave them out of your analysis, or interpolate them yourself."
            warn(Finding(what, "bad channels", remedy, channels=left))

    def _annotate(self, inst: Data, log: RemovalLog) -> None:
        if form_of(inst) != "raw":
            what = "Nothing is annotated, because the data are epochs."
            remedy = "Find the damaged ones with RemovalLog.get_untrusted."
            warn(Finding(what, "files", remedy))
            return
        # Timed from the first sample.
        self.marks = found = replace(log, first_time=0, meas_date=None).to_annotations()
        onsets = found.onset + inst.first_time
        inst.annotations.append(onsets, found.duration, found.description)
        if len(found):
            untrusted, damaged = log.get_untrusted().mean(), log.damaged.any(1).mean()
            action = f"marked {untrusted:.1%} of the time as BAD_ae_denoise"
            evidence = (
                f"{damaged:.1%} has gaps, glitches or flat stretches, and a further "
                f"{untrusted - damaged:.1%} had artifacts too large to remove well"
            )
            self._decide("annotate", None, action, evidence, "skip=['annotate']")

    def _rereference(self, inst: Data) -> None:
        if self.steps.reference is not None:
            names = as_names(self.steps.reference)
            inst.set_eeg_reference("average" if names == ["average"] else names)

    def _decide(self, *fields: Any) -> None:
        self.decisions.append(Decision(*fields))
        logger.info(str(self.decisions[-1]))
