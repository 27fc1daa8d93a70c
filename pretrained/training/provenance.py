"""Name the code and the files that a checkpoint came from."""

from __future__ import annotations

import ast
import hashlib
from collections.abc import Iterable
from importlib import import_module
from inspect import getfile
from pathlib import Path
from pkgutil import walk_packages

from mne_ae_denoise.kinds import unet
from mne_ae_denoise.kinds._weights import find_weights

from .. import manifest

#: The modules that decide what a network is shown.
MIXING = "artifacts", "brain", "events", "head", "mixtures", "muon", "sources"


def code_digest(*modules: str) -> str:
    """Hash modules of this folder, and the files that they may read."""
    readable = [entry for entry in manifest.entries() if entry.use != "score"]
    return _digest((Path(__file__).with_name(f"{x}.py") for x in modules), readable)


def chain_digest() -> str:
    """Hash the stages of ``unet``, and the weights that training starts from."""
    stages = walk_packages(unet.__path__, f"{unet.__name__}.")
    paths = (Path(getfile(import_module(stage.name))) for stage in stages)
    return _digest(paths, find_weights("unet"))


def _digest(paths: Iterable[Path], more: object) -> str:
    trees = [ast.dump(ast.parse(path.read_text("utf-8"))) for path in paths]
    return hashlib.sha256(repr([trees, more]).encode()).hexdigest()[:12]
