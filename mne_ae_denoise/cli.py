"""The command line."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import mne

from ._compare import compare
from ._files import check_target
from ._version import __version__
from .denoise import AEDenoise
from .kinds import KINDS
from .simulation import simulate_raw
from .viz import plot_snr_gain


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    parser = argparse.ArgumentParser(
        prog="mne-ae-denoise", description="Clean EEG with autoencoders."
    )
    parser.add_argument(
        "--version", action="version", version=f"%(prog)s {__version__}"
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    demo = commands.add_parser(
        "demo", help="clean simulated EEG, print the gain and write pictures"
    )
    demo.add_argument(
        "--kind", default="unet", choices=sorted(KINDS), help="default: %(default)s"
    )
    demo.add_argument(
        "--out",
        type=Path,
        default="ae-denoise-demo",
        help="the folder for the pictures (default: %(default)s)",
    )
    demo.add_argument("--overwrite", action="store_true", help="replace the pictures")
    demo.set_defaults(run=_demo)

    args = parser.parse_args(argv)
    try:
        args.run(args)
    except (OSError, ValueError) as error:
        message = str(error).replace("overwrite=True", "--overwrite")
        print(f"{parser.prog}: error: {message}", file=sys.stderr)
        return 1
    return 0


def _demo(args: argparse.Namespace) -> None:
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    args.out.mkdir(parents=True, exist_ok=True)
    paths = [
        check_target(args.out / f"{name}.png", args.overwrite)
        for name in ("overlay", "removal", "snr_gain")
    ]
    print("Simulating 2 minutes of EEG on 32 channels, with artifacts")
    artifacts = ["blink", "saccade", "muscle", "pop"]
    noisy, truth = simulate_raw(duration=120, artifacts=artifacts, rng=0)
    ae = AEDenoise(args.kind, cache=False, rng=0).fit(noisy)
    cleaned = ae.apply(noisy.copy())
    assert ae.removal_log_ is not None
    with mne.use_log_level("warning"):
        before, after, ideal = (
            mne.Epochs(raw, tmin=-0.2, tmax=0.8, preload=True)
            for raw in (noisy, cleaned, truth)
        )
        print(compare(before, {args.kind: after}, ideal))
        figures = [
            ae.plot_overlay(noisy, show=False),
            ae.removal_log_.plot(show=False),
            plot_snr_gain(before, after, show=False),
        ]
    for figure, path in zip(figures, paths, strict=True):
        figure.savefig(path, dpi=120)
        plt.close(figure)
        print(f"Wrote {path}")
