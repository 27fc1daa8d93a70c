"""New time courses as an MNE object, timed as a recording is."""

from __future__ import annotations

import mne

from .._utils.types import Array, Instance
from .recording import Recording


def wrap(recording: Recording, data: Array, info: mne.Info) -> Instance:
    """Wrap ``(n_items, n_channels, n_times)``."""
    inst = recording.inst
    info.set_meas_date(inst.info["meas_date"])
    if recording.is_raw:
        raw = mne.io.RawArray(data[0], info, inst.first_samp, verbose="warning")
        annotations = inst.annotations.copy()
        # Without a date, set_annotations counts from the first sample.
        if annotations.orig_time is None:
            annotations.onset -= inst.first_time
        annotations.ch_names.fill(())
        return raw.set_annotations(annotations, emit_warning=False)
    if not recording.is_epochs:
        return mne.EvokedArray(
            data[0], info, inst.times[0], inst.comment, inst.nave, inst.kind
        )
    return mne.EpochsArray(
        data,
        info,
        inst.events,
        inst.times[0],
        inst.event_id,
        on_missing="ignore",
        metadata=inst.metadata,
        selection=inst.selection,
        drop_log=inst.drop_log,
        verbose="error",
    )
