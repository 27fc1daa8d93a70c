"""Find the eyes' patterns in a sample, from the blinks and saccades in it.

A guess at a pattern gives a filter, the filter gives a source, the detector finds the
events in that source, and the cap's signal at those events gives a better pattern.
Names are not needed; where there are any, a pattern must look ocular.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from torch import Tensor

from ...._signal.fields import smooth_fields
from ...._signal.windows import runs
from ...._utils.electrodes import positions_from_names
from ...._utils.types import Array
from .._1_set_aside.splitting import Split
from .._3_filters.features import RATE
from .._tuning import EYES
from .detector import BLINK, SACCADE, EyeDetector, per_sample, smoothed
from .sources import Eyes, source_octaves

#: The right eye in head coordinates (m), and the directions in which a blink and a
#: glance to the left change its dipole. Fitted to the ICA patterns of training.
_EYE = np.array([0.032, 0.083, -0.023])
_MOMENTS = np.array([[0, 0.83, 1], [-1, 0, 0]])
_THINNING = 2  # nothing that is looked at lies above 30 Hz
_NEAR = RATE // 4 // _THINNING  # samples; the length of an event


def find_eyes(
    detector: EyeDetector,
    splits: Sequence[Split],
    unit: float,
    electrodes: Sequence[str],
) -> Eyes:
    """Return the eyes of a sample that was divided by ``unit``; there may be none."""
    search = _Search(splits, electrodes)
    for event in (BLINK, SACCADE)[: len(electrodes)]:
        search.add_source(detector, event)
    return search.eyes._replace(background=search.eyes.background * unit**2)


def no_eyes(splits, unit, electrodes):
    search = _Search(splits, electrodes)
    return search.eyes._replace(background=search.eyes.background * unit**2)


def dipole_patterns(electrodes: Sequence[str]) -> Array:
    """Return ``(n_channels, 2)``: the fields of the two eyes; NaN without a position."""
    known = positions_from_names(electrodes)
    places = np.array([known.get(name, np.full(3, np.nan)) for name in electrodes])
    away = places - np.array([_EYE, _EYE * [-1, 1, 1]])[:, None]
    return np.sum(away @ _MOMENTS.T / np.linalg.norm(away, axis=2)[..., None] ** 3, 0)


class _Search:
    """A sample in the bands in which events show, and the eyes found in it so far."""

    def __init__(self, splits: Sequence[Split], electrodes: Sequence[str]) -> None:
        self.splits, self.batches = splits, [x.slow for x in splits]
        self.dipoles = dipole_patterns(electrodes)
        self.rhythms = self._band((0.0125, 0.025))
        self.bands = {
            BLINK: self._band(EYES.blink_band),
            SACCADE: self._band(EYES.saccade_band),
        }
        self.busy = np.zeros(self.rhythms.shape[1])  # 1 during the events found so far
        background = self._background()
        fields = smooth_fields(electrodes, background)
        self.eyes = Eyes(
            np.zeros((len(fields), 0)), np.zeros(0, int), background, fields
        )

    def add_source(self, detector, event: int) -> None:
        """Refine several guesses, and keep the best if it is surely ocular."""
        self.detector = detector
        guesses = self._first_guesses(event)
        for _ in range(EYES.n_refinements):
            guesses, probabilities, evidence = self._refine(guesses, event)
        for index in np.argsort(-evidence):
            eyes = self._with(guesses[index], event)
            n_events = len(runs(probabilities[index] > EYES.min_event_probability)[0])
            if DEBUG:
                print(
                    event,
                    n_events,
                    evidence[index].round(1),
                    self._dipole_fit(guesses[index]),
                    eyes.leaks().round(2),
                )
            if n_events >= EYES.min_events and self._is_ocular(eyes):
                near = maximum_filter1d(probabilities[index], _NEAR)
                self.busy = np.maximum(self.busy, near)
                self.eyes = eyes._replace(background=self._background())
                return

    def _first_guesses(self, event: int) -> Array:
        """Return the main components of what is left, and the field of the dipoles."""
        slow = self.bands[SACCADE]
        slow = slow - (self.eyes.patterns @ self.eyes.filters()).astype("f4") @ slow
        size = np.sqrt(self.eyes.background.diagonal().clip(1e-30))
        weights = (1 - self.busy) * _bounded(slow, np.ones_like(self.busy), 30)
        relative = _covariance(slow, weights) / np.outer(size, size)
        main = np.linalg.eigh(relative)[1][:, ::-1][:, : EYES.n_starts].T * size
        if np.isfinite(dipoles := self.dipoles[:, event]).any():
            return np.vstack(
                [np.nan_to_num(dipoles / np.nanmax(np.abs(dipoles))), main[:-1]]
            )
        return main

    def _refine(self, guesses: Array, event: int) -> tuple[Array, Array, Array]:
        """Return better patterns, when their events are, and the evidence for each."""
        trials = [self._with(guess, event) for guess in guesses]
        filters = np.array(
            [eyes.filters()[-1] / eyes.quiet_amplitudes()[-1] for eyes in trials], "f4"
        )
        probabilities = self._detect(filters, event) * (1 - self.busy)
        band, better, evidence = self.bands[event], [], []
        for source, probability, guess in zip(filters @ band, probabilities, guesses):
            near = maximum_filter1d(probability, _NEAR // 2) ** 2 * (1 - self.busy)
            pattern = band @ (source * near * _bounded(band, near, 1)).astype("f4")
            better.append(pattern if pattern.any() else guess)
            evidence.append(np.sum(near * np.log1p(source**2)) / RATE)
        return np.array(better, float), probabilities, np.array(evidence)

    def _detect(self, filters: Array, event: int) -> Array:
        """Return the probability of an event in each filter's source, by sample."""
        found = []
        for split in self.splits:
            x = split.slow
            logits = self.detector(source_octaves(x.new_tensor(filters), split)).events
            found.append(per_sample(logits[..., event, :].sigmoid(), x.shape[-1]))
        return _joined(found)

    def _is_ocular(self, eyes: Eyes) -> bool:
        pattern = eyes.patterns[:, -1]
        *_, second, first = np.sort(
            np.abs(np.r_[0, pattern] - np.median(np.r_[0, pattern]))
        )
        return bool(
            second >= EYES.min_second_electrode * first
            and not self._dipole_fit(pattern) < EYES.min_dipole_fit
            and eyes.leaks().max() <= EYES.max_leak
        )

    def _dipole_fit(self, pattern: Array) -> float:
        """Return the share of a pattern's variance that the eyes' dipoles explain."""
        known = np.isfinite(self.dipoles[:, 0])
        if known.sum() <= 1 + len(_MOMENTS):
            return np.nan
        # Without their means, neither depends on the reference.
        dipoles, own = (x[known] - x[known].mean(0) for x in (self.dipoles, pattern))
        return float(own @ dipoles @ np.linalg.pinv(dipoles) @ own / (own @ own))

    def _with(self, pattern: Array, event: int) -> Eyes:
        pattern = pattern / pattern[np.abs(pattern).argmax()]
        return self.eyes._replace(
            patterns=np.c_[self.eyes.patterns, pattern],
            events=np.r_[self.eyes.events, event],
        )

    def _background(self) -> Array:
        calm = 1.001 - self.busy
        return _covariance(self.rhythms, calm * _bounded(self.rhythms, calm, 2) ** 2)

    def _band(self, widths: tuple[float, float]) -> Array:
        return _joined(
            [-smoothed(x, widths).diff(dim=-2)[..., 0, :] for x in self.batches]
        )


DEBUG = False


def _joined(batches: Sequence[Tensor]) -> Array:
    """Turn batches into one thinned array, ``(n_rows, n_samples)``."""
    rows = [x[..., ::_THINNING].transpose(0, 1).flatten(1) for x in batches]
    return torch.cat(rows, 1).cpu().numpy()


def _bounded(x: Array, among: Array, factor: float) -> Array:
    """Weigh samples so that none counts as more than ``factor`` times the typical."""
    power = uniform_filter1d(np.einsum("ct,ct->t", x, x), _NEAR)
    typical = np.median(power[among >= among.max() / 2])
    return 1 / (power / (factor * typical + 1e-30)).clip(1)


def _covariance(x: Array, weights: Array) -> Array:
    return np.array(x * (weights / weights.sum()).astype(x.dtype) @ x.T, float)
