"""Count the wrong calls of the steps that guess, over every real recording.

    python -m benchmarks.preprocessing.sweep DATA channels heart chain

Each recording's first minute is tried on caps of 4, 8, 19 and all channels, under its
own, a mastoid, a Cz and the average reference, with and without a steady response.
"""

import argparse
import warnings
from collections import defaultdict
from pathlib import Path

import mne
import numpy as np

from benchmarks.preprocessing.variants import paths, read, variants, with_response
from mne_ae_denoise import find_bad_channels, preprocess
from mne_ae_denoise._data.recording import Recording
from mne_ae_denoise._engine.heartbeat import find_heartbeat
from mne_ae_denoise._signal.damage import survey
from mne_ae_denoise._signal.heart import beats_of, event_locking
from mne_ae_denoise.kinds import get_kind

#: Beats are those of a truth if this share of them, beyond chance, is locked to it.
SAME = 0.5
SHORTEST = 5  # s, for the whole chain


def channels(raw, ecg, rng):
    """Every channel is on the scalp, so any that is called not EEG is a wrong call."""
    for cap, reference, own in variants(raw):
        found = find_bad_channels(own)
        yield cap, "Variants, n", 1
        yield cap, "Wrong retypings, n", list(found.values()).count("not EEG")
        yield cap, "Channels marked bad, %", 100 * len(found) / len(own.ch_names)
        if reference in ("mastoid", "Cz"):
            name = {"mastoid": "M1"}.get(reference, reference)
            info = mne.create_info([name], own.info["sfreq"], "eeg")
            zeros = mne.io.RawArray(np.zeros((1, own.n_times)), info, own.first_samp)
            own.set_montage(None).add_channels([zeros], force_update_info=True)
            wrong = name in find_bad_channels(own)
            yield cap, f"A stored {reference} reference called flat, %", 100 * wrong


def heart(raw, ecg, rng):
    """Find the beat blindly. The truth is the ECG, or else the beat on the full cap."""
    sfreq = raw.info["sfreq"]
    truth = None if ecg is None else beats_of([ecg], sfreq)[0] / sfreq
    for cap, reference, own in variants(raw):
        both, onsets, response = with_response(own, rng)
        plain, x = blind_heart(own)
        mixed, y = blind_heart(both)
        taken = 0
        if mixed and x.shape == y.shape:
            # The heartbeat's own part of the average is rightly removed.
            change = mixed.estimate(y, None) - (plain or mixed).estimate(x, None)
            taken = share(change, onsets, response)
        yield cap, "Response kept by heart, worst, %", 100 * (1 - taken)
        for found, data in ((plain, x), (mixed, y)):
            yield cap, "Searches, n", 1
            yield cap, "Heartbeats removed, n", bool(found)
            if not found:
                continue
            beats = found.beats(data) / sfreq
            wrong = data is y and event_locking(beats, onsets / sfreq) > SAME
            if truth is not None:
                wrong = wrong or event_locking(beats, truth) < SAME
            yield cap, "Wrong heartbeats, n", wrong
            yield cap, "Heartbeats with nothing to check them by, n", truth is None
            if truth is None and (cap, reference) == ("all", "own") and data is x:
                truth = beats


def chain(raw, ecg, rng):
    """Run all of ``preprocess`` on one variant, drawn at random, with the response."""
    options = list(variants(raw))
    cap, _, own = options[rng.integers(len(options))]
    if own.times[-1] < SHORTEST:
        return
    both, onsets, response = with_response(own, rng)
    result = preprocess(both, skip=["interpolate"])
    own.info["bads"] = list(result.bads)
    change = result.raw.get_data() - result.model.apply(own).get_data()
    marked = result.model.removal_log_.get_untrusted().mean()
    kept = 100 * share(change, onsets, response)
    yield cap, "Whole chains, n", 1
    yield cap, "Time marked bad, %", 100 * marked
    yield cap, "Marked for over a fifth, n", marked > 0.2
    yield cap, "Response kept, %", kept
    yield cap, "Response kept, worst, %", kept


def blind_heart(raw):
    """Search as ``apply`` does, but with no network; return the rows searched too."""
    recording = Recording(raw)
    state = survey(recording.sample_windows(np.arange(len(raw.ch_names))))
    rows = np.flatnonzero(state.live)
    found = find_heartbeat(recording, rows, state.amplitude[rows], get_kind("unet"))
    return found.heart, raw.get_data(rows)


def share(x, onsets, response):
    """Return how much of the response the average of ``x`` holds."""
    mean = x[:, onsets[:, None] + np.arange(response.shape[1])].mean(1)
    if len(mean) != len(response):  # flat channels were left out
        return np.nan
    wanted = response - response.mean(1, keepdims=True)
    return np.sum(mean * wanted) / np.sum(wanted**2)


def sweep(job, files, seed=0):
    """Return each figure by cap: a count, the worst, or else the mean."""
    values = defaultdict(lambda: defaultdict(list))
    for path in files:
        rng = np.random.default_rng([seed, *path.name.encode()])
        for cap, row, value in job(*read(path), rng):
            values[row][cap].append(value)
    return {
        row: {cap: float(_summary(row)(own)) for cap, own in by_cap.items()}
        for row, by_cap in values.items()
    }


def _summary(row):
    return (
        np.sum if row.endswith(", n") else np.nanmin if "worst" in row else np.nanmean
    )


def main():
    jobs = {job.__name__: job for job in (channels, heart, chain)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real recordings")
    parser.add_argument("jobs", nargs="+", choices=jobs)
    parser.add_argument("--every", type=int, default=1, help="take every Nth file")
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    files, caps = paths(args.data)[:: args.every], ["4", "8", "19", "all"]
    print(f"| {len(files)} recordings | {' | '.join(caps)} |\n|{' --- |' * 5}")
    for job in args.jobs:
        for row, figures in sweep(jobs[job], files).items():
            cells = (f"{round(figures.get(cap, 0), 1):g}" for cap in caps)
            print(f"| {row} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
