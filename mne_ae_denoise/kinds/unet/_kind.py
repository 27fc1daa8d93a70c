"""``unet`` with its current weights: within a budget, and following the recording."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._nn.threads import Map, threaded_map
from ..._signal import levels
from ..._signal.regression import ridge_weights
from ..._utils.log import logger, warn
from ..._utils.types import Array
from .._base import Setup, Stretches
from ._budget import BAND_NAMES, Budget, set_budget
from ._caution import (
    brain_fields,
    cautious_features,
    prior,
    relative_scale,
    rhythmic_covariance,
    sums_to_zero,
)
from ._changes import has_changed
from ._drift import steadied
from ._fast import bursts, continued, usual_power
from ._features import RATE, site_features
from ._frames import BANDS, TINY, analyse, smooth, synthesise
from ._network import CLASSES, V2, UNet, by_channel, by_class, rough_estimate
from ._rates import find_mains
from ._shared import Split, UNetKind
from ._statistics import Statistics, learn
from ._views import Viewer

#: The least data that new statistics are worth learning from, in seconds.
_ENOUGH_TO_REFIT = 15.0
#: The most that cleaning may multiply a channel's power by, over about a second.
_LOUDEST_OUTPUT = 2.0


class _Cleaner(NamedTuple):
    """The network, set up for some channels at some caution."""

    network: UNet
    viewer: Viewer
    features: Tensor

    def __call__(self, x: Tensor, each: Map) -> tuple[Tensor, Tensor]:
        views = self.viewer(x, each)
        artifact, logits = by_channel(self.network, views, self.features, each)
        return artifact[..., 0], logits


class PretrainedUNet(UNetKind):
    """Remove all that can be removed while brain-like probes get through."""

    defaults = {"weights": None, "max_loss": 0.05}
    design = V2

    def __init__(self, setup: Setup, options: Mapping[str, Any]) -> None:
        super().__init__(setup, options)
        if self.options["max_loss"] is not None:
            wanted = "None, or between 0 and 1"
            self.require("max_loss", float, lambda value: 0 < value < 1, wanted)
        self.seed = 0
        self.fields: Tensor  # the covariance of smooth fields over the channels
        self.budget: Budget
        self.usual_powers: Array  # by channel and band, in units of the scales
        self._last: tuple[bytes, _Cleaner] | None = None

    def fit(self, recordings: Sequence[Stretches], seed: int) -> None:
        self.seed = seed
        super().fit(recordings, seed)

    def calibrate(self, recording: Stretches, channels: Array) -> None:
        sfreq = self.setup.sfreq
        recording, usual = levels.even_out(recording, sfreq)
        self.mains = find_mains(recording, sfreq)
        self.calibrated_channels = channels = np.array(channels)
        with threaded_map(self.setup.device) as each:
            splits, unit = self.split_all(recording, self.mains)
            slow = [split.slow for split in splits]
            detector = partial(rough_estimate, self.detector, each=each)
            found = learn(slow, self._sites(channels), detector, [*map(steadied, slow)])
            scale = found.scale[:, None]
            if fast := [s.fast / scale for s in splits if s.fast is not None]:
                self.usual_fast = usual_power(fast, sfreq)
            self.statistics = found._replace(scale=found.scale.double() * unit)
            self.usual_powers = usual / (scale.double() * unit).cpu().numpy() ** 2
            self.fields = brain_fields(
                found, [self.setup.electrodes[i] for i in channels]
            )

            self.budget = set_budget(
                [x / scale for x in slow],
                found,
                self.fields,
                lambda x, caution: self._cleaner_at(channels, caution)(x, each)[0],
                self.options["max_loss"],
                self.seed,
            )
        self._last = None

    def concerns(self, recording: Stretches) -> list[str]:
        return super().concerns(recording) + self._over_budget()

    def estimate_known(self, batch: Array, channels: Array) -> dict[str, Array]:
        return self._estimate(batch, channels, may_refit=True)

    def get_state(self) -> dict[str, Array]:
        tensors = {"fields": self.fields, **self.budget._asdict()}
        own = {name: tensor.cpu().numpy() for name, tensor in tensors.items()}
        own |= {"usual_powers": self.usual_powers, "seed": np.array(self.seed)}
        return super().get_state() | own

    def set_state(self, state: Mapping[str, Array]) -> None:
        super().set_state(state)
        self.fields, self.seed = self.tensor(state["fields"]), int(state["seed"])
        self.budget = Budget(*(self.tensor(state[name]) for name in Budget._fields))
        self.usual_powers, n = state["usual_powers"], len(self.calibrated_channels)
        shapes = [x.shape for x in (self.fields, self.usual_powers, *self.budget)]
        if shapes != [(n, n), (n, levels.N_BANDS), (len(BANDS),), (len(BANDS),)]:
            raise ValueError(f"the budget is not that of {n} channels")

    def _estimate(
        self, batch: Array, channels: Array, may_refit: bool
    ) -> dict[str, Array]:
        rows = self.rows_of(channels)
        with threaded_map(self.setup.device) as each:
            if self._last is None or self._last[0] != channels.tobytes():
                cleaner = self._cleaner_at(channels, self.budget.caution)
                self._last = channels.tobytes(), cleaner
            cleaner = self._last[1]
            found = cleaner.viewer.statistics
            split = self.split_scaled(batch, found)
            x, unit, present = self._follow(split.slow, found, rows)
            spectra = analyse(x)
            if not (may_refit and self._needs_refit(x, spectra, found)):
                artifact, logits = cleaner(x, each)
                artifact = analyse(artifact * present)
                artifact *= _limit(spectra, artifact)
                shares = by_class(artifact, logits)

                def part(name: str) -> Array:
                    low = synthesise(shares[name], x.shape[-1]) * unit
                    out = split.resampler.restore(low)
                    if name == "muscle" and split.fast is not None:
                        out += self._fast_muscle(
                            split, spectra, artifact, unit, cleaner, rows
                        )
                    return (out * found.scale[:, None]).cpu().numpy()

                return dict(zip(CLASSES, each(part, CLASSES), strict=True))
        logger.info("A block is unlike the fitted sample, and gets filters of its own")
        local = copy(self)  # shares the networks
        local.calibrate(list(batch), channels)
        for concern in [] if self._over_budget() else local._over_budget():
            warn(concern)
        return local._estimate(batch, channels, may_refit=False)

    def _fast_muscle(
        self,
        split: Split,
        spectra: Tensor,
        artifact: Tensor,
        unit: Tensor | float,
        cleaner: _Cleaner,
        rows: Tensor,
    ) -> Tensor:
        """Estimate muscle above the networks' band."""
        fast, viewer = split.fast, cleaner.viewer
        assert fast is not None
        filters = torch.stack([viewer.residual[-1], viewer.muscle[-1]])
        found = continued(fast, spectra, artifact, filters, split.resampler)
        if self.usual_fast.numel():
            level = fast / (
                split.resampler.restore(unit) if torch.is_tensor(unit) else 1
            )
            found += bursts(
                level, fast - found, self.usual_fast[rows], self.setup.sfreq
            )
        return found

    def _follow(
        self, x: Tensor, found: Statistics, rows: Tensor
    ) -> tuple[Tensor, Tensor | float, Tensor | float]:
        """Undo changes of gain, and fill in the electrodes that have come off."""
        powers = levels.band_powers(x.cpu().numpy(), RATE)
        usual = self.usual_powers[rows.numpy()]
        gains = levels.follow_gain(powers, usual)[:, None]
        faint = levels.find_faint(powers / gains[..., None] ** 2, usual)
        unit: Tensor | float = 1.0
        present: Tensor | float = 1.0
        if np.any(gains != 1):
            unit = x.new_tensor(levels.per_sample(gains, x.shape))
            x = x / unit
        if faint.any() and not (off := faint.any(0)).all():
            present = x.new_tensor(levels.per_sample(1.0 - faint, x.shape))
            quiet = found.quiet.sum(0).cpu().numpy()
            weights = ridge_weights(quiet[~off][:, ~off], quiet[~off])
            x = (x.new_tensor(weights) @ x[:, ~off]).lerp(x, present)
        return x, unit, present

    def _needs_refit(self, x: Tensor, spectra: Tensor, found: Statistics) -> bool:
        if len(x) * x.shape[-1] >= _ENOUGH_TO_REFIT * RATE:
            return has_changed(spectra.flatten(0, 1), found)
        steps = x.diff().transpose(0, 1).flatten(1) * relative_scale(found)[:, None]
        if len(steps) > 1 and sums_to_zero(steps @ steps.T) != sums_to_zero(
            rhythmic_covariance(found)
        ):
            warn(
                "The data have another reference than at fit, and are too short to "
                "adapt to. Set the reference first, and then fit."
            )
        return False

    def _cleaner_at(self, channels: Array, caution: Tensor) -> _Cleaner:
        rows = self.rows_of(channels)
        found, fields = self.statistics.pick(rows), self.fields[rows][:, rows]
        features = cautious_features(found, fields, self._sites(channels), caution)
        viewer = Viewer(found, prior(found, fields, caution))
        return _Cleaner(self.cleaner, viewer, features)

    def _sites(self, channels: Array) -> Tensor:
        return site_features(self.setup.electrodes)[channels].to(self.setup.device)

    def _over_budget(self) -> list[str]:
        most = self.options["max_loss"]
        losses = zip(BAND_NAMES, self.budget.loss.tolist(), strict=True)
        over = [f"{loss:.0%} {band}" for band, loss in losses if most and loss > most]
        if not over:
            return []
        return [
            f"unet cannot keep within max_loss={most:g} here: removing only the large "
            f"artifacts still takes, of the amplitude of brain-like probes, "
            f"{', '.join(over)}. More channels, or fewer classes in exclude, would "
            "take less."
        ]


def _limit(data: Tensor, artifact: Tensor) -> Tensor:
    """Return the share of an estimate that leaves no frame much louder than it was."""
    xx, xa, aa = (
        smooth((a * b).sum(-1, keepdim=True), 1)
        for a, b in ((data, data), (data, artifact), (artifact, artifact))
    )
    # The larger root of |x - k a|² = _LOUDEST_OUTPUT |x|².
    root = xa + (xa.square() + (_LOUDEST_OUTPUT - 1) * aa * xx).sqrt()
    return (root / (aa + TINY)).clamp(max=1)
