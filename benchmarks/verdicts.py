"""Print the cautions of every scored and validation recording, and draw its traces.

python -m benchmarks.verdicts DATA FOLDER

The pictures in FOLDER show whether each caution is true, and what was missed.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np

from benchmarks.scoreboard.methods import make_parser, model_of, parse
from mne_ae_denoise import audit, find_bad_channels
from mne_ae_denoise._utils.electrodes import electrode_positions, type_from_name
from mne_ae_denoise.evaluation._eyes import eye_derivations
from pretrained import manifest

ROWS_A_PAGE, SECONDS_DRAWN = 10, 60


def recordings(data):
    """Yield each recording at 0.1 to 40 Hz, with its bad channels marked."""
    for entry in manifest.entries():
        if entry.use == "train" or not entry.path.endswith((".edf", "raw.fif.gz")):
            continue
        raw = mne.io.read_raw(entry.locate(data), preload=True)
        if entry.dataset == "eegmmidb":  # its last second may be flat
            raw.crop(0, raw.times[-1] - 1)
        types = {name: type_from_name(name) for name in raw.ch_names}
        raw.set_channel_types({name: kind for name, kind in types.items() if kind})
        bads = find_bad_channels(raw) if raw.times[-1] > 20 else {}
        raw.info["bads"] = list(bads)
        picks = mne.pick_types(raw.info, eeg=True, eog=True, exclude=())
        name = f"{entry.dataset} {Path(entry.path).name.partition('.')[0]}"
        yield name, raw.filter(0.1, 40, picks=picks), bads


def draw(axes, name, before, after):
    """Draw both eye derivations, and the largest amplitude above 30 Hz."""
    for raw, colour in ((before, "tab:red"), (after, "black")):
        raw = raw.copy().crop(0, min(SECONDS_DRAWN, raw.times[-1]))
        raw.pick("eeg", exclude="bads")
        found = eye_derivations(raw.ch_names, electrode_positions(raw.info))
        x = raw.copy().filter(None, 10).get_data(units="uV")
        traces = [
            found[key].of(x) if key in found else x[0]
            for key in ("vertical", "horizontal")
        ]
        traces.append(np.abs(raw.filter(30, None).get_data(units="uV")).max(0))
        for ax, trace in zip(axes, traces, strict=True):
            ax.plot(raw.times, trace, color=colour, lw=0.5)
            ax.margins(x=0)
    axes[0].set_title(name, loc="left", fontsize="medium", pad=1)


def main():
    parser = make_parser(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--method", default="unet")
    args, _ = parse(parser)
    args.folder.mkdir(exist_ok=True)
    for index, (name, raw, bads) in enumerate(recordings(args.data)):
        page, row = divmod(index, ROWS_A_PAGE)
        if not row:
            plt.close("all")
            fig, grid = plt.subplots(
                ROWS_A_PAGE, 3, figsize=(19, 12), sharex=True, width_ratios=[2, 2, 1]
            )
            fig.subplots_adjust(0.03, 0.03, 0.99, 0.98, 0.1, 0.3)
        model = model_of(args.method).fit(raw)
        cleaned = model.apply(raw.copy())
        result = audit(model, raw, bads=bads)
        print(f"{name}: {result.verdict}", *result.cautions, sep="\n    ", flush=True)
        draw(grid[row], name, raw, cleaned)
        if row == ROWS_A_PAGE - 1:
            fig.savefig(args.folder / f"{page}.png", dpi=90)
    fig.savefig(args.folder / f"{page}.png", dpi=90)


if __name__ == "__main__":
    main()
