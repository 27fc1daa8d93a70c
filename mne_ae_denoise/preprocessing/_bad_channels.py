"""Find bad channels, mark them, and repair them."""

from __future__ import annotations

import mne
import numpy as np

from .._data.recording import Recording, eeg_rows, good_rows, sample_spans
from .._signal.damage import finite, survey
from .._signal.faults import NOT_EEG, WINDOW_SECONDS, find_faults
from .._signal.windows import pad_to
from .._utils.electrodes import electrode_positions, type_from_name
from .._utils.log import Verbose, listing, log_level, logger, warn
from .._utils.types import Array, Data, form_of

MARKED = "marked bad beforehand"
_MOST_WINDOWS, _MOST_VALUES = 300, 2**24
_FEWEST_SECONDS = 1.0
#: Splines need this many electrodes, and the good ones to be this share of all.
_FEWEST_GOOD, _LEAST_GOOD = 8, 2 / 3


def find_bad_channels(inst: Data, *, verbose: Verbose = None) -> dict[str, str]:
    """Find EEG channels that are faulty for a tenth of the time or more.

    Blinks and muscle alone do not make a channel bad. No positions are needed, and no
    filtering; the reference does not matter.

    .. versionadded:: 0.2

    Parameters
    ----------
    inst : Raw | Epochs
        The data, which are neither changed nor loaded. Up to 10 minutes from all over
        them are used, outside ``BAD`` spans. Channels in ``info["bads"]`` are skipped.
    verbose : bool | str | int | None
        MNE's log level during this call.

    Returns
    -------
    bads : dict
        The reason by name: ``"flat"``, ``"noisy"``, ``"unrelated to its neighbours"``,
        ``"bridged"`` or ``"not EEG"``. Add them with
        ``inst.info["bads"] += list(bads)``.

    See Also
    --------
    preprocess : Also cleans the others, and repairs these.

    Notes
    -----
    With fewer than 12 channels none is found unrelated. With fewer than 8, only one
    that is 8 times as loud as the others is found noisy.
    """
    if form_of(inst) not in ("raw", "epochs"):
        raise TypeError(f"inst must be a Raw or Epochs, got {type(inst).__name__}.")
    with log_level(verbose):
        eeg_rows(inst.info)  # says so if there is no EEG
        names = inst.ch_names
        found = {
            names[r]: NOT_EEG
            for r in good_rows(inst.info, "eeg")
            if type_from_name(names[r])
        }
        rows = np.array(
            [r for r in good_rows(inst.info, "eeg") if names[r] not in found], int
        )
        if len(rows):
            lazy_epochs = form_of(inst) == "epochs" and not inst.preload
            windows = _windows(
                Recording(inst.copy().drop_bad() if lazy_epochs else inst), rows
            )
            counter = survey(windows).counter
            found |= {names[row]: NOT_EEG for row in rows[counter]}
            if not counter.all():
                faults = find_faults(windows[:, ~counter], inst.info["sfreq"])
                found |= {names[rows[~counter][i]]: why for i, why in faults.items()}
        found = {name: found[name] for name in names if name in found}
        logger.info(
            "Bad channels: "
            + (listing([f"{k} ({v})" for k, v in found.items()], 40) or "none")
        )
    return found


def mark_channels(raw: mne.io.BaseRaw) -> dict[str, str]:
    """Set types and ``info["bads"]`` in place; return the reason for each change."""
    eeg = [raw.ch_names[row] for row in eeg_rows(raw.info).values()]
    earlier = {name: MARKED for name in raw.info["bads"] if name in eeg}
    found = earlier | find_bad_channels(raw)
    found |= {name: NOT_EEG for name in eeg if type_from_name(name)}
    if len(found) == len(eeg):
        reasons = listing([f"{name} ({why})" for name, why in found.items()])
        raise ValueError(f"No good EEG channel is left: {reasons}.")
    types = {
        n: type_from_name(n) or "misc" for n, why in found.items() if why == NOT_EEG
    }
    raw.set_channel_types(types, on_unit_change="ignore")
    raw.info["bads"] = list(
        dict.fromkeys([*raw.info["bads"], *(n for n in found if n not in types)])
    )
    return {name: found[name] for name in raw.ch_names if name in found}


def repair(raw: mne.io.BaseRaw) -> None:
    """Interpolate the bad EEG channels in place, or warn of why some stay marked."""
    eeg = [raw.ch_names[row] for row in sorted(eeg_rows(raw.info).values())]
    bads = [name for name in eeg if name in raw.info["bads"]]
    if not bads:
        return
    positions = electrode_positions(raw.info)
    good = [name for name in eeg if name not in bads and name in positions]
    wanted = [name for name in bads if name in positions]
    cause = "they have no positions; call set_montage first"
    if wanted and len(good) < max(_FEWEST_GOOD, _LEAST_GOOD * len(eeg)):
        wanted, cause = [], f"only {len(good)} good electrodes have positions"
    if wanted:
        # MNE's splines are linear, so their weights serve without changing the montage.
        info = mne.create_info(good + wanted, raw.info["sfreq"], "eeg")
        places = {name: positions[name] for name in info["ch_names"]}
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        info["bads"] = wanted
        identity = mne.io.RawArray(np.eye(info["nchan"]), info, verbose="error")
        weights = identity.interpolate_bads(verbose="error").get_data()[
            len(good) :, : len(good)
        ]
        sources, targets = (
            mne.pick_channels(raw.ch_names, n, ordered=True) for n in (good, wanted)
        )
        for start in range(0, raw.n_times, step := _MOST_VALUES // len(good)):
            span = slice(start, start + step)
            raw[targets, span] = weights @ raw[sources, span][0]
        raw.info["bads"] = [name for name in raw.info["bads"] if name not in wanted]
        logger.info(f"Interpolated {listing(wanted, 40)}")
    if left := [name for name in bads if name not in wanted]:
        warn(f"{listing(left)} stay marked bad and are not interpolated: {cause}.")


def _windows(recording: Recording, rows: Array) -> Array:
    spans = recording.spans(skip_bad=True, rows=rows)
    n_samples = sum(span.stop - span.start for span in spans)
    if n_samples < _FEWEST_SECONDS * recording.sfreq:
        raise ValueError(
            f"Finding bad channels needs {_FEWEST_SECONDS:g} s of data outside BAD "
            "spans, "
            f"but there are {n_samples / recording.sfreq:.2f} s."
        )
    size = round(WINDOW_SECONDS * recording.sfreq)
    chosen = sample_spans(
        spans, size, min(_MOST_WINDOWS * size, _MOST_VALUES // len(rows))
    )
    size = int(np.median([span.stop - span.start for span in chosen]))
    pieces = (
        recording.read_span(span, rows)
        for span in chosen
        if 2 * (span.stop - span.start) > size
    )
    # A window with a gap in it counts as flat.
    windows = np.array([pad_to(x, size)[:, :size] for x in pieces])
    return finite(windows) * np.isfinite(windows).all(-1, keepdims=True)
