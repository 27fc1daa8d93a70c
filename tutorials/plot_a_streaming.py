"""
.. _tut-streaming:

=============
Live cleaning
=============

We fit on the first minute of a recording, and replay the next 20 s in small chunks, as
an amplifier would send them. :doc:`/streaming` shows how to connect to a real amplifier
through Lab Streaming Layer (LSL). The recording is from PhysioNet's EEG Motor
Movement/Imagery data set (Schalk et al. 2004).
"""

# %%
# Fit on a minute
# ---------------

import matplotlib.pyplot as plt
import mne
import numpy as np
from mne.datasets import eegbci

from mne_ae_denoise import AEDenoise

mne.set_log_level("warning")
(fname,) = eegbci.load_data(1, [4], update_path=False)
raw = mne.io.read_raw_edf(fname, preload=True)
eegbci.standardize(raw)
raw.pick("Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split())
ae = AEDenoise(rng=0).fit(raw, stop=60.0)

# %%
# Push chunks
# -----------
# Each chunk is an array of channels by times. ``push`` returns a cleaned chunk of the
# same shape, delayed by ``stream.n_delay`` samples.

later = raw.copy().crop(60, 80, include_tmax=False)
stream = ae.stream(later.info, delay=0.5)
print(stream)
chunks = np.split(later.get_data(), 400, axis=1)  # 50 ms each
live = np.hstack([stream.push(chunk) for chunk in chunks])

# %%
# Beside the offline result
# -------------------------
# The stream sees at most half a second of the future, so it differs a little from
# ``apply``.

offline = ae.apply(later.copy())
fig, ax = plt.subplots(figsize=(9, 3.2), layout="constrained")
ax.plot(later.times, later.get_data("Fp1", units="uV")[0], "C3", label="before")
ax.plot(later.times, offline.get_data("Fp1", units="uV")[0], "0.6", label="offline")
delay = stream.n_delay / later.info["sfreq"]
ax.plot(later.times - delay, 1e6 * live[0], "k", linewidth=0.7, label="live")
ax.set(xlim=(5, 19), xlabel="Time (s)", ylabel="µV at Fp1")
ax.legend(frameon=False, ncols=3)
