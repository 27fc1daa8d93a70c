"""The eyes of one cap: their patterns, the filters that isolate them, their sources."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from torch import Tensor

from ...._signal.regression import lcmv
from ...._utils.findings import Finding
from ...._utils.types import Array
from ..._base import Component
from .._1_set_aside.drift import small_offsets
from .._1_set_aside.splitting import Split
from .._3_filters.features import RATE
from .._tuning import EYES
from .detector import BLINK, SACCADE, smoothed, split_octaves

NAMES = "blinks", "saccades"  # of BLINK and SACCADE
TAILS = "blink tails"
#: Why a candidate is no source. Model files hold the index, so new reasons go last.
REASONS = (
    "too few clear events",
    "not the field of the eyes",
    "on one electrode",
    "too like brain signal on this cap",
    "blinks in the wrong place",
    "a second vertical pattern",
)
FEW, PLACE, POP, INSEPARABLE, MISLABELLED, SECOND = range(len(REASONS))


class Eyes(NamedTuple):
    """Up to two fixed sources: ``eye signal = patterns @ filters @ data``."""

    patterns: Array  # (n_channels, n_sources), each with a largest value of 1
    events: Array  # (n_sources,), BLINK or SACCADE: what each was found by
    background: Array  # the covariance at 4 to 13 Hz, between the eyes' events
    drift: Array  # (n_channels,), the slow power that an electrode shares with no other
    fields: Array  # the covariance of smooth brain fields, with a mean diagonal of 1
    tail_pattern: Array  # (n_channels, 1), or no column if blinks have no such tail
    tail_kernel: Array  # (n_lags,), or empty
    scores: Array  # of the sources: their clear events, over as many as are needed
    candidates: Array  # (n_channels, n_candidates), patterns that the search declined
    declined: Array  # (n_candidates, 2): each one's score, and index into REASONS

    @classmethod
    def without_sources(cls, background: Array, drift: Array, fields: Array) -> Eyes:
        """Start from what is known of the cap."""
        none, empty, cap = np.zeros((len(drift), 0)), np.zeros(0), (background, drift)
        events, declined = np.zeros(0, int), np.zeros((0, 2))
        return cls(none, events, *cap, fields, none, empty, empty, none, declined)

    @classmethod
    def from_state(cls, state: Mapping[str, Array], n: int) -> Eyes:
        """Undo :meth:`get_state`; raise ``ValueError`` unless of ``n`` channels."""
        blank = cls.without_sources(np.eye(n), np.ones(n), np.eye(n))
        later = {f"eyes.{name}": getattr(blank, name) for name in cls._fields[-3:]}
        state = later | dict(state)  # files of release 0.3 lack these
        eyes = cls(*(state[f"eyes.{name}"] for name in cls._fields))
        k, n_lags, m = eyes.events.size, eyes.tail_kernel.size, len(eyes.declined)
        wanted = [(n, k), (k,), (n, n), (n,), (n, n), (n, n_lags > 0), (n_lags,)]
        if [x.shape for x in eyes] != [*wanted, (eyes.scores.size,), (n, m), (m, 2)]:
            raise ValueError(f"the eyes are not those of {n} channels")
        return eyes

    def get_state(self) -> dict[str, Array]:
        """Return the arrays, under their names in a model file."""
        return {f"eyes.{name}": array for name, array in self._asdict().items()}

    def sources(self) -> dict[str, Array]:
        """Return the sources' patterns by name."""
        pairs = zip(self.events, self.patterns.T, strict=True)
        return {NAMES[event]: pattern for event, pattern in pairs}

    def components(self, channels: Array) -> list[Component]:
        """Return the sources, any tail, and then the declined candidates."""
        patterns = self.sources() | dict(
            zip([TAILS], self.tail_pattern.T, strict=False)
        )
        scores = dict(zip(self.sources(), self.scores, strict=False))
        return [
            Component(name, "eye", channels, pattern, scores.get(name))
            for name, pattern in patterns.items()
        ] + [
            Component(
                f"candidate {i + 1}", "eye", channels, own, score, REASONS[int(why)]
            )
            for i, (own, (score, why)) in enumerate(
                zip(self.candidates.T, self.declined, strict=True)
            )
        ]

    def concerns(self) -> list[str]:
        """Return the warnings about what the search had to decline."""
        found: list[str] = []
        if MISLABELLED in self.declined[:, 1]:
            what = (
                "There are clear blinks, but they are not largest by the eyes, so much "
                "of each remains. The channels' labels or positions may be wrong."
            )
            remedy = "Look at plot_components, and check the labels against the data."
            found.append(Finding(what, "labels", remedy))
        if np.any(self.declined[:, 1] == INSEPARABLE) and SACCADE not in self.events:
            what = (
                "There are saccades, but these channels cannot tell them from brain "
                "signal, so much of each remains."
            )
            remedy = "Record EOG or more channels, or drop the trials with saccades."
            found.append(Finding(what, "eyes left", remedy))
        return found

    def with_source(self, pattern: Array, event: int, score: float = 0.0) -> Eyes:
        """Return the same with one more source."""
        return self._replace(
            patterns=np.c_[self.patterns, peak_one(pattern)],
            events=np.r_[self.events, event],
            scores=np.r_[self.scores, score],
        )

    def tail_size(self) -> float:
        """Return the tail's peak over the blink's, for a blink that lasts 0.2 s."""
        n_lags = round(0.2 * len(self.tail_kernel) / EYES.tail_seconds)
        return float(np.abs(np.convolve(self.tail_kernel, np.ones(n_lags))).max())

    def has_blinks(self) -> bool:
        """Say whether a source was found by its blinks."""
        return BLINK in self.events

    def is_like(self, other: Eyes, least: float = EYES.same_pattern) -> bool:
        """Say whether both are one person's, under the same reference and gain."""
        if not (self.has_blinks() and other.has_blinks()):
            return False
        alike = cosine(self.patterns[:, 0], other.patterns[:, 0]) >= least
        low, high = sorted(np.median(x.background.diagonal()) for x in (self, other))
        return alike and bool(high <= EYES.same_power * low)

    def pick(self, rows: Array) -> Eyes:
        """Return the same for some of the channels; the tail needs them all."""
        if len(rows) == len(self.patterns):
            return self
        square = np.ix_(rows, rows)
        cap = self.without_sources(
            self.background[square], self.drift[rows], self.fields[square]
        )
        own = {"patterns": self.patterns[rows], "candidates": self.candidates[rows]}
        return cap._replace(
            **own, events=self.events, scores=self.scores, declined=self.declined
        )

    def unwanted(self) -> Array:
        """Return the covariance of what the filters are to keep out.

        Smooth fields stand for responses that are too small to show in the background.
        """
        power, identity = (
            np.median(self.background.diagonal()),
            np.eye(len(self.fields)),
        )
        prior = EYES.prior_weight * self.fields + EYES.regularization * identity
        noise = self.background + EYES.drift_weight * np.diag(self.drift)
        return noise / (power or 1) + prior

    def filters(self) -> Array:
        """Return ``(n_sources, n_channels)``."""
        return lcmv(self.patterns, self.unwanted())

    def candidate_filters(self) -> Array:
        """Return a filter for each candidate, which passes none of the sources."""
        each = [self.with_source(x, SACCADE).filters()[-1] for x in self.candidates.T]
        return np.reshape(each, self.candidates.T.shape)

    def named_candidates(self, exclude: Sequence[str]) -> list[tuple[Array, Array]]:
        """Return the pattern and the filter of each candidate in ``exclude``."""
        named = [
            i for i in range(len(self.declined)) if f"candidate {i + 1}" in exclude
        ]
        return [
            (peak_one(self.candidates[:, i]), self.candidate_filters()[i])
            for i in named
        ]

    def quiet_amplitudes(self) -> Array:
        """Return each source's amplitude between events: the detector's unit."""
        filters = self.filters()
        power = np.sum(filters @ self.background * filters, 1)
        return 2 * np.sqrt(power.clip(1e-6 * np.median(self.background.diagonal())))


def peak_one(pattern: Array) -> Array:
    """Scale a pattern to a largest value of 1."""
    return pattern / (pattern[np.abs(pattern).argmax()] or 1)


def cosine(a: Array, b: Array) -> float:
    """Return how alike two patterns are, whatever their signs, from 0 to 1."""
    return float(abs(a @ b) / (np.linalg.norm(a) * np.linalg.norm(b) or 1))


def distortion(removal: Array, fields: Array) -> float:
    """Return the RMS that a matrix takes from fields of a covariance, over theirs."""
    return float(np.sqrt(max(np.sum(removal @ fields * removal), 0) / fields.trace()))


def source_octaves(filters: Tensor, split: Split) -> Tensor:
    """Return the octaves of the sources that ``filters`` take from a batch.

    The mean of a filtered or baseline-corrected epoch is part of its blink. A longer
    stretch loses only what is too slow to be told from the electrodes' drift.
    """
    sources = filters @ split.slow
    if sources.shape[-1] < EYES.drift_seconds * RATE:
        sources += filters @ small_offsets(split.slow, split.offsets)
    else:
        sources -= smoothed(sources, (EYES.drift_seconds,))[..., 0, :]
    return split_octaves(sources)
