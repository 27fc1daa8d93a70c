"""Signals that an audit plants, and how much of them comes through."""

from __future__ import annotations

from collections.abc import Sequence

import mne
import numpy as np
from scipy import fft

from .._signal.fields import (
    draw_fields,
    field_covariance,
    layout_from_covariance,
    layout_from_positions,
)
from .._signal.spectra import BANDS, SpectrumSum, in_band
from .._signal.windows import rise
from .._utils.electrodes import canonical_names, electrode_positions
from .._utils.log import listing
from .._utils.types import Array
from ._cleaning import Sample

_N_FIELDS = 48
_SIZE = 0.15  # of the EEG's calm amplitude in each band: as small as an ERP
_CALM = 0.3  # a quantile over windows
_NARROWEST = 2.0  # Hz
_USABLE = 0.45  # of the sampling rate
#: The intervals between planted responses, over their length. In a denser train their
#: slow part would merge into an offset, which no cleaning takes.
_INTERVALS = 1.2, 4.0
_FADE = 0.05  # of a planted response, at each end


def usable_bands(
    info: mne.Info,
) -> tuple[dict[str, tuple[float, float]], dict[str, str]]:
    """Return the part of each band that the data hold, and why others are not held."""
    least, most = info["highpass"], min(info["lowpass"], _USABLE * info["sfreq"])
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
    sample: Sample, bands: dict[str, tuple[float, float]], rng: np.random.Generator
) -> list[Array]:
    """Return small, smooth fields in every band, in batches like the sample's."""
    cleaning, sfreq = sample.cleaning, sample.cleaning.recording.sfreq
    spectrum = SpectrumSum(sfreq, min(x.shape[-1] for x in sample.eeg))
    calm = np.median(
        np.quantile(np.vstack([*map(spectrum.each, sample.eeg)]), _CALM, axis=0), axis=0
    )
    n_times = sum(x[:, 0].size for x in sample.eeg)
    n_fft = fft.next_fast_len(n_times, real=True)
    freqs, shape = fft.rfftfreq(n_fft, 1 / sfreq), np.zeros(n_fft // 2 + 1)
    for band in bands.values():
        own = in_band(freqs, band, sample.lines)
        shape[own] = np.interp(freqs[own], spectrum.freqs[1:], calm[1:]) * sfreq / 2
    noise = fft.rfft(rng.standard_normal((_N_FIELDS, n_fft), "f4"))
    waves = fft.irfft(noise * np.sqrt(shape / _N_FIELDS).astype("f4"), n_fft)[
        :, :n_times
    ]
    fields = allowed(
        sample, draw_fields(field_covariance(_layout(sample)), _N_FIELDS, rng).T
    )
    fields *= _SIZE / np.sqrt(np.mean(fields**2))
    ends = np.cumsum([x[:, 0].size for x in sample.eeg])[:-1]
    return [
        piece.reshape(cleaning.n_eeg, len(x), -1).swapaxes(0, 1)
        for piece, x in zip(
            np.split(fields @ waves, ends, axis=1), sample.eeg, strict=True
        )
    ]


def band_losses(
    probe: Sequence[Array],
    taken: Sequence[Array],
    bands: dict[str, tuple[float, float]],
    sfreq: float,
) -> dict[str, tuple[Array, Array]]:
    """Return, by band and channel, the probe times what was taken, and times itself."""
    joined = [np.hstack([np.hstack(list(x)) for x in own]) for own in (probe, taken)]
    n_fft = fft.next_fast_len(joined[0].shape[-1], real=True)
    a, b = (fft.rfft(x, n_fft) for x in joined)
    products = (a.conj() * b).real, np.abs(a) ** 2
    masks = {
        name: in_band(fft.rfftfreq(n_fft, 1 / sfreq), band)
        for name, band in bands.items()
    }
    return {
        name: (products[0][:, m].sum(1), products[1][:, m].sum(1))
        for name, m in masks.items()
    }


def plant(sample: Sample, signal: mne.Evoked, rng: np.random.Generator) -> list[Array]:
    """Repeat a response at its real size, in batches like the sample's."""
    cleaning, recording = sample.cleaning, sample.cleaning.recording
    if not isinstance(signal, mne.Evoked):
        raise TypeError(f"signal must be an mne.Evoked, got {type(signal).__name__}.")
    theirs = dict(zip(canonical_names(signal.ch_names), signal.ch_names, strict=True))
    keys = canonical_names(cleaning.ch_names)
    names = [
        n if n in signal.ch_names else theirs.get(k)
        for n, k in zip(cleaning.ch_names, keys, strict=True)
    ]
    if missing := [
        n for n, found in zip(cleaning.ch_names, names, strict=True) if found is None
    ]:
        raise ValueError(
            f"signal lacks the channels {listing(missing)}. Interpolate it to them, as "
            "with signal.interpolate_to, or mark them bad in the data."
        )
    evoked = signal.copy().pick(names).reorder_channels(names)
    if not np.isfinite(evoked.data).all() or not evoked.data.any():
        raise ValueError("signal must be finite, and not zero throughout.")
    wave = allowed(sample, evoked.resample(recording.sfreq, verbose="error").data)
    fade = rise(round(_FADE * wave.shape[-1]))
    wave[:, : len(fade)] *= fade
    wave[:, wave.shape[-1] - len(fade) :] *= fade[::-1]
    planted = [np.zeros_like(x) for x in sample.eeg]
    for batch in planted:
        if recording.is_epochs and len(recording.inst.times) == batch.shape[-1]:
            times = recording.inst.times
            batch[:] = [np.interp(times, evoked.times, row, 0, 0) for row in wave]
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


def allowed(sample: Sample, fields: Array) -> Array:
    """Give ``(n_channels, n)`` the data's reference and projections."""
    basis = sample.cleaning.constraints
    return fields - basis @ (basis.T @ fields)


def _layout(sample: Sample) -> Array:
    names = sample.cleaning.ch_names
    positions = electrode_positions(sample.cleaning.recording.info)
    if len(names) > 1 and 2 * len(positions.keys() & set(names)) > len(names):
        return layout_from_positions(names, positions)
    # Steps over some 40 ms are mostly theta and alpha; no loud one may decide.
    lag = max(1, round(sample.cleaning.recording.sfreq / 25))
    steps = np.hstack(
        [np.hstack(list(x[..., lag::lag] - x[..., :-lag:lag])) for x in sample.eeg]
    )
    steps /= np.linalg.norm(steps, axis=0) + np.finfo(float).tiny
    return layout_from_covariance(steps @ steps.T)
