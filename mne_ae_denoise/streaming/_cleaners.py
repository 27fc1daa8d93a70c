"""Clean a stream: its last few seconds with a network, or each sample with a matrix."""

import mne
import numpy as np

from .._data.constraints import find_constraints
from .._data.inspection import warn_units
from .._data.recording import good_rows, with_other_eeg
from .._engine.applying import other_scale, unit_gain
from .._engine.blocks import BlockCleaner, Request
from .._engine.heartbeat import heart_in
from .._engine.matching import match
from .._engine.model import Model
from .._engine.operator import operator
from .._engine.placing import covariance_of, place
from .._signal.damage import AS_IT_IS, bridge, finite, survey
from .._signal.heart import Heart
from .._signal.windows import cut_windows
from .._utils.log import listing, recording_warnings, warn
from .._utils.types import Array
from ..kinds._base import LinearKind

#: Times the typical amplitude: a swing that no artifact on a connected electrode makes.
_DISCONNECTED = 300.0
_CHECK_SECONDS = 4  # from which on the size of the EEG is compared with the fit's
_GLITCH_SHARE = 0.005  # of a window; so few samples are a glitch, which is mended


class WindowCleaner:
    """A model matched to a stream's channels."""

    def __init__(self, model: Model, info: mne.Info, request: Request) -> None:
        if (core := model.core.for_stream()) is None:
            raise ValueError(
                f"kind={model.kind!r} cannot stream: it needs whole windows or long "
                "filters. Use kind='unet' or kind='spatial'."
            )
        self.core = core = core.select(request.exclude)
        self.model, self.info, self.request = model, info, request
        self.electrodes, rows = np.array(list(match(model, info).items())).T
        self.rows = rows[self.electrodes < core.setup.n_eeg]
        ecg = good_rows(info, "ecg")[:1] if "heart" in request.classes else []
        self.rows_read = np.array([*rows, *ecg])
        self.all_eeg = with_other_eeg(info, self.rows)
        self.heart: Heart | None = None
        self.warned = False
        self.scale_checked = False
        if len(self.electrodes) < len(model.ch_names):
            for concern in core.concerns_on_fewer([], self.electrodes):
                warn(concern)

    def removed(self, window: Array) -> Array:
        """Return what to subtract from ``rows`` of ``(n_channels, n_times)``."""
        block, n = window[self.rows_read], len(self.rows)
        seconds = self._seconds(block)
        amplitudes = survey(seconds).amplitude
        if not self.request.classes or not amplitudes[:n].any():
            return np.zeros((n, window.shape[-1]))
        typical = float(np.median(amplitudes[:n][amplitudes[:n] > 0]))
        gain = unit_gain(self.model, typical)
        if gain < 1 and not self.warned:
            self.warned = True
            warn_units(typical)
        if not self.scale_checked and len(seconds) >= _CHECK_SECONDS:
            self.scale_checked = True
            for concern in other_scale(self.model, typical * gain):
                warn(concern)
        # Such a channel is left as it is, and hidden from the others, until it is back.
        low, high = np.quantile(
            finite(block), [_GLITCH_SHARE, 1 - _GLITCH_SHARE], axis=1
        )
        off = (amplitudes == 0) | (high - low > _DISCONNECTED * typical)
        off[len(self.electrodes) :] = False  # an ECG is that large
        block[off], amplitudes[len(self.electrodes) :] = np.nan, AS_IT_IS
        recent = window[None, self.all_eeg, -seconds.shape[-1] :]
        constraints = find_constraints(self.info, self.all_eeg, recent, np.arange(n))
        cleaner = BlockCleaner(
            self.core,
            self.info["sfreq"],
            self.electrodes,
            amplitudes,
            constraints,
            gain,
            self.heart,
        )
        return np.sum(cleaner.estimate(block[None], self.request)[1:], 0)[0]

    def learn_heart(self, history: Array) -> None:
        """Learn the heartbeat anew; an earlier one stays if none is found."""
        n, sfreq = len(self.rows), self.info["sfreq"]
        x = history[np.r_[self.rows, self.rows_read[len(self.electrodes) :]]]
        amplitudes = survey(self._seconds(x)).amplitude
        amplitudes[n:] = AS_IT_IS
        mended = bridge(x[None], amplitudes, sfreq).data
        self.heart = heart_in(list(mended), n, sfreq) or self.heart

    def _seconds(self, x: Array) -> Array:
        size = max(2, min(round(self.info["sfreq"]), x.shape[-1]))
        return cut_windows(x, size, size)


class MatrixCleaner:
    """A linear model matched to a stream's channels."""

    def __init__(self, model: Model, info: mne.Info, request: Request) -> None:
        if not isinstance(model.core, LinearKind):
            raise ValueError(f"kind={model.kind!r} is not one matrix.")
        self.model, self.core = model, model.core
        self.info, self.request = info, request
        self.electrodes, self.rows = np.array(list(match(model, info).items())).T
        self.rows_read = self.rows
        self.matrix = operator(model.core, self.electrodes, request)
        self.names, self.warned = np.array(info["ch_names"])[self.rows], False
        self.first = np.zeros((len(self.rows), 0))  # samples, which show the reference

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
        if len(whole) and (n := round(self.info["sfreq"]) - self.first.shape[1]) > 0:
            self.first = np.c_[self.first, eeg[:, whole[:n]]]
            seen = (
                self.names.tolist(),
                self.info["projs"],
                covariance_of(self.first[None]),
            )
            with recording_warnings(show=len(whole) >= n):  # once they are all there
                at = place(self.model, self.electrodes, *seen)
            with recording_warnings(show=False):
                self.matrix = operator(self.core, self.electrodes, self.request, at)
        out[np.ix_(self.rows, whole)] = self.matrix @ eeg[:, whole]
        return out
