"""The figures of merit of a cleaning, and what they say in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import mne

from .._signal.spectra import BANDS
from .._version import __version__
from ..denoise import AEDenoise

#: The figures of merit, each with its heading and format.
COLUMNS = {
    "duration": ("Duration, s", "{:.0f}"),
    "n_cleaned": ("Channels cleaned", "{:.0f}"),
    "n_bad": ("Bad EEG channels", "{:.0f}"),
    "level_uv": ("Cleaned level, µV", "{:.1f}"),
    "power_removed": ("Power removed", "{:.0%}"),
    "alpha_kept": ("8–13 Hz power kept", "{:.0%}"),
    "untrusted": ("Untrusted", "{:.1%}"),
    "n_trials": ("Trials", "{:.0f}"),
    "snr_gain_db": ("SNR gain, dB", "{:+.2f}"),
    "amplitude_kept": ("Evoked amplitude kept", "{:.0%}"),
    "evoked_power_gain_db": ("Evoked power / noise, dB", "{:+.2f}"),
}
#: The same for those of the audit.
AUDIT_COLUMNS = {
    **{f"kept_{band}": (f"{band.capitalize()} kept", "{:.0%}") for band in BANDS},
    **{
        f"noise_removed_{band}_db": (
            f"{band.capitalize()} noise removed, dB",
            "{:+.1f}",
        )
        for band in BANDS
    },
    "eog_left": ("EOG left", "{:.0%}"),
    "ecg_left": ("ECG left", "{:.0%}"),
}
COLUMNS |= AUDIT_COLUMNS
_CLASSES = {
    "eye": "ocular",
    "muscle": "muscular",
    "heart": "cardiac",
    "line": "mains",
    "other": "other",
}


def model_facts(ae: AEDenoise, strength: float) -> dict[str, str]:
    """Name a fitted model and its settings, for the head of a summary."""
    facts = {"Kind": ae.kind} | ({"Weights": ae.weights_} if ae.weights_ else {})
    options = ae._fitted.core.options
    if "max_loss" in options:
        most = options["max_loss"]
        facts["Budget"] = "none" if most is None else f"{100 * most:g}%"
    return facts | {"Strength": f"{strength:g}"}


def cautions(figures: Mapping[str, Any]) -> list[str]:
    """Say what suggests that brain signal went with the artifacts."""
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


def methods_paragraph(
    facts: Mapping[str, str],
    classes: Sequence[str],
    figures: Mapping[str, Any],
    info: mne.Info,
) -> str:
    """Describe this cleaning as a paper would."""
    own = [
        f"{key.lower()} {facts[key]}"
        for key in ("Kind", "Weights", "Strength")
        if key in facts
    ]
    text = (
        f"Artifacts ({', '.join(_CLASSES.get(c, c) for c in classes) or 'none'}) were "
        f"attenuated in {figures['n_cleaned']:.0f} EEG channels at "
        f"{info['sfreq']:g} Hz with mne-ae-denoise {__version__} ({', '.join(own)}) "
        f"in MNE-Python {mne.__version__}, without regard to condition. "
    )
    if facts.get("Budget", "none") != "none":
        text += (
            f"The model was set to take at most {facts['Budget']} of a brain "
            "signal's amplitude where it could. "
        )
    text += (
        f"This removed {format_figure(figures, 'power_removed')} of the power, and "
        f"{format_figure(figures, 'untrusted')} of the data were too damaged to trust. "
    )
    measured = [band for band in BANDS if figures.get(f"kept_{band}") is not None]
    if kept := [f"{format_figure(figures, f'kept_{b}')} ({b})" for b in measured]:
        text += (
            "Of brain-like probes added to the recording, cleaning kept "
            f"{', '.join(kept)} of the amplitude. "
        )
    if figures.get("amplitude_kept") is not None:
        share = format_figure(figures, "amplitude_kept")
        text += f"Of the evoked response it kept {share} (95% CI). "
    return text.strip()
