"""Spatial filters of the cap, from which the network composes the artifact."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from operator import call

import torch
from torch import Tensor

from ..._utils.types import Map
from ._frames import (
    BANDS,
    analyse,
    band_shapes,
    project,
    regularize,
    smooth,
    synthesise,
)
from ._statistics import N_EYES, RESIDUAL_LOADING, Statistics

N_VIEWS = 4 + N_EYES  # the channel, its prediction residual, muscle and transients
# Shares of the data's local covariance that count as artifact: of the band's own, and
# of all bands together. So small that only what is many times the background passes.
_OWN_BAND, _ALL_BANDS = 0.02, 1e-3
_ROUNDING = 1e-4  # of the diagonal, so that float32 can factor any jolt


class Viewer:
    """The filters of one set of channels."""

    def __init__(self, statistics: Statistics, prior: Tensor | None = None) -> None:
        """With a prior, they keep smooth fields out, and change gradually by band."""
        self.statistics, extra = statistics, 0.0 if prior is None else prior
        self.eyes = statistics.eye_filters(extra).float()
        self.residual = statistics.residual_filters(extra).float()
        self.muscle = statistics.muscle_filters(extra).float()
        self.quiet = regularize(statistics.quiet, RESIDUAL_LOADING).float()
        self.background = (self.quiet + extra).float()
        self.shapes = band_shapes(smooth=prior is not None).to(self.quiet.device)

    def __call__(self, x: Tensor, each: Map = map) -> Tensor:
        """Map scaled ``(n, n_channels, n_times)`` to ``(..., n_times, N_VIEWS)``."""
        spectra, n_times = analyse(x), x.shape[-1]
        views = x.new_empty(*x.shape[:2], N_VIEWS, n_times).mT  # each is contiguous

        def fixed() -> None:
            views[..., 0] = x
            views[..., 1] = synthesise(self._filter(self.residual, spectra), n_times)
            views[..., 2] = synthesise(self._filter(self.muscle, spectra), n_times)
            patterns = self.statistics.eye_patterns.float()[..., None]
            views.mT[:, :, 4:] = self.eye_sources(spectra, n_times)[:, None] * patterns

        def varying(rows: Tensor) -> None:
            found = self._transients(spectra[:, :, rows], rows)
            views[:, rows, :, 3] = synthesise(found, n_times)

        groups = self.statistics.groups
        jobs = [partial(varying, torch.where(groups == g)[0]) for g in groups.unique()]
        list(each(call, [*jobs, fixed]))
        return views

    def eye_sources(self, spectra: Tensor, n_times: int) -> Tensor:
        """Return the time courses ``(n, N_EYES, n_times)``."""
        return synthesise(self._filter(self.eyes, spectra), n_times)

    def _by_band(
        self, spectra: Tensor, n_rows: int, filtered: Callable[[int, Tensor], Tensor]
    ) -> Tensor:
        """Add up what ``filtered(band, coefficients)`` gives for each band."""
        out = spectra.new_zeros(*spectra.shape[:2], n_rows, spectra.shape[-1])
        for band, shape in enumerate(self.shapes):
            first, *_, last = shape.nonzero()[:, 0].tolist()
            span = slice(first, last + 1)
            out[..., span].addcmul_(filtered(band, spectra[..., span]), shape[span])
        return out

    def _filter(self, filters: Tensor, spectra: Tensor) -> Tensor:
        return self._by_band(
            spectra, filters.shape[1], lambda band, x: project(x.mT, filters[band].T).mT
        )

    def _transients(self, spectra: Tensor, rows: Tensor) -> Tensor:
        """Return what is briefly far louder, in some direction, than the quiet frames.

        This is a multichannel Wiener filter whose artifact covariance is a small
        fraction of the data's own over about a second. The clean channels fill in the
        dirty ones.
        """
        background = self.background[:, rows][..., rows]
        levels = self.quiet.diagonal(dim1=1, dim2=2)[:, rows].mean(1).tolist()
        bands = [spectra[..., band].contiguous() for band in BANDS]
        local = [smooth(x @ x.mT, 1) for x in bands]
        # An event has one pattern at all frequencies, and all together show it best.
        relative = (c / level for c, level in zip(local, levels, strict=True))
        broad = smooth(sum(relative, spectra.new_zeros(())), 1)

        def excess(band: int, x: Tensor) -> Tensor:
            total = torch.add(background[band], broad, alpha=_ALL_BANDS * levels[band])
            total.add_(local[band], alpha=_OWN_BAND / bands[band].shape[-1])
            total.diagonal(dim1=-2, dim2=-1).mul_(1 + _ROUNDING)
            # What cannot be factored even so is left to the other views.
            root, failed = torch.linalg.cholesky_ex(total)
            found = x - project(torch.cholesky_solve(x, root).mT, background[band]).mT
            return found.masked_fill_(failed[..., None, None] > 0, 0)

        return self._by_band(spectra, len(rows), excess)
