"""The command line: its arguments, and how errors are shown."""

import argparse
import io
import json
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import matplotlib
import mne

from .._recipe import as_exclude, share
from .._utils.log import one_line
from .._version import __version__
from ..bids._jobs import FIT_BY
from ..bids._workers import text_of
from ..kinds import KINDS
from ..preprocessing._steps import SKIPPABLE
from . import _commands
from ._commands import PROGRAM, tell

#: An option that takes several values, and may be repeated.
_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        # Windows writes redirected output in a code page, which lacks most characters.
        sys.stdout.reconfigure(errors="backslashreplace")
    args = _parser().parse_args(argv)
    if "fit_params" in args:
        args.fit_params = dict(args.fit_params or ())
        args.exclude = args.exclude and as_exclude(",".join(args.exclude))
        if args.condition:
            pools = [[name] for name in args.conditions or ()] + args.condition
            args.conditions = {name: events or [name] for name, *events in pools}
    matplotlib.use("agg")
    args.warnings = []  # for a report

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := text_of(message)) not in args.warnings:
            args.warnings.append(text)
            tell("warning", text)

    try:
        with warnings.catch_warnings(), mne.use_log_level(args.verbose):
            warnings.showwarning = show
            return args.command(args)
    except KeyboardInterrupt:
        tell("error", "interrupted")
        return 130
    except Exception as error:
        if args.verbose == "debug":
            raise
        tell("error", one_line(error))
        return 1


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        tell("error", f"{message} (see {self.prog} --help)")
        sys.exit(2)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog=PROGRAM, description="Clean EEG with autoencoders.")
    version = f"{PROGRAM} {__version__}"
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
    file = partial(add, type=_path, metavar="FILE")
    file("input", metavar="IN", help="raw data or epochs")
    file("output", metavar="OUT", help="a .fif, .fif.gz or .vhdr file")
    file("--epochs", help="write the epochs too")
    file("--report", help="write an HTML report")
    file("--save-model", help="write the fitted model")
    add(
        "--cache",
        choices=list(_commands.CACHE_MODES),
        default="data",
        help="reuse a fit of the same data (default), of the same channels, or none",
    )
    add("--overwrite", action="store_true", help="replace existing files")
    add = parser.add_argument_group("what a device's file may not say").add_argument
    add("--sfreq", type=float, metavar="HZ", help="the sampling rate")
    add("--unit", help="V, mV, uV or nV")
    add("--ch-names", **_SEVERAL, metavar="NAME", help="of the EEG, in file order")
    add("--stream", help="the name or number of an XDF stream")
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
    add("--fit-by", choices=FIT_BY, default="recording", help="a model for each")
    add("--n-jobs", type=int, default=1, metavar="N", help="processes; -1: all cores")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    off = partial(add, action="store_false")
    off("--no-desc", dest="desc", help="keep the raw names, for MNE-BIDS-Pipeline")
    off("--no-report", dest="report", help="draw no reports")
    add("--epochs", action="store_true", help="write the epochs too")
    add("--overwrite", action="store_true", help="clean finished recordings again")
    _recipe_arguments(parser)


def _recipe_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("channels, filter and reference").add_argument
    names = partial(add, **_SEVERAL, default=[], metavar="CHANNEL")
    names("--bads", "--leave-bad", help="mark as bad; neither clean nor interpolate")
    for kind in ("eog", "ecg", "misc"):
        names(f"--{kind}", help=f"give these the type {kind}")
    add("--montage", metavar="NAME|FILE", help="the positions of the electrodes")
    add("--l-freq", type=float, metavar="HZ", help="high-pass filter before cleaning")
    add("--h-freq", type=float, metavar="HZ", help="low-pass filter before cleaning")
    names("--reference", default=None, help="re-reference at the end; or average")
    add = parser.add_argument_group("cleaning").add_argument
    add("--kind", choices=sorted(KINDS), help="default: unet")
    pairs = partial(add, type=_option, action="append", metavar="NAME=VALUE")
    pairs("--fit-param", dest="fit_params", help="an option of the kind; repeatable")
    add("--model", type=_path, metavar="FILE", help="apply this model, and fit none")
    add("--strength", type=float, default=1.0, help="from 0 to 1 (default: 1)")
    add("--max-loss", type=share, default="auto", help="such as 0.02, or none")
    add("--eyes", choices=["auto", "always"], default="auto", help="when they go")
    add("--calibration", help="a file of blinks and glances; for bids also task-NAME")
    add("--exclude", **_SEVERAL, help="classes, components, or all")
    on = partial(add, action="store_true")
    on("--preprocess", help="also handle types, bad channels, heart, hum and damage")
    on("--annotate", help="mark what is too damaged to trust as BAD_ae_denoise")
    overrule = partial(add, **_SEVERAL, default=[])
    overrule("--keep", metavar="CHANNEL", help="--preprocess takes these as good EEG")
    overrule("--skip", choices=SKIPPABLE, help="steps of --preprocess to leave out")
    add("--seed", dest="rng", type=int, default=0, metavar="N", help="default: 0")
    add("--device", default="cpu", help="the torch device (default: cpu)")
    add = parser.add_argument_group("trials, in reports and epochs").add_argument
    add("--conditions", **_SEVERAL, metavar="EVENT", help="default: the most frequent")
    add(
        "--condition",
        nargs="+",
        action="append",
        default=[],
        metavar=("NAME", "EVENT"),
        help="name and pool events; repeatable",
    )
    add("--tmin", type=float, default=-0.2, help="in seconds (default: %(default)s)")
    add("--tmax", type=float, default=0.8, help="in seconds (default: %(default)s)")
    add("--reject", type=_reject, metavar="UV|auto", help="EEG's peak to peak")
    add(
        "--max-eye-movement",
        type=_eye_limit,
        metavar="[CHANNEL[,CHANNEL]=]UV",
        help="the largest step of the horizontal EOG before cleaning",
    )


def _cache_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", nargs="?", choices=["list", "clear"], default="list")


def _demo_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--kind", default="unet", choices=sorted(KINDS), help="default: %(default)s")
    add("--out", type=_path, default="ae-denoise-demo", help="default: %(default)s")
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


def _volts(text: str) -> float:
    with suppress(ValueError):
        if float(text) >= 1:
            return float(text) / 1e6
    raise argparse.ArgumentTypeError(f"{text!r} is not a limit in µV, such as 100")


def _reject(text: str) -> Any:
    return text if text == "auto" else {"eeg": _volts(text)}


def _eye_limit(text: str) -> Any:
    names, _, limit = text.rpartition("=")
    return {tuple(names.split(",")): _volts(limit)} if names else _volts(limit)
