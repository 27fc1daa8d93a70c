"""Turn figures into tables, and into the plot and tables of docs/scoreboard.md."""

import json
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

FIGURES = Path(__file__).with_name("figures.json")
PAGE = Path(__file__).parents[2] / "docs/scoreboard.md"
HEADINGS = {
    "none": "No cleaning",
    "ica_eyes": "ICA, eyes",
    "ica": "ICA + ICLabel",
    "asr": "ASR",
    "gedai": "GEDAI",
    "unet": "**unet**",
    "spatial": "spatial",
    "unet-v2": "unet v2",
    "unet-v1": "unet v1",
}
#: From a row's key to its name on the page, in turn.
PLAIN = {
    r"^(responses|planted): (gain|distortion|worst loss) (.*) (\S+)$": r"\3: \2 \4",
    r"^rhythms: (\d+ Hz)": r"\1:",
    r"^epochs: (.*) dB": r"\1, as shuffled epochs dB",
    r"^erp: ": "real trials: ",
    r"^motor: ": "left against right hand: ",
    r"^[a-z]+: ": "",
    r"^all ": "all three ",
    r" 1ch": ", 1 channel",
    r" (\d+)ch": r", \1 channels",
    r"^(\d+)ch": r"\1 channels",
    r"\bgain\b": "SNR gain",
    r"_": " ",
    r" (dB|%|s|points|µV)$": r", \1",
}
#: The panels of the plot: the rows that are averaged for the loss, and for the gain.
PANELS = {
    "Real ERPs, full caps": (
        "Distortion of the ERP, %",
        r"responses: distortion .* 19ch",
        r"responses: gain .* 19ch",
    ),
    "Real ERPs, 3–14 channels": (
        "Distortion of the ERP, %",
        r"responses: distortion .* (3|4|14)ch",
        r"responses: gain .* (3|4|14)ch",
    ),
    "Simulated ERP, full caps": (
        "Distortion of the ERP, %",
        r"planted: distortion (19|64)",
        r"planted: gain (19|64)",
    ),
}


def summarise(pairs):
    """Reduce (row, figure) pairs to each row's mean, or to its worst."""
    rows = defaultdict(list)
    for row, figure in pairs:
        rows[row].append(figure)
    return {
        row: round(float((np.max if "worst" in row else np.mean)(figures)), 2)
        for row, figures in rows.items()
    }


def table(scores):
    """Lay out figures by column and row as Markdown."""
    rows = dict.fromkeys(row for figures in scores.values() for row in figures)
    lines = [["", *scores], ["---"] * (len(scores) + 1)]
    for row in rows:
        figures = [scores[method].get(row, np.nan) for method in scores]
        cells = ("n/a" if np.isnan(v) else f"{round(v, 1) + 0:.1f}" for v in figures)
        lines.append([row, *cells])
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def plain(row):
    for pattern, replacement in PLAIN.items():
        row = re.sub(pattern, replacement, row)
    return row[0].upper() + row[1:]


def save(scores):
    """Fill each ``<!-- boards NAMES -->`` of the page, and draw its plot."""

    def fill(match):
        boards = [f"{board}:" for board in match[1].split()]
        order = [row for b in boards for row in stored["unet"] if row.startswith(b)]
        columns = {
            heading: {plain(row): stored[name].get(row, np.nan) for row in order}
            for name, heading in HEADINGS.items()
            if any(row in stored.get(name, ()) for row in order)
        }
        return f"<!-- boards {match[1]} -->\n{table(columns)}\n<!-- end -->"

    stored = json.loads(FIGURES.read_text(encoding="utf-8"))
    for method, figures in scores.items():
        stored.setdefault(method, {}).update(figures)
    FIGURES.write_text(json.dumps(stored, indent=1) + "\n", encoding="utf-8")
    marked = r"(?s)<!-- boards ([\w ]+) -->.*?<!-- end -->"
    page = re.sub(marked, fill, PAGE.read_text(encoding="utf-8"))
    PAGE.write_text(page, encoding="utf-8")
    plot(stored).savefig(PAGE.with_suffix(".png"), dpi=110)


def plot(stored):
    from matplotlib.figure import Figure

    fig = Figure((10, 3.6), layout="constrained")
    panels = zip(fig.subplots(1, len(PANELS), sharey=True), PANELS.items(), strict=True)
    for ax, (title, (label, *patterns)) in panels:
        for (name, heading), marker in zip(HEADINGS.items(), "xvs^Doooo", strict=True):
            own = stored.get(name, {}).items()
            point = [[v for row, v in own if re.match(p, row)] for p in patterns]
            if all(point):
                colour = {
                    "unet": "C3",
                    "unet-v2": "C1",
                    "spatial": "C0",
                    "unet-v1": "C4",
                }.get(name, ".3")
                ax.scatter(
                    *np.mean(point, 1),
                    c=colour,
                    marker=marker,
                    label=heading.strip("*"),
                )
        ax.set(title=title, xlabel=f"Brain signal lost\n{label}")
        ax.grid(alpha=0.3)
    fig.axes[0].set_ylabel("SNR gain, dB")
    fig.legend(*fig.axes[-1].get_legend_handles_labels(), loc="outside right center")
    fig.suptitle("Up and to the left is better")
    return fig
