"""Train the weights of ``kind="dae"``; run again to resume.

python -m pretrained.training.train_dae DATA
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from mne_ae_denoise._io.storage import write_file
from mne_ae_denoise._nn.threads import one_thread
from mne_ae_denoise._nn.training import (
    minibatches,
    module_state,
    seeded,
)
from mne_ae_denoise._signal.windows import resample
from mne_ae_denoise.kinds._base import Setup
from mne_ae_denoise.kinds.dae import DAE, Network

from .checkpoints import train_resumably
from .mixtures import RATE, mix
from .provenance import MIXING, code_digest
from .sources import Sources, load_sources

SEED = 0
SECONDS = 24  # a recording
RECORDINGS = 200  # a pass
BATCH = 32  # pieces of 1 s
PEAK_RATE = 4e-3
KIND = DAE(Setup(("any",), DAE.rate), {})


def draw(rng: np.random.Generator, sources: Sources) -> list[torch.Tensor]:
    """Draw noisy and clean seconds, centred and scaled as a user's would be."""
    noisy, clean = [], []
    for _ in range(RECORDINGS):
        parts = mix(rng, sources, SECONDS, max_channels=1)
        stacked = np.array([parts.brain, parts.muscle, parts.eye + parts.other])
        brain, muscle, rest = resample(stacked, RATE, DAE.rate)
        if rng.random() < 0.25:  # mixtures end at 64 Hz: mirror the muscle about 50 Hz
            muscle *= 1 + rng.random() * (-1) ** np.arange(muscle.shape[-1])
        noisy.append([brain + muscle + rest])
        clean.append([brain])
    return [
        torch.tensor(windows, dtype=torch.float32).reshape(-1, 1, round(DAE.rate))
        for windows in KIND.prepare(noisy, clean)
    ]


def new_network() -> Network:
    """Start near the identity: two of each layer's filters carry x and -x through."""
    with seeded(SEED), torch.no_grad():
        network = Network()
        first, *middle, last = (
            layer for layer in network.modules() if isinstance(layer, torch.nn.Conv2d)
        )
        signs = torch.tensor([1.0, -1.0])
        for layer in (first, *middle, last):
            assert layer.bias is not None
            layer.weight[:2] *= 0.1
            layer.bias[:2] = 0
        first.weight[:2, 0, 0, 1] = last.weight[0, :2, 0, 1] = signs
        for layer in middle:
            assert layer.bias is not None
            layer.weight[:2, :2, 0, 1] = torch.outer(signs, signs)
            layer.bias[2:] = 0.1  # or a filter of the bottleneck may never fire
    return network


def main(argv: Sequence[str] | None = None) -> None:
    """Train, and write the weights into the work folder."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of public recordings")
    parser.add_argument("--work", type=Path, default=Path("build/pretrained"))
    parser.add_argument("--passes", type=int, default=30)
    args = parser.parse_args(argv)

    sources = load_sources(args.data, args.work, "train")
    held_out = load_sources(args.data, args.work, "validation")
    validation = draw(np.random.default_rng(SEED), held_out)
    n_steps = args.passes * RECORDINGS * SECONDS / BATCH
    network = new_network()
    history = train_resumably(
        network,
        lambda rng: minibatches(*draw(rng, sources), size=BATCH, rng=rng),
        KIND.loss,
        validation=lambda: minibatches(*validation, size=BATCH),
        max_passes=args.passes,
        seed=SEED,
        learning_rate=lambda n: PEAK_RATE * min((n + 1) / 100, 1 - n / n_steps),
        clip_norm=1.0,
        checkpoint=args.work / "dae.npz",
        recipe={"passes": args.passes, "code": code_digest(*MIXING, "train_dae")},
    )
    meta = {"seed": SEED, "passes": args.passes, "history": history}
    write_file(args.work / "dae-v1.h5", "weights", module_state(network), meta)
    untouched = KIND.loss(torch.nn.Identity(), tuple(validation))
    print(f"Validation loss {history['validation'][-1]:.3f}; untouched {untouched:.3f}")


if __name__ == "__main__":
    with one_thread():
        main()
