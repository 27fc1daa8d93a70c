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
# EEG without them. Your own :class:`mne.Epochs` can stand in for the first.

import matplotlib.pyplot as plt
import mne

from mne_ae_denoise import AEDenoise, plot_snr_gain, simulate_epochs

mne.set_log_level("warning")
epochs, truth = simulate_epochs(artifacts=["blink", "saccade", "muscle", "pop"], rng=0)

# %%
# Fit and apply
# -------------
# The default kind, ``"unet"``, is pretrained, so :meth:`~mne_ae_denoise.AEDenoise.fit`
# only learns the statistics of this recording. As with ICA,
# :meth:`~mne_ae_denoise.AEDenoise.apply` works in place, so we give it a copy.

ae = AEDenoise(rng=0).fit(epochs)
cleaned = ae.apply(epochs.copy())
print(ae)
print(ae.removal_log_)

# %%
# Look at what was removed
# ------------------------
# Eye artifacts should sit at the front, muscle at the rim of the cap, and pops on
# single channels. Something taken from every trial over the area that you study
# deserves a closer look.

ae.removal_log_.plot()

# %%
# Here is the trial that lost the most.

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
# With real data there is no truth, but :func:`~mne_ae_denoise.plot_snr_gain` needs
# none. With ``measure="precision"`` it maps how far the standard error of the mean
# amplitude fell, for a signal of equal size: removing blinks raises that, and smoothing
# does not. The *amplitude kept*, above the map, should be near 100%. :ref:`tut-audit`
# measures what is lost without needing a response.

plot_snr_gain(epochs, cleaned, measure="precision")

# sphinx_gallery_thumbnail_number = 4
