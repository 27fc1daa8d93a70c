"""Measure both errors of the eyes' removal in each person, since a mean hides failures.

    python -m benchmarks.cohort DATA unet spatial ica_eyes

people  Each person's own blinks that are left, and the distortion of real ERPs that
        were added to the same recording.
luck    The blinks that are left after a fit on something else that users fit on.
dose    Glances with a real pattern, added to clean EEG: the share that is left.

Only people who were not trained on are used, unless --trained is given.
"""

import json
import re
from collections import defaultdict
from pathlib import Path

import mne
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from benchmarks.scoreboard.methods import make_parser, method_of, parse
from benchmarks.scoreboard.page import HEADINGS, plain
from benchmarks.scoreboard.recordings import CAPS, read_eegmat, read_run, with_data
from pretrained import manifest

BAND = 0.1, 40
#: The number and size in µV of the glances, and whether fit sees them.
DOSES = (30, 100, True), (30, 40, True), (30, 40, False), (1, 100, True), (60, 15, True)


def recordings(data, trained=False):
    """Yield the group, the person, and up to two minutes of one of their runs."""
    uses = ["score", "validation"] + ["train"] * trained
    for dataset in ("eegmmidb", "bci2000", "bci_competition", "kutas", "children"):
        found = [manifest.people(data, dataset, use).items() for use in uses]
        for person, paths in (pair for pairs in found for pair in pairs):
            cued = [path for path in paths if path.stem.endswith("R04")]
            raw = read_run((cued or paths)[0]).set_annotations(None)
            raw.crop(0, min(120, raw.times[-1] - 1)).filter(*BAND)
            if dataset == "children":
                yield "children", person, raw
            elif len(raw.ch_names) <= 32:
                yield "adults 19ch", person, raw
            else:
                yield "adults 19ch", person, raw.copy().pick(CAPS[19])
                yield "adults 64ch", person, raw.set_eeg_reference()


class OwnBlinks:
    """The clear blinks of a recording, by a threshold that no method uses.

    It is false if there are under six, or if their average is not that of a blink.
    """

    def __init__(self, raw):
        self.sfreq = n = int(raw.info["sfreq"])
        slow = mne.filter.filter_data(raw.get_data(), n, 1, 10)
        centre = slow[np.isin(raw.ch_names, ["C3", "Cz", "C4"])].mean(0)
        forehead = slow[np.isin(raw.ch_names, ["Fp1", "Fp2"])].min(0) - centre
        height = max(50e-6, 9 * np.median(np.abs(forehead)))
        peaks = find_peaks(forehead, height, distance=0.4 * n)[0]
        self.peaks, self.before = peaks[(n < peaks) & (peaks < raw.n_times - n)], 0.0
        if len(self.peaks) >= 6:
            average = np.abs(slow[:, self.peaks[:, None] - np.arange(n // 2)].mean(1))
            frontal = raw.ch_names[average[:, 0].argmax()].startswith(("Fp", "AF"))
            if frontal and average[:, n // 3 :].max() < average[:, 0].max() / 2:
                self.before = self._size(raw.get_data())

    def __bool__(self):
        return bool(self.before)

    def left(self, cleaned):
        """Return the percentage of their amplitude in an array, over the whole cap."""
        return 100 * self._size(cleaned) / self.before

    def _size(self, x):
        n = self.sfreq
        around = self.peaks[:, None] + np.arange(-n // 5, n // 3)
        blinks = mne.filter.filter_data(x, n, 0.7, None)[:, around]
        # The EEG under two blinks is unrelated, and drops out of their product.
        between = np.sum(blinks.sum(1) ** 2) - np.sum(blinks**2)
        return np.sqrt(max(between, 0))


class PlantedERPs:
    """Real grand averages that follow each other in turn, at jittered times."""

    def __init__(self, raw, data):
        n, rng = int(raw.info["sfreq"]), np.random.default_rng(0)
        onsets = np.cumsum(rng.integers(n, 1.3 * n, 200))
        trials = onsets[onsets < raw.n_times - n, None] + np.arange(n)
        paths = sorted(manifest.files(data, "grand_averages", "score"))
        self.trials = [trials[i :: len(paths)] for i in range(len(paths))]
        signal = np.zeros((len(raw.ch_names), raw.n_times))
        for path, own in zip(paths, self.trials, strict=True):
            evoked = mne.read_evokeds(path, 0).pick(raw.ch_names).resample(n)
            signal[:, own] = evoked.data[:, None, :n]
        self.signal = mne.filter.filter_data(signal, n, *BAND)
        if raw.info["custom_ref_applied"]:
            self.signal -= self.signal.mean(0)
        #: The recording with the ERPs in it.
        self.raw = with_data(raw, raw.get_data() + self.signal)

    def distortion(self, cleaned_with, cleaned_without):
        """Return the error of the averages, as a percentage of the ERPs."""
        error = cleaned_with - cleaned_without - self.signal
        sizes = [
            [np.linalg.norm(x[:, own].mean(1)) for own in self.trials]
            for x in (error, self.signal)
        ]
        return 100 * np.mean(np.divide(*sizes))


def people(fit, data, trained):
    for group, person, raw in recordings(data, trained):
        erps, blinks = PlantedERPs(raw, data), OwnBlinks(raw)
        clean = fit(erps.raw)
        cleaned = clean(raw)
        yield f"{group} distortion", person, erps.distortion(clean(erps.raw), cleaned)
        if blinks:
            yield f"{group} blink left", person, blinks.left(cleaned)


def luck(fit, data, trained):
    for group, person, raw in recordings(data, trained):
        if group == "adults 64ch" or not (blinks := OwnBlinks(raw)):
            continue
        trials = mne.make_fixed_length_epochs(raw, 1, preload=True)
        middles = np.arange(len(trials))[:, None] + 0.5
        calm = trials[np.abs(blinks.peaks / blinks.sfreq - middles).min(1) >= 0.9]
        samples = {
            "itself": raw,
            "a 1 Hz copy": raw.copy().filter(1, None),
            "the first 10 s": raw.copy().crop(0, 10),
        } | ({"trials without blinks": calm} if len(calm) >= 15 else {})
        for way, sample in samples.items():
            yield f"fitted on {way}", person, blinks.left(fit(sample)(raw))


def dose(fit, data, trained):
    calm = manifest.files(data, "eegmat", "score")
    for i, paths in enumerate(manifest.people(data, "eegmmidb", "score").values()):
        field = gaze_field([path for path in paths if int(path.stem[-2:]) > 2])
        for path in calm[i], calm[i - 1]:
            rest = read_eegmat(path)
            for count, size, seen in DOSES:
                glances = np.outer(field, gaze(rest.n_times, count, 1e-6 * size))
                both = with_data(rest, rest.get_data() + glances)
                clean = fit(both if seen else rest)
                left = np.vdot(clean(both) - clean(rest), glances) / np.sum(glances**2)
                row = (
                    f"glances, {count} of {size} µV{'' if seen else ', unseen by fit'}"
                )
                yield row, f"{paths[0].parent.name} in {path.stem}", 100 * abs(left)


def gaze_field(paths):
    """Return the field of a person's glances to a cue, with 1 between F7 and F8."""
    raw = mne.concatenate_raws(
        [read_run(p).pick(CAPS[19]).filter(1, 45) for p in paths]
    )
    cued = mne.Epochs(
        raw, *mne.events_from_annotations(raw, {"T1": 1, "T2": 2}), -0.2, 0.6
    )
    field = np.linalg.svd(cued["T1"].average().data - cued["T2"].average().data)[0][
        :, 0
    ]
    return field / (field[CAPS[19].index("F7")] - field[CAPS[19].index("F8")])


def gaze(n_times, count, size):
    """Glances to either side, each held for 60 to 160 samples."""
    rng, course, slot = np.random.default_rng(0), np.zeros(n_times), 280
    for start in 160 + slot * rng.choice(n_times // slot - 2, count, replace=False):
        course[start : start + rng.integers(60, 160)] = rng.choice([-size, size])
    return gaussian_filter1d(course, 1.5)


def table(scores):
    """Lay out the median and the 90th percentile, by row and method."""
    lines = [["Median / 90th percentile, %", "n", *scores], ["---"] * (len(scores) + 2)]
    for row, figures in sorted(next(iter(scores.values())).items()):
        spreads = (
            np.nanpercentile(list(own[row].values()), [50, 90])
            for own in scores.values()
        )
        lines.append(
            [
                row,
                str(len(figures)),
                *(
                    f"{a:.0f} / {'over 100' if b > 100.5 else round(b)}"
                    for a, b in spreads
                ),
            ]
        )
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def save(scores):
    """Fill ``<!-- cohort -->``: in the README, only with the board "people"."""
    for name, wanted in (
        ("README.md", ("adults", "children")),
        ("docs/scoreboard.md", ""),
    ):
        own = {
            HEADINGS[method]: {
                plain(re.sub(r" (distortion|blink left)", r" - \1", row)).replace(
                    " - ", ": "
                ): x
                for row, x in rows.items()
                if row.startswith(wanted)
            }
            for method, rows in scores.items()
        }
        page = Path(__file__).parents[1] / name
        marked, text = (
            r"(?s)(?<=<!-- cohort -->).*?(?=<!-- end -->)",
            page.read_text("utf-8"),
        )
        page.write_text(re.sub(marked, f"\n{table(own)}\n", text), "utf-8")


def main():
    boards = {board.__name__: board for board in (people, luck, dose)}
    parser = make_parser(__doc__)
    parser.add_argument("methods", nargs="+")
    parser.add_argument("--only", nargs="+", choices=boards, default=list(boards))
    parser.add_argument("--trained", action="store_true")
    parser.add_argument(
        "--json", type=Path, help="where to write each person's figures"
    )
    parser.add_argument("--save", action="store_true", help="write the pages' tables")
    args, _ = parse(parser)
    scores = {method: defaultdict(dict) for method in args.methods}
    for method, rows in scores.items():
        for board in args.only:
            found = boards[board](method_of(method), args.data, args.trained)
            for row, person, figure in found:
                rows[row][person] = round(float(figure), 1)
    print(table(scores))
    if args.json:
        args.json.write_text(json.dumps(scores, indent=1) + "\n", encoding="utf-8")
    if args.save:
        save(scores)


if __name__ == "__main__":
    main()
