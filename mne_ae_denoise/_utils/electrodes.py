"""The one reading of channel names: which electrode is it, and where."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .types import Array

_OLD_NAMES = {"t3": "T7", "t4": "T8", "t5": "P7", "t6": "P8"}
# What amplifiers put around an electrode's name: "EEG FP1-REF", "Fp1.".
_DECORATED = re.compile(r"(?:eeg[-_:]?)?(.+?)(?:[-_](?:ref|le|ar|avg))?\.*")
# BioSemi's banks and EGI's nets. E1 and E2 are also the eyes of a sleep montage.
_NUMBERED = re.compile(r"(?!e[12]$)[a-h]\d+")
_NOT_EEG = {
    kind: re.compile(rf"(?:{words})\d?")
    for kind, words in {
        "ecg": "[lr]?e[ck]g[a-z]*",
        "eog": "[hvlrbud]?eog[a-z]*|[hv]eo[a-z]?|[lr]oc|canthus",
        "emg": "[lrsf]?emg[a-z]*|chin|submental|[lr]?leg[lr]?|tibialis|masseter",
        "resp": "resp|respirat[a-z]+|breath(?:ing)?|(?:air)?flow|nasal|cannula|"
        "thor(?:ax|acic)?|abd(?:o|omen|ominal)?|chest|belt|effort",
        "misc": "gsr|eda|scr|temp|temperature|therm(?:istor)?|ppg|bvp|pleth|pulse|hr|"
        "heartrate|s[ap]o2|(?:et)?co2|oximeter|acc(?:el(?:erometer)?)?[xyz]?|"
        "(?:gyro(?:scope)?|mag)[xyz]?|dir|position|photo(?:diode|sensor|cell|ic)?|"
        "diode|light|audio|sound|mic|microphone|snor(?:e|ing)|aux|ergo?|force|"
        "pupil|gaze[xy]?|trig|triggers?|markers?|events?|status|sti|stim|sync|"
        "counter|packet|timestamps?|battery",
    }.items()
}
# Mastoids, ears, the nose, the midline, and the vertex of EGI's nets.
_REFERENCES = re.compile(
    r"[ma][12]|[lr](?:m|pa)|tp?(?:9|10)|.*(?:mast|ear|nose).*|nz|(?:fc|c|cp)z|"
    r".*ref(?:erence)?\d?|cms|e(?:33|65|129|257)"
)
_MIDDLE = np.array([0.0, 0.01, 0.04])  # of an adult's scalp, in head coordinates


def standard_montage(name: str) -> mne.channels.DigMontage:
    """Make a built-in montage, whether MNE calls it standard_* or colin27_*."""
    family, _, size = name.partition("_")
    if family in ("standard", "colin27"):
        renamed = f"colin27_{size}" in mne.channels.get_builtin_montages()
        name = f"{'colin27' if renamed else 'standard'}_{size}"
    return mne.channels.make_standard_montage(name)


def canonical_names(ch_names: Sequence[str]) -> list[str]:
    """Give each name a unique key, the same for every spelling of its electrode.

    A 10-05 electrode gets its modern spelling (``"Fp1"``, ``"T7"``), and so does each
    end of a bipolar pair. Any other name is put in lower case, which keeps BioSemi's
    ``"c3"`` apart from ``"C3"``. Of several names for one electrode, only one that is
    spelt as the key keeps it; the others become ``"T7 (T3)"``.
    """
    bare = [_undecorate(name) for name in ch_names]
    spellings = _spellings()
    unknown = [name for name in bare if name not in spellings]
    n_numbered = sum(bool(_NUMBERED.fullmatch(name)) for name in unknown)
    if n_numbered and n_numbered >= len(bare) - len(unknown):
        keys = bare
    else:
        keys = ["-".join(spellings.get(e, e) for e in name.split("-")) for name in bare]
    counts = Counter(keys)
    return [
        key if counts[key] == 1 or key == name else f"{key} ({name})"
        for key, name in zip(keys, ch_names, strict=True)
    ]


def type_from_name(name: str) -> str | None:
    """Return MNE's type of a channel whose name says that it is not EEG."""
    # "SkinTemp" and "leftEOG" are two words, and "SpO2" is one.
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][A-Za-z])", " ", name)
    words = re.findall(r"[a-z]+\d?", f"{name} {spaced}".lower())
    for kind, pattern in _NOT_EEG.items():
        if any(map(pattern.fullmatch, words)):
            return kind
    return None


def is_usual_reference(name: str) -> bool:
    """Say whether amplifiers often record against the electrode of this name."""
    return bool(_REFERENCES.fullmatch(_undecorate(name)))


def eeg_names(info: mne.Info) -> list[str]:
    """Name the EEG channels, the bad ones included."""
    return [info["ch_names"][i] for i in mne.pick_types(info, eeg=True, exclude=())]


def electrode_positions(info: mne.Info) -> dict[str, Array]:
    """Return head coordinates in metres, by name, of the EEG channels that have any.

    They are the montage's. Without one they follow from the names, but only if most
    of the names are 10-05.
    """
    return measured_positions(info) or positions_from_names(eeg_names(info))


def measured_positions(info: mne.Info) -> dict[str, Array]:
    """Return the montage's positions of the EEG channels."""
    channels = [info["chs"][i] for i in mne.pick_types(info, eeg=True, exclude=())]
    return {
        channel["ch_name"]: channel["loc"][:3].copy()
        for channel in channels
        if np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any()
    }


def positions_from_names(ch_names: Sequence[str]) -> dict[str, Array]:
    """Return the 10-05 names' head coordinates, or none unless most are 10-05."""
    standard = _standard_positions()
    found = {
        name: standard[key].copy()
        for name, key in zip(ch_names, canonical_names(ch_names), strict=True)
        if key in standard
    }
    return found if 2 * len(found) > len(ch_names) else {}


def nearest_sites(info: mne.Info, names: Mapping[str, str]) -> tuple[str, ...]:
    """Return the 10-05 site of each channel, by its key, if only positions tell it."""
    placed = {k: x for k, x in measured_positions(info).items() if k in names.values()}
    if len(placed) < 4 or positions_from_names(
        [k for k in names if names[k] in placed]
    ):
        return ()
    standard = {
        k: x for k, x in _standard_positions().items() if k.lower() not in _OLD_NAMES
    }
    own, sites = (np.array(list(x.values())) for x in (placed, standard))
    # A montage that is a sphere around the origin lies 4 cm below a head.
    own = own + _MIDDLE if np.ptp(np.linalg.norm(own, axis=1)) < 0.005 else own
    angles = cdist(own - _MIDDLE, sites - _MIDDLE, "cosine")
    found = {
        list(placed)[row]: list(standard)[site]
        for row, site in zip(*linear_sum_assignment(angles), strict=True)
        if angles[row, site] < 1 - np.cos(np.radians(15))
    }
    return tuple(found.get(name, f"? {key}") for key, name in names.items())


def front_to_back(ch_names: Sequence[str], positions: Array | None) -> Array:
    """Return the order of a chart of the head: by rows, each from left to right."""
    if positions is None:
        known = positions_from_names(ch_names)
        if len(known) < len(ch_names):
            return np.arange(len(ch_names))
        positions = np.array([known[name] for name in ch_names])
    x, y, z = (positions - _MIDDLE).T
    # The angle over the top of the head, in steps of the 10-10 system.
    row = np.round(np.arctan2(-y, np.hypot(x, z)) / np.radians(22.5))
    return np.lexsort([x, row])


def direction_of(position: Array) -> Array:
    """Return the unit vector from the middle of the head to a position on it."""
    offset = position - _MIDDLE
    return offset / np.linalg.norm(offset)


def _undecorate(name: str) -> str:
    squeezed = "".join(name.split()).casefold()
    match = _DECORATED.fullmatch(squeezed)
    return match[1] if match else squeezed


@cache
def _standard_positions() -> dict[str, Array]:
    montage = standard_montage("standard_1005")
    montage.apply_trans(mne.channels.compute_native_head_t(montage))
    return dict(montage.get_positions()["ch_pos"])


@cache
def _spellings() -> dict[str, str]:
    return {name.casefold(): name for name in _standard_positions()} | _OLD_NAMES
