"""Signals that an audit plants, and how much of them comes through.

If a cleaning removes ``r(x)`` from the data ``x``, then of a planted signal ``s``::

    kept = 1 - <r(x + s) - r(x), s> / <s, s>
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache

import mne
import numpy as np
from scipy import fft, ndimage

from .._data.events import FEWEST_TRIALS, choose_events
from .._data.recording import Recording
from .._signal.fields import draw_fields, field_covariance, layout_from_covariance
from .._signal.spectra import BANDS, SpectrumSum, in_band
from .._signal.windows import rise
from .._utils.electrodes import (
    direction_of,
    electrode_positions,
    positions_from_names,
)
from .._utils.types import Array, Data, check_type
from ..metrics._trials import find_rows
from ._cleaning import Cleaning
from ._pair import Pair
from ._sample import Sample

Band = tuple[float, float]
#: By channel: a planted signal times what was taken of it, and times itself.
Products = tuple[Array, Array]

_N_FIELDS = 96
_HEAD_RADIUS = 0.095  # m
_DIPOLE_DEPTHS = 0.45, 0.75  # from the middle, in head radii; the brain ends at 0.9
_LOWEST_DIPOLE = -0.2  # the sine of its elevation, about that of the temporal poles
_SIZE = 0.15  # of the EEG's calm amplitude in each band: as small as an ERP
_CALM_QUANTILE = 0.3  # over windows
_MAX_STANDARD_ERROR = 0.05  # of a share kept
ERRATIC = "small changes of these data change the cleaning too much"
_NARROWEST = 2.0  # Hz
_USABLE = 0.45  # of the sampling rate
#: A low-pass filter that the header does not state shows as a stop band.
_PASS_BAND = 13.0, 25.0  # Hz
_STOP_POWER = 0.003  # of the power in that band
_STOP_OVER_CUTOFF = 1.2  # where the stop band starts
#: The intervals between planted responses, over their length. In a denser train their
#: slow part would merge into an offset, which no cleaning takes.
_INTERVALS = 1.2, 4.0
_FADE = 0.05  # of a planted response, at each end


def calm_spectrum(sample: Sample) -> tuple[Array, Array]:
    """Return frequencies, and the typical channel's density when it is calm."""
    spectrum = SpectrumSum(sample.sfreq, min(x.shape[-1] for x in sample.eeg))
    windows = np.vstack([*map(spectrum.by_window, sample.eeg)])
    return spectrum.freqs, np.median(np.quantile(windows, _CALM_QUANTILE, axis=0), 0)


def pass_band(
    info: mne.Info,
    spectrum: tuple[Array, Array],
    l_freq: float | None,
    h_freq: float | None,
) -> Band:
    """Return the frequencies that the data hold, and that a later filter keeps."""
    freqs, density = spectrum
    high = min(info["lowpass"], _USABLE * info["sfreq"], h_freq or np.inf)
    if (passed := in_band(freqs, _PASS_BAND)).any():
        strong = density >= _STOP_POWER * np.median(density[passed])
        if (stop := freqs[strong].max()) < high:
            high = round(stop / _STOP_OVER_CUTOFF)
    return max(info["highpass"], l_freq or 0.0), high


def usable_bands(held: Band) -> tuple[dict[str, Band], dict[str, str]]:
    """Return the part of each band that lies in ``held``, and why others do not."""
    least, most = held
    bands = {
        name: (max(low, least), min(high, most)) for name, (low, high) in BANDS.items()
    }
    reason = f"the data hold only {least:g} to {most:g} Hz"
    lacking = {n: reason for n, (low, high) in bands.items() if high - low < _NARROWEST}
    if len(lacking) == len(bands):
        raise ValueError(
            f"An audit needs some of the bands from delta to gamma, but {reason}."
        )
    return {name: band for name, band in bands.items() if name not in lacking}, lacking


def draw_probe(
    sample: Sample,
    bands: Mapping[str, Band],
    spectrum: tuple[Array, Array],
    rng: np.random.Generator,
) -> list[Array]:
    """Return small brain-like activity in every band, in batches like the sample's."""
    cleaning, sfreq, n_times = sample.cleaning, sample.sfreq, sample.n_times
    n_fft = fft.next_fast_len(n_times, real=True)
    freqs, shape = fft.rfftfreq(n_fft, 1 / sfreq), np.zeros(n_fft // 2 + 1)
    known, density = spectrum
    for band in bands.values():
        own = in_band(freqs, band, sample.lines)
        shape[own] = np.interp(freqs[own], known[1:], density[1:]) * sfreq / 2
    fields = _allowed(cleaning, _fields(sample, rng))
    # Fewer sources give the same covariance over channels.
    vectors, sizes, _ = np.linalg.svd(fields, full_matrices=False)
    fields = vectors * sizes * _SIZE / np.sqrt(np.sum(sizes**2) / cleaning.n_eeg)
    noise = fft.rfft(rng.standard_normal((len(sizes), n_fft), "f4"))
    waves = fft.irfft(noise * np.sqrt(shape).astype("f4"), n_fft)[:, :n_times]
    ends = np.cumsum([x[:, 0].size for x in sample.eeg])[:-1]
    pieces = np.split(fields @ waves, ends, axis=1)
    return [
        piece.reshape(cleaning.n_eeg, len(x), -1).swapaxes(0, 1)
        for piece, x in zip(pieces, sample.eeg, strict=True)
    ]


def band_losses(
    probe: Sequence[Array],
    taken: Sequence[Array],
    bands: Mapping[str, Band],
    sfreq: float,
) -> dict[str, Products | str]:
    """Return the products of the probe in each band, or why they mean nothing."""
    joined = _join(probe), _join(taken)
    n_fft = fft.next_fast_len(joined[0].shape[-1], real=True)
    a, b = (fft.rfft(x, n_fft) for x in joined)
    found: dict[str, Products | str] = {}
    for name, band in bands.items():
        bins = in_band(fft.rfftfreq(n_fft, 1 / sfreq), band)
        lost, whole = (a[:, bins].conj() * b[:, bins]).real, np.abs(a[:, bins]) ** 2
        # The frequencies are independent, so their scatter gives the standard error.
        scatter = lost.sum(0) - whole.sum(0) * lost.sum() / whole.sum()
        if np.linalg.norm(scatter) > _MAX_STANDARD_ERROR * whole.sum():
            found[name] = ERRATIC
        else:
            found[name] = lost.sum(1), whole.sum(1)
    return found


def match_response(cleaning: Cleaning, signal: mne.Evoked) -> tuple[Array, Array]:
    """Return a response's times and values, on the cleaned channels and their rate."""
    check_type("signal", signal, mne.Evoked, "an mne.Evoked")
    remedy = "Add them with signal.interpolate_to, or mark them bad in the data."
    rows = find_rows(signal, cleaning.ch_names, "signal lacks the channels", remedy)
    evoked = signal.copy().pick(rows)
    if not np.isfinite(evoked.data).all() or not evoked.data.any():
        raise ValueError("signal must be finite, and not zero throughout.")
    evoked.resample(cleaning.recording.sfreq, verbose="error")
    wave = _allowed(cleaning, evoked.data)
    fade = rise(round(_FADE * wave.shape[-1]))
    wave[:, : len(fade)] *= fade
    wave[:, wave.shape[-1] - len(fade) :] *= fade[::-1]
    return evoked.times, wave


def plant_at_random(
    sample: Sample, times: Array, wave: Array, rng: np.random.Generator
) -> list[Array]:
    """Repeat a response at its real size, in batches like the sample's."""
    recording = sample.cleaning.recording
    planted = [np.zeros_like(x) for x in sample.eeg]
    for batch in planted:
        if recording.is_epochs and recording.n_times == batch.shape[-1]:
            batch[:] = [np.interp(recording.inst.times, times, x, 0, 0) for x in wave]
            continue
        n, start = wave.shape[-1], 0
        while start + n <= batch.shape[-1]:
            batch[..., start : start + n] = wave
            start += round(n * rng.uniform(*_INTERVALS))
        batch -= batch.mean(-1, keepdims=True)
    if not any(batch.any() for batch in planted):
        raise ValueError(
            "signal lies outside the epochs' times, or is longer than the data."
        )
    return planted


def signal_loss(planted: Sequence[Array], taken: Sequence[Array]) -> Products:
    """Return the products of a response that was planted in batches."""
    x, lost = _join(planted), _join(taken)
    return np.sum(x * lost, -1), np.sum(x * x, -1)


def loss_at_events(
    cleaning: Cleaning, pair: Pair, times: Array, wave: Array
) -> Products | str:
    """Plant a response at the events, and clean with a model that was fitted with it.

    Return its products in the condition that loses most, or why there are none.
    """
    before, names = pair.before, cleaning.ch_names
    if Recording(before).is_epochs:
        wave = np.array([np.interp(before.times, times, x, 0, 0) for x in wave])
    samples, labels = _event_samples(before, times, pair.conditions)
    groups = [samples[labels == label] for label in np.unique(labels)]
    if not (groups := [own for own in groups if len(own) >= FEWEST_TRIALS]):
        return "the data that were probed hold too few events"
    planted = _with_response(before, names, samples, wave)
    # The two models must see the same data but for the response: fits on different
    # parts of a recording can leave artifacts that differ by more than an ERP.
    try:
        if cleaning.is_repeatable():
            whole, without = cleaning.recording.inst, pair.after
            samples, _ = _event_samples(whole, times, pair.conditions)
            seen = _with_response(whole, names, samples, wave)
        else:
            seen, without = planted, cleaning.refit(before, before)
        cleaned = cleaning.refit(seen, planted)
    except ValueError as error:  # too little data for this kind
        return f"the model could not be fitted again: {str(error).rstrip('.')}"
    added, passed = (
        (new.get_data(names) - old.get_data(names)).swapaxes(0, -2)
        for new, old in ((planted, before), (cleaned, without))
    )
    found = []
    for own in groups:
        want, got = (x.reshape(len(names), -1)[:, own].mean(1) for x in (added, passed))
        found.append((np.sum(want * (want - got), -1), np.sum(want**2, -1)))
    return max(found, key=lambda products: products[0].sum() / products[1].sum())


def _event_samples(
    inst: Data, times: Array, conditions: Sequence[str] | None
) -> tuple[Array, Array]:
    """Return ``(n_trials, n_times)`` of samples, epochs laid end to end, and labels."""
    if Recording(inst).is_epochs:
        samples = np.arange(len(inst) * len(inst.times))
        return samples.reshape(len(inst), -1), inst.events[:, 2]
    if isinstance(chosen := choose_events(inst, conditions), str):
        return np.zeros(0, int), np.zeros(0, int)
    events, ids = chosen
    starts = events[:, 0] - inst.first_samp + round(times[0] * inst.info["sfreq"])
    used = (starts >= 0) & (starts + len(times) <= inst.n_times)
    used &= np.isin(events[:, 2], list(ids.values()))
    return starts[used, None] + np.arange(len(times)), events[used, 2]


def _with_response(
    inst: Data, ch_names: Sequence[str], samples: Array, wave: Array
) -> Data:
    """Return a copy with ``(n_channels, n_times)`` added at each trial's samples."""
    copy = Recording(inst.copy().load_data())
    for name, course in zip(ch_names, wave, strict=True):
        where = slice(None), np.array([inst.ch_names.index(name)]), 0
        x = copy.read(*where, copy.n_times)
        train = np.bincount(samples.ravel(), np.tile(course, len(samples)), x.size)
        if copy.is_raw:
            train -= train.mean()
        # The response would turn a flat or saturated stretch into one that looks sound.
        still = ndimage.binary_opening(x.ravel()[1:] == x.ravel()[:-1])
        train[1:][still] = train[:-1][still] = 0
        copy.write(*where, x + train.reshape(x.shape))
    return copy.inst


def _join(batches: Sequence[Array]) -> Array:
    """Lay batches end to end, as ``(n_channels, n_times)``."""
    return np.hstack([x for batch in batches for x in batch])


def _allowed(cleaning: Cleaning, fields: Array) -> Array:
    """Give ``(n_channels, n)`` the data's reference and projections."""
    return fields - cleaning.constraints @ (cleaning.constraints.T @ fields)


def _fields(sample: Sample, rng: np.random.Generator) -> Array:
    """Return ``(n_channels, n_fields)``: of dipoles, if the electrodes have places."""
    names, recording = sample.cleaning.ch_names, sample.cleaning.recording
    positions = electrode_positions(recording.info)
    # Steps over some 40 ms are mostly theta and alpha; no loud one may decide.
    lag = max(1, round(recording.sfreq / 25))
    steps = _join([x[..., lag::lag] - x[..., :-lag:lag] for x in sample.eeg])
    steps /= np.linalg.norm(steps, axis=0) + np.finfo(float).tiny
    layout = layout_from_covariance(steps @ steps.T)
    placed = np.flatnonzero([name in positions for name in names])
    if 2 * len(placed) <= len(names):
        return draw_fields(field_covariance(layout), _N_FIELDS, rng).T
    # An electrode without a place takes that of the one whose signal is most alike.
    distances = np.linalg.norm(layout[:, None] - layout[placed], axis=-1)
    places = [
        positions.get(name, positions[names[nearest]])
        for name, nearest in zip(names, placed[distances.argmin(1)], strict=True)
    ]
    return _dipole_fields(places, rng)


def _dipole_fields(places: Sequence[Array], rng: np.random.Generator) -> Array:
    """Return the fields of random dipoles in a four-shell sphere, against mastoids."""
    mastoids = positions_from_names(["M1", "M2"]).values()
    electrodes = {
        str(row): _HEAD_RADIUS * direction_of(place)
        for row, place in enumerate([*places, *mastoids])
    }
    height = rng.uniform(_LOWEST_DIPOLE, 1, _N_FIELDS)
    around = np.sqrt(1 - height**2) * np.exp(2j * np.pi * rng.random(_N_FIELDS))
    where = np.column_stack([around.real, around.imag, height])
    where *= _HEAD_RADIUS * rng.uniform(*_DIPOLE_DEPTHS, (_N_FIELDS, 1))
    toward = rng.standard_normal(where.shape)
    toward /= np.linalg.norm(toward, axis=1, keepdims=True)
    ones = np.ones(_N_FIELDS)
    with mne.use_log_level("error"):
        info = mne.create_info(list(electrodes), 100.0, "eeg")
        info.set_montage(mne.channels.make_dig_montage(electrodes, coord_frame="head"))
        dipoles = mne.Dipole(np.cumsum(ones), where, ones, toward, ones)
        fields = mne.make_forward_dipole(dipoles, _sphere(), info)[0]["sol"]["data"]
    return np.asarray(fields[:-2] - fields[-2:].mean(0), float)


@cache
def _sphere() -> mne.bem.ConductorModel:
    return mne.make_sphere_model((0.0, 0.0, 0.0), _HEAD_RADIUS)
