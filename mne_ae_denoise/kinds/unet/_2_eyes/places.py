"""Judge a pattern by where it lies on the head."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...._utils.electrodes import positions_from_names
from ...._utils.types import Array
from .._tuning import EYES
from .detector import BLINK, SACCADE
from .sources import MISLABELLED, PLACE, POP, SECOND, Eyes

#: The right eye in head coordinates (m), and the directions in which a blink and a
#: glance to the left change its dipole. Fitted to the ICA patterns of training.
_EYE = np.array([0.032, 0.083, -0.023])
_MOMENTS = np.array([[0, 0.83, 1], [-1, 0, 0]])
_OCCIPITAL = -0.065  # m
_SURE_BLINKS = 3.0  # the score from which blinks in the wrong place are named


class EyeFields:
    """The fields that two dipoles at the eyes make on a cap; NaN without a place."""

    def __init__(self, electrodes: Sequence[str]) -> None:
        known, nowhere = positions_from_names(electrodes), np.full(3, np.nan)
        self.places = np.array([known.get(name, nowhere) for name in electrodes])
        away = self.places - np.array([_EYE, _EYE * [-1, 1, 1]])[:, None]
        cubes = np.linalg.norm(away, axis=2)[..., None] ** 3
        self.dipoles = np.sum(away @ _MOMENTS.T / cubes, 0)  # of BLINK and SACCADE
        self.known = np.isfinite(self.dipoles[:, 0])
        self.is_telling = self.known.sum() > 3  # with fewer, the dipoles fit anything

    def explained(
        self, pattern: Array, events: Sequence[int], aside: Array | None = None
    ) -> float:
        """Return the share of a pattern's power that the events' dipoles explain.

        What is alike on all channels depends on the reference, and does not count. Nor
        do the patterns ``aside``.
        """
        ones = np.ones((len(pattern), 1))
        aside = (ones if aside is None else np.c_[ones, aside])[self.known]
        dipoles, own = (
            x[self.known] - aside @ np.linalg.pinv(aside) @ x[self.known]
            for x in (self.dipoles[:, events], pattern)
        )
        return float(own @ dipoles @ np.linalg.pinv(dipoles) @ own / (own @ own or 1))

    def objection(
        self, pattern: Array, event: int, score: float, eyes: Eyes
    ) -> int | None:
        """Return the reason why a pattern is not a further one of the eyes, if any."""
        if self.is_telling:
            # After the blinks, only a horizontal pattern will do.
            wanted = [SACCADE] if eyes.has_blinks() else [BLINK, SACCADE]
            if self.explained(pattern, wanted, eyes.patterns) < EYES.min_dipole_fit:
                if event == BLINK and self._is_mislabelled(pattern, score, eyes.fields):
                    return MISLABELLED
                vertical = self.explained(pattern, [BLINK]) >= EYES.min_dipole_fit
                return SECOND if vertical else PLACE
            if event == BLINK:  # which a small cap may have on one electrode only
                # A brief glance to one side and back looks like a blink in its source.
                across = self.explained(pattern, [SACCADE]) > EYES.min_dipole_fit
                wide = self.explained(pattern, [BLINK]) < 1 - EYES.min_dipole_fit
                return PLACE if across and wide else None
        return POP if _second_share(pattern) < EYES.min_second_electrode else None

    def _is_mislabelled(self, pattern: Array, score: float, fields: Array) -> bool:
        """Say whether many blinks are neither one electrode's nor like a response."""
        if score < _SURE_BLINKS or _second_share(pattern) < 0.6:  # there are two eyes
            return False
        centred = pattern - np.median(pattern)
        if np.median(np.abs(centred)) > 0.3 * np.abs(centred).max():
            return False  # a blink falls off more steeply
        broad = np.linalg.eigh(fields)[1][:, -min(10, len(fields) // 2) :]
        is_rough = np.sum((centred @ broad) ** 2) < 0.8 * (centred @ centred)
        return bool(is_rough or self.places[np.abs(centred).argmax(), 1] < _OCCIPITAL)


def _second_share(pattern: Array) -> float:
    """Return the second largest value over the largest; a pop has no second."""
    with_reference = np.r_[0, pattern]
    second, first = np.sort(np.abs(with_reference - np.median(with_reference)))[-2:]
    return float(second / (first or 1))
