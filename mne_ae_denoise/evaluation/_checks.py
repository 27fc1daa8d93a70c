"""An audit's checks against events, and against EOG and ECG channels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._data.events import FEWEST_TRIALS, choose_events
from .._data.recording import good_rows
from .._signal.heart import FEWEST_BEATS, beats_of
from .._signal.spectra import in_band
from .._utils.types import Array
from ..metrics._evoked import amplitude_kept, evoked_z, without_outliers
from ._cleaning import Sample

_TRIAL = -0.2, 0.8  # s
_BEAT = 0.06  # s to each side of the R peak
_EYE_BAND = 1.0, 8.0  # Hz
_CERTAIN = 4.0  # standard deviations
_OF_RESPONSE = 0.15  # of the average's amplitude: less is not worth a caution
#: Between conditions: the p-value, the ratio of amplitudes removed, and the least share
#: of the data's amplitude that the difference has to be.
_UNEQUAL = 0.01, 1.25, 0.05
_MUCH_LEFT = 0.5  # of an artifact's amplitude
_NOTICEABLE = 0.1  # of the EEG's power, on the channel that has most


class Trials(NamedTuple):
    """Baseline-corrected ``(n_trials, n_channels, n_times)``, with their conditions."""

    before: Array
    after: Array
    labels: Array


@dataclass
class Findings:
    """What the checks say."""

    left: dict[str, float] = field(default_factory=dict)
    unknown: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


def cut_trials(sample: Sample, cleaned: Sequence[Array]) -> Trials | str:
    """Cut the trials that lie within the sample, or say why there are none."""
    recording = sample.cleaning.recording
    if isinstance(chosen := choose_events(recording.inst, None), str):
        return chosen
    (events, ids), inst = chosen, recording.inst
    names = {code: name for name, code in ids.items()}
    first, last = (round(t * recording.sfreq) for t in _TRIAL)
    n_baseline = -first if recording.is_raw else int(np.sum(inst.times < 0))
    found = []
    for spans, *pair in zip(sample.spans, sample.eeg, cleaned, strict=True):
        for span, both in zip(spans, np.stack(pair, 1), strict=True):
            if recording.is_epochs:
                if both.shape[-1] == len(inst.times):
                    found.append((both, events[span.item, 2]))
                continue
            onsets = events[:, 0] - inst.first_samp - span.start
            inside = (onsets + first >= 0) & (onsets + last <= both.shape[-1])
            own = zip(onsets[inside], events[inside, 2], strict=True)
            found += [(both[..., at + first : at + last], code) for at, code in own]
    found = [(x, names[code]) for x, code in found if code in names]
    if len(found) < FEWEST_TRIALS:
        audited = f"the {sample.seconds:.0f} s audited"
        return f"Fewer than {FEWEST_TRIALS} trials lie in {audited}."
    trials = np.array([x for x, _ in found])
    trials -= trials[..., :n_baseline].mean(-1, keepdims=True)
    before, after = trials[..., n_baseline:].swapaxes(0, 1)
    return Trials(before, after, np.array([name for _, name in found]))


def check_events(
    trials: Trials | str, ch_names: Sequence[str], found: Findings
) -> None:
    """Ask whether a response was removed, and one condition cleaned more."""
    if isinstance(trials, str):
        found.unknown["events"] = trials
        return
    before, after, labels = trials
    removed, names = before - after, np.unique(labels)
    went, was = (
        np.array([x[labels == name].mean(0) for name in names])
        for x in (removed, before)
    )
    share = np.linalg.norm(went) / (np.linalg.norm(was) or 1)
    if evoked_z(without_outliers(removed), labels) > _CERTAIN and share > _OF_RESPONSE:
        largest = np.abs(went).max((0, 2))
        found.cautions.append(
            f"What was removed holds a response to the events, of up to "
            f"{1e6 * largest.max():.1f} µV at {ch_names[largest.argmax()]}: an "
            "artifact that follows them, or brain signal. Look at the average of what "
            "is removed."
        )
    else:
        found.notes.append(
            f"No response stands out in what was removed from {len(labels)} trials."
        )
    if len(names) < 2:
        return
    from scipy.stats import kruskal

    sizes = [np.sqrt(np.mean(removed[labels == name] ** 2, (1, 2))) for name in names]
    means = np.array([own.mean() for own in sizes])
    p, ratio, least = _UNEQUAL
    if (
        means.max() > ratio * means.min()
        and np.ptp(means) > least * np.sqrt(np.mean(before**2))
        and kruskal(*sizes).pvalue < p
    ):
        found.cautions.append(
            f"{names[means.argmax()]} was cleaned more than {names[means.argmin()]}: "
            f"{1e6 * means.max():.1f} against {1e6 * means.min():.1f} µV a trial. The "
            "conditions differ in their artifacts, so repeat any contrast between them "
            "on the trials that had few."
        )
    else:
        found.notes.append("No condition was clearly cleaned more than another.")


def check_sensors(sample: Sample, cleaned: Sequence[Array], found: Findings) -> None:
    """Measure how much of the EOG and of the heartbeat is left in the EEG."""
    advice = {
        "eog": "The EOG holds some frontal brain signal too, but look for blinks that "
        "were missed.",
        "ecg": "For unet, add 'heart' to exclude; for ICA, see find_bads_ecg.",
    }
    for name, measure in (("eog", _eyes_left), ("ecg", _heart_left)):
        rows = np.array(good_rows(sample.cleaning.recording.info, name))
        left, was = (
            measure(sample, cleaned, sample.read(rows)) if len(rows) else (np.nan, 0)
        )
        found.left[name] = float(left)
        if np.isnan(left):
            lack = (
                "nothing of it stands out in the EEG"
                if len(rows)
                else "there is no such channel"
            )
            found.unknown[name] = lack
        elif left > _MUCH_LEFT and was > _NOTICEABLE:
            found.cautions.append(
                f"{left:.0%} of the {name.upper()}'s trace in the EEG is left. "
                + advice[name]
            )


def _eyes_left(
    sample: Sample, cleaned: Sequence[Array], eog: Sequence[Array]
) -> tuple[float, float]:
    """Regress on the EOG; also return the share of the power that it explained."""

    def slow(batches: Sequence[Array]) -> Array:
        parts = []
        for x in batches:
            freqs = (
                np.arange(x.shape[-1])
                * sample.cleaning.recording.sfreq
                / (2 * x.shape[-1])
            )
            parts += list(fft.dct(x, norm="ortho")[..., in_band(freqs, _EYE_BAND)])
        return np.hstack(parts)

    _, sizes, eyes = np.linalg.svd(slow(eog), full_matrices=False)
    eyes = eyes[sizes > 1e-6 * sizes.max(initial=0)]
    both = [slow(own) for own in (sample.eeg, cleaned)]
    totals = [np.sum(x**2, 1) for x in both]
    by_chance = len(eyes) / max(eyes.shape[1], 1)
    before, after = (
        np.sum((x @ eyes.T) ** 2, 1) - by_chance * t
        for x, t in zip(both, totals, strict=True)
    )
    if before.sum() <= _CERTAIN * by_chance * totals[0].sum():
        return np.nan, 0
    return np.sqrt(max(after.sum(), 0) / before.sum()), np.max(
        before / totals[0].clip(1e-300)
    )


def _heart_left(
    sample: Sample, cleaned: Sequence[Array], ecg: Sequence[Array]
) -> tuple[float, float]:
    """Average around the R peaks; also return that average's share of the power."""
    sfreq = sample.cleaning.recording.sfreq
    pairs = [
        x for both in zip(sample.eeg, cleaned, strict=True) for x in np.stack(both, 1)
    ]
    beats, half = (
        beats_of([x[0] for batch in ecg for x in batch], sfreq),
        round(_BEAT * sfreq),
    )
    trials = np.array(
        [
            both[..., at - half : at + half + 1]
            for both, own in zip(pairs, beats, strict=True)
            for at in np.round(own).astype(int)
            if half <= at < both.shape[-1] - half
        ]
    )
    if len(trials) < FEWEST_BEATS:
        return np.nan, 0
    before, after = (trials - trials.mean(-1, keepdims=True)).swapaxes(0, 1)
    share = np.mean(before.mean(0) ** 2, -1) / np.mean(before**2, (0, 2)).clip(1e-300)
    return max(amplitude_kept(before, after).value, 0), share.max()
