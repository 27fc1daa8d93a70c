"""What ``fit`` learns of one recording on one montage."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.linalg import eigh, inv, solve

from ...._signal.regression import lcmv
from ...._utils.types import Map
from .._frames import BANDS, analyse, covariance, mean_power, regularize, smooth
from .features import N_FEATURES, describe, log_ratio

N_EYES = 3
N_ALL_FEATURES = N_FEATURES + 6 + 6 * N_EYES + 2 * len(BANDS)
_GROUP_SIZE = 32  # channels; the cost of the transients grows as its cube
_EYE_BAND, _MUSCLE_BAND = slice(0, 13), slice(27, 49)  # Hz
# Shares of each variance that are added to it. More gives filters that cancel less of
# the brain, and that depend less on the sample.
RESIDUAL_LOADING, _FILTER_LOADING, _SOURCE_LOADING = 1e-2, 3e-3, 1e-4
_GRAM_RIDGE = 1e-5  # for eye patterns that are zero or alike
_LOUDEST = 30  # times the median power; a louder frame counts as if it were this loud
_QUIET = 0.3  # the quantile of artifact power at which a frame's weight is a quarter
_NO_ARTIFACT = 0.01  # of a channel's quiet power
_CHANNELS_A_MUSCLE = 12  # one more direction is removed whole for every so many
_LEAST_MUSCLE = 1e-3  # of a band's power in a direction; less is not scaled up
_EYE_ITERATIONS = 5
_EYE_AT_REST = 0.05  # of an eye source's mean power, the least that a frame is given
_MOST_AGREEMENT = 1.5
_EPSILON = 1e-9  # for sums of squares that can be zero


class Statistics(NamedTuple):
    """All but ``scale`` are of the data divided by ``scale``."""

    scale: Tensor  # (n_channels,)
    features: Tensor  # (n_channels, N_ALL_FEATURES)
    groups: Tensor  # (n_channels,), which sub-cap a channel belongs to
    eye_patterns: Tensor  # (n_channels, N_EYES)
    muscle: Tensor  # (n_channels, n_channels), the covariance at 27 to 49 Hz
    overall: Tensor  # (n_bands, n_channels, n_channels), of all frames,
    quiet: Tensor  # of those without artifacts,
    steady: Tensor  # and of those without any but the eyes'

    def pick(self, rows: Tensor) -> Statistics:
        """Return the statistics of some of the channels."""
        by_channel = (x[rows] for x in self[:4])
        return Statistics(*by_channel, *(x[..., rows, :][..., rows] for x in self[4:]))

    def check(self, n_channels: int) -> None:
        """Raise ``ValueError`` unless these could be of so many channels."""
        n, square = n_channels, (n_channels, n_channels)
        shapes = [(n,), (n, N_ALL_FEATURES), (n,), (n, N_EYES), square]
        if [x.shape for x in self] != shapes + 3 * [(len(BANDS), *square)]:
            raise ValueError(f"the statistics are not those of {n} channels")

    def eye_filters(self, prior: Tensor | float = 0.0) -> Tensor:
        """Return, by band, the quietest filters that each pass one eye pattern.

        ``prior``, here and below, is the covariance by band of brain signal that the
        sample need not have held, and that a filter is to keep out.
        """
        background = regularize(self.steady, _FILTER_LOADING) + prior
        patterns, unwanted = self.eye_patterns.cpu().numpy(), background.cpu().numpy()
        return background.new_tensor(lcmv(patterns, unwanted, _GRAM_RIDGE))

    def residual_filters(self, prior: Tensor | float = 0.0) -> Tensor:
        """Return, by band, what the other channels cannot predict of each."""
        precision = inv(regularize(self.quiet, RESIDUAL_LOADING) + prior)
        return precision / precision.diagonal(dim1=1, dim2=2)[..., None]

    def muscle_filters(self, prior: Tensor | float = 0.0) -> Tensor:
        """Return, by band, the Wiener filter for whatever is spread as muscle is.

        Muscle has the same patterns at all frequencies. Those seen at the top of the
        spectrum are scaled up until they explain the most muscle-like direction.
        """
        overall = regularize(self.overall, _FILTER_LOADING)
        root = torch.linalg.cholesky(overall)
        whitener = inv(root)
        ratios, directions = eigh(whitener @ self.muscle @ whitener.mT)
        top = ratios[:, -1 - len(self.scale) // _CHANNELS_A_MUSCLE, None]
        gains = (ratios / top.clamp(min=_LEAST_MUSCLE)).clamp(0, 1)
        muscle = root @ (directions * gains[:, None]) @ directions.mT @ root.mT
        return solve(overall + prior, muscle).mT


class _Frames(NamedTuple):
    """What is kept of each frame and channel of a sample: spectra, then mean powers."""

    drifting: Tensor
    slow: Tensor  # in the eyes' band, and like all below without the drift
    fast: Tensor  # in the muscles' band
    slow_eye: Tensor  # the detector's estimate
    power: Tensor
    eye: Tensor  # of the detector's two estimates,
    other: Tensor
    artifact: Tensor  # of their sum,
    transients: Tensor  # and of the second in the eyes' band


def learn(
    batches: Sequence[Tensor],
    sites: Tensor,
    detector: Callable[[Tensor, Tensor], Tensor],
    steadied: Sequence[Tensor] | None = None,
    each: Map = map,
) -> Statistics:
    """Learn from batches of ``(n, n_channels, n_times)``.

    ``detector(x, features)`` gives a rough estimate, channel by channel, of the eyes
    and of the other artifacts, ``(n, n_channels, n_times, 2)``. ``steadied``
    are the batches with more of their drift taken out, which would swamp the scales and
    hide the eyes. Only the covariances are then those of the batches themselves.
    """
    scale, features = describe(steadied or batches, sites)
    look = partial(_look, detector, scale, features)
    by_batch = zip(*each(look, steadied or batches, batches), strict=True)
    seen = _Frames(*(torch.cat(parts, 1).transpose(0, 1) for parts in by_batch))

    bounded = bounded_weights(seen.power)
    # Frames count as quiet, or as free of transients, by what the detector saw in them.
    level = smooth(seen.artifact.mean(1), 0)
    quiet = bounded / (1 + level / (level.quantile(_QUIET) + _NO_ARTIFACT)) ** 2
    transients = smooth(seen.transients.mean(1), 0)
    steady = bounded / (1 + transients / (1 + transients.median())) ** 2

    relative = scale / scale.median()
    rough = seen.slow_eye * relative[:, None]
    eyes = each(_find_eyes, [seen.slow], [rough], [steady])  # on another core
    by_band = [
        torch.stack([covariance(seen.drifting[..., band], weights) for band in BANDS])
        for weights in (bounded, quiet, steady)
    ]
    ((patterns, sources),) = eyes
    muscle = covariance(seen.fast, bounded)
    groups = split_cap(by_band[1].sum(0), _GROUP_SIZE)
    found = Statistics(scale, features, groups, patterns, muscle, *by_band)

    # The cleaner is told how much the detector and each filter found in a channel.
    levels = [e.T @ bounded / bounded.sum() for e in (seen.eye, seen.other)]
    removed = torch.stack([*levels, seen.artifact.quantile(0.5, 0)], 1)
    columns = [
        features,
        log_ratio(removed),
        log_ratio(removed.mean(0)).expand_as(removed),
        _eye_features(
            patterns.float(), sources, seen.slow_eye, steady, relative, sites
        ),
        _passed(found.residual_filters(), found.quiet),
        _passed(found.muscle_filters(), found.overall),
    ]
    return found._replace(features=torch.cat(columns, 1))


def _look(
    detector: Callable[[Tensor, Tensor], Tensor],
    scale: Tensor,
    features: Tensor,
    steady: Tensor,
    drifting: Tensor,
) -> list[Tensor]:
    """Return a batch's :class:`_Frames`, with channels first, as they lie in memory."""
    scaled = steady / scale[:, None]
    x, eye, other = map(analyse, [scaled, *detector(scaled, features).unbind(-1)])
    frames = _Frames(
        drifting=x if drifting is steady else analyse(drifting / scale[:, None]),
        slow=x[..., _EYE_BAND],
        fast=x[..., _MUSCLE_BAND],
        slow_eye=eye[..., _EYE_BAND],
        power=mean_power(x),
        eye=mean_power(eye),
        other=mean_power(other),
        artifact=mean_power(eye + other),
        transients=mean_power(other[..., _EYE_BAND]),
    )
    return [part.movedim(2, 0).flatten(1, 2) for part in frames]


def bounded_weights(powers: Tensor) -> Tensor:
    """Weigh frames by ``(n_frames, n_channels)``, so that no loud few decide alone."""
    power = powers.mean(1)
    return 1 / (power / (_LOUDEST * power.median() + _EPSILON)).clamp(min=1)


def _find_eyes(x: Tensor, rough: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Return the patterns and unit-variance spectra of the eye sources.

    The rough estimate only says where to start: it holds brain signal too. Each filter
    is then moved to where its source is quietest between its events, which is
    independent vector extraction with a variance that changes from frame to frame.
    """
    n_frames, n_channels, n_coefficients = x.shape
    n = min(N_EYES, n_channels - 1)
    total = regularize(covariance(x, weights), _SOURCE_LOADING)
    patterns = total.new_zeros(n_channels, N_EYES)
    sources = x.new_zeros(n_frames, N_EYES, n_coefficients)
    if not n:
        return patterns, sources

    def normalise(filters: Tensor) -> tuple[Tensor, Tensor]:
        variance = (filters @ total * filters).sum(1, keepdim=True)
        filters = filters / variance.clamp(min=torch.finfo(variance.dtype).tiny).sqrt()
        gram = filters @ total @ filters.T
        gram.diagonal().add_(_GRAM_RIDGE)
        return filters, total @ filters.T @ inv(gram)

    # Start from the filters that best predict the rough estimate's main components.
    largest = eigh(covariance(rough, weights))[1].flip(1)[:, :n].T.float()
    filters, mixing = normalise(solve(total, covariance(x, weights, largest @ rough)).T)
    for _ in range(_EYE_ITERATIONS):
        activity = smooth((filters.float() @ x).square().mean(2), 0)
        for k in range(n):
            between = regularize(
                covariance(x, weights / (activity[:, k] + _EYE_AT_REST)),
                _SOURCE_LOADING,
            )
            filters[k] = solve(between, mixing[:, k])
            filters, mixing = normalise(filters)
    found = filters.float() @ x
    order = (covariance(rough, weights, found) * mixing).sum(0).argsort(descending=True)
    patterns[:, :n], sources[:, :n] = mixing[:, order], found[:, order]
    return patterns, sources


def _eye_features(
    patterns: Tensor,
    sources: Tensor,
    rough: Tensor,
    weights: Tensor,
    relative: Tensor,
    sites: Tensor,
) -> Tensor:
    """Say how much each source is like an eye, and how much each channel has of it."""
    power = (patterns * relative[:, None]).square()
    spread = power / (power.sum(0) + _EPSILON)
    agreed = covariance(rough, weights, sources).float() * patterns
    activity = smooth(sources.square().mean(2), 0)
    of_source = [
        log_ratio(power.mean(0)),
        2
        * (relative.square() @ agreed / (power.sum(0) + _EPSILON)).clamp(
            0, _MOST_AGREEMENT
        ),
        log_ratio(activity.quantile(0.5, 0)),
        sites[:, 2] @ spread,
        spread.square().sum(0),
    ]
    of_channel = log_ratio(patterns.square())
    return torch.cat([of_channel, torch.cat(of_source).expand(len(patterns), -1)], 1)


def _passed(filters: Tensor, covariances: Tensor) -> Tensor:
    """Return the share of each channel's power in each band that the filters pass."""
    after = (filters @ covariances * filters).sum(-1)
    return log_ratio(
        after / (covariances.diagonal(dim1=1, dim2=2) + _EPSILON)
    ).T.float()


def split_cap(matrix: Tensor, most: int) -> Tensor:
    """Split a dense cap into sub-caps that each cover the head, without positions."""
    n_channels = len(matrix)
    n_groups = -(-n_channels // most)
    spread = matrix.diagonal().sqrt() + _EPSILON
    likeness = (matrix / spread / spread[:, None]).cpu().numpy()
    # Walk from each channel to the one most like it, and deal them out along the way.
    chain, left = [0], list(range(1, n_channels))
    while left:
        chain.append(left.pop(int(likeness[chain[-1], left].argmax())))
    return torch.tensor(chain, device=matrix.device).argsort() % n_groups
