"""The Muon optimizer (Jordan et al. 2024), for convolutions on a CPU.

``torch.optim.Muon`` takes only matrices and works in bfloat16, which most CPUs emulate.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import torch
from torch import Tensor


class Muon(torch.optim.Optimizer):
    """Orthogonalised momentum for weights, and Adam for biases.

    ``speeds`` multiply the learning rate of some parameters.
    """

    def __init__(
        self,
        parameters: Iterable[Tensor],
        weight_decay: float,
        speeds: Mapping[Tensor, float] | None = None,
    ) -> None:
        super().__init__(parameters, {"lr": 0.0, "weight_decay": weight_decay})
        self.speeds = speeds or {}

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        """Take one step."""
        group = self.param_groups[0]
        for p in group["params"]:
            if p.grad is None:
                continue
            state = self.state[p]
            if not state:
                state.update(mean=torch.zeros_like(p), power=p.grad.square())
            mean = state["mean"].lerp_(p.grad, 0.07)
            if p.ndim == 1:
                update = mean / (
                    state["power"].lerp_(p.grad.square(), 0.01).sqrt() + 1e-8
                )
            else:
                update = _orthogonalise(p.grad.lerp(mean, 0.93).flatten(1)).view(
                    p.shape
                )
                p.mul_(1 - group["lr"] * group["weight_decay"])
            p.sub_(update, alpha=group["lr"] * self.speeds.get(p, 1))


def _orthogonalise(g: Tensor) -> Tensor:
    """Push the singular values toward 1, then scale to the size of an Adam step."""
    if g.shape[0] > g.shape[1]:
        return _orthogonalise(g.T).T.contiguous()
    x = g / (g.norm() + 1e-12)
    for _ in range(5):
        gram = x @ x.T
        x = torch.addmm(
            x, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445
        )
    return x * 0.2 * g.shape[1] ** 0.5
