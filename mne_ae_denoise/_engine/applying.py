"""Run a model over a recording of any length, a block at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice

import numpy as np

from .._data.inspection import warn_units
from .._data.recording import Recording
from .._data.sampling import calibration_stretches
from .._signal.damage import AS_IT_IS, finite
from .._signal.mains import find_lines
from .._signal.windows import Joiner, cut_blocks
from .._utils.blas import one_blas_thread
from .._utils.log import warn
from .._utils.types import Array
from ..kinds._base import LinearKind
from .blocks import BlockCleaner, Request
from .heartbeat import check_heart, find_heartbeat, plan_heart_search
from .matching import inspect_matched
from .model import Model

_BLOCK_SECONDS = 60  # the longest block
_BLOCK_VALUES = 2**22  # the most in a block (32 MiB)
_BATCH_VALUES = 2**20  # the most in a batch of epochs
_UNIT_STEP = 1e3  # from V to mV, and from mV to µV
_ADAPT_SECONDS = 15.0  # the least data on which a fit is checked or repeated
_OTHER_SCALE = 4.0  # times larger or smaller than at fit; the EEG itself varies less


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

    @one_blas_thread()
    def __init__(
        self,
        model: Model,
        recording: Recording,
        matched: dict[int, int],
        request: Request,
    ) -> None:
        self.recording, self.request = recording, request
        electrodes, rows = np.array(list(matched.items())).T
        n_eeg = int(np.sum(electrodes < model.core.setup.n_eeg))
        eeg, windows, constraints = inspect_matched(model, recording, rows[:n_eeg])
        eog, eog_amplitudes = self._live_eog(rows[n_eeg:])
        used = np.r_[eeg.live, n_eeg + eog]
        self.rows, self.rows_read = rows[eeg.live], rows[used]
        self.reads_eog = bool(len(eog))
        self.lines = find_lines(list(finite(windows)), recording.sfreq)
        gain = 1.0
        if not isinstance(model.core, LinearKind):
            gain = unit_gain(model, eeg.amplitude, recording.form == "evoked")
        if gain != 1:
            warn_units(eeg.amplitude)
        amplitudes = np.r_[eeg.amplitudes, eog_amplitudes]
        self.blocks = BlockCleaner(
            model.core, electrodes[used], amplitudes, constraints, gain
        )
        self._adapt(model, eeg.amplitude * gain)
        self.heart_evidence = ""
        if "heart" in request.classes:
            self._learn_heart(model)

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

    def _live_eog(self, rows: Array) -> tuple[Array, Array]:
        """Return which EOG channels hold a signal, and its amplitude."""
        if not len(rows):
            return np.zeros(0, int), np.zeros(0)
        found = self.recording.survey(rows)
        live = np.flatnonzero(found.live)
        return live, found.amplitude[live]

    def _adapt(self, model: Model, amplitude: float) -> None:
        """Calibrate anew where the fit does not hold, or say that it does not."""
        recording, blocks, core = self.recording, self.blocks, model.core
        fitted = [
            i for i, key in enumerate(core.setup.electrodes) if key not in model.skipped
        ]
        fewer = len(blocks.electrodes) < len(fitted)
        # An average is far quieter than the trials whose statistics a kind needs.
        is_average = recording.form == "evoked"
        enough = (
            not is_average and recording.n_samples / recording.sfreq >= _ADAPT_SECONDS
        )
        uncalibrated = not model.calibrated and not is_average
        sample = []
        if uncalibrated or (fewer and enough and core.pretrained):
            sample = calibration_stretches(
                Recording(recording.inst), self.rows_read, blocks.amplitudes, type(core)
            )
        if sample and (core.refits_on_fewer or not model.calibrated):
            self.blocks = replace(blocks, core=deepcopy(core), gain=1.0)
            self.blocks.core.calibrate(sample, blocks.electrodes)
            concerns = self.blocks.core.concerns(sample)
        else:
            concerns = []
            if fewer:
                scaled = [x * blocks.gain for x in sample]
                concerns = core.concerns_on_fewer(scaled, blocks.electrodes)
            if not (enough or is_average):
                concerns += other_scale(model, amplitude)
        for concern in concerns:
            warn(concern)

    def _learn_heart(self, model: Model) -> None:
        core, amplitudes = self.blocks.core, self.blocks.amplitudes
        if isinstance(core, LinearKind):
            if core is not model.core:  # it was calibrated anew
                plan_heart_search(core, self.recording.inst, self.rows)
            check_heart(core)
            return
        heart, self.heart_evidence, ecg_row = find_heartbeat(
            self.recording, self.rows, amplitudes[: len(self.rows)], type(core)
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
        with core.parallel() if several else nullcontext(map) as map_blocks:
            done = map_blocks(
                lambda job: (*job, process(job[1].data)), chain(first, jobs)
            )
            for items, block, results in done:
                data = block.data[..., block.begin : block.finish]
                yield items, block.first + block.begin, data, join(block, results)


def unit_gain(model: Model, amplitude: float, is_average: bool = False) -> float:
    """Return the factor that brings data in V, mV or µV to the model's unit."""
    # An average can be a hundred times quieter than its trials, in the same unit.
    step = _UNIT_STEP**2 if is_average else _UNIT_STEP
    return step ** round(np.log(model.amplitude / amplitude) / np.log(step))


def other_scale(model: Model, amplitude: float) -> list[str]:
    """Return the warning for data of another size that the model cannot adapt to."""
    ratio = amplitude / model.amplitude
    if "max_loss" not in model.core.options or 1 / _OTHER_SCALE < ratio < _OTHER_SCALE:
        return []
    effect = "more than max_loss may be taken" if ratio > 1 else "artifacts may remain"
    return [
        f"The EEG is {ratio:.2g} times as large as at fit, and there is too little of "
        f"it at a time to adapt to, so {effect}. Fit on data of this size."
    ]
