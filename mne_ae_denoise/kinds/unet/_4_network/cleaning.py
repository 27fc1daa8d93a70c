"""The cleaner of one cap at one caution, and the gate and the limit after it."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, interpolate, max_pool1d, pad

from ...._signal.fields import referenced
from ...._utils.types import Array, Map
from .._1_set_aside.splitting import Split
from .._3_filters.caution import (
    cautious_features,
    prior,
    relative_scale,
    rhythmic_covariance,
)
from .._3_filters.changes import Followed
from .._3_filters.features import far_from_eyes
from .._3_filters.statistics import Statistics
from .._3_filters.views import Viewer
from .._frames import (
    BANDS,
    HOP,
    TINY,
    analyse,
    band_shapes,
    mean_power,
    project,
    smooth,
    synthesise,
)
from .._tuning import NETWORK
from .fast import bursts, continued
from .model import CLASSES, UNet, by_channel, class_shares

#: Beyond a caution of 1 the network changes no more, and a gate closes instead.
GATE_FROM, GATE_SHUT = 1.0, 2.0
N_SLOW = 3  # bands, below 13 Hz
EYE, MUSCLE, OTHER = map(CLASSES.index, ("eye", "muscle", "other"))


class Cap(NamedTuple):
    """What is known of some channels; the EEG ones come first, and any EOG last."""

    statistics: Statistics
    fields: Tensor  # the covariance of smooth fields over them
    sites: Tensor
    n_eeg: int
    faulty: Array  # by channel; its noise is never put down to the eyes
    usual_fast: Tensor  # each one's median spectrum above the network's band, if any

    def pick(self, rows: Tensor) -> Cap:
        """Return the same of some of the channels."""
        return Cap(
            self.statistics.pick(rows),
            self.fields[rows][:, rows],
            self.sites[rows],
            int((rows < self.n_eeg).sum()),
            self.faulty[rows.cpu().numpy()],
            self.usual_fast[rows] if self.usual_fast.numel() else self.usual_fast,
        )

    def referenced_fields(self) -> Array:
        """Return the fields under the EEG's reference."""
        covariance = rhythmic_covariance(self.statistics)
        return referenced(self.fields.cpu().numpy(), covariance, self.n_eeg)


class Block(NamedTuple):
    """A scaled batch, from which the eye stage has taken its part."""

    split: Split
    eye: Tensor  # that part
    seen: Tensor  # the slow part without its drift
    followed: Followed  # that at the sample's gain, with lost electrodes filled in
    spectra: Tensor  # of the followed data


class Cleaner:
    """The network with its filters and features, at one caution by band."""

    def __init__(self, network: UNet, cap: Cap, caution: Tensor) -> None:
        self.network, self.cap, found = network, cap, cap.statistics
        self.features = cautious_features(found, cap.fields, cap.sites, caution)
        self.viewer = Viewer(found, prior(found, cap.referenced_fields(), caution))

    def __call__(
        self, block: Block, each: Map, rows: Tensor | slice
    ) -> tuple[Tensor, Tensor]:
        """Return the artifact's spectra, and the classes' shares of them by band."""
        return self.estimate(block.followed.x, block.spectra, each, rows)

    def estimate(
        self, x: Tensor, spectra: Tensor, each: Map, rows: Tensor | slice
    ) -> tuple[Tensor, Tensor]:
        """Do the same for ``(n, n_channels, n_times)`` and its spectra."""
        # In training, the eye stage learns from what it takes, not through the views.
        views = self.viewer(x.detach(), spectra.detach(), each, rows)
        artifact, logits = by_channel(self.network, views, self.features[rows], each)
        return analyse(artifact[..., 0]), class_shares(logits)

    def by_class(
        self,
        block: Block,
        estimate: tuple[Tensor, Tensor],
        caution: Tensor,
        sfreq: float,
        each: Map,
        rows: Tensor | slice = slice(None),
    ) -> tuple[list[Tensor], Tensor | None]:
        """Gate and limit an estimate, and share it among the classes.

        Returns them at the networks' rate, and the muscle above their band.
        """
        (artifact, shares), (x, gain, present) = estimate, block.followed
        cap = self.cap if isinstance(rows, slice) else self.cap.pick(rows)
        spectra = block.spectra
        if present is not None:
            artifact = analyse(synthesise(artifact, x.shape[-1]) * present[:, rows])
            # What was filled in says nothing of the output.
            spectra = analyse(block.seen if gain is None else block.seen / gain)
        quiet = cap.statistics.quiet.diagonal(dim1=1, dim2=2)
        shares = reassign(artifact, gate(artifact, shares, quiet, caution), cap)
        with torch.no_grad():
            whole = weigh(artifact, shares.sum(-2))
            allowed = limit(spectra[:, :, rows], whole)

        def slow(share: Tensor) -> Tensor:
            part = synthesise(weigh(artifact, share * allowed), x.shape[-1])
            return part if gain is None else part * gain

        parts = list(each(slow, shares.unbind(-2)))
        if (fast := block.split.fast) is None:
            return parts, None
        resampler = block.split.resampler
        filters = [self.viewer.residual[-1, rows], self.viewer.muscle[-1, rows]]
        above = continued(fast, spectra, whole * allowed, filters, resampler, rows)
        fast = fast[:, rows]
        if cap.usual_fast.numel():
            level = fast if gain is None else fast / resampler.restore(gain)
            above += bursts(level, fast - above, cap.usual_fast, sfreq)
        return parts, above * limit_in_time(fast, above, sfreq)


def weigh(artifact: Tensor, by_band: Tensor) -> Tensor:
    """Scale spectra by ``(..., n_bands)``, without a step from one band to the next."""
    shapes = band_shapes(smooth=True).to(artifact.device)
    # Laid out as the spectra are.
    return project(by_band.transpose(1, 2), shapes).transpose(1, 2).mul_(artifact)


def gate(artifact: Tensor, shares: Tensor, quiet: Tensor, caution: Tensor) -> Tensor:
    """Lower the shares of what is small, as far as the caution asks for that.

    With ``size`` the artifact's amplitude over that of a large one, and ``closed``
    rising from 0 to 1 as the caution goes from 1 to 2::

        passed = size**4 / (size**4 + closed**8)

    The eyes always pass. ``artifact`` is ``(n, n_frames, n_channels, 64)``, and
    ``quiet`` each channel's power between artifacts, ``(n_bands, n_channels)``.
    """
    closed = ((caution - GATE_FROM) / (GATE_SHUT - GATE_FROM)).clamp(min=0).float()
    if not closed.any():
        return shares
    edge, power = BANDS[N_SLOW].start, weigh(artifact, 1 - shares[..., EYE, :]).square()
    widths = quiet.new_tensor([band.stop - band.start for band in BANDS])
    # The quiet frames still hold drift, which the scale does not.
    slow = power[..., :edge].sum(-1) / HOP
    slow = slow.maximum(NETWORK.shared_power * slow.amax(-1, keepdim=True))
    usual_fast = widths[N_SLOW:] @ quiet[N_SLOW:] + TINY
    fast = power[..., edge:].sum(-1) / usual_fast.float()
    both = torch.stack([slow / NETWORK.large_slow**2, fast / NETWORK.large_fast**2], 1)
    reach = NETWORK.gate_frames // 2, 0
    both = avg_pool2d(both, (NETWORK.gate_frames, 1), 1, reach, count_include_pad=False)
    by_band = both[:, [int(band >= N_SLOW) for band in range(len(BANDS))]]
    size_4 = by_band.movedim(1, -1).clamp(max=1e6).square()[..., None, :] + TINY**2
    by_class = closed.repeat(len(CLASSES), 1)
    by_class[EYE] = 0
    return shares * size_4 / (size_4 + by_class**8)


def reassign(artifact: Tensor, shares: Tensor, cap: Cap) -> Tensor:
    """Count as other what the network put down to the eyes, but is one electrode's."""
    power = mean_power(artifact[..., : BANDS[N_SLOW].start])
    power = smooth(power * relative_scale(cap.statistics).float().square(), 1)
    alone = (
        power > NETWORK.single_electrode * power.sum(-1, keepdim=True)
    ) & far_from_eyes(cap.sites)
    alone = alone.any(-1, keepdim=True) & (
        len(cap.faulty) >= NETWORK.min_channels_for_single
    )
    wrong = alone | alone.new_tensor(cap.faulty)
    moved = shares[..., EYE, :] * wrong[..., None]
    shares[..., EYE, :] -= moved
    shares[..., OTHER, :] += moved
    return shares


def limit(data: Tensor, artifact: Tensor) -> Tensor:
    """Return the share of an estimate that leaves no frame much louder than it was."""
    xx, aa = (smooth(mean_power(x), 1)[..., None] for x in (data, artifact))
    xa = smooth((data * artifact).mean(-1, keepdim=True), 1)
    # The larger root of |x - k a|² = NETWORK.max_power_gain |x|².
    root = xa + (xa.square() + (NETWORK.max_power_gain - 1) * aa * xx).sqrt()
    tiny = TINY / data.shape[-1]
    return ((root + tiny) / (aa + tiny)).clamp(max=1)


def limit_in_time(data: Tensor, artifact: Tensor, sfreq: float) -> Tensor:
    """Do as :func:`limit` for ``(n, n_channels, n_times)``, and return it by sample."""
    size, n_times = round(sfreq / 4), data.shape[-1]
    data, artifact = (
        pad(x, (0, -n_times % size)).unflatten(-1, (-1, size)).transpose(1, 2)
        for x in (data, artifact)
    )
    allowed = limit(data, artifact)[..., 0].mT
    if (allowed == 1).all():
        return allowed[..., :1]
    lowest = -max_pool1d(-allowed, 3, 1, 1)  # so that no ramp reaches into a limit
    return interpolate(lowest, scale_factor=size, mode="linear")[..., :n_times]
