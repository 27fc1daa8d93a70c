"""``unet`` with its second weights. Its results are released, and must not change."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from torch import Tensor, nn

from ...._nn.threads import threaded_map
from ...._utils.types import Array, Map
from ..._base import Component, Stretches
from .._1_set_aside.drift import NARROW
from .._2_eyes.detector import WIDTHS
from .._2_eyes.sources import Eyes
from .._3_filters.caution import referenced
from .._4_network.cleaning import GATE_FROM
from .._4_network.model import make_cleaner, make_detector
from .._5_budget import Probe, over_budget
from .._kind import PretrainedUNet
from .._shared import UNetKind
from .budget import set_budget


class UNetV2(PretrainedUNet):
    """The current stages without that of the eyes, and with cautions set by rules."""

    refits_on_fewer = False

    def make_networks(self) -> dict[str, nn.Module]:
        return {"detector": make_detector(), "cleaner": make_cleaner()}

    def concerns(self, recording: Stretches) -> list[str]:
        found = super().concerns(recording)
        if self.drift_width == NARROW and self.caution[0] > GATE_FROM:
            found.append(
                "Slow drift is strong in this recording, so about half of each blink "
                "remains. High-pass filter at 0.5 Hz before fit, or use later weights."
            )
        return found

    def concerns_on_fewer(self, recording: Stretches, channels: Array) -> list[str]:
        if not recording or self.options["max_loss"] is None:
            return super().concerns_on_fewer(recording, channels)
        # It goes on with the full cap's settings, so those are what is measured.
        rows = self.rows_of(channels)
        cap = self._cap().pick(rows)
        fields = referenced(cap.fields, cap.statistics, cap.n_eeg).cpu().numpy()
        probe = Probe(recording, fields, self.mains, self.setup.sfreq, self.seed)
        with threaded_map(self.setup.device) as each:
            score = self._scorer(probe, rows, each)(self.caution.cpu().numpy())
        return over_budget(score.loss, self.options["max_loss"])

    def components(self) -> list[Component]:
        return UNetKind.components(self)

    def set_state(self, state: Mapping[str, Array]) -> None:
        # Files of release 0.2 have no arrays for an eye stage.
        n = len(state["channels"])
        none = Eyes.without_sources(np.eye(n), np.ones(n), np.eye(n))
        super().set_state(
            {**none.get_state(), "eye_caution": np.zeros((0, len(WIDTHS) + 1)), **state}
        )

    def _set_budget(self, probe: Probe, slow: list[Tensor], each: Map) -> None:
        max_loss, network = self.options["max_loss"], self.networks.cleaner
        self.caution = set_budget(
            network, self._cap(), slow, max_loss, self.seed, each, self.drift_width
        ).caution
        self.loss = np.zeros(0)
        if max_loss is not None:
            self.loss = self._scorer(
                probe, self.rows_of(self.calibrated_channels), each
            )(self.caution.cpu().numpy()).loss
