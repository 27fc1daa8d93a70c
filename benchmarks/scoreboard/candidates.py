"""Compare weights for unet on the people of validation, by both errors.

    python -m benchmarks.scoreboard.candidates DATA build/pretrained/unet.h5
    python -m benchmarks.scoreboard.candidates DATA --stages

The first column has the default weights. --stages switches each stage off in turn,
to show where the errors come from. Medians and worst figures are over recordings.
"""

from collections import defaultdict
from pathlib import Path
from unittest.mock import patch

import mne
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from benchmarks.scoreboard.boards import db, lay_responses, share_kept, through
from benchmarks.scoreboard.eyes import as_for_erps, vertical
from benchmarks.scoreboard.methods import make_parser, method_of, parse
from benchmarks.scoreboard.page import table
from benchmarks.scoreboard.recordings import People, wear, with_data
from mne_ae_denoise._io.storage import read_file
from mne_ae_denoise.kinds._weights import Weights, find_weights
from pretrained.training.events import large_events
from pretrained.training.sources import CAP, RATE

FEWEST_BLINKS = 6
#: Each switch is a bias that outweighs all else: its name, its rows and its value.
SWITCHES = {
    "no eye stage": ("eyes.head.bias", np.s_[-2:], -1e3),
    "no eye gate": ("eyes.head.bias", np.s_[:-2], 1e3),
    "no U-Net": ("cleaner.head.bias", np.s_[-1], -1e3),
}


def recordings(people):
    yield from people.untouched()
    for runs in people.unfiltered().values():
        yield "adults, whole cap", wear(as_for_erps(runs[:1]))


def blink_left(raw, x, y):
    """Return the share of a recording's own clear blinks that is left, over the cap."""
    n = int(raw.info["sfreq"])
    front = mne.filter.filter_data(vertical(raw), n, 1, 10)
    at = find_peaks(front, max(50, 9 * np.median(np.abs(front))), distance=0.4 * n)[0]
    at = at[(at > n) & (at < raw.n_times - n)]
    if len(at) < FEWEST_BLINKS:
        return np.nan
    both = mne.filter.filter_data(np.array([x, y]), n, 0.7, None)
    blinks = both[..., at[:, None] + np.arange(-n // 5, n // 3)]
    # Products of different blinks only, so that the EEG under them cancels.
    before, after = (np.sum(v.sum(1) ** 2) - np.sum(v**2) for v in blinks)
    return np.sqrt(max(after, 0) / before)


def glances_left(fit, clean):
    """Return the share that is left of 30 glances, since these people make few."""
    places = np.array([ch["loc"][:3] for ch in clean.info["chs"]])
    left, right = (
        np.exp(-np.linalg.norm(places - [x, 0.09, 0], axis=1) / 0.05)
        for x in (-0.05, 0.05)
    )
    rng, gaze = np.random.default_rng(0), np.zeros(clean.n_times)
    for start in 280 * (1 + rng.choice(clean.n_times // 280 - 2, 30, replace=False)):
        gaze[start : start + rng.integers(60, 160)] = rng.choice([-40e-6, 40e-6])
    glances = np.outer(left - right, gaussian_filter1d(gaze, 1.5))
    return share_kept(*through(fit, clean, glances / np.ptp(left - right))[2:])


def events_lost(fit, clean, seed):
    """Return the share that is lost of simulated seizures and bursts."""
    clean = clean.copy().crop(0, 60).resample(RATE)
    events = large_events(np.random.default_rng(seed), clean.n_times, 19)
    events = events[[CAP.index(name) for name in clean.ch_names]]
    return 1 - share_kept(*through(fit, clean, events * clean.get_data().std())[2:])


def errors(fit, people):
    for group, raw in recordings(people):
        signal, turns = lay_responses(raw, people.responses())
        x, y, want, got = through(fit, raw, signal)
        bias, size = (
            np.array([np.sum(v[:, own].mean(1) ** 2, 1) for own in turns])
            for v in (want - got, want)
        )
        yield f"{group}: distortion %", 100 * np.sqrt(bias.sum(1) / size.sum(1)).mean()
        # The error to be expected in an average of all trials, channel by channel.
        trials = np.vstack(turns)
        before, after = (v[:, trials].var(1).sum(1) / len(trials) for v in (x, y))
        yield f"{group}: average's gain dB", db(before / (after + bias.mean(0))).mean()
        if "Fp1" in raw.ch_names and "Cz" in raw.ch_names:
            yield f"{group}: blink left %", 100 * blink_left(raw, x, y)
    for clean, noises in people.contaminated():
        want = wear(clean, 19).get_data()
        for kind, noise in {"no": 0, **noises}.items():
            noisy = wear(with_data(clean, clean.get_data() + noise), 19)
            error = np.linalg.norm(fit(noisy)(noisy) - want) / np.linalg.norm(want)
            yield f"mixtures, {kind} artifacts: error %", 100 * error
    for clean in people.resting():
        yield "glances of 40 µV: left %", 100 * glances_left(fit, clean)
    cases = enumerate(3 * list(people.resting()))
    lost = [events_lost(fit, clean, seed) for seed, clean in cases]
    yield "large brain events: mean lost %", 100 * np.mean(lost)


def score(weights, people, method="unet"):
    rows = defaultdict(list)
    with patch.object(Weights, "read", lambda row: weights):
        for row, figure in errors(method_of(method), people):
            rows[row].append(figure)
    return rows


def summarise(rows):
    figures = {}
    for row, own in sorted(rows.items()):
        figures[f"{row}, median"] = np.nanmedian(own)
        figures[f"{row}, worst"] = (np.nanmin if "gain" in row else np.nanmax)(own)
    return figures


def switched(weights, name, rows, value):
    bias = weights[name].copy()
    bias[rows] = value
    return {**weights, name: bias}


def main():
    parser = make_parser(__doc__)
    parser.add_argument("weights", nargs="*", type=Path)
    parser.add_argument("--stages", action="store_true")
    args, _ = parse(parser)
    people, default = People(args.data, "validation"), find_weights("unet").read()
    columns = {"default": default}
    columns |= {str(path): read_file(path, "weights")[0] for path in args.weights}
    if args.stages:
        columns |= {name: switched(default, *how) for name, how in SWITCHES.items()}
    scores = {name: score(weights, people) for name, weights in columns.items()}
    if args.stages:
        scores["no budget"] = score(default, people, "unet-all")
    print(table({name: summarise(rows) for name, rows in scores.items()}))


if __name__ == "__main__":
    main()
