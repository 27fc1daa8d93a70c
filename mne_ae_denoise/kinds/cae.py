"""The linear convolutional autoencoder of Hanrahan (2019).

It is a learned smoother: it takes out fast noise, and cannot remove a blink.
docs/kinds.md lists the departures from the paper.
"""

from functools import cached_property

import numpy as np
import torch
from scipy.signal import oaconvolve
from scipy.signal.windows import tukey
from torch import Tensor, nn
from torch.nn import functional

from .._utils.types import Array
from ._trained import Trained

_RATE = 1000.0  # the paper's, so that one latent step spans 35 ms at any rate
_STEP = 35
_FILTER_SECONDS = 0.25  # to each side


class Network(nn.Module):
    """Conv 25 x 7, pool 7, conv 5 x 3, pool 5, and the same backwards."""

    def __init__(self) -> None:
        super().__init__()
        self.encode1 = nn.Conv1d(1, 25, kernel_size=7, bias=False)
        self.encode2 = nn.Conv1d(25, 5, kernel_size=3, bias=False)
        self.decode2 = nn.Conv1d(5, 25, kernel_size=3, bias=False)
        self.decode1 = nn.Conv1d(25, 1, kernel_size=7, bias=False)

    def encode(self, x: Tensor) -> Tensor:
        return _convolve_pool(_convolve_pool(x, self.encode1, 7), self.encode2, 5)

    def forward(self, x: Tensor) -> Tensor:
        x = _repeat_convolve(self.encode(x), 5, self.decode2)
        return _repeat_convolve(x, 7, self.decode1)


class CAE(Trained):
    """Train the network on single channels, and apply it as a zero-phase filter."""

    defaults = {
        **Trained.defaults,
        "patience": 5,
        "learning_rate": 0.02,
        "as_filter": True,
    }
    note = "cae is a learned smoother: blinks stay. To remove them, use kind='unet'."
    rate = _RATE
    window_seconds = 0.7
    stride = _STEP
    max_examples = 2048

    def check_options(self) -> None:
        self.require("as_filter", bool, lambda value: True, "True or False")

    def build(self) -> nn.Module:
        return Network()

    def estimate(self, batch: Array, channels: Array) -> dict[str, Array]:
        if not self.options["as_filter"]:
            return super().estimate(batch, channels)
        half = len(self.taps) // 2
        x = np.pad(batch, [(0, 0), (0, 0), (half, half)], "reflect", reflect_type="odd")
        smooth = oaconvolve(x, self.taps[None, None], "valid", axes=-1)
        return {"other": batch - smooth}

    @cached_property
    def taps(self) -> Array:
        """The network as a filter at the recording's rate.

        Pooling makes its output depend on where the input starts within a latent step.
        The mean over all such starts is time-invariant, and free of aliasing.
        """
        # One impulse at each sample of the middle one of seven steps.
        impulses = torch.eye(7 * _STEP, dtype=torch.float32)[3 * _STEP : 4 * _STEP]
        impulses = impulses[:, None].to(self.setup.device)
        with torch.no_grad():
            responses = self.module(impulses)[:, 0].cpu().numpy()
        response = np.mean([np.roll(r, -i) for i, r in enumerate(responses)], axis=0)
        lags = (np.arange(len(response)) - 3 * _STEP) / _RATE

        half = round(_FILTER_SECONDS * self.setup.sfreq)
        freqs = np.fft.rfftfreq(2 * half + 1, 1 / self.setup.sfreq)
        gain = np.cos(2 * np.pi * np.outer(freqs, lags)) @ response  # with no delay
        gain[freqs > _RATE / 2] = 0
        taps = np.fft.fftshift(np.fft.irfft(gain, 2 * half + 1)) * tukey(2 * half + 1)
        # Offsets and drift pass whole, however well the network has learnt to.
        slow = np.hanning(2 * half + 1)
        return taps + (1 - taps.sum()) * slow / slow.sum()


# With no activation between them, a convolution and its pooling are one strided
# convolution, which is several times cheaper.
def _convolve_pool(x: Tensor, layer: nn.Conv1d, size: int) -> Tensor:
    weight, padding = _widen(layer.weight, size) / size, layer.kernel_size[0] // 2
    return functional.conv1d(x, weight, stride=size, padding=padding)


def _repeat_convolve(x: Tensor, size: int, layer: nn.Conv1d) -> Tensor:
    weight = _widen(layer.weight, size).flip(-1).transpose(0, 1)
    padding = layer.kernel_size[0] // 2
    return functional.conv_transpose1d(x, weight, stride=size, padding=padding)


def _widen(weight: Tensor, size: int) -> Tensor:
    """Convolve each kernel with ``size`` ones."""
    return functional.pad(weight, (size - 1, size - 1)).unfold(-1, size, 1).sum(-1)
