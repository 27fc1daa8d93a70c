"""The eyes of one cap: their patterns, the filters that isolate them, their sources."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...._utils.types import Array
from .._1_set_aside.drift import small_offsets
from .._1_set_aside.splitting import Split
from .._3_filters.features import RATE
from .._tuning import EYES
from .detector import BLINK, Detection, EyeDetector, eye_gains, smoothed, split_octaves


class Eyes(NamedTuple):
    """Up to two fixed sources: ``eye signal = patterns @ filters @ data``."""

    patterns: Array  # (n_channels, n_sources), each with a largest value of 1
    events: Array  # (n_sources,), BLINK or SACCADE: what each was found by
    background: Array  # the covariance at 4 to 13 Hz, between the eyes' events
    drift: Array  # (n_channels,), the slow power that an electrode shares with no other
    fields: Array  # the covariance of smooth brain fields, with a mean diagonal of 1

    @classmethod
    def from_state(cls, state: Mapping[str, Array], n_channels: int) -> Eyes:
        """Undo :meth:`get_state`; raise ``ValueError`` if the arrays do not fit."""
        eyes = cls(*(state[f"eyes.{name}"] for name in cls._fields))
        n, square = eyes.events.size, (n_channels, n_channels)
        if [x.shape for x in eyes] != [(n_channels, n), (n,), square, (n_channels,), square]:
            raise ValueError(f"the eyes are not those of {n_channels} channels")
        return eyes

    def get_state(self) -> dict[str, Array]:
        """Return the arrays, under their names in a model file."""
        return {f"eyes.{name}": array for name, array in self._asdict().items()}

    def names(self) -> list[str]:
        """Name each source by the events that it was found by."""
        return ["blinks" if event == BLINK else "saccades" for event in self.events]

    def has_blinks(self) -> bool:
        """Say whether a source was found by its blinks."""
        return BLINK in self.events

    def pick(self, rows: Array) -> Eyes:
        """Return the same for some of the channels."""
        square = np.ix_(rows, rows)
        return Eyes(
            self.patterns[rows],
            self.events,
            self.background[square],
            self.drift[rows],
            self.fields[square],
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
    return np.linalg.pinv(patterns.T @ whitened, 1e-9) @ whitened.T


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


class EyeStage:
    """The eyes, set up for batches whose channels are in units of ``scale``."""

    def __init__(self, detector: EyeDetector, eyes: Eyes, scale: Tensor) -> None:
        units, by_channel = eyes.quiet_amplitudes(), scale.cpu().numpy()
        self.detector, self.units = (
            detector,
            torch.tensor(units).float().to(scale.device),
        )
        self.filters, self.patterns = (
            torch.tensor(matrix, dtype=torch.float32, device=scale.device)
            for matrix in (
                eyes.filters() * by_channel / units[:, None],
                eyes.patterns * units / by_channel[:, None],
            )
        )

    def detect(self, split: Split) -> tuple[Tensor, Detection]:
        """Return the octaves of the sources, and what the detector says of them."""
        octaves = source_octaves(self.filters, split)
        return octaves, self.detector(octaves)

    def courses(self, split: Split, caution: Tensor) -> Tensor:
        """Return ``(n, n_sources, n_times)``: the part of each that is the eyes'."""
        if not len(self.filters):
            return split.slow[:, :0]
        octaves, found = self.detect(split)
        gains = eye_gains(found.eye_to_rest, caution, octaves.shape[-1])
        return (gains * octaves).sum(-2)

    def remove(self, split: Split, caution: Tensor) -> tuple[Split, Tensor]:
        """Return a batch without the eyes, and their part of it."""
        if not len(self.filters):
            return split, torch.zeros_like(split.slow)
        eye = self.patterns @ self.courses(split, caution)
        mean = eye.mean(-1, keepdim=True)
        rest = split._replace(
            slow=split.slow - eye + mean, offsets=split.offsets - mean
        )
        return rest, eye
