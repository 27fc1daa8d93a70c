"""From findings to one verdict: good, look or cannot tell.

Each ``judge_`` function of this package yields findings. One with a remedy needs a
look; one without is a note.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._utils.electrodes import eeg_names
from .._utils.findings import Finding
from .._utils.log import listing
from .._utils.types import Array
from ..removal import RemovalLog
from ._cleaning import Cleaning
from ._eyes import channels_by_the_eyes
from ._pair import Pair

#: The size from which each topic needs a look, with the most harmful topic first.
LIMITS = {
    "units": 0.0,
    "untrusted": 0.1,  # of the recording
    "labels": 0.0,
    "eyes left": 0.25,  # of the amplitude of blinks or saccades
    "loss": 0.15,  # of a signal's amplitude or scalp map, over the whole cap
    "eyes in averages": 4e-6,  # V
    "trials": 0.15,  # between the shares that conditions keep
    "bad channels": 0.2,  # of the EEG channels
    "gross": 0.2,  # of the seconds
    "rhythm": 4e-6,  # V, as a root mean square
    "slow eyes": 0.2,  # of the time
    "steady muscle": 4e-6,
    "response": 0.15,  # of the amplitude of the average
    "local loss": 0.33,  # of the amplitude at one electrode
    "muscle": 0.5,  # of its amplitude
    "heart": 0.5,
}
CHECK_UNCLEANED = "Repeat your analysis without cleaning, on data free of artifacts."
_NEAR_CUTOFF = 0.85  # of a low-pass filter's edge; a band from there up is mostly gone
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


def in_words(keys: Iterable[str]) -> str:
    """List keys of an audit for a sentence."""
    return ", ".join(_NAMES.get(key, key) for key in keys)


def if_over(
    topic: str, size: float, what: str, remedy: str, channels: Sequence[str] = ()
) -> list[Finding]:
    """Return a finding, or none if its size is within its topic's limit."""
    facts: Any = {"size": float(size), "limit": LIMITS[topic], "channels": channels}
    return [Finding(what, topic, remedy, **facts)] if size > LIMITS[topic] else []


def decide(found: Sequence[Finding]) -> dict[str, Any]:
    """Return an audit's rating, findings, cautions and notes."""
    doubts = [f for f in found if f.topic == "unknown"]
    # A warning that is plain text has its remedy within it.
    look = [f for f in found if (f.remedy or f.topic == "other") and f not in doubts]
    look.sort(key=lambda f: ([*LIMITS, f.topic].index(f.topic), -(f.size or 0)))
    notes = [f for f in found if f not in (look or doubts)]
    if "gross" in (topics := {f.topic for f in look}):  # which passes for slow eyes
        look = [f for f in look if f.topic != "slow eyes"]
    if topics & {"eyes left", "eyes in averages"}:  # cleaning less would leave more
        other: Any = {"remedy": CHECK_UNCLEANED}
        look = [Finding(**vars(f) | other) if f.topic == "loss" else f for f in look]
    rating = "look" if look else "cannot tell" if doubts else "good"
    return dict(rating=rating, findings=look or doubts, cautions=look[:], notes=notes)


def judge_warnings(
    warnings: Iterable[str],
    found: Sequence[Finding],
    pair: Pair,
    held: tuple[float, float] = (0.0, np.inf),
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
        if own.topic == "suspect channels" and not _stand_out(own.channels, pair):
            what = f"{own.what} After cleaning, they have an ordinary size."
            yield Finding(what, own.topic, channels=own.channels)
        elif is_held and is_large and own.topic not in {"files", *measured}:
            yield own


def _stand_out(names: Sequence[str], pair: Pair, limit: float = 2.0) -> bool:
    """Say whether any cleaned channel is ``limit`` times the typical size, or flat."""
    freqs, _, after = pair.mean_spectra
    sizes = np.sqrt(after[:, freqs >= 1].sum(1))
    ordinary = (sizes < limit * np.median(sizes)) & (sizes > np.median(sizes) / 5)
    return not set(names) <= set(np.array(pair.ch_names)[ordinary])


def judge_recording(
    pair: Pair, log: RemovalLog | None, bads: Mapping[str, str]
) -> Iterator[Finding]:
    """Judge how much of the recording can be used at all."""
    share = 0.0 if log is None else log.get_untrusted().mean()
    remedy = "Reject those stretches; see RemovalLog.to_annotations."
    if share > 0.5:
        remedy = "Find the channels that cause this with removal_log_.plot, and "
        remedy += "mark them bad, or leave this recording out."
    elif "BAD_ae_denoise" in getattr(pair.after.annotations, "description", ()):
        remedy = ""
    what = f"{share:.0%} of the recording is too damaged to trust."
    yield from if_over("untrusted", share, what, remedy)
    eeg = eeg_names(pair.before.info)
    bad = [name for name in eeg if name in {*bads, *pair.before.info["bads"]}]
    if len(bad) > 1:
        names = listing([f"{n} ({bads[n]})" if n in bads else n for n in bad], 8)
        what = f"{len(bad)} of {len(eeg)} EEG channels are bad: {names}."
        remedy = "Leave this recording out if your analysis rests on those sites."
        yield from if_over("bad channels", len(bad) / len(eeg), what, remedy, bad)


def judge_loss(
    kept: Mapping[str, float],
    by_channel: Mapping[str, Array],
    distortion: float,
    pair: Pair,
    cleaning: Cleaning,
) -> Iterator[Finding]:
    """Judge the brain signal that is lost over the whole cap, and at electrodes."""
    over = {k: v for k, v in kept.items() if round(abs(1 - v), 2) > LIMITS["loss"]}
    remedy = CHECK_UNCLEANED if "signal_at_events" in over else cleaning.to_take_less()
    size = distortion
    what = f"Cleaning distorts the scalp map of a response by {size:.0%}."
    if over:
        size = max(abs(1 - v) for v in over.values())
        shares = ", ".join(f"{v:.0%} of {in_words([k])}" for k, v in over.items())
        what = f"Brain signal is lost: cleaning keeps {shares}, in amplitude."
    yield from if_over("loss", size, what, remedy)
    lost = {k: np.nan_to_num(1 - v) for k, v in by_channel.items() if k not in over}
    by_eyes = np.isin(pair.ch_names, channels_by_the_eyes(pair.positions))
    limit = LIMITS["local loss"]
    for where in (~by_eyes, by_eyes):
        if keys := [k for k in lost if any(lost[k][where] > limit)]:
            worst = np.max([lost[key] for key in keys], axis=0) * where
            names = [pair.ch_names[i] for i in np.argsort(-worst) if worst[i] > limit]
            what = (
                f"At {listing(names, 8)}, cleaning takes up to {worst.max():.0%} of "
                f"the amplitude of {in_words(keys)}."
            )
            remedy = "Do not interpret that activity at those electrodes."
            if where is by_eyes or set(keys) <= {"beta", "gamma"}:
                what, remedy = f"{what} This is usual over the eyes and muscles.", ""
            yield from if_over("local loss", worst.max(), what, remedy, names)
