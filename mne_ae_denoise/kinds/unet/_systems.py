"""Solve a small linear system for each frame."""

from __future__ import annotations

import torch
from torch import Tensor

_MANY = 100  # systems; a stream's window has fewer


def solve_each(system: Tensor) -> None:
    """Turn the ``b`` of ``[a | b]``, on the second and third axes, into ``inv(a) @ b``.

    ``a`` is positive definite. With the frames last, Gaussian elimination solves many
    at once, and is then about twice as fast as LAPACK, which takes them in turn.
    """
    size = system.shape[1]
    b = system[:, :, size:]
    if system[:, 0, 0].numel() < _MANY:
        a, b = (x.movedim((1, 2), (-2, -1)) for x in (system[:, :, :size], b))
        b.copy_(torch.cholesky_solve(b, torch.linalg.cholesky_ex(a)[0]))
        return
    for i in range(size):
        row = system[:, i, None, i + 1 :].div_(system[:, i, None, i, None])
        system[:, i + 1 :, i + 1 :].addcmul_(system[:, i + 1 :, i, None], row, value=-1)
    for i in reversed(range(1, size)):
        b[:, :i].addcmul_(system[:, :i, i, None], b[:, i, None], value=-1)
