"""Joins: where a recording does not go on from one sample to the next."""

import math
import re

import mne
import numpy as np

_EEGLAB = r"(comment/|stimulus/)?(boundary|-99|-99\.0)/?$"
# With BrainVision's, GDF's and ANT's. Their duration counts no samples of the file.
_POINTS = rf"{_EEGLAB}|new segment|dc correction|(32766|impedance)/?$"
_SPANS = r"(comment/)?(edge|bad boundary|bad_acq_skip|bad_disconnection)"
_JOIN = re.compile(f"{_POINTS}|{_SPANS}", re.IGNORECASE)


def is_join(description: str) -> bool:
    return bool(_JOIN.match(description))


def first_sample(onset: float, description: str, sfreq: float) -> int:
    """Return where an annotation starts; an EEGLAB boundary is half a sample early."""
    if re.match(_EEGLAB, description, re.IGNORECASE):
        return math.ceil(onset * sfreq - 0.25)
    return round(onset * sfreq)


def find_joins(raw: mne.io.BaseRaw) -> set[int]:
    """Return the first sample after each join; a skipped span has one at each end."""
    notes, sfreq, joins = raw.annotations, raw.info["sfreq"], set()
    onsets, durations = notes.onset - raw.first_time, np.nan_to_num(notes.duration)
    for onset, duration, text in zip(onsets, durations, notes.description, strict=True):
        if is_join(text):
            joins.add(first_sample(onset, text, sfreq))
            if re.match(_SPANS, text, re.IGNORECASE):
                joins.add(round((onset + duration) * sfreq))
    return joins


def mark_joins(raw: mne.io.BaseRaw, samples: np.ndarray) -> None:
    """Annotate joins as ``mne.concatenate_raws`` does, so that MNE heeds them too."""
    onsets = raw.first_time + samples / raw.info["sfreq"]
    for text in ("BAD boundary", "EDGE boundary"):
        raw.annotations.append(onsets, np.zeros(len(onsets)), [text] * len(onsets))
