"""Does ``audit`` agree with the scoreboard, and how fast is it?

python -m benchmarks.audit DATA kept unet
python -m benchmarks.audit DATA left ica_eyes unet spatial
python -m benchmarks.audit DATA time unet
"""

import time

import mne
import numpy as np
from scipy import fft

from benchmarks.scoreboard.boards import lay_responses, share_kept, through
from benchmarks.scoreboard.eyes import as_for_erps, blink_left, saccade_left
from benchmarks.scoreboard.methods import make_parser, model_of, parse
from benchmarks.scoreboard.page import summarise, table
from benchmarks.scoreboard.peers import eye_ica
from benchmarks.scoreboard.recordings import CAPS, nearest, wear
from mne_ae_denoise import audit
from mne_ae_denoise._signal.spectra import BANDS


def from_bands(kept, wave, sfreq):
    """Weight the bands by a response's power, as one who has no template would."""
    power = np.sum(abs(fft.rfft(wave)) ** 2, 0)
    edges = [high for _, high in BANDS.values()][:-1]
    bands = np.searchsorted(edges, fft.rfftfreq(wave.shape[1], 1 / sfreq), "right")
    return np.average(np.nan_to_num([kept[b] for b in BANDS], nan=1)[bands], 0, power)


def fitted(name, raw):
    return eye_ica(raw) if name == "ica_eyes" else model_of(name).fit(raw)


def kept(name, people):
    """The audit's share kept, against what the scoreboard's real ERPs keep."""
    for _, raw in people.untouched():
        models = []

        def fit(inst, models=models):
            models.append(fitted(name, inst))
            return lambda other: models[0].apply(other.copy()).get_data()

        signal, turns = lay_responses(raw, people.responses())
        both, worn = through(fit, raw, signal)[2:], wear(raw).set_annotations(None)
        signed = []
        for own in turns:
            want, got = (v[:, own].mean(1) for v in both)
            found = audit(models[0], worn, signal=mne.EvokedArray(want, worn.info)).kept
            true = share_kept(want, got)
            guesses = {
                "with the ERP as signal": found["signal"],
                "from the bands alone": from_bands(found, want, raw.info["sfreq"]),
            }
            for how, guess in guesses.items():
                error = 100 * abs(guess - true)
                yield f"{how}: mean error, points", error
                yield f"{how}: worst error, points", error
                yield f"{how}: within 4 points, %", 100 * (error <= 4)
            signed.append(found["signal"] - true)
        error = 100 * abs(np.mean(signed))
        yield "a recording's four ERPs together: mean error, points", error
        yield "a recording's four ERPs together: worst error, points", error
        yield "a recording's four ERPs together: within 4 points, %", 100 * (error <= 4)


def left(name, people):
    """The audit's share left, and the eyes board's, in percent."""
    for person, runs in people.unfiltered().items():
        full = as_for_erps(runs)
        caps = {"19ch": full.copy().pick(nearest(full, CAPS[19])), "64ch": wear(full)}
        for cap, raw in caps.items():
            model = fitted(name, raw)
            cleaned, result = model.apply(raw.copy()), audit(model, raw)
            for key, measure in {"blink": blink_left, "saccade": saccade_left}.items():
                before, after = measure(raw, raw), measure(raw, cleaned)
                ours, board = 100 * result.left[key], 100 * after / before
                print(f"{name} {person} {cap} {key}: {ours:.0f}, board {board:.0f}")
                yield f"{key} {cap}: audit, %", ours
                yield f"{key} {cap}: board, %", board
                yield (
                    f"{key}: worst difference in one person, points",
                    abs(ours - board),
                )


def cost(name, people):
    """Seconds of CPU on 3 minutes of 64 channels."""
    raw = wear(next(people.adults([4, 8])), 64).crop(0, 180)
    model, no_events = fitted(name, raw), raw.copy().set_annotations(None)
    signal = mne.EvokedArray(raw.get_data(stop=160) / 10, raw.info)
    longer = wear(next(people.adults([3, 4, 7, 8, 11, 12])), 64)
    shorter = raw.copy().crop(1, None)
    calls = {
        "apply, s": lambda: model.apply(raw.copy()),
        "audit, s": lambda: audit(model, raw),
        "audit of 12 minutes, s": lambda: audit(model, longer),
        "audit with a signal, s": lambda: audit(model, no_events, signal=signal),
        "audit with a signal and events, s": lambda: audit(model, raw, signal=signal),
        "the same, model fitted on other data, s": lambda: audit(
            model, shorter, signal=signal
        ),
    }
    calls["audit, s"]()
    for row, call in 3 * list(calls.items()):
        start = time.process_time()
        call()
        yield row, time.process_time() - start


def main():
    parser = make_parser(__doc__)
    measures = {"kept": kept, "left": left, "time": cost}
    parser.add_argument("measure", choices=measures)
    parser.add_argument("methods", nargs="+")
    args, people = parse(parser)
    measure = measures[args.measure]
    print(table({name: summarise(measure(name, people)) for name in args.methods}))


if __name__ == "__main__":
    main()
