"""The command line: its arguments, and how errors are shown."""

import argparse
import io
import json
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import mne

from .._utils.log import one_line
from .._version import __version__
from ..bids._study import FIT_BY
from ..kinds import KINDS
from ..preprocessing._steps import SKIPPABLE
from . import _commands

_PROGRAM = "mne-ae-denoise"
#: An option that takes several values, and may be repeated.
_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        # Windows writes redirected output in a code page, which lacks most characters.
        sys.stdout.reconfigure(errors="backslashreplace")
    args = _parser().parse_args(argv)
    args.warnings = []  # as they were shown, for a report

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := _commands.reword(message)) not in args.warnings:
            args.warnings.append(text)
            _tell("warning", text)

    try:
        with warnings.catch_warnings(), mne.use_log_level(args.verbose):
            warnings.showwarning = show
            return args.command(args)
    except KeyboardInterrupt:
        _tell("error", "interrupted")
        return 130
    except Exception as error:
        if args.verbose == "debug":
            raise
        _tell("error", one_line(error))
        return 1


def _tell(level: str, message: object) -> None:
    print(f"{_PROGRAM}: {level}: {_commands.reword(message)}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        _tell("error", f"{message} (see {self.prog} --help)")
        sys.exit(2)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog=_PROGRAM, description="Clean EEG with autoencoders.")
    version = f"{_PROGRAM} {__version__}"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command, add_arguments, text in (
        (_commands.run, _run_arguments, "clean one file"),
        (_commands.bids, _bids_arguments, "clean a BIDS dataset, with reports"),
        (_commands.cache, _cache_arguments, "list or clear the cached fits"),
        (_commands.demo, _demo_arguments, "clean simulated EEG, and write pictures"),
    ):
        sub = commands.add_parser(command.__name__, help=text, description=text)
        sub.set_defaults(command=command, verbose="info")
        add_arguments(sub)
        level = partial(sub.add_argument, dest="verbose", action="store_const")
        level("--quiet", const="warning", help="log only warnings and errors")
        level("--debug", const="debug", help="log more, and show tracebacks")
    return parser


def _run_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=_path, metavar="IN", help="raw data that MNE reads, or epochs")
    add("output", type=_path, metavar="OUT", help="a .fif, .fif.gz or .vhdr file")
    add("--report", type=_path, metavar="FILE", help="write an HTML report")
    add("--save-model", type=_path, metavar="FILE", help="write the fitted model")
    add(
        "--cache",
        choices=list(_commands.CACHE_MODES),
        default="data",
        help="reuse a fit of the same data (default), of the same montage, or none",
    )
    add("--overwrite", action="store_true", help="replace existing files")
    _recipe_arguments(parser)


def _bids_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bids_root", type=_path, metavar="BIDS_ROOT", help="the dataset; only read")
    add("out_dir", type=_path, metavar="OUT_DIR", help="the derivative to write")
    add("level", choices=["participant", "group"], help="clean, or summarize")
    filters = parser.add_argument_group("which recordings (default: all)")
    labels = partial(filters.add_argument, **_SEVERAL, metavar="LABEL")
    labels("--participant-label", "--participant_label", dest="subjects")
    labels("--session-label", "--session_label", "--session", dest="sessions")
    labels("--task-label", "--task_label", "--task", dest="tasks")
    labels("--run-label", "--run_label", "--run", dest="runs")
    add(
        "--fit-by",
        choices=FIT_BY,
        default="recording",
        help="fit one model for each of these (default: %(default)s)",
    )
    add("--n-jobs", type=int, default=1, metavar="N", help="processes; -1: all cores")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add(
        "--no-desc",
        dest="desc",
        action="store_false",
        help="leave desc-aedenoise out of the names, for MNE-BIDS-Pipeline",
    )
    add("--no-report", dest="report", action="store_false", help="draw no reports")
    add("--overwrite", action="store_true", help="clean finished recordings again")
    _recipe_arguments(parser)


def _recipe_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("channels, filter and reference").add_argument
    names = partial(add, **_SEVERAL, default=[], metavar="CHANNEL")
    names("--bads", help="mark these as bad: they are not cleaned or interpolated")
    names("--eog", help="these are EOG, whatever the file says")
    names("--ecg", help="these are ECG, whatever the file says")
    names("--misc", help="these are not EEG, whatever the file says")
    add("--montage", metavar="NAME|FILE", help="the positions of the electrodes")
    add("--l-freq", type=float, metavar="HZ", help="high-pass filter before cleaning")
    add("--h-freq", type=float, metavar="HZ", help="low-pass filter before cleaning")
    names("--reference", default=None, help="re-reference at the end; or average")
    add = parser.add_argument_group("cleaning").add_argument
    add("--kind", choices=sorted(KINDS), help="default: unet")
    add(
        "--fit-param",
        dest="fit_params",
        type=_option,
        action="append",
        metavar="NAME=VALUE",
        help="an option of the kind; may be repeated",
    )
    add("--model", type=_path, metavar="FILE", help="apply this model, and fit none")
    add("--strength", type=float, default=1.0, help="from 0 to 1 (default: 1)")
    add(
        "--exclude",
        **_SEVERAL,
        metavar="CLASS",
        help="the classes of artifact to remove, or all "
        "(default for unet: eye muscle other)",
    )
    add(
        "--preprocess",
        action="store_true",
        help="also set channel types, find and interpolate bad channels, remove the "
        "heartbeat and line noise, and annotate",
    )
    overrule = partial(add, **_SEVERAL, default=[])
    overrule("--keep", metavar="CHANNEL", help="--preprocess takes these as good EEG")
    overrule("--skip", choices=SKIPPABLE, help="steps of --preprocess to leave out")
    add(
        "--annotate",
        action="store_true",
        help="mark the stretches too damaged to trust as BAD_ae_denoise",
    )
    add("--seed", dest="rng", type=int, default=0, metavar="N", help="default: 0")
    add("--device", default="cpu", help="the torch device (default: cpu)")
    add = parser.add_argument_group("evoked responses in reports").add_argument
    add("--conditions", **_SEVERAL, metavar="EVENT", help="default: the most frequent")
    add("--tmin", type=float, default=-0.2, help="in seconds (default: %(default)s)")
    add("--tmax", type=float, default=0.8, help="in seconds (default: %(default)s)")


def _cache_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", nargs="?", choices=["list", "clear"], default="list")


def _demo_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--kind", default="unet", choices=sorted(KINDS), help="default: %(default)s")
    add(
        "--out",
        type=_path,
        default="ae-denoise-demo",
        help="the folder for the pictures (default: %(default)s)",
    )
    add("--overwrite", action="store_true", help="replace the pictures")


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    python = {"True": True, "False": False, "None": None}
    try:
        return name, json.loads(value)
    except ValueError:
        return name, python.get(value, value)
