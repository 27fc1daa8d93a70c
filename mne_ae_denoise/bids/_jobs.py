"""What a worker does: survey a recording, fit a shared model, clean a recording."""

import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import mne
import numpy as np

from .._data.events import choose_events
from .._data.recording import eeg_rows
from .._data.sampling import Selection, gather
from .._engine.cache import digest, montage_folder
from .._io.reading import read_recording, reading
from .._io.staging import publish, staged_files, staging
from .._recipe import Recipe
from .._utils.findings import Finding
from .._utils.log import listing, one_line, warn
from .._utils.types import Data, form_of
from .._version import __version__
from ..denoise import read_ae_denoise
from ..kinds import get_kind
from ..kinds._base import Setup
from ..preprocessing._chain import Chain
from ..report._figures import model_facts
from ._choices import Choices, describe
from ._derivative import EXTRAS, LOCKS, Output, contents, shared_files
from ._opening import Opened
from ._recording import write_recording
from ._sidecars import NA, write_json
from ._source import Source, sha256
from ._workers import collecting_warnings

FIT_BY = "recording", "subject", "montage"
#: The options that a shared model does not depend on.
_AFTER_FIT = """strength exclude annotate reference conditions tmin tmax reject
max_eye_movement epochs""".split()


@dataclass(frozen=True, kw_only=True)
class Plan(Recipe):
    """The arguments of :func:`denoise_bids`."""

    bids_root: Any
    out_dir: Any
    level: str
    subjects: Any
    sessions: Any
    tasks: Any
    runs: Any
    fit_by: str
    desc: bool
    report: bool
    n_jobs: int
    scheduler: str | None
    overwrite: bool

    def __post_init__(self) -> None:
        for name, known in ("level", ("participant", "group")), ("fit_by", FIT_BY):
            if (value := getattr(self, name)) not in known:
                raise ValueError(f"{name} must be one of {known}, got {value!r}.")
        if self.model and self.fit_by != "recording":
            raise ValueError("A saved model is not fitted again; leave fit_by out.")
        super().__post_init__()

    def overruled(self, choices: Choices) -> Self:
        """Return the plan of a recording, with its choices in place of the study's."""
        own = {name: value for name, value in choices.items() if name in vars(self)}
        keep, bad = own.pop("keep", []), choices.get("bad_channels", ())
        for name in ("bads", "eog", "ecg", "misc"):
            own[name] = [x for x in getattr(self, name) if x not in keep]
        if self.preprocess:
            own["keep"] = [x for x in (*self.keep, *keep) if x not in bad]
        return replace(self, **own)


@dataclass(eq=False)
class Task(Output):
    """One recording to clean."""

    study: Plan
    calibration: Source | None = None
    shared: Path | None = None  # the file of its model, if it shares one

    def open(self) -> tuple[Plan, Opened]:
        """Return the recording's own plan, and the recording with the user's marks."""
        choices, opened = self.choices, Opened(self.source)
        plan, inst = self.study.overruled(choices), opened.inst
        bads = {*inst.info["bads"], *choices.get("bad_channels", ())}
        bads -= set(choices.get("keep", ()))
        inst.info["bads"] = [name for name in inst.ch_names if name in bads]
        if plan.epochs and isinstance(why := choose_events(inst, plan.conditions), str):
            warn(Finding(f"No epochs are written. {why}", "files"))  # as of a rest
            plan = replace(plan, epochs=False, reject=None, max_eye_movement=None)
        return plan, opened

    def read_calibration(self) -> Data | None:
        if not (own := self.calibration):
            return None
        return Opened(own).inst if own.sidecars else read_recording(own.path)

    def inputs(self) -> tuple[dict[str, Any], dict[str, str] | None]:
        """Return the checksums of its files, and of its calibration."""
        own = self.source.checksums(self.record().get("inputs", {}))
        other = self.calibration
        return own, contents(other.checksums({})) if other else None


def survey(task: Task) -> tuple[str, str]:
    """Return the name of a recording's shared model, and a digest of what it adds."""
    with collecting_warnings():
        info = task.open()[1].inst.info
    name = montage_folder(eeg_rows(info), info["sfreq"]).name
    if task.study.fit_by == "subject":
        name = f"{task.source.subject}_{name}"
    inputs, calibration = task.inputs()
    own = {key: task.row[key] for key in ("eyes", "max_loss") if key in task.row}
    if own or calibration:
        name += f"-{digest([own, calibration], 6)}"
    return name, digest([contents(inputs), info["bads"], task.row.get("keep")], 64)


def fit_shared(name: str, tasks: Sequence[Task], inputs: Sequence[str]) -> Path:
    """Fit one model to several recordings, unless it is there; return its file."""
    study, root = tasks[0].study, tasks[0].root
    settings = {k: v for k, v in _settings(study).items() if k not in _AFTER_FIT}
    path = root / EXTRAS / "models" / f"{name}_{digest([inputs, settings], 12)}_ae.h5"
    if not study.overwrite:
        with suppress(OSError, ValueError):
            read_ae_denoise(path)
            return path
    ae, usable, causes = study.overruled(tasks[0].choices).estimator(), {}, []
    with collecting_warnings():
        for task in tasks:
            try:  # so that one damaged recording does not fail the others
                plan, opened = task.open()
                chain, inst = Chain(plan), opened.inst
                chain.prepare(inst)
                if plan.filters and form_of(inst) == "raw":
                    inst = _on_disk(inst)
                gather([inst], None, Selection(), get_kind(ae.kind, ae.fit_params))
                usable[f"bids:source:{task.source.name}"] = inst
                last = chain, inst
            except Exception as error:
                causes.append(f"{task.source.name}: {one_line(error)}")
        if not usable:
            raise ValueError(f"No recording could be used to fit a model. {causes[0]}")
        calibration = last[0].prepare_calibration(tasks[0].read_calibration(), last[1])
        ae.fit(list(usable.values()), calibration=calibration)
    with shared_files(root):
        write_json(path.with_suffix(".json"), {"Sources": [*usable], "LeftOut": causes})
        ae.save(path, overwrite=True)
    return path


def clean(task: Task) -> bool:
    """Clean a recording unless that is done already; return whether it was not."""
    study, root = task.study, task.root
    # The lock comes first: a run that had to wait for it finds the work done.
    with staging(root, task.stem, root / LOCKS, task.data) as stage:
        old, (inputs, calibration) = task.record(), task.inputs()
        record = {"options": _settings(study), "choices": task.choices}
        model = task.shared and task.shared.name
        key = digest([record, contents(inputs), calibration, model], 64)
        complete = old.get("report") or not study.report
        if old.get("fingerprint") == key and complete and not study.overwrite:
            return False
        record |= _write(task, stage, record["options"])
        # Files on electrodes are shared between recordings, and so are no one's own.
        own = [x for x in staged_files(stage) if x.name.startswith(task.stem)]
        record["files"] = {x.as_posix(): (stage / x).stat().st_size for x in own}
        about = {"fingerprint": key, "report": study.report, "inputs": inputs}
        write_json(stage / task.extra("record.json"), about | record)
        with shared_files(root):
            task.withdraw()
            publish(stage, root, task.data)
    return True


def _write(task: Task, stage: Path, settings: Any) -> Choices:
    """Clean a recording into ``stage``; return what the reports need of it."""
    shared, source = task.shared, task.source
    with collecting_warnings() as said:
        plan, opened = task.open()
        ae = read_ae_denoise(shared, device=plan.device) if shared else plan.estimator()
        with reading(source.path):
            before = opened.inst.load_data()
        chain = Chain(plan)
        chain.prepare(before)
        after = before.copy()
        chain.clean(ae, after, None if shared else task.read_calibration())
        epochs = chain.cut(after) if plan.epochs else None
        model = shared.relative_to(task.root) if shared else task.extra("ae.h5")
        how = {
            "Model": f"bids::{model.as_posix()}",
            "Weights": ae.weights_ or NA,
            "Options": settings,
            "Choices": task.choices,
            "Steps": chain.sentences(),
            "Decisions": [decision._asdict() for decision in chain.decisions],
            "Versions": {x: version(x) for x in ("mne", "numpy", "scipy", "torch")},
        }
        write_recording(task, stage, opened, after, epochs, chain, how)
        if not source.is_epochs and not plan.montage:
            _place_electrodes(task, stage, before)
        review = plan.review(ae, before, after, chain, said())
        (stage / task.extra("ae.h5")).parent.mkdir(parents=True)
        review.log.save(stage / task.extra("removal.h5"))
        if not shared:
            ae.save(stage / model)
        if plan.report:
            facts = model_facts(ae, plan.strength)
            facts |= {"Source": source.name, "Model": model.name}
            facts["Choices"] = describe(task.choices) or "none"
            write_json(stage / task.extra("report.json"), review.parts(facts))
        names = "figures", "cautions", "unknown", "summary", "bads"
        return {name: getattr(review, name) for name in names} | {"warnings": said()}


def _settings(plan: Plan) -> dict[str, Any]:
    """Return all that a result depends on, besides the recording and its choices."""
    ae = plan.estimator()
    found = {field.name: getattr(plan, field.name) for field in fields(Recipe)}
    kind = get_kind(ae.kind, ae.fit_params)
    core = kind(Setup(("C3", "C4", "Cz", "Fz"), 256.0), ae.fit_params)
    for name in filter(found.get, ["montage", "calibration", "model"]):
        if (path := Path(found[name])).is_file():
            found[name] = f"{path.name}, SHA-256 {sha256(path)}"
    if isinstance(limits := plan.max_eye_movement, dict):  # JSON has no such keys
        found["max_eye_movement"] = list(limits.items())
    return found | {
        "kind": ae.kind,
        "fit_params": core.options,
        "fit_by": plan.fit_by,
        "weights": core.fingerprint(),
        "version": __version__,
    }


def _on_disk(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Move loaded data to a temporary file, so that many recordings fit in memory."""
    with tempfile.TemporaryFile() as file:  # it lasts as long as its mapping
        data = np.memmap(file, float, "w+", shape=(len(raw.ch_names), raw.n_times))
    data[:] = raw.get_data()
    moved = mne.io.RawArray(data, raw.info, raw.first_samp)
    notes = moved.annotations
    notes += raw.annotations  # set_annotations could shift them
    return moved


def _place_electrodes(task: Task, stage: Path, raw: Data) -> None:
    """Check that mne-bids reads what was written, and take its positions for maps."""
    from mne_bids import read_raw_bids

    try:
        with mne.use_log_level("error"):
            montage = read_raw_bids(task.bids_path(stage)).get_montage()
            if montage is not None:
                raw.set_montage(montage, on_missing="ignore")
    except Exception as error:  # the data are sound, and other tools may cope
        names = listing([path.name for path in task.source.sidecars])
        warn(
            "The data are written, but read_raw_bids cannot read them "
            f"({one_line(error)}). Check these sidecars in the source: {names}."
        )
