"""Run a model over a recording of any length, a block at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from functools import partial
from typing import Literal

import mne
import numpy as np

from ._channels import inspect, unit_gain
from ._damage import bridge
from ._log import warn
from ._model import Model
from ._recording import Recording
from ._sampling import SHORTEST, calibration_stretches
from ._windows import Array, pad_to, stream_blocks
from .removal import RemovalLog, Tally

_BLOCK_SECONDS = 60
#: The most values in a block (32 MiB), and in a batch of epochs.
_BLOCK_VALUES, _BATCH_VALUES = 2**22, 2**20


class Cleaner:
    """A model set up for one loaded recording. Making one changes nothing."""

    def __init__(self, model: Model, recording: Recording, matched: dict[int, int]):
        self.recording, self.core = recording, model.core
        self.channels = channels = inspect(recording, matched)
        self.gain = unit_gain(model, float(np.median(channels.amplitude)))
        # An average is far quieter than the trials whose statistics a kind needs.
        if not model.calibrated and not isinstance(recording.inst, mne.Evoked):
            whole = Recording(recording.inst)
            stretches = calibration_stretches(
                whole, channels.rows, channels.amplitude, type(self.core)
            )
            if stretches:
                self.core, self.gain = deepcopy(self.core), 1.0
                self.core.calibrate(stretches, channels.electrodes)
                for concern in self.core.concerns(stretches):
                    warn(concern)

    def run(
        self,
        classes: Sequence[str],
        strength: float,
        rebaseline: bool,
        write: Literal["cleaned", "removed"] | None,
    ) -> RemovalLog:
        """Estimate the artifacts, write into the recording if asked, and keep count."""
        recording, rows = self.recording, self.channels.rows
        baseline = recording.baseline() if rebaseline else None
        tally = Tally(recording, rows, classes)
        process = partial(self._estimate, classes, strength, baseline)
        for items, start, data, (damaged, *parts) in self._stream(
            process, whole=baseline is not None
        ):
            removed = sum(parts[1:], parts[0]) if parts else np.zeros_like(data)
            if write == "removed":
                recording.write(items, rows, start, removed)
            elif write == "cleaned" and parts and strength:
                recording.write(items, rows, start, data - removed)
            tally.add(items, start, data, removed, parts, damaged)
        return tally.finish()

    def encode(self) -> Array:
        """Return the latent time courses, ``(n_items, n_sources, n_times)``."""

        def process(block: Array) -> list[Array]:
            data = bridge(block, self.channels.amplitude, self.recording.sfreq).data
            latent = self.core.encode(self._for_kind(data), self.channels.electrodes)
            return [np.array(latent[..., : block.shape[-1]], float)]

        sources = np.empty(0)
        for items, start, _, (latent,) in self._stream(process, whole=False):
            if not sources.size:
                shape = self.recording.n_items, latent.shape[1], self.recording.n_times
                sources = np.empty(shape)
            sources[items, :, start : start + latent.shape[-1]] = latent
        return sources

    def _stream(
        self, process: Callable[[Array], list[Array]], whole: bool
    ) -> Iterator[tuple[slice, int, Array, list[Array]]]:
        recording, rows, sfreq = (
            self.recording,
            self.channels.rows,
            self.recording.sfreq,
        )
        n_rows = len(self.core.setup.electrodes)  # so that bads do not move the blocks
        seconds = np.clip(_BLOCK_VALUES // (n_rows * sfreq), 1, _BLOCK_SECONDS)
        hop = recording.n_times if whole else round(seconds * sfreq)
        context = round(self.core.context_seconds * sfreq)
        for items in recording.batches(n_rows, _BATCH_VALUES):
            read = partial(recording.read, items, rows)
            for start, stop in recording.segments():
                for piece in stream_blocks(read, process, start, stop, hop, context):
                    yield items, *piece

    def _for_kind(self, data: Array) -> Array:
        shortest = int(np.ceil(SHORTEST * self.recording.sfreq))
        return pad_to(data * self.gain, shortest)  # a copy, which the kind may keep

    def _estimate(
        self,
        classes: Sequence[str],
        strength: float,
        baseline: Array | None,
        block: Array,
    ) -> list[Array]:
        """Return the mask of damage, then what to subtract for each class."""
        bridged = bridge(block, self.channels.amplitude, self.recording.sfreq)
        estimates = self._ask_kind(bridged.data, np.all(bridged.held, -1), classes)
        basis, held = self.channels.constraints, bridged.held
        parts = []
        for name, part in zip(classes, estimates, strict=True):
            if not np.isfinite(part).all():
                raise RuntimeError(f"The model's estimate of {name!r} is not finite.")
            if basis.size:
                part -= basis @ (basis.T @ part)
            if name == "other" and bridged.glitch.any():
                part[bridged.glitch] += (
                    block[bridged.glitch] - bridged.data[bridged.glitch]
                )
            if baseline is not None:
                part -= part[..., baseline].mean(-1, keepdims=True)
            if strength != 1:
                part *= strength
            part[held] = 0
            parts.append(part)
        return [bridged.glitch | held, *parts]

    def _ask_kind(
        self, data: Array, dead: Array, classes: Sequence[str]
    ) -> list[Array]:
        """Estimate each item from the channels that are not dead throughout it."""
        electrodes, n_times = self.channels.electrodes, data.shape[-1]
        if not dead.any():
            found = self.core.estimate(self._for_kind(data), electrodes)
            return [
                np.divide(found[name][..., :n_times], self.gain, dtype=float)
                for name in classes
            ]
        parts = [np.zeros_like(data) for _ in classes]
        for pattern in np.unique(~dead[~dead.all(1)], axis=0):
            where = np.ix_((dead != pattern).all(1), pattern)
            found = self.core.estimate(self._for_kind(data[where]), electrodes[pattern])
            for name, part in zip(classes, parts, strict=True):
                part[where] = found[name][..., :n_times] / self.gain
        return parts


def as_sources(recording: Recording, data: Array) -> mne.io.BaseRaw:
    """Wrap latent time courses as misc channels, timed as the recording is."""
    inst = recording.inst
    names = [f"AE{index:03}" for index in range(data.shape[1])]
    info = mne.create_info(names, recording.sfreq, "misc")
    info.set_meas_date(inst.info["meas_date"])
    if recording.is_raw:
        raw = mne.io.RawArray(data[0], info, inst.first_samp, verbose="warning")
        annotations = inst.annotations.copy()
        if (
            annotations.orig_time is None
        ):  # set_annotations counts from the first sample
            annotations.onset -= inst.first_time
        annotations.ch_names.fill(())
        return raw.set_annotations(annotations, emit_warning=False)
    if not recording.is_epochs:
        return mne.EvokedArray(
            data[0], info, inst.times[0], inst.comment, inst.nave, inst.kind
        )
    return mne.EpochsArray(
        data,
        info,
        inst.events,
        inst.times[0],
        inst.event_id,
        on_missing="ignore",
        metadata=inst.metadata,
        selection=inst.selection,
        drop_log=inst.drop_log,
        verbose="error",
    )
