"""Stage 5: measure what cleaning takes from the brain, and choose the cautions by it.

A probe is a small, brain-like signal ``s`` that is added to the sample ``x``. What the
cleaning ``r`` removes of it needs neither the clean EEG nor any label::

    taken = r(x + s) - r(x)
    loss = <taken, s> / <s, s>     in each band, over all channels

Each setting of a short list is scored in this way. The one that is chosen is the last
that was scored, so the loss that is reported is always a measured one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from scipy.fft import dct, idct
from torch import Tensor

from ..._signal.windows import spread
from ..._utils.findings import Finding
from ..._utils.types import Array, Map
from .._base import Stretches
from ._1_set_aside.rates import without_mains
from ._1_set_aside.splitting import Split
from ._2_eyes.sources import distortion
from ._2_eyes.stage import EyeStage
from ._4_network.cleaning import EYE, GATE_FROM, N_SLOW, Cleaner
from ._chain import Chain
from ._frames import BANDS
from ._tuning import BUDGET

#: Hz. The network has a caution for each band but the last, which lies above it and
#: follows the one below.
EDGES = 0.5, *(band.start for band in BANDS[1:]), 57, np.inf
BAND_NAMES = [
    f"below {EDGES[1]} Hz",
    *(f"at {low} to {high} Hz" for low, high in pairwise(EDGES[1:-1])),
    f"above {EDGES[-2]} Hz",
]
_SLOW_OCTAVES = slice(3, None)  # of the eye sources, below 5 Hz
_IS_SLOW = np.arange(len(BANDS)) < N_SLOW
_STOP_BAND = 1e-4  # of the power at 7 to 13 Hz: with less, the data were filtered out


class Score(NamedTuple):
    """What one setting does in each band of ``EDGES``."""

    loss: Array  # of the probe's amplitude
    removed: Array  # of the sample's power
    eyes: float  # the share of all power that is called eye, if stage 2 has no blinks


class Probe:
    """Pieces of a sample without a probe, followed by the same pieces with it."""

    def __init__(
        self, sample: Stretches, fields: Array, mains: Array, sfreq: float, seed: int
    ) -> None:
        pieces = without_mains(cut_pieces(sample, sfreq), sfreq, mains)
        freqs = np.arange(pieces.shape[-1]) * sfreq / (2 * pieces.shape[-1])
        self.bands = np.array([(a <= freqs) & (freqs < b) for a, b in pairwise(EDGES)])
        self.data = _spectra(pieces)
        # The probe has the spectrum of the typical channel, but is flat below 3 Hz.
        power = np.median(self.data**2, axis=(0, 1))
        power[self.bands[0]] = power[np.searchsorted(freqs, EDGES[1])]
        levels = self.bands @ power / self.bands.sum(1).clip(1)
        self.bands[levels < _STOP_BAND * levels[2]] = False
        values, vectors = np.linalg.eigh(fields)
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        noise = np.random.default_rng(seed).standard_normal(pieces.shape, "f4")
        self.probe = root.astype("f4") @ noise * (BUDGET.probe_size * np.sqrt(power))
        self.probe *= self.bands.any(0)
        self.batch = np.concatenate([pieces, pieces + idct(self.probe, norm="ortho")])

    def score(self, removed: Array, rows: Array, eyes: float) -> Score:
        """Judge what a cleaning removes from the ``rows`` of ``batch``."""
        without, probed = np.split(_spectra(removed), 2)
        removed = self._share(without, without, self.data[:, rows])
        return Score(self.loss(probed - without, rows).clip(0), removed, eyes)

    def loss(self, taken: Array, rows: Array) -> Array:
        """Return the share of the probe that is in the spectra of what was taken."""
        return self._share(taken, self.probe[:, rows], self.probe[:, rows])

    def _share(self, part: Array, other: Array, whole: Array) -> Array:
        above, below = (
            self.bands @ np.einsum("nct,nct->t", *pair, dtype=float)
            for pair in ((part, other), (whole, whole))
        )
        return above / np.where(below, below, 1)


class Scorer:
    """Score cautions by cleaning a probed sample, just as ``apply`` would."""

    def __init__(self, chain: Chain, probe: Probe, each: Map) -> None:
        self.chain, self.probe, self.each = chain, probe, each
        # A sub-cap covers the whole head, and stands for the others.
        groups = chain.cap.statistics.groups[: chain.cap.n_eeg].cpu()
        self.rows = torch.where(groups == groups[0])[0]
        self.blocks = list(each(chain.prepare, np.split(probe.batch, 2)))
        self.estimates: dict[Cleaner, list[tuple[Tensor, Tensor]]] = {}
        self.scores: dict[bytes, Score] = {}
        self.taken: dict[bytes, Array] = {}  # of the probe, by class

    def __call__(self, caution: Array) -> Score:
        if (key := caution.tobytes()) not in self.scores:
            self.scores[key] = self._score(caution)
        return self.scores[key]

    def losses(self, caution: Array) -> tuple[Array, Array]:
        """Return the loss by band, and its parts: each class, then each eye pattern."""
        chain, rows, loss = self.chain, self.rows.numpy(), self(caution).loss
        without, probed = self.blocks
        patterns = chain.eye_stage.apart(probed.eye - without.eye).values()
        taken = [*self.taken[caution.tobytes()]] + [
            chain.restore(probed, x[:, rows]) * chain.scale[rows] for x in patterns
        ]
        return loss, np.array([self.probe.loss(_spectra(x), rows) for x in taken])

    def _score(self, caution: Array) -> Score:
        chain, rows, cleaner = self.chain, self.rows, self.chain.cleaner(caution)
        if cleaner not in self.estimates:  # a gate changes nothing before it
            found = self.each(lambda block: cleaner(block, map, rows), self.blocks)
            self.estimates[cleaner] = list(found)
        without, probed = self.each(
            lambda block, estimate: chain.remove(block, caution, map, rows, estimate),
            self.blocks,
            self.estimates[cleaner],
        )
        self.taken[caution.tobytes()] = np.subtract(probed, without, dtype="f4")
        removed = np.concatenate([np.sum(parts, 0) for parts in (without, probed)])
        return self.probe.score(removed, rows.numpy(), self._eye_share(without[EYE]))

    def _eye_share(self, eye: Array) -> float:
        if self.chain.eye_stage.eyes.has_blinks():
            return 0.0  # they are gone before the network, which need not be bolder
        block = self.blocks[0]
        seen = block.split.resampler.restore(block.seen[:, self.rows]).cpu().numpy()
        whole = np.sum((seen * self.chain.scale[self.rows.numpy()]) ** 2)
        return float(np.sum(eye**2) / (whole or 1))


def choose_eye_cautions(
    stage: EyeStage, sample: Sequence[Split], max_loss: float
) -> Tensor:
    """Return ``(n_sources, 1)``: the least cautions that the budget allows.

    A source takes little of a response's amplitude, but puts that on the electrodes by
    the eyes. So the stricter distortion counts here, in the octaves of responses::

        distortion = leak * RMS(gain)

    ``leak`` is the distortion if the source is removed at all times.
    """
    eyes = stage.eyes
    if not len(eyes.events):
        return stage.filters.new_zeros(0, 1)
    found = [stage.detect(x)[1].eye_to_rest[:, :, _SLOW_OCTAVES] for x in sample]
    ratios = torch.cat([x.transpose(0, 1).flatten(1) for x in found], 1)
    pairs = zip(eyes.patterns.T, eyes.filters(), strict=True)
    leaks = ratios.new_tensor([distortion(np.outer(*p), eyes.fields) for p in pairs])
    lists = ratios.new_tensor([BUDGET.blink_cautions, BUDGET.saccade_cautions])
    chosen, *bolder = lists[eyes.events].T
    for caution in bolder:
        gains = torch.sigmoid(ratios - caution[:, None])
        chosen = caution.where(
            leaks * gains.square().mean(1).sqrt() <= max_loss, chosen
        )
    return chosen[:, None]


def choose_cautions(measure: Callable[[Array], Score], max_loss: float) -> Array:
    """Return the network's caution by band.

    All bands start at the full caution of 1. One that is over the budget there leaves
    ever larger artifacts in, as far as that helps. One that is within it gets bolder,
    for as long as it stays within and removes more.
    """
    caution = np.full(len(BANDS), GATE_FROM)
    full = score = measure(caution)
    within = _slow_together(_by_caution(score.loss)) <= max_loss
    # Only where the network removes many blinks can a bolder one remove many more.
    blinks = _IS_SLOW & (full.eyes > BUDGET.min_eye_share)
    for setting in BUDGET.cautions:
        if not np.any(bolder := within | blinks):
            break
        tried = measure(np.where(bolder, setting, caution))
        extra = _slow_together((tried.removed - score.removed)[:-1])
        within &= _slow_together(_by_caution(tried.loss)) <= max_loss
        within &= extra >= BUDGET.min_extra_removed
        needed = blinks & (tried.eyes >= BUDGET.min_eye_gain * full.eyes)
        caution, score = np.where(within | needed, setting, caution), tried
    score = measure(caution)
    for gate in BUDGET.gates:
        over = (_by_caution(score.loss) > max_loss) & (caution >= GATE_FROM)
        if not over.any():
            break
        loss = _by_caution(measure(np.where(over, gate, caution)).loss)
        enough = np.maximum(
            (1 - BUDGET.min_gate_effect) * _by_caution(score.loss), max_loss
        )
        caution = np.where(over & (loss <= enough), gate, caution)
        score = measure(caution)
    return caution


def over_budget(loss: Array, max_loss: float | None, always: bool = False) -> list[str]:
    """Return the warning of a budget that was not kept, if there is any."""
    allowed = BUDGET.tolerance * (max_loss or np.inf)
    if not len(over := np.flatnonzero(loss > allowed)):
        return []
    removed = "the eyes at all times" if always else "the artifacts in exclude"
    what = (
        f"unet cannot keep within max_loss={max_loss:g} here: removing {removed} "
        "takes, of the amplitude of brain signal, "
        f"{', '.join(f'{loss[i]:.0%} {BAND_NAMES[i]}' for i in over)}."
    )
    remedy = (
        "Check your effect with audit. To take less, call apply with a lower strength."
    )
    band = EDGES[over[0]], EDGES[over[-1] + 1]
    return [Finding(what, "loss", remedy, size=loss.max(), limit=max_loss, band=band)]


def _slow_together(by_band: Array) -> Array:
    """Give the slow bands their largest value: the caution of one affects them all."""
    return np.where(_IS_SLOW, by_band[_IS_SLOW].max(), by_band)


def _by_caution(loss: Array) -> Array:
    return np.r_[loss[:-2], loss[-2:].max()]


def _spectra(x: Array) -> Array:
    return dct((x - x.mean(-1, keepdims=True)).astype("f4"), norm="ortho")


def cut_pieces(sample: Sequence[Array], sfreq: float) -> Array:
    """Cut pieces of one length from all over a sample; a short one is repeated."""
    lengths = [x.shape[-1] for x in sample]
    size = min(round(BUDGET.piece_seconds * sfreq), int(np.median(lengths)))
    pieces = [
        x[:, start : start + size]
        for x in sample
        for start in range(0, x.shape[-1] - size + 1, size)
    ]
    n_wanted = round(BUDGET.probe_seconds * sfreq) // size
    pieces *= -(-n_wanted // len(pieces))
    return np.array([pieces[i] for i in spread(len(pieces), n_wanted)])
