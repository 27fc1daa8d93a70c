"""Evoked-based SNR: the response's RMS over the baseline's."""

from typing import Any

import mne
import numpy as np

from .._utils.log import Verbose, log_level, logger
from .._utils.types import Array, form_of
from ._evoked import amplitude_kept, evoked_power_gain
from ._statistics import Estimate, decibels, finite_mean, ratio
from ._trials import Interval, Trials, line_up

_FEWEST_TRIALS = 4
_STEP_SECONDS = 0.1  # a mean over this is about the same after any usual low-pass


def compute_snr(
    inst: mne.BaseEpochs | mne.Evoked,
    *,
    baseline: Interval = (None, 0),
    window: Interval = (0, None),
) -> Array:
    """Compute 20 log10 of the RMS after the stimulus over the RMS before it.

    The baseline's mean is subtracted first.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked
        The data. EEG channels that are not marked bad are used, in their order.
    baseline : tuple of (float | None)
        Start and end of the noise in seconds, inclusive; None is the epoch's edge.
    window : tuple of (float | None)
        The same for the response. Samples of the baseline are left out of it.

    Returns
    -------
    snr : array, shape (n_channels,) or (n_epochs, n_channels)
        In dB; by trial for Epochs. NaN for a flat channel.

    References
    ----------
    Hanrahan (2019). Noise reduction in EEG signals using convolutional autoencoding
    techniques.
    """
    trials = evoked_trials({"inst": inst}, baseline, window)
    snr = snr_of(trials.versions[0], trials.response, trials.baseline)
    return snr[0] if trials.averaged else snr


def compute_snr_gain(
    before: mne.BaseEpochs | mne.Evoked,
    after: mne.BaseEpochs | mne.Evoked,
    *,
    baseline: Interval = (None, 0),
    window: Interval = (0, None),
    verbose: Verbose = None,
) -> Array:
    """Compute the SNR after cleaning less the SNR before.

    Any smoothing raises this SNR. So the evoked amplitude kept and the gain in evoked
    power over across-trial noise are logged beside it; :func:`compare` returns them.

    Parameters
    ----------
    before, after : mne.Epochs | mne.Evoked
        The same data, before and after cleaning. Channels are matched by name.
    baseline, window : tuple of (float | None)
        As in :func:`compute_snr`.
    verbose : bool | str | int | None
        MNE's log level during this call.

    Returns
    -------
    gain : array, shape (n_channels,) or (n_epochs, n_channels)
        In dB, for the EEG channels of ``before`` that are not marked bad.
    """
    with log_level(verbose):
        trials = evoked_trials({"before": before, "after": after}, baseline, window)
        gain, summary = summarize(trials)
        logger.info(summary.replace("\n", "; "))
    return gain[0] if trials.averaged else gain


def evoked_trials(
    versions: dict[str, Any], baseline: Interval, window: Interval
) -> Trials:
    """Line up data whose SNR is defined, or say why it is not."""
    name, first = next(iter(versions.items()))
    if form_of(first) not in ("epochs", "evoked"):
        raise TypeError(
            f"SNR sets a response against its baseline, so {name} must be Epochs or "
            f"Evoked, got {type(first).__name__}."
        )
    if baseline is None:
        raise ValueError("SNR needs a baseline, such as baseline=(None, 0).")
    return line_up(versions, baseline, window)


def snr_of(data: Array, response: Array | None, baseline: Array | None) -> Array:
    """Return the SNR in dB along the last axis, given two masks over it."""
    signal, noise = (np.mean(data[..., mask] ** 2, -1) for mask in (response, baseline))
    return decibels(ratio(signal, noise))


def response_checks(
    before: Array, after: Array, truth: Array | None, labels: Array, trials: Trials
) -> tuple[Estimate, float]:
    """Return the amplitude kept and the gain in evoked power, as far as defined."""
    during = slice(None) if trials.response is None else trials.response
    a, b = before[..., during], after[..., during]
    truth = None if truth is None else truth[..., during]
    if trials.response is not None and not trials.averaged:
        return (
            amplitude_kept(a, b, labels=labels, truth=truth),
            evoked_power_gain(a, b, labels=labels, truth=truth),
        )
    # Without trials to cancel the noise, only a plain slope is left.
    reference = a if truth is None else truth
    slope = ratio(np.vdot(reference, b), np.vdot(reference, reference))
    measurable = trials.averaged or truth is not None
    return Estimate(slope if measurable else np.nan, np.nan, np.nan), np.nan


def summarize(trials: Trials, measure: str = "snr") -> tuple[Array, str]:
    """Return the gain from the first version to the second, and its caption."""
    before, after = trials.versions
    if measure == "snr":
        masks = trials.response, trials.baseline
        gain = snr_of(after, *masks) - snr_of(before, *masks)
    else:
        gain = precision_gain(trials)[None]
    checks = response_checks(before, after, None, trials.labels, trials)
    return gain, caption(finite_mean(gain), *checks, trials.averaged, measure)


def precision_gain(trials: Trials) -> Array:
    """Return by channel how much less the mean amplitude varies over trials.

    In dB, it is ``10 log10(scale^2 * variance before / variance after)``.
    """
    if trials.averaged or len(trials.labels) < _FEWEST_TRIALS:
        raise ValueError(f"measure='precision' needs Epochs, {_FEWEST_TRIALS} or more.")
    before, after = (x[..., trials.response] for x in trials.versions)
    groups = [trials.labels == label for label in np.unique(trials.labels)]
    errors = [
        sum(own.sum() * x[own].mean(-1).var(0) for own in groups)
        for x in (before, after)
    ]
    # How far each channel was shrunk, in its quieter trials and at slow frequencies.
    n_steps = max(1, round(before.shape[-1] / trials.info["sfreq"] / _STEP_SECONDS))
    old, new = (
        np.stack([step.mean(-1) for step in np.array_split(x, n_steps, -1)], -1)
        for x in (before, after)
    )
    power = np.sum(old**2, -1)
    quiet = power <= np.median(power, axis=0)
    scale = ratio(np.sum(quiet * np.sum(old * new, -1), 0), np.sum(quiet * power, 0))
    return decibels(ratio(scale * np.abs(scale) * errors[0], errors[1]))


def caption(
    gain: float, kept: Estimate, power: float, averaged: bool, measure: str = "snr"
) -> str:
    """Put a gain beside its two checks, one a line."""
    name = "Evoked SNR" if averaged else "Single-trial SNR"
    amplitude = f"{kept.value:.0%}" if np.isfinite(kept.value) else "no clear response"
    if np.isfinite(kept.low):
        amplitude += f" ± {kept.high - kept.value:.0%}"
    unknown = "needs Epochs" if averaged else "not measured"
    return (
        f"{name if measure == 'snr' else 'Precision'} {gain:+.2f} dB\n"
        f"amplitude kept: {amplitude}\n"
        f"evoked power / noise: {f'{power:+.2f} dB' if np.isfinite(power) else unknown}"
    )
