"""Measure small gaze shifts that are left, and a lateralised ERP that is lost.

    python -m benchmarks.gaze DATA

Sixty gaze shifts of 15 µV from F7 to F8, and a 2 µV posterior difference wave, are
added to one run of each person. The shifts have the field of that person's glances to
a cue. Another run, with its real blinks and glances, is the calibration.
"""

from collections import defaultdict

import numpy as np

from benchmarks.cohort import BAND, gaze, gaze_field, table
from benchmarks.scoreboard.methods import make_parser, parse
from benchmarks.scoreboard.recordings import CAPS, read_run, with_data
from mne_ae_denoise import AEDenoise
from pretrained import manifest

P7 = CAPS[19].index("P7")
WAYS = {
    "unet": ("unet", "auto", False),
    "calibration": ("unet", "auto", True),
    'calibration, `eyes="always"`': ("unet", "always", True),
    "spatial, calibration": ("spatial", "auto", True),
}


def lateralised(raw):
    """Return a wave every 1.3 s that is opposite at P7 and P8."""
    places = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
    left, right = (
        np.exp(-np.sum((places - places[raw.ch_names.index(name)]) ** 2, 1) / 0.06**2)
        for name in ("P7", "P8")
    )
    return 1e-6 * np.outer(left - right, np.exp(-((raw.times % 1.3 - 0.5) ** 2) / 2e-3))


def main():
    args, _ = parse(make_parser(__doc__))
    scores = {way: defaultdict(dict) for way in WAYS}
    for person, paths in manifest.people(args.data, "eegmmidb", "score").items():
        cued = [path for path in paths if int(path.stem[-2:]) > 2]
        field = gaze_field(cued[2:])
        runs = [read_run(path).pick(CAPS[19]).filter(*BAND) for path in cued[:2]]
        for index, (raw, other) in enumerate([runs, runs[::-1]]):
            shifts = np.outer(field, gaze(raw.n_times, 60, 15e-6))
            x = raw.get_data() + shifts + (wave := lateralised(raw))
            for way, (kind, eyes, calibrated) in WAYS.items():
                ae = AEDenoise(kind, eyes=eyes, cache=False, rng=0)
                ae.fit(with_data(raw, x), calibration=other if calibrated else None)
                whole, *lacking = (
                    ae.apply(with_data(raw, x - part)).get_data()
                    for part in (0, shifts, wave)
                )
                left, kept = (
                    np.vdot(whole - rest, part) / np.vdot(part, part)
                    for rest, part in zip(lacking, (shifts, wave), strict=True)
                )
                error = whole - lacking[1] - wave
                figures = {
                    "Gaze shifts left": abs(left),
                    "Lateralised ERP lost": 1 - kept,
                    "Lateralised ERP distorted": np.linalg.norm(error @ wave[P7])
                    / np.linalg.norm(wave @ wave[P7]),
                    "Largest of `loss_`": max(ae.loss_.values()),
                }
                for row, figure in figures.items():
                    scores[way][row][person, index] = 100 * figure
    print(table(scores))


if __name__ == "__main__":
    main()
