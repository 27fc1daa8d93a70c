"""Clean a stream with a fixed matrix, sample by sample."""

from __future__ import annotations

import mne
import numpy as np

from .._engine.blocks import Request
from .._engine.matching import match
from .._engine.model import Model
from .._engine.operator import operator
from .._utils.log import listing, warn
from .._utils.types import Array
from ..kinds._base import LinearKind


class MatrixCleaner:
    """A linear model matched to a stream's channels."""

    def __init__(self, model: Model, info: mne.Info, request: Request) -> None:
        if not isinstance(model.core, LinearKind):
            raise ValueError(f"kind={model.kind!r} is not one matrix.")
        electrodes, self.rows = np.array(list(match(model, info).items())).T
        self.matrix = operator(model.core, electrodes, request)
        self.names, self.warned = np.array(info["ch_names"])[self.rows], False

    def clean(self, chunk: Array) -> Array:
        """Return a cleaned copy; a sample that is not finite everywhere stays."""
        out, eeg = chunk.astype(float), chunk[self.rows]
        whole = np.flatnonzero(np.isfinite(eeg).all(0))
        if len(whole) < eeg.shape[1] and not self.warned:
            self.warned = True
            names = listing(self.names[~np.isfinite(eeg).all(1)].tolist())
            warn(
                f"The stream has NaN or infinity on {names}. No channel is cleaned at "
                "those samples. If this lasts, add the channels to info['bads']."
            )
        out[np.ix_(self.rows, whole)] = self.matrix @ eeg[:, whole]
        return out
