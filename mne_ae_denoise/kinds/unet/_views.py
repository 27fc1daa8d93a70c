"""Spatial filters of the cap, from which the network composes the artifact."""

from __future__ import annotations

from functools import partial
from operator import call

import torch
from torch import Tensor

from ..._nn.threads import Map
from ._frames import BANDS, analyse, regularize, smooth, synthesise
from ._statistics import N_EYES, RESIDUAL_LOADING, Statistics

N_VIEWS = 4 + N_EYES  # the channel, its prediction residual, muscle and transients
# Shares of the data's local covariance that count as artifact: of the band's own, and
# of all bands together. So small that only what is many times the background passes.
_OWN_BAND, _ALL_BANDS = 0.02, 1e-3
_ROUNDING = 1e-4  # of the diagonal, so that float32 can factor any jolt


class Viewer:
    """The filters of one set of channels."""

    def __init__(self, statistics: Statistics) -> None:
        self.statistics = statistics
        self.eyes = statistics.eye_filters().float()
        self.residual = statistics.residual_filters().float()
        self.muscle = statistics.muscle_filters().float()
        self.quiet = regularize(statistics.quiet, RESIDUAL_LOADING).float()

    def __call__(self, x: Tensor, each: Map = map) -> Tensor:
        """Map scaled ``(n, n_channels, n_times)`` to ``(..., n_times, N_VIEWS)``."""
        spectra, n_times = analyse(x), x.shape[-1]
        views = x.new_empty(*x.shape, N_VIEWS)

        def fixed() -> None:
            views[..., 0] = x
            views[..., 1] = synthesise(_filter(self.residual, spectra), n_times)
            views[..., 2] = synthesise(_filter(self.muscle, spectra), n_times)
            patterns = self.statistics.eye_patterns.float()[:, None]
            views[..., 4:] = self.eye_sources(spectra, n_times).mT[:, None] * patterns

        def varying(rows: Tensor) -> None:
            found = _transients(spectra[:, :, rows], self.quiet[:, rows][..., rows])
            views[:, rows, :, 3] = synthesise(found, n_times)

        groups = self.statistics.groups
        jobs = [partial(varying, torch.where(groups == g)[0]) for g in groups.unique()]
        list(each(call, [*jobs, fixed]))
        return views

    def eye_sources(self, spectra: Tensor, n_times: int) -> Tensor:
        """Return the time courses ``(n, N_EYES, n_times)``."""
        return synthesise(_filter(self.eyes, spectra), n_times)


def _filter(filters: Tensor, spectra: Tensor) -> Tensor:
    by_band = zip(filters, BANDS, strict=True)
    return torch.cat([(spectra[..., b].mT @ f.T).mT for f, b in by_band], -1)


def _transients(spectra: Tensor, quiet: Tensor) -> Tensor:
    """Return what is briefly far louder, in some direction, than the quiet frames.

    This is a multichannel Wiener filter whose artifact covariance is a small fraction
    of the data's own over about a second. The clean channels fill in the dirty ones.
    """
    levels = quiet.diagonal(dim1=1, dim2=2).mean(1)
    bands = [spectra[..., band].contiguous() for band in BANDS]
    local = [smooth(x @ x.mT, 1) for x in bands]
    # An event has one pattern at all frequencies, and all together show it best.
    relative = (c / level for c, level in zip(local, levels, strict=True))
    broad = smooth(sum(relative, spectra.new_zeros(())), 1)
    out = []
    for x, own, level, background in zip(bands, local, levels, quiet, strict=True):
        total = torch.add(background, broad, alpha=_ALL_BANDS * float(level))
        total.add_(own, alpha=_OWN_BAND / x.shape[-1])
        total.diagonal(dim1=-2, dim2=-1).mul_(1 + _ROUNDING)
        root = torch.linalg.cholesky(total)
        out.append(x - (torch.cholesky_solve(x, root).mT @ background).mT)
    return torch.cat(out, -1)
