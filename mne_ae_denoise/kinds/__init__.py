"""The table of kinds. A kind's module, and so torch, is imported on first use."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from ._base import Kind
from ._weights import find_weights

KINDS = {
    "bandpass": "bandpass:Bandpass",
    "cae": "cae:CAE",
    "dae": "dae:DAE",
    "dcae": "dcae:DCAE",
    "gru": "gru:GRU",
    "pca": "pca:PCA",
    "spatial": "spatial:Spatial",
    "unet": "unet:PretrainedUNet",
    "vae": "vae:VAE",
}


def get_kind(name: str, options: Mapping[str, Any] | None = None) -> type[Kind]:
    """Return the class of a kind, or that which runs the weights in ``options``."""
    if not isinstance(name, str) or name not in KINDS:
        raise ValueError(f"kind must be one of {sorted(KINDS)}, got {name!r}.")
    weights = find_weights(name, (options or {}).get("weights"))
    module, _, cls = (weights.architecture if weights else KINDS[name]).partition(":")
    return getattr(import_module(f".{module}", __name__), cls)
