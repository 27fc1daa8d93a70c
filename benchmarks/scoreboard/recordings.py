"""The scoreboard's recordings, and what is added to them."""

import mne
import numpy as np
from scipy.signal.windows import tukey

from mne_ae_denoise._utils.electrodes import canonical_names, standard_montage

CAPS = {
    19: "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split(),
    6: "Fp1 F8 T7 C4 Pz O1".split(),
    1: ["F7"],
}
N_SUBJECTS = 3  # the first eegmmidb subjects, and the last eegmat ones


def wear(raw, n_channels):
    """Pick a cap. Full caps get the average reference, which ICLabel and GEDAI need."""
    raw = raw.copy().pick(CAPS.get(n_channels, "eeg"))
    return raw.set_eeg_reference() if len(raw.ch_names) >= 16 else raw


def with_data(raw, data):
    return raw.copy().apply_function(lambda _: data, channel_wise=False)


def read_eegmmidb(subject, runs):
    raws = [
        mne.io.read_raw_edf(subject / f"{subject.name}R{run:02}.edf", preload=True)
        for run in runs
    ]
    raw = mne.concatenate_raws([r.crop(0, r.times[-1] - 1).filter(1, 45) for r in raws])
    mne.datasets.eegbci.standardize(raw)
    return raw.set_montage(standard_montage("standard_1005"))


def read_eegmat(path):
    raw = mne.io.read_raw_edf(path, preload=True)
    raw.rename_channels(
        dict(zip(raw.ch_names, canonical_names(raw.ch_names), strict=True))
    )
    raw.pick(CAPS[19]).set_montage(standard_montage("standard_1005")).resample(
        160
    ).filter(1, 45)
    return raw.crop(0, min(120, raw.times[-1]), include_tmax=False)


def subjects(data):
    found = sorted(data.glob("MNE-eegbci-data/files/eegmmidb/1.0.0/S*"))
    return [s for s in found if len(list(s.glob("*.edf"))) >= 8][:N_SUBJECTS]


def other_subjects(data):
    """The people outside the other boards; all but one of them are trained on."""
    found = data.glob("MNE-eegbci-data/files/eegmmidb/1.0.0/S*")
    return sorted(set(found) - set(subjects(data)))


def real_artifacts(data, subject, clean, rng):
    """Eye, muscle and movement noise for 19 channels, at -5, 0 and 0 dB."""
    bank = np.load(data / "artifacts" / f"{subject.name}.npz")
    rows = [list(bank["ch_names"]).index(name) for name in clean.ch_names]
    noise = {
        k: bank[f"{k}_patterns"][rows] @ bank[f"{k}_sources"].astype(float)
        for k in ("eye", "muscle")
    }
    noise["movement"] = np.zeros_like(noise["eye"])
    positions = np.array([ch["loc"][:3] for ch in clean.info["chs"]])
    seconds = np.load(data / "movement.npz")["seconds"]
    for start in rng.choice(clean.n_times - 160, 30):
        wave = seconds[rng.integers(len(seconds))]
        wave = (wave - wave.mean()) * tukey(160, 0.3)
        distance = np.linalg.norm(positions - positions[rng.integers(19)], axis=1)
        spread = np.exp(-((distance / rng.uniform(0.01, 0.08)) ** 2))
        noise["movement"][:, start : start + 160] += np.outer(
            spread, wave / wave.std() * rng.uniform(0.5, 2)
        )
    for kind, level_db in {"eye": -5, "muscle": 0, "movement": 0}.items():
        x = mne.filter.filter_data(noise[kind][:, : clean.n_times], 160, 1, 45)
        noise[kind] = (
            x
            * np.linalg.norm(clean.get_data())
            / np.linalg.norm(x)
            * 10 ** (-level_db / 20)
        )
    return {**noise, "all": sum(noise.values())}


def dipole_erp(info):
    """One second of a visual N1, a frontal N2 and a P3, from dipoles in a sphere."""
    t = np.arange(int(info["sfreq"])) / info["sfreq"]
    where = np.array([[-35, -45, 45], [35, -45, 45], [0, 30, 75], [5, -25, 75]]) / 1000
    toward = np.array([[-0.6, -0.8, 0], [0.6, -0.8, 0], [0, 0.6, 0.8], [0, -0.6, 0.8]])
    peaks = [(-1, 0.37, 0.02), (-1, 0.37, 0.02), (-1, 0.47, 0.03), (1.5, 0.6, 0.07)]
    waves = np.array(
        [a * np.exp(-0.5 * ((t - at) / width) ** 2) for a, at, width in peaks]
    )
    dipoles = mne.Dipole(np.arange(4.0), where, np.ones(4), toward, np.ones(4))
    forward, _ = mne.make_forward_dipole(
        dipoles, mne.make_sphere_model((0, 0, 0.04), 0.095), info
    )
    return forward["sol"]["data"] @ waves


def contaminated(data):
    """Yield clean recordings, each with another person's artifacts by class."""
    files = sorted(data.glob("eegmat/*.edf"))[::-1]
    for seed, (subject, path) in enumerate(zip(subjects(data), files, strict=False)):
        clean = read_eegmat(path)
        yield clean, real_artifacts(data, subject, clean, np.random.default_rng(seed))
