"""Find the eyes' patterns in a sample, from the blinks and saccades in it.

A guess at a pattern gives a filter, the filter gives a source, the detector finds the
events in that source, and the cap's signal at those events gives a better pattern.
Names are not needed; where there are any, a pattern must also look ocular.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import torch
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from torch import Tensor

from ...._signal.fields import smooth_fields, sums_to_zero
from ...._signal.windows import runs
from ...._utils.types import Array, Map
from .._1_set_aside.splitting import Split
from .._3_filters.features import RATE
from .._frames import TINY
from .._tuning import EYES
from .detector import BLINK, UNIT_BAND, EyeDetector, per_sample, smoothed
from .places import EyeFields
from .sources import (
    FEW,
    INSEPARABLE,
    MISLABELLED,
    NAMES,
    PLACE,
    Eyes,
    cosine,
    distortion,
    peak_one,
    source_octaves,
)

_THINNING = 2  # nothing that is looked at lies above 30 Hz
_EVENT = RATE // 4 // _THINNING  # samples that an event lasts
_MOST_CANDIDATES = 3
_LEAST_SCORE = 0.1  # of a candidate that is worth showing
_ONE_SHAPE = 0.8  # the correlation of two blinks
_ALIKE = 0.9  # the cosine of two patterns that show one source


def find_eyes(
    detector: EyeDetector | None,
    splits: Sequence[Split],
    unit: float,
    electrodes: Sequence[str],
    max_distortion: float = np.inf,
    each: Map = map,
    given: Mapping[str, Array] | None = None,
    earlier: Mapping[str, Array] | None = None,
) -> Eyes:
    """Return the eyes of a sample that was divided by ``unit``; there may be none.

    ``given`` patterns are taken as they are, and ``earlier`` ones if no other is found.
    The filters are always the sample's.
    """
    search, given, earlier = (
        _Search(splits, electrodes, each),
        given or {},
        earlier or {},
    )
    for event, name in enumerate(NAMES[: len(electrodes)]):
        if detector is None:
            break
        if name not in given:
            search.add_source(detector, event, max_distortion, given.values())
        pattern = given.get(name, earlier.get(name))
        if pattern is not None and event not in search.eyes.events:
            others = [*given.values(), *search.eyes.patterns.T]
            holds = search.cap.objection(pattern, event, 0, search.eyes) is None
            if name in given or (holds and search.is_new(pattern, others)):
                search.adopt(detector, pattern, event)
    eyes = search.with_candidates()
    return eyes._replace(
        background=eyes.background * unit**2, drift=eyes.drift * unit**2
    )


class _Search:
    """A sample in the bands that matter, and the eyes that were found in it so far."""

    def __init__(
        self, splits: Sequence[Split], electrodes: Sequence[str], each: Map
    ) -> None:
        self.splits, self.each, self.cap = splits, each, EyeFields(electrodes)
        self.declined: list[tuple[float, int, Array]] = []  # score, reason, pattern
        bands = np.array([UNIT_BAND, EYES.blink_band, EYES.event_band, EYES.drift_band])
        widths, which = np.unique(bands, return_inverse=True)
        levels = _joined(each(lambda x: smoothed(x.slow, widths, _THINNING), splits))
        self.rhythms, self.blink_band, self.band, slow = (
            levels[:, fast] - levels[:, slow] for fast, slow in which.reshape(-1, 2)
        )
        self.free = np.ones(self.band.shape[1])  # 0 during the events found so far
        background = self._background()
        # The power of each electrode that the others cannot predict.
        slow = _covariance(
            slow, _bounded(_power(slow), self.free, EYES.max_loudness**2)
        )
        precision = np.linalg.pinv(slow, 1e-6, hermitian=True).diagonal()
        drift = np.minimum(1 / (precision.clip(0) + TINY), slow.diagonal())
        fields = smooth_fields(electrodes, background)
        self.eyes = Eyes.without_sources(background, drift, fields)

    def add_source(
        self,
        detector: EyeDetector,
        event: int,
        max_distortion: float,
        given: Iterable[Array],
    ) -> None:
        """Refine several guesses, and keep the best that is surely ocular.

        It must show enough events, have the field of the eyes, and be far enough from
        the brain's fields for a filter to tell them apart.
        """
        guesses = self._first_guesses(event)
        band = self.blink_band if event == BLINK else self.band
        refine = partial(self._refine, band, _power(band), _power(band - band.mean(0)))
        for _ in range(EYES.n_refinements):
            filters = np.array([self._filter(guess, event) for guess in guesses], "f4")
            probabilities = self._detect(detector, filters, event) * self.free
            refined = self.each(refine, guesses, filters @ band, probabilities)
            guesses, evidence = zip(*refined, strict=True)
        before, settled = self.eyes, False
        for index in np.argsort(evidence)[::-1]:
            pattern, probability = guesses[index], probabilities[index]
            if not self.is_new(pattern, given):
                continue
            score = self._score(probability, pattern, filters[index], event)
            eyes = before.with_source(pattern, event, score)
            reason = self.cap.objection(pattern, event, score, before)
            if reason == MISLABELLED and not self._are_alike(
                probability, filters[index]
            ):
                reason = PLACE  # movements pass for blinks, but each has its own shape
            if reason is None and score < 1:
                reason = FEW
            if reason is None and not settled:
                cost = distortion(eyes.patterns @ eyes.filters(), eyes.fields)
                if cost <= max_distortion:
                    self._accept(eyes, probability)
                    settled = True
                    continue
                reason = INSEPARABLE
                if event == BLINK:  # there is only one such pattern, and this was it
                    self.free *= 1 - maximum_filter1d(probability, _EVENT)
                    return  # and the network removes the blinks
            if reason is not None:
                self.declined.append((score, reason, pattern))

    def adopt(self, detector: EyeDetector, pattern: Array, event: int) -> None:
        """Take a pattern from elsewhere, whatever its score."""
        if sums_to_zero(self.eyes.background):
            pattern = pattern - pattern.mean()
        filters = np.array([self._filter(pattern, event)], "f4")
        probability = self._detect(detector, filters, event)[0] * self.free
        score = self._score(probability, pattern, filters[0], event)
        self._accept(self.eyes.with_source(pattern, event, score), probability)

    def is_new(self, pattern: Array, others: Iterable[Array]) -> bool:
        """Say whether a pattern is none of some others, whatever the reference."""
        centred = pattern - pattern.mean()
        return all(cosine(centred, x - x.mean()) < _ALIKE for x in others)

    def with_candidates(self) -> Eyes:
        """Return the eyes, with the best distinct patterns that were declined."""
        eyes = self.eyes
        most = min(_MOST_CANDIDATES, len(eyes.drift) - len(eyes.events))
        for score, reason, pattern in sorted(
            self.declined, key=lambda x: (x[1] not in (MISLABELLED, INSEPARABLE), -x[0])
        ):
            shown = np.c_[eyes.patterns, eyes.candidates].T
            stale = reason == MISLABELLED and eyes.has_blinks()
            worthy = score >= _LEAST_SCORE and len(eyes.declined) < most and not stale
            if worthy and self.is_new(pattern, shown):
                eyes = eyes._replace(
                    candidates=np.c_[eyes.candidates, pattern],
                    declined=np.r_[eyes.declined, [[score, reason]]],
                )
        return eyes

    def _accept(self, eyes: Eyes, probability: Array) -> None:
        self.free *= 1 - maximum_filter1d(probability, _EVENT)
        self.eyes = eyes._replace(background=self._background())

    def _score(
        self, probability: Array, pattern: Array, weights: Array, event: int
    ) -> float:
        """Return a source's clear events, over as many as it needs.

        Each counts by its probability and size, so that none decides alone.
        """
        source = np.abs(weights @ self.band) / EYES.min_event_sizes[event]
        spans = [slice(*x) for x in np.transpose(runs(probability > 0.5))]
        peaks = [probability[x].max() for x in spans]
        sure = np.interp(peaks, [EYES.min_probability, 1], [0, 1])
        if event != BLINK and len(pattern) > 2:
            # An electrode's pop is a step in the source too, but not in the pattern.
            centred = [self.band[:, x] - self.band[:, x].mean(0) for x in spans]
            shape = pattern - pattern.mean()
            shares = [
                np.sum((shape @ x) ** 2) / (np.sum(x**2) * (shape @ shape) + TINY)
                for x in centred
            ]
            sure *= np.interp(shares, EYES.pattern_shares, [0, 1])
        if event != BLINK and self.eyes.has_blinks():  # then small events count too
            return float(sure.sum() / EYES.min_saccades_beside_blinks)
        large = np.interp([source[x].max() for x in spans], [0.3, 1, 3], [0, 1, 1.3])
        return float(sure @ large / EYES.min_events[event])

    def _are_alike(self, probability: Array, weights: Array) -> bool:
        """Say whether a source's larger events have one shape, as blinks do."""
        source = np.pad(weights @ self.band, 2 * _EVENT)
        sizes = source[2 * _EVENT : -2 * _EVENT]  # a blink has its pattern's sign
        spans = zip(*runs(probability > 0.5), strict=True)
        peaks = np.array([a + sizes[a:b].argmax() for a, b in spans])
        peaks = peaks[np.argsort(-sizes[peaks])[: max(len(peaks) // 2, 3)]]
        shapes = source[peaks[:, None] + np.arange(4 * _EVENT)]
        between = np.corrcoef(shapes)[np.triu_indices(len(peaks), 1)]
        return bool(np.median(between) > _ONE_SHAPE)

    def _first_guesses(self, event: int) -> Sequence[Array]:
        """Return the field of the eyes' dipoles, and the main components."""
        known = self.eyes.patterns @ self.eyes.filters()
        rest = self.band - known.astype("f4") @ self.band
        size = np.sqrt(self.eyes.background.diagonal() + TINY)
        weights = self.free * _bounded(_power(rest), self.free, EYES.max_loudness**4)
        relative = _covariance(rest, weights) / np.outer(size, size)
        guesses = list(np.linalg.eigh(relative)[1].T[::-1] * size)
        if np.isfinite(dipoles := self.cap.dipoles[:, event]).any():
            guesses.insert(0, np.nan_to_num(dipoles))
        return guesses[: EYES.n_guesses]

    def _filter(self, pattern: Array, event: int) -> Array:
        """Return the filter of a further source, in the detector's unit."""
        eyes = self.eyes.with_source(pattern, event)
        eyes = eyes._replace(drift=eyes.drift * EYES.drift_in_search)
        return eyes.filters()[-1] / eyes.quiet_amplitudes()[-1]

    def _detect(self, detector: EyeDetector, filters: Array, event: int) -> Array:
        """Return the probability of an event in each filter's source, by sample."""

        def detect(split: Split) -> Tensor:
            octaves = source_octaves(split.slow.new_tensor(filters), split)
            # A brief glance to one side and back looks like a blink in its source.
            events = detector(octaves).events.sigmoid()
            either = self.eyes.has_blinks()
            by_step = events.amax(-2) if either else events[..., event, :]
            return per_sample(by_step, octaves.shape[-1])[..., ::_THINNING]

        return _joined(self.each(detect, self.splits))

    def _refine(
        self,
        band: Array,
        power: Array,
        field_power: Array,
        guess: Array,
        source: Array,
        probability: Array,
    ) -> tuple[Array, float]:
        """Return a better pattern, and the evidence that the source has events.

        ::

            pattern = mean(data * source, at events) - mean(data * source, elsewhere)

        The second term keeps the pattern from creeping toward whatever is always there.
        ``field_power`` is the power of ``band`` under the average reference.
        """
        near = maximum_filter1d(probability, _EVENT // 2) ** 2 * self.free
        during = near * _bounded(power, near, 1)
        if len(guess) > 2:
            # An electrode's pop is a step too, but has little of the guessed pattern.
            shape = np.array(guess - guess.mean(), "f4")
            along = _power(shape[None] @ band) + TINY
            during *= (along / (field_power + TINY)) ** 2
        elsewhere = (1 - maximum_filter1d(near, _EVENT)) * self.free
        elsewhere *= _bounded(power, elsewhere, EYES.max_loudness)
        weights = during / (during.sum() + TINY) - elsewhere / (elsewhere.sum() + TINY)
        pattern = np.array(band @ (source * weights).astype("f4"), float)
        evidence = float(np.sum(near * np.log1p(source**2)))
        return (peak_one(pattern) if pattern.any() else guess), evidence

    def _background(self) -> Array:
        calm = self.free + TINY
        weights = calm * _bounded(_power(self.rhythms), calm, EYES.max_loudness) ** 2
        return _covariance(self.rhythms, weights)


def _joined(batches: Iterable[Tensor]) -> Array:
    """Turn batches ``(n, ..., n_times)`` into one array ``(..., n_samples)``."""
    return torch.cat([x.movedim(0, -2).flatten(-2) for x in batches], -1).cpu().numpy()


def _power(x: Array) -> Array:
    """Return the cap's power, over the length of an event."""
    return uniform_filter1d(np.einsum("ct,ct->t", x, x), _EVENT)


def _bounded(power: Array, among: Array, factor: float) -> Array:
    """Weigh samples so that none has more than ``factor`` times the typical power."""
    typical = np.median(power[among >= among.max() / 2])
    return 1 / (power / (factor * typical + TINY)).clip(1)


def _covariance(x: Array, weights: Array) -> Array:
    return np.array(x * (weights / (weights.sum() + TINY)).astype(x.dtype) @ x.T, float)
