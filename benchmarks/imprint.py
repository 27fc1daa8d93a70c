"""Does cleaning copy the timing of eye or muscle activity into the band that CSP reads?

    python -m benchmarks.imprint DATA unet unet-v1

The scoreboard's motor recordings are split at 7 and 32 Hz. The middle, which CSP reads,
is shifted in time and so no longer knows the hand. What lies below (the eyes) or above
(muscle) stays in place. If CSP beats chance only after cleaning, the cleaning has
carried the labels into the band.
"""

import numpy as np

from benchmarks.scoreboard.boards import MOTOR_RUNS, motor_auc
from benchmarks.scoreboard.methods import make_parser, method_of, parse
from benchmarks.scoreboard.page import summarise, table
from benchmarks.scoreboard.recordings import wear, with_data

SHIFTS = 0.27, 0.49, 0.71  # of the recording


def measure(fit, people):
    for full in people.adults(MOTOR_RUNS):
        raw = wear(full, 19)
        x, apply = raw.get_data(), fit(raw)
        cleaned = apply(raw)
        yield "as recorded", motor_auc(raw, cleaned)
        slow = raw.copy().filter(None, 6, h_trans_bandwidth=1).get_data()
        fast = raw.copy().filter(33, None, l_trans_bandwidth=1).get_data()
        kept = {"nothing": 0, "below 7 Hz": slow, "above 32 Hz": fast}
        for name, part in kept.items():
            for shift in SHIFTS:
                mixed = part + np.roll(x - part, round(shift * raw.n_times), 1)
                yield f"{name} in place", motor_auc(raw, apply(with_data(raw, mixed)))


def main():
    parser = make_parser(__doc__)
    parser.add_argument("methods", nargs="+")
    args, people = parse(parser)
    names = ["none", *args.methods]
    print(table({n: summarise(measure(method_of(n), people)) for n in names}))


if __name__ == "__main__":
    main()
