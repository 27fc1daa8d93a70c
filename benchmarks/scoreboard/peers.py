"""What a user would run instead, each at its documented settings.

Needs: python-picard (ica, ica_eyes); mne-icalabel (ica);
mne-denoise (asr); gedai (gedai).
GEDAI's licence is non-commercial and its method has a patent pending: it is a
yardstick here, never a dependency or a design to follow.
"""

import mne
import numpy as np

EYE_SITES = ["Fp1", "Fp2", "F7", "F8", "Cz"]


def unchanged(inst):
    return lambda other: other.get_data()


def decompose(inst):
    """Extended infomax by Picard; also return the high-passed data that it saw."""
    if inst.info["highpass"] < 1:
        inst = inst.copy().filter(1, None)
    n = len(mne.pick_types(inst.info, eeg=True)) - bool(inst.info["custom_ref_applied"])
    options = {"ortho": False, "extended": True}
    model = mne.preprocessing.ICA(n, method="picard", fit_params=options, rng=0)
    return model.fit(inst), inst


def labelled_ica(inst):
    """Exclude what ICLabel calls an artifact at p > 0.8."""
    from mne_icalabel import label_components

    model, seen = decompose(inst)
    found = label_components(seen, model, "iclabel")
    artifact = ~np.isin(found["labels"], ["brain", "other"])
    model.exclude = np.flatnonzero(artifact & (found["y_pred_proba"] > 0.8)).tolist()
    return model


def ica(inst):
    if len(inst.ch_names) < 4:
        return unchanged(inst)
    model = labelled_ica(inst)
    return lambda other: model.apply(other.copy()).get_data()


def eye_ica(inst):
    """Exclude components that hold 15% of the vertical or horizontal eye signal."""
    inst = inst.copy().filter(1, None)
    options = {"ortho": False, "extended": True}
    n = min(30, len(mne.pick_types(inst.info, eeg=True)) - 1)
    model = mne.preprocessing.ICA(
        n, method="picard", fit_params=options, rng=0, max_iter=300
    ).fit(inst, decim=2)

    def joined(x):
        return np.hstack(list(x)) if x.ndim == 3 else x

    inst.filter(None, 10)
    sources = joined(model.get_sources(inst).get_data())
    sites = dict(zip(EYE_SITES, joined(inst.get_data(EYE_SITES)), strict=True))
    eog = [sites["Fp1"] + sites["Fp2"] - 2 * sites["Cz"], sites["F7"] - sites["F8"]]
    shares = np.corrcoef(eog, sources)[:2, 2:] ** 2
    model.exclude = np.flatnonzero(shares.max(0) > 0.15).tolist()
    return model


def ica_eyes(inst):
    """ICA as a careful user runs it, for the eyes alone."""
    if not set(EYE_SITES) <= set(inst.ch_names):
        return lambda other: np.full_like(other.get_data(), np.nan)
    model = eye_ica(inst)
    return lambda other: model.apply(other.copy()).get_data()


def asr(inst):
    """Artifact subspace reconstruction, cutoff 20."""
    from mne_denoise.asr import ASR

    if len(inst.ch_names) < 2:
        return unchanged(inst)
    model = ASR(cutoff=20).fit(inst)
    return lambda other: model.transform(other.copy()).get_data()


def gedai(inst):
    """Multiband GEDAI. It takes the average reference, so needs a full cap."""
    from gedai import MultibandGedai

    if not inst.info["custom_ref_applied"]:
        return lambda other: np.full_like(other.get_data(), np.nan)
    model = MultibandGedai()
    form = "epochs" if isinstance(inst, mne.BaseEpochs) else "raw"
    with mne.use_log_level("ERROR"):
        getattr(model, f"fit_{form}")(inst.copy(), verbose="ERROR")

    def apply(other):
        with mne.use_log_level("ERROR"):
            return getattr(model, f"transform_{form}")(
                other.copy(), verbose="ERROR"
            ).get_data()

    return apply


PEERS = {
    "none": unchanged,
    "ica": ica,
    "ica_eyes": ica_eyes,
    "asr": asr,
    "gedai": gedai,
}
