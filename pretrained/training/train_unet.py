"""Train the default weights of unet further, through the chain that ``apply`` runs.

    python -m pretrained.training.train_unet DATA

Run it again after an interruption, and it goes on from its last pass.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from mne_ae_denoise._io.storage import Arrays, write_file
from mne_ae_denoise._nn.training import load_module_state, module_state
from mne_ae_denoise._utils.types import Array
from mne_ae_denoise.kinds._base import Setup
from mne_ae_denoise.kinds.unet import PretrainedUNet
from mne_ae_denoise.kinds.unet._3_filters.features import RATE
from mne_ae_denoise.kinds.unet._4_network.cleaning import GATE_FROM

from .. import manifest
from ..manifest import Use
from .checkpoints import set_up, train_resumably
from .examples import Crop, Example, draw_example, read_example, write_example
from .head import Rng
from .losses import errors
from .provenance import MIXING, chain_digest, code_digest
from .sources import load_sources

#: The data sets that are also trained on as they are, with their own artifacts.
RECORDED = "children", "headset", "muse", "eegmmidb"
#: What a response's distortion weighs in each band, at a caution of 0 and of 1.
_TAKEN = np.array([(0.5, 0.4, 0.25, 0.1, 0.035), (10.0, 6.0, 3.0, 3.0, 2.6)])
_CONFUSED = 0.1
_OTHER_CAUTION = 0.2  # the share of crops at another caution than the fitted one
Batch = list[tuple[Example, Crop, Array]]


@dataclass(frozen=True)
class Recipe:
    """What a run depends on, besides the code and the seed."""

    n_examples: int = 400
    n_passes: int = 5
    n_batches: int = 150  # a pass
    batch_size: int = 4  # crops, each of a whole cap
    learning_rate: float = 3e-4
    taken: float = 1.0  # how much signal taken weighs against artifact left
    noise: float = 3.0  # and how much a real recording's own artifacts weigh
    eyes: float = 2.0  # and the share of the eyes that is left
    gate_speed: float = 10.0  # times the learning rate, for the eye stage's gate


def load_examples(
    data: Path, work: Path, use: Use, seed: int, n: int, networks: nn.Module
) -> list[Example]:
    """Return examples, which are fitted once and then kept in ``work``."""
    digest = code_digest(*MIXING, "eye_traces", "examples") + chain_digest()
    paths = [work / f"examples-{use}-{seed}-{digest}/{i}.npz" for i in range(n)]
    if missing := [i for i, path in enumerate(paths) if not path.exists()]:
        sources = load_sources(data, work, use)
        recordings = {name: manifest.files(data, name, use) for name in RECORDED}
        paths[0].parent.mkdir(exist_ok=True)
        for i in missing:
            rng = np.random.default_rng([seed, i])
            write_example(paths[i], draw_example(rng, sources, recordings))
    return [read_example(path, networks) for path in paths]


def draw_batches(examples: list[Example], recipe: Recipe, rng: Rng) -> Iterator[Batch]:
    """Yield the batches of one pass."""

    def draw(example: Example) -> tuple[Example, Crop, Array]:
        caution = example.kind.caution.clip(max=GATE_FROM)
        if rng.random() < _OTHER_CAUTION:  # as a user's max_loss could set it
            caution = np.full(len(caution), rng.choice([0.0, 0.3, 0.6, 1.0]))
        return example, example.crop(rng), caution

    for rows in rng.integers(len(examples), size=(recipe.n_batches, recipe.batch_size)):
        yield [draw(examples[row]) for row in rows]


def loss(recipe: Recipe, networks: nn.Module, batch: Batch) -> Tensor:
    """Weigh the signal taken against the artifact left, by the caution of each band."""
    losses = []
    for example, crop, caution in batch:
        left, taken, confused, noise, eyes = errors(example, crop, caution)
        weights = _TAKEN[0] * (_TAKEN[1] / _TAKEN[0]) ** caution
        taken = taken @ taken.new_tensor(recipe.taken * weights)
        left = left + recipe.noise * noise + recipe.eyes * eyes
        losses.append(left + taken + _CONFUSED * confused)
    return torch.stack(losses).mean()


def default_networks() -> nn.ModuleDict:
    """Return the networks with the default weights."""
    kind = PretrainedUNet(Setup(("any",), RATE), {})
    load_module_state(kind.networks, kind.shipped())
    return kind.networks


def train_unet(data: Path, work: Path, name: str, seed: int, recipe: Recipe) -> Arrays:
    """Return the new weights."""
    networks = default_networks().requires_grad_(False)
    networks["cleaner"].requires_grad_()
    # Of the eye detector only the gate learns, so that the same events are found.
    gate = list(networks.get_submodule("eyes.head").requires_grad_().parameters())
    for weight in gate:
        events = torch.arange(len(weight))[-2:]
        weight.register_hook(partial(torch.index_fill, dim=0, index=events, value=0))
    load = partial(load_examples, data, work, networks=networks)
    examples = load("train", seed, recipe.n_examples)
    held_out = load("validation", 0, 1 + recipe.n_examples // 10)
    crops = Recipe(n_batches=len(held_out), batch_size=2)
    n_steps = recipe.n_passes * recipe.n_batches
    train_resumably(
        networks,
        partial(draw_batches, examples, recipe),
        partial(loss, recipe),
        max_passes=recipe.n_passes,
        seed=seed,
        validation=lambda: draw_batches(held_out, crops, np.random.default_rng(0)),
        learning_rate=lambda step: (
            recipe.learning_rate * min((step + 1) / 30, 1 - step / n_steps)
        ),
        speeds=dict.fromkeys(gate, recipe.gate_speed),
        clip_norm=10,
        checkpoint=work / f"{name}.npz",
        recipe=asdict(recipe)
        | {"code": code_digest(*MIXING, "examples", "losses", "train_unet")}
        | {"chain": chain_digest()},
        after_pass=lambda history: print(
            {k: v[-1] for k, v in history.items()}, flush=True
        ),
    )
    return module_state(networks)


def main(argv: Sequence[str] | None = None) -> None:
    """Train, and write the weights into the work folder."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("data", type=Path, help="the recordings; see unet.md")
    add("--work", type=Path, default=Path("build/pretrained"))
    add("--name", default="unet", help="of the candidate's files")
    add("--seed", type=int, default=1)
    for name, default in asdict(Recipe()).items():
        add(f"--{name.replace('_', '-')}", default=default, type=type(default))
    args = vars(parser.parse_args(argv))
    data, work, name, seed = map(args.pop, ("data", "work", "name", "seed"))
    weights = train_unet(data, work, name, seed, Recipe(**args))
    write_file(work / f"{name}.h5", "weights", weights, {"seed": seed, **args})
    print(f"Wrote {work / name}.h5")


if __name__ == "__main__":
    set_up()
    main()
