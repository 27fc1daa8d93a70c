"""``unet`` with its first weights. Its results are released, and must not change."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np

from ..._nn.threads import threaded_map
from ..._utils.types import Array
from .._base import Stretches
from ._drift import MUCH_DRIFT, NARROW, WIDE, drift_ratio, steadied
from ._fast import burst_gain, following_gain, usual_power
from ._features import site_features
from ._frames import analyse, synthesise
from ._network import CLASSES, V1, by_channel, by_class, rough_estimate
from ._rates import find_mains
from ._shared import UNetKind
from ._statistics import learn
from ._views import Viewer


class UNetV1(UNetKind):
    """One set of statistics for a whole recording, and no bound on the loss."""

    defaults = {"weights": "v1"}
    design = V1

    def calibrate(self, recording: Stretches, channels: Array) -> None:
        self.mains = find_mains(recording, self.setup.sfreq)
        sites = site_features(self.setup.electrodes)[channels].to(self.setup.device)
        with threaded_map(self.setup.device) as each:
            self.drift_width = WIDE
            splits, unit = self.split_all(recording, self.mains, each)
            slow = [split.slow for split in splits]
            if drift_ratio(slow, list(each(steadied, slow))) > MUCH_DRIFT:
                self.drift_width = NARROW
                splits, _ = self.split_all(recording, self.mains, each)
            detector = partial(rough_estimate, self.detector)
            found = learn([split.slow for split in splits], sites, detector, each=each)
            fast = [s.fast / found.scale[:, None] for s in splits if s.fast is not None]
            if fast:
                self.usual_fast = usual_power(fast, self.setup.sfreq)
        self.statistics = found._replace(scale=found.scale.double() * unit)
        self.calibrated_channels = np.array(channels)

    def estimate_known(self, batch: Array, channels: Array) -> dict[str, Array]:
        with threaded_map(self.setup.device) as each:
            rows = self.rows_of(channels)
            found = self.statistics.pick(rows)
            resampler, x, fast = self.split_scaled(batch, found, self.mains)
            views = Viewer(found)(x, each=each)
            artifact, logits = by_channel(self.cleaner, views, found.features, each)
            spectra = analyse(artifact[..., 0])
            shares = by_class(spectra, logits)

            def part(name: str) -> Array:
                out = resampler.restore(synthesise(shares[name], x.shape[-1]))
                if name == "muscle" and fast is not None:
                    gain = following_gain(analyse(x), spectra, resampler)
                    if self.usual_fast.numel():
                        usual = self.usual_fast[rows]
                        gain = gain.maximum(burst_gain(fast, usual, self.setup.sfreq))
                    out = out + fast * gain
                return (out * found.scale[:, None]).cpu().numpy()

            return dict(zip(CLASSES, each(part, CLASSES), strict=True))

    def get_state(self) -> dict[str, Array]:
        return super().get_state() | {"drift_width": np.array([self.drift_width])}

    def set_state(self, state: Mapping[str, Array]) -> None:
        super().set_state(state)
        self.drift_width = NARROW if state["drift_width"][0] == NARROW else WIDE
