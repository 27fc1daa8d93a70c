"""The eyes of one cap: their patterns, the filters that isolate them, their sources."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from torch import Tensor

from ...._utils.types import Array
from .._1_set_aside.drift import small_offsets
from .._1_set_aside.splitting import Split
from .._3_filters.features import RATE
from .._tuning import EYES
from .detector import BLINK, smoothed, split_octaves


class Eyes(NamedTuple):
    """Up to two fixed sources: ``eye signal = patterns @ filters @ data``."""

    patterns: Array  # (n_channels, n_sources), each with a largest value of 1
    events: Array  # (n_sources,), BLINK or SACCADE: what each was found by
    background: Array  # the covariance at 4 to 13 Hz, between the eyes' events
    drift: Array  # (n_channels,), the slow power that an electrode shares with no other
    fields: Array  # the covariance of smooth brain fields, with a mean diagonal of 1
    tail_pattern: Array  # (n_channels, 1), or no column if blinks have no such tail
    tail_kernel: Array  # (n_lags,), or empty
    inseparable: Array  # True if saccades were seen, but would cost too much to remove

    @classmethod
    def without_sources(cls, background: Array, drift: Array, fields: Array) -> Eyes:
        """Start from what is known of the cap."""
        none = np.zeros((len(drift), 0))
        return cls(
            none,
            np.zeros(0, int),
            background,
            drift,
            fields,
            none,
            np.zeros(0),
            np.array(False),
        )

    @classmethod
    def from_state(cls, state: Mapping[str, Array], n_channels: int) -> Eyes:
        """Undo :meth:`get_state`; raise ``ValueError`` if the arrays do not fit."""
        eyes, n = cls(*(state[f"eyes.{name}"] for name in cls._fields)), n_channels
        n_sources, n_lags = eyes.events.size, eyes.tail_kernel.size
        wanted = [
            (n, n_sources),
            (n_sources,),
            (n, n),
            (n,),
            (n, n),
            (n, n_lags > 0),
            (n_lags,),
            (),
        ]
        if [x.shape for x in eyes] != wanted:
            raise ValueError(f"the eyes are not those of {n} channels")
        return eyes

    def get_state(self) -> dict[str, Array]:
        """Return the arrays, under their names in a model file."""
        return {f"eyes.{name}": array for name, array in self._asdict().items()}

    def named_patterns(self) -> dict[str, Array]:
        """Return the patterns, each under the name of what has it."""
        names = ["blinks" if event == BLINK else "saccades" for event in self.events]
        both = np.c_[self.patterns, self.tail_pattern]
        return dict(zip([*names, "blink tails"], both.T, strict=False))

    def tail_size(self) -> float:
        """Return the tail's peak over the blink's, for a blink that lasts 0.2 s."""
        n_lags = round(0.2 * len(self.tail_kernel) / EYES.tail_seconds)
        return float(np.abs(np.convolve(self.tail_kernel, np.ones(n_lags))).max())

    def has_blinks(self) -> bool:
        """Say whether a source was found by its blinks."""
        return BLINK in self.events

    def is_like(self, other: Eyes) -> bool:
        """Say whether both are one person's, under the same reference and gain."""
        if not (self.has_blinks() and other.has_blinks()):
            return False
        own, others = (x.patterns[:, 0] for x in (self, other))
        cosine = abs(own @ others) / np.linalg.norm(own) / np.linalg.norm(others)
        low, high = sorted(np.median(x.background.diagonal()) for x in (self, other))
        return bool(cosine >= EYES.same_pattern and high <= EYES.same_power * low)

    def pick(self, rows: Array) -> Eyes:
        """Return the same for some of the channels; the tail needs them all."""
        if len(rows) == len(self.patterns):
            return self
        square = np.ix_(rows, rows)
        cap = self.without_sources(
            self.background[square], self.drift[rows], self.fields[square]
        )
        return cap._replace(patterns=self.patterns[rows], events=self.events)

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

    def quiet_amplitudes(self) -> Array:
        """Return each source's amplitude between events: the detector's unit."""
        filters = self.filters()
        power = np.sum(filters @ self.background * filters, 1)
        return 2 * np.sqrt(power.clip(1e-6 * np.median(self.background.diagonal())))


def lcmv(patterns: Array, unwanted: Array) -> Array:
    """Return the filters that each pass one pattern, and as little else as they can.

    With the patterns as the columns of ``A``, and the unwanted covariance ``C``::

        W = inv(A.T @ inv(C) @ A) @ A.T @ inv(C)
    """
    whitened = np.linalg.solve(unwanted, patterns)
    return np.linalg.pinv(whitened.T @ patterns, 1e-9) @ whitened.T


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
