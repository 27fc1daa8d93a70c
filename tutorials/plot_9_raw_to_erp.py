"""
.. _tut-preprocess:

==============================
From a raw file to a clean ERP
==============================

:func:`~mne_ae_denoise.preprocess` finds bad channels, and removes eye, muscle and other
artifacts, the heartbeat and mains hum. It then interpolates the bad channels, and marks
stretches that are too damaged to trust. The recording is from PhysioNet's EEG Motor
Movement/Imagery data set (Schalk et al. 2004), in which a target appears on the left or
right of a screen.
"""

# %%
# The file
# --------
# The package understands channel names such as ``Fc5.``; we standardize them only for
# MNE's plots. To make a bad electrode, we add noise to the last third of channel P3.

import matplotlib.pyplot as plt
import mne
import numpy as np
from mne.datasets import eegbci

from mne_ae_denoise import preprocess

mne.set_log_level("warning")
(fname,) = eegbci.load_data(1, [4], update_path=False)
raw = mne.io.read_raw_edf(fname, preload=True).crop(0, 120)
eegbci.standardize(raw)
noise = np.random.default_rng(0).normal(0, 4e-4, raw.n_times)
raw.apply_function(lambda x: x + noise * (raw.times > 80), picks="P3")

# %%
# One call
# --------
# Nothing is filtered, re-referenced or cut into epochs unless we ask. The result lists
# each decision with its evidence; ``keep``, ``leave_bad``, ``skip`` and ``exclude``
# overrule them.

conditions = dict(left="T1", right="T2")
result = preprocess(raw, l_freq=0.5, reference="average", conditions=conditions)
for decision in result.decisions:
    print(decision)
result.model.removal_log_.plot()

# %%
# The verdict
# -----------
# The *audit* gives the brain signal that was taken and the artifact that is left. For
# each condition, it gives the trials kept, the ERP kept and the eye signal left.

print(result.audit.rating)
print(result.audit)

# %%
# The response
# ------------
# For comparison, the original gets the same filter, reference and trials.

plain = raw.copy().filter(0.5, None).set_eeg_reference()
before = mne.Epochs(plain, result.epochs.events, tmin=-0.2, tmax=0.8)
fig, axes = plt.subplots(1, 2, figsize=(9, 3.2), sharey=True, layout="constrained")
versions = {"Before": before.average(), "After": result.epochs.average()}
for ax, (title, evoked) in zip(axes, versions.items(), strict=True):
    ax.plot(evoked.times, evoked.get_data(units="uV").T, "k", linewidth=0.4)
    ax.set(title=f"{title}: {evoked.nave} trials", xlabel="Time (s)")
axes[0].set_ylabel("µV")

# sphinx_gallery_thumbnail_number = 2
