"""A recording's events, for those who look at responses. No model sees them."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

import mne
import numpy as np

from .._utils.joins import is_join
from .._utils.log import listing
from .._utils.types import Array, Data, form_of

FEWEST_TRIALS = 5  # of a condition
_MOST_CONDITIONS = 6
#: An annotation that stands for a trigger code: "12", or BrainVision's "Stimulus/S 12".
_CODE = re.compile(r"(?:Stimulus/S *)?(\d{1,9})(?:\.0)?")

Event = str | int
Conditions = Sequence[Event] | Mapping[str, Event | Sequence[Event]]


def events_by_condition(conditions: Conditions) -> dict[str, list[str]]:
    """Spell out which events, as text, each condition is made of."""

    def as_text(events: Any) -> list[str]:
        several = np.iterable(events) and not isinstance(events, str)
        events = list(events) if several else [events]
        if not all(isinstance(event, str | Integral) for event in events):
            raise ValueError(
                "conditions takes annotations or trigger codes, in a list or in a "
                f"dict such as dict(left=[11, 12], right=13); got {conditions!r}."
            )
        return list(map(str, events))

    if isinstance(conditions, Mapping):
        return {str(name): as_text(events) for name, events in conditions.items()}
    return {name: [name] for name in as_text(conditions)}


def find_conditions(
    inst: Data, conditions: Conditions | None
) -> tuple[Array, dict[str, int]]:
    """Return the events, and the code of each of the conditions that occur.

    They are a Raw's annotations, or its triggers if more of the conditions are among
    those. An event of no condition has the code -1. None takes the most frequent.
    """
    options = []
    there: list[str] = []
    for events, ids in _sources(inst):
        there += ids
        if conditions is None:
            counts = Counter({name: np.sum(events[:, 2] == ids[name]) for name in ids})
            common = counts.most_common(_MOST_CONDITIONS)
            wanted = {name: [name] for name, n in sorted(common) if n >= FEWEST_TRIALS}
        else:
            wanted = events_by_condition(conditions)
        options.append(_recode(events, ids, wanted))
        if wanted and len(options[-1][1]) == len(wanted):
            break
    if any(ids for _, ids in options):
        return max(options, key=lambda option: len(option[1]))
    lack = "was asked for" if conditions else f"occurs {FEWEST_TRIALS} times or more"
    raise ValueError(
        f"No event {lack}. The events are: {listing(there, 40) or 'none'}."
    )


def choose_events(
    inst: Data, conditions: Conditions | None
) -> tuple[Array, dict[str, int]] | str:
    """Do as :func:`find_conditions`, sorted by name, or say why there are none."""
    if form_of(inst) != "raw" and not inst.tmin < 0 < inst.tmax:
        return "The epochs have no baseline before the event."
    try:
        events, ids = find_conditions(inst, conditions)
    except ValueError as error:
        return str(error)
    return events, dict(sorted(ids.items()))


def event_times(raw: mne.io.BaseRaw) -> Array:
    """Return the onsets of all annotated events and triggers, as in ``raw.times``."""
    notes = raw.annotations
    own = np.array([_is_event(text) for text in notes.description], bool)
    times = [notes.onset[own] - raw.first_time]
    for row in mne.pick_types(raw.info, stim=True):
        steps = np.diff(raw.get_data([row], verbose="warning")[0])
        times.append(raw.times[1:][steps > 0])
    return np.sort(np.concatenate(times))


def _is_event(text: str) -> bool:
    return not (text.lower().startswith(("bad", "comment/bad")) or is_join(text))


def _sources(inst: Data) -> Iterator[tuple[Array, dict[str, int]]]:
    """Yield the events and their codes by name, from each place that has any."""
    if form_of(inst) != "raw":
        yield inst.events, inst.event_id
        return
    if names := sorted(map(str, filter(_is_event, set(inst.annotations.description)))):
        ids = {name: code for code, name in enumerate(names, 1)}
        yield mne.events_from_annotations(inst, ids, regexp=None, verbose="error")
    if "stim" in inst:
        events = mne.find_events(inst, shortest_event=1, verbose="error")
        yield events, {str(code): int(code) for code in np.unique(events[:, 2])}


def _recode(
    events: Array, ids: Mapping[str, int], wanted: Mapping[str, list[str]]
) -> tuple[Array, dict[str, int]]:
    """Give each condition one code, which does not depend on what else was recorded.

    That is its first trigger code, or with names its place in the alphabet.
    """
    numbers = {name: _number(own[0]) for name, own in wanted.items() if own}
    if None in numbers.values() or len(set(numbers.values())) < len(wanted):
        numbers = {name: code for code, name in enumerate(sorted(wanted), 1)}
    recoded, found = events.copy(), {}
    recoded[:, 2] = -1
    for name, own in wanted.items():
        codes = [ids[event] for event in own if event in ids]
        spelt_otherwise = {_number(event) for event in own if event not in ids}
        codes += [ids[e] for e in ids if _number(e) in spelt_otherwise - {None}]
        is_own = np.isin(events[:, 2], codes)
        if (recoded[is_own, 2] >= 0).any():
            raise ValueError(f"The events of {name!r} are in another condition too.")
        if is_own.any():
            recoded[is_own, 2] = found[name] = numbers[name] or 0
    return recoded, found


def _number(event: str) -> int | None:
    return int(match[1]) if (match := _CODE.fullmatch(event)) else None
