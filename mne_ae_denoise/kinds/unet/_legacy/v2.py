"""``unet`` with its second weights. Its results are released, and must not change."""

from collections.abc import Mapping

import numpy as np
from torch import Tensor, nn

from ...._nn.threads import threaded_map
from ...._utils.types import Array, Map
from ..._base import Component, Stretches
from .._2_eyes.sources import Eyes
from .._4_network.model import make_cleaner, make_detector
from .._5_budget import Probe, Scorer, over_budget
from .._kind import PretrainedUNet
from .._shared import UNetKind
from .budget import set_budget


class UNetV2(PretrainedUNet):
    """The current stages without that of the eyes, and with cautions set by rules."""

    refits_on_fewer = has_eyes = False
    max_sub_cap, min_fast_power = 22, 0.0

    def make_networks(self) -> dict[str, nn.Module]:
        return {"detector": make_detector(), "cleaner": make_cleaner()}

    def concerns_on_fewer(self, recording: Stretches, channels: Array) -> list[str]:
        if not recording or self.options["max_loss"] is None:
            return super().concerns_on_fewer(recording, channels)
        # It goes on with the full cap's settings, so those are what is measured.
        chain = self._chain(channels)
        fields = chain.cap.referenced_fields()
        probe = Probe(recording, fields, self.mains, self.setup.sfreq, self.seed)
        with threaded_map(self.setup.device) as each:
            score = Scorer(chain, probe, each)(self.caution)
        return over_budget(score.loss, self.options["max_loss"])

    def components(self) -> list[Component]:
        return UNetKind.components(self)

    def set_state(self, state: Mapping[str, Array]) -> None:
        # Files of release 0.2 have no arrays for an eye stage.
        n = len(state["channels"])
        none = Eyes.without_sources(np.eye(n), np.ones(n), np.eye(n))
        super().set_state(
            {**none.get_state(), "eye_caution": np.zeros((0, 1)), **state}
        )

    def _set_budget(self, probe: Probe, slow: list[Tensor], each: Map) -> None:
        max_loss, network = self.options["max_loss"], self.networks.cleaner
        self.caution = set_budget(
            network, self._cap(), slow, max_loss, self.seed, each, self.drift_width
        )
        self.loss = np.zeros(0)
        if max_loss is not None:
            scorer = Scorer(self._chain(self.calibrated_channels), probe, each)
            self.loss = scorer(self.caution).loss
