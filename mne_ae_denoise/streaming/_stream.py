"""Clean chunks as they arrive, by sliding the offline cleaner over the last seconds."""

from collections.abc import Callable
from time import perf_counter

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._engine.blocks import Request
from .._engine.choosing import not_found
from .._engine.heartbeat import HEART_SECONDS
from .._engine.model import Model
from .._signal.windows import rise
from .._utils.log import logger, one_line, warn
from .._utils.types import Array, check_type
from ..kinds._base import LinearKind
from ._cleaners import MatrixCleaner, WindowCleaner
from ._watch import EyeWatch

_DELAYS = 0.05, 5.0  # s
#: s. The networks were trained on 4 s, and tell drift from blinks only in as much.
_WINDOW_SECONDS = 4.25
#: The share of the delay that a step serves; a sample has seen the rest of it, or more.
_STEP = 0.4
_SHORT_STEP = 0.125  # s; to save time, steps below this serve half of the delay
_HISTORY_SECONDS = 60.0  # that the heartbeat is learnt from
_MAX_BACKLOG = 2.0  # s of work that has piled up


class Stream:
    """A model that cleans live data. Get one from :meth:`AEDenoise.stream`.

    .. versionadded:: 0.2

    Attributes
    ----------
    n_delay : int
        The delay of the output, in samples.
    """

    def __init__(
        self, model: Callable[[], Model], info: mne.Info, delay: float, request: Request
    ) -> None:
        check_type("info", info, mne.Info, "an mne.Info")
        number = isinstance(delay, int | float | np.number)
        self._seen = model()
        is_linear = isinstance(self._seen.core, LinearKind)
        least = 0 if is_linear else _DELAYS[0]
        if not number or not least <= delay <= _DELAYS[1]:
            raise ValueError(
                f"delay must be from {least} to {_DELAYS[1]:g} s, got {delay!r}."
                + ("" if is_linear else " Only kind='spatial' works with no delay.")
            )
        self._model, self._info, self._request = model, info.copy(), request
        self._cleaner_class = MatrixCleaner if is_linear else WindowCleaner
        self._cleaner = self._make_cleaner()
        self._sfreq = sfreq = info["sfreq"]
        self.n_delay = max(0 if is_linear else 2, round(delay * sfreq))
        hop = max(round(_STEP * self.n_delay), round(_SHORT_STEP * sfreq))
        self._hop = min(hop, self.n_delay // 2)
        self._n_window = max(round(_WINDOW_SECONDS * sfreq), 3 * self.n_delay)
        self.reset()

    def __repr__(self) -> str:
        return (
            f"<Stream | {len(self._cleaner.rows)} of {self._info['nchan']} channels, "
            f"{self.n_delay} samples ({self.n_delay / self._sfreq:g} s) late>"
        )

    def reset(self) -> None:
        """Forget the past, as after a gap. The samples still held are dropped."""
        n_channels, n_held = self._info["nchan"], self._n_window
        if "heart" in self._request.classes:
            n_held = max(n_held, round(_HISTORY_SECONDS * self._sfreq))
        self._held = np.zeros((n_channels, n_held))
        self._incoming, self._outgoing = np.zeros((2, n_channels, self._hop))
        self._tail: Array | None = None  # the last step's estimate of the next samples
        self._n_pushed = 0
        self._waiting = np.zeros((n_channels, self.n_delay))  # cleaned by a matrix
        if isinstance(self._cleaner, WindowCleaner):
            self._cleaner.heart = None
        self._stamps: Array | None = None
        self._backlog = 0.0
        self._watch = EyeWatch(n_channels, self._sfreq, self.n_delay)

    def push(self, chunk: ArrayLike) -> Array:
        """Take the next samples, and return as many cleaned ones.

        Parameters
        ----------
        chunk : array, shape (n_channels, n_times)
            All channels of ``info``, of any length. It is not changed.

        Returns
        -------
        cleaned : array, shape (n_channels, n_times)
            The data of ``n_delay`` samples earlier, on every channel; zeros at first.
            They do not depend on how the input was cut into chunks.
        """
        chunk = np.asarray(chunk)
        n_channels, is_real = len(self._held), chunk.dtype.kind in "fiu"
        if chunk.ndim != 2 or len(chunk) != n_channels or not is_real:
            raise ValueError(
                f"chunk must be real numbers of the shape ({n_channels}, n_times), "
                f"channels by times; got {chunk.dtype} of the shape {chunk.shape}."
            )
        if isinstance(cleaner := self._follow_model(), MatrixCleaner):
            cleaned = np.hstack([self._waiting, cleaner.clean(chunk)])
            out, self._waiting = np.split(cleaned, [chunk.shape[1]], axis=1)
        else:
            out = self._slide(cleaner, chunk)
        if "eye" in self._request.classes and cleaner.core.has_eyes:
            self._watch.add(cleaner, chunk, out)
        return out

    def _slide(self, cleaner: WindowCleaner, chunk: Array) -> Array:
        out, done = np.empty(chunk.shape), 0
        while done < chunk.shape[1]:
            at = self._n_pushed % self._hop
            n = min(self._hop - at, chunk.shape[1] - done)
            self._incoming[:, at : at + n] = chunk[:, done : done + n]
            out[:, done : done + n] = self._outgoing[:, at : at + n]
            self._n_pushed, done = self._n_pushed + n, done + n
            if at + n == self._hop:
                started = perf_counter()
                self._step(cleaner)
                self._check_pace(perf_counter() - started)
        return out

    def lsl_callback(
        self, data: Array, timestamps: Array, info: mne.Info
    ) -> tuple[Array, Array]:
        """Clean for mne-lsl: pass this method to ``StreamLSL.add_callback``.

        Parameters
        ----------
        data : array, shape (n_times, n_channels)
            The new samples.
        timestamps : array, shape (n_times,)
            Their times.
        info : mne.Info
            Their channels, which must be those that this stream was made for. Those
            in ``info["bads"]`` are left as they are.

        Returns
        -------
        data : array, shape (n_times, n_channels)
            The cleaned samples. If cleaning fails they are NaN, and the cause is
            logged: an exception would disconnect the stream. A stream of integers
            gets the nearest integers that its type holds, and zeros instead of NaN.
        timestamps : array, shape (n_times,)
            The times at which those were recorded.
        """
        if self._stamps is None and len(timestamps):
            self._stamps = timestamps[0] - np.arange(self.n_delay, 0, -1) / self._sfreq
        if self._stamps is not None:
            joined = np.r_[self._stamps, timestamps]
            timestamps, self._stamps = np.split(joined, [len(timestamps)])
        try:
            if info["ch_names"] != self._info["ch_names"]:
                raise ValueError("the channels are not those that it was made for")
            if info["bads"] != self._info["bads"]:
                self._info["bads"] = list(info["bads"])
                self._renew("bad channels")
                self._tail = None
            cleaned = self.push(data.T).T
        except Exception as error:
            logger.error(f"The stream cannot be cleaned: {one_line(error)}")
            cleaned = np.full(data.shape, np.nan)
        if data.dtype.kind in "iu":  # mne-lsl's buffer would truncate, and wrap around
            limits = np.iinfo(data.dtype)
            cleaned = np.nan_to_num(cleaned).round().clip(limits.min, limits.max)
        return cleaned.astype(data.dtype), timestamps

    def _check_pace(self, seconds: float) -> None:
        """Say once that the steps take longer than the samples that they clean."""
        if self._backlog > _MAX_BACKLOG:
            return
        self._backlog = max(self._backlog + seconds - self._hop / self._sfreq, 0)
        if self._backlog > _MAX_BACKLOG:
            # Logged, because a warning that is raised would stop a live session.
            logger.warning(
                f"Cleaning has fallen {self._backlog:.0f} s behind real time. Use a "
                "longer delay, fewer channels, or kind='spatial'."
            )

    def _step(self, cleaner: WindowCleaner) -> None:
        """Take in one hop, and prepare the output of the next."""
        hop, held = self._hop, self._held
        held[:, :-hop], held[:, -hop:] = held[:, hop:].copy(), self._incoming
        n_seen = min(self._n_pushed, held.shape[1])
        every = round(HEART_SECONDS * self._sfreq / hop) * hop
        if "heart" in self._request.classes and not self._n_pushed % every:
            cleaner.learn_heart(held[:, -n_seen:])
        fade = hop // 2
        first = held.shape[1] - self.n_delay
        self._outgoing = held[:, first : first + hop].copy()
        if self._n_pushed + hop + fade <= self.n_delay:
            return
        window = held[:, -min(n_seen, self._n_window) :]
        removed = np.zeros((len(held), self.n_delay))
        estimate = cleaner.removed(window)[:, -self.n_delay :]
        removed[cleaner.rows, -window.shape[1] :] = estimate
        if self._tail is not None:  # two steps differ a little, which must not click
            removed[:, :fade] += (self._tail - removed[:, :fade]) * rise(fade)[::-1]
        self._tail = removed[:, hop : hop + fade]
        self._outgoing -= removed[:, :hop]

    def _make_cleaner(self) -> MatrixCleaner | WindowCleaner:
        cleaner = self._cleaner_class(self._seen, self._info, self._request)
        for concern in not_found(self._seen.core, self._request.exclude):
            warn(concern)
        if not self._seen.calibrated:
            warn(
                "This model is not fitted to one recording, and cannot adapt to a "
                "stream. It may clean poorly: fit it on a minute of this person's data."
            )
        return cleaner

    def _follow_model(self) -> MatrixCleaner | WindowCleaner:
        if (model := self._model()) is not self._seen:
            self._seen = model
            self._renew("fit")
            self._watch = EyeWatch(self._info["nchan"], self._sfreq, self.n_delay)
        return self._cleaner

    def _renew(self, changed: str) -> None:
        try:
            self._cleaner = self._make_cleaner()
        except ValueError as error:
            warn(
                f"The stream keeps the earlier {changed}, and cleans as before, "
                f"because the change cannot be used. {error}"
            )
