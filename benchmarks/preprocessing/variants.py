"""Every real recording, on smaller caps, under other references, with a response."""

import mne
import numpy as np

from benchmarks.scoreboard.recordings import CAPS
from mne_ae_denoise._utils.electrodes import canonical_names, electrode_positions

SECONDS = 60
#: Muse's nearest sites, OpenBCI's default ones, and the 10-20 system.
SITES = {4: "Fp1 Fp2 T7 T8".split(), 8: "Fp1 Fp2 C3 C4 P7 P8 O1 O2".split()}
SITES[19] = CAPS[19]
#: The left mastoid, or the nearest electrode that a recording has.
MASTOIDS = "M1", "A1", "TP9", "T9", "TP7", "P7"
#: How the channels start that are typed EEG in these files, but are no scalp sites.
SENSORS = "ECG", "EOG", "Ergo", "BIP", "POL", "EEG A2-A1"
_ENDINGS = ".edf", ".nedf", ".vhdr", "_raw.fif", "_raw.fif.gz"


def paths(data):
    return sorted(p for p in data.rglob("*") if p.name.lower().endswith(_ENDINGS))


def read(path, seconds=SECONDS):
    """Return the start of a recording's scalp channels, and its ECG if it has one."""
    raw = mne.io.read_raw(path)
    raw.crop(0, min(seconds, raw.times[-1])).load_data()
    leads = [i for i, name in enumerate(raw.ch_names) if "ECG" in name.upper()]
    ecg = raw.get_data(leads[:1])[0] if leads else None
    raw.pick("eeg", exclude="bads").del_proj([] if raw.proj else "all")
    raw.drop_channels([name for name in raw.ch_names if name.startswith(SENSORS)])
    names = dict(zip(raw.ch_names, canonical_names(raw.ch_names), strict=True))
    return raw.rename_channels(names), ecg


def variants(raw):
    """Yield the cap, the reference and the data. The reference is not a channel."""
    names, n = raw.ch_names, len(raw.ch_names)
    caps = {"all": names}
    for size, sites in SITES.items():
        if size < n:
            own = [name for name in sites if name in names]
            rest = [name for name in names if name not in own]
            picks = np.linspace(0, len(rest) - 1, size - len(own)).astype(int)
            caps[str(size)] = own + [rest[i] for i in picks]
    sites = {"mastoid": next((m for m in MASTOIDS if m in names), None), "Cz": "Cz"}
    for cap, own in caps.items():
        yield cap, "own", raw.copy().pick(own)
        if len(own) > 1:
            yield cap, "average", raw.copy().pick(own).set_eeg_reference()
        for reference, site in sites.items():
            if site in names and len(own) > 1:
                other = raw.copy().set_eeg_reference([site])
                yield cap, reference, other.pick([c for c in own if c != site])


def with_response(raw, rng):
    """Add a checkerboard's P100 at a steady rate, with no events to give it away.

    Return the recording, the onsets in samples, and one response.
    """
    sfreq, positions = raw.info["sfreq"], electrode_positions(raw.info)
    size = rng.uniform(0, 1, len(raw.ch_names)) ** 4
    if len(positions) == len(size):
        places = np.array([positions[name] for name in raw.ch_names])
        distances = np.linalg.norm(places - [0, -0.085, 0.06], axis=1)
        size = np.exp(-(((distances - distances.min()) / 0.05) ** 2))
    t = np.arange(round(0.3 * sfreq)) / sfreq
    peaks = (-0.4, 0.075, 0.01), (1, 0.1, 0.012), (-0.6, 0.14, 0.018)
    wave = sum(a * np.exp(-0.5 * ((t - at) / width) ** 2) for a, at, width in peaks)
    response = rng.uniform(15e-6, 30e-6) * np.outer(size / size.max(), wave)
    step = sfreq / rng.uniform(1, 2.5)
    onsets = np.arange(step, raw.n_times - len(t) - 1, step).round().astype(int)
    added = np.zeros((len(size), raw.n_times))
    added[:, onsets[:, None] + np.arange(len(t))] = response[:, None]
    both = raw.copy().apply_function(lambda x: x + added, channel_wise=False)
    return both, onsets, response
