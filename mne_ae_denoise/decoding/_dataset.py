"""The subjects' trials as one numbered set, and its folds."""

from typing import Any

import mne
import numpy as np
from sklearn.model_selection import LeaveOneGroupOut, StratifiedKFold

from .._utils.electrodes import canonical_names
from .._utils.log import listing, warn
from .._utils.types import Array, event_names, form_of
from ..evaluation._compare import by_subject

Fold = tuple[Array, Array]  # the rows to train on and to test, ascending


class Dataset:
    """Copies of the Epochs, cut to the good EEG channels that all subjects have."""

    def __init__(self, epochs: Any) -> None:
        given = by_subject(epochs)
        if not given or not all(form_of(e) == "epochs" for e in given.values()):
            raise TypeError("epochs must be Epochs, or a list or dict of them.")
        self.names = list(given)
        self.epochs = [own.copy().load_data() for own in given.values()]
        self.times = self.epochs[0].times
        channels = [_good_eeg(own.info) for own in self.epochs]
        shared = [key for key in channels[0] if all(key in own for own in channels)]
        if not shared:
            raise ValueError("No EEG channel is good in every subject.")
        if lost := sorted(set().union(*channels) - set(shared)):
            warn(
                "Leaving out channels that are bad or missing in some subjects: "
                f"{listing(lost)}. To use them, interpolate them first."
            )
        events = []
        for name, own, found in zip(self.names, self.epochs, channels, strict=True):
            own.pick([found[key] for key in shared])
            same_length = len(own.times) == len(self.times)
            if not (same_length and np.allclose(own.times, self.times)):
                raise ValueError(
                    f"The epochs of subject {name!r} have other times than the first "
                    "subject's. Crop and resample them to match."
                )
            if not np.isfinite(own.get_data(copy=False)).all():
                raise ValueError(f"Subject {name!r} has NaN or inf in a good channel.")
            events += event_names(own)
        classes, self.labels = np.unique(events, return_inverse=True)
        self.classes: list[str] = classes.tolist()
        self.subjects = np.repeat(np.arange(len(given)), list(map(len, self.epochs)))

    def trials(self, rows: Array) -> dict[int, mne.BaseEpochs]:
        """Copy the numbered trials, by subject."""
        owners = self.subjects[rows]
        return {
            i: self.epochs[i][rows[owners == i] - np.argmax(self.subjects == i)]
            for i in np.unique(owners)
        }

    def folds(self, split: str, n_splits: int, seed: int) -> list[Fold]:
        """Split the trials so that each is tested once."""
        needed = {"stratified": n_splits, "subject": 1, "nested": n_splits + 2}
        if (least := needed.get(split)) is None:
            raise ValueError(f"split must be in {list(needed)}, got {split!r}.")
        if split == "subject" and len(self.names) < 2:
            raise ValueError("split='subject' needs a list of two Epochs or more.")
        if len(self.classes) < 2:
            raise ValueError(f"Decoding needs two kinds of event, got {self.classes}.")
        counts = np.zeros((len(self.names), len(self.classes)), int)
        np.add.at(counts, (self.subjects, self.labels), 1)
        if counts.min() < least:
            subject, label = np.unravel_index(counts.argmin(), counts.shape)
            raise ValueError(
                f"Subject {self.names[subject]!r} has {counts.min()} trials of "
                f"{self.classes[label]!r}; this split needs {least} of every class."
            )
        if split == "subject":
            return list(LeaveOneGroupOut().split(self.labels, groups=self.subjects))
        return self.stratified(np.arange(len(self.labels)), n_splits, seed)

    def stratified(self, rows: Array, n_splits: int, seed: int) -> list[Fold]:
        """Split rows so that each part has its share of every subject's classes."""
        splitter = StratifiedKFold(n_splits, shuffle=True, random_state=seed)
        strata = self.subjects * len(self.classes) + self.labels
        return [(rows[a], rows[b]) for a, b in splitter.split(rows, strata[rows])]


def _good_eeg(info: mne.Info) -> dict[str, str]:
    keys = canonical_names(info.ch_names)
    return {keys[i]: info.ch_names[i] for i in mne.pick_types(info, eeg=True)}
