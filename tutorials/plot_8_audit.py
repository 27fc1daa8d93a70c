"""
.. _tut-audit:

==================================
Is this cleaning safe for my data?
==================================

:func:`~mne_ae_denoise.audit` measures both errors of a cleaning in your own recording:
the brain signal that it takes, and the artifacts that it leaves. It needs no clean data
and no EOG channel, and works for ICA too. The recording is from PhysioNet's EEG Motor
Movement/Imagery data set (Schalk et al. 2004).
"""

# %%
# Clean a real recording
# ----------------------
# This person blinks often, and glances toward each cue.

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
# What was lost, and what is left?
# --------------------------------
# The verdict is *good*, *look* or *cannot tell*, and each caution says what to do.
#
# The top row shows how much of a planted brain signal is lost in each band. Electrodes
# next to the eyes lose more than the rest. The rows below show the recording's own
# blinks and saccades, averaged before and after cleaning. Because the recording has
# events, the printed result also gives the eye signal in each condition's average.

result = audit(ae, raw)
print(result)
result.plot()

# %%
# The same question for ICA
# -------------------------
# Dropping a component takes whatever has its pattern, at all times and frequencies.
# We look for the blinks at Fp1, and for the saccades at F7.

ica = ICA(n_components=15, random_state=0).fit(raw)
ica.exclude, _ = ica.find_bads_eog(raw, ch_name=["Fp1", "F7"])
audit(ica, raw).plot()

# %%
# Your own response
# -----------------
# The best probe is the effect that you study, such as a grand average of earlier work.
# Here a frontal wave stands in for one. It is planted at random times, and also at the
# events, with the model fitted again. The second figure is lower if the model learns
# the response as part of an artifact that follows the same events.

places = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
distance = np.linalg.norm(places - places[raw.ch_names.index("Fz")], axis=1)
wave = 5e-6 * np.exp(-(((raw.times[:160] - 0.4) / 0.08) ** 2))
response = mne.EvokedArray(np.outer(np.exp(-((distance / 0.08) ** 2)), wave), raw.info)

kept = audit(ae, raw, signal=response, conditions=["T1", "T2"]).kept
print(f"Kept at random times: {kept['signal']:.0%}")
print(f"Kept at the events: {kept['signal_at_events']:.0%}")

# sphinx_gallery_thumbnail_number = 3
