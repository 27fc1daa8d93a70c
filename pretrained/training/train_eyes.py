"""Train the eye detector, which unet v3 and spatial share.

    python -m pretrained.training.train_eyes DATA

Run it again after an interruption, and it goes on from its last pass.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, binary_cross_entropy_with_logits

from mne_ae_denoise._io.storage import write_file
from mne_ae_denoise._nn.training import module_state, seeded
from mne_ae_denoise.kinds._weights import find_weights
from mne_ae_denoise.kinds.unet._2_eyes.detector import (
    STEP,
    EyeDetector,
    eye_gains,
    split_octaves,
)
from mne_ae_denoise.kinds.unet._3_filters.features import RATE

from .checkpoints import set_up, train_resumably
from .eye_traces import N_TIMES, draw_trace
from .head import Rng
from .provenance import code_digest
from .sources import Sources, load_sources

N_PASSES, N_TRACES, N_BATCHES = 8, 1500, 900  # traces and batches are of each pass
LEARNING_RATE, WARM_UP = 4e-3, 100
#: Seconds, and how often: epochs, a stream's window, and continuous data.
LENGTHS = {0.5: 0.03, 1: 0.15, 2: 0.07, 4.25: 0.15, 24: 0.6}
BATCH_SECONDS = 384
CAUTIONS = -2.0, 2.0
Batch = tuple[Tensor, Tensor, Tensor]


def draw_batches(
    sources: Sources, n_traces: int, n_batches: int, rng: Rng
) -> Iterator[Batch]:
    """Yield the octaves of the eyes and of the rest, and the events."""
    pool = np.array([draw_trace(rng, sources) for _ in range(n_traces)])
    for seconds in rng.choice(list(LENGTHS), n_batches, p=list(LENGTHS.values())):
        n_times, size = int(seconds * RATE), min(int(BATCH_SECONDS / seconds), 128)
        chosen = rng.integers(len(pool), size=size)
        starts = rng.integers(N_TIMES - n_times, size=size)
        crops = [
            pool[i, :, a : a + n_times] for i, a in zip(chosen, starts, strict=True)
        ]
        x = torch.from_numpy(np.array(crops))
        signals = x[:, :2] * float(rng.choice([-1, 1]))
        if seconds < 24 and (baseline := rng.choice([0, n_times // 5, n_times])):
            signals = signals - signals[..., :baseline].mean(-1, keepdim=True)
        eye, rest = split_octaves(signals).unbind(1)
        yield eye, rest, avg_pool1d(x[:, 2:], STEP)


def loss(detector: EyeDetector, batch: Batch) -> Tensor:
    """Weigh the eye signal that is left against the other signal that is taken."""
    eye, rest, events = batch
    found = detector(eye + rest)
    caution = torch.empty(len(eye)).uniform_(*CAUTIONS)
    # Every fourth sample says as much, in a quarter of the time.
    gains = eye_gains(found.eye_to_rest, caution[:, None], eye.shape[-1])[
        ..., ::4
    ].contiguous()
    eye, rest = eye[..., ::4].contiguous(), rest[..., ::4].contiguous()
    left, taken = (1 - gains) * eye, gains * rest
    # The slowest octave of the rest is drift, which is no loss, nor any gain.
    both = left.sum(1).square() + caution.exp()[:, None] * taken[:, :-1].sum(1).square()
    both = both + 0.2 * (
        left.square() + caution.exp()[:, None, None] * taken.square()
    ).sum(1)
    error = (both.mean(1) / (caution / 2).exp() + 0.03).log().mean()
    known = events.isfinite()
    missed = binary_cross_entropy_with_logits(found.events[known], events[known])
    return error + 15 * missed


def main(argv: Sequence[str] | None = None) -> None:
    """Train, and write the weights of both kinds into the work folder."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("data", type=Path, help="the recordings; see unet.md")
    add("--work", type=Path, default=Path("build/pretrained"))
    add("--seed", type=int, default=1)
    add("--shrink", type=float, default=1.0, help="scales each pass, for a trial")
    args = parser.parse_args(argv)
    n_traces, n_batches = (
        max(1, round(n * args.shrink)) for n in (N_TRACES, N_BATCHES)
    )
    trained, held_out = (
        load_sources(args.data, args.work, use) for use in ("train", "validation")
    )
    rng = np.random.default_rng(0)
    validation = list(
        draw_batches(held_out, 1 + n_traces // 8, 1 + n_batches // 30, rng)
    )

    def learning_rate(step: int) -> float:
        left = 1 - step / (N_PASSES * n_batches)
        return LEARNING_RATE * min(1, (step + 1) / WARM_UP, max(0.02, left / 0.7))

    with seeded(args.seed):
        detector = EyeDetector()
    train_resumably(
        detector,
        partial(draw_batches, trained, n_traces, n_batches),
        loss,
        max_passes=N_PASSES,
        seed=args.seed,
        validation=lambda: validation,
        learning_rate=learning_rate,
        weight_decay=0.03,
        clip_norm=1,
        checkpoint=args.work / "eyes.npz",
        recipe={"size": args.shrink, "code": code_digest("eye_traces", "train_eyes")},
        after_pass=lambda history: print({k: v[-1] for k, v in history.items()}),
    )
    eyes, v2 = module_state(detector, "eyes."), find_weights("unet", "v2")
    assert v2 is not None
    for name, weights in {"spatial-v1": eyes, "unet-v3": {**v2.read(), **eyes}}.items():
        write_file(args.work / f"{name}.h5", "weights", weights, {"seed": args.seed})
        print(f"Wrote {args.work / name}.h5")


if __name__ == "__main__":
    set_up()
    main()
