"""The cleaner of one cap at one caution, and the gate and the limit after it."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from ..._utils.types import Map
from ._caution import cautious_features, prior
from ._frames import BANDS, HOP, TINY, analyse, band_shapes, smooth
from ._network import UNet, by_channel
from ._statistics import Statistics
from ._views import Viewer

#: Beyond a caution of 1 the network changes no more, and a gate closes instead.
GATE_FROM, GATE_SHUT = 1.0, 2.0
#: Times a channel's quiet amplitude: what passes the shut gate, below and above 13 Hz.
_LARGE = 2.5, 1.5
_N_SLOW = 3  # bands
#: An artifact that is large on one channel opens the others' gates with this share of
#: its power, or it would be left wherever it is small.
_SHARED = 0.1
#: The most that cleaning may multiply a channel's power by, over about a second.
_LOUDEST_OUTPUT = 2.0


class Cap(NamedTuple):
    """What is known of some channels; the EEG ones come first, and any EOG last."""

    statistics: Statistics
    fields: Tensor  # the covariance of smooth fields over them
    sites: Tensor
    n_eeg: int

    def pick(self, rows: Tensor) -> Cap:
        """Return the same of some of the channels."""
        fields, n_eeg = self.fields[rows][:, rows], int((rows < self.n_eeg).sum())
        return Cap(self.statistics.pick(rows), fields, self.sites[rows], n_eeg)


class Cleaner:
    """The network with its filters and features."""

    def __init__(self, network: UNet, cap: Cap, caution: Tensor) -> None:
        self.network, self.cap, self.caution = network, cap, caution
        found, taught = cap.statistics, caution.clamp(max=GATE_FROM)
        self.features = cautious_features(found, cap.fields, cap.sites, taught)
        self.viewer = Viewer(found, prior(found, cap.fields, taught, cap.n_eeg))

    def __call__(
        self, x: Tensor, each: Map, rows: Tensor | slice = slice(None)
    ) -> tuple[Tensor, Tensor]:
        """Return the artifact's spectra before the gate, and the classes' logits."""
        views = self.viewer(x, each)[:, rows]
        artifact, logits = by_channel(self.network, views, self.features[rows], each)
        return analyse(artifact[..., 0]), logits


def gate(artifact: Tensor, quiet: Tensor, caution: Tensor) -> Tensor:
    """Keep of an estimate what is large, as far as the caution asks for that.

    ``quiet`` is each channel's power between artifacts, ``(n_bands, n_channels)``.
    """
    closed = ((caution - GATE_FROM) / (GATE_SHUT - GATE_FROM)).clamp(min=0).float()
    if not closed.any():
        return artifact
    edge = BANDS[_N_SLOW].start
    widths = quiet.new_tensor([band.stop - band.start for band in BANDS])
    # The quiet frames still hold the tails of blinks, which the scale does not.
    slow = artifact[..., :edge].square().sum(-1) / HOP
    slow = slow.maximum(_SHARED * slow.amax(-1, keepdim=True))
    usual_fast = widths[_N_SLOW:] @ quiet[_N_SLOW:] + TINY
    fast = artifact[..., edge:].square().sum(-1) / usual_fast.float()
    ratios = [slow / _LARGE[0] ** 2] * _N_SLOW + [fast / _LARGE[1] ** 2] * (
        len(BANDS) - _N_SLOW
    )
    steep = torch.stack(ratios, -1).clamp(max=1e6) ** 3
    passed = (steep + TINY) / (steep + closed**6 + TINY)
    return artifact * (passed @ band_shapes(smooth=True).to(passed.device))


def limit(data: Tensor, artifact: Tensor) -> Tensor:
    """Return the share of an estimate that leaves no frame much louder than it was."""
    xx, xa, aa = (
        smooth((a * b).sum(-1, keepdim=True), 1)
        for a, b in ((data, data), (data, artifact), (artifact, artifact))
    )
    # The larger root of |x - k a|² = _LOUDEST_OUTPUT |x|².
    root = xa + (xa.square() + (_LOUDEST_OUTPUT - 1) * aa * xx).sqrt()
    return (root / (aa + TINY)).clamp(max=1)
