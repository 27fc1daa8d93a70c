"""The table of kinds. A kind's module, and so torch, is imported on first use."""

from __future__ import annotations

from importlib import import_module

from ._base import Kind

KINDS = {
    "bandpass": "bandpass:Bandpass",
    "cae": "cae:CAE",
    "dae": "dae:DAE",
    "dcae": "dcae:DCAE",
    "gru": "gru:GRU",
    "pca": "pca:PCA",
    "unet": "unet:PretrainedUNet",
    "vae": "vae:VAE",
}


def get_kind(name: str) -> type[Kind]:
    """Return the class of a kind."""
    if not isinstance(name, str) or name not in KINDS:
        raise ValueError(f"kind must be one of {sorted(KINDS)}, got {name!r}.")
    module, _, cls = KINDS[name].partition(":")
    return getattr(import_module(f".{module}", __name__), cls)
