"""Every measure that applies, for one version of one subject's trials."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from .._signal.mains import find_lines
from .._signal.spectra import BANDS, SpectrumSum, in_band
from .._signal.windows import spread
from .._utils.types import Array
from ._fidelity import correlation, psnr, rrmse, spectral_rrmse, ssim
from ._quality import histogram_score, ranking_score
from ._snr import response_checks, snr_of
from ._statistics import (
    Estimate,
    decile_shift,
    decile_vote,
    finite_mean,
    mean_interval,
    ratio,
)
from ._trials import Trials

_MOST_PIECES = 300
_ALPHA_PEAK = 7.0, 13.5  # Hz


@dataclass
class Measures:
    """Figures by column name; ``x_low`` and ``x_high`` are the interval of ``x``."""

    ch_names: list[str]
    overall: dict[str, float] = field(default_factory=dict)
    by_channel: dict[str, Array] = field(default_factory=dict)
    snr: Array = field(default_factory=lambda: np.zeros(0))
    shift: Estimate | None = None


def columns(name: str, estimate: Estimate) -> dict:
    """Spread an estimate over three columns."""
    return dict(zip([name, f"{name}_low", f"{name}_high"], estimate, strict=True))


def measure(trials: Trials, version: int, rows: Array, has_truth: bool) -> Measures:
    """Measure some trials of a version against the first; a truth is the last."""
    before, after = trials.versions[0][rows], trials.versions[version][rows]
    truth = trials.versions[-1][rows] if has_truth else None
    result = Measures(trials.info["ch_names"], {"n_trials": len(rows)})
    overall, by_channel = result.overall, result.by_channel
    masks = trials.response, trials.baseline
    has_trials = trials.response is not None and not trials.averaged

    if trials.response is not None:
        old, new = snr_of(before, *masks), snr_of(after, *masks)
        result.snr = new.ravel()
        by_channel |= columns("snr_gain", mean_interval(new - old))
        overall["snr_gain"] = finite_mean(new - old)
        result.shift, mean_shift = decile_shift(old, new, n_boot=1000 if version else 1)
        overall |= columns("snr_shift", mean_shift)
        overall["deciles_up"] = decile_vote(new, old)
    kept, power = response_checks(before, after, truth, trials.labels[rows], trials)
    if trials.response is not None or has_truth:
        overall |= columns("amplitude_kept", kept)
    if has_trials:
        overall["evoked_power_gain"] = power
        old, new = (snr_of(data.mean(axis=0), *masks) for data in (before, after))
        by_channel["evoked_snr_gain"] = new - old
        overall["evoked_snr_gain"] = finite_mean(new - old)
        # As MNE's compute_sme, which would leave out the window's last sample.
        means = after[..., trials.response].mean(-1)
        n = len(rows) if len(rows) > 1 else np.nan
        by_channel["sme"] = means.std(0) / np.sqrt(n)
        overall["sme"] = finite_mean(by_channel["sme"])
    if trials.response is None and not trials.averaged:
        overall |= _at_rest(before, after, trials.info["sfreq"])
    overall["rms_left"] = ratio(np.linalg.norm(after), np.linalg.norm(before))
    overall["score_1"] = finite_mean(_in_blocks(histogram_score, after))
    ranking = partial(ranking_score, ch_names=result.ch_names)
    overall["score_2"] = finite_mean(_in_blocks(ranking, after))
    if truth is not None:
        fidelity: dict[str, Callable[..., Array]] = {
            "rrmse": rrmse,
            "spectral_rrmse": partial(spectral_rrmse, sfreq=trials.info["sfreq"]),
            "correlation": correlation,
            "ssim": ssim,
        }
        for name, function in fidelity.items():
            values = _in_blocks(function, truth, after)
            by_channel |= columns(name, mean_interval(values))
            overall |= columns(name, mean_interval(finite_mean(values, 1)))
        errors = 10 ** (-_in_blocks(psnr, truth, after) / 10)
        by_channel |= columns("psnr", _pooled_psnr(errors))
        overall |= columns("psnr", _pooled_psnr(finite_mean(errors, 1)))
    return result


def _at_rest(before: Array, after: Array, sfreq: float) -> dict[str, float]:
    """Compare the spectra, of all pieces and of each channel's calmer half."""
    spectrum = SpectrumSum(sfreq, before.shape[-1])
    some = spread(len(before), _MOST_PIECES)
    old, new = (spectrum.by_window(x[some]) for x in (before, after))
    lines = find_lines(list(before[some]), sfreq)
    loudness = old[..., in_band(spectrum.freqs, (0, np.inf), lines)].sum(-1)
    calm = (loudness <= np.median(loudness, axis=0))[..., None]
    found = {}
    for name, band in BANDS.items():
        if (bins := in_band(spectrum.freqs, band, lines)).any():
            for label, weight in (("power", 1), ("calm_power", calm)):
                sums = [np.sum(x[..., bins] * weight, (0, 2)) for x in (new, old)]
                found[f"{name}_{label}_left"] = float(finite_mean(ratio(*sums)))
    if (alpha := in_band(spectrum.freqs, _ALPHA_PEAK)).any():
        power = np.median(new[..., alpha], axis=0).mean(0)
        found["alpha_centre"] = float(ratio(power @ spectrum.freqs[alpha], power.sum()))
    return found


def _pooled_psnr(errors: Array) -> Estimate:
    """Take decibels of the mean error: in a mean of decibels, clean trials rule."""
    mean, _, high = mean_interval(errors)
    value, margin = -10 * np.log10(mean), 10 / np.log(10) * (high / mean - 1)
    return Estimate(value, value - margin, value + margin)


def _in_blocks(function: Callable[..., Array], *arrays: Array) -> Array:
    """Apply to 32 trials at a time, to keep the temporaries small."""
    starts = range(0, len(arrays[0]), 32)
    return np.concatenate([function(*(x[i : i + 32] for x in arrays)) for i in starts])
