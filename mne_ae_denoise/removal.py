"""The record of what was removed."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import TYPE_CHECKING

import mne
import numpy as np

from ._io.files import PathLike, check_target
from ._io.storage import blaming, read_file, write_file
from ._signal.windows import runs
from ._utils import tables
from ._utils.electrodes import front_to_back
from ._utils.findings import Finding
from ._utils.log import warn
from ._utils.types import Array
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
