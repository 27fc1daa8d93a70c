"""Name the code and the files that a checkpoint came from."""

from __future__ import annotations

import ast
import hashlib
from pathlib import Path

from .. import manifest

#: The modules that decide what a network is shown.
MIXING = "artifacts", "brain", "events", "head", "mixtures", "muon", "sources"


def code_digest(*modules: str) -> str:
    """Hash modules, but for comments and layout, and the files that they may read."""
    trees = [
        ast.dump(ast.parse(Path(__file__).with_name(f"{name}.py").read_text("utf-8")))
        for name in modules
    ]
    readable = [entry for entry in manifest.entries() if entry.use != "score"]
    return hashlib.sha256(repr([trees, readable]).encode()).hexdigest()[:12]
