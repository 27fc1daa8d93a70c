"""From measurements and warnings to cautions: ranked by harm, with one remedy each."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import mne
import numpy as np

from .._signal.spectra import BANDS
from .._utils.electrodes import eeg_names
from .._utils.log import listing
from .._utils.types import Array
from ._cleaning import Cleaning
from ._conditions import MIN_EYE_SIGNAL, EyeSignal, removed_response, unequal_removal
from ._eyes import MIN_SACCADE, channels_by_the_eyes
from ._left import MAX_SWING, STEADY_BAND, Lasting, Residual
from ._pair import Pair, Trials
from ._probes import ERRATIC, Band

#: The limits past which a caution is given.
_MAX_LOSS = 0.1  # of a signal's amplitude, over the whole cap
_MAX_LOCAL_LOSS = 0.33  # at one electrode
_MAX_EYES_LEFT = 0.25  # of the amplitude of blinks or saccades, and also:
_MAX_EYES_MICROVOLTS = 10.0
_FEWEST_EYE_EVENTS = 8  # fewer can be something else, unless they are blinks of:
_CLEAR_BLINK_MICROVOLTS = 30.0
_MAX_GAZE_ASIDE = 0.2  # of the time
#: The share of the amplitude that is left, and also its ``Residual.power``. The EOG
#: is not judged: it holds brain signal too, which rightly stays.
_MAX_LEFT = {"muscle": (0.5, 1.0), "ecg": (0.5, 0.25)}
_MAX_TOO_LARGE = 0.2  # of the seconds
_MAX_UNTRUSTED = 0.1  # of the recording
_MAX_BAD_CHANNELS = 0.1  # of the EEG channels
_MAX_LOCKED_BLINK = 0.2  # of a blink's height, in the average of what was removed

#: A finding's harm is its share, from 0 to 1, times the weight of its topic.
_WEIGHTS = {
    "loss": 3.0,
    "untrusted": 2.0,
    "bad channels": 2.0,
    "eyes in averages": 1.5,
    "eyes": 1.0,
    "large": 1.0,
    "slow eyes": 1.0,
    "response": 0.6,
    "warning": 0.5,
    "local loss": 0.5,
    "others": 0.3,
}
#: Warnings about files, which say nothing of the data.
_HARMLESS = re.compile("update the cache|a cache entry|CACHE_MB|cannot hold")
#: The words of the warnings that say what a finding of that topic says.
_SAME_AS = {"untrusted": "too damaged to trust", "bad channels": "channels are bad"}
_LOSS_IN_HERTZ = re.compile(r"% ([a-z]+)? ?([\d.]+)(?:(?: to |–|-)([\d.]+))? Hz")
_NEAR_CUTOFF = 0.85  # of a low-pass filter's edge; a band from there up is mostly gone
_CHECK_UNCLEANED = "Repeat your analysis without cleaning, on data free of artifacts."
#: The keys of an audit, in words.
_NAMES = {
    "signal": "your signal",
    "signal_at_events": "your signal at the events",
    "blink": "blinks",
    "saccade": "saccades",
    "muscle": "muscle bursts",
    "slow_eye": "slow eye movements",
    "steady_muscle": "steady muscle",
    "eog": "the trace of the EOG",
    "ecg": "the trace of the ECG",
    "events": "the eye signal in the averages",
}
BLIND_SPOTS = (
    "The audit has no figure for vertical eye movements, electrode pops or drift. "
    "Look for them with the model's plot_overlay, on the data before cleaning."
)


class Finding(NamedTuple):
    """What happened and how much. With a topic, it is a caution; without, a note."""

    text: str
    topic: str | None = None
    share: float = 1.0
    remedy: str = ""


def rank(
    findings: Sequence[Finding], warnings: Sequence[str], held: Band = (0.0, np.inf)
) -> tuple[list[str], list[str]]:
    """Return the cautions, the most harmful first, and the notes.

    A warning is left out if a finding says the same. It is a note if it is only about
    files, or about frequencies outside ``held``.
    """
    topics = {finding.topic for finding in findings}
    eyes_stay = bool(topics & {"eyes", "eyes in averages"})
    eyes_stay |= any(map(_says_eyes_remain, warnings))
    over_budget = any(map(_says_over_budget, warnings))
    found = [
        # Cleaning less would leave more of the eyes, or has been tried by fit.
        f._replace(remedy=_CHECK_UNCLEANED)
        if f.topic == "loss" and (eyes_stay or over_budget)
        else f
        for f in findings
    ]
    for text in warnings:
        same = [topic for topic, words in _SAME_AS.items() if words in text]
        if _says_eyes_remain(text):
            same.append("eyes")
        elif _says_over_budget(text):
            same.append("loss")
        if topics.intersection(same):
            continue
        if _HARMLESS.search(text) or ("loss" in same and _is_outside(text, held)):
            found.append(Finding(text))
        elif "loss" in same and eyes_stay and "lower" in text:
            first = text.partition(". ")[0].rstrip(".")
            found.append(Finding(f"{first}.", "warning", remedy=_CHECK_UNCLEANED))
        else:
            found.append(Finding(text, "warning"))
    cautions = sorted(
        (f for f in found if f.topic), key=lambda f: -f.share * _WEIGHTS[str(f.topic)]
    )
    notes = [f.text for f in found if not f.topic]
    return [f"{f.text} {f.remedy}".strip() for f in cautions], notes


def in_words(keys: Iterable[str]) -> str:
    """List keys of an audit for a sentence."""
    return ", ".join(_NAMES.get(key, key) for key in keys)


def headline(n_cautions: int, left: Mapping[str, float]) -> str:
    """Open a verdict, given the share that is left of each artifact."""
    if n_cautions > 1:
        return f"{n_cautions} things need a look."
    if n_cautions:
        return "One thing needs a look."
    if any(left.get(name, 0) > _MAX_EYES_LEFT for name in ("blink", "saccade")):
        return "Small or rare eye artifacts are left; see the notes."
    return "No harm was found."


def distinct(warnings: Sequence[str]) -> list[str]:
    """Keep the first of the warnings that differ only in their figures."""
    first: dict[str, str] = {}
    for text in (" ".join(text.split()) for text in warnings):
        first.setdefault(re.sub(r"\b[\d.]+ ?(%|µV)", "", text), text)
    return list(first.values())


def judge_recording(
    info: mne.Info, bads: Mapping[str, str], untrusted: float
) -> Iterator[Finding]:
    """Judge how much of the recording can be used at all."""
    if untrusted > _MAX_UNTRUSTED:
        yield Finding(
            f"{untrusted:.0%} of the recording is too damaged to trust, even after "
            "cleaning.",
            "untrusted",
            untrusted,
            "Look for the channels that cause this with removal_log_.plot, and mark "
            "them bad."
            if untrusted > 0.5
            else "Reject those stretches; see RemovalLog.to_annotations.",
        )
    eeg = eeg_names(info)
    bad = [
        f"{name} ({bads[name]})" if name in bads else name
        for name in eeg
        if name in bads or name in info["bads"]
    ]
    verb = "is" if len(bad) == 1 else "are"
    text = f"{len(bad)} of {len(eeg)} EEG channels {verb} bad: {listing(bad, 8)}."
    if len(bad) > _MAX_BAD_CHANNELS * len(eeg):
        remedy = "Leave this recording out if your analysis rests on those sites."
        yield Finding(text, "bad channels", len(bad) / len(eeg), remedy)
    elif bad:
        yield Finding(text)


def judge_loss(
    kept: Mapping[str, float],
    by_channel: Mapping[str, Array],
    pair: Pair,
    cleaning: Cleaning,
) -> Iterator[Finding]:
    """Judge the brain signal that is lost over the whole cap, and at electrodes."""
    over = {k: v for k, v in kept.items() if round(abs(1 - v), 2) > _MAX_LOSS}
    if over:
        shares = ", ".join(f"{v:.0%} of {_NAMES.get(k, k)}" for k, v in over.items())
        yield Finding(
            f"Brain signal is lost: cleaning keeps {shares}, in amplitude.",
            "loss",
            max(abs(1 - share) for share in over.values()),
            _CHECK_UNCLEANED if "signal_at_events" in over else cleaning.to_take_less(),
        )
    lost = {k: np.nan_to_num(1 - v) for k, v in by_channel.items() if k not in over}
    by_eyes = np.isin(pair.ch_names, channels_by_the_eyes(pair.positions))
    for where in (~by_eyes, by_eyes):
        if not (keys := [k for k in lost if any(lost[k][where] > _MAX_LOCAL_LOSS)]):
            continue
        worst = np.max([lost[key] for key in keys], axis=0) * where
        order = np.argsort(-worst)
        names = [pair.ch_names[row] for row in order if worst[row] > _MAX_LOCAL_LOSS]
        text = (
            f"At {listing(names, 8)}, cleaning takes up to {worst.max():.0%} of the "
            f"amplitude of {in_words(keys)}."
        )
        remedy = "Do not interpret that activity at those electrodes."
        if where is by_eyes:
            yield Finding(f"{text} This is usual next to the eyes. {remedy}")
        else:
            yield Finding(text, "local loss", worst.max(), remedy)


def judge_erratic(bands: Sequence[str]) -> Finding:
    """Say that the loss in some bands is unknown."""
    return Finding(
        f"What is kept of {in_words(bands)} could not be measured: {ERRATIC}.",
        "warning",
        remedy="Mark the stretches with very large artifacts as BAD, and fit again.",
    )


def judge_left(
    left: Mapping[str, Residual], too_large: float, cleaning: Cleaning
) -> Iterator[Finding]:
    """Judge the artifacts that are left."""
    if too_large > _MAX_TOO_LARGE:
        yield Finding(
            f"After cleaning, {too_large:.0%} of the seconds still swing by over "
            f"{1e6 * MAX_SWING:.0f} µV on some channel. Unless that is sleep or a "
            "seizure, it is drift, movement or a poor contact.",
            "large",
            too_large,
            "Reject those stretches, or mark the channel bad if it is always the same.",
        )
    for name, what in {"blink": "Blinks", "saccade": "Eye movements"}.items():
        if (own := left.get(name)) is None or own.share <= _MAX_EYES_LEFT:
            continue
        assert own.average is not None
        text = (
            f"{what} are left: {own.share:.0%} of the average of {own.count} {name}s, "
            f"or {own.microvolts:.0f} µV ({own.average.label})."
        )
        if own.microvolts <= _MAX_EYES_MICROVOLTS:
            yield Finding(f"{text} That is no larger than the EEG.")
        elif name == "blink" and own.share_of_large <= _MAX_EYES_LEFT:
            yield Finding(f"{text} The large ones are gone; the rest may be glances.")
        elif own.count < _FEWEST_EYE_EVENTS and (
            name == "saccade" or own.microvolts < _CLEAR_BLINK_MICROVOLTS
        ):
            yield Finding(f"{text} So few may also be other artifacts.")
        else:
            remedy = cleaning.to_remove("eye") or f"Reject the trials with {name}s."
            yield Finding(text, "eyes", min(own.share, 1), remedy)
    for name, artifact, fallback in (
        ("muscle", "muscle", "Low-pass filter at 30 Hz, or reject the bursts."),
        ("ecg", "heart", "Do not analyse activity that is locked to the heartbeat."),
    ):
        max_share, max_power = _MAX_LEFT[name]
        if (own := left.get(name)) is None or own.share <= max_share:
            continue
        text = f"{own.share:.0%} of the ECG's trace in the EEG is left."
        if name == "muscle":
            text = (
                f"Bursts of muscle are left: {own.share:.0%} of their amplitude, "
                f"or {own.microvolts:.0f} µV above 30 Hz."
            )
        if own.power > max_power:
            remedy = cleaning.to_remove(artifact) or fallback
            yield Finding(text, "others", min(own.share, 1), remedy)
        else:
            yield Finding(f"{text} That adds less power than the EEG has there.")


def judge_lasting(
    lasting: Mapping[str, Lasting], found: Sequence[Finding]
) -> Iterator[Finding]:
    """Judge steady muscle, and slow eye movements that are not ``found`` already."""
    said = any(f.topic == "large" or "saccades" in f.text for f in found if f.topic)
    if (own := lasting.get("slow_eye")) and own.share > _MAX_GAZE_ASIDE and not said:
        yield Finding(
            "Slow eye movements are left, or drift with the same scalp map: "
            f"{own.where} is over {1e6 * MIN_SACCADE:.0f} µV from its usual level for "
            f"{own.share:.0%} of the time.",
            "slow eyes",
            own.share,
            "High-pass filter at 1 Hz, or do not interpret slow frontal activity.",
        )
    if (own := lasting.get("steady_muscle")) and own.share:
        low, high = STEADY_BAND
        yield Finding(
            f"Steady muscle tension or electrical noise is left at {own.where}: up to "
            f"{own.microvolts:.0f} µV at {low:g} to {high:g} Hz, even between bursts.",
            "others",
            own.share,
            "Do not interpret beta or gamma at those electrodes.",
        )


def judge_conditions(
    trials: Trials,
    signals: Sequence[EyeSignal],
    pair: Pair,
    blink: Residual | str,
    cleaning: Cleaning,
    refitted: bool,
) -> Iterator[Finding]:
    """Judge what could bias an average, or a difference between two."""
    if ocular := [signal for signal in signals if signal.is_ocular]:
        yield Finding(
            "Eye movements or blinks follow the events, and stay in the averages: "
            f"{_largest(ocular)}.",
            "eyes in averages",
            remedy=cleaning.to_remove("eye")
            or "Do not interpret frontal or lateralized effects.",
        )
    elif large := [s for s in signals if s.after > MIN_EYE_SIGNAL[s.direction]]:
        yield Finding(
            f"The averages hold {_largest(large)}. The audit cannot tell whether that "
            "is from the eyes, the brain or noise. Look at those averages."
        )
    if response := removed_response(trials, pair.ch_names):
        text = (
            "What was removed holds a response to the events, of up to "
            f"{1e6 * response.size:.1f} µV at {response.channel}."
        )
        remedy = "Pass your response as signal= to audit, to measure what it loses."
        topic = None if refitted else "response"
        if response.channel not in channels_by_the_eyes(pair.positions):
            text += " That can be an artifact that follows them, or brain signal."
            yield Finding(
                text, "response", remedy=remedy if topic else _CHECK_UNCLEANED
            )
        elif _blinks_follow_events(trials, blink):
            text += " Blinks fill many trials, and a response under them can go too."
            yield Finding(text, topic, remedy=remedy)
        else:
            yield Finding(f"{text} The eyes are the likely cause.")
    if removed := unequal_removal(trials):
        least, *_, most = sorted(removed, key=removed.__getitem__)
        yield Finding(
            f"{most} was cleaned more than {least}: {1e6 * removed[most]:.1f} against "
            f"{1e6 * removed[least]:.1f} µV a trial.",
            "others",
            remedy="Repeat any contrast between them on the trials with few artifacts.",
        )


def _largest(signals: Sequence[EyeSignal]) -> str:
    """Describe the largest eye signal in each direction."""
    worst = {s.direction: s for s in sorted(signals, key=lambda s: s.after)}
    return "; ".join(
        f"{1e6 * s.after:.0f} ± {1e6 * s.error:.0f} µV in {s.contrast} at {s.label} "
        f"({direction}, {1e6 * s.before:.0f} µV before cleaning)"
        for direction, s in worst.items()
    )


def _blinks_follow_events(trials: Trials, blink: Residual | str) -> bool:
    if isinstance(blink, str) or blink.average is None:
        return False
    peak = np.abs(blink.average.traces[0]).argmax()
    field = blink.average.fields[0, :, peak]
    # In each trial, how much of a whole blink was removed at each time.
    blinks = np.einsum("c,nct->nt", field, trials.before - trials.after) / (
        field @ field
    )
    groups = [blinks[own] for own in trials.groups.values()]
    return any(
        np.max(x.mean(0) - 2 * x.std(0, ddof=1) / np.sqrt(len(x))) > _MAX_LOCKED_BLINK
        for x in groups
    )


def _says_eyes_remain(warning: str) -> bool:
    return "remain" in warning and bool(re.search("blink|eye|saccade", warning, re.I))


def _says_over_budget(warning: str) -> bool:
    return "max_loss" in warning and not _says_eyes_remain(warning)


def _is_outside(warning: str, held: Band) -> bool:
    """Say whether a warning gives losses, and all of them outside ``held``."""
    named = [band for name, band in BANDS.items() if name in warning]
    for word, first, last in _LOSS_IN_HERTZ.findall(warning):
        ends = {"below": (0.0, float(first)), "above": (float(first), np.inf)}
        named.append(ends.get(word, (float(first), float(last or first))))
    return bool(named) and all(
        high <= held[0] or low >= _NEAR_CUTOFF * held[1] for low, high in named
    )
