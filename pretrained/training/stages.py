"""One stretch of training, with its examples drawn by a second process."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import Tensor

from mne_ae_denoise._io.storage import checksum
from mne_ae_denoise._nn.training import History, module_state
from mne_ae_denoise.kinds.unet._4_network.model import UNet

from ..manifest import Use
from .checkpoints import train_resumably
from .examples import Batch, Pool, Prepare, Style
from .head import Rng
from .provenance import MIXING, code_digest
from .sources import load_sources

_WARM_UP = 100  # steps
_LEAST_RATE = 0.02  # of the stage's


class Job(NamedTuple):
    """What is the same for all stages."""

    data: Path
    work: Path  # where checkpoints go
    seed: int
    worker: Executor
    shrink: float = 1.0  # of each pass, for a trial of the scripts


@dataclass
class Stage:
    """Its settings. Every pass draws new mixtures."""

    name: str
    loss: Callable[[UNet, Batch], Tensor]
    n_passes: int
    n_mixtures: int
    n_batches: int
    batch_size: int
    learning_rate: float
    decay: float  # the last part of the stage, over which the rate falls to nearly 0
    style: Style = "plain"


def set_up() -> None:
    """Keep a process quiet and on one core: the other one is in use."""
    mne.set_log_level("error")
    threadpool_limits(1)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)


def make_pool(
    split: Use,
    n_mixtures: int,
    seed: list[int],
    prepare: Prepare,
    folders: tuple[Path, Path],
    style: Style,
) -> Pool:
    """Draw the examples of one pass; this runs in the second process."""
    sources = load_sources(*folders, split)
    return Pool(np.random.default_rng(seed), sources, n_mixtures, prepare, style)


def run(network: UNet, stage: Stage, prepare: Prepare, job: Job) -> None:
    """Train in place, going on from the stage's checkpoint if there is one."""
    checkpoint = job.work / f"{stage.name}.npz"
    stage = replace(stage, n_passes=math.ceil(stage.n_passes * job.shrink))
    n_done = len(np.load(checkpoint)["history.train"]) if checkpoint.exists() else 0
    n_mixtures, n_batches, n_held_out, n_validated = (
        max(1, round(n * job.shrink))
        for n in (stage.n_mixtures, stage.n_batches, 150, 60)
    )
    n_steps, start = stage.n_passes * n_batches, time.monotonic()
    draw = partial(make_pool, prepare=prepare, folders=job[:2], style=stage.style)
    held_out = cache(partial(draw, "validation", n_held_out, [0]))

    def pools() -> Iterator[Pool]:
        """Yield each pass's examples, while the next pass's are being drawn."""
        passes = range(n_done, stage.n_passes)
        seeds = ([job.seed, *stage.name.encode(), i] for i in passes)
        futures = (job.worker.submit(draw, "train", n_mixtures, s) for s in seeds)
        for future, _ in pairwise(chain(futures, [None])):
            assert future is not None
            yield future.result()

    upcoming = pools()

    def batches(rng: Rng) -> Iterator[Batch]:
        return next(upcoming).batches(rng, n_batches, stage.batch_size)

    def learning_rate(step: int) -> float:
        left = (1 - step / n_steps) / stage.decay if stage.decay else 1
        return stage.learning_rate * min(
            1, (step + 1) / _WARM_UP, max(_LEAST_RATE, left)
        )

    def report(history: History) -> None:
        losses = ", ".join(f"{k} {v[-1]:.4f}" for k, v in history.items())
        done, minutes = len(history["train"]), (time.monotonic() - start) / 60
        print(
            f"{stage.name} {done}/{stage.n_passes}: {losses}, {minutes:.1f} min",
            flush=True,
        )

    train_resumably(
        network,
        batches,
        stage.loss,
        max_passes=stage.n_passes,
        seed=job.seed,
        validation=lambda: held_out().batches(
            np.random.default_rng(0), n_validated, 64
        ),
        learning_rate=learning_rate,
        weight_decay=0.03,
        clip_norm=1,
        checkpoint=checkpoint,
        recipe={
            "stage": asdict(stage) | {"loss": getattr(stage.loss, "keywords", None)},
            "size": job.shrink,
            "code": code_digest(*MIXING, "examples", "losses", "stages", "train_unet"),
            "start": checksum(module_state(network)),
        },
        after_pass=report,
    )
