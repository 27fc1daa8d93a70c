"""What a worker does: survey a recording, fit a shared model, clean a recording."""

import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, fields
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._data.recording import eeg_rows
from .._data.sampling import Selection, gather
from .._engine.cache import digest, montage_folder
from .._io.reading import reading
from .._io.staging import publish, staged_files, staging
from .._recipe import Recipe
from .._utils.log import listing, one_line, warn
from .._utils.types import Data, form_of
from .._version import __version__
from ..denoise import read_ae_denoise
from ..kinds import get_kind
from ..kinds._base import Setup
from ..preprocessing._steps import Steps
from ..report._figures import model_facts
from ._derivative import (
    EXTRAS,
    LOCKS,
    Output,
    forget_group,
    inputs_digest,
    shared_files,
)
from ._opening import open_source
from ._recording import write_recording
from ._sidecars import NA, ending, read_json, write_json
from ._source import POSITIONS, sha256


@dataclass(frozen=True)
class Plan:
    """What is the same for all recordings."""

    recipe: Recipe
    fit_by: str
    report: bool
    overwrite: bool


def survey(output: Output) -> tuple[str, str]:
    """Return a recording's montage, and the digest of its files."""
    with _collecting_warnings():
        info = open_source(output.source).inst.info
    montage = montage_folder(eeg_rows(info), info["sfreq"]).name
    checksums = output.source.checksums(output.record().get("inputs", {}))
    return montage, inputs_digest(checksums)


def fit_shared(
    plan: Plan, name: str, outputs: Sequence[Output], inputs: Sequence[str]
) -> Path:
    """Fit one model to several recordings, unless it is there; return its file."""
    settings = _settings(plan)
    keys = ["kind", "fit_params", "rng", "device", "weights", "version"]
    keys += [
        f.name for f in fields(Steps)[:12] if f.name not in ("annotate", "reference")
    ]
    key = digest([inputs, [settings[key] for key in keys]], 12)
    path = outputs[0].root / EXTRAS / "models" / f"{name}_{key}_ae.h5"
    if not plan.overwrite:
        with suppress(OSError, ValueError):
            read_ae_denoise(path)
            return path
    ae, usable, causes = plan.recipe.estimator(), {}, []
    with _collecting_warnings():
        for output in outputs:
            try:  # so that one damaged recording does not fail the others
                inst = open_source(output.source).inst
                plan.recipe.prepare(inst)
                if plan.recipe.filters and form_of(inst) == "raw":
                    inst = _on_disk(inst)
                gather([inst], None, Selection(), get_kind(ae.kind, ae.fit_params))
                usable[f"bids:source:{output.source.name}"] = inst
            except Exception as error:
                causes.append(f"{output.source.name}: {one_line(error)}")
        if not usable:
            raise ValueError(f"No recording could be used to fit a model. {causes[0]}")
        ae.fit(list(usable.values()))
    sidecar = {"Sources": list(usable), "LeftOut": causes}
    with shared_files(outputs[0].root):
        write_json(path.with_suffix(".json"), sidecar)
        ae.save(path, overwrite=True)
    return path


def clean(plan: Plan, output: Output, shared: Path | None) -> bool:
    """Clean a recording unless that is done already; return whether it was not."""
    # The lock comes first: a run that had to wait for it finds the work done.
    with staging(output.root, output.stem, output.root / LOCKS, output.data) as stage:
        return _clean(plan, output, shared, stage)


def _clean(plan: Plan, output: Output, shared: Path | None, stage: Path) -> bool:
    source, root, old = output.source, output.root, output.record()
    inputs, settings = source.checksums(old.get("inputs", {})), _settings(plan)
    fingerprint = digest([inputs_digest(inputs), settings, shared and shared.name], 64)
    complete = old.get("report") or not plan.report
    if old.get("fingerprint") == fingerprint and complete and not plan.overwrite:
        return False

    recipe = plan.recipe
    ae = read_ae_denoise(shared, device=recipe.device) if shared else recipe.estimator()
    with _collecting_warnings() as messages:
        opened = open_source(source)
        with reading(source.path):
            before = opened.inst.load_data()
        chain = recipe.prepare(before)
        after = before.copy()
        recipe.clean(ae, after, chain)
        model = shared.relative_to(root) if shared else output.extra("ae.h5")
        how = {
            "Model": f"bids::{model.as_posix()}",
            "Weights": ae.weights_ or NA,
            "Options": settings,
            "Steps": chain.sentences(),
            "Decisions": [decision._asdict() for decision in chain.decisions],
            "Versions": _versions(),
        }
        write_recording(output, stage, opened, after, chain, how)
        if not source.is_epochs and not recipe.montage:
            _place_electrodes(output, stage, before)
        review = recipe.review(ae, before, after, chain, messages())
        record = {"fingerprint": fingerprint, "report": plan.report, "inputs": inputs}
        record |= {"options": settings, "figures": review.figures}
        record |= {"cautions": review.cautions, "unknown": review.unknown}
        (stage / output.extra("ae.h5")).parent.mkdir(parents=True)
        review.log.save(stage / output.extra("removal.h5"))
        if not shared:
            ae.save(stage / model)
        if plan.report:
            facts = {"Source": source.name, **model_facts(ae, recipe.strength)}
            facts["Model"] = model.name
            write_json(stage / output.extra("report.json"), review.parts(facts))
        record["warnings"] = messages()
        # Files on electrodes are shared between recordings, and so are no one's own.
        record["files"] = {
            name.as_posix(): (stage / name).stat().st_size
            for name in staged_files(stage)
            if name.name.startswith(output.stem)
        }
        write_json(stage / output.extra("record.json"), record)
    with shared_files(root):
        _withdraw(output)
        publish(stage, root, output.data)
    return True


def _settings(plan: Plan) -> dict[str, Any]:
    """Return all that a result depends on, besides the recording."""
    ae = plan.recipe.estimator()
    kind = get_kind(ae.kind, ae.fit_params)
    core = kind(Setup(("C3", "C4", "Cz", "Fz"), 256.0), ae.fit_params)
    montage = plan.recipe.montage
    if montage and Path(montage).is_file():
        montage = f"{Path(montage).name}, SHA-256 {sha256(Path(montage))}"
    return asdict(plan.recipe) | {
        "montage": montage,
        "kind": ae.kind,
        "fit_params": core.options,
        "model": plan.recipe.model and sha256(plan.recipe.model),
        "fit_by": plan.fit_by,
        "weights": core.fingerprint(),
        "version": __version__,
    }


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in ("mne", "numpy", "scipy", "torch")}


def _on_disk(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Move loaded data to a temporary file, so that many recordings fit in memory."""
    with tempfile.TemporaryFile() as file:  # it lasts as long as its mapping
        data = np.memmap(file, float, "w+", shape=(len(raw.ch_names), raw.n_times))
    data[:] = raw.get_data()
    moved, notes = mne.io.RawArray(data, raw.info, raw.first_samp), raw.annotations
    moved.annotations.append(
        notes.onset, notes.duration, notes.description, notes.ch_names
    )
    return moved


def _place_electrodes(output: Output, stage: Path, raw: Data) -> None:
    """Check that mne-bids reads what was written, and take its positions for maps."""
    from mne_bids import read_raw_bids

    try:
        with mne.use_log_level("error"):
            montage = read_raw_bids(output.bids_path(stage)).get_montage()
            if montage is not None:
                raw.set_montage(montage, on_missing="ignore")
    except Exception as error:  # the data are sound, and other tools may cope
        names = listing([path.name for path in output.source.sidecars])
        warn(
            "The data are written, but read_raw_bids cannot read them "
            f"({one_line(error)}). Check these sidecars in the source: {names}."
        )


def _withdraw(output: Output) -> None:
    """Delete an earlier result, starting with the file that makes it look finished."""
    (output.root / output.data).unlink(missing_ok=True)
    (output.root / f"{output.source.subject}.html").unlink(missing_ok=True)
    forget_group(output.root)
    with suppress(OSError, ValueError, KeyError):
        earlier = read_json(output.root / output.extra("record.json"))["inputs"]
        for name in earlier:
            _forget_positions(output, Path(name))
    for end in ("events.tsv", "events.json", "channels.json"):
        (output.root / output.beside(end)).unlink(missing_ok=True)
    for end in ("record.json", "report.json", "ae.h5"):
        (output.root / output.extra(end)).unlink(missing_ok=True)


def _forget_positions(output: Output, name: Path) -> None:
    """Delete our copy of a file on electrodes that the source no longer has."""
    inside = not name.anchor and ".." not in name.parts
    if inside and ending(name) in POSITIONS:
        for own in (name, name.with_suffix(".json")):
            if (output.source.root / own).exists():
                break
            (output.root / own).unlink(missing_ok=True)


@contextmanager
def _collecting_warnings() -> Iterator[Callable[[], list[str]]]:
    """Keep a worker quiet; yield a function that lists the warnings so far."""
    with warnings.catch_warnings(record=True) as found, mne.use_log_level("warning"):
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", RuntimeWarning)
        warnings.simplefilter("always", UserWarning)
        yield lambda: list(
            dict.fromkeys(" ".join(str(w.message).split()) for w in found)
        )
