"""Does ``audit`` foretell what the scoreboard's real ERPs lose, and how fast is it?

python -m benchmarks.audit DATA unet unet-v1 ica
"""

import time

import mne
import numpy as np
from scipy import fft

from benchmarks.scoreboard.boards import lay_responses, share_kept, through
from benchmarks.scoreboard.methods import make_parser, model_of, parse
from benchmarks.scoreboard.page import summarise, table
from benchmarks.scoreboard.peers import labelled_ica
from benchmarks.scoreboard.recordings import wear
from mne_ae_denoise import audit
from mne_ae_denoise._signal.spectra import BANDS


def from_bands(kept, wave, sfreq):
    """Weight the bands by a response's power, as one who has no template would."""
    power = np.sum(abs(fft.rfft(wave)) ** 2, 0)
    edges = [high for _, high in BANDS.values()][:-1]
    bands = np.searchsorted(edges, fft.rfftfreq(wave.shape[1], 1 / sfreq), "right")
    return np.average(np.nan_to_num([kept[b] for b in BANDS], nan=1)[bands], 0, power)


def errors(name, people):
    for _, raw in people.untouched():
        if name == "ica" and len(raw.ch_names) < 4:
            continue
        models = []

        def fit(inst, models=models):
            models.append(
                labelled_ica(inst) if name == "ica" else model_of(name).fit(inst)
            )
            return lambda other: models[0].apply(other.copy()).get_data()

        signal, turns = lay_responses(raw, people.responses())
        both, worn = through(fit, raw, signal)[2:], wear(raw)
        signed = []
        for own in turns:
            want, got = (v[:, own].mean(1) for v in both)
            kept = audit(models[0], worn, signal=mne.EvokedArray(want, worn.info)).kept
            true = share_kept(want, got)
            guesses = {
                "with the ERP as signal": kept["signal"],
                "from the bands alone": from_bands(kept, want, raw.info["sfreq"]),
            }
            for how, guess in guesses.items():
                error = 100 * abs(guess - true)
                yield f"{how}: mean error, points", error
                yield f"{how}: worst error, points", error
                yield f"{how}: within 4 points, %", 100 * (error <= 4)
            signed.append(kept["signal"] - true)
        error = 100 * abs(np.mean(signed))
        yield "a recording's four ERPs together: mean error, points", error
        yield "a recording's four ERPs together: worst error, points", error
        yield "a recording's four ERPs together: within 4 points, %", 100 * (error <= 4)


def cost(name, people):
    raw = wear(next(people.adults([4, 8])), 64).crop(0, 180)
    model = model_of(name).fit(raw)
    signal = mne.EvokedArray(raw.get_data(stop=160) / 10, raw.info)
    calls = {
        "apply to 3 minutes, s": lambda: model.apply(raw.copy()),
        "audit, s": lambda: audit(model, raw),
        "audit with a signal, s": lambda: audit(model, raw, signal=signal),
    }
    for row, call in 3 * list(calls.items()):
        start = time.perf_counter()
        call()
        yield row, time.perf_counter() - start


def main():
    parser = make_parser(__doc__)
    parser.add_argument("methods", nargs="+")
    parser.add_argument("--time", action="store_true", help="measure that instead")
    args, people = parse(parser)
    measure = cost if args.time else errors
    print(table({name: summarise(measure(name, people)) for name in args.methods}))


if __name__ == "__main__":
    main()
