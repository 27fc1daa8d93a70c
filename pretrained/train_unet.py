"""Rebuild unet.h5 from the public recordings: ``python pretrained/train_unet.py DATA``.

Run it again after an interruption, and it goes on from its last pass.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import mne
import numpy as np
import torch
from examples import Batch, Pool, Prepare
from head import Rng
from losses import cleaner_loss, scout_loss
from muon import Muon
from sources import Sources, load_sources
from torch import Tensor

from mne_ae_denoise._storage import write_weights
from mne_ae_denoise._training import History, module_state, seeded, train
from mne_ae_denoise.kinds.unet._network import (
    UNet,
    make_cleaner,
    make_scout,
    rough_estimate,
)
from mne_ae_denoise.kinds.unet._statistics import learn
from mne_ae_denoise.kinds.unet._traits import describe
from mne_ae_denoise.kinds.unet._views import Viewer

HERE = Path(__file__).parent


@dataclass
class Stage:
    """The training of one network. Every pass draws new mixtures."""

    name: str
    build: Callable[[], UNet]
    loss: Callable[[UNet, Batch], Tensor]
    n_passes: int
    n_mixtures: int
    n_batches: int
    batch_size: int
    learning_rate: float


SCOUT = Stage("scout", make_scout, scout_loss, 6, 900, 1500, 64, 5e-3)
CLEANER = Stage("cleaner", make_cleaner, cleaner_loss, 12, 900, 2000, 48, 3e-3)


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


def run(
    stage: Stage, prepare: Prepare, sources: dict[str, Sources], work: Path, seed: int
) -> UNet:
    """Train one network, or load it if its checkpoint is complete."""
    with seeded(seed):
        network = stage.build()
    held_out = cache(
        lambda: Pool(np.random.default_rng(1), sources["validation"], 150, prepare)
    )
    n_steps, start = stage.n_passes * stage.n_batches, time.monotonic()

    def batches(rng: Rng) -> Iterator[Batch]:
        pool = Pool(rng, sources["train"], stage.n_mixtures, prepare)
        return pool.batches(rng, stage.n_batches, stage.batch_size)

    def learning_rate(step: int) -> float:
        decay = max(0.02, (1 - step / n_steps) / 0.7)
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
        checkpoint=work / f"{stage.name}.npz",
        after_pass=report,
    )
    return network


def main() -> None:
    """Train both networks, and write the weights."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the recordings; see unet.md")
    parser.add_argument("--work", type=Path, default=HERE.parent / "build/pretrained")
    parser.add_argument("--out", type=Path, default=HERE / "unet.h5")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    mne.set_log_level("error")
    torch.set_num_threads(1)  # more gain little, and change the rounding
    torch.set_flush_denormal(True)
    sources = {
        s: load_sources(args.data, args.work, s) for s in ("train", "validation")
    }
    scout = run(SCOUT, for_scout, sources, args.work, args.seed)
    cleaner = run(CLEANER, partial(for_cleaner, scout), sources, args.work, args.seed)
    weights = module_state(scout, "scout.") | module_state(cleaner, "cleaner.")
    write_weights(args.out, weights, {"seed": args.seed})


if __name__ == "__main__":
    main()
