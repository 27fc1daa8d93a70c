"""Run a model over a recording of any length, a block at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice

import numpy as np

from .._data.constraints import find_constraints
from .._data.inspection import Inspection, inspect, warn_units
from .._data.recording import Recording, Span, with_other_eeg
from .._data.sampling import calibration_sample
from .._signal.damage import AS_IT_IS, finite, survey
from .._signal.mains import find_lines
from .._signal.windows import Joiner, cut_blocks
from .._utils.blas import one_blas_thread
from .._utils.log import warn
from .._utils.types import Array
from ..kinds._base import LinearKind
from .blocks import BlockCleaner, Request
from .checks import followed
from .choosing import not_found
from .heartbeat import check_heart, find_heartbeat, plan_heart_search
from .matching import OLD_REFERENCE
from .model import Model
from .placing import covariance_of, place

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
        self.blocks: BlockCleaner
        self.heart_evidence = ""
        self._set_up(model, *np.array(list(matched.items())).T)
        self._look_at_eyes()
        if "heart" in request.classes:
            self._learn_heart(model)
        self.blocks = replace(
            self.blocks, core=self.blocks.core.select(request.exclude)
        )
        for concern in not_found(self.blocks.core, request.exclude):
            warn(concern)

    def eyes_left(self) -> dict[str, float]:
        """Return the share of the blinks and saccades that is left, once written."""
        recording, n = self.recording, len(self.rows)
        if self.look is None:
            return {}
        before, after = [], []
        for span, x in self.sample.items():
            cleaned = recording.start <= span.start and span.stop <= recording.stop
            before.append(x[:n] * cleaned)
            after.append(recording.read_span(span, self.rows) * cleaned)
        return self.look.left(before, after, recording.sfreq)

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

    def _set_up(self, model: Model, electrodes: Array, rows: Array) -> None:
        """Find the channels that hold a signal, and what ties them together."""
        recording, core = self.recording, model.core
        n_eeg = int(np.sum(electrodes < core.setup.n_eeg))
        if recording.is_loaded:
            recording.check_finite(rows[:n_eeg])
        all_eeg = with_other_eeg(recording.info, rows[:n_eeg])
        windows = recording.sample_windows(all_eeg)
        names, own = recording.names(rows[:n_eeg]), windows[:, :n_eeg]
        gain, allowed = 1.0, None
        if model.is_one_matrix:
            # It must also clean what is nothing like EEG, such as a simulated response.
            projs = recording.info["projs"]
            live, allowed = place(model, electrodes, names, projs, covariance_of(own))
            eeg = Inspection(live, survey(own).amplitude[live])
        else:
            eeg = inspect(names, own)
            core.check_channels(len(eeg.live))
            gain = unit_gain(model, eeg.amplitude, recording.form == "evoked")
        if gain != 1:
            warn_units(eeg.amplitude)
        constraints = find_constraints(recording.info, all_eeg, windows, eeg.live)
        if allowed is None:
            allowed = np.eye(len(eeg.live)) - constraints @ constraints.T
        used, amplitudes = eeg.live, eeg.amplitudes
        if len(rows) > n_eeg:
            eog = recording.survey(rows[n_eeg:])
            used = np.r_[used, n_eeg + np.flatnonzero(eog.live)]
            amplitudes = np.r_[amplitudes, eog.amplitude[eog.live]]
        self.rows, self.rows_read = rows[eeg.live], rows[used]
        self.reads_eog = len(used) > len(eeg.live)
        self.lines = find_lines(list(finite(windows[:, eeg.live])), recording.sfreq)
        self.blocks = BlockCleaner(
            core,
            recording.sfreq,
            electrodes[used],
            amplitudes,
            constraints,
            gain,
            None,
            allowed,
        )
        self._adapt(model, eeg.amplitude * gain)

    @property
    def is_enough(self) -> bool:
        """Say whether the data can be learnt from; an average is too quiet for that."""
        seconds = self.recording.n_samples / self.recording.sfreq
        return self.recording.form != "evoked" and seconds >= _ADAPT_SECONDS

    def _sample(self, skip_bad: bool) -> dict[Span, Array]:
        whole, kind = Recording(self.recording.inst), type(self.blocks.core)
        return calibration_sample(
            whole, self.rows_read, self.blocks.amplitudes, kind, skip_bad
        )

    def _adapt(self, model: Model, amplitude: float) -> None:
        """Calibrate anew where the fit does not hold, or say that it does not."""
        blocks, core = self.blocks, model.core
        fewer = len(blocks.electrodes) < len(
            set(core.setup.electrodes) - {*model.skipped}
        )
        is_average = self.recording.form == "evoked"
        uncalibrated = not model.calibrated and not is_average
        sample = []
        if uncalibrated or (fewer and self.is_enough and core.pretrained):
            sample = list(self._sample(skip_bad=True).values())
        if sample and (core.refits_on_fewer or not model.calibrated):
            if model.calibrated:
                core = core.recalibrated(sample, blocks.electrodes)
            else:  # of another person, whose eyes must not stay
                core = deepcopy(core)
                core.calibrate(sample, blocks.electrodes)
            self.blocks = replace(blocks, core=core, gain=1.0)
            concerns = followed(core.concerns(sample), self.recording.info)
        else:
            concerns = []
            if fewer:
                scaled = [x * blocks.gain for x in sample]
                concerns = core.concerns_on_fewer(scaled, blocks.electrodes)
            if not (self.is_enough or is_average):
                concerns += other_scale(model, amplitude)
        for concern in concerns:
            warn(concern)

    def _look_at_eyes(self) -> None:
        """Find the eyes in these very data, and learn them if the fit leaves them."""
        blocks, classes = self.blocks, self.request.classes
        self.look, self.sample = None, {}
        # What a network takes as any class depends on the eyes that went before it.
        matters = "eye" in classes if isinstance(blocks.core, LinearKind) else classes
        if not (blocks.core.has_eyes and matters) or self.recording.form == "evoked":
            return
        found = self._sample(skip_bad=False).items()
        self.sample = dict(sorted(found, key=lambda pair: pair[0].size))
        known = blocks.electrodes != OLD_REFERENCE
        if sample := [x[known] * blocks.gain for x in self.sample.values()]:
            own = self.recording.sfreq, blocks.electrodes[known], self.is_enough
            self.look = blocks.core.look(sample, *own)
        if self.look is not None:
            self.blocks = replace(blocks, core=self.look.core)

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
