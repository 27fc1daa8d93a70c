"""The kind itself: from a recording's stretches to the networks and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ..._nn.threads import threaded_map
from ..._nn.training import load_module_state, module_state, seeded
from ..._utils.log import warn
from ..._utils.types import Array
from .._base import Kind, Setup, Stretches
from ._drift import MUCH_DRIFT, NARROW, WIDE, centred, drift_ratio
from ._fast import burst_gain, following_gain, usual_power
from ._features import site_features, unfamiliar
from ._frames import BANDS, analyse, synthesise
from ._network import CLASSES, by_channel, make_cleaner, make_detector, rough_estimate
from ._rates import Resampler, find_mains, without_mains
from ._statistics import Statistics, learn
from ._views import Viewer

_CONCERN_SECONDS = 30  # enough for a typical spectrum


class PretrainedUNet(Kind):
    """Remove eye, muscle and other artifacts, with no training."""

    pretrained = "unet"
    defaults = {"weights": None}
    classes = CLASSES
    min_seconds = 2.0
    max_seconds = 180.0
    context_seconds = 3.0

    def __init__(self, setup: Setup, options: Mapping[str, Any]) -> None:
        super().__init__(setup, options)
        with seeded(0):
            self.detector, self.cleaner = make_detector(), make_cleaner()
        networks = {"detector": self.detector, "cleaner": self.cleaner}
        self.networks = torch.nn.ModuleDict(networks).to(setup.device).eval()
        self.statistics: Statistics
        self.calibrated_channels = np.arange(0)
        self.mains, self.drift_width = np.zeros(0), WIDE
        self.usual_fast = torch.zeros(0, 0)  # in units of the channels' scales

    def fit(self, recordings: Sequence[Stretches], seed: int) -> None:
        load_module_state(self.networks, current_names(self.shipped()))
        n = len(recordings)
        pooled = [x for stretches in recordings for x in stretches[::n]]
        self.calibrate(pooled, np.arange(len(self.setup.electrodes)))

    def calibrate(self, recording: Stretches, channels: Array) -> None:
        self.mains = find_mains(recording, self.setup.sfreq)
        sites = site_features(self.setup.electrodes)[channels].to(self.setup.device)
        with threaded_map(self.setup.device) as each:
            self.drift_width = WIDE
            batches, fast, unit = self._normalised(recording, self.mains)
            if drift_ratio(batches) > MUCH_DRIFT:
                self.drift_width = NARROW
                batches = self._normalised(recording, self.mains)[0]
            detector = partial(rough_estimate, self.detector, each=each)
            found = learn(batches, sites, detector)
            if fast:
                scaled = [x / found.scale[:, None] for x in fast]
                self.usual_fast = usual_power(scaled, self.setup.sfreq)
        self.statistics = found._replace(scale=found.scale.double() * unit)
        self.calibrated_channels = np.array(channels)

    def concerns(self, recording: Stretches) -> list[str]:
        sfreq = self.setup.sfreq
        seconds = sum(x.shape[-1] for x in recording) / sfreq
        some = recording[:: max(1, int(seconds // _CONCERN_SECONDS))]
        with threaded_map(self.setup.device):
            batches, *_ = self._normalised(some, find_mains(some, sfreq))
            reasons = unfamiliar(batches)
        return [
            f"These data lie outside what unet was trained on: {reason}. Check the "
            "result with plot_overlay."
            for reason in reasons
        ]

    def estimate(self, batch: Array, channels: Array) -> dict[str, Array]:
        known = np.isin(channels, self.calibrated_channels)
        if known.all():
            return self._estimate(batch, channels)
        # Weights taken from the cache can cover channels that were bad in this fit.
        names = ", ".join(self.setup.electrodes[i] for i in channels[~known])
        warn(f"Channels that were not fitted are left as they are: {names}.")
        parts = {name: np.zeros_like(batch) for name in CLASSES}
        if known.any():
            for name, part in self._estimate(batch[:, known], channels[known]).items():
                parts[name][:, known] = part
        return parts

    def _estimate(self, batch: Array, channels: Array) -> dict[str, Array]:
        with threaded_map(self.setup.device) as each:
            found, resampler, x, fast = self._prepare(batch, channels)
            views = Viewer(found)(x, each)
            artifact, logits = by_channel(self.cleaner, views, found.features, each)
            spectra = analyse(artifact[..., 0])
            shares = _shares(logits)

            def part(name: str) -> Array:
                share = shares[:, :, :, CLASSES.index(name)]
                pieces = [
                    spectra[..., b] * share[..., [i]] for i, b in enumerate(BANDS)
                ]
                mine = torch.cat(pieces, -1)
                out = resampler.restore(synthesise(mine, x.shape[-1]))
                if name == "muscle" and fast is not None:
                    gain = following_gain(analyse(x), spectra, resampler)
                    if self.usual_fast.numel():
                        usual = self.usual_fast[self._rows(channels)]
                        gain = gain.maximum(burst_gain(fast, usual, self.setup.sfreq))
                    out = out + fast * gain
                return (out * found.scale[:, None]).cpu().numpy()

            return dict(zip(CLASSES, each(part, CLASSES), strict=True))

    def encode(self, batch: Array, channels: Array) -> Array:
        """Return the three candidate eye sources, the most eye-like first."""
        with threaded_map(self.setup.device):
            known = np.isin(channels, self.calibrated_channels)
            found, resampler, x, _ = self._prepare(batch[:, known], channels[known])
            sources = Viewer(found).eye_sources(analyse(x), x.shape[-1])
            return resampler.restore(sources).cpu().numpy()

    def get_state(self) -> dict[str, Array]:
        learnt = {k: v.cpu().numpy() for k, v in self.statistics._asdict().items()}
        learnt |= {"channels": self.calibrated_channels, "mains": self.mains}
        learnt["drift_width"] = np.array([self.drift_width])
        learnt["usual_fast"] = self.usual_fast.cpu().numpy()
        return learnt | module_state(self.networks, "network.")

    def set_state(self, state: Mapping[str, Array]) -> None:
        state = current_names(state)
        load_module_state(self.networks, state, "network.")
        self.calibrated_channels, self.mains = state["channels"], state["mains"]
        self.drift_width = NARROW if state["drift_width"][0] == NARROW else WIDE
        self.usual_fast = torch.tensor(state["usual_fast"], device=self.setup.device)
        tensors = (
            torch.tensor(state[k], device=self.setup.device) for k in Statistics._fields
        )
        self.statistics = Statistics(*tensors)
        self.statistics.check(len(self.calibrated_channels))

    def _rows(self, channels: Array) -> Tensor:
        return torch.from_numpy(np.searchsorted(self.calibrated_channels, channels))

    def _prepare(
        self, batch: Array, channels: Array
    ) -> tuple[Statistics, Resampler, Tensor, Tensor | None]:
        found = self.statistics.pick(self._rows(channels))
        scale = found.scale.cpu().numpy()[:, None]
        return found, *self._split(batch / scale, self.mains)

    def _normalised(
        self, recording: Stretches, mains: Array
    ) -> tuple[list[Tensor], list[Tensor], float]:
        """Return the stretches' slow and fast parts, and the unit that they are in."""
        unit = float(np.median([x.std(-1) for x in recording])) or 1.0
        alike = groupby(sorted(recording, key=np.shape), np.shape)
        parts = [self._split(np.array([*g]) / unit, mains)[1:] for _, g in alike]
        return [x for x, _ in parts], [x for _, x in parts if x is not None], unit

    def _split(
        self, batch: Array, mains: Array
    ) -> tuple[Resampler, Tensor, Tensor | None]:
        batch = without_mains(batch, self.setup.sfreq, mains)
        offset = batch.mean(-1, keepdims=True)  # too large to take along in float32
        x, offsets = (
            torch.from_numpy(v.astype(np.float32)).to(self.setup.device)
            for v in (batch - offset, offset)
        )
        resampler = Resampler(self.setup.sfreq, batch.shape[-1])
        slow, fast = resampler.split(x)
        return resampler, centred(slow, offsets, self.drift_width), fast


def current_names(state: Mapping[str, Array]) -> dict[str, Array]:
    """Rename the arrays of files that release 0.1 wrote, its weights among them."""
    return {
        name.replace("scout", "detector").replace("traits", "features"): array
        for name, array in state.items()
    }


def _shares(logits: Tensor) -> Tensor:
    """Return ``(n, n_frames, n_channels, n_classes, n_bands)``, summing to 1."""
    at_edges = pad(logits, (1, 1, 0, 0), "replicate")
    by_frame = (at_edges[..., 1:] + at_edges[..., :-1]).permute(0, 3, 1, 2) / 2
    return by_frame.unflatten(-1, (len(CLASSES), len(BANDS))).softmax(-2)
