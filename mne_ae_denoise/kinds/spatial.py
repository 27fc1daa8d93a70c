"""One fixed matrix: the eye stage of ``unet``, removed at all times.

Each source has a pattern ``a`` and a filter ``w``, and ``a @ w.T @ data`` is removed.
The classes are learnt in turn, each from what the earlier ones leave.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from scipy.fft import dct
from scipy.linalg import eigh, null_space

from .._nn.threads import lookahead_map, threaded_map
from .._nn.training import load_module_state, module_state, seeded
from .._signal.regression import lcmv
from .._signal.windows import stack_windows
from .._utils.blas import one_blas_thread
from .._utils.findings import Finding
from .._utils.types import Array, Map
from ._base import Component, LinearKind, Setup, Stretches, class_of
from .unet._2_eyes.detector import EyeDetector
from .unet._2_eyes.sources import TAILS, Eyes, distortion, peak_one
from .unet._2_eyes.stage import ALWAYS, EyeStage
from .unet._eye_kind import EyeKind, mark_of


@dataclass(frozen=True)
class Tuning:
    """The settings of this kind alone; those of the eyes are in ``unet/_tuning.py``."""

    #: Hz, in which steady muscle outweighs the brain; and where the brain is louder.
    muscle_band: tuple[float, float] = (25, 45)
    brain_band: tuple[float, float] = (4, 13)
    #: A muscle source has at least this power per Hz in its band, over that in the
    #: brain's. The brain's own spectrum falls to a tenth or less.
    min_muscle_ratio: float = 1.0
    #: The most that all muscle sources together may distort smooth brain fields.
    max_muscle_distortion: float = 0.02
    #: Distortion of smooth brain fields above which ``fit`` warns.
    max_distortion: float = 0.4
    #: The blinks' tails are removed too if the distortion then stays below this.
    max_distortion_with_tail: float = 0.32
    #: A direction with less than this of the typical power is one that the data lack.
    nil_power: float = 1e-6


TUNING = Tuning()


class Sources(NamedTuple):
    """All sources on some channels: the eyes', muscles', candidates' and heart's."""

    names: list[str]
    patterns: Array  # (n_channels, n_sources)
    filters: Array  # (n_sources, n_channels)


class Spatial(EyeKind, LinearKind):
    """Remove the eyes and steady muscle, and on request the heart, with one matrix."""

    pretrained = "spatial"
    defaults = {"weights": None}
    classes = "eye", "muscle"
    optional_classes = ("heart",)
    min_channels = 6
    min_seconds = 2.0
    max_seconds = 180.0
    context_seconds = 0.0

    def __init__(self, setup: Setup, options: Mapping[str, Any]) -> None:
        super().__init__(setup, options)
        with seeded(0):
            self.networks: Any = torch.nn.ModuleDict({"eyes": EyeDetector()})
        self.networks.to(setup.device).eval()
        self.eye_patterns: Array  # (n_channels, n_sources), like the next two
        self.muscle_patterns: Array
        self.heart_pattern: Array
        self._last: dict[bytes, Sources] = {}  # which twins share

    def fit(self, recordings: Sequence[Stretches], seed: int) -> None:
        load_module_state(self.networks, self.shipped())
        pooled = [x for stretches in recordings for x in stretches[:: len(recordings)]]
        self.calibrate(pooled, np.arange(len(self.setup.electrodes)))

    @one_blas_thread()
    def calibrate(self, recording: Stretches, channels: Array) -> None:
        self.calibrated_channels, self._last = np.array(channels), {}
        self.eyes, self.sample_mark = self._learn_eyes(recording), mark_of(recording)
        self.muscle_patterns = self.heart_pattern = np.zeros((len(channels), 0))
        self.eye_patterns = np.c_[self.eyes.patterns, self.eyes.tail_pattern]
        if self.distortion(["eye"]) > TUNING.max_distortion_with_tail:
            self.eye_patterns, self._last = self.eyes.patterns, {}
        self._learn_muscle(recording)

    def set_heart(self, template: Array | None, remark: str) -> None:
        self.heart_remark, self._last = remark, {}
        self.heart_pattern = np.zeros((len(self.calibrated_channels), 0))
        if template is not None:
            # The steepest part is the QRS complex, which has the most constant field.
            self.heart_pattern = np.linalg.svd(np.diff(template), False)[0][:, :1]

    def concerns(self, recording: Stretches) -> list[str]:
        found = self.eyes.concerns()
        if not len(self.eyes.events):
            what = "blinks or saccades, so any eye artifacts remain"
            if not self.muscle_patterns.size:
                what = (
                    "blinks, saccades or steady muscle, so its matrix is the identity "
                    "and changes nothing"
                )
            remedy = (
                "If there are blinks, fit on a longer stretch that holds several, with "
                "reject_by_annotation=False."
            )
            found.append(Finding(f"spatial found no {what}.", "eyes left", remedy))
        if (
            self.eye_patterns.shape[1]
            < len(self.eyes.events) + self.eyes.tail_pattern.shape[1]
        ):
            size = self.eyes.tail_size()
            what = (
                f"A slow wave of about {size:.0%} of a blink's size remains after each "
                "blink, since a matrix that removed it would take much brain signal."
            )
            remedy = "If blinks follow your events, use kind='unet'."
            found.append(Finding(what, "eyes left", remedy, size=size))
        return found

    def losses(self) -> dict[str, float]:
        removed, fields = self._removed(), self.eyes.fields
        return {
            "at all frequencies": max(
                float(np.sum(removed * fields) / fields.trace()), 0
            )
        }

    def loss_concerns(self) -> list[str]:
        size, limit = (
            distortion(self._removed(), self.eyes.fields),
            TUNING.max_distortion,
        )
        what = (
            f"On these {len(self.calibrated_channels)} channels, one matrix cannot "
            "tell the eyes well from the brain: it distorts brain signal by about "
            f"{size:.0%}."
        )
        remedy = "kind='unet' takes less; check your effect with audit."
        return [Finding(what, "loss", remedy, size=size, limit=limit)] * (size > limit)

    def distortion(self, exclude: Sequence[str]) -> float:
        return distortion(self.select(exclude)._removed(), self.eyes.fields)

    def background(self) -> Array:
        return self.eyes.background

    def could_be_reference(self, covariance: Array, channels: Array, row: int) -> bool:
        # The others are as at fit if it is dead, and less its signal if it is not.
        others = np.delete(np.eye(len(channels)), row, 0)
        seen, fitted = others @ covariance @ others.T, self.eyes_on(channels).unwanted()

        def misfit(mixing: Array) -> float:
            """Return a Gaussian's negative log likelihood, at its best scale."""
            expected = mixing @ fitted @ mixing.T
            scale = np.trace(np.linalg.solve(expected, seen))
            return len(seen) * np.log(scale) + np.linalg.slogdet(expected)[1]

        return bool(
            seen.any() and misfit(others - np.eye(len(channels))[row]) < misfit(others)
        )

    def matrices(self, channels: Array) -> dict[str, Array]:
        names, patterns, filters = self._sources(channels)
        exclude = self.classes if self.exclude is None else self.exclude
        found = {
            name: np.zeros((len(channels), len(channels)))
            for name in self.classes + self.optional_classes
        }
        for name, pattern, weights in zip(names, patterns.T, filters, strict=True):
            is_candidate = name.startswith("candidate")
            if name in exclude or (class_of(name) in exclude and not is_candidate):
                found[class_of(name)] += np.outer(pattern, weights)
        return found

    def encode(self, batch: Array, channels: Array) -> Array:
        return self._sources(channels).filters @ batch

    def components(self) -> list[Component]:
        channels = self.calibrated_channels
        names, patterns, _ = self._sources(channels)
        eyes = {own.name: own for own in self.eyes.components(channels)}
        return [
            eyes.get(name, Component(name, class_of(name), channels, pattern))._replace(
                pattern=pattern
            )
            for name, pattern in zip(names, patterns.T, strict=True)
        ]

    def parallel(self) -> AbstractContextManager[Map]:
        return lookahead_map(self.setup.device)

    def for_stream(self) -> Self:
        return self

    def get_state(self) -> dict[str, Array]:
        own = {name: getattr(self, name) for name in _ARRAYS}
        own["channels"] = self.calibrated_channels
        own["heart_remark"] = np.frombuffer(self.heart_remark.encode(), np.uint8)
        return own | self.eye_state() | module_state(self.networks, "network.")

    def set_state(self, state: Mapping[str, Array]) -> None:
        load_module_state(self.networks, state, "network.")
        self.calibrated_channels, n = state["channels"], len(state["channels"])
        if any(len(state[name]) != n for name in _ARRAYS):
            raise ValueError(f"the patterns are not those of {n} channels")
        for name in _ARRAYS:
            setattr(self, name, state[name])
        self.set_eye_state(state)
        self.heart_remark = state["heart_remark"].tobytes().decode()

    def _removed(self) -> Array:
        return np.sum(list(self.matrices(self.calibrated_channels).values()), 0)

    def _learn_eyes(self, sample: Stretches) -> Eyes:
        with threaded_map(self.setup.device) as each:
            splits, unit = self.split_for_eyes(sample, self.setup.sfreq, each)
            eyes = self.find_eyes(splits, unit, self.calibrated_channels, each)
            scale = splits[0].slow.new_full((len(eyes.drift),), unit)
            always = scale.new_full((len(eyes.events), 1), ALWAYS)
            return EyeStage(self.eye_detector, eyes, scale).with_tail(splits, always)

    def _learn_muscle(self, sample: Stretches) -> None:
        """Keep the sources with a muscle's spectrum, for as long as they are cheap."""
        windows = stack_windows(sample, round(2 * self.setup.sfreq))
        windows = windows - windows.mean(-1, keepdims=True)
        rest = windows - self.select(["eye"])._removed() @ windows
        fast, slow = (
            _band_covariance(rest, band, self.setup.sfreq)
            for band in (TUNING.muscle_band, TUNING.brain_band)
        )
        basis = _filter_space(self.eyes.background)
        unwanted = basis.T @ self.eyes.unwanted() @ basis
        found = (basis @ eigh(basis.T @ fast @ basis, unwanted)[1]).T[::-1]
        for weights in found[: len(found) // 4]:
            if weights @ fast @ weights <= TUNING.min_muscle_ratio * (
                weights @ slow @ weights
            ):
                continue
            kept = self.muscle_patterns
            self.muscle_patterns, self._last = np.c_[kept, fast @ weights], {}
            if self.distortion(["muscle"]) > TUNING.max_muscle_distortion:
                self.muscle_patterns, self._last = kept, {}

    def _sources(self, channels: Array) -> Sources:
        """Return the patterns and filters on some channels; zero on unknown ones."""
        if found := self._last.get(channels.tobytes()):
            return found
        known = np.isin(channels, self.calibrated_channels)
        rows = np.searchsorted(self.calibrated_channels, channels[known])
        eyes = self.eyes.pick(rows)
        basis, unwanted = _filter_space(eyes.background), eyes.unwanted()
        # Patterns from float32 have the average reference only roughly.
        centre = (
            eyes.background.mean()
            < TUNING.nil_power * eyes.background.diagonal().mean()
        )
        names: list[str] = []
        patterns, filters = np.zeros((len(rows), 0)), np.zeros((0, len(rows)))
        n_muscles = self.muscle_patterns.shape[1]
        groups = [
            ([*self.eyes.sources(), TAILS], self.eye_patterns),
            ([f"muscle {i + 1}" for i in range(n_muscles)], self.muscle_patterns),
            *(
                ([f"candidate {i + 1}"], x[:, None])
                for i, x in enumerate(self.eyes.candidates.T)
            ),
            (["heart"], self.heart_pattern),
        ]
        for own_names, own in groups:
            # A group's filters pass none of the earlier sources, which stay as they
            # are. The heart's takes no account of the candidates, which seldom go.
            n = self.eye_patterns.shape[1] + n_muscles if "heart" in own_names else None
            left = np.eye(len(rows)) - patterns[:, :n] @ filters[:n]
            own = left @ (own[rows] - centre * own[rows].mean(0))
            own = np.reshape([peak_one(x) for x in own.T], own.T.shape).T
            both = basis.T @ np.c_[patterns[:, :n], own]
            weights = (
                lcmv(both, basis.T @ unwanted @ basis)[len(filters[:n]) :] @ basis.T
            )
            names += own_names[: own.shape[1]]
            patterns, filters = np.c_[patterns, own], np.r_[filters, weights]
        place = np.eye(len(channels))[:, known]
        self._last.clear()
        found = self._last[channels.tobytes()] = Sources(
            names, place @ patterns, filters @ place.T
        )
        return found


_ARRAYS = "eye_patterns", "muscle_patterns", "heart_pattern"


def _filter_space(covariance: Array) -> Array:
    """Return orthonormal columns that span the filters which may be used.

    A filter sums to zero, and ignores what projections have taken from the data. So it
    gives the same under any reference, also of a lead field, which has none.
    """
    powers, directions = np.linalg.eigh(covariance)
    lacking = directions[
        :, powers < TUNING.nil_power * np.median(covariance.diagonal())
    ]
    ones = np.ones(len(covariance)) / np.sqrt(len(covariance))
    # The ones come first and exactly; a lacking direction may be them, rounded.
    basis = null_space(ones[None])
    _, sizes, rest = np.linalg.svd(lacking.T @ basis)
    return basis @ rest[np.sum(sizes > 0.01) :].T


def _band_covariance(windows: Array, band: tuple[float, float], sfreq: float) -> Array:
    """Return the covariance per Hz of the calmer half of the windows."""
    n_times = windows.shape[-1]
    freqs = np.arange(n_times) * sfreq / (2 * n_times)
    x = dct(windows * np.hanning(n_times))[..., (band[0] <= freqs) & (freqs < band[1])]
    by_window = x @ x.swapaxes(1, 2) / max(x.shape[-1], 1)
    power = np.trace(by_window, axis1=1, axis2=2)
    return by_window[power <= np.median(power)].mean(0)
