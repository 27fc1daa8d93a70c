"""
.. _tut-n2pc:

========================================
An N2pc study: choose what is removed
========================================

The N2pc is a small negativity at the back of the head, opposite a target. People also
shift their gaze a little toward the target. Such shifts are too small to detect one by
one, but they add up in the average. We look at the components, and then remove the
shifts with a calibration.

The recordings are from PhysioNet's EEG Motor Movement/Imagery data set (Schalk et al.
2004). We add the N2pc and the small shifts, so that we know the right answer.
"""

# %%
# A calibration
# -------------
# In your study, record half a minute of deliberate blinks and large glances. Here, a
# run in which the person looks at cues on the left and right does that job.

import matplotlib.pyplot as plt
import mne
import numpy as np
from mne.datasets import eegbci

from mne_ae_denoise import AEDenoise

mne.set_log_level("warning")
cap = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()


def read(run):
    """Read 19 channels of one run."""
    (fname,) = eegbci.load_data(1, [run], update_path=False)
    raw = mne.io.read_raw_edf(fname, preload=True)
    eegbci.standardize(raw)
    return raw.pick(cap).crop(0, raw.times[-1] - 1).filter(0.1, 40)


calibration = read(4)

# %%
# The task
# --------
# We build it on a minute of rest. After each target comes an N2pc of 2 µV between P7
# and P8, and a gaze shift of 15 µV between F7 and F8. The shift has the scalp map of
# this person's real glances.

cues = mne.events_from_annotations(calibration, dict(T1=1, T2=2))
glances = mne.Epochs(calibration, *cues, -0.2, 0.6)
difference = glances["T1"].average().data - glances["T2"].average().data
eye_map = difference[:, -40:].mean(axis=1)
eye_map /= eye_map[cap.index("F7")] - eye_map[cap.index("F8")]
posterior = dict(P7=1, P8=-1, P3=0.6, P4=-0.6, O1=0.6, O2=-0.6)
n2pc_map = np.array([posterior.get(name, 0) for name in cap])

rest = read(1)
times = np.arange(112) / 160
trial = np.outer(1e-6 * n2pc_map, np.exp(-(((times - 0.25) / 0.05) ** 2)))
trial += np.outer(
    15e-6 * eye_map, np.interp(times, [0.3, 0.34, 0.56, 0.6], [0, 1, 1, 0])
)
onsets = np.arange(160, rest.n_times - 160, 144)
sides = np.random.default_rng(0).permutation(np.resize([1, -1], len(onsets)))
events = np.c_[onsets, np.zeros_like(onsets), np.where(sides > 0, 1, 2)]
added = np.zeros_like(rest.get_data())
for onset, side in zip(onsets, sides, strict=True):
    added[:, onset : onset + len(times)] += side * trial
raw = rest.copy().apply_function(lambda x: x + added, channel_wise=False)

# %%
# Look at the components
# ----------------------
# Each map has a score, and the search accepts a component from a score of 1. Those that
# it declined are shown with the reason. To remove one, add its number to ``exclude``.

default = AEDenoise(rng=0).fit(raw)
default.plot_components()

# %%
# With the calibration, the pattern of the saccades is known. ``eyes="always"`` removes
# it at all times, as ICA would. That takes more brain signal, and ``loss_`` says how
# much.

always = AEDenoise(eyes="always", rng=0).fit(raw, calibration=calibration)
always.exclude = ["blinks", "saccades", "muscle"]
always.plot_properties(raw, picks=["blinks", "saccades"])
for ae in (default, always):
    print({band: f"{share:.0%}" for band, share in ae.loss_.items()})

# %%
# The lateralised difference wave
# -------------------------------
# We subtract the side of the target from the opposite side. A minute has too few
# trials to show 2 µV, so we also subtract the same wave of the run without our
# additions. What remains is what each cleaning lets through.


def lateralised(inst, left, right):
    """Return contralateral minus ipsilateral, in µV."""
    epochs = mne.Epochs(inst, events, dict(left=1, right=2), -0.1, 0.7, picks=cap)
    waves = [
        epochs[side].average().get_data([left, right]) for side in ("left", "right")
    ]
    (a, b), (c, d) = waves
    return epochs.times, 1e6 * (b - a + c - d) / 2


cleanings = {
    "No cleaning": lambda inst: inst,
    "Default": default.apply,
    'Calibration, eyes="always"': always.apply,
}
fig, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for name, clean in cleanings.items():
    with_task, without = clean(raw.copy()), clean(rest.copy())
    for ax, pair in zip(axes, [("F7", "F8"), ("P7", "P8")], strict=True):
        t, wave = lateralised(with_task, *pair)
        ax.plot(t, wave - lateralised(without, *pair)[1], label=name)
        ax.set(title="/".join(pair), xlabel="Time (s)", ylabel="Contra − ipsi (µV)")
axes[0].legend(frameon=False, fontsize="small")

# %%
# At the front, the default leaves about half of the gaze shift, and the calibration
# almost none. At the back, the shift is the step after 0.3 s, which could pass for a
# sustained response. Here a little too much of it is subtracted, since a pattern is
# only an estimate. The N2pc before it keeps its size.
# :doc:`/choosing` gives figures for more people. To also drop the trials with large eye
# movements, see ``max_eye_movement`` in :func:`~mne_ae_denoise.preprocess`.
