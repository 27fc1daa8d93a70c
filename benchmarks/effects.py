"""What does cleaning do to effects that were really recorded?

python -m benchmarks.effects DATA none ica asr unet spatial

Each effect is the mean amplitude at a site and in a window that are usual for its
component, and that were set before any cleaning was tried.
"""

from typing import NamedTuple

import mne
import numpy as np
from scipy.stats import ttest_1samp, ttest_ind

from benchmarks.scoreboard.methods import make_parser, model_of, parse
from benchmarks.scoreboard.peers import asr
from mne_ae_denoise._utils.electrodes import electrode_positions
from mne_ae_denoise.evaluation._eyes import eye_derivations

EYE_SHARE = 0.15  # of an eye derivation's variance, as for the scoreboard's ica_eyes


class Study(NamedTuple):
    files: str
    sites: list[list[str]]  # each is averaged
    window: tuple[float, float]


EARS = [["TP9", "TP10"]]
STUDIES = {
    "Attention, P3": Study("erp/eeglab_attention_*", [["Pz"], ["Fz"]], (0.3, 0.5)),
    "Speller, P3": Study("adults/speller_*", [["Pz"], ["Fz"]], (0.3, 0.5)),
    "Brain Invaders, P3": Study("erp/brain_invaders_*", [["Pz"], ["Fz"]], (0.3, 0.5)),
    "Muse oddball 1": Study("erp/muse_p300_1_*", EARS, (0.3, 0.5)),
    "Muse oddball 3": Study("erp/muse_p300_3_*", EARS, (0.3, 0.5)),
    "Muse faces, N170": Study("erp/muse_n170_1_*", EARS, (0.15, 0.25)),
}


def read(data, pattern):
    paths = sorted(data.glob(pattern))
    raws = [mne.io.read_raw(path, preload=True) for path in paths]
    return mne.concatenate_raws([raw.filter(0.1, 30, picks="all") for raw in raws])


def eye_ica(raw):
    """Drop the components that hold the eyes, on whatever cap there is."""
    seen = raw.copy().pick("eeg").filter(1, None)
    options = {"ortho": False, "extended": True}
    n = min(30, len(seen.ch_names))
    ica = mne.preprocessing.ICA(n, method="picard", fit_params=options, rng=0)
    ica.fit(seen, decim=4).exclude = []
    seen.filter(None, 10)
    sources = ica.get_sources(seen).get_data()
    for eye in eye_derivations(seen.ch_names, electrode_positions(seen.info)).values():
        shares = np.corrcoef(eye.of(seen.get_data()), sources)[0, 1:] ** 2
        ica.exclude += np.flatnonzero(shares > EYE_SHARE).tolist()
    return ica


def clean(name, raw):
    if name == "none":
        return raw
    if name == "asr":
        eeg = raw.copy().pick("eeg")
        return eeg.apply_function(lambda _: asr(eeg)(eeg), channel_wise=False)
    model = eye_ica(raw) if name == "ica" else model_of(name).fit(raw)
    return model.apply(raw.copy())


def effect(raw, site, window):
    """Return targets less other trials, or targets alone: µV, Cohen's d, t and SME."""
    ids = {
        n: i
        for i, n in enumerate(("target", "other"))
        if n in raw.annotations.description
    }
    events, _ = mne.events_from_annotations(raw, ids)
    epochs = mne.Epochs(
        raw, events, ids, -0.2, 0.8, event_repeated="drop", preload=True
    )
    scores = [
        epochs[name]
        .get_data(site, units="uV", tmin=window[0], tmax=window[1])
        .mean((1, 2))
        for name in ids
    ]
    if len(scores) == 1:
        size, t = scores[0].mean(), ttest_1samp(scores[0], 0).statistic
    else:
        size = scores[0].mean() - scores[1].mean()
        t = ttest_ind(*scores, equal_var=False).statistic
    spread = np.concatenate([x - x.mean() for x in scores]).std(ddof=len(scores))
    return size, size / spread, t, size / t


def main():
    parser = make_parser(__doc__)
    parser.add_argument("methods", nargs="+")
    args, _ = parse(parser)
    rows = [["", *args.methods], ["---"] * (1 + len(args.methods))]
    for title, study in STUDIES.items():
        raw = read(args.data, study.files)
        own = [[f"{title}, {'/'.join(site)}"] for site in study.sites]
        for name in args.methods:
            too_few = name == "spatial" and len(raw.ch_names) < 6
            cleaned = None if too_few else clean(name, raw)
            for row, site in zip(own, study.sites, strict=True):
                if cleaned is None:
                    row.append("n/a")
                    continue
                size, d, t, sme = effect(cleaned, site, study.window)
                row.append(f"{size:.2f} ± {sme:.2f}<br>d {d:.2f}, t {t:.1f}")
        rows += own
    print("\n".join(f"| {' | '.join(row)} |" for row in rows))


if __name__ == "__main__":
    main()
