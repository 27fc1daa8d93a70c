"""Redraw the README's picture, from real EEG.

python tools/readme_pictures.py
"""

from pathlib import Path

import matplotlib
import mne
from mne.datasets import eegbci

from mne_ae_denoise import AEDenoise

CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()

matplotlib.use("agg")
(fname,) = eegbci.load_data(1, [4], update_path=False)
raw = mne.io.read_raw_edf(fname, preload=True).crop(0, 120)
eegbci.standardize(raw)
raw.pick(CAP).filter(0.1, 40).set_eeg_reference()
ae = AEDenoise(rng=0, cache=False).fit(raw)
picks = ["Fp1", "Fp2", "F7", "F8", "Cz", "O1"]
fig = ae.plot_overlay(raw, picks=picks, start=28.0, stop=40.0)
fig.savefig(Path(__file__).parents[1] / "docs/overlay.png", dpi=100)
