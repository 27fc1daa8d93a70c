"""Find the heartbeat in a recording, and refuse what only looks like one."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.events import event_times
from .._data.recording import Recording, good_rows, sample_spans
from .._data.sampling import calibration_stretches, readable
from .._signal.damage import AS_IT_IS, bridge
from .._signal.heart import (
    Heart,
    clock_locking,
    event_locking,
    learn_heart,
    left_right_share,
)
from .._utils.electrodes import electrode_positions
from .._utils.findings import Finding
from .._utils.log import recording_warnings, warn
from .._utils.types import Array, Instance
from ..kinds._base import Kind, LinearKind

HEART_SECONDS = 20.0  # the least in which a heartbeat can be told by its regularity
_MAX_LOCKING = 0.4  # beats that follow a clock or the events more are responses
_MIN_LEFT_RIGHT = 0.03  # the share of a heart's field that is a slope from ear to ear
#: Shares of regular intervals: needed without an ECG, and free of noise.
_MIN_REGULAR, _SURELY_REGULAR = 0.7, 0.9
_MAX_LEAD_FAILURE = 0.02  # the share of the time that an ECG may fail without a warning
_MOST_KEPT = 2**23  # values (64 MiB) that a linear kind keeps for a later search
_LEAVE_IN = "leave 'heart' out of exclude"


class Heartbeat(NamedTuple):
    heart: Heart | None
    evidence: str
    ecg_row: Array = np.zeros(0, int)  # the one that it was learnt with, if any


def find_heartbeat(
    recording: Recording, rows: Array, amplitudes: Array, kind: type[Kind]
) -> Heartbeat:
    """Look for the heartbeat in the EEG ``rows``: with each ECG lead, then without."""
    sfreq = recording.sfreq
    sample = partial(calibration_stretches, Recording(recording.inst), kind=kind)
    long_raw = recording.is_raw and recording.n_times >= HEART_SECONDS * sfreq
    for row in good_rows(recording.info, "ecg"):
        name, lead = recording.info["ch_names"][row], np.array([row])
        if recording.survey(lead).live[0]:
            stretches = sample(np.r_[rows, lead], np.r_[amplitudes, AS_IT_IS])
            ecg = [x[-1] for x in stretches]
            if ecg and (heart := learn_heart([x[:-1] for x in stretches], ecg, sfreq)):
                return _with_lead(recording, heart, lead)
        if long_raw:
            what = f"The ECG channel {name} shows no heartbeat, so it is not used."
            _warn(what, "Check its type, or add it to info['bads'].")
    stretches = sample(rows, amplitudes)
    enough = sum(x.shape[-1] for x in stretches) >= HEART_SECONDS * sfreq
    heart = learn_heart(stretches, None, sfreq) if enough else None
    if heart is not None and heart.template.any():
        return _without_lead(recording, heart, rows, amplitudes)
    if long_raw:
        return Heartbeat(None, "no regular beat stands out in the EEG")
    needs = f"{HEART_SECONDS:g} s of continuous data, or epochs with an ECG channel"
    what = f"No heartbeat was found, because the search needs {needs}."
    _warn(what, "Clean the Raw before cutting it.")
    return Heartbeat(None, f"finding it takes {needs}")


def heart_in(stretches: Sequence[Array], n_eeg: int, sfreq: float) -> Heart | None:
    """Learn the heartbeat from a stream's EEG, with any ECG as a last row."""
    ecg = [x[-1] for x in stretches] if len(stretches[0]) > n_eeg else None
    heart = learn_heart([x[:n_eeg] for x in stretches], ecg, sfreq)
    if heart is not None and ecg is None:
        beats = [heart.beats(x) / sfreq for x in stretches]
        return None if clock_locking(beats) > _MAX_LOCKING else heart
    return heart


def plan_heart_search(core: LinearKind, inst: Instance, rows: Array) -> None:
    """Keep a copy of the start of a recording, in which to look for the heartbeat."""
    recording = Recording(readable(inst))
    n_times = min(
        round(core.max_seconds * recording.sfreq), _MOST_KEPT // len(inst.ch_names)
    )
    if recording.is_raw:
        data = inst.get_data(stop=min(n_times, recording.n_times), verbose="warning")
        start = recording.wrap(data[None], inst.info.copy())
    elif recording.is_epochs:
        start = recording.inst[: max(1, n_times // recording.n_times)].load_data()
    else:
        start = inst.copy()
    core.heart_search = partial(_search_heart, start, rows)


def check_heart(core: LinearKind) -> None:
    """Do any planned search, and say what a matrix does or does not do to the heart."""
    core.settle_heart()
    if core.heart_remark:
        _warn(core.heart_remark)
    if (share := core.distortion(["heart"])) > core.NOTABLE_DISTORTION:
        _warn(
            "The heart's field is as smooth as the brain's, so removing it with a "
            f"fixed matrix distorts brain signal by about {share:.0%}.",
            "Check your effect with audit, or use unet, which subtracts each beat.",
        )


def _search_heart(inst: Instance, rows: Array, core: LinearKind) -> None:
    """Any warning is kept, for whenever the heart is asked for."""
    recording = Recording(inst)
    amplitudes = recording.survey(rows).amplitude
    with recording_warnings(show=False) as said:
        heart, evidence, _ = find_heartbeat(recording, rows, amplitudes, type(core))
    if heart is None and not said:
        said.append(f"No heartbeat is removed: {evidence}. An ECG channel may help.")
    core.set_heart(None if heart is None else heart.template, " ".join(said))


def _with_lead(recording: Recording, heart: Heart, lead: Array) -> Heartbeat:
    name, sfreq = recording.info["ch_names"][lead[0]], recording.sfreq
    if not heart.template.any():
        return Heartbeat(None, f"the beats of {name} leave no trace in the EEG")
    # One channel is cheap, so all of it is checked.
    stretches = _stretches(recording, lead, np.array([AS_IT_IS]), None)
    beats = [start + heart.beats(x) / sfreq for start, x in stretches]
    failing = [heart.follow_lead(x[0])[1] for _, x in stretches]
    if (share := np.concatenate(failing).mean()) > _MAX_LEAD_FAILURE:
        what = f"The ECG channel {name} is noisy or flat for {share:.0%} of the time."
        _warn(f"{what} There, the heartbeat stays in the EEG.", "Look at that channel.")
    if (share := _follows_events(recording, beats)) > _MAX_LOCKING:
        _warn(
            f"The events are locked to the heartbeat ({share:.0%} of the beats), so "
            "responses are removed with it.",
            f"To keep them, {_LEAVE_IN}.",
        )
    return Heartbeat(heart, f"{name} shows {_rate(beats)}", lead)


def _without_lead(
    recording: Recording, heart: Heart, rows: Array, amplitudes: Array
) -> Heartbeat:
    stretches = _stretches(recording, rows, amplitudes, seconds=180)
    beats = [start + heart.beats(x) / recording.sfreq for start, x in stretches]
    intervals = np.concatenate([np.diff(own) for own in beats])
    off = np.abs(intervals / np.median(intervals) - 1) if len(intervals) else np.ones(1)
    if (regular := np.mean(off < 0.2)) < _MIN_REGULAR:
        why = "a beat in the EEG is too faint to follow without an ECG"
        return Heartbeat(None, why)
    known = electrode_positions(recording.info)
    x = [known[name][0] if name in known else np.nan for name in recording.names(rows)]
    slope = left_right_share(heart, np.array(x))
    signs = {
        "it follows the events": _follows_events(recording, beats) > _MAX_LOCKING,
        "it is as steady as a clock": clock_locking(beats) > _MAX_LOCKING,
        "it is alike on both sides of the head": slope < _MIN_LEFT_RIGHT,
    }
    seen = f"the EEG shows {_rate(beats)}"
    if against := next((sign for sign, holds in signs.items() if holds), None):
        _warn(
            f"No heartbeat is removed: {seen}, but that may be a brain response, since "
            f"{against}. If it is the heart, an ECG channel is needed to remove it."
        )
        return Heartbeat(None, f"{seen}, but {against}")
    if np.isnan(slope):
        _warn(
            f"A heartbeat is removed because {seen}. With no ECG and too few "
            "electrode positions, it cannot be told from a response to stimuli.",
            f"If there were unmarked stimuli at that rate, {_LEAVE_IN}.",
        )
    elif regular < _SURELY_REGULAR:
        _warn(
            f"A faint heartbeat is removed: {seen}, but {1 - regular:.0%} of the "
            "intervals are irregular. Sharp brain responses can pass for such beats, "
            "and lose up to a fifth.",
            f"If they matter, {_LEAVE_IN}.",
        )
    return Heartbeat(heart, f"{seen}, which follow neither a clock nor the events")


def _warn(what: str, remedy: str = "") -> None:
    warn(Finding(what, "heart", remedy))


def _stretches(
    recording: Recording, rows: Array, amplitudes: Array, seconds: float | None
) -> list[tuple[float, Array]]:
    """Return stretches of 30 s outside ``BAD`` spans, each with its onset."""
    whole, sfreq = Recording(recording.inst), recording.sfreq
    total = round(seconds * sfreq) if seconds else whole.n_samples
    spans = sample_spans(whole.spans(True, rows), round(30 * sfreq), total)
    spans = spans or whole.spans(False)[:1]
    return [
        (span.start / sfreq, bridge(x[None], amplitudes, sfreq).data[0])
        for span, x in zip(spans, whole.read_spans(spans, rows), strict=True)
        if span.size > 2
    ]


def _follows_events(recording: Recording, beats: Sequence[Array]) -> float:
    if not recording.is_raw:
        return 0.0
    return event_locking(np.concatenate(beats), event_times(recording.inst))


def _rate(beats: Sequence[Array]) -> str:
    intervals = np.concatenate([np.diff(own) for own in beats])
    if not len(intervals):
        return "a regular beat"
    return f"{60 / np.median(intervals):.0f} beats a minute"
