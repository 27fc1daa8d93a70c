"""How v2 chooses its cautions. The losses here are interpolated, and not reported."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...._signal.fields import draw_fields
from ...._signal.regression import ridge_weights
from ...._utils.types import Array, Map
from .._1_set_aside.drift import centred
from .._3_filters.caution import quiet_powers, relative_scale
from .._3_filters.features import RATE
from .._3_filters.statistics import split_cap
from .._4_network.cleaning import (
    GATE_FROM,
    GATE_SHUT,
    N_SLOW,
    Cap,
    Cleaner,
    gate,
    weigh,
)
from .._4_network.model import UNet
from .._5_budget import cut_pieces
from .._frames import BANDS, TINY, analyse, band_shapes, synthesise

#: The least caution, by band, keeps large brain events, which no small probe is like.
_LEAST, _MIDDLE = (0.6, 0.7, 0.55, 0.4, 0.3), 0.7
#: Without a budget. Less than this leaves a larger error, not a smaller one.
_BOLDEST = 0.2, 0.2, 0.2, 0.0, 0.0
#: The most by which the cautions of neighbouring bands differ, as in training.
_STEP = 0.2
#: Of the power below 13 Hz. Where less would be removed, boldness has nothing to gain.
_TRIFLE = 0.03
#: Times the budget: a loss under this is within the probes' own scatter.
TOLERANCE = 1.2
_GATE_STEPS = 5
_WORTH_GATING = 0.7  # the loss with the gate further shut, over that before
#: On so few channels a response can have the very pattern of the eyes, which the probes
#: seldom have. The slowest band then gets full caution.
_SMALL_CAP = 5
#: With one or two channels, more caution below 13 Hz leaves half of each blink in. It
#: is allowed all the same, by this much for each halving of a budget under 5%.
_FEW, _MOST_ON_FEW, _MORE_ON_FEW, _USUAL_LOSS = 2, 0.55, 0.2, 0.05
_MOST_PROBED = 20  # channels, spread over the cap
_N_FIELDS = 12  # in each band
_SIZE = 0.15  # of the quiet EEG's amplitude: as small as an ERP, and so as linear
_N_JOBS = 2  # among which the pieces are shared, whatever the number of cores
_TOP = 57  # Hz, where the network ends
_CARRIED_ON = 40  # Hz
_STOP_BAND = 0.1  # of the power at the foot of the top band; no probe goes below that


class Budget(NamedTuple):
    """The caution that was chosen in each band, and the loss that goes with it."""

    caution: Tensor
    loss: Tensor


def set_budget(
    network: UNet,
    cap: Cap,
    batches: Sequence[Tensor],
    max_loss: float | None,
    seed: int,
    each: Map,
    drift_width: int,
) -> Array:
    """Find in each band the least caution that loses no more than ``max_loss``."""
    if max_loss is None:
        return np.array(_BOLDEST)
    items = [x for batch in batches for x in batch.cpu().numpy()]
    pieces = batches[0].new_tensor(cut_pieces(items, RATE))
    probed = Probed(pieces, cap, np.random.default_rng(seed), drift_width)

    def measure(caution: Tensor) -> tuple[Budget, Tensor, Tensor]:
        clean = partial(
            Cleaner(network, cap, caution).estimate, each=map, rows=probed.rows
        )
        found = each(clean, *(x.chunk(_N_JOBS) for x in (probed.both, probed.spectra)))
        artifact, shares = map(torch.cat, zip(*found, strict=True))
        return Budget(caution, probed.loss(artifact)), artifact, shares

    most = torch.full_like(quiet_powers(cap.statistics), GATE_FROM)
    if len(cap.fields) <= _FEW:
        more = _MORE_ON_FEW * max(0, math.log2(_USUAL_LOSS / max_loss))
        most[:N_SLOW] = min(_MOST_ON_FEW + more, GATE_FROM)
    first, artifact, _ = measure(most.clamp(max=_MIDDLE))
    wanted = torch.where(first.loss > max_loss, most, most.new_tensor(_LEAST))
    if small := _FEW < cap.n_eeg <= _SMALL_CAP:
        wanted[0] = GATE_FROM
    if probed.removed(artifact) < _TRIFLE:
        wanted[:N_SLOW] = most[:N_SLOW] = GATE_FROM
    second, artifact, shares = measure(_even(wanted).minimum(most))
    best = _between(first, second, max_loss)
    if small:
        best.caution[0], best.loss[0] = second.caution[0], second.loss[0]
    for step in np.linspace(GATE_FROM, GATE_SHUT, _GATE_STEPS)[1:]:
        over = (best.loss > TOLERANCE * max_loss) & (best.caution >= GATE_FROM)
        if not over.any():
            break
        caution = torch.where(over, step, best.caution)
        gated = gate(artifact, shares, probed.quiet, caution)
        loss = probed.loss(weigh(artifact, gated.sum(-2)))
        worth = over & ((loss < _WORTH_GATING * best.loss) | (loss <= max_loss))
        tried = Budget(caution.where(worth, best.caution), loss.where(worth, best.loss))
        best = _between(best, tried, max_loss)
    return best.caution.cpu().numpy()


def _even(caution: Tensor) -> Tensor:
    """Raise the cautions that lie too far below those of other bands."""
    index = torch.arange(len(caution), device=caution.device)
    return (caution - _STEP * (index[:, None] - index).abs()).amax(1)


def _between(a: Budget, b: Budget, max_loss: float) -> Budget:
    """Choose by band: where the loss passes ``max_loss``, or else ``b``."""
    passes = (a.loss > max_loss) != (b.loss > max_loss)
    # It falls about exponentially.
    losses = torch.stack([a.loss, b.loss]).clamp(min=TINY).log()
    share = (math.log(max_loss) - losses[0]) / (losses[1] - losses[0])
    return Budget(
        torch.where(passes, a.caution + share * (b.caution - a.caution), b.caution),
        torch.where(passes, max_loss, b.loss),
    )


class Probed:
    """Pieces of a scaled recording, with and without probes."""

    def __init__(
        self, x: Tensor, cap: Cap, rng: np.random.Generator, drift_width: int
    ) -> None:
        found, n_times = cap.statistics, x.shape[-1]
        size = relative_scale(found).float()[:, None]
        covariance = cap.referenced_fields()
        drawn = [draw_fields(covariance, _N_FIELDS, rng).T for _ in BANDS]
        fields = x.new_tensor(np.array(drawn))
        # Each field has a time course of its own, in its band alone.
        noise = analyse(x.new_tensor(rng.standard_normal((len(x), _N_FIELDS, n_times))))
        top = BANDS[-1].start
        calm = analyse(x)[..., top:].movedim(-1, 0).flatten(1).square().median(1)[0]
        noise[..., top:] *= calm >= _STOP_BAND * calm[0]
        noise[..., _TOP:] = 0
        if noise[..., _TOP - 1].any():
            # What is done here is carried on above the network, and loses most.
            noise[..., top:_CARRIED_ON] = 0
        sizes = _SIZE * (quiet_powers(found) / _N_FIELDS).sqrt().float()
        shapes = band_shapes(smooth=False).to(x.device) * sizes[:, None]
        waves = torch.stack([synthesise(noise * shape, n_times) for shape in shapes])
        probe = (fields[:, None] @ waves).sum(0) / size
        # What counts as drift never reaches the network, and so is not lost.
        self.both = torch.cat([x, x + centred(probe, 0 * probe[..., :1], drift_width)])
        self.spectra = analyse(self.both)

        eeg = covariance[: cap.n_eeg, : cap.n_eeg]
        groups = split_cap(torch.from_numpy(eeg), _MOST_PROBED)
        self.rows = torch.where(groups == 0)[0].to(x.device)
        self.size, self.fields = size[self.rows], fields[:, self.rows].mT
        self.quiet = found.quiet.diagonal(dim1=1, dim2=2)[:, self.rows]
        self.waves = waves.transpose(1, 2).flatten(2).flatten(0, 1).double()

    def loss(self, artifact: Tensor) -> Tensor:
        """Return, by band, the share of a probe's amplitude that an estimate holds."""
        without, probed = artifact.chunk(2)
        taken = synthesise(probed - without, self.both.shape[-1]) * self.size
        cross = self.waves @ taken.transpose(0, 1).flatten(1).double().T
        # What is taken of each field, as it would show in an average over many trials.
        weights = ridge_weights(
            *(m.cpu().numpy() for m in (self.waves @ self.waves.T, cross))
        )
        patterns = cross.new_tensor(weights.T).unflatten(0, (len(BANDS), -1))
        lost = (patterns * self.fields).sum((1, 2))
        return lost.abs() / (self.fields.square().sum((1, 2)) + TINY)

    def removed(self, artifact: Tensor) -> float:
        """Return the share of the power below 13 Hz that an estimate holds."""
        data, slow = self.spectra[:, :, self.rows], slice(BANDS[N_SLOW].start)
        part, whole = (x[..., slow].square().sum() for x in (artifact, data))
        return float(part / (whole + TINY))
