"""Score EEG denoisers on real recordings, all on the same work.

    python benchmarks/scoreboard DATA unet cae ica asr    # kinds, or names in peers.py
    python benchmarks/scoreboard DATA unet asr --only speed --save

With --save the figures go into figures.json, and from there into docs/scoreboard.md.
"""

import argparse
import json
import os
import re
import tempfile
import warnings
from collections import defaultdict
from pathlib import Path

import mne
import numpy as np
from boards import BOARDS
from peers import PEERS

from mne_ae_denoise import AEDenoise

FIGURES = Path(__file__).with_name("figures.json")
PAGE = Path(__file__).parents[2] / "docs/scoreboard.md"


def product(kind):
    def fit(inst):
        with tempfile.TemporaryDirectory() as cold:
            os.environ["MNE_AE_DENOISE_CACHE"] = cold
            model = AEDenoise(kind=kind, rng=0).fit(inst)
        return lambda other: model.apply(other.copy()).get_data()

    return fit


def score(fit, data, boards):
    rows = defaultdict(list)
    for name in boards:
        for row, figure in BOARDS[name](fit, data):
            rows[f"{name}: {row}"].append(figure)
    return {row: round(float(np.mean(figures)), 2) for row, figures in rows.items()}


def table(scores):
    rows = dict.fromkeys(row for figures in scores.values() for row in figures)
    lines = [["", *scores], ["---"] * (len(scores) + 1)]
    for row in rows:
        figures = [scores[method].get(row, np.nan) for method in scores]
        lines.append([row, *("n/a" if np.isnan(v) else f"{v:.1f}" for v in figures)])
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def save(scores):
    stored = json.loads(FIGURES.read_text())
    for method, figures in scores.items():
        stored.setdefault(method, {}).update(figures)
    FIGURES.write_text(json.dumps(stored, indent=1) + "\n")
    marked = r"(?s)(?<=<!-- table -->\n).*(?=\n<!-- end -->)"
    page = re.sub(marked, table(stored), PAGE.read_text(encoding="utf-8"))
    PAGE.write_text(page, encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder of real recordings")
    parser.add_argument("methods", nargs="+")
    parser.add_argument("--only", nargs="+", choices=BOARDS, default=list(BOARDS))
    parser.add_argument("--save", action="store_true")
    args = parser.parse_args()
    if not (args.data / "eegmat").is_dir():
        parser.error(f"{args.data} has no folder eegmat; see docs/scoreboard.md")
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    scores = {
        m: score(PEERS.get(m) or product(m), args.data, args.only) for m in args.methods
    }
    print(table(scores))
    if args.save:
        save(scores)


if __name__ == "__main__":
    main()
