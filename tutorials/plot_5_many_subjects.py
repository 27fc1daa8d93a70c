"""
.. _tut-cache:

===================================
The montage cache and many subjects
===================================

Kinds that train, such as ``"cae"``, take a while. Their weights are cached by
*montage*, the set of electrodes and the sampling rate. So a script that is run again
does not train again, and a new subject can use the weights of earlier ones.
"""

# %%
# A cache of our own
# ------------------
# The cache is on by default, in your platform's cache folder. This tutorial moves it to
# a temporary one, so that it starts empty.

import os
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import mne

from mne_ae_denoise import (
    AEDenoise,
    compare,
    list_cache,
    read_ae_denoise,
    simulate_epochs,
)

mne.set_log_level("warning")
folder = TemporaryDirectory()
os.environ["MNE_AE_DENOISE_CACHE"] = folder.name

subjects = [
    simulate_epochs("biosemi16", n_epochs=60, artifacts=["muscle", "mains"], rng=seed)[
        0
    ]
    for seed in range(8)
]
pilots, later = subjects[:3], subjects[3:]

# %%
# One model for several subjects
# ------------------------------
# ``fit`` accepts a list of recordings. The second call has the same data, options and
# seed, so it loads the first one's result. If you change any of them, it trains again.
# So with the default ``cache=True`` and a seed, the result never depends on what you
# ran before.

for attempt in ("first", "second"):
    start = perf_counter()
    ae = AEDenoise("cae", rng=0).fit(pilots)
    print(f"The {attempt} fit took {perf_counter() - start:.2f} s")
print("Cached montages:", [path.parent.name for path in list_cache()])
ae.plot_loss()

# %%
# New subjects, without training
# ------------------------------
# :meth:`~mne_ae_denoise.AEDenoise.from_cache` takes the latest weights of the montage,
# in whatever order or spelling the channels come. The model adapts its scale to each
# recording that it cleans.

ae = AEDenoise.from_cache(later[0].info, "cae")
cleaned = [ae.apply(epochs.copy()) for epochs in later]

# %%
# Given lists, :func:`~mne_ae_denoise.compare` averages over subjects, and gives
# confidence intervals across them. ``"cae"`` only smooths, so we compare it with a
# plain low-pass filter. The maps show the gain in SNR, which rewards smoothing.

filtered = [epochs.copy().filter(None, 15, method="iir") for epochs in later]
result = compare(later, {"shared cae": cleaned, "15 Hz low-pass": filtered})
print(result)
result.plot_topomaps()

# %%
# Keep the model that you publish with
# ------------------------------------
# The latest weights change with the next fit, and a full cache deletes its old entries.
# A saved file stays as it is, and opens in every later release. See :doc:`/cache`.

fname = Path(folder.name) / "study-ae.h5"
ae.save(fname)
print(read_ae_denoise(fname))

del os.environ["MNE_AE_DENOISE_CACHE"]
folder.cleanup()

# sphinx_gallery_thumbnail_number = 2
