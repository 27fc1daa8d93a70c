"""The boards. Each yields (row, figure) pairs; a row is their mean, or their worst.

A method is a function ``fit(inst) -> apply``, and ``apply(inst)`` returns the cleaned
array. It sees only the contaminated EEG channels.
"""

import time
from itertools import pairwise

import mne
import numpy as np
from scipy.signal.windows import tukey
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline

from benchmarks.scoreboard.eyes import downstream, eyes, locked
from benchmarks.scoreboard.recordings import (
    CAPS,
    dipole_erp,
    dipole_fields,
    wear,
    with_data,
)

MOTOR_RUNS = 3, 4, 7, 8, 11, 12


def db(ratio):
    return 10 * np.log10(ratio)


def auc(model, x, y):
    if np.isnan(x).any():
        return np.nan
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    return cross_val_score(model, x, y, cv=folds, scoring="roc_auc").mean()


def lda():
    return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")


def truth(fit, people):
    """Real artifacts added to clean EEG: the clean power over the error left."""
    for clean, noises in people.contaminated():
        for kind, noise in noises.items():
            for n in CAPS:
                want = wear(clean, n).get_data()
                noisy = wear(with_data(clean, clean.get_data() + noise), n)
                error = fit(noisy)(noisy) - want
                yield f"{kind} {n}ch dB", db(np.sum(want**2) / np.sum(error**2))


def epochs(fit, people):
    """As truth, on 19 channels cut into shuffled 1 s epochs."""

    def cut(raw):
        x = (
            wear(raw, 19)
            .get_data()[:, : raw.n_times // 160 * 160]
            .reshape(19, -1, 160)
            .swapaxes(0, 1)
        )
        return mne.EpochsArray(
            np.random.default_rng(0).permutation(x), wear(raw, 19).info, tmin=-0.2
        )

    for clean, noise in people.contaminated():
        want = cut(clean).get_data()
        for kind in ("eye", "all"):
            noisy = cut(with_data(clean, clean.get_data() + noise[kind]))
            yield (
                f"{kind} 19ch dB",
                db(np.sum(want**2) / np.sum((fit(noisy)(noisy) - want) ** 2)),
            )


def keep(fit, people):
    """Brain signal that must come through: the relative change, in percent."""

    def change(raw, band=(None, None), picks=None):
        both = raw.get_data(), fit(raw)(raw)
        x, y = (with_data(raw, v).filter(*band).get_data(picks) for v in both)
        return 100 * np.linalg.norm(y - x) / np.linalg.norm(x)

    for rest in people.resting():
        for n in CAPS:
            yield f"clean {n}ch %", change(wear(rest, n))
        midline = rest.copy().pick(["Fz", "Cz", "Pz"])
        # Rare, and as large as a child's.
        p3 = np.exp(-0.5 * ((midline.times % 6 - 0.6) / 0.11) ** 2)
        p3 = np.outer([20e-6, 35e-6, 45e-6], p3 - p3.mean())
        both = with_data(midline, midline.get_data() + p3)
        kept = np.sum((fit(both)(both) - midline.get_data()) * p3) / np.sum(p3**2)
        yield "large P3 3ch %", 100 * abs(1 - kept)
        blinks = -250e-6 * np.exp(-0.5 * ((midline.times % 3.7 - 2) / 0.06) ** 2)
        nose = with_data(midline, midline.get_data() + blinks - blinks.mean())
        between = np.abs(midline.times % 3.7 - 2) > 0.7
        want, got = (
            v[:, between] - v[:, between].mean()
            for v in (midline.get_data(), fit(nose)(nose))
        )
        yield (
            "between blinks 3ch %",
            100 * np.linalg.norm(got - want) / np.linalg.norm(want),
        )
    for raw in people.adults([1, 2]):
        yield (
            "alpha 64ch %",
            change(wear(raw, 64), (8, 12), ["O1", "Oz", "O2"]),
        )
    for path in people.files("yasa"):
        yield (
            f"{path.name.split('_raw')[0]} %",
            change(mne.io.read_raw_fif(path, preload=True)),
        )


def planted(fit, people):
    """A known ERP planted in untouched recordings: its SNR gain and distortion."""
    for raw in people.adults([4]):
        yield from _plant(fit, raw, 120)


def _plant(fit, full, seconds):
    full.crop(0, seconds, include_tmax=False)
    train = mne.filter.filter_data(np.tile(dipole_erp(full.info), seconds), 160, 1, 45)
    train *= np.median(np.abs(full.get_data())) / np.abs(train).max()
    for n in (64, 19, 6):
        without, both = wear(full, n), wear(with_data(full, full.get_data() + train), n)
        apply = fit(both)
        x, x0, y, y0 = (
            v.reshape(n, seconds, 160)
            for v in (both.get_data(), without.get_data(), apply(both), apply(without))
        )
        want, got = (x - x0).mean(1), (y - y0).mean(1)
        kept = np.sum(want * got) / np.sum(want**2)
        yield f"gain {n}ch dB", db(kept**2 * x.var(1).sum() / y.var(1).sum())
        yield (
            f"distortion {n}ch %",
            100 * np.linalg.norm(got - want) / np.linalg.norm(want),
        )


def lookalike(fit, people):
    """One blink-shaped wave in every 1 s epoch: from the eyes, or from under Fz."""
    for rest in people.resting():
        clean = mne.make_fixed_length_epochs(rest, 1.0, preload=True)
        names = clean.ch_names
        places = np.array([ch["loc"][:3] for ch in clean.info["chs"]])
        to_fz = np.linalg.norm(places - places[names.index("Fz")], axis=1)
        frontal = np.exp(-((to_fz / 0.09) ** 2))
        near_eyes = {"Fp": 1, "F7": 0.4, "F8": 0.4}
        eyes = np.array([near_eyes.get(n[:2], 0.3 * (n[0] == "F")) for n in names])
        fields = {f"{size} µV response lost": size * frontal for size in (15, 30, 50)}
        wave = 1e-6 * np.exp(-0.5 * ((clean.times - 0.5) / 0.06) ** 2)
        sizes = np.random.default_rng(0).lognormal(0, 0.2, (len(clean), 1, 1))
        for row, field in (fields | {"blink left": 150 * eyes}).items():
            added = sizes * np.outer(field, wave)
            both = mne.EpochsArray(clean.get_data() + added, clean.info)
            want, got = added.mean(0), (fit(both)(both) - clean.get_data()).mean(0)
            kept = np.sum(want * got) / np.sum(want**2)
            yield f"{row} 19ch %", 100 * abs(kept if row == "blink left" else 1 - kept)


def erp(fit, people):
    """Real ERPs: SNR gain, amplitude kept in the quieter trials, change in AUC."""
    for path in [
        p
        for name in ("brain_invaders", "eeglab", "barachant")
        for p in people.files(name)
    ]:
        raw = wear(mne.io.read_raw_fif(path, preload=True).filter(0.3, 40), None)
        events, ids = mne.events_from_annotations(raw, {"other": 0, "target": 1})
        x, y = (
            mne.Epochs(r, events, ids, -0.1, 0.7, preload=True, event_repeated="drop")
            for r in (raw, with_data(raw, fit(raw)(raw)))
        )
        a, b = x["target"].get_data(), y["target"].get_data()
        size = np.ptp(a, axis=2).max(1)
        qa, qb = (v[size <= np.median(size)].reshape(-1, v[0].size) for v in (a, b))
        # Products of different trials only, so that their noise cancels.
        own, cross = (np.where(np.eye(len(qa)), 0, qa @ v.T) for v in (qa, qb))
        if own.sum() > 4 * np.sqrt(2 * np.sum(own**2)):  # the ERP stands out: z > 4
            kept = cross.sum() / own.sum()
            noise_left = max(b.var(0).sum() / a.var(0).sum(), 1e-3)
            yield "gain dB", db(np.clip(kept, 0.01, 1) ** 2 / noise_left)
            yield "amplitude kept %", 100 * kept
        if len(ids) == 2:
            before, after = (
                auc(
                    lda(),
                    e.copy().resample(20).get_data().reshape(len(e), -1),
                    e.events[:, 2],
                )
                for e in (x, y)
            )
            yield "AUC change points", 100 * (after - before)


def motor_auc(raw, data):
    """Tell the left hand from the right with CSP and LDA, in percent."""
    events, ids = mne.events_from_annotations(raw, {"T1": 0, "T2": 1})
    band = with_data(raw, data).filter(8, 30)
    trials = mne.Epochs(band, events, ids, 0.5, 3.5, baseline=None, preload=True)
    model = make_pipeline(mne.decoding.CSP(4, reg="ledoit_wolf", rank="full"), lda())
    return 100 * auc(model, trials.get_data(), trials.events[:, 2])


def motor(fit, people):
    """Left against right hand: the change in AUC."""
    for full in people.adults(MOTOR_RUNS):
        raw = wear(full, 19)
        before, after = (motor_auc(raw, x) for x in (raw.get_data(), fit(raw)(raw)))
        yield "AUC change points", after - before


def speed(fit, people):
    """Fit and apply on 64 channels, 12 minutes, 160 Hz, after a warm-up on 30 s."""
    raw = wear(next(people.adults(MOTOR_RUNS)), 64)
    short = raw.copy().crop(0, 30)
    fit(short)(short)
    start = time.perf_counter()
    fit(raw)(raw)
    yield "fit + apply s", time.perf_counter() - start


def through(fit, raw, signal):
    """Return the data, the cleaned data, a signal, and what comes through of it."""
    plain, both = wear(raw), wear(with_data(raw, raw.get_data() + signal))
    apply = fit(both)
    x, y = plain.get_data(), apply(plain)
    return x, y, both.get_data() - x, apply(both) - y


def share_kept(want, got):
    return np.sum(want * got) / np.sum(want**2)


def lay_responses(raw, evokeds):
    """Return responses in turn at jittered times, and each one's trials as indices."""
    n = int(raw.info["sfreq"])
    waves = [e.copy().pick(raw.ch_names).resample(n).data[:, :n] for e in evokeds]
    onsets = np.cumsum(np.random.default_rng(0).integers(n, 1.3 * n, 200))
    trials = onsets[onsets < raw.n_times - n, None] + np.arange(n)
    turns = [trials[i :: len(waves)] for i in range(len(waves))]
    signal = np.zeros((len(raw.ch_names), raw.n_times))
    for wave, own in zip(waves, turns, strict=True):
        signal[:, own] = wave[:, None]
    return mne.filter.filter_data(signal, n, 0.3, 45), turns


def judge_response(want, got, quieter):
    """Return the gain in dB, the distortion and the share kept."""
    kept = share_kept(want, got)
    distortion = np.linalg.norm(got - want) / np.linalg.norm(want)
    return db(max(kept, 0.01) ** 2 * quieter), distortion, kept


def plant_responses(fit, raw, evokeds):
    """Yield the verdict on each response."""
    signal, turns = lay_responses(raw, evokeds)
    x, y, *both = through(fit, raw, signal)
    trials = np.vstack(turns)
    quieter = x[:, trials].var(1).sum() / y[:, trials].var(1).sum()
    for own in turns:
        yield judge_response(*(v[:, own].mean(1) for v in both), quieter)


def responses(fit, people):
    """Real ERPs at their real size, planted in turn in untouched recordings."""
    for group, raw in people.untouched():
        for gain, distortion, kept in plant_responses(fit, raw, people.responses()):
            yield f"gain {group} dB", gain
            yield f"distortion {group} %", 100 * distortion
            yield f"worst loss {group} %", 100 * abs(1 - kept)


def rhythms(fit, people):
    """Waxing 10 and 20 Hz from the left motor strip, and a steady auditory 40 Hz."""
    for raw in (raw for group, raw in people.untouched() if "19ch" in group):
        rng, sfreq = np.random.default_rng(0), raw.info["sfreq"]
        hand = dipole_fields(raw.info, [[-40, 0, 90]], [[-0.3, -0.6, 0.74]])
        ears = dipole_fields(
            raw.info, [[-48, 0, 45], [48, 0, 45]], [[0, 0.37, 0.93]] * 2
        )
        sources = {10: (hand, 4e-6), 20: (hand, 2e-6), 40: (ears, 0.7e-6)}
        signal = 0
        for hz, (fields, size) in sources.items():
            waxing = mne.filter.filter_data(
                rng.standard_normal(raw.n_times), sfreq, None, 0.7
            )
            wave = np.sin(2 * np.pi * hz * raw.times) * (1 if hz == 40 else abs(waxing))
            field = fields.sum(1)
            signal += np.outer(field / abs(field).max(), size * wave / wave.std())
        parts = through(fit, raw, signal)
        sharp = {"l_trans_bandwidth": 2, "h_trans_bandwidth": 2}
        for hz in sources:
            x, y, *both = (
                mne.filter.filter_data(v, sfreq, hz - 2, hz + 2, **sharp) for v in parts
            )
            kept = share_kept(*both)
            yield (
                f"{hz} Hz gain dB",
                db(max(kept, 0.01) ** 2 * np.sum(x**2) / np.sum(y**2)),
            )
            for row in ("loss", "worst loss"):
                yield f"{hz} Hz {row} %", 100 * abs(1 - kept)


def confound(fit, people):
    """Artifacts in every other 4 s: the false difference in band power that is left."""
    for clean, noise in people.contaminated():
        dirty = clean.times // 4 % 2 == 1
        fade = np.convolve(dirty, np.hanning(41) / np.hanning(41).sum(), "same")
        for kind in ("eye", "muscle"):
            noisy = wear(with_data(clean, clean.get_data() + noise[kind] * fade), 19)
            both = np.array([fit(noisy)(noisy), wear(clean, 19).get_data()])
            for band in pairwise((1, 4, 8, 13, 30, 45)):
                power = mne.filter.filter_data(both, 160, *band) ** 2
                got, want = db(power[..., dirty].mean(-1) / power[..., ~dirty].mean(-1))
                yield f"{kind} 19ch dB", np.abs(got - want).mean()


def rare(fit, people):
    """Seconds of a real seizure or of real deep sleep, in two minutes of rest."""
    for path in people.files("rare"):
        event = mne.io.read_raw_fif(path, preload=True).pick(CAPS[19])
        event = event.resample(160).filter(1, 45).get_data()
        for rest in people.resting():
            signal = np.zeros_like(rest.get_data())
            signal[:, 8000 : 8000 + event.shape[1]] = event * tukey(event.shape[1], 0.1)
            kept = share_kept(*through(fit, rest, signal)[2:])
            yield f"{path.name.split('_raw')[0]} lost %", 100 * abs(1 - kept)


#: The boards that the people of validation have recordings for.
VALIDATED = (
    eyes,
    locked,
    downstream,
    responses,
    rhythms,
    confound,
    lookalike,
    truth,
    epochs,
    keep,
)
BOARDS = {b.__name__: b for b in (*VALIDATED, rare, planted, erp, motor, speed)}
