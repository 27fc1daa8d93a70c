"""``unet`` with its current weights: within a budget, and following the recording."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from torch import Tensor

from ..._nn.threads import threaded_map
from ..._signal import faults, levels
from ..._signal.mains import find_lines, hum_of
from ..._signal.windows import stack_windows
from ..._utils.log import logger, warn
from ..._utils.types import Array, Map
from .._base import Setup, Stretches
from ._budget import BAND_NAMES, TOLERANCE, Budget, set_budget
from ._caution import brain_fields
from ._changes import Followed, follow, has_changed, has_other_reference
from ._cleaner import (
    GATE_FROM,
    Cap,
    Cleaner,
    gate,
    limit,
    limit_in_time,
    reassign,
    weigh,
)
from ._drift import NARROW, WIDE, drift_ratio, steadied
from ._fast import bursts, continued, usual_power
from ._features import site_features
from ._frames import BANDS, analyse, synthesise
from ._network import CLASSES, V2, rough_estimate
from ._shared import Split, UNetKind
from ._statistics import learn, split_cap

#: The least data in which hum is looked for, and statistics are learnt, anew; seconds.
_ENOUGH = 15.0
_BARELY_ENOUGH = 5.0  # where the fitted ones are of no use; longer than an average
_SUB_CAP = 22  # channels, where a cap is split at all: smaller parts are faster
_HEAVY_DRIFT = 2.0  # a drift_ratio; the tails of blinks alone nearly reach it
_NO_LINES = np.zeros(0)


class PretrainedUNet(UNetKind):
    """Remove all that can be removed while brain-like probes get through."""

    defaults = {"weights": None, "max_loss": 0.05}
    optional_classes = "heart", "line"
    uses_eog = True
    design = V2

    def __init__(self, setup: Setup, options: Mapping[str, Any]) -> None:
        super().__init__(setup, options)
        if self.options["max_loss"] is not None:
            wanted = "None, or between 0 and 1"
            self.require("max_loss", float, lambda value: 0 < value < 1, wanted)
        self.seed = 0
        self.fields: Tensor
        self.budget: Budget
        self.usual_powers: Array  # by channel and band, in units of the scales
        self.faulty: Array  # by channel; its noise is never put down to the eyes
        self._last: tuple[bytes, Cleaner] | None = None

    def fit(self, recordings: Sequence[Stretches], seed: int) -> None:
        self.seed = seed
        super().fit(recordings, seed)

    def calibrate(self, recording: Stretches, channels: Array) -> None:
        sfreq, self._last = self.setup.sfreq, None
        self.calibrated_channels = np.array(channels)
        recording, usual = levels.even_out(recording, sfreq)
        self.mains = find_lines(recording, sfreq)
        with threaded_map(self.setup.device) as each:
            self.drift_width = WIDE
            splits, unit = self.split_all(recording, self.mains, each)
            slow = [split.slow for split in splits]
            steady = list(each(steadied, slow))
            # Heavy sway could only be removed along with the slow part of every ERP.
            most = self.options["max_loss"]
            if most and drift_ratio(slow, steady) > _HEAVY_DRIFT:
                self.drift_width = NARROW
                splits, unit = self.split_all(recording, self.mains, each)
                slow = [split.slow for split in splits]
                steady = list(each(steadied, slow))
            detector = partial(rough_estimate, self.detector)
            found = learn(slow, self._sites(), detector, steady, each)
            if found.groups.any():
                found = found._replace(groups=split_cap(found.quiet.sum(0), _SUB_CAP))
            # On another core, while this one makes the probes.
            faulty, scale = each(self._find_faulty, [recording]), found.scale[:, None]
            if fast := [s.fast / scale for s in splits if s.fast is not None]:
                self.usual_fast = usual_power(fast, sfreq)
            self.statistics = found._replace(scale=found.scale.double() * unit)
            self.usual_powers = usual / (scale.double() * unit).cpu().numpy() ** 2
            electrodes = [self.setup.electrodes[i] for i in channels]
            self.fields = brain_fields(found, electrodes)
            scaled = [x / scale for x in slow]
            self.budget = set_budget(
                self.cleaner,
                self._cap(),
                scaled,
                most,
                self.seed,
                each,
                self.drift_width,
            )
            (self.faulty,) = faulty

    def concerns(self, recording: Stretches) -> list[str]:
        found = super().concerns(recording) + self._over_budget()
        if self.drift_width == NARROW and self.budget.caution[0] > GATE_FROM:
            found.append(
                "The data sway so much that, within max_loss, blinks are removed only "
                "in part. Raise max_loss if they matter more than slow brain signal."
            )
        return found

    def estimate_known(
        self, batch: Array, channels: Array, adapt: bool = True
    ) -> dict[str, Array]:
        sfreq, rows = self.setup.sfreq, self.rows_of(channels)
        adapt = adapt and not self.streaming
        seconds = len(batch) * batch.shape[-1] / sfreq
        enough = seconds >= _ENOUGH
        lines = find_lines(list(batch), sfreq) if enough else self.mains
        with threaded_map(self.setup.device) as each:
            # The networks never see the hum: a gate would chop it into sidebands.
            hum = hum_of(batch, sfreq, lines)
            cleaner = self._cleaner_of(rows)
            found = cleaner.cap.statistics
            split = self.split_scaled(
                batch - hum if len(lines) else batch, found, _NO_LINES
            )
            followed = follow(split.slow, found, self.usual_powers[rows.numpy()])
            spectra = analyse(followed.x)
            changed = adapt and enough and has_changed(spectra.flatten(0, 1), found)
            if adapt and has_other_reference(followed.x, found, cleaner.cap.n_eeg):
                changed = seconds >= _BARELY_ENOUGH
                if not changed:
                    warn(
                        "The data have another reference than at fit, and are too "
                        "short to adapt to. Set the reference first, and then fit."
                    )
            if not changed:
                parts = self._parts(cleaner, split, followed, spectra, rows, each)
                return parts | {"line": hum}
        logger.info("A block is unlike the fitted sample, and gets filters of its own")
        local = copy(self)  # shares the networks
        local.calibrate(list(batch), channels)
        for concern in [] if self._over_budget() else local._over_budget():
            warn(concern)
        return local.estimate_known(batch, channels, adapt=False)

    def get_state(self) -> dict[str, Array]:
        tensors = {"fields": self.fields, **self.budget._asdict()}
        own = {name: tensor.cpu().numpy() for name, tensor in tensors.items()}
        own |= {"usual_powers": self.usual_powers, "faulty": self.faulty}
        return (
            super().get_state()
            | own
            | {"seed": np.array(self.seed), "drift_width": np.array(self.drift_width)}
        )

    def set_state(self, state: Mapping[str, Array]) -> None:
        super().set_state(state)
        self.fields, self.seed = self.tensor(state["fields"]), int(state["seed"])
        self.budget = Budget(*(self.tensor(state[name]) for name in Budget._fields))
        self.drift_width = NARROW if state["drift_width"] == NARROW else WIDE
        self.usual_powers, self.faulty = state["usual_powers"], state["faulty"]
        n, own = (
            len(self.calibrated_channels),
            (self.fields, self.usual_powers, self.faulty),
        )
        wanted = [(n, n), (n, levels.N_BANDS), (n,), (len(BANDS),), (len(BANDS),)]
        if [x.shape for x in (*own, *self.budget)] != wanted:
            raise ValueError(f"the budget is not that of {n} channels")

    def _parts(
        self,
        cleaner: Cleaner,
        split: Split,
        followed: Followed,
        spectra: Tensor,
        rows: Tensor,
        each: Map,
    ) -> dict[str, Array]:
        """Estimate the classes of the network, at the recording's rate and scale."""
        (x, gain, present), found = followed, cleaner.cap.statistics
        artifact, shares = cleaner(x, spectra, each)
        if present is not None:
            artifact = analyse(synthesise(artifact, x.shape[-1]) * present)
        quiet = found.quiet.diagonal(dim1=1, dim2=2)
        shares = gate(artifact, shares, quiet, cleaner.caution)
        shares = reassign(artifact, shares, cleaner.cap, self.faulty[rows.numpy()])
        whole = weigh(artifact, shares.sum(-2))
        if present is not None:  # what was filled in says nothing of the output
            spectra = analyse(split.slow if gain is None else split.slow / gain)
        allowed = limit(spectra, whole)
        whole *= allowed

        def part(name: str) -> Array:
            own = shares[..., CLASSES.index(name), :] * allowed
            low = synthesise(weigh(artifact, own), x.shape[-1])
            out = split.resampler.restore(low if gain is None else low * gain)
            if name == "muscle" and (fast := split.fast) is not None:
                filters = [cleaner.viewer.residual[-1], cleaner.viewer.muscle[-1]]
                above = continued(fast, spectra, whole, filters, split.resampler)
                if self.usual_fast.numel():
                    level = (
                        fast if gain is None else fast / split.resampler.restore(gain)
                    )
                    above += bursts(
                        level, fast - above, self.usual_fast[rows], self.setup.sfreq
                    )
                out += above * limit_in_time(fast, above, self.setup.sfreq)
            return out.cpu().numpy() * found.scale[:, None].cpu().numpy()

        return dict(zip(CLASSES, each(part, CLASSES), strict=True))

    def _cap(self) -> Cap:
        n_eeg = int(np.sum(self.calibrated_channels < self.setup.n_eeg))
        return Cap(self.statistics, self.fields, self._sites(), n_eeg)

    def _cleaner_of(self, rows: Tensor) -> Cleaner:
        last, key = self._last, rows.numpy().tobytes()
        if last is None or last[0] != key:
            cleaner = Cleaner(self.cleaner, self._cap().pick(rows), self.budget.caution)
            self._last = last = key, cleaner
        return last[1]

    def _sites(self) -> Tensor:
        sites = site_features(self.setup.electrodes)[self.calibrated_channels]
        return sites.to(self.setup.device)

    def _find_faulty(self, recording: Stretches) -> Array:
        is_eeg, sfreq = self.calibrated_channels < self.setup.n_eeg, self.setup.sfreq
        windows = stack_windows(recording, round(faults.WINDOW_SECONDS * sfreq))
        found = faults.find_faults(windows[:, is_eeg], sfreq)
        rows = [
            row
            for row, why in found.items()
            if why not in (faults.FLAT, faults.BRIDGED)
        ]
        return np.isin(np.arange(len(is_eeg)), rows)

    def _over_budget(self) -> list[str]:
        most = self.options["max_loss"]
        losses = zip(BAND_NAMES, self.budget.loss.tolist(), strict=True)
        allowed = TOLERANCE * (most or np.inf)
        over = [f"{loss:.0%} {band}" for band, loss in losses if loss > allowed]
        if not over:
            return []
        return [
            f"unet cannot keep within max_loss={most:g} here: removing only the large "
            "artifacts still takes, of the amplitude of brain-like probes, "
            f"{', '.join(over)}. A lower strength, or fewer classes in exclude, takes "
            "less; audit shows where the loss is."
        ]
