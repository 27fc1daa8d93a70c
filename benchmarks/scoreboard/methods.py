"""Every method by name, as a function ``fit(inst) -> apply``."""

import argparse
import warnings
from pathlib import Path

import mne

from benchmarks.scoreboard.peers import PEERS
from benchmarks.scoreboard.recordings import People
from mne_ae_denoise import AEDenoise

#: The settings of ``unet`` that have a column of their own.
SETTINGS = {
    "unet-v2": {"weights": "v2"},
    "unet-v1": {"weights": "v1"},
    "unet-all": {"max_loss": None},
    "unet-2%": {"max_loss": 0.02},
    "unet-10%": {"max_loss": 0.1},
}


def model_of(name):
    """Make an unfitted kind, or one of ``SETTINGS``."""
    kind = "unet" if name in SETTINGS else name
    return AEDenoise(kind, fit_params=SETTINGS.get(name), cache=False, rng=0)


def method_of(name):
    def fit(inst):
        model = model_of(name).fit(inst)
        return lambda other: model.apply(other.copy()).get_data()

    return PEERS.get(name, fit)


def make_parser(doc):
    parser = argparse.ArgumentParser(
        description=doc, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder of real recordings")
    parser.add_argument(
        "--validation", action="store_true", help="the people to choose candidates on"
    )
    return parser


def parse(parser):
    """Return the arguments and the people, and silence the tools."""
    args = parser.parse_args()
    if not (args.data / "eegmat").is_dir():
        parser.error(f"{args.data} has no folder eegmat; see docs/scoreboard.md")
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    return args, People(args.data, "validation" if args.validation else "score")
