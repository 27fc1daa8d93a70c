"""Half-second spectra, in real numbers, and covariances over them."""

from functools import cache
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, linear, pad

HOP = 32  # samples: a quarter of a second
TINY = 1e-12  # added to what may be zero, where a channel's quiet power is 1
_SHARED_LOADING = 0.1  # of the mean variance, for channels that have next to none
_LEAST_LOADING = 1e-6
#: A frame's coefficients are about 1 Hz apart, so these are also bands in Hz.
BANDS = [slice(*edges) for edges in pairwise((0, 3, 7, 13, 27, 2 * HOP))]
#: Hz, over which one band's filter hands over to the next. Below 13 Hz the frames'
#: own blur is wide enough to leave no step in a spectrum.
_HANDOVERS = 1, 1, 4, 14


@cache
def band_shapes(smooth: bool) -> Tensor:
    """Return each band's share of each coefficient, ``(n_bands, 64)``."""
    index = torch.arange(2 * HOP).float() + 0.5
    widths = _HANDOVERS if smooth else [1] * len(_HANDOVERS)
    above = [
        ((index - band.start) / width + 0.5).clamp(0, 1)
        for band, width in zip(BANDS[1:], widths, strict=True)
    ]
    none = torch.zeros_like(index)
    return -torch.stack([none + 1, *above, none]).diff(dim=0)


def span_of(shape: Tensor) -> slice:
    """Return the coefficients of which a band has a share."""
    first, *_, last = shape.nonzero()[:, 0].tolist()
    return slice(first, last + 1)


@cache
@torch.inference_mode(False)  # training may follow in the same process
def _kernels(device: torch.device) -> tuple[Tensor, Tensor]:
    """Return the frames' basis as kernels over two hops, and the kernels back."""
    index = torch.arange(2 * HOP, device=device)
    time = (index[:, None].float() + 0.5) * torch.pi / HOP
    phase = time * ((index + 1) // 2)
    waves = torch.where(index % 2 == 1, phase.sin(), phase.cos())
    halves = (waves / waves.norm(dim=0) * (time / 2).sin()).unflatten(0, (2, HOP))
    there, back = halves.permute(2, 0, 1), halves.flip(0).transpose(0, 1)
    return for_conv(there.contiguous()), for_conv(back.contiguous())


def for_conv(x: Tensor) -> Tensor:
    """Lay ``(n, n_steps, n_features)`` out for a convolution."""
    return x[:, None].permute(0, 3, 1, 2)


def from_conv(x: Tensor, *shape: int) -> Tensor:
    """Turn a convolution's output, in the order of steps and features, into a shape."""
    return x.permute(0, 2, 3, 1).reshape(shape)


def _has_onednn() -> bool:
    return torch.backends.mkldnn.is_available() and bool(torch.backends.mkldnn.enabled)


def convolve(
    x: Tensor,
    weight: Tensor,
    bias: Tensor | None = None,
    padding: int = 0,
    dilation: int = 1,
) -> Tensor:
    """Convolve ``(n, n_features, n_rows, n_steps)`` with kernels that span the rows.

    Without oneDNN, which Apple's builds of torch may lack, a matrix product is several
    times as fast as torch's own convolution.
    """
    n_taps = weight.shape[-1]
    if _has_onednn():
        # One tap has nothing to dilate, but torch passes it to oneDNN only if dilated.
        dilation = dilation if n_taps > 1 else 2
        return conv2d(x, weight, bias, padding=(0, padding), dilation=(1, dilation))
    # All items form one matrix. The outputs that straddle two of them are cut off.
    steps = x.permute(0, 3, 2, 1)
    steps = pad(steps, (0, 0, 0, 0, padding, padding)) if padding else steps
    rows = steps.flatten(2).flatten(0, 1)
    taps = weight.permute(3, 2, 1, 0).flatten(1, 2).contiguous()
    out = linear(rows, taps[0].T, bias)
    for tap in range(1, n_taps):
        out[: -tap * dilation].addmm_(rows[tap * dilation :], taps[tap])
    n_out = steps.shape[1] - (n_taps - 1) * dilation
    return for_conv(out.unflatten(0, steps.shape[:2])[:, :n_out])


class Conv(nn.Conv2d):
    """A layer of :func:`convolve`. On a CPU it is three times as fast as ``Conv1d``."""

    def __init__(
        self, n_in: int, n_out: int, n_taps: int, padding: int = 0, dilation: int = 1
    ) -> None:
        super().__init__(n_in, n_out, kernel_size=(1, n_taps))
        self.along_time = padding, dilation

    def forward(self, x: Tensor) -> Tensor:
        return convolve(x, self.weight, self.bias, *self.along_time)


def project(x: Tensor, matrix: Tensor) -> Tensor:
    """Return ``x @ matrix``, which oneDNN does up to 3 times as fast as BLAS."""
    rows = for_conv(x.reshape(1, -1, x.shape[-1]))
    out = convolve(rows, matrix.T[..., None, None].contiguous())
    return from_conv(out, *x.shape[:-1], -1)


def analyse(x: Tensor) -> Tensor:
    """Turn ``(n, n_channels, n_times)`` into ``(n, n_frames, n_channels, 64)``.

    In memory, a channel's frames stay together, so that neither way needs a copy.
    """
    hops = whole_hops(x).reshape(x.shape[0] * x.shape[1], -1, HOP)
    spectra = convolve(for_conv(hops), _kernels(x.device)[0], padding=1)
    return from_conv(spectra, *x.shape[:2], -1, 2 * HOP).transpose(1, 2)


def synthesise(spectra: Tensor, n_times: int) -> Tensor:
    """Undo :func:`analyse`."""
    by_channel = spectra.transpose(1, 2).contiguous()
    hops = convolve(for_conv(by_channel.flatten(0, 1)), _kernels(spectra.device)[1])
    return from_conv(hops, *by_channel.shape[:2], -1)[..., :n_times]


def whole_hops(x: Tensor) -> Tensor:
    """Fill the last hop up with zeros, and return the result contiguous."""
    missing = -x.shape[-1] % HOP
    return (pad(x, (0, missing)) if missing else x).contiguous()


def mean_power(spectra: Tensor) -> Tensor:
    """Return ``spectra.square().mean(-1)``, in one pass."""
    norms = torch.linalg.vector_norm(spectra.transpose(-2, -3), dim=-1).mT
    return norms.square() / spectra.shape[-1]


def smooth(x: Tensor, dim: int) -> Tensor:
    """Average each frame with its two neighbours."""
    out, n = x / 2, x.shape[dim] - 1
    out.narrow(dim, 1, n).add_(x.narrow(dim, 0, n), alpha=0.25)
    out.narrow(dim, 0, n).add_(x.narrow(dim, 1, n), alpha=0.25)
    return out


def covariance(x: Tensor, weights: Tensor, y: Tensor | None = None) -> Tensor:
    """Average ``x @ y.T`` over ``(n_frames, n_rows, n_coefficients)``, in float64."""
    rows = x.transpose(0, 1).flatten(1)
    columns = rows if y is None else y.transpose(0, 1).flatten(1)
    weights = weights.repeat_interleave(x.shape[-1])
    return (rows * (weights / weights.sum()) @ columns.T).double()


def regularize(matrix: Tensor, amount: float) -> Tensor:
    """Make covariances invertible, at any rank, by raising their diagonals."""
    diagonal = matrix.diagonal(dim1=-2, dim2=-1)
    mean = diagonal.mean(-1, keepdim=True)
    extra = amount * (diagonal + _SHARED_LOADING * mean) + _LEAST_LOADING
    return matrix + torch.diag_embed(extra)
