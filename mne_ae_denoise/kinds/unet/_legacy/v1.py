"""``unet`` with its first weights. Its results are released, and must not change."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from torch import Tensor, nn

from ...._nn.threads import threaded_map
from ...._signal.windows import cut_windows
from ...._utils.types import Array
from ..._base import Stretches
from .._1_set_aside.drift import NARROW, WIDE, drift_ratio, steadied
from .._1_set_aside.rates import Resampler, without_mains
from .._1_set_aside.splitting import split_sample
from .._3_filters.statistics import N_ALL_FEATURES, learn
from .._3_filters.views import Viewer
from .._4_network.fast import burst_gain, per_sample, usual_power
from .._4_network.model import (
    CLASSES,
    UNet,
    by_channel,
    class_shares,
    make_cleaner,
    make_detector,
    rough_estimate,
)
from .._frames import BANDS, TINY, analyse, band_shapes, smooth, synthesise
from .._shared import UNetKind

_MUCH_DRIFT = 1.6  # a drift_ratio above which blinks are missed
_AUDIBLE = 1e-3  # of a channel's power above 2 Hz; a weaker line does no harm
_PROMINENT = 3  # times the power of its neighbours
_NEIGHBOURS = 1.5, 6  # bins from a line: past the window's main lobe, yet near
_BRAIN_FALLS = 0.6  # its amplitude above the top band, over that within it


def make_v1_cleaner() -> UNet:
    """Build the cleaner, which is told no caution."""
    return make_cleaner(N_ALL_FEATURES, smooth_mask=False)


class UNetV1(UNetKind):
    """One set of statistics for a whole recording, and no bound on the loss."""

    defaults = {"weights": "v1"}

    def make_networks(self) -> dict[str, nn.Module]:
        return {"detector": make_detector(), "cleaner": make_v1_cleaner()}

    def calibrate(self, recording: Stretches, channels: Array) -> None:
        self.calibrated_channels = np.array(channels)
        self.mains = find_mains(recording, self.setup.sfreq)
        with threaded_map(self.setup.device) as each:
            splits, unit = split_sample(recording, self.mains, self.setup, each)
            slow = [split.without_drift(WIDE) for split in splits]
            self.drift_width = WIDE
            if drift_ratio(slow, list(each(steadied, slow))) > _MUCH_DRIFT:
                self.drift_width = NARROW
                slow = [split.without_drift(NARROW) for split in splits]
            detector = partial(rough_estimate, self.networks.detector)
            found = learn(slow, self.sites(), detector, each=each)
            fast = [s.fast / found.scale[:, None] for s in splits if s.fast is not None]
            if fast:
                self.usual_fast = usual_power(fast, self.setup.sfreq)
        self.statistics = found._replace(scale=found.scale.double() * unit)

    def estimate_known(self, batch: Array, channels: Array) -> dict[str, Array]:
        with threaded_map(self.setup.device) as each:
            rows = self.rows_of(channels)
            found = self.statistics.pick(rows)
            batch = without_mains(batch, self.setup.sfreq, self.mains)
            split = self.split_scaled(batch, rows)
            resampler, fast = split.resampler, split.fast
            x = split.without_drift(self.drift_width)
            views = Viewer(found)(x, each=each)
            artifact, logits = by_channel(
                self.networks.cleaner, views, found.features, each
            )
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


def find_mains(stretches: Stretches, sfreq: float) -> Array:
    """Return the harmonics of 50 and 60 Hz that stand out on some channel."""
    size = min(round(sfreq), int(np.median([x.shape[-1] for x in stretches])))
    windows = np.concatenate(
        [cut_windows(x[:, : 8 * size], size, size) for x in stretches[:32]]
    )
    windows = (windows - windows.mean(-1, keepdims=True)) * np.hanning(size)
    power = np.median(np.abs(np.fft.rfft(windows)) ** 2, axis=0)
    freqs, step = np.fft.rfftfreq(size, 1 / sfreq), sfreq / size
    audible = _AUDIBLE * power[:, freqs >= 2].sum(1)
    found = []
    for line in np.union1d(50 * np.arange(1, 13), 60 * np.arange(1, 11)):
        if line < sfreq / 2 - step:
            distance = np.abs(freqs - line) / step
            peak = power[:, distance.argmin()]
            near = (distance > _NEIGHBOURS[0]) & (distance < _NEIGHBOURS[1])
            around = np.median(power[:, near], axis=1)
            if np.any(peak > _PROMINENT * around + audible):
                found.append(line)
    return np.array(found, float)


def following_gain(data: Tensor, artifact: Tensor, resampler: Resampler) -> Tensor:
    """Return how much to remove, going by what the network took from its top band.

    The brain's power falls with frequency and muscle's does not, so it is somewhat
    more than that share, and nothing where that is nothing.
    """
    top = data[..., BANDS[-1]]
    removed, total = (
        smooth((y * top).sum(-1), 1) for y in (artifact[..., BANDS[-1]], top)
    )
    share = (removed / (total + TINY)).clamp(0, 1).mT
    gain = share.square() / (share.square() + (_BRAIN_FALLS * (1 - share)).square())
    return per_sample(gain, resampler)


def by_class(spectra: Tensor, logits: Tensor) -> dict[str, Tensor]:
    """Share the spectra of an estimate among the classes, which add up to it."""
    shares = class_shares(logits)
    bands = band_shapes(smooth=False).to(spectra.device)
    return {name: shares[..., i, :] @ bands * spectra for i, name in enumerate(CLASSES)}
