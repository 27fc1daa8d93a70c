"""Between a recording's sampling rate and the networks' own."""

import math

import numpy as np
import torch
from scipy.fft import irfft, next_fast_len, rfft
from torch import Tensor

from ...._signal.windows import cut_windows, overlap_add
from ...._utils.types import Array
from .._3_filters.features import RATE

_CROSSOVER = 0.875, 0.985  # of the networks' Nyquist frequency: 56 to 63 Hz


class Resampler:
    """Take stretches of ``n_times`` samples to about ``RATE`` and back, undelayed."""

    def __init__(self, sfreq: float, n_times: int) -> None:
        # The networks were trained at varied speeds, so a nearby rate that gives a
        # quick FFT serves as well as the exact one.
        ratios = [
            (p, next_fast_len(max(round(p * sfreq / RATE), 1))) for p in range(1, 9)
        ]
        self.up, self.down = min(ratios, key=lambda r: abs(r[0] / r[1] * sfreq - RATE))
        self.n_times, self.n_low = n_times, math.ceil(n_times * self.up / self.down)
        self.margin = math.ceil(RATE / 4 / self.up)
        self.cycles = next_fast_len(math.ceil(n_times / self.down) + 2 * self.margin)

    def split(self, x: Tensor) -> tuple[Tensor, Tensor | None]:
        """Return what the networks see, and what is too fast for them, if anything."""
        if self.up == self.down:
            return x, None
        spectrum = self._spectrum(x, self.down)
        if self.up > self.down:
            return self._signal(spectrum, self.up, self.n_low).to(x.device), None
        n_bins = self.cycles * self.up // 2 + 1
        ramp = np.interp(np.linspace(0, 1, n_bins), _CROSSOVER, (0, np.pi / 2))
        low = spectrum[..., :n_bins] * (np.cos(ramp) ** 2).astype(spectrum.real.dtype)
        spectrum[..., :n_bins] -= low
        return (
            self._signal(low, self.up, self.n_low).to(x.device),
            self._signal(spectrum, self.down, self.n_times).to(x.device),
        )

    def restore(self, low: Tensor) -> Tensor:
        """Go back to the recording's rate."""
        if self.up == self.down:
            return low
        spectrum = self._spectrum(low, self.up)
        return self._signal(spectrum, self.down, self.n_times).to(low.device)

    def _spectrum(self, x: Tensor, per_cycle: int) -> Array:
        before = self.margin * per_cycle
        after = self.cycles * per_cycle - before - x.shape[-1]
        padded = np.pad(x.cpu().numpy(), [(0, 0), (0, 0), (before, after)], "reflect")
        # The two ends meet in the FFT; a step there would ring into the signal.
        rise = np.arange(before) / before
        middle = (padded[..., :1] + padded[..., -1:]) / 2
        for end, weight in (
            (padded[..., :before], 1 - rise),
            (padded[..., -before:], rise),
        ):
            end += weight * (middle - end)
        # SciPy's, because next_fast_len gives sizes that are slow in torch.
        return rfft(padded, norm="forward")

    def _signal(self, spectrum: Array, per_cycle: int, n_times: int) -> Tensor:
        x = irfft(spectrum, self.cycles * per_cycle, norm="forward")
        return torch.from_numpy(x[..., self.margin * per_cycle :][..., :n_times])


def without_mains(x: Array, sfreq: float, lines: Array) -> Array:
    """Set mains hum aside.

    It is kept: a gate would chop it into sidebands, which no notch filter could take
    out afterwards.
    """
    if not len(lines):
        return x
    size = min(round(2 * sfreq), x.shape[-1])
    times = np.arange(size) / sfreq
    phases = 2 * np.pi * np.outer(lines, times)
    waves = np.concatenate([np.sin(phases), np.cos(phases)])
    taper = np.sin(np.pi * (np.arange(size) + 0.5) / size)
    # Tapered least squares, with a constant and a slope to take up the drift.
    fit = (
        np.linalg.pinv(np.vstack([waves, np.ones(size), times]) * taper)
        * taper[:, None]
    )
    hum = cut_windows(x, size, size // 2) @ fit[:, : len(waves)] @ waves
    return x - overlap_add(hum, x.shape[-1], size // 2)
