"""
.. _tut-sources:

==================================
From raw data to a source estimate
==================================

``kind="spatial"`` removes the eyes with one fixed matrix. The same matrix can be
applied to the lead field, so that the inverse model knows what was removed. We localise
the difference between the responses to a target on the left and on the right of a
screen. This person looks at the targets, so that difference holds a saccade. The
recording is from PhysioNet's EEG Motor Movement/Imagery data set (Schalk et al. 2004).
"""

# %%
# Fit the matrix
# --------------
# Mark bad channels before ``fit``. MNE's inverse models need the average reference as a
# projector.

import matplotlib.pyplot as plt
import mne
import numpy as np
from mne.datasets import eegbci
from mne.minimum_norm import apply_inverse, make_inverse_operator

from mne_ae_denoise import AEDenoise

mne.set_log_level("warning")
(fname,) = eegbci.load_data(1, [4], update_path=False)
raw = mne.io.read_raw_edf(fname, preload=True).crop(0, 122)
eegbci.standardize(raw)
renamed = "colin27_1005" in mne.channels.get_builtin_montages()  # from MNE 1.13
raw.set_montage("colin27_1005" if renamed else "standard_1005").filter(0.5, 30)
raw.set_eeg_reference(projection=True)

ae = AEDenoise("spatial").fit(raw)
ae.plot_components()

# %%
# Clean the average, the covariance and the lead field
# ----------------------------------------------------
# The cleaning is linear, so it gives the same before and after averaging. A sphere
# stands in for this person's head. With 15 trials we cannot estimate a covariance, so
# we assume equal noise on all channels. In a study, use ``mne.compute_covariance``.

epochs = mne.Epochs(raw, event_id=["T1", "T2"], tmax=0.6, preload=True)
evoked = mne.combine_evoked([epochs[side].average() for side in ("T1", "T2")], [1, -1])
cov = mne.make_ad_hoc_cov(raw.info, std={"eeg": 20e-6})
sphere = mne.make_sphere_model((0, 0, 0.04), 0.095)
grid = mne.setup_volume_source_space(sphere=sphere, pos=10.0, exclude=5.0)
forward = mne.make_forward_solution(raw.info, None, grid, sphere)

inputs = {
    "No cleaning": (evoked, forward, cov),
    "spatial": [ae.apply(x.copy()) for x in (evoked, forward, cov)],
}

# %%
# The source estimates
# --------------------
# We view the head from above, and show the largest current under each point, 0.3 to
# 0.5 s after the target. Without cleaning, the saccade appears as a source at the front
# of the brain.

fig, axes = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
currents = {}
for name, (average, lead_field, noise) in inputs.items():
    inverse = make_inverse_operator(average.info, lead_field, noise)
    estimate = apply_inverse(average, inverse, method="eLORETA")
    currents[name] = 1e9 * estimate.crop(0.3, 0.5).data.mean(axis=1)
largest = np.max(list(currents.values()))
for ax, (name, current) in zip(axes, currents.items(), strict=True):
    order = np.argsort(current)  # so that the largest are drawn on top
    x, y, _ = 1000 * forward["source_rr"][order].T
    dots = ax.scatter(
        x, y, 130, current[order], "s", cmap="magma", vmin=0, vmax=largest
    )
    ax.set(title=name, xlabel="Left to right (mm)", aspect="equal")
axes[0].set_ylabel("Back to front (mm)")
fig.colorbar(dots, ax=axes, label="Current (nAm)")

# %%
# The matrix also takes part of any brain signal that resembles the eyes', above all
# from the orbitofrontal cortex and the temporal poles. The corrected lead field makes
# up for that as far as the data allow; :doc:`/spatial` gives the errors that remain.
