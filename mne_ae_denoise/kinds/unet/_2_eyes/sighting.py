"""Where a sample has clear blinks and saccades, and how much of them is left."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from scipy.signal import find_peaks

from ...._signal.damage import finite
from ...._utils.types import Array, Map
from ..._base import TRAINS, Stretches
from .._1_set_aside.splitting import Split
from .._3_filters.features import RATE
from .._tuning import EYES
from .detector import BLINK, EyeDetector, per_sample
from .sources import NAMES, Eyes, cosine
from .stage import EyeStage

_REACH = 0.2  # s to each side of an event
_MAX_POWER = 6.0  # times that of the typical event
_AS_A_BLINK = 0.95  # the cosine of a wave's scalp map with the blinks'
_SURE = 0.8  # the probability of a clear event
_EVENT_OCTAVES = slice(3, 5)  # 1.5 to 6 Hz


class Sighting:
    """The eyes that a sample shows, and their events. Its stretches rise in length."""

    def __init__(
        self,
        detector: EyeDetector,
        eyes: Eyes,
        splits: Sequence[Split],
        unit: float,
        each: Map,
    ) -> None:
        self.eyes = eyes
        scale = splits[0].slow.new_full((len(eyes.drift),), unit, dtype=torch.float64)
        #: By name, each event's stretch, its place in that from 0 to 1, and its sign.
        self.events: dict[str, list[tuple[int, float, float]]] = {}
        stage, index = EyeStage(detector, eyes, scale), 0
        detected = each(stage.detect, splits if len(eyes.events) else ())
        for split, (octaves, found) in zip(splits, detected, strict=False):
            sure = (
                per_sample(found.events.amax(-2).sigmoid(), octaves.shape[-1]) > _SURE
            )
            batch = split.slow, octaves[:, :, _EVENT_OCTAVES].sum(-2), sure
            for x, own, mask in zip(*(b.cpu().numpy() for b in batch), strict=True):
                for event, source, clear in zip(eyes.events, own, mask, strict=True):
                    self._add(event, index, x, source, clear)
                index += 1

    def left(
        self, before: Stretches, after: Stretches, sfreq: float
    ) -> dict[str, float]:
        """Return the share of the blinks' and saccades' amplitude that is left."""
        found = {}
        for name, events in self.events.items():
            both = np.array([_cut(events, x, sfreq) for x in (before, after)])
            powers = np.sum(both**2, (2, 3))
            if np.count_nonzero(powers[0]) < 2:
                continue
            # A glitch or a movement under one event would outweigh all others.
            usual = np.median(powers[:, powers[0] > 0], 1, keepdims=True)
            kept = np.all(powers <= _MAX_POWER * usual, 0)
            # The EEG under two events is unrelated, and drops out of their product.
            old, new = np.sum(both[:, kept].sum(1) ** 2, (1, 2)) - powers[:, kept].sum(
                1
            )
            if kept.sum() > 1 and old > 0:
                found[name] = float(np.sqrt(max(new, 0) / old))
        return found

    def left_by(
        self, stage: EyeStage, caution: torch.Tensor, splits: Sequence[Split]
    ) -> dict[str, float]:
        """Do the same for an eye stage alone."""
        cleaned = [stage.remove(split, caution)[0] for split in splits]
        before, after = (
            [x for split in own for x in split.slow.cpu().numpy()]
            for own in (splits, cleaned)
        )
        return self.left(before, after, RATE)

    def _add(
        self, event: int, index: int, x: Array, source: Array, clear: Array
    ) -> None:
        # A blink is a peak of its source, and a saccade the steepest part.
        course = source if event == BLINK else np.gradient(source) * RATE * 0.03
        least = EYES.min_event_sizes[event] / 2
        peaks = find_peaks(np.abs(course), least, distance=0.4 * RATE)[0]
        found = {NAMES[event]: peaks[clear[peaks]]}
        if event == BLINK:  # the detector takes a fast train for a rhythm
            large = find_peaks(np.abs(course), 2 * least, distance=0.2 * RATE)[0]
            around = (large[:, None] + [-RATE // 10, RATE // 10]).clip(
                0, len(source) - 1
            )
            maps = x[:, large] - x[:, around].mean(-1)
            alike = [
                cosine(own, self.eyes.patterns[:, 0]) > _AS_A_BLINK for own in maps.T
            ]
            large = large[~clear[large] & np.array(alike, bool)]
            found[TRAINS] = large[2:][large[2:] - large[:-2] < RATE]
        for name, own in found.items():
            for peak in own:
                seen = index, peak / len(source), np.sign(course[peak])
                self.events.setdefault(name, []).append(seen)


def _cut(
    events: Sequence[tuple[int, float, float]], stretches: Stretches, sfreq: float
) -> Array:
    """Return ``(n_events, n_channels, n_times)``, each event with the same sign."""
    lags, cuts = np.arange(-round(_REACH * sfreq), round(_REACH * sfreq) + 1), []
    for index, place, sign in events:
        n_times = stretches[index].shape[-1]
        x = finite(
            stretches[index][:, (round(place * n_times) + lags).clip(0, n_times - 1)]
        )
        cuts.append(sign * (x - x.mean(1, keepdims=True)))
    return np.array(cuts, float)
