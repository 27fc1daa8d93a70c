"""Power spectra of data that come in pieces, and the bands that people speak of."""

import numpy as np
from scipy import fft

from .._utils.types import Array
from .windows import cut_windows

#: Hz. Delta reaches down to where evoked responses have much of their power.
BANDS = {
    "delta": (0.5, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 80.0),
}
_WINDOW_SECONDS = 2.0  # of Welch's method
_AROUND_LINE = 2.0  # Hz to each side of mains hum, which no band includes


class SpectrumSum:
    """Welch's average, added up over batches ``(n, n_channels, n_times)``."""

    def __init__(self, sfreq: float, longest: int) -> None:
        self.size = max(4, min(round(_WINDOW_SECONDS * sfreq), longest))
        self.freqs = fft.rfftfreq(self.size, 1 / sfreq)
        taper = np.hanning(self.size + 2)[1:-1]
        self.taper = taper / np.linalg.norm(taper) * np.sqrt(2 / sfreq)
        self.total: Array = np.zeros(())
        self.count = 0

    def by_window(self, batch: Array) -> Array:
        """Return the density in each window, ``(n_windows, n_channels, n_freqs)``."""
        x = np.concatenate(cut_windows(batch, self.size, self.size // 2))
        return np.abs(fft.rfft((x - x.mean(-1, keepdims=True)) * self.taper)) ** 2

    def add(self, batch: Array) -> None:
        """Count a batch."""
        power = self.by_window(batch)
        self.total, self.count = self.total + power.sum(0), self.count + len(power)

    @property
    def mean(self) -> Array:
        """The density by channel and frequency."""
        return self.total / self.count


def in_band(
    freqs: Array, band: tuple[float, float], lines: Array | tuple[float, ...] = ()
) -> Array:
    """Mark the frequencies of a band, but for those of mains hum."""
    clear = np.all(np.abs(freqs[:, None] - np.array(lines)) > _AROUND_LINE, axis=1)
    return (freqs >= band[0]) & (freqs < band[1]) & clear
