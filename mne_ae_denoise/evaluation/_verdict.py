"""From measurements and warnings to one verdict: good, look or cannot tell.

Each ``judge_`` function yields findings. One with a remedy needs a look; one without is
a note.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from .._utils.electrodes import eeg_names
from .._utils.findings import Finding
from .._utils.log import listing
from .._utils.types import Array
from ..removal import RemovalLog
from ._cleaning import Cleaning
from ._conditions import (
    MIN_EYE_SIGNAL,
    EyeSignal,
    blinks_follow_events,
    removed_response,
    unequal_removal,
)
from ._eyes import MIN_SACCADE, Missing, channels_by_the_eyes
from ._left import MAX_SWING, Lasting, Residual
from ._pair import Pair, Trials
from ._probes import ERRATIC, Band

Rating = Literal["good", "look", "cannot tell"]

#: The shares from which each topic needs a look.
LIMITS = {
    "loss": 0.15,  # of a signal's amplitude or scalp map, over the whole cap
    "local loss": 0.33,  # at one electrode
    "eyes left": 0.25,  # of the amplitude of blinks or saccades
    "slow eyes": 0.2,  # of the time
    "muscle": 0.5,  # of the amplitude
    "heart": 0.5,
    "gross": 0.2,  # of the seconds
    "untrusted": 0.1,  # of the recording
    "bad channels": 0.2,  # of the EEG channels
}
#: Findings are ranked by topic, in this order; other topics come last.
_ORDER = ["units", "untrusted", "labels", "eyes left", "loss", "eyes in averages"]
_ORDER += ["trials", "bad channels", "gross", "rhythm", "slow eyes", "response"]
#: What a steady artifact must reach, as a root mean square in µV.
_MIN_STEADY = 4.0
_FEWEST_SECONDS = 20.0  # in less, it means nothing that no artifact was found
_NEAR_CUTOFF = 0.85  # of a low-pass filter's edge; a band from there up is mostly gone
_CHECK_UNCLEANED = "Repeat your analysis without cleaning, on data free of artifacts."
_REJECT_SACCADES = "Reject those trials, with max_eye_movement in preprocess."
#: The keys of an audit, in words.
_NAMES = {
    "signal": "your signal",
    "signal_at_events": "your signal at the events",
    "blink": "blinks",
    "saccade": "saccades",
    "muscle": "muscle bursts",
    "slow_eye": "slow eye movements",
    "steady_muscle": "steady muscle",
    "rhythm": "steady rhythms",
    "eog": "the trace of the EOG",
    "ecg": "the trace of the ECG",
    "events": "the averages",
}


class Verdict(NamedTuple):
    """A rating, the findings behind it with the worst first, and notes."""

    rating: Rating
    findings: list[Finding]
    notes: Sequence[str]

    @property
    def cautions(self) -> list[str]:
        """The findings that need a look."""
        return list(self.findings) if self.rating == "look" else []

    @property
    def reason(self) -> str:
        """The worst finding, if any, without its remedy."""
        more = f" ({n - 1} more)" if (n := len(self.findings)) > 1 else ""
        return self.findings[0].what + more if n else ""

    @property
    def headline(self) -> str:
        """The rating as a sentence."""
        if self.rating == "cannot tell":
            return f"The audit cannot tell. {self.findings[0].what}"
        if (n := len(self.findings)) > 1:
            return f"{n} things need a look."
        return "One thing needs a look." if n else "No harm was found."


def decide(found: Sequence[Finding], doubts: Sequence[Finding]) -> Verdict:
    """Weigh the findings, and what could not be measured."""
    places = {topic: place for place, topic in enumerate(_ORDER)}
    # A warning that is plain text has its remedy within it.
    look = [f for f in found if f.remedy or f.topic == "other"]
    look.sort(key=lambda f: (places.get(f.topic, len(places)), -(f.size or 0)))
    notes = [f for f in found if f not in look]
    if any(f.topic in ("eyes left", "eyes in averages") for f in look):
        # Cleaning less would leave more of the eyes.
        look = [_with(f, _CHECK_UNCLEANED) if f.topic == "loss" else f for f in look]
    if look:
        return Verdict("look", look, [*doubts, *notes])
    return Verdict("cannot tell" if doubts else "good", list(doubts), notes)


def in_words(keys: Iterable[str]) -> str:
    """List keys of an audit for a sentence."""
    return ", ".join(_NAMES.get(key, key) for key in keys)


def judge_warnings(
    warnings: Iterable[str], found: Sequence[Finding], held: Band = (0.0, np.inf)
) -> Iterator[Finding]:
    """Pass on the warnings that matter within ``held``, unless ``found`` has them."""
    measured = {f.topic for f in found if f.remedy}
    # Of those that differ only in their figures, the last is that of the output.
    facts = [w if isinstance(w, Finding) else Finding(w) for w in warnings]
    latest = {(w.topic, w.remedy or w.what, w.channels): w for w in facts}
    for own in latest.values():
        low, high = own.band or held
        is_held = high > held[0] and low < _NEAR_CUTOFF * held[1]
        is_large = (own.size or np.inf) > LIMITS.get(own.topic, 0)
        if is_held and is_large and own.topic not in {"files", *measured}:
            yield own


def judge_recording(
    pair: Pair, log: RemovalLog | None, bads: Mapping[str, str]
) -> Iterator[Finding]:
    """Judge how much of the recording can be used at all."""
    untrusted = 0.0 if log is None else log.get_untrusted().mean()
    if untrusted > LIMITS["untrusted"]:
        remedy = "Reject those stretches; see RemovalLog.to_annotations."
        if untrusted > 0.5:
            remedy = "Find the channels that cause this with removal_log_.plot, and "
            remedy += "mark them bad, or leave this recording out."
        elif pair.is_annotated:
            remedy = ""
        text = f"{untrusted:.0%} of the recording is too damaged to trust."
        yield _over(text, "untrusted", untrusted, remedy)
    info = pair.before.info
    eeg = eeg_names(info)
    bad = [name for name in eeg if name in bads or name in info["bads"]]
    if len(bad) > max(1, LIMITS["bad channels"] * len(eeg)):
        names = listing([f"{n} ({bads[n]})" if n in bads else n for n in bad], 8)
        yield _over(
            f"{len(bad)} of {len(eeg)} EEG channels are bad: {names}.",
            "bad channels",
            len(bad) / len(eeg),
            "Leave this recording out if your analysis rests on those sites.",
            bad,
        )


def judge_doubts(blink: Residual | str, pair: Pair) -> Iterator[Finding]:
    """Say why good figures would not show that the cleaning is good."""
    if not isinstance(blink, str):
        return
    seconds = sum(x.shape[-1] for x in pair.stretches[0]) / pair.sfreq
    if seconds < _FEWEST_SECONDS:
        text = f"{seconds:.0f} s of data are too few to measure the artifacts left."
        yield Finding(text, "unknown", "Audit a longer recording.")
    elif not isinstance(blink, Missing):
        text = f"The blinks that are left could not be measured: {blink}."
        yield Finding(text, "unknown", "Look for them with plot_overlay.")


def judge_erratic(losses: Mapping[str, object]) -> Iterator[Finding]:
    """Judge a cleaning that changes too much with its input to be measured."""
    if bands := [key for key, own in losses.items() if own is ERRATIC]:
        yield Finding(
            f"What is kept of {in_words(bands)} could not be measured: {ERRATIC}.",
            "erratic",
            "Mark the stretches with very large artifacts as BAD, and fit again.",
        )


def judge_loss(
    kept: Mapping[str, float],
    by_channel: Mapping[str, Array],
    distortion: float,
    pair: Pair,
    cleaning: Cleaning,
) -> Iterator[Finding]:
    """Judge the brain signal that is lost over the whole cap, and at electrodes."""
    over = {k: v for k, v in kept.items() if round(abs(1 - v), 2) > LIMITS["loss"]}
    remedy = _CHECK_UNCLEANED if "signal_at_events" in over else cleaning.to_take_less()
    if over:
        shares = ", ".join(f"{v:.0%} of {in_words([k])}" for k, v in over.items())
        text = f"Brain signal is lost: cleaning keeps {shares}, in amplitude."
        yield _over(text, "loss", max(abs(1 - v) for v in over.values()), remedy)
    elif distortion > LIMITS["loss"]:
        text = f"Cleaning distorts the scalp map of a response by {distortion:.0%}."
        yield _over(text, "loss", distortion, remedy)
    lost = {k: np.nan_to_num(1 - v) for k, v in by_channel.items() if k not in over}
    by_eyes = np.isin(pair.ch_names, channels_by_the_eyes(pair.positions))
    limit = LIMITS["local loss"]
    for where in (~by_eyes, by_eyes):
        if not (keys := [k for k in lost if any(lost[k][where] > limit)]):
            continue
        worst = np.max([lost[key] for key in keys], axis=0) * where
        names = [pair.ch_names[row] for row in np.argsort(-worst) if worst[row] > limit]
        text = (
            f"At {listing(names, 8)}, cleaning takes up to {worst.max():.0%} of the "
            f"amplitude of {in_words(keys)}."
        )
        remedy = "Do not interpret that activity at those electrodes."
        if where is by_eyes:
            text, remedy = f"{text} This is usual next to the eyes.", ""
        yield _over(text, "local loss", worst.max(), remedy, names)


def judge_left(left: Mapping[str, Residual], cleaning: Cleaning) -> Iterator[Finding]:
    """Judge the artifacts that are left."""
    for key, what, artifact, last_resort in (
        ("blink", "Blinks", "blinks", "Reject the trials with blinks."),
        ("saccade", "Eye movements", "saccades", _REJECT_SACCADES),
        ("small_saccade", "Small eye movements", "saccades", _REJECT_SACCADES),
        ("muscle", "Bursts of muscle", "muscle", "Low-pass filter at 30 Hz."),
        ("ecg", "Heartbeats", "heart", "Do not analyse activity locked to them."),
    ):
        topic = artifact if artifact in LIMITS else "eyes left"
        if (own := left.get(key)) and own.matters and own.share > LIMITS[topic]:
            text = f"{what} are left: {own.share:.0%} of their amplitude"
            if own.n_events:
                text += f", or {own.microvolts:.0f} µV ({own.n_events} {artifact})"
            remedy = cleaning.to_remove(artifact) or last_resort
            yield _over(f"{text}.", topic, own.share, remedy)


def judge_lasting(
    lasting: Mapping[str, Lasting], swings: float, held: Band
) -> Iterator[Finding]:
    """Judge large swings, slow eye movements, steady rhythms and steady muscle."""
    if swings > LIMITS["gross"]:
        text = (
            f"Drift, movement or a poor contact is left: in {swings:.0%} of the "
            f"seconds, a channel swings by over {1e6 * MAX_SWING:.0f} µV."
        )
        remedy = (
            "If it is always one channel, mark that bad; else use reject on epochs."
        )
        yield _over(text, "gross", swings, remedy)
    elif (own := lasting.get("slow_eye")) and own.share > LIMITS["slow eyes"]:
        text = (
            f"Slow eye movements are left: {own.where} is over {1e6 * MIN_SACCADE:.0f} "
            f"µV from its usual level for {own.share:.0%} of the time."
        )
        remedy = "Do not interpret slow frontal activity"
        remedy += "." if held[0] >= 1 else ", or high-pass filter at 1 Hz."
        yield _over(text, "slow eyes", own.share, remedy)
    if (own := lasting.get("rhythm")) and own.microvolts > _MIN_STEADY:
        yield Finding(
            f"A steady rhythm of {own.microvolts:.0f} µV is left at {own.where}, as "
            "from walking, a tremor or a device.",
            "rhythm",
            "Unless it is a response that you study, remove it with notch_filter, or "
            "do not interpret those frequencies.",
            size=1e-6 * own.microvolts,
            limit=1e-6 * _MIN_STEADY,
        )
    if (own := lasting.get("steady_muscle")) and own.microvolts > _MIN_STEADY:
        yield Finding(
            f"Steady muscle tension or electrical noise is left at {own.where}: up to "
            f"{own.microvolts:.0f} µV at 30 to 40 Hz, even between bursts.",
            "muscle",
            "Low-pass filter at 30 Hz, or do not interpret beta and gamma there.",
            size=1e-6 * own.microvolts,
            limit=1e-6 * _MIN_STEADY,
        )


def judge_conditions(
    trials: Trials,
    signals: Sequence[EyeSignal],
    pair: Pair,
    blink: Residual | str,
    cleaning: Cleaning,
    has_signal: bool,
) -> Iterator[Finding]:
    """Judge what could bias an average, or a difference between two."""
    if ocular := [signal for signal in signals if signal.is_ocular]:
        worst = max(ocular, key=lambda signal: signal.after)
        yield Finding(
            f"Eye movements or blinks stay in the averages: {_largest(ocular)}.",
            "eyes in averages",
            cleaning.to_remove(
                "blinks" if worst.direction == "vertical" else "saccades"
            )
            or "Do not interpret frontal or lateralized effects.",
            size=worst.after,
            limit=MIN_EYE_SIGNAL[worst.direction],
        )
    suspect = False
    if response := removed_response(trials, pair.ch_names):
        text = (
            "What was removed holds a response to the events, of up to "
            f"{1e6 * response.size:.1f} µV at {response.channel}."
        )
        remedy = "Pass your response as signal= to audit, to measure what it loses."
        if suspect := response.channel not in channels_by_the_eyes(pair.positions):
            text += " That can be an artifact that follows them, or brain signal."
            remedy = _CHECK_UNCLEANED if has_signal else remedy
        elif suspect := not has_signal and blinks_follow_events(trials, blink):
            text += " Blinks fill many trials, and a response under them can go too."
        if suspect:
            yield Finding(text, "response", remedy, size=response.share)
    if removed := unequal_removal(trials):
        least, *_, most = sorted(removed, key=removed.__getitem__)
        yield Finding(
            f"{most} was cleaned more than {least}: {1e6 * removed[most]:.1f} against "
            f"{1e6 * removed[least]:.1f} µV a trial.",
            "unequal",
            "Repeat their contrast on the trials with few artifacts." * suspect,
        )


def _over(
    what: str, topic: str, size: float, remedy: str, channels: Sequence[str] = ()
) -> Finding:
    limit = LIMITS[topic]
    return Finding(
        what, topic, remedy, size=float(size), limit=limit, channels=channels
    )


def _with(finding: Finding, remedy: str) -> Finding:
    facts: dict[str, Any] = vars(finding) | {"remedy": remedy}
    return Finding(**facts)


def _largest(signals: Sequence[EyeSignal]) -> str:
    """Describe the largest eye signal in each direction."""
    worst = {s.direction: s for s in sorted(signals, key=lambda s: s.after)}
    return "; ".join(
        f"{1e6 * s.after:.0f} ± {1e6 * s.error:.0f} µV in {printable(s.contrast)} at "
        f"{s.label} ({1e6 * s.before:.0f} µV before cleaning)"
        for s in worst.values()
    )


def printable(contrast: str) -> str:
    """Replace the minus sign in a key of ``eyes_uv``, which cp1252 lacks."""
    return contrast.replace("−", "-")
