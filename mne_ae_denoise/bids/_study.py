"""Clean a study: decide what to do, hand it to workers, and say how it went."""

from __future__ import annotations

import logging
import sys
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from tqdm.auto import tqdm

from .._io.files import PathLike
from .._recipe import Recipe
from .._signal.windows import spread
from .._utils.log import Verbose, listing, log_level, logger, one_line, warn
from ..preprocessing._steps import as_names
from ._dataset import check_root, start_dataset, warn_of_orphans, write_scans
from ._derivative import Output, shared_files
from ._jobs import Plan, clean, fit_shared, survey
from ._reports import write_group, write_participant_report
from ._source import find_sources
from ._workers import Run, workers

if TYPE_CHECKING:
    from mne_bids import BIDSPath

Labels = str | int | Sequence[str | int] | None

FIT_BY = ("recording", "subject", "montage")
#: The most recordings that a shared model is fitted on, which bounds the memory.
_MOST_FITTED = 32
_ENTITIES = {
    "sub": "subject",
    "ses": "session",
    "task": "task",
    "run": "run",
    "acq": "acquisition",
    "proc": "processing",
    "recording": "recording",
    "desc": "description",
}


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

    cleaned: list[BIDSPath] = field(default_factory=list)
    skipped: list[BIDSPath] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        counts = (f"{len(value)} {name}" for name, value in vars(self).items())
        return f"<BIDSResult | {', '.join(counts)}>"


def denoise_bids(
    bids_root: PathLike | BIDSPath,
    out_dir: PathLike,
    level: Literal["participant", "group"] = "participant",
    *,
    subjects: Labels = None,
    sessions: Labels = None,
    tasks: Labels = None,
    runs: Labels = None,
    kind: str | None = None,
    fit_params: Mapping[str, Any] | None = None,
    fit_by: Literal["recording", "subject", "montage"] = "recording",
    model: PathLike | None = None,
    strength: float = 1.0,
    exclude: Sequence[str] | None = None,
    preprocess: bool = False,
    annotate: bool = False,
    l_freq: float | None = None,
    h_freq: float | None = None,
    reference: str | Sequence[str] | None = None,
    montage: PathLike | None = None,
    eog: Sequence[str] = (),
    ecg: Sequence[str] = (),
    misc: Sequence[str] = (),
    bads: Sequence[str] = (),
    keep: Sequence[str] = (),
    skip: Sequence[str] = (),
    rng: int = 0,
    device: str = "cpu",
    desc: bool = True,
    report: bool = True,
    conditions: Sequence[str] | None = None,
    tmin: float = -0.2,
    tmax: float = 0.8,
    n_jobs: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
    verbose: Verbose = None,
) -> BIDSResult:
    """Clean the EEG of a BIDS dataset, and write it as a derivative with reports.

    A finished recording is skipped unless its files, the options, the release or the
    pretrained weights changed. If one recording fails, you get a warning, and the
    others are still cleaned.

    Parameters
    ----------
    bids_root : path-like | mne_bids.BIDSPath
        The source, which is only read: a BIDS dataset, or the derivative of
        MNE-BIDS-Pipeline. The entities of a ``BIDSPath`` act as filters.
    out_dir : path-like
        The root of the derivative: new, empty, or from an earlier call.
    level : "participant" | "group"
        Whether to clean, or to summarize the results in group.tsv and group.html.
    subjects, sessions, tasks, runs : str | int | list | None
        The labels to select, with or without a prefix like ``sub-``. None is all.
    kind, fit_params : any
        As in :class:`AEDenoise`. The default kind is ``"unet"``, or that of ``model``.
    fit_by : "recording" | "subject" | "montage"
        Fit one model for each recording, for each participant and montage, or for each
        montage. A montage is here a set of electrodes and a sampling rate. A shared
        model is fitted on at most 32 recordings, spread evenly over those selected.
    model : path-like | None
        A saved model to apply, in place of fitting.
    strength, exclude : any
        As in :meth:`AEDenoise.apply`.
    preprocess : bool
        Whether to do all that :func:`preprocess` does. channels.tsv gives the reason
        for each bad channel. An interpolated channel gets the status ``good``.

        .. versionadded:: 0.2
    annotate : bool
        Whether to add the stretches too damaged to trust to events.tsv, as
        ``BAD_ae_denoise``.

        .. versionadded:: 0.2
    l_freq, h_freq, reference : any
        As in :func:`preprocess`. They work with or without ``preprocess=True``.

        .. versionadded:: 0.3
    montage : str | path-like | None
        The name of one of MNE's montages, or a file of electrode positions.

        .. versionadded:: 0.3
    eog, ecg, misc : list of str
        The channels to give these types, whatever channels.tsv says.

        .. versionadded:: 0.3
    bads, keep, skip : list of str
        As in :func:`preprocess`. ``keep`` and ``skip`` need ``preprocess=True``.

        .. versionadded:: 0.3
    rng : int
        The seed of every fit.
    device : str
        The torch device.
    desc : bool
        Whether file names get ``desc-aedenoise``. Pass False for MNE-BIDS-Pipeline.
    report : bool
        Whether to draw each participant's report.
    conditions, tmin, tmax : any
        The events that reports average, as in :func:`add_to_report`.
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
        The paths written, and the failures. The group level cleans nothing: it gives
        the finished recordings as skipped, and all others as failed.
    """
    if level not in ("participant", "group"):
        raise ValueError(f"level must be 'participant' or 'group', got {level!r}.")
    if fit_by not in FIT_BY:
        raise ValueError(f"fit_by must be one of {FIT_BY}, got {fit_by!r}.")
    if model is not None and fit_by != "recording":
        raise ValueError("A saved model is not fitted again; leave fit_by out.")
    recipe = Recipe(
        kind=kind,
        fit_params=fit_params,
        model=None if model is None else Path(model).expanduser().resolve(),
        strength=strength,
        exclude=_as_list(exclude),
        rng=rng,
        device=device,
        conditions=_as_list(conditions),
        tmin=tmin,
        tmax=tmax,
        preprocess=bool(preprocess),
        annotate=bool(annotate),
        l_freq=l_freq,
        h_freq=h_freq,
        reference=_as_list(reference),
        montage=None if montage is None else _name_or_path(montage),
        eog=as_names(eog),
        ecg=as_names(ecg),
        misc=as_names(misc),
        bads=as_names(bads),
        keep=as_names(keep),
        skip=as_names(skip),
    )
    given = {"sub": subjects, "ses": sessions, "task": tasks, "run": runs}
    source, filters = _selection(bids_root, given)
    root = Path(out_dir).expanduser().resolve()
    sources, has_desc = find_sources(source, filters), check_root(source, root)
    if level == "group":
        desc = has_desc is not False
    elif has_desc not in (None, desc):
        raise FileExistsError(
            f"{root} was written {'without' if has_desc else 'with'} desc=False. "
            "Do the same again, or choose an empty folder."
        )
    outputs = [Output(root, each, bool(desc)) for each in sources]
    with log_level(verbose):
        if level == "group":
            result = _sum_up(outputs)
        else:
            with workers(n_jobs, scheduler) as run:
                start_dataset(source, root, bool(desc))
                plan = Plan(recipe, fit_by, report, overwrite)
                result = _Study(plan, outputs, run).clean()
        warn_of_orphans(source, root)
        if result.failed:
            names = listing(list(result.failed), 3)
            warn(f"Not done: {names}. See result.failed for the causes.")
    return result


class _Study:
    """One run of the participant level."""

    def __init__(self, plan: Plan, outputs: list[Output], run: Run) -> None:
        self.plan, self.outputs, self.run = plan, outputs, run
        self.result = BIDSResult()
        self.pending = Counter(output.source.subject for output in outputs)
        self.n_ended = 0
        # A participant's tables and report also cover what the filters leave out.
        self.by_subject = defaultdict(list)
        for source in find_sources(outputs[0].source.root, {}):
            self.by_subject[source.subject].append(replace(outputs[0], source=source))
        # With None, tqdm shows the bar in a terminal only.
        disable = None if logger.isEnabledFor(logging.INFO) else True
        self.bar = tqdm(total=len(outputs), unit="recording", disable=disable)

    def clean(self) -> BIDSResult:
        with self.bar:
            todo = self._well_named()
            jobs: list[tuple[Plan, Output, Path | None]]
            if self.plan.fit_by == "recording":
                jobs = [(self.plan, output, None) for output in todo]
            else:
                jobs = [(self.plan, *pair) for pair in self._fit(todo)]
            for position, fresh, error in self.run(clean, jobs):
                self._end(jobs[position][1], error, fresh)
        result = self.result
        for paths in (result.cleaned, result.skipped):
            paths.sort(key=lambda path: path.basename)
        logger.info(
            f"{len(result.cleaned)} cleaned, {len(result.skipped)} up to date and "
            f"{len(result.failed)} failed, in {self.outputs[0].root}"
        )
        return result

    def _well_named(self) -> list[Output]:
        """Fail the recordings whose names mne-bids refuses, or cannot tell apart."""
        todo = []
        for output in self.outputs:
            others = self.by_subject[output.source.subject]
            same = [o.source.path.name for o in others if o.data == output.data]
            try:
                output.bids_path()
                if len(same) > 1:
                    names = listing(same)
                    raise ValueError(f"{names} are one recording; keep only one.")
            except ValueError as error:
                self._end(output, one_line(error))
            else:
                todo.append(output)
        return todo

    def _fit(self, outputs: list[Output]) -> list[tuple[Output, Path]]:
        """Fit the shared models, and pair each recording with its own."""
        groups, inputs = defaultdict(list), {}
        for position, found, error in sorted(self.run(survey, [(o,) for o in outputs])):
            output = outputs[position]
            if error:
                self._end(output, error)
                continue
            name, inputs[output] = found
            if self.plan.fit_by == "subject":
                name = f"{output.source.subject}_{name}"
            groups[name].append(output)
        jobs = []
        for name, members in groups.items():
            some = [members[i] for i in spread(len(members), _MOST_FITTED)]
            jobs.append((self.plan, name, some, [inputs[output] for output in some]))
        self._say(f"Fitting or finding {len(jobs)} shared model(s)")
        pairs = []
        for position, path, error in sorted(self.run(fit_shared, jobs)):
            for output in groups[jobs[position][1]]:
                if error:
                    self._end(output, error)
                else:
                    pairs.append((output, path))
        return pairs

    def _end(self, output: Output, error: str | None, fresh: bool = False) -> None:
        """Take note of one recording, and finish its participant after the last."""
        name, subject = output.source.name, output.source.subject
        with suppress(OSError):  # the disk may be full; the result says so all the same
            output.set_failure(error)
        self.n_ended += 1
        self.bar.update()
        line = f"[{self.n_ended}/{len(self.outputs)}] {name}:"
        if error:
            self.result.failed[name] = error
            self._say(f"{line} FAILED")
        elif fresh:
            self.result.cleaned.append(output.bids_path())
            self._say(f"{line} cleaned")
            for message in output.record().get("warnings", ()):
                warn(f"{output.source.path.name}: {message}")
        else:
            self.result.skipped.append(output.bids_path())
            self._say(f"{line} up to date")
        self.pending[subject] -= 1
        if not self.pending[subject]:
            self._finish(subject)

    def _finish(self, subject: str) -> None:
        outputs = self.by_subject[subject]
        try:
            with shared_files(outputs[0].root):
                if self.plan.report:
                    write_participant_report(outputs)
                if done := [output for output in outputs if output.record()]:
                    write_scans(done)
        except Exception as error:  # whatever it is, the other participants go on
            self.result.failed[subject] = one_line(error)

    def _say(self, line: str) -> None:
        with tqdm.external_write_mode(sys.stdout):
            logger.info(line)


def _sum_up(outputs: list[Output]) -> BIDSResult:
    result, entries = BIDSResult(), write_group(outputs)
    for entry in entries:
        output = entry.output
        if entry.status == "cleaned":
            result.skipped.append(output.bids_path())
        else:
            result.failed[output.source.name] = entry.notes[0]
        if entry.outlying:
            logger.info(f"{entry.title} stands out in {', '.join(entry.outlying)}")
    logger.info(f"Wrote group.tsv and group.html in {outputs[0].root}")
    return result


def _selection(
    bids_root: Any, given: Mapping[str, Labels]
) -> tuple[Path, dict[str, list[str]]]:
    """Return the source's root, and the labels to take by entity."""
    from mne_bids import BIDSPath

    filters = {key: _as_list(value) for key, value in given.items()}
    if isinstance(bids_root, BIDSPath):
        if bids_root.root is None:
            raise ValueError("The BIDSPath has no root.")
        for key, name in _ENTITIES.items():
            if (label := bids_root.entities.get(name)) is not None:
                if filters.get(key) is not None:
                    raise ValueError(f"The BIDSPath has a {name}; leave {name}s out.")
                filters[key] = [label]
        bids_root = bids_root.root
    chosen = {key: labels for key, labels in filters.items() if labels is not None}
    return Path(bids_root).expanduser().resolve(), chosen


def _name_or_path(montage: PathLike) -> str:
    """Make a path absolute, since a cluster's workers start in other folders."""
    path = Path(montage).expanduser()
    return str(path.resolve() if path.is_file() else montage)


def _as_list(value: Any) -> list[str] | None:
    if value is None:
        return None
    return [str(v) for v in ([value] if isinstance(value, str | int) else value)]
