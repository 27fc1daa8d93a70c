"""Rebuild a version of unet's weights from the public recordings.

    python -m pretrained.training.train_unet DATA --weights v2

Run it again after an interruption, and it goes on from its last pass.
"""

from __future__ import annotations

import argparse
import multiprocessing
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mne_ae_denoise._io.storage import Arrays, read_file, write_file
from mne_ae_denoise._nn.training import load_module_state, module_state, seeded
from mne_ae_denoise.kinds.unet._1_set_aside.drift import steadied
from mne_ae_denoise.kinds.unet._3_filters.caution import (
    N_CAUTION_FEATURES,
    brain_fields,
    cautious_features,
    prior,
)
from mne_ae_denoise.kinds.unet._3_filters.features import describe
from mne_ae_denoise.kinds.unet._3_filters.statistics import learn
from mne_ae_denoise.kinds.unet._3_filters.views import Viewer
from mne_ae_denoise.kinds.unet._4_network.model import (
    UNet,
    make_cleaner,
    make_detector,
    rough_estimate,
)
from mne_ae_denoise.kinds.unet._frames import BANDS
from mne_ae_denoise.kinds.unet._legacy.v1 import make_v1_cleaner
from mne_ae_denoise.kinds.unet._shared import current_names

from .examples import Scene
from .head import Rng
from .losses import cautious_loss, cleaner_loss, detector_loss
from .sources import load_sources
from .stages import Job, Stage, run, set_up

Inputs = tuple[Tensor, Tensor, Tensor]
PRETRAINED = Path(__file__).parents[1]

_first = partial(cleaner_loss, probe=1.2)
_last = partial(cleaner_loss, probe=1.45, span=64, favour=0.5)
_V1_SIZE: dict[str, Any] = {"n_mixtures": 1100, "n_batches": 2500, "batch_size": 48}
# A stage's name seeds its mixtures.
V1_DETECTOR = Stage(
    "scout",
    detector_loss,
    n_passes=4,
    n_mixtures=900,
    n_batches=1800,
    batch_size=64,
    learning_rate=5e-3,
    decay=0.7,
)
V1_CLEANER = (
    Stage("cleaner", _first, 5, **_V1_SIZE, learning_rate=2.5e-3, decay=0),
    Stage("hard", _first, 2, **_V1_SIZE, learning_rate=2e-3, decay=0, style="hard"),
    Stage("polish", _last, 4, **_V1_SIZE, learning_rate=2e-3, decay=1, style="hard"),
)
_POLISHED = 0.7  # v1's share of the last stage, which alone distorts ERPs on small caps
_bold = partial(
    cautious_loss,
    least=(0.45, 0.35, 0.25, 0.04, 0.012),
    most=(6.5, 4.0, 2.2, 1.8, 1.5),
    large=3.2,
)
_wary = partial(
    cautious_loss,
    least=(0.5, 0.4, 0.25, 0.1, 0.035),
    most=(10.0, 6.0, 3.0, 3.0, 2.6),
    large=1.5,
)
_V2_SIZE: dict[str, Any] = {"n_mixtures": 1100, "n_batches": 1800, "batch_size": 64}
V2_CLEANER = (
    Stage(
        "cautious", _bold, 4, **_V2_SIZE, learning_rate=2e-3, decay=0, style="varied"
    ),
    Stage(
        "wary", _wary, 13, **_V2_SIZE, learning_rate=1.6e-3, decay=0.8, style="varied"
    ),
)


def for_detector(rng: Rng, scene: Scene) -> Inputs:
    """Give the detector each channel alone."""
    scale, features = describe([scene.x], scene.sites)
    return scale, features, (scene.x / scale[:, None])[..., None]


def for_v1(detector: UNet, rng: Rng, scene: Scene) -> Inputs:
    """Give the cleaner the views, and how the probe changes them."""
    found = learn([scene.sample], scene.sites, partial(rough_estimate, detector))
    return found.scale, found.features, _views(Viewer(found), scene)


def for_v2(detector: UNet, rng: Rng, scene: Scene) -> Inputs:
    """Do the same at a random caution."""
    rough = partial(rough_estimate, detector)
    found = learn([scene.sample], scene.sites, rough, [steadied(scene.sample)])
    fields, caution = brain_fields(found, scene.electrodes), _draw_caution(rng)
    features = cautious_features(found, fields, scene.sites, caution)
    viewer = Viewer(found, prior(found, fields, caution))
    return found.scale, features, _views(viewer, scene)


def _draw_caution(rng: Rng) -> Tensor:
    """Draw as ``fit`` chooses: none at all, or alike in neighbouring bands."""
    if rng.random() < 0.22:
        return torch.zeros(len(BANDS), dtype=torch.float64)
    low, high = rng.uniform(0.1, 1.1) + rng.normal(0, 0.2, 2)
    caution = np.linspace(low, high, len(BANDS)) + rng.normal(0, 0.1, len(BANDS))
    return torch.from_numpy(caution.clip(0, 1))


def _views(viewer: Viewer, scene: Scene) -> Tensor:
    both = torch.cat([scene.x, scene.x + scene.probe])
    without, probed = viewer(both / viewer.statistics.scale[:, None]).chunk(2)
    return torch.cat([without, probed - without], -1)


def train_v1(job: Job) -> Arrays:
    """Train both networks from scratch."""
    with seeded(job.seed):
        detector, cleaner = make_detector(), make_v1_cleaner()
    run(detector, V1_DETECTOR, for_detector, job)
    states = []
    for stage in V1_CLEANER:
        run(cleaner, stage, partial(for_v1, detector), job)
        states.append(module_state(cleaner, "cleaner."))
    *_, rough, polished = states
    blend = {k: _POLISHED * polished[k] + (1 - _POLISHED) * rough[k] for k in polished}
    return blend | module_state(detector, "detector.")


def train_v2(job: Job, start: Path) -> Arrays:
    """Train v1's cleaner on, with a caution. The detector stays as it is."""
    weights = current_names(read_file(start, "weights")[0])
    first = "cleaner.features.0.weight"
    weights[first] = np.pad(weights[first], [(0, 0), (0, N_CAUTION_FEATURES)])
    detector, cleaner = make_detector(), make_cleaner()
    load_module_state(detector, weights, "detector.")
    load_module_state(cleaner, weights, "cleaner.")
    for stage in V2_CLEANER:
        run(cleaner, stage, partial(for_v2, detector), job)
    return weights | module_state(cleaner, "cleaner.")


def main(argv: Sequence[str] | None = None) -> None:
    """Train, and write the weights into the work folder."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("data", type=Path, help="the recordings; see unet.md")
    add("--weights", choices=["v1", "v2"], default="v2")
    add("--start", type=Path, default=PRETRAINED / "unet-v1.h5", help="v2's v1")
    add("--work", type=Path, default=Path("build/pretrained"))
    add("--seed", type=int, default=1)
    add(
        "--shrink", type=float, default=1.0, help="scales passes and steps, for a trial"
    )
    args = parser.parse_args(argv)
    for split in ("train", "validation"):
        load_sources(args.data, args.work, split)
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, initializer=set_up) as worker:
        job = Job(args.data, args.work, args.seed, worker, args.shrink)
        weights = train_v1(job) if args.weights == "v1" else train_v2(job, args.start)
    path = args.work / f"unet-{args.weights}.h5"
    write_file(path, "weights", weights, {"seed": args.seed})
    print(f"Wrote {path}")


if __name__ == "__main__":
    set_up()
    main()
