"""Solve a small linear system for each frame."""

from __future__ import annotations

import torch
from torch import Tensor


def solve_each(system: Tensor) -> None:
    """Turn the ``b`` of ``[a | b]``, on the second and third axes, into ``inv(a) @ b``.

    ``a`` is positive definite.
    """
    size, matrices = system.shape[1], system.movedim((1, 2), (-2, -1))
    a, b = matrices[..., :size], matrices[..., size:]
    b.copy_(torch.cholesky_solve(b, torch.linalg.cholesky_ex(a)[0]))
