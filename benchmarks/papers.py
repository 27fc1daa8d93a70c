"""Repeat each paper's experiment on public recordings, and score held-out trials.

    python benchmarks/papers.py DATA [--out FOLDER] [--only EXPERIMENT ...]

Each experiment's tables are printed and kept in FOLDER, and one that is already there
is not run again. Needs pandas and scikit-learn. docs/kinds.md discusses the results.
"""

import argparse
import time
from itertools import product
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy.signal.windows import tukey
from sklearn.decomposition import PCA

from mne_ae_denoise import AEDenoise, compare
from mne_ae_denoise._utils.electrodes import canonical_names
from mne_ae_denoise.metrics import (
    compute_snr,
    correlation,
    decile_vote,
    deciles,
    psnr,
    rrmse,
)
from mne_ae_denoise.metrics._trials import line_up
from pretrained import manifest

CAE_PEOPLE = ["S001", "S002", "S003", "S026", "S079"]  # no shipped weights are used
LAYOUTS = [
    [64, 45, 64],
    [64, 35, 64],
    [64, 25, 64],
    [64, 45, 19, 45, 64],
    [64, 35, 29, 35, 64],
    [64, 39, 25, 39, 64],
    [64, 58, 50, 45, 50, 58, 64],
    [64, 55, 45, 35, 45, 55, 64],
    [64, 51, 38, 25, 38, 51, 64],
]
#: Whose clean EEG, and whose artifacts. No shipped weights were trained on either.
PAIRS = {"Subject29": "S001", "Subject28": "S002", "Subject27": "S003"}
KINDS = ["cae", "gru", "dcae", "dae", "vae", "pca", "bandpass"]
EVOKED = ["snr_shift", "amplitude_kept", "evoked_power_gain"]


def cae(data):
    """Hanrahan: CAE against PCA, and one model for all against one a subject."""
    train, test = split_subjects(data, CAE_PEOPLE)
    single = fitted("cae", list(train.values()))
    methods = {
        "cae, single": lambda s: single.apply(test[s].copy()),
        "cae, per subject": lambda s: fitted("cae", train[s]).apply(test[s].copy()),
        "pca": lambda s: fitted("pca", train[s]).apply(test[s].copy()),
        "plain PCA": lambda s: plain_pca(train[s], test[s]),
        "15 Hz low-pass": lambda s: test[s].copy().filter(None, 15, method="iir"),
    }
    after = {name: {s: clean(s) for s in test} for name, clean in methods.items()}
    result = compare(test, after)
    table = by_method(result)[[*with_intervals(EVOKED), "n_trials"]]
    shifts = result.to_data_frame(by="subject").pivot(
        index="subject", columns="method", values="snr_shift"
    )
    for rival in ("pca", "plain PCA"):
        table[f"deciles over {rival}"] = [result.vote(m, rival) for m in table.index]
        table[f"subjects over {rival}"] = shifts.gt(shifts[rival], axis=0).sum()
    yield f"{len(test)} subjects", table
    yield "SNR shift by subject", shifts
    rows = result.to_data_frame(by="condition")
    yield "SNR shift", rows.pivot(index="method", columns="condition", values=EVOKED[0])


def gru(data):
    """Aynali: nine layouts against PCA, by deciles of each trial's mean SNR."""
    train, test = split_subjects(data, PAIRS.values())
    options = {f"pca, {over}": ("pca", {"over": over}) for over in ("channels", "time")}
    options |= {"-".join(map(str, v)): ("gru", {"layout": v}) for v in LAYOUTS}
    after, passes = {}, {}
    for name, (kind, params) in options.items():
        ae = fitted(kind, list(train.values()), **params)
        after[name] = {s: ae.apply(epochs.copy()) for s, epochs in test.items()}
        passes[name] = len(ae.history_.get("train", []))
    table = by_method(compare(test, after))[with_intervals(EVOKED)]
    snr = {
        name: np.concatenate([compute_snr(e).mean(1) for e in subjects.values()])
        for name, subjects in ({"before": test} | after).items()
    }
    for rival in ("before", "pca, channels", "pca, time"):
        table[f"trial shift over {rival}"] = [
            np.mean(deciles(snr[name]) - deciles(snr[rival])) for name in table.index
        ]
        table[f"deciles over {rival}"] = [
            decile_vote(snr[name], snr[rival]) for name in table.index
        ]
    yield f"{len(snr['before'])} trials", table.assign(passes=pd.Series(passes))


def dcae(data):
    """Caldas: each score loss, and Leite's MSE, against a Butterworth band-pass."""
    cases = [("eye", "score2"), ("muscle", "score1")]
    for size, (artifact, score) in product(["as recorded", "mild"], cases):
        before, truth, after = {}, {}, {}
        for person, donor in PAIRS.items():
            clean, noise = read_pair(data, person, donor)
            added = noise[artifact]
            if size == "mild":
                added *= 0.5 * clean.get_data().std() / added.std()
            train, before[person] = split_raw(add(clean, added))
            known, truth[person] = split_raw(clean)
            models = {
                "bandpass": fitted("bandpass", train),
                f"dcae, {score}": fitted("dcae", train, loss=score),
            }
            if size == "mild":
                models["fidelity 0.2"] = fitted("dcae", train, loss=score, fidelity=0.2)
            else:
                models["dcae, mse"] = fitted("dcae", train, known)
            for name, ae in models.items():
                after.setdefault(name, {})[person] = ae.apply(before[person].copy())
        result = compare(before, after, truth)
        wanted = ["ssim", "correlation", "rrmse", "score_1", "score_2"]
        decibels = mean_psnr({"before": before} | after, truth)
        table = by_method(result)[wanted].assign(psnr=decibels.mean())
        yield f"{artifact}, {size}", table
        yield "by subject", by_method(result, "subject")[wanted]
        yield "the clean EEG", by_method(compare(truth, {"clean": truth}))[wanted[-2:]]
        gain = decibels.sub(decibels["bandpass"], axis=0)
        yield "PSNR over bandpass, by channel", gain


def mean_psnr(methods, truth):
    """Average each channel's PSNR in dB over pieces; compare would pool the errors."""
    columns = {}
    for name, subjects in methods.items():
        pairs = [
            line_up({"truth": truth[s], name: raw}, None, (0, None))
            for s, raw in subjects.items()
        ]
        columns[name] = np.mean([psnr(*p.versions).mean(0) for p in pairs], axis=0)
    return pd.DataFrame(columns, pairs[0].info["ch_names"])


def dae(data):
    """Xing and Casson: correlation with the truth, in 4 s of one channel at a time."""
    rows = []
    for person, donor in PAIRS.items():
        clean, noise = read_pair(data, person, donor)
        for name, artifact in ({"clean": 0} | noise).items():
            noisy = add(clean, artifact)
            cleaned = fitted("dae", noisy).apply(noisy.copy())
            truth, x, y = (
                mne.make_fixed_length_epochs(raw, 4).get_data()
                for raw in (clean, noisy, cleaned)
            )
            hit = (rrmse(truth, x) > 0.5) | (name == "clean")
            figures = {
                f"{measure.__name__} {when}": measure(truth[hit], signal[hit])
                for measure in (correlation, rrmse)
                for when, signal in [("before", x), ("after", y)]
            }
            rows.append(pd.DataFrame(figures).assign(artifact=name))
    groups = pd.concat(rows).groupby("artifact")
    yield "by class", groups.mean().assign(segments=groups.size())


def erp(data):
    """Every kind with its defaults: how much of a real evoked response is kept."""
    for picks in ("eeg", ["Fz", "Cz", "Pz", "Oz"]):
        train, test = split_epochs(read_erp(data).pick(picks))
        after = {kind: fitted(kind, train).apply(test.copy()) for kind in KINDS}
        table = by_method(compare(test, after))[with_intervals(EVOKED)]
        yield f"{len(test.ch_names)} channels, {len(test)} trials scored", table


def speed(data):
    """The processor time of a fit, which trains on one thread."""
    epochs, rows = read_erp(data), {}
    fitted("cae", epochs, max_passes=1)  # torch's imports
    for kind in KINDS:
        start = time.process_time()
        passes = len(fitted(kind, epochs).history_.get("train", []))
        rows[kind] = {"seconds": time.process_time() - start, "passes": passes}
    yield f"{len(epochs)} epochs", pd.DataFrame(rows).T


def fitted(kind, inst, clean=None, **params):
    return AEDenoise(kind, fit_params=params, cache=False, rng=0).fit(inst, clean=clean)


def plain_pca(train, test):
    """PCA as scikit-learn does it, with no vector's own mean set aside."""
    pca, x = PCA(0.95).fit(np.vstack(train.get_data())), test.get_data()
    return pca.inverse_transform(pca.transform(np.vstack(x))).reshape(x.shape)


def by_method(result, *by):
    return result.to_data_frame(by=by).set_index([*by, "method"])


def with_intervals(names):
    return [name + end for name in names for end in ("", "_low", "_high")][:-2]


def read_erp(data):
    raw = mne.io.read_raw(data / "erp/eeglab_attention_raw.fif.gz", preload=True)
    return cut(raw.pick("eeg"), "target")


def cut(raw, events):
    raw.filter(0.3, None)
    return mne.Epochs(raw, None, events, -0.1, 0.6, preload=True, event_repeated="drop")


def split_subjects(data, people):
    """Split the cued trials of each person."""
    train, test = {}, {}
    for person in people:
        own = [
            e.locate(data) for e in manifest.entries() if e[1:3] == ("eegmmidb", person)
        ]
        raws = [mne.io.read_raw(p, preload=True) for p in own if int(p.stem[-2:]) > 2]
        epochs = cut(mne.concatenate_raws(raws), ["T0", "T1", "T2"])
        train[person], test[person] = split_epochs(epochs)
    return train, test


def split_epochs(epochs):
    """Hold out a random 30% of each third of the trials, as Aynali does."""
    rng, held = np.random.default_rng(0), np.zeros(len(epochs), bool)
    for third in np.array_split(np.arange(len(epochs)), 3):
        held[rng.choice(third, round(0.3 * len(third)), replace=False)] = True
    return epochs[~held], epochs[held]


def split_raw(raw):
    end = 0.7 * raw.times[-1]
    return raw.copy().crop(0, end, include_tmax=False), raw.copy().crop(end)


def read_pair(data, person, donor):
    """Read 2 min of clean EEG, and another person's artifacts as recorded."""
    clean = mne.io.read_raw(data / "eegmat" / f"{person}_1.edf", preload=True)
    bank = np.load(data / "artifacts" / f"{donor}.npz")
    names = list(bank["ch_names"])
    keys = dict(zip(clean.ch_names, canonical_names(clean.ch_names), strict=True))
    clean.rename_channels(keys).pick([key for key in keys.values() if key in names])
    clean.resample(160).filter(1, 45).crop(0, 120, include_tmax=False)
    rows = [names.index(name) for name in clean.ch_names]
    noise = {
        name: bank[f"{name}_patterns"][rows] @ bank[f"{name}_sources"].astype(float)
        for name in ("eye", "muscle")
    }
    # Movements have no recorded size: one every 4 s, at thrice each channel's own.
    seconds = np.load(data / "movement.npz")["seconds"]
    waves = np.random.default_rng(0).choice(seconds, (len(rows), 30))
    waves = (waves - waves.mean(-1, keepdims=True)) * tukey(160, 0.3)
    waves *= 3 * clean.get_data().std(-1)[:, None, None] / waves.std(-1, keepdims=True)
    noise["motion"] = np.pad(waves, [(0, 0), (0, 0), (240, 240)]).reshape(len(rows), -1)
    return clean, {
        name: mne.filter.filter_data(x[:, : clean.n_times], 160, 1, 45)
        for name, x in noise.items()
    }


def add(raw, noise):
    return raw.copy().apply_function(lambda x: x + noise, channel_wise=False)


def main():
    experiments = {f.__name__: f for f in (cae, gru, dcae, dae, erp, speed)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of real recordings")
    parser.add_argument("--out", type=Path, default=Path("build/papers"))
    parser.add_argument("--only", nargs="+", choices=experiments, default=experiments)
    args = parser.parse_args()
    mne.set_log_level("error")
    args.out.mkdir(parents=True, exist_ok=True)
    for name in args.only:
        path, run = args.out / f"{name}.txt", experiments[name]
        if not path.exists():
            tables = [f"{a}\n{b.round(3).to_string()}" for a, b in run(args.data)]
            path.write_text(
                "\n\n".join([f"{name}. {run.__doc__}", *tables, ""]), encoding="utf-8"
            )
        print(path.read_text(encoding="utf-8"), flush=True)


if __name__ == "__main__":
    main()
