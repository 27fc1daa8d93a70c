"""The one training loop."""

from __future__ import annotations

import json
import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from threading import RLock
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from tqdm.auto import tqdm

from .._io.files import PathLike, atomic_write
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
    weight_decay: float = 0.0,
    clip_norm: float | None = None,
    make_optimizer: Callable[..., torch.optim.Optimizer] = torch.optim.AdamW,
    checkpoint: PathLike | None = None,
    recipe: Mapping[str, Any] | None = None,
    after_pass: Callable[[History], None] | None = None,
) -> History:
    """Train ``module`` in place with Adam, and leave it in evaluation mode.

    Build the module under :func:`seeded`, on its device. Return the mean loss by pass,
    under ``"train"`` and ``"validation"``; ``after_pass`` gets that after each pass.

    - ``batches`` yields the batches of one pass, given a generator that ``seed`` seeds.
      The seed also covers whatever draws from torch, such as dropout.
    - ``loss(module, batch)`` is a scalar. ``module.training`` is False in validation.
    - ``validation`` yields batches of about equal size, to be scored after each pass.
    - Training stops after ``max_passes``, counting those of a checkpoint. With
      ``patience``, it also stops once that many passes have not lowered the best
      validation loss (without one, the training loss) by the fraction ``min_gain``,
      and the best weights are restored. Otherwise the last weights are kept.
    - ``learning_rate`` may be a function of the number of batches done so far.
    - ``make_optimizer`` is called with the parameters and ``weight_decay``.
    - ``clip_norm`` is the largest norm of the gradient.
    - ``checkpoint`` is an ``.npz`` file, written after each pass. If it exists,
      training resumes from it, and ends as if it had never stopped. It is refused if
      it has another seed or ``recipe``: whatever else the result depends on, as JSON.
    """
    device = next(module.parameters()).device
    optimizer = make_optimizer(module.parameters(), weight_decay=weight_decay)
    history: History = {"train": [], "validation": []} if validation else {"train": []}
    best, step = module_state(module), 0
    made_by = json.dumps({"seed": seed, **(recipe or {})}, sort_keys=True)
    if checkpoint is not None and Path(checkpoint).exists():
        history, best, step = _resume(checkpoint, made_by, module, optimizer)
    watched = history["validation" if validation else "train"]

    def descend(batch: Batch) -> float:
        nonlocal step
        rate = learning_rate(step) if callable(learning_rate) else learning_rate
        optimizer.param_groups[0]["lr"] = rate
        optimizer.zero_grad()
        value = loss(module, batch)
        value.backward()
        if clip_norm is not None:
            nn.utils.clip_grad_norm_(module.parameters(), clip_norm)
        optimizer.step()
        step += 1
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
            if checkpoint is not None:
                _suspend(checkpoint, made_by, module, optimizer, history, best, step)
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
    weights = {k: torch.tensor(v) for k, v in _under(prefix, state).items()}
    try:
        module.load_state_dict(weights)
    except RuntimeError as error:
        raise ValueError(f"the weights do not fit the network: {error}") from None


def _under(prefix: str, state: Mapping[str, Any]) -> dict[str, Any]:
    return {k.removeprefix(prefix): state[k] for k in state if k.startswith(prefix)}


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


def _suspend(
    path: PathLike,
    made_by: str,
    module: nn.Module,
    optimizer: torch.optim.Optimizer,
    history: History,
    best: Mapping[str, Array],
    step: int,
) -> None:
    arrays: dict[str, Any] = {"step": step, "made_by": made_by}
    arrays |= module_state(module, "last.")
    arrays |= {f"best.{k}": v for k, v in best.items()}
    arrays |= {f"history.{k}": v for k, v in history.items()}
    for index, moments in optimizer.state_dict()["state"].items():
        arrays |= {f"adam.{index}.{k}": v.cpu().numpy() for k, v in moments.items()}
    with atomic_write(path) as file:
        np.savez(file, **arrays)


def _resume(
    path: PathLike, made_by: str, module: nn.Module, optimizer: torch.optim.Optimizer
) -> tuple[History, dict[str, Array], int]:
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    theirs, ours = json.loads(str(arrays.get("made_by", "{}"))), json.loads(made_by)
    if differing := [key for key in ours | theirs if ours.get(key) != theirs.get(key)]:
        raise ValueError(
            f"The checkpoint {path} was made with another {' and '.join(differing)}. "
            "Delete it, or choose another folder."
        )
    load_module_state(module, arrays, "last.")
    state = optimizer.state_dict()
    for key, value in _under("adam.", arrays).items():
        index, name = key.split(".")
        state["state"].setdefault(int(index), {})[name] = torch.tensor(value)
    optimizer.load_state_dict(state)
    history = {k: v.tolist() for k, v in _under("history.", arrays).items()}
    return history, _under("best.", arrays), int(arrays["step"])
