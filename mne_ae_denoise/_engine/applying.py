"""Run a model over a recording of any length, a block at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._data.constraints import find_constraints
from .._data.inspection import inspect, warn_units
from .._data.recording import Recording, eeg_rows
from .._data.sampling import calibration_stretches
from .._signal.windows import stream_blocks
from .._utils.log import warn
from .._utils.types import Array
from .blocks import BlockCleaner, Request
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
    """A model set up for one loaded recording. Making one changes nothing."""

    def __init__(self, model: Model, recording: Recording, matched: dict[int, int]):
        self.recording, info = recording, recording.info
        electrodes, rows = np.array(list(matched.items())).T
        recording.check_finite(rows)
        # The other EEG channels can be part of the reference.
        others = [row for row in eeg_rows(info).values() if row not in matched.values()]
        all_rows = np.array([*rows, *others])
        windows = recording.sample_windows(all_rows)
        found = inspect([info["ch_names"][r] for r in rows], windows[:, : len(rows)])
        self.rows, electrodes = rows[found.live], electrodes[found.live]
        constraints = find_constraints(info, all_rows, windows, found.live)

        core, gain = model.core, _unit_gain(model, found.amplitude)
        # An average is far quieter than the trials whose statistics a kind needs.
        if not model.calibrated and recording.form != "evoked":
            whole = Recording(recording.inst)
            stretches = calibration_stretches(
                whole, self.rows, found.amplitudes, type(core)
            )
            if stretches:
                core, gain = deepcopy(core), 1.0
                core.calibrate(stretches, electrodes)
                for concern in core.concerns(stretches):
                    warn(concern)
        self.blocks = BlockCleaner(
            core, electrodes, found.amplitudes, constraints, gain
        )

    def pieces(self, request: Request) -> Iterator[Piece]:
        """Yield the estimates in order. The caller may overwrite what it has had."""
        process = partial(self.blocks.estimate, request=request)
        for items, start, data, (damaged, *parts) in self._walk(
            process, whole=request.baseline is not None
        ):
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

    def _walk(
        self, process: Callable[[Array], list[Array]], whole: bool
    ) -> Iterator[tuple[slice, int, Array, list[Array]]]:
        recording, core = self.recording, self.blocks.core
        sfreq = recording.sfreq
        n_rows = len(core.setup.electrodes)  # so that bads do not move the blocks
        seconds = np.clip(_BLOCK_VALUES // (n_rows * sfreq), 1, _BLOCK_SECONDS)
        hop = recording.n_times if whole else round(seconds * sfreq)
        context = round(core.context_seconds * sfreq)
        for items in recording.batches(n_rows, _BATCH_VALUES):
            read = partial(recording.read, items, self.rows)
            for start, stop in recording.segments():
                for piece in stream_blocks(read, process, start, stop, hop, context):
                    yield items, *piece


def _unit_gain(model: Model, amplitude: float) -> float:
    """Return the factor that brings volts and microvolts to the model's units."""
    gain = _MICRO ** round(np.log10(model.amplitude / amplitude) / np.log10(_MICRO))
    if gain != 1:
        warn_units(amplitude)
    return gain
