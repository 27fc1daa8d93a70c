"""What an audit examines: an AEDenoise or an ICA, set up for one recording."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from inspect import signature
from typing import Any

import mne
import numpy as np

from .._data.constraints import find_constraints
from .._data.recording import (
    Recording,
    filter_segments,
    good_rows,
    rows_of,
    with_other_eeg,
)
from .._engine.applying import Cleaner
from .._engine.blocks import Request
from .._engine.choosing import Choice
from .._engine.matching import match
from .._signal.damage import finite
from .._signal.faults import FEWEST_CHANNELS
from .._utils.log import listing
from .._utils.types import Array, Data, Map, check_type, form_of
from ..denoise import AEDenoise
from ..kinds._weights import find_weights
from ..removal import RemovalLog

#: Time points on which an ICA is fitted again; more are decimated.
_ICA_SAMPLES = 10_000


class Cleaning(ABC):
    """A cleaning of one recording. Its first rows are the EEG that it changes."""

    name: str
    recording: Recording
    rows: Array  # all that it reads
    constraints: Array  # of the EEG: what the reference and projections forbid

    @property
    def n_eeg(self) -> int:
        """How many rows it changes."""
        return len(self.constraints)

    @property
    def ch_names(self) -> list[str]:
        """Their names."""
        return self.names_read[: self.n_eeg]

    @property
    def names_read(self) -> list[str]:
        """The names of all rows."""
        return self.recording.names(self.rows)

    def parallel(self) -> AbstractContextManager[Map]:
        """Yield a ``map`` with which to call :meth:`remove` on many batches."""
        return nullcontext(map)

    @abstractmethod
    def remove(self, batch: Array) -> Array:
        """Return what the EEG of ``(n, n_rows, n_times)`` loses."""

    @abstractmethod
    def apply(self, inst: Data) -> tuple[RemovalLog | None, list[str]]:
        """Clean in place; return the log, if any, and the model's warnings."""

    @abstractmethod
    def refit(self, seen: Data) -> Cleaning:
        """Return the same cleaning by a model that is fitted anew on ``seen``."""

    @abstractmethod
    def to_take_less(self) -> str:
        """Say how to keep more of the brain signal."""

    @abstractmethod
    def to_remove(self, artifact: str) -> str | None:
        """Say how to remove more blinks, saccades, muscle or heart, if one can."""


def cleaning_of(
    model: Any, inst: Data, strength: float = 1.0, exclude: Choice | None = None
) -> Cleaning:
    """Set a model up for a recording, changing neither."""
    check_type("inst", inst, Data, "a Raw or Epochs")
    wanted = "an AEDenoise or an mne.preprocessing.ICA"
    hint = "For cleaned data from any tool, use compare."
    check_type("model", model, AEDenoise | mne.preprocessing.ICA, wanted, hint)
    if form_of(inst) == "epochs" and not inst.preload:
        inst = inst.copy().load_data()
    if isinstance(model, AEDenoise):
        request = Request(model._excluded(exclude), strength)
        return _ByAEDenoise(model, Recording(inst), request)
    return _ByICA(model, Recording(inst))


class _ByAEDenoise(Cleaning):
    def __init__(self, ae: AEDenoise, recording: Recording, request: Request) -> None:
        self.ae, self.recording, self.request = ae, recording, request
        fitted = ae._fitted
        cleaner = Cleaner(fitted, recording, match(fitted, recording.info), request)
        self.blocks, self.rows = cleaner.blocks, cleaner.rows_read
        self.constraints = self.blocks.constraints
        self.name = " ".join(filter(None, [fitted.kind, fitted.weights]))

    def parallel(self) -> AbstractContextManager[Map]:
        return self.blocks.core.parallel()

    def remove(self, batch: Array) -> Array:
        _, *parts = self.blocks.estimate(batch, self.request)
        return sum(parts, np.zeros_like(batch[:, : self.n_eeg]))

    def apply(self, inst: Data) -> tuple[RemovalLog | None, list[str]]:
        own = self.ae.copy()
        exclude, strength = self.request.exclude, self.request.strength
        own.apply(inst, strength=strength, exclude=exclude, verbose="error")
        return own.removal_log_, [*self.ae.warnings_, *own.warnings_]

    def refit(self, seen: Data) -> Cleaning:
        fitted = self.ae._fitted
        fresh = AEDenoise(
            fitted.kind,
            fit_params=fitted.core.options,
            cache=False,
            device=self.ae.device,
            rng=fitted.seed,
        )
        given = {
            k: dict(zip(fitted.ch_names, x, strict=True))
            for k, x in fitted.core.given.items()
        }
        fresh.fit(seen, self.names_read, calibration=given or None, verbose="error")
        return _ByAEDenoise(fresh, self.recording, self.request)

    def to_take_less(self) -> str:
        options = self.blocks.core.options
        if named := [x for x in self.request.exclude if x.startswith("candidate")]:
            return f"Take {named[0]!r} out of exclude."
        if options.get("eyes") == "always":
            return "That is the price of eyes='always'; 'auto' leaves more of the eyes."
        if "max_loss" in options:
            return "Fit with a lower max_loss."
        return "Apply with a lower strength."

    def to_remove(self, artifact: str) -> str | None:
        core, exclude = self.blocks.core, self.request.exclude
        name = "eye" if artifact in ("blinks", "saccades") else artifact
        if name not in self.ae._excluded("all"):
            return "Use kind='unet', which is made to remove this."
        if not {name, artifact} & set(exclude):
            return f"Add {name!r} to exclude."
        if self.request.strength < 1:
            return "Apply with strength=1."
        if name != "eye":
            return None
        if core.weights != find_weights(core.pretrained):
            return "Fit with the default weights, which remove more of the eyes."
        if self.n_eeg < FEWEST_CHANNELS:  # too few for a pattern to be of much help
            return None
        return core.eye_advice(artifact) or None


class _ByICA(Cleaning):
    name = "ICA"

    def __init__(self, ica: mne.preprocessing.ICA, recording: Recording) -> None:
        if ica.current_fit == "unfitted":
            raise RuntimeError("The ICA is not fitted yet: call fit first.")
        self.ica, self.recording, info = ica, recording, recording.info
        if missing := [n for n in ica.ch_names if n not in info["ch_names"]]:
            raise ValueError(f"The data lack channels of the ICA: {listing(missing)}.")
        own = rows_of(recording.inst, ica.ch_names)
        is_eeg = np.isin(own, good_rows(info, "eeg"))
        if not is_eeg.any():
            raise ValueError("The ICA has no channel that is good EEG in these data.")
        order = np.argsort(~is_eeg, kind="stable")
        self.rows, self.matrix = own[order], _removal_matrix(ica)[is_eeg][:, order]
        eeg = with_other_eeg(info, own[is_eeg])
        self.constraints = find_constraints(
            info, eeg, recording.sample_windows(eeg), np.arange(is_eeg.sum())
        )

    def remove(self, batch: Array) -> Array:
        return self.matrix @ finite(batch)

    def apply(self, inst: Data) -> tuple[RemovalLog | None, list[str]]:
        inst.info["bads"] = [n for n in inst.info["bads"] if n not in self.ica.ch_names]
        self.ica.apply(inst, verbose="error")
        return None, []

    def refit(self, seen: Data) -> Cleaning:
        if not (old := self.ica).exclude:
            return self
        seed = "rng" if "rng" in signature(type(old)).parameters else "random_state"
        with mne.use_log_level("error"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*did not converge")
            seen = seen.copy().pick(old.ch_names).load_data()
            seen.info["bads"] = []
            if old.info["highpass"] > seen.info["highpass"]:
                filter_segments(seen, old.info["highpass"], None, "all")
            new = mne.preprocessing.ICA(
                old.n_components_ if old.n_components_ > 1 else None,
                noise_cov=old.noise_cov,
                method=old.method,
                fit_params=dict(old.fit_params),
                max_iter=old.max_iter,
                **{seed: 0},
            )
            n_samples = Recording(seen).n_samples
            new.fit(seen, picks="all", decim=max(1, n_samples // _ICA_SAMPLES))
            # Exclude the components whose time courses match the user's choice.
            theirs, ours = (
                x.swapaxes(0, -2).reshape(x.shape[-2], -1)
                for x in (ica.get_sources(seen).get_data() for ica in (old, new))
            )
        n = len(old.exclude)
        likeness = np.abs(np.corrcoef(theirs[old.exclude], ours)[:n, n:])
        new.exclude = np.unique(likeness.argmax(1)).tolist()
        return _ByICA(new, self.recording)

    def to_take_less(self) -> str:
        return "Exclude fewer components."

    def to_remove(self, artifact: str) -> str | None:
        method = {"muscle": "muscle", "heart": "ecg"}.get(artifact, "eog")
        return f"Exclude the components that hold this; see ICA.find_bads_{method}."


def _removal_matrix(ica: mne.preprocessing.ICA) -> Array:
    """Return what an ICA subtracts, by applying it to the identity."""
    n = len(ica.ch_names)
    # The last sample is zero, to show the constant that the ICA's mean adds.
    identity = mne.io.RawArray(np.eye(n, n + 1), ica.info, verbose="error")
    passed = ica.apply(identity, verbose="error").get_data()
    return np.eye(n) - passed[:, :-1] + passed[:, -1:]
