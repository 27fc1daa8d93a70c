"""Get a model for the sampled data: from the cache if it is there, else by fitting."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import mne
import numpy as np

from . import _cache
from ._log import logger
from ._model import Model
from ._recording import Instance, eeg_rows
from ._sampling import Material
from ._storage import checksum
from ._version import __version__
from .kinds import get_kind
from .kinds._base import Setup

Rng = int | np.random.Generator | np.random.RandomState | None


def obtain_model(
    kind: str,
    options: Mapping[str, Any],
    device: str,
    rng: Rng,
    cache: bool | str,
    instances: Sequence[Instance],
    materials: Sequence[Material],
) -> tuple[Model, Path | None]:
    """Return the model, and the cache entry that it came from or went to."""
    first, sfreq = materials[0], float(instances[0].info["sfreq"])
    electrodes = set(first.names)
    model = Model(
        core=get_kind(kind)(Setup(tuple(first.names), sfreq, device), options),
        kind=kind,
        ch_names=list(first.names.values()),
        skipped=sorted({key for m in materials for key in m.skipped} - electrodes),
        amplitude=float(np.median([material.amplitude for material in materials])),
        calibrated=len(materials) == 1,
        fitted_on=_type_name(instances),
        n_samples=sum(x.shape[-1] for m in materials for x in m.stretches),
        seed=_draw_seed(rng),
    )
    if not cache:
        return _fit(model, materials), None

    montage = {key for inst in instances for key in eeg_rows(inst.info)}
    folder = _cache.montage_folder(montage, sfreq)
    recipe = [model.core.options, model.core.fingerprint(), bool(first.clean)]
    name = partial(_cache.entry_name, kind, _cache.digest(recipe, 12))
    if cache == "montage":
        found = _cache.latest(folder, name(), device, electrodes)
        if found and electrodes <= set(found[1].core.setup.electrodes):
            logger.info(f"Using the montage's cached weights {found[0]}")
            _cache.mark_used(found[0])
            return _adopt(found[1], model, first), found[0]
    sums = [[checksum({"x": x}) for x in m.stretches + m.clean] for m in materials]
    data = _cache.digest([sums, list(first.names), sfreq, device, __version__], 24)
    pattern = name(data, "*" if rng is None else model.seed)
    if found := _cache.latest(folder, pattern, device, electrodes):
        logger.info(f"Loaded this fit from the cache entry {found[0]}")
        _cache.mark_used(found[0])
        return replace(model, core=found[1].core, seed=found[1].seed), found[0]
    return model, _cache.store(folder / name(data, model.seed), _fit(model, materials))


def _fit(model: Model, materials: Sequence[Material]) -> Model:
    seconds = model.n_samples / model.core.setup.sfreq
    logger.info(
        f"Fitting {model.kind} to {len(model.ch_names)} channels, {seconds:.0f} s"
    )
    recordings = [material.stretches for material in materials]
    if materials[0].clean:
        model.core.fit_supervised(recordings, [m.clean for m in materials], model.seed)
    else:
        model.core.fit(recordings, model.seed)
    return model


def _adopt(cached: Model, new: Model, material: Material) -> Model:
    """Give cached weights, which may cover more electrodes, to a new recording."""
    electrodes = cached.core.setup.electrodes
    if new.calibrated:
        channels = np.array([electrodes.index(key) for key in material.names])
        cached.core.calibrate(material.stretches, channels)
    names = dict(zip(electrodes, cached.ch_names, strict=True)) | material.names
    return replace(
        new,
        core=cached.core,
        ch_names=list(names.values()),
        n_samples=cached.n_samples,
        seed=cached.seed,
    )


def _draw_seed(rng: Rng) -> int:
    if isinstance(rng, np.random.RandomState):
        return int(rng.randint(2**31 - 1))
    if rng is None or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(2**31))
    if isinstance(rng, Integral) and 0 <= rng < 2**63:
        return int(rng)
    raise ValueError(
        "rng must be None, a non-negative int below 2**63, or a NumPy Generator or "
        f"RandomState; got {rng!r}."
    )


def _type_name(instances: Sequence[Instance]) -> str:
    if len(instances) > 1:
        return "list"
    if isinstance(instances[0], mne.io.BaseRaw):
        return "raw"
    return "epochs" if isinstance(instances[0], mne.BaseEpochs) else "evoked"
