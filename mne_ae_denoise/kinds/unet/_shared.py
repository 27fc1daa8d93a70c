"""What every version of ``unet`` does alike: its networks, channels and files."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from ..._nn.threads import lookahead_map, one_thread, threaded_map
from ..._nn.training import load_module_state, module_state, seeded
from ..._utils.findings import Finding
from ..._utils.log import warn
from ..._utils.types import Array, Map
from .._base import Component, Kind, Setup, Stretches
from ._1_set_aside.drift import WIDE
from ._1_set_aside.rates import without_mains
from ._1_set_aside.splitting import Split, split, split_sample
from ._3_filters.features import site_features, unfamiliar
from ._3_filters.statistics import Statistics
from ._3_filters.views import Viewer
from ._4_network.model import CLASSES

_CONCERN_SECONDS = 30  # enough for a typical spectrum


class UNetKind(Kind):
    """Remove eye, muscle and other artifacts, with no training."""

    pretrained = "unet"
    classes = CLASSES
    min_seconds = 2.0
    max_seconds = 180.0
    context_seconds = 3.0

    def __init__(self, setup: Setup, options: Mapping[str, Any]) -> None:
        super().__init__(setup, options)
        with seeded(0):
            self.networks: Any = torch.nn.ModuleDict(self.make_networks())
        self.networks.to(setup.device).eval()
        self.streaming, self.seed = False, 0
        self.statistics: Statistics
        self.calibrated_channels = np.arange(0)
        self.mains, self.drift_width = np.zeros(0), WIDE
        self.usual_fast = torch.zeros(0, 0).float()  # in units of the channels' scales

    @abstractmethod
    def make_networks(self) -> dict[str, torch.nn.Module]:
        """Build the networks, by their names in the file of weights."""

    @abstractmethod
    def estimate_known(self, batch: Array, channels: Array) -> dict[str, Array]:
        """Do as :meth:`estimate`, for channels that were all calibrated."""

    def fit(self, recordings: Sequence[Stretches], seed: int) -> None:
        load_module_state(self.networks, current_names(self.shipped()))
        self.seed, n = seed, len(recordings)
        pooled = [x for stretches in recordings for x in stretches[::n]]
        self.calibrate(pooled, np.arange(len(self.setup.electrodes)))

    def concerns(self, recording: Stretches) -> list[str]:
        seconds = sum(x.shape[-1] for x in recording) / self.setup.sfreq
        some = recording[:: max(1, int(seconds // _CONCERN_SECONDS))]
        with threaded_map(self.setup.device) as each:
            splits, _ = split_sample(some, self.mains, self.setup, each)
            reasons = unfamiliar([x.without_drift(self.drift_width) for x in splits])
        what = "These data lie outside what unet was trained on: {}."
        remedy = "Check the result with plot_overlay."
        return [Finding(what.format(why), "unfamiliar", remedy) for why in reasons]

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
        with threaded_map(self.setup.device):
            known = np.isin(channels, self.calibrated_channels)
            rows = self.rows_of(channels[known])
            quiet = without_mains(batch[:, known], self.setup.sfreq, self.mains)
            parts = self.split_scaled(quiet, rows)
            return parts.resampler.restore(self.sources(parts, rows)).cpu().numpy()

    def sources(self, parts: Split, rows: Tensor) -> Tensor:
        """Return three candidate eye sources, the most eye-like first."""
        viewer = Viewer(self.statistics.pick(rows))
        return viewer.eye_sources(parts.without_drift(self.drift_width))

    def components(self) -> list[Component]:
        patterns = (
            (self.statistics.eye_patterns.T * self.statistics.scale).cpu().numpy()
        )
        return [
            Component(
                f"eye candidate {i + 1}", "eye", self.calibrated_channels, pattern
            )
            for i, pattern in enumerate(patterns)
            if pattern.any()
        ]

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

    def sites(self) -> Tensor:
        """Return what the networks are told of where the calibrated channels are."""
        sites = site_features(self.setup.site_names)[self.calibrated_channels]
        return sites.to(self.setup.device)

    def split_scaled(self, batch: Array, rows: Tensor) -> Split:
        """Split a batch that has no hum, in units of each channel's scale."""
        return split(batch, self.statistics.scale[rows, None].cpu().numpy(), self.setup)


def current_names(state: Mapping[str, Array]) -> dict[str, Array]:
    """Rename the arrays of files that release 0.1 wrote, its weights among them."""
    return {
        name.replace("scout", "detector").replace("traits", "features"): array
        for name, array in state.items()
    }
