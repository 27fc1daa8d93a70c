"""
.. _tut-few-channels:

====================
Few-channel headsets
====================

ICA finds no more components than there are channels. With four channels, removing the
blink component removes a quarter of the data's dimensions. The default kind also uses
the *shape* of an artifact in time, and runs on any number of channels. Here we
measure its two errors: the artifact that it leaves, and the EEG that it changes.
"""

# %%
# A headband
# ----------
# We simulate a larger cap, and at first keep only the four electrodes of a Muse.

import matplotlib.pyplot as plt
import mne
import numpy as np

from mne_ae_denoise import AEDenoise, simulate_raw
from mne_ae_denoise.metrics import rrmse

mne.set_log_level("warning")
names = "AF7 AF8 TP9 TP10 Fz Cz Pz Oz Fp1 Fp2 F7 F8 C3 C4 P3 P4".split()
raw, truth = simulate_raw(names, sfreq=256, artifacts=["blink", "muscle"], rng=0)

headband = raw.copy().pick(names[:4])
ae = AEDenoise(rng=0).fit(headband)
ae.plot_overlay(headband)

# %%
# From one channel to sixteen
# ---------------------------
# We follow AF7 while adding other channels, and ask two things. How far is the result
# from the truth? And how much does the same model change EEG that has no artifacts?

counts = [1, 2, 4, 8, 16]
errors = {"Error left after cleaning": [], "Change to clean EEG": []}
target = truth.get_data("AF7")[0]
for count in counts:
    noisy, clean = (inst.copy().pick(names[:count]) for inst in (raw, truth))
    ae = AEDenoise(rng=0).fit(noisy)
    for values, inst in zip(errors.values(), (noisy, clean), strict=True):
        values.append(rrmse(target, ae.apply(inst).get_data("AF7")[0]))

fig, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
before = rrmse(target, raw.get_data("AF7")[0])
ax.axhline(100 * before, color="0.5", linestyle="--", label="Error before cleaning")
for label, values in errors.items():
    ax.semilogx(counts, 100 * np.array(values), "o-", label=label)
ax.set(xlabel="Channels", ylabel="% of the true RMS at AF7", ylim=(0, None))
ax.set_xticks(counts, counts)
ax.minorticks_off()
fig.legend(loc="outside upper center", ncols=3, frameon=False)

# %%
# "Change to clean EEG" is the price of cleaning. With few channels, slow frontal
# activity is hard to tell from the eyes, and no clean neighbour shows what lay under a
# blink. If you study that activity, pass a ``strength`` under 1 to ``apply``, or reject
# the blinks instead. This simulation has no saccades; on a headband, much of each one
# remains. :doc:`/workflows` has a complete script for a headband.
#
# What cannot be repaired
# -----------------------
# Dry electrodes come loose, and amplifiers saturate. A flat or saturated stretch is
# left as it is, and the removal log marks it as *untrusted*. Turn those marks into
# annotations, and MNE will skip these stretches.


def saturate(signal):
    return np.where((headband.times > 20) & (headband.times < 22), 1e-3, signal)


headband.apply_function(saturate, picks="TP9")
ae = AEDenoise(rng=0).fit(headband)
ae.apply(headband)
marks = ae.removal_log_.to_annotations()
headband.set_annotations(headband.annotations + marks)
for mark in marks:
    print(f"{mark['description']} at {mark['onset']:g} s for {mark['duration']:g} s")
ae.removal_log_.plot()
