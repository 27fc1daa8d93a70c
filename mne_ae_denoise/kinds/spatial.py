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
from .._signal.windows import stack_windows
from .._utils.blas import one_blas_thread
from .._utils.types import Array, Map
from ._base import Component, LinearKind, Setup, Stretches
from .unet._1_set_aside.splitting import split_sample
from .unet._2_eyes.detector import EyeDetector
from .unet._2_eyes.patterns import find_eyes
from .unet._2_eyes.sources import Eyes, distortion, lcmv
from .unet._2_eyes.stage import EyeStage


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
    """All sources on some channels."""

    classes: list[str]
    patterns: Array  # (n_channels, n_sources)
    filters: Array  # (n_sources, n_channels)


class Spatial(LinearKind):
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
        self.channels = np.arange(0)  # that were calibrated
        self.eyes: Eyes
        self.eye_patterns: Array  # (n_channels, n_sources), like the next two
        self.muscle_patterns: Array
        self.heart_pattern: Array
        self._last: tuple[bytes, Sources] | None = None

    def fit(self, recordings: Sequence[Stretches], seed: int) -> None:
        load_module_state(self.networks, self.shipped())
        pooled = [x for stretches in recordings for x in stretches[:: len(recordings)]]
        self.calibrate(pooled, np.arange(len(self.setup.electrodes)))

    @one_blas_thread()
    def calibrate(self, recording: Stretches, channels: Array) -> None:
        self.channels, self._last = np.array(channels), None
        self.eyes = self._find_eyes(recording)
        self.muscle_patterns = self.heart_pattern = np.zeros((len(channels), 0))
        self.eye_patterns = np.c_[self.eyes.patterns, self.eyes.tail_pattern]
        if self.distortion(["eye"]) > TUNING.max_distortion_with_tail:
            self.eye_patterns, self._last = self.eyes.patterns, None
        self._learn_muscle(recording)

    def set_heart(self, template: Array | None, remark: str) -> None:
        self.heart_remark, self._last = remark, None
        self.heart_pattern = np.zeros((len(self.channels), 0))
        if template is not None:
            # The steepest part is the QRS complex, which has the most constant field.
            self.heart_pattern = np.linalg.svd(np.diff(template), False)[0][:, :1]

    def misses_blinks(self, whole: Stretches) -> bool:
        return not self.eyes.has_blinks() and self._find_eyes(whole).has_blinks()

    def concerns(self, recording: Stretches) -> list[str]:
        if not self._sources(self.channels).classes:
            return [
                "spatial found no blinks, saccades or steady muscle, so its matrix is "
                "the identity and changes nothing. If there are blinks, fit on a "
                "longer stretch that holds several."
            ]
        found = []
        if not len(self.eyes.events):
            found.append(
                "spatial found no blinks or saccades, so any eye artifacts remain. If "
                "there are some, fit on a longer stretch that holds several."
            )
        if self.eye_patterns.shape[1] < len(self.eyes.named_patterns()):
            found.append(
                f"A slow wave of about {self.eyes.tail_size():.0%} of a blink's size "
                "remains after each blink, since a matrix that removed it would take "
                "much brain signal. If blinks follow your events, use kind='unet'."
            )
        if (share := self.distortion(self.classes)) > TUNING.max_distortion:
            found.append(
                f"On these {len(self.channels)} channels, one matrix cannot tell the "
                f"eyes well from the brain: it distorts brain signal by about "
                f"{share:.0%}. kind='unet' takes less; check your effect with audit."
            )
        return found

    def distortion(self, classes: Sequence[str]) -> float:
        removed = self.matrices(self.channels)
        none = np.zeros_like(self.eyes.fields)
        return distortion(
            sum((removed[name] for name in classes), none), self.eyes.fields
        )

    def matrices(self, channels: Array) -> dict[str, Array]:
        classes, patterns, filters = self._sources(channels)
        return {
            name: patterns * np.isin(classes, name) @ filters
            for name in self.classes + self.optional_classes
        }

    def encode(self, batch: Array, channels: Array) -> Array:
        return self._sources(channels).filters @ batch

    def components(self) -> list[Component]:
        classes, patterns, _ = self._sources(self.channels)
        muscles = [f"muscle {i + 1}" for i in range(classes.count("muscle"))]
        names = (
            [*self.eyes.named_patterns()][: classes.count("eye")]
            + muscles
            + ["heart"] * classes.count("heart")
        )
        return [
            Component(name, own, self.channels, pattern)
            for name, own, pattern in zip(names, classes, patterns.T, strict=True)
        ]

    def parallel(self) -> AbstractContextManager[Map]:
        return lookahead_map(self.setup.device)

    def for_stream(self) -> Self:
        return self

    def get_state(self) -> dict[str, Array]:
        own = {name: getattr(self, name) for name in _ARRAYS}
        own["heart_remark"] = np.frombuffer(self.heart_remark.encode(), np.uint8)
        return own | self.eyes.get_state() | module_state(self.networks, "network.")

    def set_state(self, state: Mapping[str, Array]) -> None:
        load_module_state(self.networks, state, "network.")
        n = len(state["channels"])
        if any(len(state[name]) != n for name in _ARRAYS):
            raise ValueError(f"the patterns are not those of {n} channels")
        for name in _ARRAYS:
            setattr(self, name, state[name])
        self.eyes = Eyes.from_state(state, n)
        self.heart_remark = state["heart_remark"].tobytes().decode()

    def _find_eyes(self, sample: Stretches) -> Eyes:
        electrodes = [self.setup.electrodes[i] for i in self.channels]
        with threaded_map(self.setup.device) as each:
            # Hum lies far above the bands in which the eyes are looked for.
            splits, unit = split_sample(sample, np.zeros(0), self.setup, each)
            eyes = find_eyes(self.networks.eyes, splits, unit, electrodes, each=each)
            scale = torch.tensor([unit] * len(electrodes), device=self.setup.device)
            always = torch.full(
                (len(eyes.events), 1),
                -torch.inf,
                dtype=torch.float32,
                device=scale.device,
            )
            return EyeStage(self.networks.eyes, eyes, scale).with_tail(splits, always)

    def _learn_muscle(self, sample: Stretches) -> None:
        """Keep the sources with a muscle's spectrum, for as long as they are cheap."""
        windows = stack_windows(sample, round(2 * self.setup.sfreq))
        _, patterns, filters = self._sources(self.channels)
        windows = windows - windows.mean(-1, keepdims=True)
        rest = windows - patterns @ (filters @ windows)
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
            self.muscle_patterns, self._last = np.c_[kept, fast @ weights], None
            if self.distortion(["muscle"]) > TUNING.max_muscle_distortion:
                self.muscle_patterns, self._last = kept, None

    def _sources(self, channels: Array) -> Sources:
        """Return the patterns and filters on some channels; zero on unknown ones."""
        last, key = self._last, channels.tobytes()
        if last is not None and last[0] == key:
            return last[1]
        known = np.isin(channels, self.channels)
        rows = np.searchsorted(self.channels, channels[known])
        eyes = self.eyes.pick(rows)
        basis, unwanted = _filter_space(eyes.background), eyes.unwanted()
        # Patterns from float32 have the average reference only roughly.
        centre = (
            eyes.background.mean()
            < TUNING.nil_power * eyes.background.diagonal().mean()
        )
        classes: list[str] = []
        patterns, filters = np.zeros((len(rows), 0)), np.zeros((0, len(rows)))
        by_class = {
            "eye": self.eye_patterns[rows],
            "muscle": self.muscle_patterns[rows],
            "heart": self.heart_pattern[rows],
        }
        for name, own in by_class.items():
            left = np.eye(len(rows)) - patterns @ filters
            own = left @ (own - centre * own.mean(0))
            own = own / own[np.abs(own).argmax(0), np.arange(own.shape[1])]
            # These filters pass none of the earlier sources, which stay as they are.
            both = basis.T @ np.c_[patterns, own]
            weights = lcmv(both, basis.T @ unwanted @ basis)[len(classes) :] @ basis.T
            classes += [name] * own.shape[1]
            patterns, filters = np.c_[patterns, own], np.r_[filters, weights]
        place = np.eye(len(channels))[:, known]
        self._last = (
            key,
            (found := Sources(classes, place @ patterns, filters @ place.T)),
        )
        return found


_ARRAYS = "channels", "eye_patterns", "muscle_patterns", "heart_pattern"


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
