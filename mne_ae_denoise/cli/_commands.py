"""What each command of the command line does. Each returns the exit status."""

import re
import sys
from argparse import Namespace
from datetime import datetime
from pathlib import Path
from typing import Any

import mne

from .._engine.cache import clear_cache, list_cache
from .._io.files import check_target
from .._io.reading import FIF, read_recording, reading
from .._io.staging import publish, staged_files, staging
from .._io.units import channel_units
from .._io.writing import check_fif_names, write_fif, write_vhdr
from .._recipe import Recipe
from .._utils.findings import Finding
from .._utils.log import logger, warn
from .._utils.types import Data, form_of
from ..bids._jobs import Plan
from ..bids._study import Study
from ..denoise import AEDenoise
from ..metrics import rrmse
from ..preprocessing._chain import Chain
from ..report import add_parts, save_report
from ..report._figures import model_facts
from ..simulation import simulate_raw
from ..viz import plot_snr_gain

PROGRAM = "mne-ae-denoise"
CACHE_MODES: dict[str, Any] = {"data": True, "montage": "montage", "off": False}
# The library's advice, in the words of the command line.
_WORDING = {
    "desc=False": "--no-desc",
    "(overwrite|epochs)=True": r"--\1",
    r"info\['bads'\]": "the bad channels",
    "call apply with a lower strength": "use a lower --strength",
    "call set_montage first": "give them with --montage",
    "with set_channel_types": "with --eog, --ecg or --misc",
    r"keep=\[('.*?')\]": r"--keep \1",
    r"leave_bad=\[('.*?')\]": r"--bads \1",
}
_DEMO_RESULT = """
RMS error against the true EEG, as a share of its RMS (lower is better):
before cleaning: {:.0%}
after cleaning: {:.0%}
after cleaning the true EEG itself: {:.0%}

In {} trials, measured without the true EEG, as it would be on your own data:
{}

Precision is the fall in the standard error of the mean amplitude, at equal signal.
These data are simulated. For results on real EEG, see the manual's scoreboard.
"""


def reword(message: object) -> str:
    """Put a message on one line, and name flags in place of Python's arguments."""
    text = " ".join(str(message).split())
    for old, new in _WORDING.items():
        text = re.sub(old, new, text)
    return text


def tell(level: str, message: object) -> None:
    print(f"{PROGRAM}: {level}: {reword(message)}", file=sys.stderr)


def run(args: Namespace) -> int:
    recipe, out = Recipe.of(vars(args) | {"epochs": bool(args.epochs)}), args.output
    device = args.sfreq, args.unit, args.ch_names, args.stream
    with mne.use_log_level("warning"):
        inst = read_recording(args.input, *device)
        _check_targets(args, inst)
        if out.suffix == ".vhdr":
            units = [unit.written for unit in channel_units(args.input, inst)]
        with reading(args.input):
            inst.load_data()
        other = recipe.calibration
        calibration = read_recording(Path(other), *device) if other else None

    chain, ae = Chain(recipe), recipe.estimator(CACHE_MODES[args.cache])
    chain.prepare(inst)
    before = inst.copy() if args.report else None
    chain.clean(ae, inst, calibration)
    results = {out: inst} | ({args.epochs: chain.cut(inst)} if args.epochs else {})
    # A single file has no sidecar, so it carries the record itself.
    record = [inst.info["description"], *chain.sentences(), *map(str, chain.decisions)]
    for path, data in results.items():
        data.info["description"] = "\n".join(filter(None, record)) or None
        with staging(path.parent, path.name) as stage, mne.use_log_level("warning"):
            if path.suffix != ".vhdr":
                write_fif(data, stage / path.name, ae.kind)
            elif lost := write_vhdr(data, stage / path.name, units, data.annotations):
                text = f"BrainVision cannot hold {'; '.join(lost.values())}."
                warn(Finding(text, "files", "A .fif output keeps everything."))
            for name in staged_files(stage):  # a large FIF is split into several
                check_target(path.parent / name, args.overwrite)
            publish(stage, path.parent, Path(path.name))
        logger.info(f"Wrote {path}")
    if args.save_model:
        ae.save(args.save_model, overwrite=args.overwrite)
        logger.info(f"Wrote {args.save_model}")
    if before is None:
        return 0
    with mne.use_log_level("warning"):
        report = mne.Report(title=f"{args.input.name}: mne-ae-denoise")
        review = recipe.review(ae, before, inst, chain, args.warnings)
        parts = review.parts(model_facts(ae, recipe.strength))
        add_parts(report, args.input.name, parts)
    save_report(report, args.report)
    logger.info(f"Wrote {args.report}. Verdict: {review.summary['rating']}")
    for caution in review.cautions:
        if not any(text in caution for text in args.warnings):
            logger.warning(f"Caution: {reword(caution)}")
    return 0


def _check_targets(args: Namespace, inst: Data) -> None:
    """Refuse before any work what could not be written."""
    out, as_fif = args.output, args.output.name.endswith(FIF)
    for path, ends in (
        (out, (*FIF, ".vhdr")),
        (args.epochs, FIF),
        (args.report, (".html",)),
    ):
        if path and not path.name.endswith(ends):
            raise ValueError(f"{path} must end in {' or '.join(ends)}.")
    beside = [] if as_fif else [out.with_suffix(end) for end in (".eeg", ".vmrk")]
    targets = [*filter(None, [out, *beside, args.epochs, args.save_model, args.report])]
    if len({path.resolve() for path in targets}) < len(targets):
        raise ValueError("The files to write need a name each.")
    inputs = [args.input, args.calibration, *getattr(inst, "filenames", ())]
    for path in targets:
        if path.exists() and any(map(path.samefile, filter(None, inputs))):
            raise ValueError(f"{path} is an input, which is never replaced.")
        check_target(path, args.overwrite)
    if not as_fif and form_of(inst) == "epochs":
        raise ValueError(f"{args.input} holds epochs, which need a .fif output.")
    if as_fif or args.epochs:
        check_fif_names(inst)


def bids(args: Namespace) -> int:
    failed = Study(Plan.of(vars(args))).run().failed
    for name, cause in failed.items():
        tell("error", f"{name}: {cause}")
    return 1 if failed else 0


def cache(args: Namespace) -> int:
    if args.action == "clear":
        print(f"Deleted {clear_cache()} cached fit(s)")
        return 0
    entries = {path: path.stat() for path in list_cache()}
    for path, stat in entries.items():
        used = datetime.fromtimestamp(stat.st_mtime)
        print(f"{used:%Y-%m-%d %H:%M}  {stat.st_size / 1e6:7.2f} MB  {path}")
    total = sum(stat.st_size for stat in entries.values()) / 1e6
    print(f"{len(entries)} cached fit(s), {total:.2f} MB")
    return 0


def demo(args: Namespace) -> int:
    import matplotlib.pyplot as plt

    args.out.mkdir(parents=True, exist_ok=True)
    paths = [
        check_target(args.out / f"{name}.png", args.overwrite)
        for name in ("overlay", "removal", "snr_gain")
    ]
    print("Simulating 2 minutes of EEG with blinks, saccades, muscle and pops")
    artifacts = ["blink", "saccade", "muscle", "pop"]
    noisy, truth = simulate_raw(duration=120, artifacts=artifacts, rng=0)
    ae = AEDenoise(args.kind, cache=False, rng=0).fit(noisy)
    cleaned = ae.apply(noisy.copy())
    assert ae.removal_log_ is not None
    with mne.use_log_level("warning"):
        removal = ae.removal_log_.plot(show=False)
        title = f"Simulated EEG, cleaned by {args.kind}"
        overlay = ae.plot_overlay(noisy, start=15.0, title=title, show=False)
        before, after = (
            mne.Epochs(raw, tmin=-0.2, tmax=0.8, preload=True)
            for raw in (noisy, cleaned)
        )
        gain = plot_snr_gain(before, after, measure="precision", show=False)
        errors = [
            rrmse(truth.get_data().ravel(), raw.get_data().ravel())
            for raw in (noisy, cleaned, ae.apply(truth.copy()))
        ]
    print(_DEMO_RESULT.format(*errors, len(before), gain.axes[0].get_title()))
    for figure, path in zip([overlay, removal, gain], paths, strict=True):
        figure.savefig(path, dpi=120)
        plt.close(figure)
        print(f"Wrote {path}")
    return 0
