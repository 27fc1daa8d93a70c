"""
.. _tut-decoding:

===========================
Did cleaning help decoding?
===========================

:func:`~mne_ae_denoise.decoding.evaluate_decoding` scores a classifier on the same folds
with and without cleaning, and fits everything inside the training fold. We use it
twice, since a score can also fall for a good reason.
"""

# %%
# Artifacts as noise
# ------------------
# Targets have a larger P3 than the other trials, and both have the same artifacts. We
# try the default kind, and a 4–45 Hz band-pass filter. That filter removes most of a
# blink, but also most of a P3.

import mne
import numpy as np

from mne_ae_denoise import simulate_epochs
from mne_ae_denoise.decoding import evaluate_decoding

mne.set_log_level("warning")
channels = ["Fp1", "Fp2", "F7", "F8", "Cz", "Pz", "O1", "O2"]
options = dict(montage=channels, n_epochs=150, sfreq=160, rng=0)
artifacts = ["blink", "saccade", "muscle", "pop"]
epochs, _ = simulate_epochs(artifacts=artifacts, erp_scale=2, **options)

result = evaluate_decoding(epochs, ["unet", "bandpass"], n_splits=3)
print(result)
result.plot()

# %%
# Look at the change in score and its paired confidence interval. If the interval
# includes zero, these data show no difference. That is common, because a linear
# classifier can learn to ignore an artifact.
#
# Artifacts as a confound
# -----------------------
# Now the brain does not respond at all, but the participant tends to blink after
# targets.

epochs, _ = simulate_epochs(artifacts=["blink"], erp_scale=0, **options)
rng = np.random.default_rng(0)
is_target = epochs.events[:, 2] == epochs.event_id["target"]
sizes = 150e-6 * is_target * (rng.random(len(epochs)) < 0.7)
peaks = rng.uniform(0.35, 0.6, (len(epochs), 1))
blinks = sizes[:, None] * np.exp(-(((epochs.times - peaks) / 0.08) ** 2))
field = np.array([1, 1, 0.35, 0.35, 0.12, 0.05, 0.01, 0.01])
epochs.apply_function(
    lambda x: x + field[:, None] * blinks[:, None], channel_wise=False
)

result = evaluate_decoding(epochs, ["unet"], n_splits=3)
result.plot()

# %%
# Without cleaning, the classifier does well by reading the eyes, and a perfect cleaning
# would bring it down to chance. Whatever stays above chance comes from traces that the
# cleaning left. So a lower score does not prove that brain signal was lost, and a score
# on cleaned data does not prove that it came from the brain.
#
# :doc:`/decoding` has the other decoders and splits, and results on real recordings.
