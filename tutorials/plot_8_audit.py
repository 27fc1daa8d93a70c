"""
.. _tut-audit:

==================================
Is this cleaning safe for my data?
==================================

:func:`~mne_ae_denoise.audit` plants brain-like signals in your own recording, cleans
it, and measures what comes through. It needs neither events nor clean data, and works
for ICA too. The recording is from PhysioNet's EEG Motor Movement/Imagery data set
(Schalk et al. 2004).
"""

# %%
# Clean a real recording
# ----------------------
# This person blinks much, and ``fit`` warns that it cannot quite keep to its budget.

import mne
import numpy as np
from mne.datasets import eegbci
from mne.preprocessing import ICA

from mne_ae_denoise import AEDenoise, audit

mne.set_log_level("warning")
(fname,) = eegbci.load_data(1, [4], update_path=False)
raw = mne.io.read_raw_edf(fname, preload=True).crop(0, 120)
eegbci.standardize(raw)
renamed = "colin27_1005" in mne.channels.get_builtin_montages()  # from MNE 1.13
raw.set_montage("colin27_1005" if renamed else "standard_1005").filter(1, 45)
raw.pick("Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split())
raw.set_eeg_reference()

ae = AEDenoise(rng=0).fit(raw)
ae.plot_overlay(raw, start=15.0, stop=25.0)

# %%
# What was removed?
# -----------------
# As for an ICA component, each class has a map, a spectrum and a time course. To scroll
# through the data before and after, call ``ae.plot_sources(raw)``.

ae.plot_properties(raw)

# %%
# What did the brain lose?
# ------------------------
# ``fit`` aims to take at most 5% of a signal's amplitude in each band, over the whole
# cap. The audit checks that with new probes, and shows where the loss lies: electrodes
# by the eyes lose more than the rest. It also notices that the eyes follow the cues.

result = audit(ae, raw)
print(result)
result.plot()

# %%
# The same question for ICA
# -------------------------
# Dropping a component takes whatever has its pattern, at all times and frequencies.

ica = ICA(n_components=15, random_state=0).fit(raw)
ica.exclude, _ = ica.find_bads_eog(raw, ch_name="Fp1")
audit(ica, raw).plot()

# %%
# Your own response, and the budget
# ---------------------------------
# The best probe is the effect that you study, such as a grand average of earlier work.
# Here a frontal wave stands in for one. A larger budget removes more noise; what that
# costs depends on the response.

places = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
distance = np.linalg.norm(places - places[raw.ch_names.index("Fz")], axis=1)
wave = 5e-6 * np.exp(-(((raw.times[:160] - 0.4) / 0.08) ** 2))
response = mne.EvokedArray(np.outer(np.exp(-((distance / 0.08) ** 2)), wave), raw.info)

for max_loss in (0.02, 0.05, None):
    model = AEDenoise(fit_params={"max_loss": max_loss}, rng=0).fit(raw)
    found = audit(model, raw, signal=response)
    kept, noise = found.kept["signal"], found.noise_removed["signal"]
    print(f"max_loss={max_loss}: {kept:.0%} kept, {noise:.1f} dB of noise removed")

# sphinx_gallery_thumbnail_number = 3
