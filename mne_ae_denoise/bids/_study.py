"""Clean a study: decide what to do, hand it to workers, and say how it went."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from .._data.events import Conditions
from .._io.files import PathLike
from .._recipe import as_list
from .._signal.windows import spread
from .._utils.log import Verbose, listing, log_level, logger, one_line, warn
from ..preprocessing._steps import EyeLimits
from ._choices import read_choices
from ._derivative import (
    check_root,
    shared_files,
    start_dataset,
    warn_of_orphans,
    write_tables,
)
from ._jobs import Plan, Task, clean, fit_shared, survey
from ._reports import write_group, write_participant_report
from ._source import entities, find_calibration, find_sources, select
from ._workers import Run, workers

if TYPE_CHECKING:
    from mne_bids import BIDSPath

Labels = str | int | Sequence[str | int] | None

#: The most recordings that a shared model is fitted on, which bounds the memory.
_MOST_FITTED = 32


@dataclass(repr=False)
class BIDSResult:
    """What :func:`denoise_bids` did.

    Attributes
    ----------
    cleaned : list of mne_bids.BIDSPath
        The recordings that this call wrote.
    skipped : list of mne_bids.BIDSPath
        The recordings that an earlier call had finished.
    failed : dict
        The cause of each failure. The keys are the recordings' paths in the source.
    """

    cleaned: list["BIDSPath"] = field(default_factory=list)
    skipped: list["BIDSPath"] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        counts = (f"{len(value)} {name}" for name, value in vars(self).items())
        return f"<BIDSResult | {', '.join(counts)}>"


def denoise_bids(
    bids_root: "PathLike | BIDSPath",
    out_dir: PathLike,
    level: Literal["participant", "group"] = "participant",
    *,
    subjects: Labels = None,
    sessions: Labels = None,
    tasks: Labels = None,
    runs: Labels = None,
    kind: str | None = None,
    fit_params: Mapping[str, Any] | None = None,
    max_loss: float | Literal["auto"] | None = "auto",
    eyes: Literal["auto", "always"] = "auto",
    device: str = "cpu",
    rng: int = 0,
    fit_by: Literal["recording", "subject", "montage"] = "recording",
    model: PathLike | None = None,
    calibration: PathLike | None = None,
    strength: float = 1.0,
    exclude: Sequence[str | int] | None = None,
    preprocess: bool = False,
    annotate: bool = False,
    epochs: bool = False,
    l_freq: float | None = None,
    h_freq: float | None = None,
    reference: str | Sequence[str] | None = None,
    bads: Sequence[str] = (),
    keep: Sequence[str] = (),
    skip: Sequence[str] = (),
    conditions: Conditions | None = None,
    tmin: float = -0.2,
    tmax: float = 0.8,
    reject: Mapping[str, float] | Literal["auto"] | None = None,
    max_eye_movement: EyeLimits | None = None,
    montage: PathLike | None = None,
    eog: Sequence[str] = (),
    ecg: Sequence[str] = (),
    misc: Sequence[str] = (),
    desc: bool = True,
    report: bool = True,
    n_jobs: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
    verbose: Verbose = None,
) -> BIDSResult:
    """Clean the EEG of a BIDS dataset, and write it as a derivative with reports.

    Your rows in the derivative's choices.tsv overrule the options. A finished recording
    is skipped unless its files, its rows, the options or the release changed. If one
    recording fails, you get a warning, and the others are still cleaned.

    .. versionchanged:: 0.4
        Added the choices, ``max_loss``, ``eyes``, ``calibration`` and the epochs.

    Parameters
    ----------
    bids_root : path-like | mne_bids.BIDSPath
        The source, which is only read: a BIDS dataset, or the derivative of
        MNE-BIDS-Pipeline. The entities of a ``BIDSPath`` act as filters.
    out_dir : path-like
        The root of the derivative: new, empty, or from an earlier call.
    level : "participant" | "group"
        Whether to clean, or to write summary.tsv, group.tsv and group.html.
    subjects, sessions, tasks, runs : str | int | list | None
        The labels to select, with or without a prefix like ``sub-``. None is all.
    kind, fit_params, max_loss, eyes, device, rng : any
        As in :class:`AEDenoise`. The default kind is ``"unet"``.
    fit_by : "recording" | "subject" | "montage"
        Fit a model for each recording, for each participant's set of electrodes, or
        for each such set. A shared model is fitted on at most 32 recordings.
    model : path-like | None
        A saved model to apply, in place of fitting.
    calibration : str | path-like | None
        A file of blinks and glances, or the entities of each session's recording of
        them, such as ``"task-eyes"``.
    strength, exclude : any
        As in :meth:`AEDenoise.apply`.
    preprocess, annotate, epochs : bool
        Whether to do all that :func:`preprocess` does; to add the stretches too damaged
        to trust to events.tsv; and to write the epochs too, which rejection needs.
    l_freq, h_freq, reference, bads, keep, skip : any
        As in :func:`preprocess`. Only ``keep`` and ``skip`` need ``preprocess=True``.
    conditions, tmin, tmax, reject, max_eye_movement : any
        The trials of the reports and the epochs, as in :func:`preprocess`.
    montage : str | path-like | None
        The name of one of MNE's montages, or a file of electrode positions.
    eog, ecg, misc : list of str
        The channels to give these types, whatever channels.tsv says.
    desc, report : bool
        Whether names get ``desc-aedenoise``, as BIDS requires; and whether to draw
        each participant's report.
    n_jobs : int
        The number of processes, which share the cores; -1 is one for each core.
    scheduler : str | None
        The address of a Dask scheduler whose workers see the same files.
    overwrite : bool
        Whether to clean finished recordings again.
    verbose : bool | str | int | None
        MNE's log level during this call.

    Returns
    -------
    result : BIDSResult
        The paths written, and the failures. The group level gives the finished
        recordings as skipped, and the others as failed, unless you left them out.
    """
    plan = Plan.of(locals())
    with log_level(verbose):
        result = Study(plan).run()
        if result.failed:
            names = listing(list(result.failed), 3)
            warn(f"Not done: {names}. See result.failed for the causes.")
    return result


class Study:
    """One run of a plan. Making it checks the plan, the folders and the choices."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.result = plan, BIDSResult()
        self.source, filters = _selection(plan)
        self.root = root = Path(plan.out_dir).expanduser().resolve()
        self.sources = find_sources(self.source)
        chosen = set(select(self.sources, filters))
        desc, has_desc = bool(plan.desc), check_root(self.source, root)
        if plan.level == "group":
            desc = has_desc is not False
        elif has_desc not in (None, desc):
            raise FileExistsError(
                f"{root} was written {'without' if has_desc else 'with'} desc=False. "
                "Do the same again, or choose an empty folder."
            )
        # A participant's tables and report also cover what the filters leave out.
        self.by_subject, self.tasks = defaultdict(list), []
        for source, row in read_choices(root, self.sources, plan.overruled).items():
            task = Task(root, source, desc, row, plan)
            self.by_subject[source.subject].append(task)
            if source in chosen:
                self.tasks.append(task)
        self.pending = Counter(task.source.subject for task in self.tasks)

    def run(self) -> BIDSResult:
        if self.plan.level == "group":
            self._sum_up()
        else:
            for task in self.tasks:
                name = task.row.get("calibration", self.plan.calibration)
                if name and not task.left_out:
                    task.calibration = find_calibration(name, task.source, self.sources)
            with workers(self.plan.n_jobs, self.plan.scheduler) as run:
                start_dataset(self.source, self.root, self.tasks[0].desc)
                self._clean(run)
        warn_of_orphans(self.source, self.root)
        return self.result

    def _clean(self, run: Run) -> None:
        tasks = [task for task in self.tasks if self._admit(task)]
        if self.plan.fit_by != "recording":
            tasks = self._fit(tasks, run)
        for position, fresh, error in run(clean, list(zip(tasks))):
            self._end(tasks[position], error, "cleaned" if fresh else "up to date")
        result = self.result
        for paths in (result.cleaned, result.skipped):
            paths.sort(key=lambda path: path.basename)
        logger.info(
            f"{len(result.cleaned)} cleaned, {len(result.skipped)} up to date and "
            f"{len(result.failed)} failed, in {self.root}"
        )

    def _admit(self, task: Task) -> bool:
        """End what is left out, and what mne-bids cannot name or tell apart."""
        if task.left_out:
            if (self.root / task.extra("record.json")).exists():
                with shared_files(self.root):
                    task.withdraw()
            self._end(task, None, "left out")
            return False
        others = self.by_subject[task.source.subject]
        same = [other.source.path.name for other in others if other.data == task.data]
        try:
            task.bids_path()
            if len(same) > 1:
                raise ValueError(f"{listing(same)} are one recording; keep only one.")
        except ValueError as error:
            self._end(task, one_line(error))
            return False
        return True

    def _fit(self, tasks: list[Task], run: Run) -> list[Task]:
        """Fit the shared models, and return the recordings that got one."""
        groups, inputs = defaultdict(list), {}
        for position, found, error in sorted(run(survey, list(zip(tasks)))):
            if error:
                self._end(tasks[position], error)
            else:
                name, inputs[tasks[position]] = found
                groups[name].append(tasks[position])
        jobs = []
        for name, members in groups.items():
            some = [members[i] for i in spread(len(members), _MOST_FITTED)]
            jobs.append((name, some, [inputs[task] for task in some]))
        logger.info(f"Fitting or finding {len(jobs)} shared model(s)")
        for position, path, error in sorted(run(fit_shared, jobs)):
            for task in groups[jobs[position][0]]:
                task.shared = path
                if error:
                    self._end(task, error)
        return [task for task in tasks if task.shared]

    def _end(self, task: Task, error: str | None, outcome: str = "") -> None:
        """Take note of one recording, and finish its participant after the last."""
        name, subject = task.source.name, task.source.subject
        with suppress(OSError):  # the disk may be full; the result says so all the same
            task.set_failure(error)
        self.pending[subject] -= 1
        count = f"{len(self.tasks) - self.pending.total()}/{len(self.tasks)}"
        logger.info(f"[{count}] {name}: {'FAILED' if error else outcome}")
        if error:
            self.result.failed[name] = error
        elif outcome == "cleaned":
            self.result.cleaned.append(task.bids_path())
            for message in task.record().get("warnings", ()):
                warn(f"{task.source.path.name}: {message}")
        elif outcome == "up to date":
            self.result.skipped.append(task.bids_path())
        if self.pending[subject]:
            return
        try:
            with shared_files(self.root):
                if self.plan.report:
                    write_participant_report(self.by_subject[subject])
                write_tables(self.by_subject[subject])
        except Exception as cause:  # whatever it is, the other participants go on
            self.result.failed[subject] = one_line(cause)

    def _sum_up(self) -> None:
        for entry in write_group(self.tasks):
            if entry.status == "cleaned":
                self.result.skipped.append(entry.output.bids_path())
            elif entry.status != "left out":
                self.result.failed[entry.source.name] = entry.notes[0]
            if entry.outlying:
                logger.info(f"{entry.title} stands out in {', '.join(entry.outlying)}")
        logger.info(f"Wrote summary.tsv, group.tsv and group.html in {self.root}")


def _selection(plan: Plan) -> tuple[Path, dict[str, list[str]]]:
    """Return the source's root, and the labels to take by entity."""
    root, given = plan.bids_root, (plan.subjects, plan.sessions, plan.tasks, plan.runs)
    pairs = zip(["sub", "ses", "task", "run"], given, strict=True)
    filters = {key: as_list(labels) for key, labels in pairs if labels is not None}
    if hasattr(root, "entities"):  # a BIDSPath
        if root.root is None:
            raise ValueError("The BIDSPath has no root.")
        bare = root.copy().update(suffix="eeg", split=None, space=None, check=False)
        for key, label in entities(Path(bare.basename)).items():
            if filters.setdefault(key, [label]) != [label]:
                raise ValueError(f"The BIDSPath has {key}-{label}; give no other.")
        root = root.root
    return Path(root).expanduser().resolve(), filters
