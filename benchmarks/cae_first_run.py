"""Time the ``cae`` one-liner on real Epochs, and set it beside PCA on held-out trials.

    python benchmarks/cae_first_run.py DATA [--out FOLDER]

The first file's time includes importing torch. The cache starts empty.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
from sklearn.decomposition import PCA

from mne_ae_denoise import AEDenoise, compare, plot_snr_gain, read_ae_denoise

RECORDINGS = {
    "eeglab_attention": ("erp/eeglab_attention_raw.fif.gz", ["target"]),
    "S001R04": ("MNE-eegbci-data/files/eegmmidb/1.0.0/S001/S001R04.edf", ["T1", "T2"]),
}


def run(name, path, events, scratch, out):
    def lazy_epochs():
        return mne.Epochs(mne.io.read_raw(path), event_id=events, tmin=-0.2, tmax=0.6)

    epochs, start = lazy_epochs(), time.perf_counter()
    AEDenoise(kind="cae", rng=0).fit(epochs).apply(epochs)
    print(f"\n{name}: fit and apply in {time.perf_counter() - start:.1f} s")
    before, start = lazy_epochs(), time.perf_counter()
    ae = AEDenoise(kind="cae", rng=0).fit(before)
    print(f"the same fit from the cache in {time.perf_counter() - start:.2f} s")
    start = time.perf_counter()
    before.load_data()
    print(f"MNE reads these epochs in {time.perf_counter() - start:.2f} s")
    start = time.perf_counter()
    AEDenoise(kind="cae", rng=0).fit(before)
    print(f"from the cache, once they are read: {time.perf_counter() - start:.2f} s")
    ae.save(scratch / f"{name}-ae.h5")
    again = read_ae_denoise(scratch / f"{name}-ae.h5").apply(lazy_epochs())
    print(
        "saved, read and applied:", np.array_equal(again.get_data(), epochs.get_data())
    )
    figure = plot_snr_gain(before, epochs, show=False)
    figure.savefig((out or scratch) / f"{name}_snr_gain.png", dpi=120)

    before.pick("eeg")
    split = round(0.7 * len(before))
    train, test = before[:split], before[split:]
    pca = PCA(0.95).fit(np.vstack(train.get_data()))
    vectors = pca.inverse_transform(pca.transform(np.vstack(test.get_data())))
    cleaned = {
        "cae": AEDenoise(kind="cae", rng=0).fit(train).apply(test.copy()),
        "pca": vectors.reshape(test.get_data().shape),
    }
    print(f"fitted on the first {split} trials, and scored on the rest:")
    print(compare(test, cleaned))
    late = test.times > 0
    x, y = (e.get_data().mean(0)[:, late] for e in (test, cleaned["cae"]))
    print(
        f"cae keeps {(x * y).sum() / (x * x).sum():.0%} of the average, noise and all"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of real recordings")
    parser.add_argument("--out", type=Path, help="an existing folder for the topomaps")
    args = parser.parse_args()
    mne.set_log_level("warning")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["MNE_AE_DENOISE_CACHE"] = scratch
        for name, (path, events) in RECORDINGS.items():
            run(name, args.data / path, events, Path(scratch), args.out)


if __name__ == "__main__":
    main()
