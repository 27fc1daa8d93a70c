"""Rebuild unet.h5 from the public recordings: ``python pretrained/train_unet.py DATA``.

Run it again after an interruption, and it goes on from its last pass.
"""

from __future__ import annotations

import argparse
import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import torch
from examples import Batch, Pool, Prepare
from head import Rng
from losses import cleaner_loss, scout_loss
from muon import Muon
from sources import load_sources
from threadpoolctl import threadpool_limits
from torch import Tensor

from mne_ae_denoise._io.storage import write_weights
from mne_ae_denoise._nn.training import History, module_state, seeded, train
from mne_ae_denoise.kinds.unet._network import (
    UNet,
    make_cleaner,
    make_scout,
    rough_estimate,
)
from mne_ae_denoise.kinds.unet._statistics import learn
from mne_ae_denoise.kinds.unet._features import describe
from mne_ae_denoise.kinds.unet._views import Viewer

HERE = Path(__file__).parent


class Paths(NamedTuple):
    """Where the recordings are, and where checkpoints go."""

    data: Path
    work: Path


@dataclass
class Stage:
    """One stretch of training. Every pass draws new mixtures."""

    name: str
    loss: Callable[[UNet, Batch], Tensor]
    n_passes: int
    n_mixtures: int
    n_batches: int
    batch_size: int
    learning_rate: float
    decay: float  # the last part of the stage, over which the rate falls to nearly 0
    hard: bool = False  # see Pool


_first_loss = partial(cleaner_loss, probe=1.2)
_last_loss = partial(cleaner_loss, probe=1.45, span=64, favour=0.5)
SCOUT = Stage("scout", scout_loss, 4, 900, 1800, 64, 5e-3, 0.7)
CLEANER = (
    Stage("cleaner", _first_loss, 5, 1100, 2500, 48, 2.5e-3, 0.0),
    Stage("hard", _first_loss, 2, 1100, 2500, 48, 2e-3, 0.0, hard=True),
    Stage("polish", _last_loss, 4, 1100, 2500, 48, 2e-3, 1.0, hard=True),
)


def set_up() -> None:
    """Keep a process quiet and on one core: the other one is in use."""
    mne.set_log_level("error")
    threadpool_limits(1)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)


def for_scout(x: Tensor, probe: Tensor, hints: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Give the scout each channel alone."""
    scale, traits = describe([x], hints)
    return scale, traits, (x / scale[:, None])[..., None]


def for_cleaner(
    scout: UNet, x: Tensor, probe: Tensor, hints: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Give the cleaner the views, and how the probe changes them."""
    found = learn([x + probe], hints, partial(rough_estimate, scout))
    views = Viewer(found)(torch.cat([x, x + probe]) / found.scale[:, None])
    without, probed = views.chunk(2)
    return found.scale, found.traits, torch.cat([without, probed - without], -1)


def make_pool(
    split: str,
    n_mixtures: int,
    seed: list[int],
    prepare: Prepare,
    paths: Paths,
    hard: bool,
) -> Pool:
    """Draw the examples of one pass; this runs in a second process."""
    set_up()
    sources = load_sources(*paths, split)
    return Pool(np.random.default_rng(seed), sources, n_mixtures, prepare, hard)


def run(
    network: UNet,
    stage: Stage,
    prepare: Prepare,
    paths: Paths,
    seed: int,
    worker: Executor,
) -> None:
    """Train in place, going on from the stage's checkpoint if there is one."""
    checkpoint = paths.work / f"{stage.name}.npz"
    n_done = len(np.load(checkpoint)["history.train"]) if checkpoint.exists() else 0
    n_steps, start = stage.n_passes * stage.n_batches, time.monotonic()
    draw = partial(make_pool, prepare=prepare, paths=paths, hard=stage.hard)
    held_out = cache(partial(draw, "validation", 150, [0]))

    def pools() -> Iterator[Pool]:
        """Yield each pass's examples, while the next pass's are being drawn."""
        seeds = ([seed, *stage.name.encode(), i] for i in range(n_done, stage.n_passes))
        jobs = (worker.submit(draw, "train", stage.n_mixtures, s) for s in seeds)
        for job, _ in pairwise(chain(jobs, [None])):
            yield job.result()

    upcoming = pools()

    def batches(rng: Rng) -> Iterator[Batch]:
        return next(upcoming).batches(rng, stage.n_batches, stage.batch_size)

    def learning_rate(step: int) -> float:
        decay = max(0.02, (1 - step / n_steps) / max(stage.decay, 1e-9))
        return stage.learning_rate * min(1, (step + 1) / 100, decay)

    def report(history: History) -> None:
        losses = ", ".join(f"{k} {v[-1]:.4f}" for k, v in history.items())
        done, minutes = len(history["train"]), (time.monotonic() - start) / 60
        print(
            f"{stage.name} {done}/{stage.n_passes}: {losses}, {minutes:.1f} min",
            flush=True,
        )

    train(
        network,
        batches,
        stage.loss,
        max_passes=stage.n_passes,
        seed=seed,
        validation=lambda: held_out().batches(np.random.default_rng(0), 60, 64),
        learning_rate=learning_rate,
        weight_decay=0.03,
        clip_norm=1,
        make_optimizer=Muon,
        checkpoint=checkpoint,
        after_pass=report,
    )


def main() -> None:
    """Train both networks, and write the weights."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the recordings; see unet.md")
    parser.add_argument("--work", type=Path, default=HERE.parent / "build/pretrained")
    parser.add_argument("--out", type=Path, default=HERE / "unet.h5")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    paths = Paths(args.data, args.work)
    set_up()
    for split in ("train", "validation"):
        load_sources(*paths, split)
    with seeded(args.seed):
        scout, cleaner = make_scout(), make_cleaner()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker:
        run(scout, SCOUT, for_scout, paths, args.seed, worker)
        prepare, states = partial(for_cleaner, scout), []
        for stage in CLEANER:
            run(cleaner, stage, prepare, paths, args.seed, worker)
            states.append(module_state(cleaner, "cleaner."))
    # The polished weights alone distort ERPs more on small caps.
    *_, rough, polished = states
    weights = {name: 0.7 * polished[name] + 0.3 * rough[name] for name in polished}
    weights |= module_state(scout, "scout.")
    write_weights(args.out, weights, {"seed": args.seed})


if __name__ == "__main__":
    main()
