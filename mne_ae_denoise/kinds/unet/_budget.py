"""Measure with probes what cleaning takes from the brain, and keep it in a budget.

A probe is a small, brain-like signal s that is added to the recording x. The difference
f(x + s) - f(x) is what the cleaning f makes of brain signal there. That needs neither
the clean EEG nor any label.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._signal.fields import draw_fields
from ..._signal.windows import spread
from ._caution import quiet_powers, referenced, relative_scale
from ._features import RATE
from ._frames import BANDS, TINY, analyse, synthesise
from ._statistics import Statistics

BAND_NAMES = (
    "below 3 Hz",
    "at 3 to 7 Hz",
    "at 7 to 13 Hz",
    "at 13 to 27 Hz",
    "above 27 Hz",
)
#: The cautions that are tried. The least keeps large brain events, which no small probe
#: stands for.
LADDER = 0.3, 0.65, 1.0
_N_FIELDS = 12  # in each band
_SIZE = 0.15  # of the quiet EEG's amplitude: as small as an ERP, and so as linear
_SECONDS, _PIECE_SECONDS = 48, 6  # of the sample that is probed; of each piece of it
_TOP = 48  # Hz; many recordings hold nothing above

#: Gives the artifact in ``(n, n_channels, n_times)`` at a caution by band.
Estimator = Callable[[Tensor, Tensor], Tensor]


class Budget(NamedTuple):
    """The caution that was chosen in each band, and the loss that goes with it."""

    caution: Tensor
    loss: Tensor


def set_budget(
    batches: Sequence[Tensor],
    statistics: Statistics,
    fields: Tensor,
    estimator: Estimator,
    max_loss: float | None,
    seed: int,
) -> Budget:
    """Find in each band the least caution that loses no more than ``max_loss``."""
    probed = Probed(_pieces(batches), statistics, fields, np.random.default_rng(seed))
    caution = torch.full_like(
        quiet_powers(statistics), 0 if max_loss is None else LADDER[0]
    )
    loss = probed.loss(estimator, caution)
    if max_loss is None:
        return Budget(caution, loss)
    for step in LADDER[1:]:
        if not (over := loss > max_loss).any():
            break
        tried = torch.where(over, step, caution)
        found = probed.loss(estimator, tried)
        # Between two steps the loss falls about exponentially.
        needed = (loss / max_loss).log() / (loss / found.clamp(min=TINY)).log()
        met = over & (found < max_loss)
        caution = torch.where(met, caution + needed * (tried - caution), tried)
        loss = torch.where(met, max_loss, torch.where(over, found, loss))
    return Budget(caution, loss)


class Probed:
    """Pieces of a scaled recording, with and without probes."""

    def __init__(
        self,
        x: Tensor,
        statistics: Statistics,
        fields: Tensor,
        rng: np.random.Generator,
    ) -> None:
        self.size = relative_scale(statistics).float()[:, None]
        covariance = referenced(fields, statistics).cpu().numpy()
        drawn = [draw_fields(covariance, _N_FIELDS, rng).T for _ in BANDS]
        self.fields = x.new_tensor(np.array(drawn))
        # Each field has a time course of its own, in its band alone.
        noise = analyse(
            x.new_tensor(rng.standard_normal((len(x), _N_FIELDS, x.shape[-1])))
        )
        noise[..., _TOP:] = 0
        waves = []
        for band, power in zip(BANDS, quiet_powers(statistics).tolist(), strict=True):
            own = torch.zeros_like(noise)
            own[..., band] = noise[..., band] * _SIZE * (power / _N_FIELDS) ** 0.5
            waves.append(synthesise(own, x.shape[-1]))
        self.waves = torch.stack(waves)
        probe = (self.fields[:, None] @ self.waves).sum(0) / self.size
        self.both = torch.cat([x, x + probe])

    def loss(self, estimator: Estimator, caution: Tensor) -> Tensor:
        """Return, by band, the share of a probe's amplitude that cleaning takes."""
        without, probed = estimator(self.both, caution).chunk(2)
        taken = ((probed - without) * self.size).transpose(0, 1).flatten(1).double()
        waves = self.waves.transpose(1, 2).flatten(2).flatten(0, 1).double()
        gram = waves @ waves.T
        gram += torch.diag(1e-3 * gram.diagonal() + TINY)
        # What is taken of each field, as it would show in an average over many trials.
        patterns = torch.linalg.solve(gram, waves @ taken.T).unflatten(
            0, (len(BANDS), -1)
        )
        self.losses = (patterns * self.fields.mT).mean(-1)
        self.errors = patterns.square().mean(-1).sqrt()
        return self.losses.square().mean(1).sqrt()


def _pieces(batches: Sequence[Tensor]) -> Tensor:
    """Cut pieces of one length from all over the sample."""
    lengths = np.repeat([x.shape[-1] for x in batches], [len(x) for x in batches])
    size = min(_PIECE_SECONDS * RATE, int(np.median(lengths)))
    pieces = torch.cat(
        [
            x.unfold(-1, size, size).transpose(1, 2).flatten(0, 1)
            for x in batches
            if x.shape[-1] >= size
        ]
    )
    # A short recording is probed several times over.
    n_wanted = _SECONDS * RATE // size
    pieces = pieces.repeat(-(-n_wanted // len(pieces)), 1, 1)
    return pieces[spread(len(pieces), n_wanted)]
