"""Set the audit's verdict against the truth that benchmarks.cohort knows.

    python -m benchmarks.verdicts DATA [--trained] [--json FILE] [--traces FOLDER]

Each person is cleaned in several ways, some of them poor on purpose. The truth is the
share of their own blinks that is left, and the distortion of real ERPs that were added.
--trained takes the people on whom the verdict's limits are chosen, and no others.
--traces draws each good cleaning that was sent to be looked at.
"""

import json
from collections import Counter
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.cohort import OwnBlinks, PlantedERPs, recordings
from benchmarks.scoreboard.methods import make_parser, model_of, parse
from benchmarks.scoreboard.peers import EYE_SITES, eye_ica
from mne_ae_denoise import audit

RATINGS = "look", "cannot tell", "good"
#: In %. A cleaning is bad if one error is over its limit, and good if both are under.
BAD_BLINK, BAD_DISTORTION, GOOD = 35, 25, 15


def cleanings(raw):
    """Yield each cleaning's name, its fitted model and the options of ``apply``."""
    unet = model_of("unet").fit(raw)
    yield "unet", unet, {}
    yield "unet, strength 0.6", unet, {"strength": 0.6}
    yield "spatial", model_of("spatial").fit(raw), {}
    start = raw.copy().crop(0, 10)
    yield "spatial, fitted on 10 s", model_of("spatial").fit(start), {}
    if set(EYE_SITES) <= set(raw.ch_names):
        yield "ICA", eye_ica(raw), {}


def judged(group, person, raw, data):
    """Yield the truth and the verdict of each cleaning, and the cleaned data."""
    erps, blinks = PlantedERPs(raw, data), OwnBlinks(raw)
    for name, model, options in cleanings(erps.raw):
        cleaned, with_erps = (
            model.apply(x.copy(), **options).get_data() for x in (raw, erps.raw)
        )
        result = audit(model, raw, **options)
        row = {
            "recording": f"{person}, {group}",
            "cleaning": name,
            "blink": blinks.left(cleaned) if blinks else np.nan,
            "distortion": erps.distortion(with_erps, cleaned),
            "audit_blink": 100 * result.left["blink"],
            "audit_distortion": 100 * result.distortion,
            "rating": result.rating,
            "findings": [(f.topic, f.what) for f in result.findings],
        }
        yield row, cleaned


def truth_of(row):
    """Without six clear blinks, only the distortion is known."""
    if row["blink"] > BAD_BLINK or row["distortion"] > BAD_DISTORTION:
        return "bad"
    if row["distortion"] < GOOD and np.isnan(row["blink"]):
        return "little distortion, blinks unknown"
    return "good" if max(row["distortion"], row["blink"]) < GOOD else "between"


def table(rows):
    """Count the ratings of each truth, and what the findings were about."""
    lines = [["Truth", "n", *RATINGS, "Topics of the findings"], ["---"] * 6]
    for truth in sorted(set(map(truth_of, rows))):
        own = [row for row in rows if truth_of(row) == truth]
        ratings = Counter(row["rating"] for row in own)
        topics = Counter(t for row in own for t in dict(row["findings"]))
        said = ", ".join(f"{topic} {n}" for topic, n in topics.most_common())
        lines.append([truth, str(len(own)), *(str(ratings[r]) for r in RATINGS), said])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def draw(row, raw, cleaned, folder):
    """Draw up to 20 channels before and after cleaning, under the findings."""
    fig, ax = plt.subplots(figsize=(18, 11), layout="constrained")
    some = slice(None, None, -(-len(cleaned) // 20))
    offsets = -200 * np.arange(len(cleaned[some]))
    for x, colour in (raw.get_data(), "tab:red"), (cleaned, "black"):
        ax.plot(raw.times, 1e6 * x[some].T + offsets, colour, lw=0.4)
    ax.set_yticks(offsets, raw.ch_names[some])
    ax.set(title="\n".join(what for _, what in row["findings"]), xmargin=0)
    fig.savefig(folder / f"{row['recording']}, {row['cleaning']}.png", dpi=90)
    plt.close(fig)


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--trained", action="store_true")
    parser.add_argument("--json", type=Path, help="is continued if it exists")
    parser.add_argument("--traces", type=Path)
    args, _ = parse(parser)
    rows, people = [], list(recordings(args.data))
    if args.trained:
        held_out = {person for _, person, _ in people}
        people = [own for own in recordings(args.data, True) if own[1] not in held_out]
        people = [own for own in people if OwnBlinks(own[2])]
    if args.json and args.json.exists():
        rows = json.loads(args.json.read_text(encoding="utf-8"))
    for group, person, raw in people:
        if any(row["recording"] == f"{person}, {group}" for row in rows):
            continue
        for row, cleaned in judged(group, person, raw, args.data):
            rows.append(row)
            if args.traces and truth_of(row) == "good" and row["rating"] == "look":
                draw(row, raw, cleaned, args.traces)
        if args.json:
            args.json.write_text(json.dumps(rows, indent=1), encoding="utf-8")
    print(table(rows), end="\n\nOf unet with its defaults:\n\n")
    print(table([row for row in rows if row["cleaning"] == "unet"]))
    for key in ("blink", "distortion"):
        errors = np.array([abs(row[key] - row[f"audit_{key}"]) for row in rows])
        middle, high = np.nanpercentile(errors, [50, 90])
        print(f"Error of the audit's {key}: median {middle:.0f}, 90% {high:.0f} points")


if __name__ == "__main__":
    main()
