"""The boards. Each yields (row, figure) pairs; the figures of one row are averaged.

A method is a function ``fit(inst) -> apply``, and ``apply(inst)`` returns the cleaned
array. It sees only the contaminated EEG channels.
"""

import time

import mne
import numpy as np
from recordings import (
    CAPS,
    N_SUBJECTS,
    contaminated,
    dipole_erp,
    other_subjects,
    read_eegmat,
    read_eegmmidb,
    subjects,
    wear,
    with_data,
)
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline


def db(ratio):
    return 10 * np.log10(ratio)


def auc(model, x, y):
    if np.isnan(x).any():
        return np.nan
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    return cross_val_score(model, x, y, cv=folds, scoring="roc_auc").mean()


def lda():
    return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")


def truth(fit, data):
    """Real artifacts added to clean EEG: the clean power over the error left."""
    for clean, noises in contaminated(data):
        for kind, noise in noises.items():
            for n in CAPS:
                want = wear(clean, n).get_data()
                noisy = wear(with_data(clean, clean.get_data() + noise), n)
                error = fit(noisy)(noisy) - want
                yield f"{kind} {n}ch dB", db(np.sum(want**2) / np.sum(error**2))


def epochs(fit, data):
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

    for clean, noise in contaminated(data):
        want = cut(clean).get_data()
        for kind in ("eye", "all"):
            noisy = cut(with_data(clean, clean.get_data() + noise[kind]))
            yield (
                f"{kind} 19ch dB",
                db(np.sum(want**2) / np.sum((fit(noisy)(noisy) - want) ** 2)),
            )


def keep(fit, data):
    """Brain signal that must come through: the relative change, in percent."""

    def change(raw, band=(None, None), picks=None):
        both = raw.get_data(), fit(raw)(raw)
        x, y = (with_data(raw, v).filter(*band).get_data(picks) for v in both)
        return 100 * np.linalg.norm(y - x) / np.linalg.norm(x)

    for path in sorted(data.glob("eegmat/*.edf"))[-N_SUBJECTS:]:
        for n in CAPS:
            yield f"clean {n}ch %", change(wear(read_eegmat(path), n))
        midline = read_eegmat(path).pick(["Fz", "Cz", "Pz"])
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
    for subject in subjects(data):
        yield (
            "alpha 64ch %",
            change(
                wear(read_eegmmidb(subject, [1, 2]), 64), (8, 12), ["O1", "Oz", "O2"]
            ),
        )
    for path in sorted(data.glob("keep/*_raw.fif.gz")):
        yield (
            f"{path.name.split('_raw')[0]} %",
            change(mne.io.read_raw_fif(path, preload=True)),
        )


def rest(fit, data):
    """As the clean rows of keep, in every other person of eegmat."""
    changes = []
    for path in sorted(data.glob("eegmat/*.edf"))[:-N_SUBJECTS]:
        raw = wear(read_eegmat(path), 19)
        x = raw.get_data()
        changes.append(100 * np.linalg.norm(fit(raw)(raw) - x) / np.linalg.norm(x))
    yield "mean change 19ch %", np.mean(changes)
    yield "largest change 19ch %", max(changes)


def planted(fit, data):
    """A known ERP planted in untouched recordings: its SNR gain and distortion."""
    for subject in subjects(data):
        yield from _plant(fit, read_eegmmidb(subject, [4]), 120)


def others(fit, data):
    """As planted, in a minute of rest of every other person of eegmmidb."""
    for subject in other_subjects(data):
        yield from _plant(fit, read_eegmmidb(subject, [1]), 59)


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


def locked(fit, data):
    """One blink-shaped wave in every 1 s epoch: from the eyes, or from under Fz."""
    for path in sorted(data.glob("eegmat/*.edf"))[-N_SUBJECTS:]:
        clean = mne.make_fixed_length_epochs(read_eegmat(path), 1.0, preload=True)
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


def erp(fit, data):
    """Real ERPs: SNR gain, amplitude kept in the quieter trials, change in AUC."""
    for path in sorted(data.glob("erp/*_raw.fif.gz")):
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


def motor(fit, data):
    """Left against right hand, CSP and LDA: change in AUC."""
    for subject in subjects(data):
        raw = wear(read_eegmmidb(subject, [3, 4, 7, 8, 11, 12]), 19)
        events, ids = mne.events_from_annotations(raw, {"T1": 0, "T2": 1})
        scores = []
        for r in (raw.copy(), with_data(raw, fit(raw)(raw))):
            trials = mne.Epochs(
                r.filter(8, 30), events, ids, 0.5, 3.5, baseline=None, preload=True
            )
            model = make_pipeline(
                mne.decoding.CSP(4, reg="ledoit_wolf", rank="full"), lda()
            )
            scores.append(auc(model, trials.get_data(), trials.events[:, 2]))
        yield "AUC change points", 100 * (scores[1] - scores[0])


def speed(fit, data):
    """Fit and apply on 64 channels, 12 minutes, 160 Hz, after a warm-up on 30 s."""
    raw = wear(read_eegmmidb(subjects(data)[0], [3, 4, 7, 8, 11, 12]), 64)
    short = raw.copy().crop(0, 30)
    fit(short)(short)
    start = time.perf_counter()
    fit(raw)(raw)
    yield "fit + apply s", time.perf_counter() - start


BOARDS = {
    board.__name__: board
    for board in (truth, epochs, keep, planted, erp, motor, speed, others, rest, locked)
}
