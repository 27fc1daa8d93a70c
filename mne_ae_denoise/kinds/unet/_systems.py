"""Solve a small linear system for each frame."""

import torch
from torch import Tensor

_FEW = 128  # systems, as in a stream, for which LAPACK is the faster


def solve_each(system: Tensor) -> None:
    """Turn the ``b`` of ``[a | b]``, on the second and third axes, into ``inv(a) @ b``.

    ``a`` is positive definite, so elimination needs no pivoting. Done for all frames at
    once, it is several times as fast as LAPACK, which takes them one by one.
    """
    size = system.shape[1]
    if system[:, 0, 0].numel() < _FEW:
        a, b = system.movedim((1, 2), (-2, -1)).tensor_split([size], -1)
        b.copy_(torch.cholesky_solve(b, torch.linalg.cholesky_ex(a)[0]))
        return
    for k, row in enumerate(system.split(1, 1)):
        rest = row[:, :, k + 1 :].div_(row[:, :, k, None])
        below = system[:, k + 1 :]
        below[:, :, k + 1 :].addcmul_(below[:, :, k, None], rest, value=-1)
    for k in range(size - 1, 0, -1):
        above, solved = system[:, :k], system[:, k, None, size:]
        above[:, :, size:].addcmul_(above[:, :, k, None], solved, value=-1)
