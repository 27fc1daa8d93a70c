"""
.. _tut-bids:

============
A BIDS study
============

One call cleans a BIDS dataset, and writes a derivative with a report for each
participant. We try it on three people from PhysioNet's EEG Motor Movement/Imagery data
set (Schalk et al. 2004).
"""

# %%
# A small dataset
# ---------------
# If your study is in BIDS already, skip this step.

from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import mne
import pandas as pd
from mne.datasets import eegbci
from mne_bids import BIDSPath, print_dir_tree, read_raw_bids, write_raw_bids

from mne_ae_denoise import denoise_bids

mne.set_log_level("warning")
folder = TemporaryDirectory()
root = Path(folder.name) / "study"

for subject in (1, 2, 3):
    (fname,) = eegbci.load_data(subject, [4], update_path=False)
    raw = mne.io.read_raw_edf(fname, preload=True).crop(0, 60, verbose="error")
    eegbci.standardize(raw)
    raw.info["line_freq"] = 60
    path = BIDSPath(subject=f"{subject:02}", task="imagine", root=root)
    write_raw_bids(raw, path, format="BrainVision", allow_preload=True, verbose="error")

# %%
# Clean it
# --------
# The original dataset is not changed. In a shell, the same command is
# ``mne-ae-denoise bids study study/derivatives/mne-ae-denoise participant``; add
# ``--n-jobs`` to use more cores. The derivative holds the cleaned data with their
# sidecars. Its folder ``aedenoise/`` holds each model, and the log of what it removed.

out = root / "derivatives" / "mne-ae-denoise"
result = denoise_bids(root, out)
print(result)
print_dir_tree(out / "sub-01")

# %%
# Finished recordings are skipped, so the same call resumes a run that was interrupted,
# or takes in new participants.

print(denoise_bids(root, out))

# %%
# Check the group
# ---------------
# The group level writes ``group.html`` and ``group.tsv``, with a row for each
# recording. If a participant stands out, open their report, such as ``sub-01.html``.
# :doc:`/bids` explains each column. We skip the measures of evoked responses, because
# these recordings have too few trials.

denoise_bids(root, out, "group")
table = pd.read_csv(out / "group.tsv", sep="\t")
table.filter(["participant_id", "status", "power_removed", "alpha_kept", "untrusted"])

# %%
# Go on with the analysis
# -----------------------
# The derivative is read like any BIDS dataset. People differ a good deal in how much
# there is to remove.

fig, axes = plt.subplots(3, figsize=(9, 5), sharex=True, layout="constrained")
for ax, path in zip(axes, result.cleaned, strict=True):
    source = path.copy().update(root=root, description=None)
    for label, file, colour in [("before", source, "C3"), ("after", path, "k")]:
        raw = read_raw_bids(file, verbose="error").crop(0, 20, verbose="error")
        trace = raw.get_data("Fp1", units="uV")[0]
        ax.plot(raw.times, trace, colour, linewidth=0.6, label=label)
    ax.set(ylabel=f"sub-{path.subject}\nFp1 (µV)", xlim=(0, 20))
axes[-1].set_xlabel("Time (s)")
fig.legend(*ax.get_legend_handles_labels(), loc="outside upper right", ncols=2)

folder.cleanup()

# %%
# :doc:`/bids` covers shared models, clusters and MNE-BIDS-Pipeline.
