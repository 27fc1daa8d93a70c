"""Cut cleaned data into epochs, and reject trials."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np

from .._data.events import FEWEST_TRIALS, events_by_condition, find_conditions
from .._data.recording import Recording, good_rows, rows_of
from .._utils.electrodes import electrode_positions
from .._utils.findings import Finding
from .._utils.log import listing, warn
from .._utils.types import Array, Data, form_of
from ..evaluation._conditions import judge_trials
from ..evaluation._eyes import eye_derivations
from ..evaluation._pair import Events, trial_times
from ._steps import Steps, as_names

_STEP_SECONDS = 0.1  # to each side; longer than a saccade, and a cycle of alpha
#: The names of a horizontal EOG, in lower case and without punctuation or "EOG".
_BIPOLAR = "h", "heo", "horizontal", "horiz", "hor"
_LEFT_RIGHT = [("hl", "hr"), ("lh", "rh"), ("l", "r"), ("left", "right")]
_LEFT_RIGHT += [("loc", "roc"), ("lo1", "lo2"), ("hleft", "hright")]


class Trials:
    """The trials of a recording. Make it before cleaning, which hides the eyes."""

    def __init__(self, inst: Data, steps: Steps) -> None:
        self.steps = steps
        events, ids = _events(inst, steps)
        self.tally = Events(events, ids, np.ones(len(events), bool))
        self.reject = {} if steps.reject == "auto" else dict(steps.reject or {})
        types = inst.get_channel_types(unique=True)
        if unknown := [kind for kind in self.reject if kind not in types]:
            raise ValueError(
                f"reject has a limit for {unknown[0]!r}, but the channels' types are "
                f"{listing(types)}."
            )
        self.eye_limits = _eye_limits(inst, steps.max_eye_movement)
        recording, moved = Recording(inst), ~self.tally.kept
        # Those of each trial, counted through the whole recording.
        samples = np.rint(trial_times(inst, steps.tmin, steps.tmax) * recording.sfreq)
        if recording.is_raw:
            samples = events[:, :1] - inst.first_samp + samples.astype(int)
        else:
            samples = np.arange(recording.n_samples).reshape(recording.n_items, -1)
        for names, limit in self.eye_limits.items():
            x = recording.read(slice(None), rows_of(inst, names), 0, recording.n_times)
            x = (x[:, 0] - x[:, 1:].sum(1)).take(samples, mode="clip")
            moved |= _largest_step(x, recording.sfreq) > limit
        # MNE drops the trials across its own joins, but not those of other formats.
        joins = [start for start, _ in recording.segments()[1:]]
        first, last = np.searchsorted(joins, samples[:, [0, -1]].T, "right")
        #: By the reason that ``drop_log`` will give.
        self.dropped = {"JOIN": first != last, "EYE_MOVEMENT": moved}

    def cut(self, inst: Data) -> mne.BaseEpochs:
        """Return loaded epochs, less those in ``BAD`` spans and those rejected."""
        with mne.use_log_level("error"):  # _warn_if_few says more than MNE would
            epochs, index = self._epochs(inst)
            for reason, dropped in self.dropped.items():
                epochs.drop(dropped[np.isin(index, epochs.selection)], reason)
            if self.steps.reject == "auto" and len(epochs) >= FEWEST_TRIALS:
                self.reject = _auto_limit(epochs)
            if self.reject and len(epochs):
                epochs.drop_bad(self.reject)
        self.tally.kept[:] = np.isin(index, epochs.selection)
        self._warn_if_few(epochs)
        for unequal in judge_trials(self.tally):
            warn(unequal)
        return epochs

    def rules(self) -> list[str]:
        """Say what a trial was rejected for."""
        rules = [
            f"before cleaning, {' − '.join(names)} had a step of over {_size(limit)} "
            f"between two windows of {1000 * _STEP_SECONDS:.0f} ms"
            for names, limit in self.eye_limits.items()
        ]
        chosen = " (chosen by autoreject)" * (self.steps.reject == "auto")
        return rules + [
            f"after cleaning, any {kind.upper()} channel exceeded {_size(limit, kind)} "
            f"from peak to peak{chosen}"
            for kind, limit in self.reject.items()
        ]

    def _epochs(self, inst: Data) -> tuple[mne.BaseEpochs, Array]:
        """Also return the number that each event has in ``selection``."""
        (events, ids, _), times = self.tally, (self.steps.tmin, self.steps.tmax)
        if form_of(inst) == "raw":
            return mne.Epochs(inst, events, ids, *times, preload=True), np.arange(
                len(events)
            )
        epochs = inst.copy().load_data()
        epochs.events, epochs.event_id = events.copy(), dict(ids)
        return epochs.drop(events[:, 2] < 0, "IGNORED"), inst.selection

    def _warn_if_few(self, epochs: mne.BaseEpochs) -> None:
        few = [
            f"{name} ({kept} of {total})"
            for name, (kept, total) in self.tally.counts.items()
            if kept < total and (kept < FEWEST_TRIALS or 2 * kept < total)
        ]
        if few:
            reasons = [own[0] for own in epochs.drop_log if own and own != ("IGNORED",)]
            what = (
                f"Few trials are left of {listing(few)}; the most frequent reason in "
                f"drop_log is {max(reasons, key=reasons.count)}."
            )
            remedy = "Look at those trials, and consider leaving this recording out."
            warn(Finding(what, "trials", remedy, size=1 - self.tally.kept.mean()))


def _events(inst: Data, steps: Steps) -> tuple[Array, dict[str, int]]:
    """Return the conditions' events; of Epochs, one row for each epoch."""
    events, ids = find_conditions(inst, steps.conditions)
    asked = events_by_condition(steps.conditions or ())
    if missing := [name for name in asked if name not in ids]:
        what = f"There are no trials of {listing(missing)}."
        warn(Finding(what, "trials", "Check the spelling of the conditions."))
    if form_of(inst) == "raw":
        events = np.unique(events[events[:, 2] >= 0], axis=0)
        if len(twice := events[1:, 0][np.diff(events[:, 0]) == 0]):
            time = (twice[0] - inst.first_samp) / inst.info["sfreq"]
            raise ValueError(
                f"Events of two conditions are at the same time, {time:.3f} s. Of "
                f"{listing(list(ids))}, give only conditions that exclude each other."
            )
    return events, ids


def _eye_limits(inst: Data, limits: Any) -> dict[tuple[str, ...], float]:
    """Return the limit by the one or two channels that it is measured on."""
    if limits is None:
        return {}
    if not isinstance(limits, Mapping):
        return {_horizontal_eog(inst.info): limits}
    found = {tuple(as_names(names)): limit for names, limit in limits.items()}
    for names in found:
        if len(names) not in (1, 2) or not set(names) <= set(inst.ch_names):
            raise ValueError(
                f"max_eye_movement takes a channel or a pair, not {names}. The "
                f"channels are: {listing(inst.ch_names, 300)}."
            )
        if bad := [name for name in names if name in inst.info["bads"]]:
            raise ValueError(f"max_eye_movement cannot use {bad[0]}, which is bad.")
    return found


def _horizontal_eog(info: mne.Info) -> tuple[str, ...]:
    """Choose EOG channels by their names, or else the electrodes nearest F7 and F8."""
    eog, eeg = (
        [info["ch_names"][row] for row in good_rows(info, kind)]
        for kind in ("eog", "eeg")
    )
    by_key = {
        "".join(filter(str.isalnum, name.lower())).replace("eog", ""): name
        for name in eog
    }
    for keys in (*zip(_BIPOLAR), *_LEFT_RIGHT):
        if all(key in by_key for key in keys):
            return tuple(by_key[key] for key in keys)
    if temples := eye_derivations(eeg, electrode_positions(info)).get("horizontal"):
        return eeg[temples.plus[0]], eeg[temples.minus[0]]
    raise ValueError(
        "max_eye_movement needs a horizontal EOG, or good electrodes near F7 and F8. "
        "Name the channels, as in max_eye_movement={('E1', 'E2'): 25e-6}."
    )


def _largest_step(trials: Array, sfreq: float) -> Array:
    """Return the most by which the means of two adjacent windows differ, by trial."""
    n = max(1, min(round(_STEP_SECONDS * sfreq), trials.shape[1] // 2))
    sums = np.cumsum(np.pad(trials, [(0, 0), (1, 0)]), axis=1)
    means = (sums[:, n:] - sums[:, :-n]) / n
    return np.abs(means[:, n:] - means[:, :-n]).max(1)


def _auto_limit(epochs: mne.BaseEpochs) -> dict[str, float]:
    from autoreject import get_rejection_threshold

    # A limit for the EOG would reject the trials whose blinks have just been removed.
    found = get_rejection_threshold(
        epochs, random_state=0, ch_types="eeg", cv=FEWEST_TRIALS, verbose=False
    )
    return {"eeg": float(found["eeg"])}


def _size(limit: float, kind: str = "eeg") -> str:
    return f"{limit:g}" if kind in ("mag", "grad") else f"{1e6 * limit:.4g} µV"
