"""The record of what was removed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from itertools import pairwise
from typing import TYPE_CHECKING, Literal

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ._data.recording import Recording
from ._engine import checks
from ._engine.applying import Cleaner, Piece
from ._io.files import PathLike, check_target
from ._io.storage import blaming, read_file, write_file
from ._signal.damage import PULSE_SECONDS, finite
from ._signal.mains import hum_of, lines_left
from ._signal.robust import median
from ._signal.spectra import SpectrumSum
from ._signal.windows import runs
from ._utils import tables
from ._utils.electrodes import electrode_positions, front_to_back
from ._utils.findings import Finding
from ._utils.log import logger, progress, warn
from ._utils.types import Array
from .kinds._base import LinearKind
from .viz._model import plot_removal

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

#: Times a channel's level. What is left of so large an artifact rivals the EEG.
_THRESHOLD = 20.0
#: Times a channel's median removal. A steady loss makes no stretch worse than another.
_UNUSUAL = 3.0
#: The share of the threshold above which what is left in the output is an artifact.
_LEFT_SHARE = 0.4
#: The classes whose removal leaves the EEG under them intact, however large they are.
_HARMLESS = "eye", "heart", "line"
#: Marking more than this share of a recording earns a warning.
_MAX_MARKED = 0.2
_WINDOW_SECONDS = 0.5
#: The number of windows whose running median is taken as the drift.
_DRIFT_WINDOWS = 21
#: Seconds from the start of each block in which the output is searched for hum.
_HUM_SECONDS = 20
_FEWEST_SPECTRA = 8  # in the mean of fewer, noise has peaks like those of hum


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RemovalLog:
    """What was removed, by class, window and channel.

    A window is half a second of a Raw, an epoch, or a whole Evoked. Get a log from
    :meth:`AEDenoise.get_removal_log`, or as ``removal_log_`` after ``apply``.

    Attributes
    ----------
    ch_names : list of str
        The cleaned channels, in the recording's order.
    classes : list of str
        The classes that were removed.
    removed : ndarray, shape (n_classes, n_windows, n_channels)
        The root mean square of what was removed, divided by ``level``.
    level : ndarray, shape (n_channels,)
        The median over windows of each cleaned channel's standard deviation, in volts.
    damaged : ndarray of bool, shape (n_windows, n_channels)
        Where the input had a brief, huge spike, or was saturated, flat or not finite.
    power_removed : float
        The variance of what was removed, as a share of the input's. Both are summed
        over the windows and channels that are not damaged. Mains hum that was not
        removed counts neither here nor in ``level``.
    edges : ndarray, shape (n_windows + 1,) | None
        For a Raw, where the windows start and end, in the seconds of ``raw.times``.
    first_time : float
        The Raw's ``first_time``.
    meas_date : datetime | None
        The Raw's date.
    conditions : list of str | None
        For Epochs, the name of each one's event.
    positions : ndarray, shape (n_channels, 3) | None
        The electrodes in head coordinates, if all of them are known.
    left : ndarray, shape (n_windows, n_channels) | None
        The amplitude of the output without its drift, divided by its usual amplitude on
        that channel (or on the median channel, if that is larger). None in older logs.

        .. versionadded:: 0.3
    evidence : dict
        What was found for the classes ``"heart"`` and ``"line"``, if you chose them.

        .. versionadded:: 0.3
    notes : list of str
        What this cleaning did beyond the fit, such as learning the eyes from its data.

        .. versionadded:: 0.4
    """

    ch_names: list[str]
    classes: list[str]
    removed: Array
    level: Array
    damaged: Array
    power_removed: float
    edges: Array | None
    first_time: float
    meas_date: datetime | None
    conditions: list[str] | None = None
    positions: Array | None = None
    left: Array | None = None
    evidence: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def not_found(self) -> list[str]:
        """The ``classes`` of which nothing was removed."""
        pairs = zip(self.classes, self.removed, strict=True)
        return [name for name, removed in pairs if not removed.any()]

    def __repr__(self) -> str:
        unit = "epochs" if self.edges is None else "windows"
        lacking = f", no {' or '.join(self.not_found)} found" if self.not_found else ""
        return (
            f"<RemovalLog | {len(self.ch_names)} channels, {self.power_removed:.1%} of "
            f"the power removed, {self.get_untrusted().sum()} of {len(self.damaged)} "
            f"{unit} untrusted{lacking}>"
        )

    def get_untrusted(self, *, threshold: float = _THRESHOLD) -> Array:
        """Find the windows that are too damaged to trust, even after cleaning.

        Parameters
        ----------
        threshold : float
            A window is untrusted if, on any channel, it is ``damaged``, its ``left``
            exceeds 0.4 times ``threshold``, or its ``removed`` suddenly exceeds
            ``threshold`` for ``"muscle"`` or ``"other"``. Blinks, heartbeats and hum
            do not count: they can be large, but the EEG under them is intact.

        Returns
        -------
        untrusted : ndarray of bool, shape (n_windows,)
            True for each untrusted window. For Epochs, pass it to ``epochs.drop``.
        """
        if not threshold > 0:
            raise ValueError(f"threshold must be positive, got {threshold!r}.")
        removed = self.removed[~np.isin(self.classes, _HARMLESS)]
        sudden = removed > threshold
        if len(self.damaged) > 2:
            sudden &= removed > _UNUSUAL * np.median(removed, axis=1, keepdims=True)
        wrong = sudden.any(0) | self.damaged
        if self.left is not None:
            wrong |= self.left > _LEFT_SHARE * threshold
        return np.any(wrong, axis=1)

    def to_annotations(self, *, threshold: float = _THRESHOLD) -> mne.Annotations:
        """Mark the untrusted stretches of a Raw as ``BAD_ae_denoise``.

        Marking more than a fifth of the recording causes a warning.

        Parameters
        ----------
        threshold : float
            See :meth:`get_untrusted`.

        Returns
        -------
        annotations : mne.Annotations
            For ``raw.set_annotations``, timed as by MNE's ``annotate_*`` functions.
        """
        if self.edges is None:
            raise ValueError(
                "Only a Raw has stretches to annotate. For Epochs, use "
                "epochs.drop(log.get_untrusted())."
            )
        untrusted = self.get_untrusted(threshold=threshold)
        if (share := untrusted.mean()) > _MAX_MARKED:
            what = (
                f"{share:.0%} of the recording is too damaged to trust, and is marked "
                "BAD_ae_denoise. MNE drops the epochs there."
            )
            remedy = (
                "Look at the data; if a few channels are the cause, add them to "
                "info['bads']."
            )
            warn(Finding(what, "untrusted", remedy, size=share, limit=_MAX_MARKED))
        if self.meas_date is None and self.first_time:
            warn(
                "The Raw is cropped and has no meas_date, so if you add these marks to "
                f"its annotations, MNE sets those {self.first_time:g} s too late. Call "
                "raw.set_meas_date(0) before apply."
            )
        starts, stops = runs(untrusted)
        shift = 0.0 if self.meas_date is None else self.first_time
        onsets, ends = self.edges[starts], self.edges[stops]
        names = ["BAD_ae_denoise"] * len(starts)
        return mne.Annotations(onsets + shift, ends - onsets, names, self.meas_date)

    def to_data_frame(self) -> DataFrame:
        """Make a table with a row for each window and channel.

        Returns
        -------
        table : pandas.DataFrame
            The columns are ``onset`` and ``duration`` (or ``epoch`` and
            ``condition``), ``channel``, ``level``, ``damaged``, and one for each
            class.
        """
        windows, channels = np.indices(self.damaged.shape).reshape(2, -1)
        if self.edges is None:
            table = {"epoch": windows}
            if self.conditions is not None:
                table["condition"] = np.array(self.conditions)[windows]
        else:
            table = {"onset": self.edges[windows]}
            table["duration"] = np.diff(self.edges)[windows]
        table["channel"] = np.array(self.ch_names)[channels]
        table["level"] = self.level[channels]
        table["damaged"] = self.damaged.ravel()
        for name, removed in zip(self.classes, self.removed, strict=True):
            table[name] = removed.ravel()
        return tables.to_data_frame(table)

    def plot(self, *, threshold: float = _THRESHOLD, show: bool = True) -> Figure:
        """Draw an image of channels by time for each class.

        The channels run from the front of the head to the back, where their positions
        are known, and epochs are grouped by condition.

        Parameters
        ----------
        threshold : float
            For the marks on untrusted windows; see :meth:`get_untrusted`.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        rows = front_to_back(self.ch_names, self.positions)
        removed = dict(zip(self.classes, self.removed[..., rows], strict=True))
        names = [self.ch_names[row] for row in rows]
        untrusted = self.get_untrusted(threshold=threshold)
        return plot_removal(
            removed, untrusted, names, self.edges, self.conditions, show
        )

    def save(self, fname: PathLike, *, overwrite: bool = False) -> None:
        """Write the log, for :func:`read_removal_log`.

        Parameters
        ----------
        fname : path-like
            The file, by convention ending in ``-removal.h5``.
        overwrite : bool
            Whether to replace an existing file.
        """
        meta = {f.name: getattr(self, f.name) for f in fields(self)}
        arrays = {k: meta.pop(k) for k in list(meta) if isinstance(meta[k], np.ndarray)}
        meta["meas_date"] = self.meas_date and self.meas_date.isoformat()
        write_file(check_target(fname, overwrite), "removal log", arrays, meta)


def read_removal_log(fname: PathLike) -> RemovalLog:
    """Read a log that :meth:`RemovalLog.save` wrote.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    log : RemovalLog
        The log.
    """
    arrays, meta = read_file(fname, "removal log")
    with blaming(fname):
        date = meta["meas_date"] and datetime.fromisoformat(meta["meas_date"])
        log = RemovalLog(**{**meta, **arrays, "meas_date": date})
        if log.removed.shape != (len(log.classes), len(log.damaged), len(log.ch_names)):
            raise ValueError("its arrays do not fit its names")
        return log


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
    log.notes.extend(cleaner.look.notes if cleaner.look else ())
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
            electrodes = cleaner.blocks.electrodes[np.argsort(cleaner.rows)]
            sites = [core.setup.site_names[i] for i in electrodes]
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
