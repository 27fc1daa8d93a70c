"""What ``fit`` learns of one recording on one montage."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.linalg import eigh, inv, solve

from ._frames import BANDS, analyse, covariance, loaded, smooth
from ._traits import N_TRAITS, describe, log_ratio

N_EYES = 3
N_ALL_TRAITS = N_TRAITS + 6 + 6 * N_EYES + 2 * len(BANDS)
_GROUP_SIZE = 32
_EYE_BAND, _MUSCLE_BAND = slice(0, 13), slice(27, 49)


class Statistics(NamedTuple):
    """All but ``scale`` are of the data divided by ``scale``."""

    scale: Tensor  # (n_channels,)
    traits: Tensor  # (n_channels, N_ALL_TRAITS)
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
        shapes = [(n,), (n, N_ALL_TRAITS), (n,), (n, N_EYES), square]
        if [x.shape for x in self] != shapes + 3 * [(len(BANDS), *square)]:
            raise ValueError(f"the statistics are not those of {n} channels")

    def eye_filters(self) -> Tensor:
        """Return, by band, the quietest filters that each pass one eye pattern."""
        whitened = solve(loaded(self.steady, 3e-3), self.eye_patterns)
        gram = self.eye_patterns.T @ whitened
        return solve(gram + 1e-5 * _identity(gram), whitened.mT)

    def surprise_filters(self) -> Tensor:
        """Return, by band, what the other channels cannot predict of each."""
        precision = inv(loaded(self.quiet, 1e-2))
        return precision / precision.diagonal(dim1=1, dim2=2)[..., None]

    def muscle_filters(self) -> Tensor:
        """Return, by band, the Wiener filter for whatever is spread as muscle is.

        Muscle has the same patterns at all frequencies. Those seen at the top of the
        spectrum are scaled up until they explain the most muscle-like direction.
        """
        root = torch.linalg.cholesky(loaded(self.overall, 3e-3))
        whitener = inv(root)
        ratios, directions = eigh(whitener @ self.muscle @ whitener.mT)
        top = ratios[:, -1 - len(self.scale) // 12, None].clamp(min=1e-3)
        gains = (ratios / top).clamp(0, 1)
        return root @ (directions * gains[:, None]) @ directions.mT @ whitener


def learn(
    batches: Sequence[Tensor], hints: Tensor, scout: Callable[[Tensor, Tensor], Tensor]
) -> Statistics:
    """Learn from batches of ``(n, n_channels, n_times)``.

    ``scout(x, traits)`` gives a rough estimate, channel by channel, of the eyes and of
    the other artifacts, ``(n, n_channels, n_times, 2)``.
    """
    scale, traits = describe(batches, hints)
    spectra = []
    for batch in batches:
        scaled = batch / scale[:, None]
        parts = [scaled, *scout(scaled, traits).unbind(-1)]
        spectra.append([analyse(part).flatten(0, 1) for part in parts])
    x, eye, other = (torch.cat(part) for part in zip(*spectra, strict=True))

    # No few frames, however loud, may decide a covariance.
    power = x.square().mean((1, 2))
    bounded = 1 / (power / (30 * power.median() + 1e-6)).clamp(min=1)
    dirt = (eye + other).square().mean(2)
    level = smooth(dirt.mean(1), 0)
    quiet = bounded / (1 + level / (level.quantile(0.3) + 0.01)) ** 2
    jolts = smooth(other[..., _EYE_BAND].square().mean((1, 2)), 0)
    steady = bounded / (1 + jolts / (1 + jolts.median())) ** 2

    slow, slow_eye = x[..., _EYE_BAND], eye[..., _EYE_BAND]
    relative = scale / scale.median()
    patterns, sources = _find_eyes(slow, slow_eye * relative[:, None], steady)
    by_band = [
        torch.stack([covariance(x[..., band], weights) for band in BANDS])
        for weights in (bounded, quiet, steady)
    ]
    muscle = covariance(x[..., _MUSCLE_BAND], bounded)
    groups = _deal(by_band[1].sum(0))
    found = Statistics(scale, traits, groups, patterns, muscle, *by_band)

    levels = [e.square().mean(2).T @ bounded / bounded.sum() for e in (eye, other)]
    removed = torch.stack([*levels, dirt.quantile(0.5, 0)], 1)
    columns = [
        traits,
        log_ratio(removed),
        log_ratio(removed.mean(0)).expand_as(removed),
        _eye_traits(patterns.float(), sources, slow_eye, steady, relative, hints),
        _passed(found.surprise_filters(), found.quiet),
        _passed(found.muscle_filters(), found.overall),
    ]
    return found._replace(traits=torch.cat(columns, 1))


def _find_eyes(x: Tensor, rough: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Return the patterns and unit-variance spectra of the eye sources.

    The rough estimate only says where to start: it holds brain signal too. Each filter
    is then moved to where its source is quietest between its events, which is
    independent vector extraction with a variance that changes from frame to frame.
    """
    n_frames, n_channels, n_coefficients = x.shape
    n = min(N_EYES, n_channels - 1)
    total = loaded(covariance(x, weights), 1e-4)
    patterns = total.new_zeros(n_channels, N_EYES)
    sources = x.new_zeros(n_frames, N_EYES, n_coefficients)
    if not n:
        return patterns, sources

    def normalise(filters: Tensor) -> tuple[Tensor, Tensor]:
        variance = (filters @ total * filters).sum(1, keepdim=True)
        filters = filters / variance.clamp(min=1e-200).sqrt()
        gram = filters @ total @ filters.T
        return filters, total @ filters.T @ inv(gram + 1e-5 * _identity(gram))

    largest = eigh(covariance(rough, weights))[1].flip(1)[:, :n].T.float()
    filters, mixing = normalise(solve(total, covariance(x, weights, largest @ rough)).T)
    for _ in range(5):
        activity = smooth((filters.float() @ x).square().mean(2), 0)
        for k in range(n):
            between = loaded(covariance(x, weights / (activity[:, k] + 0.05)), 1e-4)
            filters[k] = solve(between, mixing[:, k])
            filters, mixing = normalise(filters)
    found = filters.float() @ x
    order = (covariance(rough, weights, found) * mixing).sum(0).argsort(descending=True)
    patterns[:, :n], sources[:, :n] = mixing[:, order], found[:, order]
    return patterns, sources


def _eye_traits(
    patterns: Tensor,
    sources: Tensor,
    rough: Tensor,
    weights: Tensor,
    relative: Tensor,
    hints: Tensor,
) -> Tensor:
    """Say how much each source is like an eye, and how much each channel has of it."""
    power = (patterns * relative[:, None]).square()
    spread = power / (power.sum(0) + 1e-9)
    agreed = covariance(rough, weights, sources).float() * patterns
    activity = smooth(sources.square().mean(2), 0)
    of_source = [
        log_ratio(power.mean(0)),
        2 * (relative.square() @ agreed / (power.sum(0) + 1e-9)).clamp(0, 1.5),
        log_ratio(activity.quantile(0.5, 0)),
        hints[:, 2] @ spread,
        spread.square().sum(0),
    ]
    of_channel = log_ratio(patterns.square())
    return torch.cat([of_channel, torch.cat(of_source).expand(len(patterns), -1)], 1)


def _passed(filters: Tensor, covariances: Tensor) -> Tensor:
    """Return the share of each channel's power in each band that the filters pass."""
    after = (filters @ covariances * filters).sum(-1)
    return log_ratio(after / (covariances.diagonal(dim1=1, dim2=2) + 1e-9)).T.float()


def _deal(matrix: Tensor) -> Tensor:
    """Split a dense cap into sub-caps that each cover the head, without positions."""
    n_channels = len(matrix)
    n_groups = -(-n_channels // _GROUP_SIZE)
    spread = matrix.diagonal().sqrt() + 1e-9
    likeness = (matrix / spread / spread[:, None]).cpu().numpy()
    chain, left = [0], list(range(1, n_channels))
    while left:
        chain.append(left.pop(int(likeness[chain[-1], left].argmax())))
    return torch.tensor(chain, device=matrix.device).argsort() % n_groups


def _identity(like: Tensor) -> Tensor:
    return torch.eye(like.shape[-1], dtype=like.dtype, device=like.device)
