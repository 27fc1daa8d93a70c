"""
.. _tut-ica:

==========================
Continuous data beside ICA
==========================

We clean two minutes of real 64-channel EEG with ICA and with
:class:`~mne_ae_denoise.AEDenoise`, and measure what each does to a signal that we plant
in it. The recording is from PhysioNet's EEG Motor Movement/Imagery data set (Schalk et
al. 2004).
"""

# %%
# The data
# --------
# Both methods get the same input, with the high-pass at 1 Hz that ICA needs.

import matplotlib.pyplot as plt
import mne
import numpy as np
from mne.datasets import eegbci
from mne.preprocessing import ICA

from mne_ae_denoise import AEDenoise

mne.set_log_level("warning")
(fname,) = eegbci.load_data(1, [4], update_path=False)
raw = mne.io.read_raw_edf(fname, preload=True).crop(0, 120)
eegbci.standardize(raw)
renamed = "colin27_1005" in mne.channels.get_builtin_montages()  # from MNE 1.13
raw.set_montage("colin27_1005" if renamed else "standard_1005").filter(1, 45)

# %%
# The same steps
# --------------
# ICA must be told which components to remove; we take those that correlate with Fpz.
# ``AEDenoise`` needs no such choice. By default it removes the classes
# ``"eye"``, ``"muscle"`` and ``"other"``. :doc:`/ica` compares the two interfaces.

ica = ICA(n_components=20, random_state=0).fit(raw)
ica.exclude, _ = ica.find_bads_eog(raw, ch_name="Fpz")
ae = AEDenoise(rng=0).fit(raw)
print(f"ICA drops components {list(map(int, ica.exclude))}; AEDenoise, {ae.exclude}")

ae.plot_overlay(raw, start=15.0, stop=25.0)

# %%
# This ICA removes only the eyes. For a fair comparison we also try ``exclude=["eye"]``.

methods = {
    "ICA": ica.apply,
    "AEDenoise, eye": lambda inst: ae.apply(inst, exclude=["eye"]),
    "AEDenoise": ae.apply,
}
cleaned = {name: clean(raw.copy()) for name, clean in methods.items()}

# %%
# Spectra
# -------
# We show the channels with the largest, the median and the smallest change by
# ``AEDenoise``. Blinks add slow power at the front of the cap, and muscle adds fast
# power at its edge.

change = (raw.get_data() - cleaned["AEDenoise"].get_data()).std(axis=1)
ranked = np.array(raw.ch_names)[np.argsort(-change)]
shown = {"most": ranked[0], "median": ranked[len(ranked) // 2], "least": ranked[-1]}
fig, axes = plt.subplots(1, 3, figsize=(9, 3.2), sharey=True, layout="constrained")
for ax, (rank, channel) in zip(axes, shown.items(), strict=True):
    versions = {"before": raw} | cleaned
    for (name, inst), colour in zip(
        versions.items(), ["0.6", "C0", "C1", "C2"], strict=True
    ):
        psd = inst.compute_psd(fmin=1, fmax=45, picks=channel, n_fft=160)
        ax.semilogy(psd.freqs, 1e12 * psd.get_data()[0], colour, label=name)
    ax.set(title=f"{channel}: {rank} change", xlabel="Frequency (Hz)")
axes[0].set_ylabel("µV²/Hz")
axes[-1].legend(frameon=False)

# %%
# What happens to brain signal?
# -----------------------------
# A trace can look cleaner because brain signal was removed. So we add a known wave
# every 2 s, clean again, and subtract the first result. That leaves the wave as each
# method lets it through. The result depends on where the wave lies on the scalp, so try
# this on your own data, with a wave like the effect that you expect.

fz = raw.ch_names.index("Fz")
positions = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
distance = np.linalg.norm(positions - positions[fz], axis=1)
wave = 8e-6 * np.exp(-(((raw.times % 2 - 1) / 0.08) ** 2))
planted = np.outer(np.exp(-((distance / 0.08) ** 2)), wave)
with_wave = raw.copy().apply_function(lambda x: x + planted, channel_wise=False)


def average(data):
    """Average the 60 stretches of 2 s."""
    return data[:, :-1].reshape(len(data), 60, -1).mean(axis=1)


expected = average(planted)
times = raw.times[: expected.shape[1]] - 1
fig, ax = plt.subplots(figsize=(7, 3.2), layout="constrained")
ax.plot(times, 1e6 * expected[fz], "0.8", linewidth=5, label="planted")
for name, clean in methods.items():
    found = average(clean(with_wave.copy()).get_data() - cleaned[name].get_data())
    error = np.linalg.norm(found - expected) / np.linalg.norm(expected)
    ax.plot(times, 1e6 * found[fz], label=f"{name}: {error:.0%}")
ax.set(xlim=(-0.4, 0.6), xlabel="Time (s)", ylabel="µV at Fz")
ax.legend(title="Error over all channels", frameon=False)

# %%
# ICA is one fixed spatial filter: it takes the same share of the wave at all times, and
# lowers the rank of the data. The default kind of ``AEDenoise`` changes from moment to
# moment, so its error depends on the artifacts near the wave. This is one recording and
# one wave. :ref:`tut-audit` tests every frequency band, and also measures the artifact
# that is left. The :doc:`/scoreboard` has more people.
