"""The one training loop."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from threading import RLock
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from tqdm.auto import tqdm

from .._utils.log import logger
from .._utils.types import Array

Batch = TypeVar("Batch")
History = dict[str, list[float]]
_TORCH_STATE = RLock()


def train(
    module: nn.Module,
    batches: Callable[[np.random.Generator], Iterable[Batch]],
    loss: Callable[[Any, Batch], Tensor],
    *,
    max_passes: int,
    seed: int,
    validation: Callable[[], Iterable[Batch]] | None = None,
    patience: int | None = None,
    min_gain: float = 1e-3,
    learning_rate: float | Callable[[int], float] = 1e-3,
    clip_norm: float | None = None,
    optimizer: torch.optim.Optimizer | None = None,
    history: History | None = None,
    after_pass: Callable[[History], None] | None = None,
) -> History:
    """Train ``module`` in place with Adam, and leave it in evaluation mode.

    Build the module under :func:`seeded`, on its device. Return the mean loss by pass,
    under ``"train"`` and ``"validation"``; ``after_pass`` gets that after each pass.

    - ``batches`` yields the batches of one pass, given a generator that ``seed`` seeds.
      The seed also covers whatever draws from torch, such as dropout.
    - ``loss(module, batch)`` is a scalar. ``module.training`` is False in validation.
    - ``validation`` yields batches of about equal size, to be scored after each pass.
    - With ``patience``, training stops once that many passes have not lowered the
      loss by the fraction ``min_gain``, and the best weights are restored.
    - ``learning_rate`` may be a function of the number of batches done so far.
    - ``clip_norm`` is the largest norm of the gradient.
    - ``optimizer`` and ``history`` are those of a run that is to go on.
    """
    device, best = next(module.parameters()).device, module_state(module)
    optimizer = optimizer or torch.optim.Adam(module.parameters())
    history, settings = history or {"train": []}, optimizer.param_groups[0]
    watched = history.setdefault("validation" if validation else "train", [])

    def descend(batch: Batch) -> float:
        step = settings.get("n_steps", 0)
        rate = learning_rate(step) if callable(learning_rate) else learning_rate
        settings.update(lr=rate, n_steps=step + 1)
        optimizer.zero_grad()
        value = loss(module, batch)
        value.backward()
        if clip_norm is not None:
            nn.utils.clip_grad_norm_(module.parameters(), clip_norm)
        optimizer.step()
        return value.item()

    with tqdm(
        desc="Training",
        unit="pass",
        total=max_passes,
        initial=len(watched),
        disable=not logger.isEnabledFor(logging.INFO),
    ) as bar:
        while len(watched) < max_passes and not _stalled(watched, patience, min_gain):
            rng = np.random.default_rng([seed, len(watched)])
            with seeded(int(rng.integers(2**63)), device), torch.enable_grad():
                module.train()
                history["train"].append(_mean(map(descend, batches(rng))))
            module.eval()
            if validation:
                with seeded(seed, device), torch.no_grad():
                    watched.append(_mean(loss(module, b).item() for b in validation()))
            if watched[-1] == min(watched):
                best = module_state(module)
            bar.set_postfix(loss=f"{watched[-1]:.4g}", refresh=False)
            bar.update()
            if after_pass is not None:
                after_pass(history)
        bar.total = bar.n  # stopping early is finishing
    if patience is not None:
        load_module_state(module, best)
    module.eval()
    return history


@contextmanager
def seeded(seed: int, device: str | torch.device = "cpu") -> Iterator[None]:
    """Seed torch within the block, in float32, and put its state back afterwards.

    That state belongs to the process, so threads take turns.
    """
    device = torch.device(device)
    others = [] if device.type == "cpu" else [device]
    with _TORCH_STATE, torch.random.fork_rng(others, device_type=device.type):
        torch.default_generator.manual_seed(seed)
        if others:
            state = torch.Generator(device).manual_seed(seed).get_state()
            getattr(torch, device.type).set_rng_state(state, device)
        dtype = torch.get_default_dtype()
        torch.set_default_dtype(torch.float32)
        try:
            yield
        finally:
            torch.set_default_dtype(dtype)


def minibatches(
    *tensors: Tensor, size: int, rng: np.random.Generator | None = None
) -> Iterator[tuple[Tensor, ...]]:
    """Yield the tensors' rows in even batches of at most ``size``, shuffled by rng."""
    n = len(tensors[0])
    order = np.arange(n) if rng is None else rng.permutation(n)
    for rows in np.array_split(order, math.ceil(n / size)):
        yield tuple(tensor[torch.from_numpy(rows)] for tensor in tensors)


def module_state(module: nn.Module, prefix: str = "") -> dict[str, Array]:
    """Copy a network's weights into arrays."""
    return {prefix + k: v.cpu().numpy().copy() for k, v in module.state_dict().items()}


def load_module_state(
    module: nn.Module, state: Mapping[str, Array], prefix: str = ""
) -> None:
    """Undo :func:`module_state`; raise ``ValueError`` if the weights do not fit."""
    names = (name for name in state if name.startswith(prefix))
    weights = {name.removeprefix(prefix): torch.tensor(state[name]) for name in names}
    try:
        module.load_state_dict(weights)
    except RuntimeError as error:
        raise ValueError(f"the weights do not fit the network: {error}") from None


def _mean(losses: Iterable[float]) -> float:
    values = list(losses)
    if not values:
        raise ValueError("A pass of training or validation had no batches.")
    if not np.isfinite(values).all():
        raise RuntimeError("Training diverged: try a lower learning_rate.")
    return float(np.mean(values))


def _stalled(losses: list[float], patience: int | None, min_gain: float) -> bool:
    if patience is None or len(losses) <= patience:
        return False
    before = min(losses[:-patience])
    return min(losses[-patience:]) >= before - min_gain * abs(before)
