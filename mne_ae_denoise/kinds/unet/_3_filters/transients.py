"""Find what is briefly far louder, in some direction, than the quiet frames.

This is a multichannel Wiener filter whose artifact covariance is a small fraction of
the data's own over about a second. The clean channels fill in the dirty ones.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad
from torch.nn.utils.rnn import pad_sequence

from .._frames import BANDS, smooth, span_of, synthesise
from .._systems import solve_each

# Shares of the data's local covariance that count as artifact: of the band's own, and
# of all bands together. So small that only what is many times the background passes.
_OWN_BAND, _ALL_BANDS = 0.02, 1e-3
_ROUNDING = 1e-4  # of the diagonal, so that float32 can solve for any transient


class TransientFilter:
    """The filter of some sub-caps, each of which is given by its rows.

    Its tensors are ``(n_sub_caps, size, ..., n_frames, n)``, for :func:`solve_each`.
    """

    def __init__(
        self, sub_caps: list[Tensor], quiet: Tensor, background: Tensor, shapes: Tensor
    ) -> None:
        self.shapes = shapes
        # A sub-cap that is smaller than the rest is filled up with silent channels.
        self.members = rows = pad_sequence(sub_caps, batch_first=True, padding_value=-1)
        self.silent = rows < 0
        own = pad(background, (0, 1, 0, 1))[:, rows[:, :, None], rows[:, None]]
        self.background = own + torch.diag_embed(self.silent.to(own.dtype))
        powers = quiet.diagonal(dim1=1, dim2=2)
        levels = torch.stack([powers[:, sub_cap].mean(1) for sub_cap in sub_caps], 1)
        self.levels = levels[..., None, None, None, None]

    def __call__(self, spectra: Tensor, n_times: int) -> Tensor:
        """Take the spectra of all channels; return the sub-caps' signals, in turn."""
        x = spectra.transpose(1, 2).index_select(1, self.members.flatten().clamp(min=0))
        x = x.permute(1, 3, 2, 0).contiguous().unflatten(0, self.members.shape)
        x[self.silent] = 0
        local = [smooth(_products(x[:, :, band]), 3) for band in BANDS]
        # An event has one pattern at all frequencies, and all together show it best.
        broad = torch.zeros_like(local[0])
        for own, level in zip(local, self.levels, strict=True):
            broad.addcmul_(own, 1 / level)
        broad, excess = smooth(broad, 3), x.clone()
        for band, own in enumerate(local):
            self._subtract_background(excess, x, band, own, broad)
        excess.nan_to_num_(0, 0, 0)  # what overflows is left to the other views
        found = synthesise(excess.flatten(0, 1).permute(3, 2, 0, 1), n_times)
        return found.index_select(1, torch.where(~self.silent.flatten())[0])

    def _subtract_background(
        self, excess: Tensor, x: Tensor, band: int, own: Tensor, broad: Tensor
    ) -> None:
        """Take a band's share of ``background @ inv(total) @ x`` from ``excess``."""
        span, size = span_of(self.shapes[band]), x.shape[1]
        background, shape = self.background[band], self.shapes[band, span, None, None]
        system = x.new_empty(len(x), size, size + len(shape), *x.shape[3:])
        total, solved = system[:, :, :size], system[:, :, size:]
        share = _OWN_BAND / (BANDS[band].stop - BANDS[band].start)
        torch.add(background[..., None, None], own, alpha=share, out=total)
        total.addcmul_(broad, self.levels[band], value=_ALL_BANDS)
        total.diagonal(dim1=1, dim2=2).mul_(1 + _ROUNDING)
        torch.mul(x[:, :, span], shape, out=solved)
        solve_each(system.flatten(3))
        target = excess[:, :, span].view(len(x), size, -1)
        target.baddbmm_(background, solved.flatten(2), alpha=-1)


def _products(x: Tensor) -> Tensor:
    """Return ``x @ x.T`` over the second and third axes."""
    pairs = zip(x[:, :, None].unbind(3), x[:, None].unbind(3), strict=True)
    total = torch.mul(*next(pairs))
    for column, row in pairs:
        total.addcmul_(column, row)
    return total
