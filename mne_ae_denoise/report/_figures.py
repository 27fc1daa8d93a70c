"""The figures of merit of a cleaning, and what they say in words."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne

from .._signal.spectra import BANDS
from .._version import __version__
from ..denoise import AEDenoise
from ..removal import RemovalLog

#: The artifacts that an audit gives as a share, and in µV.
LEFT = {"blink": "Blinks", "saccade": "Saccades", "muscle": "Muscle"}
LEFT_UV = LEFT | {"slow_eye": "F7 - F8 slow activity", "steady_muscle": "Steady muscle"}
EVOKED_COLUMNS = {
    "n_trials": ("Trials", "{:.0f}"),
    "snr_gain_db": ("SNR gain, dB", "{:+.2f}"),
    "amplitude_kept": ("Evoked amplitude kept", "{:.0%}"),
    "evoked_power_gain_db": ("Evoked power / noise, dB", "{:+.2f}"),
    "sme_before_uv": ("SME before, µV", "{:.2f}"),
    "sme_after_uv": ("SME after, µV", "{:.2f}"),
}
#: The figures of merit, each with its heading and format.
COLUMNS = {
    "duration": ("Duration, s", "{:.0f}"),
    "n_cleaned": ("Channels cleaned", "{:.0f}"),
    "n_bad": ("Bad EEG channels", "{:.0f}"),
    "level_uv": ("Cleaned level, µV", "{:.1f}"),
    "power_removed": ("Power removed", "{:.0%}"),
    "alpha_kept": ("8–13 Hz power kept", "{:.0%}"),
    "untrusted": ("Untrusted", "{:.1%}"),
    **EVOKED_COLUMNS,
    **{f"kept_{band}": (f"{band.capitalize()} kept", "{:.0%}") for band in BANDS},
    **{
        f"noise_removed_{b}_db": (f"{b.capitalize()} noise removed, dB", "{:+.1f}")
        for b in BANDS
    },
    **{f"{k}_left": (f"{name} left", "{:.0%}") for k, name in LEFT.items()},
    **{f"{k}_left_uv": (f"{name} left, µV", "{:.0f}") for k, name in LEFT_UV.items()},
    "eog_left": ("EOG left", "{:.0%}"),
    "ecg_left": ("ECG left", "{:.0%}"),
}
_CLASSES = dict(eye="ocular", muscle="muscular", heart="cardiac", line="mains")
#: Times a channel's level: a class that never removed this much removed nothing.
_LEAST_REMOVED = 0.01


def model_facts(ae: AEDenoise, strength: float) -> dict[str, str]:
    """Name a fitted model and its settings, for the head of a summary."""
    facts = {"Kind": ae.kind} | ({"Weights": ae.weights_} if ae.weights_ else {})
    options = ae._fitted.core.options
    if "max_loss" in options:
        most = options["max_loss"]
        facts["Budget"] = "none" if most is None else f"{100 * most:g}%"
    own = ae._facts()
    chosen = "eyes", "calibration", "removes"
    facts |= {name.capitalize(): own[name] for name in chosen if name in own}
    return facts | {"Strength": f"{strength:g}"}


def cautions(figures: Mapping[str, Any]) -> list[str]:
    """Say what suggests that brain signal went, in a derivative of 0.1."""
    found = []
    low, high = (figures.get(f"amplitude_kept_{end}") for end in ("low", "high"))
    if low is not None and high is not None and (high < 0.9 or low > 1.1):
        found.append(f"evoked response left at {figures['amplitude_kept']:.0%}")
    alpha = figures.get("alpha_kept")
    if alpha is not None and alpha < 0.7:
        found.append(f"8–13 Hz power left at {alpha:.0%}")
    return found


def format_figure(figures: Mapping[str, Any], name: str) -> str:
    """Format one of ``COLUMNS``, with its 95% interval if it has one."""
    form = COLUMNS[name][1].format
    if figures.get(name) is None:
        return "n/a"
    low, high = (figures.get(f"{name}_{end}") for end in ("low", "high"))
    interval = "" if None in (low, high) else f" [{form(low)}, {form(high)}]"
    return form(figures[name]) + interval


def classes_removed(log: RemovalLog) -> list[str]:
    """Name the classes of which anything was removed."""
    pairs = zip(log.classes, log.removed, strict=True)
    return [name for name, removed in pairs if removed.max() > _LEAST_REMOVED]


def methods_paragraph(
    facts: Mapping[str, str],
    classes: Sequence[str],
    figures: Mapping[str, Any],
    sfreq: float,
    steps: Sequence[str],
) -> str:
    """Describe what happened as a paper would."""
    settings = [
        f"{key.lower()} {facts[key]}"
        for key in ("Kind", "Weights", "Budget", "Strength")
        if key in facts
    ]
    outcome = "It found nothing to remove."
    if classes:
        outcome = (
            f"Artifacts ({', '.join(_CLASSES.get(c, c) for c in classes)}) were "
            f"attenuated, which removed {format_figure(figures, 'power_removed')} of "
            "the power."
        )
    sentences = [
        f"We applied mne-ae-denoise {__version__} ({', '.join(settings)}) in "
        f"MNE-Python {mne.__version__} to the data in {figures['n_cleaned']:.0f} EEG "
        f"channels at {sfreq:g} Hz, without regard to condition.",
        outcome,
        *steps,
    ]
    if figures["untrusted"]:
        share = format_figure(figures, "untrusted")
        sentences.append(f"Of the data, {share} were too damaged to trust.")
    kept = {f"kept_{band}": band for band in BANDS}
    left = {f"{key}_left": name.lower() for key, name in LEFT.items()}
    for names, sentence in (
        (kept, "Of simulated brain signal added to the data, cleaning kept {}"),
        (left, "Of the artifacts found in the data, it left {}"),
    ):
        shares = [
            f"{format_figure(figures, name)} ({label})"
            for name, label in names.items()
            if figures.get(name) is not None
        ]
        if shares:
            sentences.append(sentence.format(", ".join(shares)) + " of the amplitude.")
    return " ".join(sentences)
