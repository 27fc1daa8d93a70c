"""What an audit examines: a cleaning as a function of arrays, and a sample of data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import mne
import numpy as np

from .._data.constraints import find_constraints
from .._data.recording import Recording, Span, eeg_rows, good_rows, sample_spans
from .._engine.applying import Cleaner
from .._engine.blocks import Request
from .._engine.matching import match
from .._signal.damage import AS_IT_IS, bridge, finite, survey
from .._signal.mains import find_lines
from .._signal.windows import stack_windows
from .._utils.log import listing
from .._utils.types import Array, Data, Map, form_of
from ..denoise import AEDenoise
from ..kinds._base import SHORTEST

#: s. Up to three cleanings of this much take less than three of three minutes.
_SECONDS = 130.0
_PIECE_SECONDS = 65.0, 26.0  # the longest, if all is taken and if not
_FEWEST_SECONDS = 2.0
_MOST_VALUES, _BATCH_VALUES = 2**23, 2**20


@dataclass
class Cleaning:
    """A cleaning of one recording. Its first rows are the EEG that it changes."""

    name: str
    recording: Recording
    rows: Array  # all that it reads
    constraints: Array  # of the EEG: what the reference and projections forbid
    remove: Callable[[Array], Array]  # from batches of all rows to what the EEG loses
    advice: str  # on how to take less
    parallel: Callable[[], AbstractContextManager[Map]] = lambda: nullcontext(map)

    @property
    def n_eeg(self) -> int:
        """How many rows it changes."""
        return len(self.constraints)

    @property
    def ch_names(self) -> list[str]:
        """Their names."""
        return [self.recording.info["ch_names"][r] for r in self.rows[: self.n_eeg]]


class Sample:
    """Pieces from all over a recording, in batches ``(n, n_rows, n_times)``."""

    def __init__(self, cleaning: Cleaning) -> None:
        self.cleaning, recording = cleaning, cleaning.recording
        sfreq, eeg = recording.sfreq, cleaning.rows[: cleaning.n_eeg]
        spans = [
            s
            for s in recording.spans(True, eeg)
            if s.stop - s.start >= SHORTEST * sfreq
        ]
        n_samples = sum(span.stop - span.start for span in spans)
        if n_samples < _FEWEST_SECONDS * sfreq:
            raise ValueError(
                f"An audit needs {_FEWEST_SECONDS:g} s of data outside BAD spans, but "
                f"there are {n_samples / sfreq:.2f} s."
            )
        most = round(min(_SECONDS * sfreq, _MOST_VALUES / len(cleaning.rows)))
        longest = min(round(_PIECE_SECONDS[n_samples > most] * sfreq), most)
        self.spans: list[list[Span]] = []
        for size, alike in groupby(
            sample_spans(spans, longest, most), lambda s: s.stop - s.start
        ):
            own, n = list(alike), max(1, _BATCH_VALUES // (size * len(cleaning.rows)))
            n = n if recording.is_epochs else 1
            self.spans += [own[i : i + n] for i in range(0, len(own), n)]
        self.batches = self.read(cleaning.rows)
        self.eeg = [x[:, : cleaning.n_eeg] for x in self.batches]
        self.lines = find_lines([x for batch in self.eeg for x in batch], sfreq)
        self.seconds = sum(x[:, 0].size for x in self.batches) / sfreq

    def read(self, rows: Array) -> list[Array]:
        """Return the same pieces of any channels, with glitches and gaps bridged."""
        recording = self.cleaning.recording
        batches = [
            np.array([recording.read_span(s, rows) for s in own]) for own in self.spans
        ]
        stretches = [x for batch in batches for x in batch]
        sizes = survey(stack_windows(stretches, round(recording.sfreq))).amplitude
        sizes[np.array(recording.info.get_channel_types())[rows] == "ecg"] = AS_IT_IS
        return [bridge(x, sizes, recording.sfreq).data for x in batches]

    def removed(self, additions: Sequence[Sequence[Array] | None]) -> list[list[Array]]:
        """Return what the cleaning takes, with each addition to the EEG in turn."""

        def job(pair: tuple[Array, Array | None]) -> Array:
            batch = pair[0].copy()
            if pair[1] is not None:
                batch[:, : self.cleaning.n_eeg] += pair[1]
            return self.cleaning.remove(batch)

        n = len(self.batches)
        nothing: list[Array | None] = [None] * n
        jobs = [
            pair
            for own in additions
            for pair in zip(self.batches, own or nothing, strict=True)
        ]
        with self.cleaning.parallel() as each:
            done = list(each(job, jobs))
        return [done[i : i + n] for i in range(0, len(done), n)]


def cleaning_of(
    model: Any, inst: Data, strength: float = 1.0, exclude: Sequence[str] | None = None
) -> Cleaning:
    """Set a model up for a recording, changing neither."""
    if form_of(inst) not in ("raw", "epochs"):
        raise TypeError(f"inst must be a Raw or Epochs, got {type(inst).__name__}.")
    if not isinstance(model, AEDenoise | mne.preprocessing.ICA):
        raise TypeError(
            f"model must be an AEDenoise or an mne.preprocessing.ICA, got "
            f"{type(model).__name__}. For cleaned data from any tool, use compare."
        )
    if form_of(inst) == "epochs" and not inst.preload:
        inst = inst.copy().load_data()
    if not isinstance(model, AEDenoise):
        return _ica(model, Recording(inst))
    fitted, request = model._fitted, Request(model._classes(exclude), strength)
    cleaner = Cleaner(fitted, Recording(inst), match(fitted, inst.info), request)
    blocks = cleaner.blocks

    def remove(batch: Array) -> Array:
        return sum(
            blocks.estimate(batch, request)[1:],
            np.zeros_like(batch[:, : blocks.n_cleaned]),
        )

    advice = "lower strength, or narrow exclude"
    if "max_loss" in blocks.core.options:
        advice = f"fit with a lower max_loss, {advice}"
    name = " ".join(filter(None, [fitted.kind, fitted.weights]))
    return Cleaning(
        name,
        cleaner.recording,
        cleaner.rows_read,
        blocks.constraints,
        remove,
        advice,
        blocks.core.parallel,
    )


def _ica(ica: mne.preprocessing.ICA, recording: Recording) -> Cleaning:
    """ICA is one matrix, which applying it to the identity gives."""
    if ica.current_fit == "unfitted":
        raise RuntimeError("The ICA is not fitted yet: call fit first.")
    info = recording.info
    if missing := [n for n in ica.ch_names if n not in info["ch_names"]]:
        raise ValueError(f"The data lack channels of the ICA: {listing(missing)}.")
    own = np.array([info["ch_names"].index(name) for name in ica.ch_names])
    is_eeg = np.isin(own, good_rows(info, "eeg"))
    if not is_eeg.any():
        raise ValueError("The ICA has no channel that is good EEG in these data.")
    # The last sample is zero, to show the constant that the ICA's mean adds.
    identity = mne.io.RawArray(
        np.eye(len(own), len(own) + 1), ica.info, verbose="error"
    )
    passed = ica.apply(identity, verbose="error").get_data()
    order = np.argsort(~is_eeg, kind="stable")
    matrix = (np.eye(len(own)) - passed[:, :-1] + passed[:, -1:])[is_eeg][:, order]
    rows = own[order]
    eeg = np.array(list(dict.fromkeys([*own[is_eeg], *eeg_rows(info).values()])))
    constraints = find_constraints(
        info, eeg, recording.sample_windows(eeg), np.arange(is_eeg.sum())
    )

    def remove(batch: Array) -> Array:
        return matrix @ finite(batch)

    return Cleaning(
        "ICA", recording, rows, constraints, remove, "exclude fewer components"
    )
