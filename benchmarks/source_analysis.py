"""Localise dipoles that were planted in real 64-channel recordings.

    python -m benchmarks.source_analysis DATA

Each average holds what a cleaning makes of a dipole, and what it leaves of 200 trials,
a fifth of them with a blink. One dipole is then fitted to it, on a grid in a sphere.
"""

from collections import defaultdict

import mne
import numpy as np
from scipy.signal import find_peaks

from benchmarks.scoreboard.eyes import as_for_erps, vertical
from benchmarks.scoreboard.methods import make_parser, model_of, parse
from benchmarks.scoreboard.page import table
from benchmarks.scoreboard.peers import eye_ica
from benchmarks.scoreboard.recordings import RATE, wear, with_data

#: Position in mm and direction; each also has a mirror image in the other hemisphere.
DIPOLES = {
    "orbitofrontal": ((21, 63, 14), (0, 0.5, -0.87)),
    "temporal pole": ((49, 42, 0), (0.5, 0.87, 0)),
    "frontal midline": ((7, 35, 77), (0, 0.6, 0.8)),
    "motor": ((42, 0, 91), (0.3, -0.6, 0.74)),
    "visual": ((21, -56, 49), (0.3, -0.95, 0)),
}
MOMENT = 50e-9  # A m
GRID_MM, N_TRIALS, N_BLINKS = 7, 200, 40
AT_PEAK, BASELINE = np.arange(-3, 4), np.arange(-64, -40)  # samples from the peak


def linear(matrix, corrected=True):
    return lambda x: matrix @ x, matrix if corrected else np.eye(len(matrix))


def cleanings(raw):
    """Return, by name, what cleans an array and what corrects the lead field."""
    identity = np.eye(len(raw.ch_names))
    # The last sample is zero, and shows the constant that ICA's mean adds.
    probe = mne.io.RawArray(np.pad(identity, [(0, 0), (0, 1)]), raw.info)
    passed = eye_ica(raw).apply(probe).get_data()
    spatial, unet = (model_of(kind).fit(raw) for kind in ("spatial", "unet"))
    order = [spatial.ch_names.index(name) for name in raw.ch_names]
    matrix = spatial.get_operator()[np.ix_(order, order)]
    return {
        "No cleaning": linear(identity),
        "ICA": linear(passed[:, :-1] - passed[:, -1:]),
        "spatial": linear(matrix),
        "spatial, lead field as it was": linear(matrix, corrected=False),
        "unet": (lambda x: unet.apply(with_data(raw, x)).get_data(), identity),
    }


def whitener_of(x):
    """Whiten the noise of a baseline-corrected sample, with 1% of regularization."""
    powers, directions = np.linalg.eigh(np.cov(x[:, 48:] - x[:, :-48]))
    present = powers > 1e-9 * powers[-1]
    loaded = powers[present] + 0.01 * powers.mean()
    return (directions[:, present] / np.sqrt(loaded)).T


def average(x, peaks):
    trials = x[:, peaks[:, None] + AT_PEAK], x[:, peaks[:, None] + BASELINE]
    return trials[0].mean((1, 2)) - trials[1].mean((1, 2))


def errors(raw, rng):
    """Yield the method, the dipole, and the errors of position and amplitude."""
    sphere = mne.make_sphere_model((0, 0, 0.04), 0.095)
    grid = mne.setup_volume_source_space(sphere=sphere, pos=GRID_MM, exclude=3.0)
    forward = mne.make_forward_solution(raw.info, None, grid, sphere)
    places, gain = 1000 * forward["source_rr"], forward["sol"]["data"]
    gain = (gain - gain.mean(0)).reshape(len(gain), -1, 3).swapaxes(0, 1)

    x, planted = raw.get_data(), []
    signal, times = np.zeros_like(x), np.arange(RATE, raw.n_times - RATE, RATE * 3 // 4)
    turns = rng.permutation(len(times)) % (2 * len(DIPOLES))
    for name, (place, direction) in DIPOLES.items():
        for mirror in ([1, 1, 1], [-1, 1, 1]):
            true = np.linalg.norm(places - np.multiply(place, mirror), axis=1).argmin()
            moment = MOMENT * np.multiply(direction, mirror) / np.linalg.norm(direction)
            peaks = times[turns == len(planted)]
            wave = np.outer(gain[true] @ moment, np.hanning(41))
            signal[:, peaks[:, None] + np.arange(-20, 21)] += wave[:, None]
            planted.append((name, true, peaks))
    band = mne.filter.filter_data(vertical(raw), RATE, 1, 10)[RATE:-RATE]
    blinks = RATE + find_peaks(band, 75, distance=RATE // 2)[0]

    for method, (clean, correction) in cleanings(with_data(raw, x + signal)).items():
        y = clean(x)
        through, whitener = clean(x + signal) - y, whitener_of(y)
        fields = whitener @ correction @ gain
        solvers, rng = np.linalg.pinv(fields), np.random.default_rng(0)
        for name, true, peaks in planted:
            others = rng.choice(times, N_TRIALS - N_BLINKS, replace=False)
            left = average(y, np.r_[rng.choice(blinks, N_BLINKS), others])
            seen = whitener @ (average(through, peaks) + left)
            moments = solvers @ seen
            best = np.linalg.norm(
                fields @ moments[..., None] - seen[:, None], axis=(1, 2)
            ).argmin()
            size = (
                np.linalg.norm(moments[true])
                / MOMENT
                / np.hanning(41)[20 + AT_PEAK].mean()
            )
            yield (
                method,
                name,
                np.linalg.norm(places[best] - places[true]),
                100 * abs(size - 1),
            )


def main():
    args, people = parse(make_parser(__doc__))
    found = defaultdict(lambda: defaultdict(list))
    for seed, runs in enumerate(people.unfiltered().values()):
        if len(runs[0].ch_names) == 64:
            raw = wear(as_for_erps(runs))
            for method, name, mm, percent in errors(raw, np.random.default_rng(seed)):
                found[method][f"{name.capitalize()}: position, mm"].append(mm)
                found[method][f"{name.capitalize()}: amplitude, %"].append(percent)
    print(
        table(
            {m: {k: np.mean(v) for k, v in rows.items()} for m, rows in found.items()}
        )
    )


if __name__ == "__main__":
    main()
