"""``unet`` with its current weights: ``calibrate`` fits the five stages in order."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from ..._nn.threads import threaded_map
from ..._signal import faults, levels
from ..._signal.mains import find_lines, hum_of
from ..._signal.windows import stack_windows
from ..._utils.findings import Finding
from ..._utils.log import logger, warn
from ..._utils.types import Array, Map
from .._base import Component, Setup, Stretches
from ._1_set_aside.drift import NARROW, WIDE, drift_ratio, steadied
from ._1_set_aside.splitting import Split, split_sample
from ._2_eyes.detector import EyeDetector
from ._2_eyes.sighting import Sighting
from ._2_eyes.sources import Eyes, source_octaves
from ._2_eyes.stage import ALWAYS, EyeStage
from ._3_filters.caution import brain_fields
from ._3_filters.changes import has_changed, has_other_reference
from ._3_filters.statistics import N_EYES, learn, split_cap
from ._4_network.cleaning import GATE_FROM, Block, Cap
from ._4_network.fast import usual_power
from ._4_network.model import CLASSES, make_cleaner, make_detector, rough_estimate
from ._5_budget import (
    BAND_NAMES,
    Probe,
    Scorer,
    choose_cautions,
    choose_eye_cautions,
    over_budget,
)
from ._chain import Chain
from ._eye_kind import EyeKind, mark_of
from ._frames import BANDS
from ._legacy.faults import find_faulty
from ._shared import UNetKind
from ._tuning import BUDGET, EYES, FILTERS, NETWORK


class PretrainedUNet(EyeKind, UNetKind):
    """Remove the eyes, and all else that can go while brain-like probes get through."""

    defaults = {"weights": None, "max_loss": 0.05}
    optional_classes = "heart", "line"
    uses_eog = refits_on_fewer = True
    max_eye_distortion = EYES.max_distortion
    max_sub_cap, min_fast_power = FILTERS.max_sub_cap, NETWORK.min_fast_power

    def __init__(self, setup: Setup, options: Mapping[str, Any]) -> None:
        super().__init__(setup, options)
        if self.options["max_loss"] is not None:
            wanted = "None, or between 0 and 1"
            self.require("max_loss", float, lambda value: 0 < value < 1, wanted)
        self.eye_caution: Tensor  # by source
        self.fields: Tensor
        self.usual_powers: Array  # by channel and band, in units of the scales
        self.faulty: Array
        self.caution: Array  # the network's, by band
        self.loss: Array  # measured at that caution
        self.loss_by_part = np.zeros(0)  # of each class, and then each eye pattern
        self._chains: dict[bytes, Chain] = {}  # the last one, which twins share

    def make_networks(self) -> dict[str, nn.Module]:
        return {
            "detector": make_detector(),
            "cleaner": make_cleaner(),
            "eyes": EyeDetector(),
        }

    def calibrate(
        self,
        recording: Stretches,
        channels: Array,
        earlier: Eyes | None = None,
        is_block: bool = False,
    ) -> None:
        self.calibrated_channels, self._chains = np.array(channels), {}
        self.sample_mark = mark_of(recording)
        sample, usual_powers = levels.even_out(recording, self.setup.sfreq)
        with threaded_map(self.setup.device) as each:
            self.mains = find_lines(sample, self.setup.sfreq)
            splits, unit = split_sample(sample, self.mains, self.setup, each)
            faulty = each(self._find_faulty, [sample])  # meanwhile, on another core
            splits = self._learn_eyes(splits, unit, earlier, is_block, each)
            probe = each(self._make_probe, [sample])
            slow = self._learn_filters(splits, unit, usual_powers, each)
            (self.faulty,), (probed,) = faulty, probe
            self._set_budget(probed, slow, each)

    def estimate_known(
        self, batch: Array, channels: Array, adapt: bool = True
    ) -> dict[str, Array]:
        sfreq, chain = self.setup.sfreq, self._chain(channels)
        seconds = len(batch) * batch.shape[-1] / sfreq
        enough = seconds >= FILTERS.min_seconds
        with threaded_map(self.setup.device) as each:
            # The networks never see the hum: a gate would chop it into sidebands.
            lines = find_lines(list(batch), sfreq) if enough else self.mains
            hum = hum_of(batch, sfreq, lines)
            block = chain.prepare(batch - hum if len(lines) else batch)
            if self.streaming or not adapt or not _is_new(block, chain.cap, seconds):
                parts = chain.remove(block, self.caution, each)
                found = dict(zip(CLASSES, parts, strict=True), line=hum)
                return chain.select(
                    block, found, CLASSES if self.exclude is None else self.exclude
                )
        logger.info(f"{seconds:.0f} s are unlike the sample, and get their own fit")
        local = copy(self)  # shares the networks
        local.calibrate(list(batch), channels, chain.eye_stage.eyes, is_block=True)
        for concern in [] if self.loss_concerns() else local.loss_concerns():
            warn(concern)
        return local.estimate_known(batch, channels, adapt=False)

    def recalibrated(self, recording: Stretches, channels: Array) -> Self:
        twin, known = copy(self), np.isin(channels, self.calibrated_channels).all()
        twin.calibrate(recording, channels, self.eyes_on(channels) if known else None)
        return twin

    def missed(
        self, seen: Sighting, splits: Sequence[Split], unit: float, channels: Array
    ) -> str:
        if not seen.events:
            return ""
        old, new = (self._stage(x, unit) for x in (self.eyes_on(channels), seen.eyes))
        before = seen.left_by(old, self.eye_caution, splits)
        if max(before.values(), default=0) <= EYES.relearn_from:
            return ""
        caution = self._eye_cautions(new, splits)
        after = seen.left_by(
            self._stage(new.with_tail(splits, caution), unit), caution, splits
        )
        # With twice the events that the fit had, other patterns are the surer ones.
        differ = not self.eyes_on(channels).is_like(seen.eyes)
        then, now = (
            dict(zip(x.sources(), x.scores, strict=False))
            for x in (self.eyes, seen.eyes)
        )
        return " and ".join(
            f"{min(share, 1):.0%} of the {name}"
            for name, share in before.items()
            if name in now
            and share > EYES.relearn_from
            and (
                after.get(name, 1) < EYES.relearn_gain * share
                or (differ and now[name] > 2 * then.get(name, np.inf))
            )
        )

    def concerns(self, recording: Stretches) -> list[str]:
        found = super().concerns(recording) + self.eyes.concerns()
        gated = self.drift_width == NARROW and self.caution[0] > GATE_FROM
        if gated and not self.eyes.has_blinks():
            what = (
                "Slow drift is strong in this recording, so if there are blinks, about "
                "half of each remains."
            )
            remedy = "High-pass filter at 0.5 Hz before fit."
            found.append(Finding(what, "eyes left", remedy, band=(0, 0.5)))
        return found

    def losses(self) -> dict[str, float]:
        loss, exclude = self.loss, self.exclude or ()
        names = [*CLASSES, *(x.name for x in self.components() if not x.declined)]
        if self.exclude is not None and len(self.loss_by_part) == len(names):
            # The class "eye" holds all its patterns.
            own = set(exclude) & set(CLASSES if "eye" in exclude else names)
            loss = self.loss_by_part[np.isin(names, list(own))].sum(0).clip(0)
            loss = self.loss if own >= set(CLASSES) else loss
        for pattern, weights in self.eyes.named_candidates(exclude):
            share = weights @ self.eyes.fields @ pattern / self.eyes.fields.trace()
            loss = (loss + share * (self.loss > 0)).clip(0)
        return dict(zip(BAND_NAMES, map(float, loss), strict=False))

    def loss_concerns(self) -> list[str]:
        loss = np.array(list(self.losses().values()))
        return over_budget(loss, self.options["max_loss"], "eyes" in self.options)

    def sources(self, parts: Split, rows: Tensor) -> Tensor:
        """Return the components' sources, and then others, to make at least three."""
        stage = self._chain(self.calibrated_channels[rows.numpy()]).eye_stage
        own = stage.courses(parts, self.eye_caution) * stage.units[:, None]
        if len(self.eyes.tail_kernel) > len(stage.kernel):  # it needs all channels
            own = torch.cat([own, 0 * own[:, :1]], 1)
        weights = own.new_tensor(stage.eyes.candidate_filters() * stage.scale)
        if len(weights):
            own = torch.cat([own, source_octaves(weights, parts).sum(-2)], 1)
        others = super().sources(stage.remove(parts, self.eye_caution)[0], rows)
        return torch.cat([own, others], 1)[:, : max(N_EYES, own.shape[1])]

    def components(self) -> list[Component]:
        return self.eyes.components(self.calibrated_channels)

    def concerns_on_fewer(self, recording: Stretches, channels: Array) -> list[str]:
        n_now, n_then = (
            np.sum(x < self.setup.n_eeg) for x in (channels, self.calibrated_channels)
        )
        if (
            self.options["max_loss"] is None
            or n_now >= FILTERS.min_channel_share * n_then
        ):
            return []
        return [
            f"The model was fitted on {n_then} channels and is used on {n_now}, where "
            f"max_loss={self.options['max_loss']:g} was not measured and may be "
            "exceeded. Fit it on these channels."
        ]

    def get_state(self) -> dict[str, Array]:
        tensors = {"fields": self.fields, "eye_caution": self.eye_caution}
        own = {name: tensor.cpu().numpy() for name, tensor in tensors.items()}
        own |= {"usual_powers": self.usual_powers, "faulty": self.faulty}
        own |= {"caution": self.caution, "loss": self.loss}
        own |= {"seed": np.array(self.seed), "drift_width": np.array(self.drift_width)}
        own["loss_by_part"] = self.loss_by_part
        return super().get_state() | own | self.eye_state()

    def set_state(self, state: Mapping[str, Array]) -> None:
        super().set_state(state)
        n = len(self.calibrated_channels)
        self.set_eye_state(state)
        self.loss_by_part = state.get("loss_by_part", np.zeros(0))
        self.fields, self.caution = self.tensor(state["fields"]), state["caution"]
        self.eye_caution = self.tensor(state["eye_caution"])
        self.usual_powers, self.faulty = state["usual_powers"], state["faulty"]
        self.loss, self.seed = state["loss"], int(state["seed"])
        self.drift_width = NARROW if state["drift_width"] == NARROW else WIDE
        own = (
            self.fields,
            self.usual_powers,
            self.faulty,
            self.caution,
            self.eye_caution,
        )
        wanted = [
            (n, n),
            (n, levels.N_BANDS),
            (n,),
            (len(BANDS),),
            (len(self.eyes.events), 1),
        ]
        if [x.shape for x in own] != wanted:
            raise ValueError(f"the budget is not that of {n} channels")

    def _stage(self, eyes: Eyes, unit: float) -> EyeStage:
        scale = self.tensor(np.full(len(eyes.drift), unit))
        return EyeStage(self.eye_detector, eyes, scale)

    def _eye_cautions(self, stage: EyeStage, splits: Sequence[Split]) -> Tensor:
        if "eyes" in self.options:  # always
            return stage.filters.new_full((len(stage.filters), 1), ALWAYS)
        return choose_eye_cautions(stage, splits, self.options["max_loss"] or np.inf)

    def _learn_eyes(
        self,
        splits: list[Split],
        unit: float,
        earlier: Eyes | None,
        is_block: bool,
        each: Map,
    ) -> list[Split]:
        """Find the eyes, and return the sample without them."""
        found = self.find_eyes(splits, unit, self.calibrated_channels, each, earlier)
        same = (
            earlier
            and len(earlier.events) == len(found.events)
            and earlier.is_like(found)
            and found.scores[0] >= 1  # or its blinks are only those taken over
        )
        if is_block and earlier and same:
            self.eyes = earlier  # from more blinks and saccades than one block has
        else:
            stage = self._stage(found, unit)
            self.eye_caution = self._eye_cautions(stage, splits)
            self.eyes = stage.with_tail(splits, self.eye_caution)
        stage = self._stage(self.eyes, unit)
        return list(each(lambda x: stage.remove(x, self.eye_caution)[0], splits))

    def _learn_filters(
        self, splits: list[Split], unit: float, usual: Array, each: Map
    ) -> list[Tensor]:
        """Learn the cap's statistics; return the sample as the network sees it."""
        for self.drift_width in (WIDE, NARROW):
            slow = list(each(lambda x: x.without_drift(self.drift_width), splits))
            steady = list(each(steadied, slow))
            # Heavy drift could only be removed along with the slow part of every ERP.
            if (
                not self.options["max_loss"]
                or drift_ratio(slow, steady) <= FILTERS.max_drift_ratio
            ):
                break
        detector = partial(rough_estimate, self.networks.detector)
        found = learn(slow, self.sites(), detector, steady, each)
        if found.groups.any():
            groups = split_cap(found.quiet.sum(0), self.max_sub_cap)
            found = found._replace(groups=groups)
        scale = found.scale[:, None]
        if fast := [x.fast / scale for x in splits if x.fast is not None]:
            self.usual_fast = usual_power(fast, self.setup.sfreq)
        self.statistics = found._replace(scale=found.scale.double() * unit)
        self.usual_powers = usual / (scale.double() * unit).cpu().numpy() ** 2
        self.fields = brain_fields(found, self.site_names(self.calibrated_channels))
        return [x / scale for x in slow]

    def _make_probe(self, sample: Stretches) -> Probe:
        return Probe(sample, self.eyes.fields, self.mains, self.setup.sfreq, self.seed)

    def _set_budget(self, probe: Probe, slow: list[Tensor], each: Map) -> None:
        scorer = Scorer(self._chain(self.calibrated_channels), probe, each)
        if (max_loss := self.options["max_loss"]) is None:
            self.caution = np.array(BUDGET.without_budget)
        else:
            self.caution = choose_cautions(scorer, max_loss)
        self.loss, self.loss_by_part = scorer.losses(self.caution)

    def _chain(self, channels: Array) -> Chain:
        if (chain := self._chains.get(channels.tobytes())) is None:
            rows = self.rows_of(channels)
            cap = self._cap().pick(rows)
            chain = Chain(
                self.setup,
                self.drift_width,
                EyeStage(
                    self.eye_detector, self.eyes_on(channels), cap.statistics.scale
                ),
                self.eye_caution,
                cap,
                self.usual_powers[rows.numpy()],
                self.networks.cleaner,
                self.min_fast_power,
            )
            self._chains.clear()
            self._chains[channels.tobytes()] = chain
        return chain

    def _cap(self) -> Cap:
        n_eeg = int(np.sum(self.calibrated_channels < self.setup.n_eeg))
        return Cap(
            self.statistics,
            self.fields,
            self.sites(),
            n_eeg,
            self.faulty,
            self.usual_fast,
        )

    def _find_faulty(self, recording: Stretches) -> Array:
        is_eeg, sfreq = self.calibrated_channels < self.setup.n_eeg, self.setup.sfreq
        windows = stack_windows(recording, round(faults.WINDOW_SECONDS * sfreq))
        rows = np.flatnonzero(find_faulty(windows[:, is_eeg], sfreq))
        return np.isin(np.arange(len(is_eeg)), rows)


def _is_new(block: Block, cap: Cap, seconds: float) -> bool:
    """Say whether a block is so unlike the sample that it needs a fit of its own."""
    if has_other_reference(block.followed.x + block.eye, cap.statistics, cap.n_eeg):
        if seconds < FILTERS.min_seconds_for_reference:
            warn(
                "The data have another reference than at fit, and are too short to "
                "adapt to. Set the reference first, and then fit."
            )
        return seconds >= FILTERS.min_seconds_for_reference
    enough = seconds >= FILTERS.min_seconds
    return enough and has_changed(block.spectra.flatten(0, 1), cap.statistics)
