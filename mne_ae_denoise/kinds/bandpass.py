"""The baseline of Caldas et al.: a Butterworth band-pass, run forward and backward."""

from collections.abc import Mapping, Sequence
from typing import Any

from scipy.signal import butter, sosfiltfilt

from .._utils.types import Array
from ._base import Kind, Setup, Stretches


class Bandpass(Kind):
    """Remove what lies outside the band, offsets included. Nothing is learnt."""

    defaults = {"l_freq": 4.0, "h_freq": 45.0, "order": 4}
    note = "bandpass with l_freq=4, the default, removes slow ERPs such as the P3."

    def __init__(self, setup: Setup, options: Mapping[str, Any]) -> None:
        super().__init__(setup, options)
        low, high, order = (self.options[key] for key in ("l_freq", "h_freq", "order"))
        nyquist = setup.sfreq / 2
        wanted = f"from 0.1 to below {nyquist:g} Hz"
        self.require("l_freq", float, lambda value: 0.1 <= value < nyquist, wanted)
        self.require("h_freq", float, lambda value: value > low, "above l_freq")
        self.require("order", int, lambda value: 1 <= value <= 8, "from 1 to 8")
        band = ([low, high], "bandpass") if high < nyquist else (low, "highpass")
        self.sections = butter(order, *band, fs=setup.sfreq, output="sos")
        # A low edge, or a narrow band, rings for longer.
        ringing = min((order + 2) / min(low, (high - low) / 2), 100.0)
        self.context_seconds = ringing  # type: ignore[misc]

    def fit(self, recordings: Sequence[Stretches], seed: int) -> None:
        """Do nothing."""

    def calibrate(self, recording: Stretches, channels: Array) -> None:
        """Do nothing."""

    def estimate(self, batch: Array, channels: Array) -> dict[str, Array]:
        return {"other": batch - self.encode(batch, channels)}

    def encode(self, batch: Array, channels: Array) -> Array:
        pad = min(round(self.context_seconds * self.setup.sfreq), batch.shape[-1] - 1)
        return sosfiltfilt(self.sections, batch, padtype="even", padlen=pad)

    def get_state(self) -> dict[str, Array]:
        return {}

    def set_state(self, state: Mapping[str, Array]) -> None:
        """Do nothing: the options say it all."""
