"""Find the eyes' patterns in a sample, from the blinks and saccades in it.

A guess at a pattern gives a filter, the filter gives a source, the detector finds the
events in that source, and the cap's signal at those events gives a better pattern.
Names are not needed; where there are any, a pattern must also look ocular.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
import torch
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from torch import Tensor

from ...._signal.fields import smooth_fields
from ...._signal.windows import runs
from ...._utils.electrodes import positions_from_names
from ...._utils.types import Array, Map
from .._1_set_aside.splitting import Split
from .._3_filters.features import RATE
from .._frames import TINY
from .._tuning import EYES
from .detector import BLINK, SACCADE, UNIT_BAND, EyeDetector, per_sample, smoothed
from .sources import Eyes, distortion, source_octaves

#: The right eye in head coordinates (m), and the directions in which a blink and a
#: glance to the left change its dipole. Fitted to the ICA patterns of training.
_EYE = np.array([0.032, 0.083, -0.023])
_MOMENTS = np.array([[0, 0.83, 1], [-1, 0, 0]])
_THINNING = 2  # nothing that is looked at lies above 30 Hz
_EVENT = RATE // 4 // _THINNING  # samples that an event lasts


def find_eyes(
    detector: EyeDetector | None,
    splits: Sequence[Split],
    unit: float,
    electrodes: Sequence[str],
    max_distortion: float = np.inf,
    each: Map = map,
) -> Eyes:
    """Return the eyes of a sample that was divided by ``unit``; there may be none."""
    search = _Search(splits, electrodes, each)
    if detector is not None:
        for event in (BLINK, SACCADE)[: len(electrodes)]:
            search.add_source(detector, event, max_distortion)
    eyes = search.eyes
    return eyes._replace(
        background=eyes.background * unit**2, drift=eyes.drift * unit**2
    )


def dipole_patterns(electrodes: Sequence[str]) -> Array:
    """Return the fields of a blink and of a saccade as columns; NaN without a place."""
    known = positions_from_names(electrodes)
    places = np.array([known.get(name, np.full(3, np.nan)) for name in electrodes])
    away = places - np.array([_EYE, _EYE * [-1, 1, 1]])[:, None]
    return np.sum(away @ _MOMENTS.T / np.linalg.norm(away, axis=2)[..., None] ** 3, 0)


class _Search:
    """A sample in the bands that matter, and the eyes that were found in it so far."""

    def __init__(
        self, splits: Sequence[Split], electrodes: Sequence[str], each: Map
    ) -> None:
        self.splits, self.each, self.dipoles = splits, each, dipole_patterns(electrodes)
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
        self, detector: EyeDetector, event: int, max_distortion: float
    ) -> None:
        """Refine several guesses, and keep the best that is surely ocular."""
        guesses = self._first_guesses(event)
        band = self.blink_band if event == BLINK else self.band
        refine = partial(self._refine, band, _power(band), _power(band - band.mean(0)))
        for _ in range(EYES.n_refinements):
            filters = np.array([self._filter(guess, event) for guess in guesses], "f4")
            probabilities = self._detect(detector, filters, event) * self.free
            refined = self.each(refine, guesses, filters @ band, probabilities)
            guesses, evidence = zip(*refined, strict=True)
        # Once there are blinks, the eyes are known to be there, and small events count.
        least = 0 if self.eyes.has_blinks() else EYES.min_event_sizes[event]
        for index in np.argsort(evidence)[::-1]:
            eyes, size = (
                self._with(guesses[index], event),
                np.abs(filters[index] @ self.band),
            )
            spans = zip(*runs(probabilities[index] > EYES.min_probability), strict=True)
            n_events = sum(size[start:stop].max() > least for start, stop in spans)
            if n_events < EYES.min_events[event] or not self._is_ocular(
                guesses[index], event
            ):
                continue
            if (
                distortion(eyes.patterns @ eyes.filters(), eyes.fields)
                <= max_distortion
            ):
                self.free *= 1 - maximum_filter1d(probabilities[index], _EVENT)
                self.eyes = eyes._replace(
                    background=self._background(), inseparable=np.array(False)
                )
                return
            if event == BLINK:  # there is only one such pattern, and this was it
                self.free *= 1 - maximum_filter1d(probabilities[index], _EVENT)
                return
            self.eyes = self.eyes._replace(inseparable=np.array(True))

    def _first_guesses(self, event: int) -> Sequence[Array]:
        """Return the field of the eyes' dipoles, and the main components."""
        known = self.eyes.patterns @ self.eyes.filters()
        rest = self.band - known.astype("f4") @ self.band
        size = np.sqrt(self.eyes.background.diagonal() + TINY)
        weights = self.free * _bounded(_power(rest), self.free, EYES.max_loudness**4)
        relative = _covariance(rest, weights) / np.outer(size, size)
        guesses = list(np.linalg.eigh(relative)[1].T[::-1] * size)
        if np.isfinite(dipoles := self.dipoles[:, event]).any():
            guesses.insert(0, np.nan_to_num(dipoles))
        return guesses[: EYES.n_guesses]

    def _filter(self, pattern: Array, event: int) -> Array:
        """Return the filter of a further source, in the detector's unit."""
        eyes = self._with(pattern, event)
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
        return (_peak_one(pattern) if pattern.any() else guess), evidence

    def _is_ocular(self, pattern: Array, event: int) -> bool:
        """Say if a pattern fits the eyes' dipoles, and is not one electrode's."""
        known = np.isfinite(self.dipoles[:, 0])
        if known.sum() > 1 + len(_MOMENTS):  # with fewer, the dipoles fit anything
            dipoles, own = self.dipoles[known], pattern[known]
            # What is alike on all channels depends on the reference. After the blinks,
            # only a horizontal pattern will do, and not a second one of the lids.
            aside = np.c_[np.ones(len(own)), self.eyes.patterns[known]]
            dipoles = dipoles[:, [SACCADE]] if self.eyes.has_blinks() else dipoles
            dipoles, own = (
                x - aside @ np.linalg.pinv(aside) @ x for x in (dipoles, own)
            )
            fit = own @ dipoles @ np.linalg.pinv(dipoles) @ own
            if fit < EYES.min_dipole_fit * (own @ own):
                return False
            if event == BLINK:  # which a small cap may have on one electrode only
                return True
        with_reference = np.r_[0, pattern]
        second, first = np.sort(np.abs(with_reference - np.median(with_reference)))[-2:]
        return bool(second >= EYES.min_second_electrode * first)

    def _with(self, pattern: Array, event: int) -> Eyes:
        return self.eyes._replace(
            patterns=np.c_[self.eyes.patterns, _peak_one(pattern)],
            events=np.r_[self.eyes.events, event],
        )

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


def _peak_one(pattern: Array) -> Array:
    return pattern / pattern[np.abs(pattern).argmax()]
