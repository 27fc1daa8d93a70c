"""
.. _tut-first-steps:

============================
First steps: cleaning Epochs
============================

We clean trials of an oddball task, look at what was taken out, and check that the
evoked response is still there. The EEG is simulated, so we also know the right answer.
"""

# %%
# The data
# --------
# ``epochs`` has blinks, eye movements, muscle and electrode pops; ``truth`` is the same
# EEG without them. You can put your own :class:`mne.Epochs` in place of ``epochs``.

import matplotlib.pyplot as plt
import mne

from mne_ae_denoise import AEDenoise, plot_snr_gain, simulate_epochs

mne.set_log_level("warning")
epochs, truth = simulate_epochs(artifacts=["blink", "saccade", "muscle", "pop"], rng=0)

# %%
# Fit and apply
# -------------
# A *kind* is a method of cleaning. The default, ``"unet"``, is a pretrained network, so
# :meth:`~mne_ae_denoise.AEDenoise.fit` trains nothing. It finds this recording's eye
# patterns, and chooses how strongly to clean. As with ICA,
# :meth:`~mne_ae_denoise.AEDenoise.apply` works in place, so we give it a copy.

ae = AEDenoise(rng=0).fit(epochs)
cleaned = ae.apply(epochs.copy())
print(ae)
print(ae.removal_log_)

# %%
# Look at what was removed
# ------------------------
# Eye artifacts should lie at the front, muscle at the edge of the cap, and pops on
# single channels. Look more closely if something was removed from every trial over the
# area that you study.

ae.removal_log_.plot()

# %%
# Here is the trial from which most was removed.

worst = ae.removal_log_.removed.sum(axis=(0, 2)).argmax()
ae.plot_overlay(epochs[worst], title=f"Trial {worst}")

# %%
# Is the response still there?
# ----------------------------
# At Fp1, blinks pull the average away from the truth. At Pz there is little to remove,
# and the cleaned P3 should lie on the true one.

versions = {"before": epochs, "after": cleaned, "truth": truth}
fig, axes = plt.subplots(1, 2, figsize=(9, 3.2), sharey=True, layout="constrained")
for ax, channel in zip(axes, ["Fp1", "Pz"], strict=True):
    for (name, inst), style in zip(versions.items(), ["C3", "k", "C0--"], strict=True):
        average = inst["target"].get_data(channel, units="uV").mean(axis=0)
        ax.plot(inst.times, average[0], style, label=name)
    ax.set(title=f"Targets at {channel}", xlabel="Time (s)")
axes[0].set_ylabel("µV")
axes[1].legend(frameon=False)

# %%
# The gain by electrode
# ---------------------
# Real data come with no truth, but :func:`~mne_ae_denoise.plot_snr_gain` needs none.
# **Use it with** ``measure="precision"``. That maps how far the standard error of the
# mean amplitude fell, for a signal of equal size. Removing blinks improves this
# measure, and smoothing alone does not. The default, ``measure="snr"``, rewards
# smoothing: a low-pass filter raises it without removing a single blink.
#
# The *amplitude kept*, above the map, should be near 100%. :ref:`tut-audit` measures
# both the brain signal taken and the artifact left, even in data with no events.

plot_snr_gain(epochs, cleaned, measure="precision")

# sphinx_gallery_thumbnail_number = 4
