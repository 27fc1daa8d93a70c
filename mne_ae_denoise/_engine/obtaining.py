"""Get a model for the sampled data: from the cache if it is there, else by fitting."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._data.recording import eeg_rows, rows_of
from .._data.sampling import FitData
from .._io.storage import checksum
from .._utils.electrodes import nearest_sites
from .._utils.log import logger, warn
from .._utils.types import Instance, form_of
from .._version import __version__
from ..kinds import get_kind
from ..kinds._base import LinearKind, Setup
from ..kinds._weights import find_weights
from . import cache
from .calibration import take_patterns
from .heartbeat import plan_heart_search
from .model import Model

Rng = int | np.random.Generator | np.random.RandomState | None


def obtain_model(
    kind: str,
    options: Mapping[str, Any],
    device: str,
    rng: Rng,
    caching: bool | str,
    instances: Sequence[Instance],
    samples: Sequence[FitData],
    calibration: Any = None,
) -> tuple[Model, Path | None]:
    """Return the model, and the cache entry that it came from or went to."""
    first, sfreq = samples[0], float(instances[0].info["sfreq"])
    cls = get_kind(kind, options)
    sites = nearest_sites(instances[0].info, first.names) if cls.has_eyes else ()
    model = Model(
        core=cls(Setup(tuple(first.names), sfreq, device, sites), options),
        kind=kind,
        ch_names=list(first.names.values()),
        skipped=sorted({key for m in samples for key in m.skipped} - set(first.names)),
        amplitude=float(np.median([sample.amplitude for sample in samples])),
        calibrated=len(samples) == 1,
        fitted_on="list" if len(instances) > 1 else str(form_of(instances[0])),
        n_samples=sum(x.shape[-1] for m in samples for x in m.stretches),
        seed=_draw_seed(rng),
    )
    model.core.check_channels(model.core.setup.n_eeg)
    if calibration is not None:
        take_patterns(model.core, calibration, instances[0].info, first)
    entry = None
    if caching:
        model, entry = _cached_fit(model, rng, caching, instances, samples)
    else:
        _fit(model, samples)
    # The heartbeat depends on the ECG and the events, so no cache entry holds it.
    if isinstance(model.core, LinearKind) and model.calibrated:
        rows = rows_of(instances[0], first.names.values())
        plan_heart_search(model.core, instances[0], rows)
    return model, entry


def _cached_fit(
    model: Model,
    rng: Rng,
    caching: bool | str,
    instances: Sequence[Instance],
    samples: Sequence[FitData],
) -> tuple[Model, Path | None]:
    first, sfreq, device = samples[0], model.core.setup.sfreq, model.core.setup.device
    montage = {key for inst in instances for key in eeg_rows(inst.info)}
    folder = cache.montage_folder(montage, sfreq)
    # The fingerprint stands for the version, which the first release's keys lack.
    own = {name: v for name, v in model.core.options.items() if name != "weights"}
    if model.core.given:
        own["calibration"] = checksum(model.core.given)
    if model.core.setup.sites:
        own["sites"] = model.core.setup.sites
    recipe = cache.digest([own, model.core.fingerprint(), bool(first.clean)], 12)
    if caching == "montage":
        pattern = cache.entry_pattern(model.kind, recipe)
        found = cache.latest(folder, pattern, device, set(first.names))
        if found and _covers(found[1], list(first.names)):
            logger.info(f"Using the montage's cached weights {found[0]}")
            cache.mark_used(found[0])
            return _adopt(found[1], model, first), found[0]
    sums = [[checksum({"x": x}) for x in m.stretches + m.clean] for m in samples]
    data = cache.digest([sums, list(first.names), sfreq, device, __version__], 24)
    seed = "*" if rng is None else model.seed
    pattern = cache.entry_pattern(model.kind, recipe, data, seed)
    if found := cache.latest(folder, pattern, device, set(first.names)):
        logger.info(f"Loaded this fit from the cache entry {found[0]}")
        cache.mark_used(found[0])
        return replace(model, core=found[1].core, seed=found[1].seed), found[0]
    path = folder / cache.entry_name(model, recipe, data)
    return model, cache.store(path, _fit(model, samples))


def from_montage(
    info: mne.Info, kind: str, weights: str | None, device: str
) -> tuple[Path, Model]:
    """Return a montage's latest entry, to be calibrated on each recording it meets."""
    rows = eeg_rows(info)
    good = {k for k, row in rows.items() if info.ch_names[row] not in info["bads"]}
    folder = cache.montage_folder(rows, info["sfreq"])
    search = partial(cache.latest, folder, cache.entry_pattern(kind), device, good)
    shipped = find_weights(kind, weights)
    version = shipped.version if shipped else None
    # A trial with another budget must not become the model of later recordings.
    defaults = get_kind(kind, {"weights": version}).defaults
    budget = {name: defaults[name] for name in defaults.keys() & {"max_loss"}}
    found = search({"weights": version, **budget})
    if found is None and budget and (found := search({"weights": version})):
        warn(
            "The cache has this montage only with max_loss="
            f"{found[1].core.options['max_loss']}, not the default of "
            f"{budget['max_loss']}. Fit a recording to get the default."
        )
    if found is None and shipped and weights is None and (found := search({})):
        warn(
            f"The cache has this montage only with the weights {found[1].weights}, "
            f"which {shipped.version} has superseded. Fit a recording to get those, or "
            f"pass weights={found[1].weights!r} to keep these."
        )
    if found is None:
        raise FileNotFoundError(
            f"The cache holds no {kind!r} fit of these {len(rows)} electrodes "
            f"at {info['sfreq']:g} Hz (in {folder}). Fit one recording first."
        )
    logger.info(f"Using the montage's cached weights {found[0]}")
    # These choices were made for one person.
    found[1].core.given = {}
    found[1].core.options.pop("eyes", None)
    return found[0], replace(found[1], calibrated=False, skipped=[])


def _fit(model: Model, samples: Sequence[FitData]) -> Model:
    seconds = model.n_samples / model.core.setup.sfreq
    logger.info(
        f"Fitting {model.kind} to a sample of {seconds:.0f} s of "
        f"{len(model.ch_names)} channels"
    )
    recordings = [sample.stretches for sample in samples]
    if samples[0].clean:
        model.core.fit_supervised(recordings, [m.clean for m in samples], model.seed)
    else:
        model.core.fit(recordings, model.seed)
    return model


def _covers(cached: Model, electrodes: list[str]) -> bool:
    """Say whether weights have these electrodes, in this order among any others."""
    shared = [key for key in cached.core.setup.electrodes if key in electrodes]
    return shared == electrodes


def _adopt(cached: Model, new: Model, sample: FitData) -> Model:
    """Give cached weights, which may cover more electrodes, to a new recording."""
    electrodes = cached.core.setup.electrodes
    if new.calibrated:
        channels = np.array([electrodes.index(key) for key in sample.names])
        cached.core.calibrate(sample.stretches, channels)
    names = dict(zip(electrodes, cached.ch_names, strict=True)) | sample.names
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
