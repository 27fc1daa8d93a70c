"""Tell whether a block is still like the sample that ``fit`` saw."""

from __future__ import annotations

import torch
from torch import Tensor

from ._frames import BANDS, covariance, regularize
from ._statistics import Statistics, bounded_weights

#: Times the sample's power in some direction. A block that was itself sampled stays
#: under 3, being a third of the sample or more.
_NEW_SOURCE = 8.0
#: The share of the loudest frames that is ignored: a jolt or two need no new filters.
_JOLTS = 0.03
#: Of the sample's quiet power in some direction: gone, as under another reference.
_VANISHED = 0.05
_LOADING = 0.02  # so that no direction of the sample is empty
_EYES, _RHYTHMS, _MUSCLE = (0, 1), (1, 2), (4,)  # bands


def has_changed(spectra: Tensor, statistics: Statistics) -> bool:
    """Say whether ``(n_frames, n_channels, 64)`` has gained or lost a source."""
    weights = bounded_weights(spectra)
    for bands in (_EYES, _MUSCLE):
        x = _whitened(spectra, statistics.overall, bands)
        loudest = torch.linalg.eigh(covariance(x, weights))[1][:, -1].float()
        power = ((loudest @ x).square().mean(-1) * weights).sort()[0]
        if power[: round((1 - _JOLTS) * len(power))].mean() > _NEW_SOURCE:
            return True
    own = sum(covariance(spectra[..., BANDS[band]], weights) for band in _RHYTHMS)
    usual = statistics.quiet[list(_RHYTHMS)].sum(0)
    loading = regularize(usual, _LOADING) - usual
    whitener = torch.linalg.inv(torch.linalg.cholesky(usual + loading))
    least = torch.linalg.eigvalsh(whitener @ (own + loading) @ whitener.T)[0]
    return bool(least < _VANISHED)


def _whitened(spectra: Tensor, covariances: Tensor, bands: tuple[int, ...]) -> Tensor:
    span = slice(BANDS[bands[0]].start, BANDS[bands[-1]].stop)
    widths = [BANDS[band].stop - BANDS[band].start for band in bands]
    usual = sum(covariances[b] * w for b, w in zip(bands, widths, strict=True))
    root = torch.linalg.cholesky(regularize(usual / sum(widths), _LOADING))
    return (spectra[..., span].mT @ torch.linalg.inv(root).float().T).mT
