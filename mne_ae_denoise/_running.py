"""Run a cleaner over a recording, keep count, and check the output."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ._data.recording import Recording
from ._engine import checks
from ._engine.applying import Cleaner, Piece
from ._signal.damage import PULSE_SECONDS, finite
from ._signal.mains import hum_of, lines_left
from ._signal.robust import median
from ._signal.spectra import SpectrumSum
from ._signal.windows import runs
from ._utils.electrodes import electrode_positions
from ._utils.log import logger, progress, warn
from ._utils.types import Array
from .kinds._base import LinearKind
from .removal import RemovalLog

_WINDOW_SECONDS = 0.5
#: The number of windows whose running median is taken as the drift.
_DRIFT_WINDOWS = 21
#: Seconds from the start of each block in which the output is searched for hum.
_HUM_SECONDS = 20
_FEWEST_SPECTRA = 8  # in the mean of fewer, noise has peaks like those of hum


def run_cleaner(
    cleaner: Cleaner, write: Literal["cleaned", "removed"] | None
) -> RemovalLog:
    """Estimate the artifacts, write into the recording if asked, and keep count."""
    recording, rows, request = cleaner.recording, cleaner.rows, cleaner.request
    tally = Tally(recording, rows, request.classes, cleaner.lines)
    with progress("Cleaning", recording.n_samples) as bar:
        for piece in cleaner.pieces():
            if write == "removed":
                recording.write(piece.items, rows, piece.start, piece.removed)
            elif write == "cleaned" and request.classes and request.strength:
                cleaned = piece.data - piece.removed
                recording.write(piece.items, rows, piece.start, cleaned)
            tally.add(piece)
            bar.update(piece.data[:, 0].size)
    log = tally.finish()
    if "heart" in log.classes:
        log.evidence["heart"] = cleaner.heart_evidence
    if "line" in log.classes:
        left = tally.hum_left() if request.strength == 1 else np.zeros(0)
        log.evidence["line"] = checks.check_hum(
            cleaner.lines, left, "line" in log.not_found
        )
    if request.strength:
        for name in log.evidence.keys() & log.not_found:
            logger.info(f"Nothing is removed as {name!r}: {log.evidence[name]}")
    log.notes.extend(cleaner.notes)
    for note in log.notes:
        logger.info(note)
    if write == "cleaned" and request.classes and request.strength:
        _check_output(cleaner, log, tally)
    return log


def _check_output(cleaner: Cleaner, log: RemovalLog, tally: Tally) -> None:
    """Warn of what a cleaning has left, and of what it should not have taken."""
    recording, core = cleaner.recording, cleaner.blocks.core
    is_matrix = isinstance(core, LinearKind)
    if "eye" in log.classes:
        for concern in cleaner.look.concerns if cleaner.look else ():
            warn(concern)
        remedy = ""
        if (
            cleaner.look
            and cleaner.look.is_new
            and (is_matrix or not cleaner.is_enough)
        ):
            remedy = "Fit on data with such events, and with this reference."
        checks.check_eyes_left(cleaner.eyes_left(), cleaner.request, core, remedy)
        if not cleaner.reads_eog:  # which tells a blink from a response
            names = core.setup.sites or core.setup.electrodes
            sites = [
                names[i] for i in cleaner.blocks.electrodes[np.argsort(cleaner.rows)]
            ]
            eye = log.removed[log.classes.index("eye")]
            checks.check_eyes(eye, log.level, log.ch_names, sites)
        slow = np.isin(log.classes, ["eye", "other"])
        checks.check_bursts(np.linalg.norm(log.removed[slow], axis=0))
    if recording.form == "evoked":
        return
    if is_matrix:
        checks.check_damage(log.damaged, log.ch_names)
    elif "other" in log.classes:
        checks.check_pulses(tally.n_pulses)
    if core.pretrained and set(core.classes) <= set(cleaner.request.exclude):
        good = np.zeros((recording.n_items, recording.n_times), bool)
        for span in recording.spans(skip_bad=True):
            good[span.item, span.start : span.stop] = True
        wanted = np.logical_and.reduceat(
            good[:, : recording.stop], tally.edges[:-1], 1
        ).ravel()
        seconds = np.tile(np.diff(tally.edges), recording.n_items) / recording.sfreq
        checks.check_gross(np.asarray(log.left)[wanted], seconds[wanted])


class Tally:
    """Add up a :class:`RemovalLog` as the pieces of a recording go by."""

    def __init__(
        self, recording: Recording, rows: Array, classes: Sequence[str], lines: Array
    ) -> None:
        self.lines = lines  # of mains hum
        self.n_pulses = 0
        self.recording, self.rows, self.classes = recording, rows, list(classes)
        start, stop = recording.start, recording.stop
        size = round(_WINDOW_SECONDS * recording.sfreq) if recording.is_raw else stop
        size = max(size, 1)
        n_windows = max(1, (stop - start) // size)  # the last takes the remainder
        self.edges = np.append(start + size * np.arange(n_windows), stop)
        shape = recording.n_items, len(rows), n_windows
        self.damaged = np.zeros(shape)
        # Of the input, the output and what was removed.
        self.sums, self.squares = np.zeros((2, 3, *shape))
        self.by_class = np.zeros((len(classes), *shape))  # sums of squares
        self.spectrum = SpectrumSum(recording.sfreq, stop - start)  # of the output

    def add(self, piece: Piece) -> None:
        """Count one piece."""
        data = piece.data
        first = np.searchsorted(self.edges, piece.start, "right") - 1
        last = np.searchsorted(self.edges, piece.start + data.shape[-1])
        cuts = np.maximum(self.edges[first:last] - piece.start, 0)
        where = np.s_[piece.items, :, first:last]
        if piece.damaged.any():
            self.damaged[where] += _by_window(cuts, piece.damaged.astype(float))
            data = finite(data)
            for wide in piece.damaged.sum(1) > 1:
                lengths = np.diff(runs(wide), axis=0) / self.recording.sfreq
                self.n_pulses += int(np.sum(lengths <= 2 * PULSE_SECONDS))
        if "line" in self.classes and data.shape[-1] >= self.spectrum.size:
            some = np.s_[..., : round(_HUM_SECONDS * self.recording.sfreq)]
            whole = ~piece.damaged[some].any(-1, keepdims=True)
            self.spectrum.add((data[some] - piece.removed[some]) * whole)
        if len(self.lines):
            data = data - hum_of(data - piece.removed, self.recording.sfreq, self.lines)
        for i, x in enumerate([data, data - piece.removed, piece.removed]):
            self.sums[i][where] += _by_window(cuts, x)
            self.squares[i][where] += _by_window(cuts, x, x)
        for squares, part in zip(self.by_class, piece.parts, strict=True):
            squares[where] += _by_window(cuts, part, part)

    def hum_left(self) -> Array:
        """Return the frequencies of hum in the output, if ``"line"`` was asked for."""
        if self.spectrum.count < _FEWEST_SPECTRA:
            return np.zeros(0)
        return lines_left(self.spectrum.freqs, self.spectrum.mean)

    def finish(self) -> RemovalLog:
        """Return the log."""
        recording, order = self.recording, np.argsort(self.rows)

        def mean(sums: Array) -> Array:
            """Return ``(n_windows, n_channels)``, in the recording's order."""
            return np.concatenate((sums / np.diff(self.edges))[:, order].swapaxes(1, 2))

        before, after, taken = (
            np.maximum(mean(squares) - mean(sums) ** 2, 0)
            for sums, squares in zip(self.sums, self.squares, strict=True)
        )
        intact = mean(self.damaged) == 0
        counted = intact | ~intact.any(0)
        level = np.nanmedian(np.where(counted, np.sqrt(after), np.nan), axis=0)
        if recording.is_raw:  # a slow artifact hardly varies within a window
            after = after + _off_drift(mean(self.sums[1])) ** 2
        usual = np.nanmedian(np.where(counted, np.sqrt(after), np.nan), axis=0)
        usual = usual.clip(np.median(usual))
        left = np.sqrt(after) * intact / np.where(usual, usual, np.inf)
        power = np.reshape([mean(x) for x in self.by_class], (-1, *intact.shape))
        names = recording.names(self.rows[order])
        known = electrode_positions(recording.info)
        placed = known.keys() >= set(names)
        return RemovalLog(
            ch_names=names,
            conditions=recording.conditions(),
            positions=np.array([known[name] for name in names]) if placed else None,
            classes=self.classes,
            removed=(np.sqrt(power) / np.where(level, level, np.inf)).astype("f4"),
            level=level,
            left=left.astype("f4"),
            damaged=~intact,
            power_removed=float(taken[intact].sum() / (before[intact].sum() or 1)),
            edges=self.edges / recording.sfreq if recording.is_raw else None,
            first_time=float(recording.inst.first_time) if recording.is_raw else 0.0,
            meas_date=recording.info["meas_date"] if recording.is_raw else None,
        )


def _off_drift(means: Array) -> Array:
    """Subtract their running median from ``(n_windows, n_channels)``."""
    padded = np.pad(means, ((_DRIFT_WINDOWS // 2,) * 2, (0, 0)), "edge")
    return means - median(sliding_window_view(padded, _DRIFT_WINDOWS, axis=0))


def _by_window(cuts: Array, *factors: Array) -> Array:
    """Sum a product from each cut to the next. Only the outer windows differ in size.

    Unlike ``np.add.reduceat``, this lets the threads that are cleaning run meanwhile.
    """
    edges = np.unique([0, *cuts[1:2], cuts[-1], factors[0].shape[-1]])
    subscripts, sums = ",".join(["...t"] * len(factors)) + "->...", []
    for start, stop in pairwise(edges):
        shape = *factors[0].shape[:-1], np.sum((start <= cuts) & (cuts < stop)), -1
        windows = (x[..., start:stop].reshape(shape) for x in factors)
        sums.append(np.einsum(subscripts, *windows))
    return np.concatenate(sums, -1)
