"""Training that can be stopped, and then ends as if it had never stopped."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import Tensor, nn

from mne_ae_denoise._io.files import atomic_write
from mne_ae_denoise._nn.training import (
    History,
    load_module_state,
    module_state,
    train,
)

from .muon import Muon


def set_up() -> None:
    """Keep a process quiet, and on one core."""
    mne.set_log_level("error")
    threadpool_limits(1)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)


def train_resumably(
    module: nn.Module,
    batches: Callable[[np.random.Generator], Iterable[Any]],
    loss: Callable[[Any, Any], Tensor],
    *,
    checkpoint: Path,
    recipe: Mapping[str, Any],
    seed: int,
    weight_decay: float = 0.0,
    speeds: Mapping[Tensor, float] | None = None,
    after_pass: Callable[[History], None] | None = None,
    **options: Any,
) -> History:
    """Call ``train`` with Muon, and write the ``.npz`` checkpoint after each pass.

    If the checkpoint exists, training resumes from it. It is refused if it has another
    seed or ``recipe``: whatever else the result depends on, as JSON.
    """
    optimizer = Muon(module.parameters(), weight_decay, speeds)
    made_by = json.dumps({"seed": seed, **recipe}, sort_keys=True)
    if checkpoint.exists():
        options["history"] = _resume(checkpoint, made_by, module, optimizer)

    def save(history: History) -> None:
        _suspend(checkpoint, made_by, module, optimizer, history)
        if after_pass is not None:
            after_pass(history)

    return train(
        module,
        batches,
        loss,
        seed=seed,
        optimizer=optimizer,
        after_pass=save,
        **options,
    )


def _suspend(
    path: Path, made_by: str, module: nn.Module, optimizer: Muon, history: History
) -> None:
    arrays: dict[str, Any] = module_state(module, "last.")
    arrays |= {"step": optimizer.param_groups[0]["n_steps"], "made_by": made_by}
    arrays |= {f"history.{k}": v for k, v in history.items()}
    for index, moments in optimizer.state_dict()["state"].items():
        arrays |= {f"adam.{index}.{k}": v.cpu().numpy() for k, v in moments.items()}
    with atomic_write(path) as file:
        np.savez(file, **arrays)


def _resume(path: Path, made_by: str, module: nn.Module, optimizer: Muon) -> History:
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
    optimizer.param_groups[0]["n_steps"] = int(arrays["step"])
    return {k: v.tolist() for k, v in _under("history.", arrays).items()}


def _under(prefix: str, state: Mapping[str, Any]) -> dict[str, Any]:
    return {k.removeprefix(prefix): state[k] for k in state if k.startswith(prefix)}
