"""Does rejecting trials after ``preprocess`` bring an average nearer to the truth?

    python -m benchmarks.preprocessing.rejection DATA

A real ERP is added to each untouched recording, at jittered times. The figure is the
fall in the error of its average, as a mean over channels, against no cleaning and no
rejection. A channel left bad, or an average of under 10 trials, gains nothing.
"""

from collections import defaultdict

import mne
import numpy as np

from benchmarks.scoreboard.boards import lay_responses
from benchmarks.scoreboard.methods import make_parser, parse
from benchmarks.scoreboard.recordings import with_data
from mne_ae_denoise import preprocess

REJECTIONS = {
    "No rejection": None,
    '`reject="auto"`': "auto",
    "250 µV": {"eeg": 250e-6},
    "150 µV": {"eeg": 150e-6},
}
FEWEST_TRIALS = 10


def average(trials):
    return trials.mean(0) - trials.mean((0, 2))[:, None]


def measure(raw, evoked):
    """Yield each rejection's name, its gain in dB, and the % of trials kept."""
    signal, (trials,) = lay_responses(raw, [evoked])
    both = with_data(raw, raw.get_data() + signal)
    both.set_annotations(mne.Annotations(raw.times[trials[:, 0]], 0, "erp"))
    truth, plain = (
        average(x[:, trials].swapaxes(0, 1)) for x in (signal, both.get_data())
    )
    model = None
    for name, reject in REJECTIONS.items():
        result = preprocess(
            both, model=model, conditions=["erp"], tmin=-0.1, tmax=1, reject=reject
        )
        model, epochs, gain = result.model, result.epochs, 0.0
        if len(epochs) >= FEWEST_TRIALS:
            cleaned = average(epochs.get_data(tmin=0)[..., : trials.shape[1]])
            before, after = (np.sum((x - truth) ** 2, 1) for x in (plain, cleaned))
            good = ~np.isin(raw.ch_names, epochs.info["bads"])
            gain = np.mean(good * 10 * np.log10(before / after))
        yield name, gain, 100 * len(epochs) / len(trials)


def main():
    _, people = parse(make_parser(__doc__))
    responses, rows = people.responses(), defaultdict(lambda: defaultdict(list))
    for index, (group, raw) in enumerate(people.untouched()):
        for name, *figures in measure(raw, responses[index % len(responses)]):
            rows[group][name].append(figures)
    print(f"| Gain, dB (worst); trials kept | n | {' | '.join(REJECTIONS)} |")
    print(f"|{' --- |' * (2 + len(REJECTIONS))}")
    for group, row in rows.items():
        figures = [np.transpose(own) for own in row.values()]
        cells = (f"{g.mean():.1f} ({g.min():.1f}); {k.mean():.0f}%" for g, k in figures)
        print(f"| {group} | {len(figures[0][0])} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
