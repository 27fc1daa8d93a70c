"""Read the public recordings into the raw material of the training mixtures."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import mne
import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.signal import resample_poly, welch
from scipy.signal.windows import tukey

from mne_ae_denoise import AEDenoise
from mne_ae_denoise._signal.windows import pad_to
from mne_ae_denoise._utils.electrodes import (
    canonical_names,
    direction_of,
    positions_from_names,
    standard_montage,
)
from mne_ae_denoise._utils.types import Array
from mne_ae_denoise.kinds.unet._3_filters.features import RATE

from .. import manifest
from ..manifest import Use
from .provenance import code_digest

CAP = """
    Fp1 Fpz Fp2 AF7 AF3 AFz AF4 AF8 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCz FC2
    FC4 FC6 FT8 T9 T7 C5 C3 C1 Cz C2 C4 C6 T8 T10 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8
    P7 P5 P3 P1 Pz P2 P4 P6 P8 PO7 PO3 POz PO4 PO8 O1 Oz O2 Iz
""".split()
NEAREST_IN_CAP = {"AF1": "AF3", "AF2": "AF4", "PO1": "PO3", "PO2": "PO4"}
NEAREST_IN_CAP |= {"TP9": "T9", "TP10": "T10"}

_TRAINED_SHARE = 0.85
#: Of a child's calmest seconds: if v1 takes more of the amplitude, they are not clean.
_CLEAN_ENOUGH = 0.15
#: Times the cleaned level: an estimate this large holds next to no brain signal.
_SURE = 1.5
#: Power below 3 Hz over that at 4 to 13 Hz: most that is EEG, and least that is not.
_MOST_DELTA, _POOR_CONTACT = 4, 12

#: Named lists of arrays. ``brain_*`` rows follow ``CAP``, NaN where not recorded.
Sources = dict[str, list[Array]]


def load_sources(data: Path, work: Path, split: Use) -> Sources:
    """Return one split's material, prepared once and then kept in ``work``."""
    path = work / f"sources-{split}-{code_digest('sources')}.npz"
    if not path.exists():
        with mne.use_log_level("error"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            items = list(_prepare(data, split))
        arrays = {f"{k}-{i}": x.astype(np.float32) for i, (k, x) in enumerate(items)}
        work.mkdir(parents=True, exist_ok=True)
        np.savez(path.with_suffix(".part.npz"), **arrays)  # type: ignore[arg-type]
        path.with_suffix(".part.npz").replace(path)
    sources: Sources = defaultdict(list)
    with np.load(path) as stored:
        for key in stored:
            sources[key.split("-")[0]].append(stored[key])
    return dict(sources)


def _prepare(data: Path, split: Use) -> Iterator[tuple[str, Array]]:
    """Yield named arrays. Every file comes from the manifest, by its use."""
    if split not in ("train", "validation"):
        raise ValueError(f"Training may not read files whose use is {split!r}.")
    share = partial(manifest.files, data, use=split)
    for path in share("eegmat"):
        raw = _read(path)
        raw.crop(0, min(150, raw.times[-1]))
        yield "brain_eegmat", _on_cap(raw, raw.get_data()[:, RATE : -2 * RATE])
    for path in share("uci"):
        raw = _read(path)
        trials = raw.get_data().reshape(len(raw.ch_names), -1, RATE)[..., 3:-3]
        yield "brain_uci", _on_cap(raw, _splice(_quietest(trials, 0.8)))
    for path in share("muse"):
        raw = _read(path, notch=True).filter(0.3, None)
        x = raw.get_data()
        windows = x[:, : x.shape[1] // 256 * 256].reshape(len(x), -1, 256)
        quiet = _quietest(windows, 0.35)
        if np.ptp(quiet, axis=2).max() < 90e-6:
            yield "brain_muse", _on_cap(raw, _splice(quiet))
        yield from _large_events(x)
    for runs in manifest.people(data, "eegmmidb", split).values():
        for group in [runs[:2], *([run] for run in runs[2:])]:
            yield from _decompose(group)
    for path in share("openbci"):
        raw = mne.io.read_raw(path, preload=True).notch_filter(60).filter(0.3, None)
        yield from _large_events(raw.resample(RATE).get_data()[:, 5 * RATE : -5 * RATE])
    for path in share("children"):
        yield from _child(_read(path, notch=True).filter(0.3, None))
    for path in share("headset"):
        yield from _headset(_read(path, notch=True).filter(0.3, None))
    for path in share("groppe"):
        yield from (("response", x) for x in read_responses(path))
    # These two are one recording each, whose end is held out.
    eog, emg = (
        np.load(manifest.files(data, name, "train")[0])["data"].astype(float)
        for name in ("yasa", "biosppy")
    )
    eog = resample_poly(eog, 1, 2, axis=1)
    for name, x in [
        ("eog", eog[0] - eog[1]),
        ("emg", resample_poly(emg - emg.mean(), RATE, 1000)),
    ]:
        cut = int(_TRAINED_SHARE * len(x))
        yield name, x[:cut] if split == "train" else x[cut:]


def read_responses(path: Path) -> Array:
    """Return each person's evoked response on ``CAP``, a second of it at ``RATE``."""
    cap = [direction_of(xyz) for xyz in positions_from_names(CAP).values()]
    found = []
    for evoked in mne.read_evokeds(path):
        evoked.drop_channels("A2", on_missing="ignore").resample(RATE)
        places = np.array([channel["loc"][:3] for channel in evoked.info["chs"]])
        places /= np.linalg.norm(places, axis=1, keepdims=True)
        x = pad_to(evoked.data, RATE)[:, :RATE] * tukey(RATE, 0.2)
        found.append(RBFInterpolator(places, x, smoothing=1e-3)(cap))
    return np.array(found)


def read_on_cap(path: Path) -> Array:
    """Return a recording on ``CAP`` as it is, but for hum and the slowest drift."""
    raw = _read(path, notch=True).filter(0.1, None)
    return _on_cap(raw, raw.get_data()[:, RATE : -2 * RATE])


def _child(raw: mne.io.BaseRaw) -> Iterator[tuple[str, Array]]:
    """Yield a child's calm EEG, and the artifacts v1 is sure of: model-labelled."""
    ae = AEDenoise(fit_params={"weights": "v1"}, cache=False, rng=0).fit(raw)
    parts = np.array(
        [ae.get_artifacts(raw, exclude=[c]).get_data() for c in ae.exclude]
    )
    x, removed = raw.get_data(), parts.sum(0)
    windows = np.vstack([x, removed])[:, : x.shape[1] // 256 * 256]
    calm, taken = np.split(
        _quietest(windows.reshape(len(windows), -1, 256), 0.5, len(x)), 2
    )
    if taken.std() < _CLEAN_ENOUGH * calm.std():
        yield "brain_children", _on_cap(raw, _splice(calm))
    level = np.median((x - removed).std(1))
    size = np.sqrt(gaussian_filter1d(removed**2, RATE / 8).max(0)) / level
    sure = gaussian_filter1d(
        maximum_filter1d(1.0 * (size > _SURE), RATE // 2), RATE / 16
    )
    if sure.mean() > 0.05:
        yield "remix", np.array([_on_cap(raw, part * sure / level) for part in parts])


def _headset(raw: mne.io.BaseRaw) -> Iterator[tuple[str, Array]]:
    """Yield a headset's calm EEG if it has any, and its electrodes of poor contact."""
    x = raw.get_data()[:, 2 * RATE : -2 * RATE]
    windows = x[:, : x.shape[1] // 256 * 256].reshape(len(x), -1, 256)
    calm = mne.filter.filter_data(_splice(_quietest(windows, 0.4)), RATE, 1, None)
    if _slowness(calm).max() < _MOST_DELTA:
        yield "brain_headset", _on_cap(raw, calm)
    own = x - np.median(x, axis=0)
    for channel in own[_slowness(own) > _POOR_CONTACT]:
        # Its alpha is the brain's, so only the slow part is taken.
        slow = mne.filter.filter_data(channel, RATE, None, 3.5, h_trans_bandwidth=4)
        yield "contact", slow / slow.std()


def _slowness(x: Array) -> Array:
    freqs, power = welch(x, RATE, nperseg=4 * RATE, average="median")
    return power[:, freqs < 3].sum(1) / power[:, (freqs >= 4) & (freqs < 13)].sum(1)


def _read(path: Path, notch: bool = False) -> mne.io.BaseRaw:
    raw = mne.io.read_raw_edf(path, preload=True)
    raw.rename_channels(lambda name: NEAREST_IN_CAP.get(name, name))
    spelling = dict(zip(canonical_names(CAP), CAP, strict=True))
    keys = dict(zip(raw.ch_names, canonical_names(raw.ch_names), strict=True))
    raw.pick([name for name, key in keys.items() if key in spelling])
    raw.rename_channels(lambda name: spelling[keys[name]])
    if notch:
        raw.notch_filter([50, 60], notch_widths=1)
    return raw.resample(RATE)


def _on_cap(raw: mne.io.BaseRaw, x: Array) -> Array:
    full = np.full((len(CAP), x.shape[1]), np.nan)
    full[[CAP.index(name) for name in raw.ch_names]] = x
    return full


def _quietest(windows: Array, fraction: float, n_rows: int | None = None) -> Array:
    size = np.ptp(windows[:n_rows], axis=2)
    size = (size / (np.median(size, axis=1, keepdims=True) + 1e-9)).max(0)
    return windows[:, size <= np.quantile(size, fraction)]


def _splice(windows: Array, overlap: int = 24) -> Array:
    """Join separate windows with fades of constant power."""
    n_channels, n_windows, length = windows.shape
    rise = np.sin(np.linspace(0, np.pi / 2, overlap))
    fade = np.r_[rise, np.ones(length - 2 * overlap), rise[::-1]]
    hop = length - overlap
    out = np.zeros((n_channels, n_windows * hop + overlap))
    for i, window in enumerate(windows.swapaxes(0, 1)):
        out[:, i * hop : i * hop + length] += fade * (window - window.mean(1)[:, None])
    return out[:, overlap:-overlap]


def _large_events(x: Array) -> Iterator[tuple[str, Array]]:
    """Cut out 2 s events so large that the EEG under them is negligible."""
    for channel in x:
        floor = np.quantile(
            channel[: len(channel) // 128 * 128].reshape(-1, 128).std(1), 0.2
        )
        free = np.abs(channel)
        free[:RATE] = free[-RATE:] = 0
        for _ in range(8):
            peak = free.argmax()
            event = channel[peak - RATE : peak + RATE]
            if free[peak] < 8 * floor:
                break
            free[max(peak - 2 * RATE, 0) : peak + 2 * RATE] = 0
            if event.std() > 5 * floor:
                yield "event", event / event.std()


def _decompose(runs: list[Path]) -> Iterator[tuple[str, Array]]:
    """Split real 64-channel EEG into eye sources, muscle sources and the rest.

    The sources are model-labelled: eyes by ICLabel, muscle by its spectrum.
    """
    from mne_icalabel import label_components

    raws = [_read(run, notch=True).reorder_channels(CAP) for run in runs]
    raws = [raw.crop(0, raw.times[-1] - 1.5).filter(0.3, None) for raw in raws]
    raw = mne.concatenate_raws(raws).set_montage(standard_montage("standard_1005"))
    prepared = raw.copy().filter(1, 50).set_eeg_reference()
    options = {"ortho": False, "extended": True}
    ica = mne.preprocessing.ICA(
        40, method="picard", fit_params=options, max_iter=120, random_state=0
    ).fit(prepared)
    labels = np.array(label_components(prepared, ica, "iclabel")["labels"])
    narrow = ica.get_sources(prepared).get_data()
    patterns = np.linalg.lstsq(narrow.T, raw.copy().filter(1, 50).get_data().T)[0].T
    courses = ica.get_sources(raw.copy().set_eeg_reference()).get_data()
    freqs, power = welch(narrow, RATE, nperseg=RATE)
    fast, slow = (
        power[:, (freqs >= a) & (freqs <= b)].mean(1) for a, b in [(25, 45), (5, 14)]
    )
    eye = labels == "eye blink"
    muscle = ~eye & (fast > 0.6 * slow)
    noise = np.isin(labels, ["heart beat", "channel noise"])
    for name, found in [("eye", eye), ("muscle", muscle)]:
        if found.any():
            yield f"{name}_patterns", patterns[:, found]
            yield f"{name}_courses", courses[found]
    drop = eye | muscle | noise
    yield "brain_eegmmidb", _calm(raw.get_data() - patterns[:, drop] @ courses[drop])


def _calm(x: Array) -> Array:
    """Leave out the drift and the loud stretches that ICA did not take."""
    x = mne.filter.filter_data(x.astype(float), RATE, 0.8, None)
    windows = x[:, : x.shape[1] // 384 * 384].reshape(len(x), -1, 384)
    return _splice(_quietest(windows, 0.6))
