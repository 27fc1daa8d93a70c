"""
.. _tut-kinds:

===========================================
Choosing a kind, and why SNR alone misleads
===========================================

``kind=`` selects the method of cleaning. We run three kinds on the same trials, along
with two tricks that remove no artifact. Then we rank them twice: by signal-to-noise
ratio (SNR), and by their distance from the true EEG.
"""

# %%
# Fit on some trials, judge on others
# -----------------------------------
# ``"unet"`` and ``"dae"`` were trained to tell artifacts from EEG. ``"cae"`` learns to
# compress its input and reconstruct it, which smooths the data and keeps the blinks.
# :doc:`/kinds` describes them all.

import matplotlib.pyplot as plt
import mne

from mne_ae_denoise import AEDenoise, compare, simulate_epochs

mne.set_log_level("warning")
epochs, truth = simulate_epochs(
    "biosemi16", n_epochs=120, artifacts=["blink", "saccade", "muscle", "pop"], rng=0
)
train, test, truth = epochs[:60], epochs[60:], truth[60:]

cleaned = {
    kind: AEDenoise(kind, rng=0).fit(train).apply(test.copy())
    for kind in ["unet", "dae", "cae"]
}

# %%
# Two tricks
# ----------
# :func:`~mne_ae_denoise.compare` takes the output of any tool. We add a 4 Hz low-pass
# filter, which destroys the early components, and a "method" that only halves the
# signal before the stimulus.

cleaned["low-pass"] = test.copy().filter(None, 4, method="iir")
cleaned["half baseline"] = test.copy().apply_function(
    lambda x: x * (1 - 0.5 * (test.times <= 0)), channel_wise=False
)
result = compare(test, cleaned, truth)
table = result.to_data_frame().set_index("method")

panels = {
    "snr_shift": "SNR shift (dB)",
    "evoked_power_gain": "Evoked power / noise (dB)",
    "amplitude_kept": "Amplitude kept (ideal: 1)",
    "rrmse": "Error from truth (ideal: 0)",
}
fig, axes = plt.subplots(1, 4, figsize=(10, 3), sharey=True, layout="constrained")
for ax, (column, title) in zip(axes, panels.items(), strict=True):
    ax.barh(table.index, table[column], color=["0.6", "C0", "C0", "C0", "C3", "C3"])
    ax.set_xlabel(title)
axes[0].invert_yaxis()

# %%
# By SNR alone, the tricks win. The baseline counts as the noise, so halving it gains
# 6 dB. The two middle panels are checks that need no true signal, and the package shows
# them wherever it shows a gain. ``print(result)`` gives every measure, and ends with
# cautions about misleading ones:

for line in str(result).splitlines():
    if line.startswith("Caution"):
        print(line)

# %%
# One trial
# ---------
# The trial with the largest blink shows what the figures mean.

trial = (test.get_data("Fp1") - truth.get_data("Fp1")).max(axis=(1, 2)).argmax()
fig, axes = plt.subplots(1, 4, figsize=(10, 2.8), sharey=True, layout="constrained")
for ax, name in zip(axes, cleaned, strict=False):
    lines = {
        "before": (test, "C3"),
        "truth": (truth, "C0"),
        "after": (cleaned[name], "k"),
    }
    for label, (inst, colour) in lines.items():
        trace = inst.get_data("Fp1", units="uV")[trial, 0]
        ax.plot(inst.times, trace, colour, linewidth=1, label=label)
    ax.set(title=name, xlabel="Time (s)")
axes[0].set_ylabel("µV at Fp1")
fig.legend(*axes[0].get_legend_handles_labels(), loc="outside right", frameon=False)

# %%
# Use ``"unet"`` to remove artifacts, or ``"spatial"`` if the cleaning must be linear.
# The other kinds are there to repeat and test the :doc:`published methods </kinds>`.
# Choose before you look at your effect: picking the cleaning that gives the smallest
# *p* value makes false positives more likely.
