"""Stages 1 to 4, fitted and set up for some channels."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from torch import Tensor

from ..._utils.types import Array, Map
from .._base import Setup
from ._1_set_aside.splitting import split
from ._2_eyes.sources import source_octaves
from ._2_eyes.stage import EyeStage
from ._3_filters.changes import follow
from ._4_network.cleaning import EYE, GATE_FROM, MUSCLE, Block, Cap, Cleaner
from ._4_network.model import CLASSES, UNet
from ._frames import analyse

ALL = slice(None)


@dataclass
class Chain:
    """``remove(prepare(batch))`` is the whole cleaning, for data and probes alike."""

    setup: Setup
    drift_width: int
    eye_stage: EyeStage
    eye_caution: Tensor
    cap: Cap
    usual_powers: Array
    network: UNet
    min_fast_power: float
    _cleaners: dict[bytes, Cleaner] = field(default_factory=dict)

    @property
    def scale(self) -> Array:
        """Each channel's unit within the chain, as a column."""
        return self.cap.statistics.scale[:, None].cpu().numpy()

    def prepare(self, batch: Array) -> Block:
        """From a batch with no hum, set offsets and drift aside; remove the eyes."""
        parts = split(batch, self.scale, self.setup)
        fast = parts.fast
        if fast is not None and fast.square().mean(-1).max() < self.min_fast_power:
            parts = parts._replace(fast=None)
        parts, eye = self.eye_stage.remove(parts, self.eye_caution)
        seen = parts.without_drift(self.drift_width)
        followed = follow(seen, self.cap.statistics, self.usual_powers)
        return Block(parts, eye, seen, followed, analyse(followed.x))

    def cleaner(self, caution: Array) -> Cleaner:
        """Return the spatial filters and the network, at a caution by band."""
        taught = np.minimum(caution, GATE_FROM)
        if (key := taught.tobytes()) not in self._cleaners:
            own = self.cap.fields.new_tensor(taught)
            self._cleaners[key] = Cleaner(self.network, self.cap, own)
        return self._cleaners[key]

    def remove(
        self,
        block: Block,
        caution: Array,
        each: Map,
        rows: Tensor | slice = ALL,
        estimate: tuple[Tensor, Tensor] | None = None,
    ) -> list[Array]:
        """Return what to subtract from some rows, by class, in the data's unit."""
        parts = self.artifacts(block, caution, each, rows, estimate)
        scale = self.cap.statistics.scale[rows, None].cpu().numpy()
        return [part.cpu().numpy() * scale for part in parts]

    def select(
        self, block: Block, parts: dict[str, Array], exclude: Sequence[str]
    ) -> dict[str, Array]:
        """Make the class "eye" hold only the components in ``exclude``, unless all."""
        if "eye" not in exclude:
            parts["eye"] = np.zeros_like(parts["eye"])
            for name, own in self.eye_stage.apart(block.eye).items():
                if name in exclude:
                    parts["eye"] += self.restore(block, own) * self.scale
        for pattern, weights in self.eye_stage.eyes.named_candidates(exclude):
            # At all times, as far as the other parts leave it.
            filters = block.eye.new_tensor(weights * self.scale.T)
            whole = source_octaves(filters, block.split).sum(-2) + filters @ block.eye
            taken = sum(parts[name] for name in CLASSES if name in ("eye", *exclude))
            source = self.restore(block, whole) - weights[None] @ taken
            parts["eye"] += pattern[:, None] * source
        return parts

    def restore(self, block: Block, slow: Tensor) -> Array:
        """Bring rows from the networks' rate back to the data's."""
        return block.split.resampler.restore(slow).cpu().numpy()

    def artifacts(
        self,
        block: Block,
        caution: Array,
        each: Map,
        rows: Tensor | slice = ALL,
        estimate: tuple[Tensor, Tensor] | None = None,
    ) -> list[Tensor]:
        """Do the same in units of the scales. Training takes its gradients here."""
        cleaner, own = self.cleaner(caution), self.cap.fields.new_tensor(caution)
        estimate = estimate or cleaner(block, each, rows)
        slow, fast = cleaner.by_class(
            block, estimate, own, self.setup.sfreq, each, rows
        )
        slow[EYE] += block.eye[:, rows]
        parts = list(each(block.split.resampler.restore, slow))
        if fast is not None:
            parts[MUSCLE] += fast
        return parts
