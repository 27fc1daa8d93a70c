"""What every version of ``unet`` does alike."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from itertools import groupby
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from ..._nn.threads import lookahead_map, one_thread, threaded_map
from ..._nn.training import load_module_state, module_state, seeded
from ..._utils.log import warn
from ..._utils.types import Array, Map
from .._base import Kind, Setup, Stretches
from ._drift import WIDE, centred
from ._features import unfamiliar
from ._network import CLASSES, Design, make_cleaner, make_detector
from ._rates import Resampler, find_mains, without_mains
from ._statistics import Statistics
from ._views import Viewer

_CONCERN_SECONDS = 30  # enough for a typical spectrum
_BATCH_VALUES = 2**19  # of a sample, to a thread at a time


class Split(NamedTuple):
    """A batch without its offsets, drift and mains hum."""

    resampler: Resampler
    slow: Tensor  # what the networks see
    fast: Tensor | None  # what lies above their band, at the recording's rate


class UNetKind(Kind):
    """Remove eye, muscle and other artifacts, with no training."""

    pretrained = "unet"
    classes = CLASSES
    min_seconds = 2.0
    max_seconds = 180.0
    context_seconds = 3.0
    design: ClassVar[Design]

    def __init__(self, setup: Setup, options: Mapping[str, Any]) -> None:
        super().__init__(setup, options)
        with seeded(0):
            self.detector, self.cleaner = make_detector(), make_cleaner(self.design)
        networks = {"detector": self.detector, "cleaner": self.cleaner}
        self.networks = torch.nn.ModuleDict(networks).to(setup.device).eval()
        self.streaming = False
        self.statistics: Statistics
        self.calibrated_channels = np.arange(0)
        self.mains, self.drift_width = np.zeros(0), WIDE
        self.usual_fast = torch.zeros(0, 0)  # in units of the channels' scales

    @abstractmethod
    def estimate_known(self, batch: Array, channels: Array) -> dict[str, Array]:
        """Do as :meth:`estimate`, for channels that were all calibrated."""

    def fit(self, recordings: Sequence[Stretches], seed: int) -> None:
        load_module_state(self.networks, current_names(self.shipped()))
        n = len(recordings)
        pooled = [x for stretches in recordings for x in stretches[::n]]
        self.calibrate(pooled, np.arange(len(self.setup.electrodes)))

    def concerns(self, recording: Stretches) -> list[str]:
        sfreq = self.setup.sfreq
        seconds = sum(x.shape[-1] for x in recording) / sfreq
        some = recording[:: max(1, int(seconds // _CONCERN_SECONDS))]
        with threaded_map(self.setup.device) as each:
            splits, _ = self.split_all(some, find_mains(some, sfreq), each)
            reasons = unfamiliar([split.slow for split in splits])
        return [
            f"These data lie outside what unet was trained on: {reason}. Check the "
            "result with plot_overlay."
            for reason in reasons
        ]

    def estimate(self, batch: Array, channels: Array) -> dict[str, Array]:
        known = np.isin(channels, self.calibrated_channels)
        if known.all():
            # A stream's windows are too small to share, and leave the other cores free.
            with one_thread() if self.streaming else nullcontext():
                return self.estimate_known(batch, channels)
        # Weights taken from the cache can cover channels that were bad in this fit.
        names = ", ".join(self.setup.electrodes[i] for i in channels[~known])
        warn(f"Channels that were not fitted are left as they are: {names}.")
        parts = {name: np.zeros_like(batch) for name in (*CLASSES, "line")}
        if known.any():
            found = self.estimate_known(batch[:, known], channels[known])
            for name, part in found.items():
                parts[name][:, known] = part
        return parts

    def parallel(self) -> AbstractContextManager[Map]:
        return lookahead_map(self.setup.device)

    def for_stream(self) -> Self:
        twin = copy(self)  # shares the networks
        twin.streaming = True
        return twin

    def encode(self, batch: Array, channels: Array) -> Array:
        """Return the three candidate eye sources, the most eye-like first."""
        with threaded_map(self.setup.device):
            known = np.isin(channels, self.calibrated_channels)
            found = self.statistics.pick(self.rows_of(channels[known]))
            resampler, x, _ = self.split_scaled(batch[:, known], found, self.mains)
            sources = Viewer(found).eye_sources(x)
            return resampler.restore(sources).cpu().numpy()

    def get_state(self) -> dict[str, Array]:
        learnt = {k: v.cpu().numpy() for k, v in self.statistics._asdict().items()}
        learnt |= {"channels": self.calibrated_channels, "mains": self.mains}
        learnt["usual_fast"] = self.usual_fast.cpu().numpy()
        return learnt | module_state(self.networks, "network.")

    def set_state(self, state: Mapping[str, Array]) -> None:
        state = current_names(state)
        load_module_state(self.networks, state, "network.")
        self.calibrated_channels, self.mains = state["channels"], state["mains"]
        self.usual_fast = self.tensor(state["usual_fast"])
        self.statistics = Statistics(
            *(self.tensor(state[k]) for k in Statistics._fields)
        )
        self.statistics.check(len(self.calibrated_channels))

    def tensor(self, array: Array) -> Tensor:
        """Copy an array to the device."""
        return torch.tensor(array, device=self.setup.device)

    def rows_of(self, channels: Array) -> Tensor:
        """Return where channels lie in the statistics."""
        return torch.from_numpy(np.searchsorted(self.calibrated_channels, channels))

    def split_scaled(self, batch: Array, found: Statistics, mains: Array) -> Split:
        """Split a batch, in units of each channel's scale."""
        return self._split(batch, found.scale.cpu().numpy()[:, None], mains)

    def split_all(
        self, recording: Stretches, mains: Array, each: Map
    ) -> tuple[list[Split], float]:
        """Split stretches, in batches of one length; also return their unit."""
        unit = float(np.median([x.std(-1) for x in recording])) or 1.0
        batches = []
        for shape, group in groupby(sorted(recording, key=np.shape), np.shape):
            alike, n = list(group), max(1, _BATCH_VALUES // math.prod(shape))
            batches += [alike[i : i + n] for i in range(0, len(alike), n)]
        return [*each(lambda x: self._split(np.array(x), unit, mains), batches)], unit

    def _split(self, batch: Array, unit: Array | float, mains: Array) -> Split:
        batch = without_mains(batch, self.setup.sfreq, mains)
        offset = batch.mean(-1, keepdims=True)  # too large to take along in float32
        x, offsets = (
            torch.from_numpy(np.divide(v, unit, out=np.empty(v.shape, "f4"))).to(
                self.setup.device
            )
            for v in (batch - offset, offset)
        )
        resampler = Resampler(self.setup.sfreq, batch.shape[-1])
        slow, fast = resampler.split(x)
        return Split(resampler, centred(slow, offsets, self.drift_width), fast)


def current_names(state: Mapping[str, Array]) -> dict[str, Array]:
    """Rename the arrays of files that release 0.1 wrote, its weights among them."""
    return {
        name.replace("scout", "detector").replace("traits", "features"): array
        for name, array in state.items()
    }
