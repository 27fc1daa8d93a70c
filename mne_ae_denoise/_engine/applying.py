"""Run a model over a recording of any length, a block at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice

import numpy as np

from .._data.constraints import find_constraints
from .._data.inspection import inspect, warn_units
from .._data.recording import Recording, eeg_rows
from .._data.sampling import calibration_stretches
from .._signal.damage import AS_IT_IS, finite, survey
from .._signal.mains import find_lines
from .._signal.windows import Joiner, cut_blocks
from .._utils.log import warn
from .._utils.types import Array
from .blocks import BlockCleaner, Request
from .heartbeat import HEART_SECONDS, find_heartbeat, heart_in  # noqa: F401
from .model import Model

_BLOCK_SECONDS = 60
#: The most values in a block (32 MiB), and in a batch of epochs.
_BLOCK_VALUES, _BATCH_VALUES = 2**22, 2**20
_MICRO = 1e6


@dataclass
class Piece:
    """Consecutive samples of some items, each ``(n_items, n_channels, n_times)``."""

    items: slice
    start: int
    data: Array
    damaged: Array
    parts: Sequence[Array]  # what to subtract, by class
    removed: Array  # their sum


class Cleaner:
    """A model set up for one recording. Making one changes nothing."""

    def __init__(
        self,
        model: Model,
        recording: Recording,
        matched: dict[int, int],
        request: Request,
    ) -> None:
        self.recording, self.request, info = recording, request, recording.info
        electrodes, rows = np.array(list(matched.items())).T
        n_eeg = int(np.sum(electrodes < model.core.setup.n_eeg))
        if recording.is_loaded:
            recording.check_finite(rows[:n_eeg])
        # The other EEG channels can be part of the reference.
        others = [row for row in eeg_rows(info).values() if row not in matched.values()]
        all_eeg = np.array([*rows[:n_eeg], *others])
        windows = recording.sample_windows(all_eeg)
        found = inspect([info["ch_names"][r] for r in rows[:n_eeg]], windows[:, :n_eeg])
        constraints = find_constraints(info, all_eeg, windows, found.live)
        self.rows = rows[found.live]
        self.lines = find_lines(list(finite(windows[:, found.live])), recording.sfreq)

        live, amplitudes = self._with_signal(rows[n_eeg:])
        used, self.reads_eog = np.r_[found.live, n_eeg + live], bool(len(live))
        self.rows_read, amplitudes = rows[used], np.r_[found.amplitudes, amplitudes]
        if (gain := unit_gain(model, found.amplitude)) != 1:
            warn_units(found.amplitude)
        self.blocks = BlockCleaner(
            model.core, electrodes[used], amplitudes, constraints, gain
        )
        # An average is far quieter than the trials whose statistics a kind needs.
        if not model.calibrated and recording.form != "evoked":
            self._calibrate()
        self.heart_evidence = ""
        if "heart" in request.classes:
            self._learn_heart()

    def pieces(self) -> Iterator[Piece]:
        """Yield the estimates in order. The caller may overwrite what it has had."""
        process = partial(self.blocks.estimate, request=self.request)
        whole = self.request.baseline is not None
        for items, start, data, (damaged, *parts) in self._walk(process, whole):
            data = data[:, : len(self.rows)]
            removed = sum(parts[1:], parts[0]) if parts else np.zeros_like(data)
            yield Piece(items, start, data, damaged, parts, removed)

    def encode(self) -> Array:
        """Return the latent time courses, ``(n_items, n_sources, n_times)``."""
        sources = np.empty(0)
        for items, start, _, (latent,) in self._walk(
            lambda block: [self.blocks.encode(block)], whole=False
        ):
            if not sources.size:
                shape = self.recording.n_items, latent.shape[1], self.recording.n_times
                sources = np.empty(shape)
            sources[items, :, start : start + latent.shape[-1]] = latent
        return sources

    def _with_signal(self, rows: Array) -> tuple[Array, Array]:
        """Return which channels that only inform hold a signal, and its amplitude."""
        if not len(rows):
            return np.zeros(0, int), np.zeros(0)
        found = survey(self.recording.sample_windows(rows))
        live = np.flatnonzero(found.live)
        return live, found.amplitude[live]

    def _sample(self, rows: Array, amplitudes: Array) -> list[Array]:
        whole = Recording(self.recording.inst)
        return calibration_stretches(whole, rows, amplitudes, type(self.blocks.core))

    def _calibrate(self) -> None:
        blocks = self.blocks
        if stretches := self._sample(self.rows_read, blocks.amplitudes):
            self.blocks = replace(blocks, core=deepcopy(blocks.core), gain=1.0)
            self.blocks.core.calibrate(stretches, blocks.electrodes)
            for concern in self.blocks.core.concerns(stretches):
                warn(concern)

    def _learn_heart(self) -> None:
        amplitudes = self.blocks.amplitudes
        heart, self.heart_evidence, ecg_row = find_heartbeat(
            self.recording, self.rows, amplitudes[: len(self.rows)], self._sample
        )
        amplitudes = np.r_[amplitudes, [AS_IT_IS] * len(ecg_row)]
        self.blocks = replace(self.blocks, amplitudes=amplitudes, heart=heart)
        self.rows_read = np.r_[self.rows_read, ecg_row]

    def _walk(
        self, process: Callable[[Array], list[Array]], whole: bool
    ) -> Iterator[tuple[slice, int, Array, list[Array]]]:
        recording, core = self.recording, self.blocks.core
        sfreq = recording.sfreq
        n_rows = len(core.setup.electrodes)  # so that bads do not move the blocks
        seconds = np.clip(_BLOCK_VALUES // (n_rows * sfreq), 1, _BLOCK_SECONDS)
        hop = recording.n_times if whole else round(seconds * sfreq)
        context = round(core.context_seconds * sfreq)
        jobs = (
            (items, block)
            for items in recording.batches(n_rows, _BATCH_VALUES)
            for segment in recording.segments()
            for block in cut_blocks(
                partial(recording.read, items, self.rows_read), *segment, hop, context
            )
        )
        # A lone block is better left to share the cores within itself, and so is a
        # large one, of which several would take too much memory.
        first, join = list(islice(jobs, 2)), Joiner(context)
        several = len(first) > 1 and first[0][1].data.size <= _BATCH_VALUES
        with core.parallel() if several else nullcontext(map) as each:
            done = each(lambda job: (*job, process(job[1].data)), chain(first, jobs))
            for items, block, results in done:
                data = block.data[..., block.begin : block.finish]
                yield items, block.first + block.begin, data, join(block, results)


def unit_gain(model: Model, amplitude: float) -> float:
    """Return the factor that brings volts and microvolts to the model's units."""
    return _MICRO ** round(np.log10(model.amplitude / amplitude) / np.log10(_MICRO))
