"""The scoreboard's real ERPs on full caps, through a whole chain.

A chain decides everything on the recording with the ERPs, and repeats that on the one
without. Dropped trials count: the gain is in the noise of the average.
"""

import time

import mne
import numpy as np

from benchmarks.preprocessing.bads import pyprep
from benchmarks.scoreboard.boards import judge_response, lay_responses
from benchmarks.scoreboard.peers import labelled_ica
from benchmarks.scoreboard.recordings import wear, with_data
from mne_ae_denoise import preprocess


def cut(raw, trials):
    return mne.EpochsArray(raw.get_data()[:, trials].swapaxes(0, 1), raw.info)


def usual(both, trials):
    """Fit pyprep, ICA with ICLabel, and autoreject; return them and the trials kept."""
    from autoreject import AutoReject

    bads = pyprep(both)

    def marked(raw):
        raw = raw.copy()
        raw.info["bads"] = bads
        return raw.set_eeg_reference()

    def repaired(raw):
        return cut(
            ica.apply(marked(raw)).interpolate_bads().set_eeg_reference(), trials
        )

    ica = labelled_ica(marked(both))
    reject = AutoReject(random_state=0, verbose=False).fit(repaired(both))
    log = reject.get_reject_log(repaired(both))
    return (
        lambda raw: reject.transform(repaired(raw), reject_log=log).get_data(),
        ~log.bad_epochs,
    )


def ours(both, trials):
    cleaned, model, bads, _ = preprocess(both, reference="average")
    kept = np.isfinite(
        cleaned.get_data([0], reject_by_annotation="NaN")[0, trials]
    ).all(1)

    def repeat(raw):
        if raw is not both:
            raw = raw.copy()
            raw.info["bads"] = list(bads)
            raw = model.apply(raw).interpolate_bads().set_eeg_reference()
        return cut(cleaned if raw is both else raw, trials[kept]).get_data()

    return repeat, kept


TOOLS = {"pyprep, ICA, autoreject": usual, "preprocess": ours}


def measure(tool, people):
    for group, raw in (pair for pair in people.untouched() if "19ch" in pair[0]):
        signal, turns = lay_responses(raw, people.responses())
        both, trials = with_data(raw, raw.get_data() + signal), np.vstack(turns)
        which = np.repeat(range(len(turns)), [len(own) for own in turns])
        start = time.perf_counter()
        repeat, kept = tool(both, trials)
        with_erps = repeat(both)
        yield "Time, s", time.perf_counter() - start
        yield "Trials dropped, %", 100 * np.mean(~kept)
        x, y = cut(wear(raw), trials).get_data(), repeat(raw)
        quieter = x.var(0).sum() / len(x) / (y.var(0).sum() / len(y))
        planted = cut(wear(both), trials).get_data() - x
        for erp in range(len(turns)):
            want, got = planted[which == erp], (with_erps - y)[which[kept] == erp]
            gain, distortion, share = judge_response(want.mean(0), got.mean(0), quieter)
            name = group.split()[0].capitalize()
            yield f"{name}: noise removed, dB", gain
            yield f"{name}: distortion, %", 100 * distortion
            yield f"{name}: worst loss, %", 100 * abs(1 - share)
