"""What ``unet`` and ``spatial`` share: finding the eyes, and checking on them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh

from ..._nn.threads import threaded_map
from ..._nn.training import load_module_state, seeded
from ..._signal.fields import sums_to_zero
from ..._utils.findings import Finding
from ..._utils.types import Array, Map
from .._base import TRAINS, Kind, Look, Setup, Stretches
from ._1_set_aside.splitting import Split, split_sample
from ._2_eyes.detector import EyeDetector
from ._2_eyes.patterns import find_eyes
from ._2_eyes.places import EyeFields
from ._2_eyes.sighting import Sighting
from ._2_eyes.sources import FEW, INSEPARABLE, NAMES, REASONS, SECOND, Eyes, cosine
from ._tuning import EYES

#: Cosines with the recording's own patterns, which other runs of one person exceed.
_SAME_PERSON = {"blinks": 0.93, "saccades": 0.8}
#: For each root of a channel: how far two runs' backgrounds differ in log power, over
#: their directions. Above it, only blinks with a cosine of 0.995 are surely the same.
_SAME_BACKGROUND = 0.105


class EyeKind(Kind):
    """A kind whose eyes are a few fixed patterns."""

    has_eyes = True
    max_eye_distortion = np.inf
    networks: Any
    eyes: Eyes
    calibrated_channels: Array

    def __init__(self, setup: Setup, options: Mapping[str, Any]) -> None:
        super().__init__(setup, options)
        self.sample_mark = np.zeros(2)  # by which the calibrated sample is known again

    @property
    def eye_detector(self) -> EyeDetector | None:
        """The network that finds the events; earlier weights have none."""
        return getattr(self.networks, "eyes", None)

    def site_names(self, channels: Array) -> list[str]:
        """Return the channels' 10-05 names, where they are known."""
        return [self.setup.site_names[i] for i in channels]

    def split_for_eyes(
        self, sample: Stretches, sfreq: float, each: Map
    ) -> tuple[list[Split], float]:
        """Split a sample with its hum, which lies far above the eyes' bands."""
        return split_sample(sample, np.zeros(0), replace(self.setup, sfreq=sfreq), each)

    def find_eyes(
        self,
        splits: Sequence[Split],
        unit: float,
        channels: Array,
        each: Map,
        earlier: Eyes | None = None,
    ) -> Eyes:
        """Search a sample. The candidates of ``earlier`` eyes keep their names."""
        given = {name: pattern[channels] for name, pattern in self.given.items()}
        sites, known = self.site_names(channels), earlier and earlier.sources()
        limit = self.max_eye_distortion
        eyes = find_eyes(
            self.eye_detector, splits, unit, sites, limit, each, given, known
        )
        if earlier is None:
            return eyes
        return eyes._replace(candidates=earlier.candidates, declined=earlier.declined)

    def eyes_of(self, sample: Stretches, sfreq: float) -> Eyes:
        """Return the eyes that a sample of all electrodes shows; it needs no fit."""
        with seeded(0):
            detector = EyeDetector().to(self.setup.device)
        load_module_state(detector, self.shipped(), "eyes.")
        with threaded_map(self.setup.device) as each:
            splits, unit = self.split_for_eyes(sample, sfreq, each)
            return find_eyes(detector, splits, unit, self.setup.site_names, each=each)

    def misfits(self, sample: Stretches, source: Eyes | None) -> list[str]:
        """Warn if the given patterns, or their ``source``, do not fit a recording."""
        own, n = self.eyes_of(sample, self.setup.sfreq), self.setup.n_eeg
        is_average = sums_to_zero(own.background[:n, :n])
        cap, signs = EyeFields(self.setup.site_names), []
        for name, pattern in self.given.items():
            if cap.is_telling and cap.explained(pattern, [0, 1]) < EYES.min_dipole_fit:
                signs.append(f"its {name} do not have the field of the eyes")
            is_centred = abs(pattern[:n].mean()) < 1e-3 * pattern.std()
            if name == NAMES[0] and is_centred and not is_average:
                signs.append("it has the average reference, and the data do not")
            if name in own.sources():
                # A saccade's pattern may hold any share of the blinks', at no cost.
                pair = np.c_[pattern - is_average * pattern.mean(), own.sources()[name]]
                if name != NAMES[0] and own.has_blinks():
                    pair -= (
                        own.patterns[:, :1] @ np.linalg.pinv(own.patterns[:, :1]) @ pair
                    )
                if (alike := cosine(*pair.T)) < _SAME_PERSON[name]:
                    signs.append(f"its {name} correlate with the data's by {alike:.2f}")
        if source is not None and not source.is_like(own, 0.995):
            ratios = eigvalsh(source.unwanted(), own.unwanted())
            if np.log(ratios).std() > _SAME_BACKGROUND * np.sqrt(len(ratios)):
                signs.append("its EEG is spread otherwise over the cap")
        what = (
            "The calibration may be of another person, cap or reference: "
            f"{', and '.join(dict.fromkeys(signs))}. Then part of the eyes remains."
        )
        remedy = "Use one from the same session, and reference it as the data."
        return [Finding(what, "calibration", remedy)] if signs else []

    def look(
        self, sample: Stretches, sfreq: float, channels: Array, learn: bool
    ) -> Look | None:
        if (
            self.eye_detector is None
            or not np.isin(channels, self.calibrated_channels).all()
        ):
            return None
        is_fitted = np.allclose(mark_of(sample), self.sample_mark, rtol=1e-9, atol=0)
        with threaded_map(self.setup.device) as each:
            splits, unit = self.split_for_eyes(sample, sfreq, each)
            eyes = (
                self.eyes if is_fitted else self.find_eyes(splits, unit, channels, each)
            )
            seen = Sighting(self.eye_detector, eyes, splits, unit, each)
            # Evidence near the threshold must not overturn what the fit has decided.
            for name, score in zip(eyes.sources(), eyes.scores, strict=False):
                if score < EYES.relearn_score and name not in self.eyes.sources():
                    seen.events.pop(name, None)
            if NAMES[0] not in seen.events or len(seen.events.get(TRAINS, ())) < 5:
                seen.events.pop(TRAINS, None)
            missed = (
                self.missed(seen, splits, unit, channels)
                if learn and not is_fitted
                else ""
            )
        if not missed:
            return Look(
                self, seen.left, [], [] if is_fitted else eyes.concerns(), not is_fitted
            )
        twin = self.recalibrated(sample, channels)
        note = f"The eyes were learnt from these data, as the fit left {missed}."
        return Look(twin, seen.left, [note], eyes.concerns())

    def missed(
        self, seen: Sighting, splits: Sequence[Split], unit: float, channels: Array
    ) -> str:
        """Say what the fitted eyes leave, if the kind should learn better ones."""
        return ""

    def eye_advice(self, name: str) -> str:
        """Say what else could remove the blinks or saccades that are left."""
        ocular = [REASONS[reason] for reason in (FEW, SECOND, INSEPARABLE)]
        ways = [
            f"add {own.name!r} to exclude if plot_components shows the eyes in it"
            for own in self.eyes.components(self.calibrated_channels)
            if own.declined in ocular and not own.is_in(self.exclude or ())
        ][:1]
        if name not in self.given:
            ways.append(f"fit with a calibration of deliberate {name}")
        if "max_loss" in self.options and "eyes" not in self.options:
            ways += ["use AEDenoise(eyes='always')"] * (name in self.eyes.sources())
        text = ", or ".join([*ways, "reject those trials"])
        return f"{text[0].upper()}{text[1:]}." if ways else ""

    def eyes_on(self, channels: Array) -> Eyes:
        """Return the fitted eyes on some of the calibrated channels."""
        return self.eyes.pick(np.searchsorted(self.calibrated_channels, channels))

    def eye_state(self) -> dict[str, Array]:
        """Return this class's part of :meth:`get_state`."""
        given = {f"given.{name}": pattern for name, pattern in self.given.items()}
        return self.eyes.get_state() | given | {"sample_mark": self.sample_mark}

    def set_eye_state(self, state: Mapping[str, Array]) -> None:
        """Undo :meth:`eye_state`."""
        self.eyes = Eyes.from_state(state, len(state["channels"]))
        self.sample_mark = state.get("sample_mark", np.zeros(2)).reshape(2)
        self.given = {
            name: state[f"given.{name}"].reshape(len(self.setup.electrodes))
            for name in NAMES
            if f"given.{name}" in state
        }


def mark_of(sample: Stretches) -> Array:
    """Return two sums that tell one sample from another."""
    return np.sum([(x.size, np.abs(x[:, ::16]).sum()) for x in sample], 0)
