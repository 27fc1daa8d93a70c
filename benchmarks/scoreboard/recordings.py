"""The people that the boards are run on, and what is added to their recordings."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy.signal import welch
from scipy.signal.windows import tukey

from benchmarks.scoreboard.peers import eye_ica
from mne_ae_denoise._utils.electrodes import canonical_names, standard_montage
from pretrained import manifest
from pretrained.training.sources import CAP, read_responses

CAPS = {
    19: "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split(),
    6: "Fp1 F8 T7 C4 Pz O1".split(),
    1: ["F7"],
}
RATE = 160
#: One adult lacks four of the 19 electrodes, and wears their neighbours.
NEIGHBOURS = {"T7": "FT7", "T8": "FT8", "C3": "C5", "C4": "C6"}
#: Whose clean EEG gets whose artifacts.
PAIRS = {
    "score": {"Subject29": "S001", "Subject28": "S002", "Subject27": "S003"},
    "validation": {
        "Subject26": "movement",
        "Subject25": "speller",
        "Subject24": "movement",
    },
}
#: The data sets of the adults whose recordings hold their own artifacts.
ADULTS = {"score": ["eegmmidb"], "validation": ["bci2000", "bci_competition", "kutas"]}
CUED_RUNS = 4, 8, 12  # of eegmmidb, in which a target appears on the left or right


@dataclass(frozen=True)
class People:
    """Those who are scored, or those on whom candidates are compared."""

    data: Path
    use: str

    def files(self, dataset):
        return manifest.files(self.data, dataset, self.use)

    def adults(self, runs):
        """Yield each scored adult's runs, joined, at 1 to 45 Hz."""
        for paths in manifest.people(self.data, "eegmmidb", self.use).values():
            raws = [read_run(p) for p in paths if int(p.stem[-2:]) in runs]
            yield mne.concatenate_raws(
                [raw.crop(0, raw.times[-1] - 1).filter(1, 45) for raw in raws]
            )

    def resting(self):
        """Yield two minutes of each person's EEG that is free of artifacts."""
        return (read_eegmat(path).copy() for path in self.files("eegmat"))

    @cache  # noqa: B019
    def unfiltered(self):
        """Return each adult's runs as they were recorded, but at ``RATE``."""
        found = {}
        for dataset in ADULTS[self.use]:
            for person, paths in manifest.people(self.data, dataset, self.use).items():
                if dataset == "eegmmidb":
                    paths = [p for p in paths if int(p.stem[-2:]) in CUED_RUNS]
                found[person] = [read_run(path).resample(RATE) for path in paths]
        return found

    @cache  # noqa: B019
    def sources(self, person):
        """Return the eye and muscle sources of an adult, with their patterns."""
        if self.use == "score":
            return np.load(manifest.people(self.data, "artifacts", "score")[person][0])
        return _decompose(self.unfiltered()[person])

    def pairs(self):
        """Yield clean recordings, each with another person's sources and a seed."""
        clean = manifest.people(self.data, "eegmat", self.use)
        for seed, (person, donor) in enumerate(PAIRS[self.use].items()):
            raw = read_eegmat(clean[person][0]).copy()
            yield raw, self.sources(donor), np.random.default_rng(seed)

    def contaminated(self):
        """Yield clean recordings, each with another person's artifacts by class."""
        for raw, sources, rng in self.pairs():
            yield raw, _artifacts(raw, sources, self._movements(), rng)

    @cache  # noqa: B019
    def untouched(self):
        """Return recordings with no artifacts but their own, each with its group."""
        found = []
        for runs in self.unfiltered().values():
            raw = runs[0].copy()
            raw.crop(0, min(120, raw.times[-1] - 1), include_tmax=False)
            raw.pick(nearest(raw, CAPS[19])).filter(0.3, 45)
            headband = nearest(raw, ["Fp1", "Fp2", "T7", "T8"])
            # As under a reference on the nose, the blinks are alike on every channel.
            forehead = raw.copy().set_eeg_reference(["Fp1", "Fp2"])
            found += [
                ("adults 19ch", raw),
                ("headband 4ch", raw.copy().pick(headband)),
                ("midline 3ch", forehead.pick(["Fz", "Cz", "Pz"])),
            ]
        for group in ("children 19ch", "headset 14ch"):
            for path in self.files(group.split()[0]):
                raw = mne.io.read_raw(path, preload=True)
                raw.set_montage(standard_montage("standard_1005"))
                found.append((group, raw.notch_filter(50).filter(0.3, 45)))
        return found

    @cache  # noqa: B019
    def responses(self):
        """Return real evoked responses, averaged over people."""
        if self.use == "score":
            return [mne.read_evokeds(path, 0) for path in self.files("grand_averages")]
        tones = read_responses(self.files("groppe")[0])
        speller = mne.concatenate_raws(
            [run.copy().filter(0.3, 15) for run in self.unfiltered()["speller"]]
        )
        trials = mne.Epochs(speller.pick(CAP).resample(128), tmin=-0.1, tmax=0.9)
        p300 = trials["target"].average().data - trials["other"].average().data
        waves = tones[::2].mean(0), tones[1::2].mean(0), p300[:, :128] * tukey(128, 0.3)
        return [mne.EvokedArray(x, mne.create_info(CAP, 128, "eeg")) for x in waves]

    def _movements(self):
        if self.use == "score":
            return np.load(self.files("movement")[0])["seconds"]
        # The loudest seconds of headsets that are held out.
        seconds = []
        for path in self.files("headset"):
            x = mne.io.read_raw(path, preload=True).resample(RATE).filter(1, None)[:][0]
            x = x[:, : x.shape[1] // RATE * RATE].reshape(-1, RATE)
            seconds += list(x[np.argsort(x.std(1))[-40::4]])
        return np.array(seconds)


def wear(raw, n_channels=None):
    """Pick a cap. Full caps get the average reference, which ICLabel and GEDAI need."""
    raw = raw.copy().pick(nearest(raw, CAPS.get(n_channels, ())) or "eeg")
    return raw.set_eeg_reference() if len(raw.ch_names) >= 16 else raw


def nearest(raw, names):
    return [n if n in raw.ch_names else NEIGHBOURS.get(n, n) for n in names]


def with_data(raw, data):
    return raw.copy().apply_function(lambda _: data, channel_wise=False)


def read_run(path):
    raw = mne.io.read_raw_edf(path, preload=True)
    raw.drop_channels([name for name in raw.ch_names if name.startswith("EOG")])
    mne.datasets.eegbci.standardize(raw)
    return raw.set_montage(standard_montage("standard_1005"))


@cache
def read_eegmat(path):
    raw = mne.io.read_raw_edf(path, preload=True)
    names = dict(zip(raw.ch_names, canonical_names(raw.ch_names), strict=True))
    raw.rename_channels(names).pick(CAPS[19])
    raw.set_montage(standard_montage("standard_1005")).resample(RATE).filter(1, 45)
    return raw.crop(0, min(120, raw.times[-1]), include_tmax=False)


def _decompose(runs):
    """Find eye and muscle sources by ICA; they are model-labelled, by simple rules."""
    raw = mne.concatenate_raws([run.copy().filter(1, 45) for run in runs[:2]])
    ica = eye_ica(raw)
    sources = ica.get_sources(raw).get_data()
    patterns = np.linalg.lstsq(sources.T, raw.get_data().T)[0].T
    freqs, power = welch(sources, RATE, nperseg=RATE)
    bands = (25, 45), (5, 14)
    fast, slow = (power[:, (freqs >= a) & (freqs <= b)].mean(1) for a, b in bands)
    found = {"ch_names": raw.ch_names}
    flattest = np.argsort(fast / slow)[-5:]
    for name, own in {"eye": ica.exclude, "muscle": flattest}.items():
        found |= {f"{name}_patterns": patterns[:, own], f"{name}_sources": sources[own]}
    return found


def _artifacts(clean, bank, movements, rng):
    """Eye, muscle and movement noise for 19 channels, at -5, 0 and 0 dB."""
    rows = [list(bank["ch_names"]).index(name) for name in clean.ch_names]
    noise = {
        k: bank[f"{k}_patterns"][rows] @ bank[f"{k}_sources"].astype(float)
        for k in ("eye", "muscle")
    }
    noise["movement"] = np.zeros_like(noise["eye"])
    positions = np.array([ch["loc"][:3] for ch in clean.info["chs"]])
    for start in rng.choice(clean.n_times - RATE, 30):
        wave = movements[rng.integers(len(movements))]
        wave = (wave - wave.mean()) * tukey(RATE, 0.3)
        distance = np.linalg.norm(positions - positions[rng.integers(19)], axis=1)
        spread = np.exp(-((distance / rng.uniform(0.01, 0.08)) ** 2))
        noise["movement"][:, start : start + RATE] += np.outer(
            spread, wave / wave.std() * rng.uniform(0.5, 2)
        )
    size = np.linalg.norm(clean.get_data())
    for kind, level_db in {"eye": -5, "muscle": 0, "movement": 0}.items():
        x = mne.filter.filter_data(noise[kind][:, : clean.n_times], RATE, 1, 45)
        noise[kind] = x * size / np.linalg.norm(x) * 10 ** (-level_db / 20)
    return {**noise, "all": sum(noise.values())}


def dipole_fields(info, where, toward):
    """Return ``(n_channels, n_dipoles)`` in a sphere, for positions in millimetres."""
    ones = np.ones(len(where))
    dipoles = mne.Dipole(np.cumsum(ones), np.divide(where, 1000), ones, toward, ones)
    sphere = mne.make_sphere_model((0, 0, 0.04), 0.095)
    return mne.make_forward_dipole(dipoles, sphere, info)[0]["sol"]["data"]


def dipole_erp(info):
    """One second of a visual N1, a frontal N2 and a P3."""
    t = np.arange(int(info["sfreq"])) / info["sfreq"]
    where = [[-35, -45, 45], [35, -45, 45], [0, 30, 75], [5, -25, 75]]
    toward = [[-0.6, -0.8, 0], [0.6, -0.8, 0], [0, 0.6, 0.8], [0, -0.6, 0.8]]
    peaks = [(-1, 0.37, 0.02), (-1, 0.37, 0.02), (-1, 0.47, 0.03), (1.5, 0.6, 0.07)]
    waves = [a * np.exp(-0.5 * ((t - at) / width) ** 2) for a, at, width in peaks]
    return dipole_fields(info, where, toward) @ np.array(waves)
