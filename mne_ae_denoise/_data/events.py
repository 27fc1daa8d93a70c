"""A recording's events, for those who look at responses. No model sees them."""

from collections import Counter
from collections.abc import Sequence

import mne
import numpy as np

from .._utils.joins import is_join
from .._utils.log import listing
from .._utils.types import Array, Data, form_of

FEWEST_TRIALS = 5  # of a condition
_MOST_CONDITIONS = 6


def choose_events(
    inst: Data, conditions: Sequence[str] | None
) -> tuple[Array, dict[str, int]] | str:
    """Return all events and the conditions' codes, or why there are none."""
    is_raw = form_of(inst) == "raw"
    events, ids = _find_events(inst) if is_raw else (inst.events, inst.event_id)
    if not is_raw and not inst.tmin < 0 < inst.tmax:
        return "The epochs have no baseline before the event."
    counts = Counter({name: np.sum(events[:, 2] == ids[name]) for name in ids})
    if conditions is None:
        common = counts.most_common(_MOST_CONDITIONS)
        names = [name for name, count in common if count >= FEWEST_TRIALS]
    else:
        names = [conditions] if isinstance(conditions, str) else list(conditions)
        names = [name for name in names if counts[name]]
    if not names:
        lack = (
            "was asked for" if conditions else f"occurs {FEWEST_TRIALS} times or more"
        )
        return f"No event {lack}. The events are: {listing(list(ids)) or 'none'}."
    return events, {name: ids[name] for name in sorted(names)}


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


def _find_events(raw: mne.io.BaseRaw) -> tuple[Array, dict[str, int]]:
    names = sorted(map(str, filter(_is_event, set(raw.annotations.description))))
    with mne.use_log_level("error"):
        if names:
            ids = {name: code for code, name in enumerate(names, 1)}
            return mne.events_from_annotations(raw, ids, regexp=None)
        if "stim" not in raw:
            return np.zeros((0, 3), int), {}
        events = mne.find_events(raw, shortest_event=1)
    return events, {str(code): int(code) for code in np.unique(events[:, 2])}
