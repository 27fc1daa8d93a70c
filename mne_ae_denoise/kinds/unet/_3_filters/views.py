"""Spatial filters of the cap, from which the network composes the artifact."""

from functools import partial
from operator import call

import torch
from torch import Tensor

from ...._utils.types import Map
from .._frames import (
    HOP,
    analyse,
    band_shapes,
    project,
    regularize,
    span_of,
    synthesise,
)
from .statistics import N_EYES, RESIDUAL_LOADING, Statistics
from .transients import TransientFilter

N_VIEWS = 4 + N_EYES  # the channel, its prediction residual, muscle and transients
_TOGETHER = 3  # sub-caps: fewer cost more in overhead, and more outgrow the cache


class Viewer:
    """The filters of one set of channels."""

    def __init__(self, statistics: Statistics, prior: Tensor | None = None) -> None:
        """With a prior, they keep smooth fields out, and change gradually by band."""
        self.statistics, extra = statistics, 0.0 if prior is None else prior
        self.eyes = statistics.eye_filters(extra).float()
        self.residual = statistics.residual_filters(extra).float()
        self.muscle = statistics.muscle_filters(extra).float()
        quiet = regularize(statistics.quiet, RESIDUAL_LOADING).float()
        self.shapes = band_shapes(smooth=prior is not None).to(quiet.device)
        self.quiet, self.background = quiet, (quiet + extra).float()

    def __call__(
        self,
        x: Tensor,
        spectra: Tensor | None = None,
        each: Map = map,
        wanted: Tensor | slice = slice(None),
    ) -> Tensor:
        """Map scaled ``(n, n_channels, n_times)`` to ``(..., n_times, N_VIEWS)``.

        Only the ``wanted`` channels are returned. Pass ``spectra`` if they are at hand.
        """
        spectra, n_times = analyse(x) if spectra is None else spectra, x.shape[-1]

        def fixed() -> list[Tensor]:
            bands = self._by_band(spectra)
            filters = self.residual[:, wanted], self.muscle[:, wanted], self.eyes
            return [self._filter(bands, n_times, matrices) for matrices in filters]

        parts, places = self._transient_filters(wanted)
        jobs = [partial(part, spectra, n_times) for part in parts]
        *transients, (residual, muscle, sources) = each(call, [*jobs, fixed])
        patterns = self.statistics.eye_patterns[wanted].float()[..., None]
        views = x.new_empty(len(x), len(patterns), N_VIEWS, n_times)
        views[:, :, 0], views[:, :, 1], views[:, :, 2] = x[:, wanted], residual, muscle
        views[:, :, 3] = torch.cat(transients, 1).index_select(1, places)
        torch.mul(sources[:, None], patterns, out=views[:, :, 4:])
        return views.mT

    def eye_sources(self, x: Tensor) -> Tensor:
        """Return the time courses ``(n, N_EYES, n_times)``."""
        return self._filter(self._by_band(analyse(x)), x.shape[-1], self.eyes)

    def _transient_filters(
        self, wanted: Tensor | slice
    ) -> tuple[list[TransientFilter], Tensor]:
        """Return those of the sub-caps with wanted channels, and where these lie."""
        groups = self.statistics.groups
        sub_caps = [
            torch.where(groups == group)[0] for group in groups[wanted].unique()
        ]
        rows, places = torch.cat(sub_caps), torch.zeros_like(groups)
        places[rows] = torch.arange(len(rows), device=rows.device)
        shared = self.quiet, self.background, self.shapes
        return [
            TransientFilter(sub_caps[i : i + _TOGETHER], *shared)
            for i in range(0, len(sub_caps), _TOGETHER)
        ], places[wanted]

    def _by_band(self, spectra: Tensor) -> list[Tensor]:
        """Return each band's coefficients with the channels last, to be mixed fast."""
        return [spectra[..., span_of(shape)].mT.contiguous() for shape in self.shapes]

    def _filter(self, bands: list[Tensor], n_times: int, filters: Tensor) -> Tensor:
        out = filters.new_zeros(*bands[0].shape[:2], 2 * HOP, filters.shape[1])
        for x, matrix, shape in zip(bands, filters, self.shapes, strict=True):
            span = span_of(shape)
            out[:, :, span].addcmul_(project(x, matrix.T), shape[span, None])
        return synthesise(out.mT, n_times)
