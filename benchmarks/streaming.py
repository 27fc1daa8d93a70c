"""Measure live cleaning: its quality against the delay, or with --cost its load.

    python -m benchmarks.streaming DATA
    python -m benchmarks.streaming DATA --cost

Quality is that of the scoreboard's mixtures on 19 channels. Every method is fitted on
the first minute, and scored on the second.
"""

import time

import numpy as np

from benchmarks.scoreboard.boards import db
from benchmarks.scoreboard.methods import make_parser, model_of, parse
from benchmarks.scoreboard.page import summarise, table
from benchmarks.scoreboard.recordings import RATE, wear, with_data

FIRST, LEAD_IN = 60 * RATE, 5 * RATE
LAST = 119 * RATE  # the stream still holds the second after it


def quality(people, delays):
    from mne_denoise.asr import ASR

    for clean, noises in people.contaminated():
        want = wear(clean, 19).get_data()[:, FIRST:LAST]
        for kind, noise in noises.items():
            noisy = wear(with_data(clean, clean.get_data() + noise), 19)
            earlier = noisy.copy().crop(0, 60, include_tmax=False)
            later = noisy.copy().crop((FIRST - LEAD_IN) / RATE)
            model = model_of("unet").fit(earlier)
            outputs = {"unet, offline": model.apply(later.copy()).get_data()}
            for delay in delays:
                stream = model.stream(later.info, delay=delay)
                late = stream.push(later.get_data())
                outputs[f"unet, {delay:g} s"] = late[:, stream.n_delay :]
            for delay in delays:
                asr = ASR(cutoff=20, lookahead=delay).fit(earlier)
                outputs[f"ASR, {delay:g} s"] = asr.transform(later.copy()).get_data()
            for name, out in outputs.items():
                error = out[:, LEAD_IN : LEAD_IN + LAST - FIRST] - want
                yield kind, name, db(np.sum(want**2) / np.sum(error**2))


def cost(people, delay):
    """Push 64 channels at 500 Hz, 20 ms at a time."""
    raw = wear(next(people.adults([4])), 64).resample(500)
    model = model_of("unet").fit(raw.copy().crop(0, 60))
    stream, x = model.stream(raw.info, delay=delay), raw.get_data(tmin=60, tmax=95)
    stream.push(x[:, :2500])
    seconds, cpu = [], time.process_time()
    for chunk in np.split(x[:, 2500:], 1500, axis=1):
        start = time.perf_counter()
        stream.push(chunk)
        seconds.append(time.perf_counter() - start)
    return {
        "share of one core, %": 100 * (time.process_time() - cpu) / 30,
        "99th percentile per chunk, ms": 1e3 * np.quantile(seconds, 0.99),
        "longest chunk, ms": 1e3 * max(seconds),
    }


def main():
    parser = make_parser(__doc__)
    parser.add_argument(
        "--delays", type=float, nargs="+", default=[0.125, 0.25, 0.5, 1]
    )
    parser.add_argument("--cost", action="store_true")
    args, people = parse(parser)
    if args.cost:
        print(table({f"{delay:g} s": cost(people, delay) for delay in args.delays}))
        return
    found = list(quality(people, args.delays))
    kinds = dict.fromkeys(kind for kind, *_ in found)
    print(table({k: summarise(x[1:] for x in found if x[0] == k) for k in kinds}))


if __name__ == "__main__":
    main()
