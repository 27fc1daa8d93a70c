"""Does cleaning help the seven decoders? Writes the table of docs/decoding.md.

    python benchmarks/decoding.py DATA                  # whatever is not yet done
    python benchmarks/decoding.py DATA --redo unet      # one denoiser, again

Each pair of data set and denoiser is saved as it ends, so a run can be resumed.
"""

import argparse
import json
import re
import time
from functools import partial
from pathlib import Path

import mne
import numpy as np
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from mne_ae_denoise._utils.tables import cell
from mne_ae_denoise.decoding import (
    BipolarTransformer,
    DecodingResult,
    DenoiseTransformer,
    NetworkClassifier,
)
from mne_ae_denoise.decoding._dataset import Dataset
from mne_ae_denoise.decoding._evaluate import as_decoder, cross_predict
from mne_ae_denoise.decoding._networks import NETWORKS
from mne_ae_denoise.decoding._result import Prediction

ROOT = Path(__file__).parents[1]
DENOISERS = ["none", "cae", "dae", "unet"]
N_SPLITS = 3
SEED = 0
CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()


def read_motor(data):
    """Left against right hand, moved or imagined: 3 people, 19 channels, 160 Hz."""
    subjects = []
    for subject in ("S001", "S002", "S003"):
        folder = data / "MNE-eegbci-data/files/eegmmidb/1.0.0" / subject
        runs = [folder / f"{subject}R{run:02}.edf" for run in (3, 4, 7, 8, 11, 12)]
        raw = mne.concatenate_raws([mne.io.read_raw_edf(run) for run in runs])
        mne.datasets.eegbci.standardize(raw)
        raw.pick(CAP).load_data().filter(0.5, 40)
        subjects.append(mne.Epochs(raw, None, ["T1", "T2"], -0.2, 3.0))
    return subjects


def read_p300(data, person):
    """Targets against other pictures: 4 channels, 256 Hz."""
    path = data / f"erp/muse_p300_{person}_raw.fif.gz"
    raw = mne.io.read_raw_fif(path, preload=True).filter(0.5, 30)
    return mne.Epochs(raw, None, ["target", "other"], -0.1, 0.7)


# The reader, and by how much the networks' input is thinned after cleaning.
DATA_SETS = {
    "eegmmidb left/right": (read_motor, 2),
    "Muse P300, person 1": (partial(read_p300, person=1), 4),
    "Muse P300, person 3": (partial(read_p300, person=3), 4),
}


def make_decoders(data, step):
    def thin(x):
        return (
            x[..., : x.shape[-1] // step * step]
            .reshape(*x.shape[:2], -1, step)
            .mean(-1)
        )

    decoders = {"linear": as_decoder("linear", SEED)}
    for network in NETWORKS:
        classifier = NetworkClassifier(
            network,
            width=0.25 if network == "stft_cnn" else 0.5,
            image_size=16,
            max_passes=30,
            patience=8,
            batch_size=max(32, len(data.labels) // 16),
            learning_rate=3e-3,
            rng=SEED,
        )
        steps = [FunctionTransformer(thin), classifier]
        if network == "stft_cnn" and len(data.epochs[0].ch_names) == len(CAP):
            steps.insert(0, BipolarTransformer(data.epochs[0].info))
        decoders[network] = make_pipeline(*steps)
    return decoders


def run(data, step, kind):
    start = time.process_time()
    denoiser = None if kind == "none" else DenoiseTransformer(kind, rng=SEED)
    folds = data.folds("stratified", N_SPLITS, SEED)
    decoders = make_decoders(data, step)
    found = cross_predict(data, denoiser, decoders, folds, [data.times[-1]], None, SEED)
    return {
        "cpu_seconds": round(time.process_time() - start),
        "predictions": {
            name: [x.tolist() for x in p] for (name, _), p in found.items()
        },
    }


def tabulate(title, data, parts):
    result = DecodingResult(data, None, SEED)
    for kind, part in parts.items():
        for decoder, arrays in part["predictions"].items():
            result._predictions[kind, decoder, 0] = Prediction(*map(np.array, arrays))
    rows = {(row["denoiser"], row["decoder"]): row for row in result._rows()}
    lines = [
        [f"{title}, {len(data.labels)} trials", "AUC, no cleaning"]
        + [f"Change with `{kind}`" for kind in DENOISERS[1:]],
        ["---"] * (len(DENOISERS) + 1),
    ]
    for decoder in parts["none"]["predictions"]:
        changes = [
            cell(rows[kind, decoder], "auc_change", "{:+.3f}")
            if kind in parts
            else "not run"
            for kind in DENOISERS[1:]
        ]
        lines.append([f"`{decoder}`", f"{rows['none', decoder]['auc']:.3f}", *changes])
    seconds = [str(parts.get(kind, {}).get("cpu_seconds", "")) for kind in DENOISERS]
    lines.append(["CPU seconds", *seconds])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of recordings")
    parser.add_argument("--only", nargs="*", choices=DENOISERS, default=DENOISERS)
    parser.add_argument("--redo", nargs="+", choices=DENOISERS, default=[])
    parser.add_argument("--results", type=Path, default=ROOT / "build/decoding.json")
    parser.add_argument("--page", type=Path, default=ROOT / "docs/decoding.md")
    args = parser.parse_args()
    mne.set_log_level("warning")
    args.results.parent.mkdir(parents=True, exist_ok=True)
    saved = (
        json.loads(args.results.read_text(encoding="utf-8"))
        if args.results.exists()
        else {}
    )

    tables = []
    for title, (read, step) in DATA_SETS.items():
        data, parts = Dataset(read(args.data)), saved.setdefault(title, {})
        for kind in dict.fromkeys(["none", *(args.redo or args.only)]):
            if kind in args.redo or kind not in parts:
                print(f"{title}: {kind}", flush=True)
                parts[kind] = run(data, step, kind)
                draft = args.results.with_suffix(".partial")
                draft.write_text(json.dumps(saved), encoding="utf-8")
                draft.replace(args.results)
        tables.append(tabulate(title, data, parts))
    text = "\n\n".join(tables)
    print(text)
    between = r"(?s)(?<=<!-- table -->\n).*(?=<!-- end of table -->)"
    page = re.sub(between, f"\n{text}\n\n", args.page.read_text("utf-8"))
    args.page.write_text(page, "utf-8")


if __name__ == "__main__":
    main()
