"""The report of a participant, and the tables and report of the group."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any
from urllib.parse import quote

import mne
import numpy as np

from .._engine.cache import digest
from .._signal.robust import MAD_TO_SD
from .._utils.types import Array
from ..report import (
    COLUMNS,
    add_parts,
    alert,
    cautions,
    format_figure,
    paragraph,
    save_report,
    to_html,
)
from ..report._html import folded
from ..viz._report import plot_group
from ._choices import describe
from ._derivative import NAME, Output, shared_files
from ._sidecars import NA, Row, read_json, write_tsv
from ._source import entities

#: Figures in which to look for outliers, each with the least spread that is assumed:
#: in a study of near-identical recordings, a tiny difference would stand out otherwise.
_WATCHED = {
    "power_removed": 0.05,
    "alpha_kept": 0.03,
    "untrusted": 0.02,
    "level_uv": 0.1,  # in decades
    "n_bad": 1.0,
    "blink_left": 0.1,
    "saccade_left": 0.1,
    "kept_delta": 0.03,
    "kept_beta": 0.03,
}
#: The columns of the reports' tables; group.tsv has all.
_SHOWN = [name for name in COLUMNS if name.startswith("kept_")]
_SHOWN += ["blink_left", "saccade_left", "muscle_left", "untrusted", "n_bad"]
_SHOWN += ["power_removed", "sme_before_uv", "sme_after_uv"]
#: Left out of the reasons of records that predate them, whose rows must not change.
_SINCE_0_3 = "blink", "saccade", "muscle", "slow_eye", "steady_muscle", "sme"
_EARLIER = "an earlier release cleaned it, and did not give this"
_OUTLYING = 3.5  # robust standard deviations from the median
_FEWEST_RECORDINGS = 5  # among which outliers are sought
_COLORS = {"good": "table-success", "look": "table-warning"}
#: For each status without a verdict of its own: the rating, the harm and the reason.
_UNRATED = {
    "failed": ("look", np.inf, "It failed."),
    "stale": ("look", np.inf, "Its files or choices have changed since; run again."),
    "missing": ("cannot tell", 1, "Not cleaned yet."),
    "left out": ("left out", -1, "By your choice."),
    "cleaned": ("cannot tell", 1, "An earlier release cleaned it; run again."),
}


class Entry:
    """What the derivative says of one recording."""

    def __init__(self, output: Output) -> None:
        record, failure = output.record(), output.failure()
        self.status = "failed" if failure else "cleaned" if record else "missing"
        if output.left_out:
            self.status, record, failure = "left out", {}, None
        elif self.status == "cleaned" and not output.is_current(record):
            self.status, record = "stale", {}
        self.output, self.source, self.record = output, output.source, record
        self.outlying: list[str] = []
        self.title = output.stem.removesuffix("_desc-aedenoise")
        self.figures = figures = record.get("figures", {})
        self.options = digest(record["options"], 8) if record else NA
        self.cautions = record.get("cautions", cautions(figures))
        said = record.get("warnings", [])
        self.warnings = [text for text in said if text not in self.cautions]
        lacking = [name for name in COLUMNS if record and figures.get(name) is None]
        self.unknown = dict.fromkeys(lacking, _EARLIER) | record.get("unknown", {})
        rating, harm, reason = _UNRATED[self.status]
        self.notes = [] if self.status == "cleaned" else [failure or reason]
        if failure and record:
            self.notes.append("the result is that of an earlier run")
        self.notes += self.cautions
        if self.status == "cleaned" and self.cautions:
            rating, harm = "look", 1 + len(self.cautions)
        own = {"rating": rating, "harm": harm, "reason": [*self.notes, reason][0]}
        self.summary: dict[str, Any] = own if failure else record.get("summary", own)
        self.harm: Any = self.summary["harm"]


def write_participant_report(outputs: Sequence[Output]) -> None:
    """Put together the sections that were drawn when each recording was cleaned."""
    root, subject = outputs[0].root, outputs[0].source.subject
    entries = list(map(Entry, outputs))
    report = mne.Report(title=f"{subject}: {NAME}", verbose="warning")
    overview = _summary_table([_summary(entries)], {}) + _recordings_table(entries)
    report.add_html(overview, "Overview", tags=("overview",))
    for entry in entries:
        path = root / entry.output.extra("report.json")
        if entry.figures and path.exists():
            add_parts(report, entry.title.removeprefix(f"{subject}_"), read_json(path))
    save_report(report, root / f"{subject}.html")


def write_group(outputs: Sequence[Output]) -> list[Entry]:
    """Write summary.tsv, group.tsv and group.html."""
    import matplotlib.pyplot as plt

    root, entries = outputs[0].root, list(map(Entry, outputs))
    done = [entry for entry in entries if entry.figures]
    if not done and not any(entry.status == "stale" for entry in entries):
        raise ValueError(f"{root} holds no result. Run the participant level first.")
    values, flagged = _find_outliers(done)
    by_subject = defaultdict(list)
    for entry in sorted(entries, key=lambda entry: -entry.harm):
        by_subject[entry.source.subject].append(entry)
    summary = list(map(_summary, by_subject.values()))
    ranked = sorted(entries, key=lambda e: -e.harm - len(e.outlying))

    report = mne.Report(title=f"Group: {NAME}", verbose="warning")
    counts = Counter(row["verdict"] for row in summary)
    html = paragraph(
        f"Verdicts: {', '.join(f'{n} {name}' for name, n in counts.items())}. The "
        "worst come first, and each has the figures of their worst recording."
    )
    if len({entry.options for entry in done}) > 1:
        html += alert("the recordings were not all cleaned with the same options.")
    pages = {path.stem: quote(path.name) for path in root.glob("sub-*.html")}
    report.add_html(html + _summary_table(summary, pages), "Participants", tags="group")
    html = paragraph(
        f"{len(done)} of {len(entries)} are cleaned. Red stands out in the group: it "
        f"is over {_OUTLYING} robust standard deviations from the median."
    )
    report.add_html(html + _recordings_table(ranked), "Recordings", tags="group")
    if done:
        subjects = [entry.source.subject.removeprefix("sub-") for entry in done]
        with plt.ioff():
            figure = plot_group(subjects, values, flagged)
        caption = "A dot is a recording, red if it stands out. The line is the median."
        report.add_html(to_html(figure, caption), "By participant", tags="group")
    rows = [_row(entry, ranked.index(entry) + 1) for entry in entries]
    with shared_files(root):
        for name, table in {"summary.tsv": summary, "group.tsv": rows}.items():
            write_tsv(root / name, [{k: _as_text(r[k]) for k in r} for r in table])
        save_report(report, root / "group.html")
    return entries


def _find_outliers(done: Sequence[Entry]) -> tuple[dict[str, Array], dict[str, Array]]:
    """Note them in the entries; return by heading the values, and which stand out."""
    values, flagged = {}, {}
    for name, least in _WATCHED.items():
        column = np.array([entry.figures.get(name) for entry in done], float)
        if name != "power_removed" and not np.nan_to_num(column).any():
            continue
        x = np.log10(np.maximum(column, 1e-12)) if name == "level_uv" else column
        far = np.zeros(len(x), bool)
        if np.isfinite(x).sum() >= _FEWEST_RECORDINGS:
            distance = np.abs(x - np.nanmedian(x))
            far = distance > _OUTLYING * max(MAD_TO_SD * np.nanmedian(distance), least)
        heading, form = COLUMNS[name]
        if "%" in form:
            heading, column = f"{heading}, %", 100 * column
        values[heading], flagged[heading] = column, far
        for index in np.flatnonzero(far).tolist():
            done[index].outlying.append(name)
    return values, flagged


def _summary(entries: Sequence[Entry]) -> Row:
    worst = max(entries, key=lambda entry: entry.harm)
    subject, reason = worst.source.subject, worst.summary["reason"]
    if len(entries) > 1 and worst.summary["rating"] in ("look", "cannot tell"):
        reason = f"{worst.title.removeprefix(f'{subject}_')}: {reason}"
    done = [entry for entry in entries if entry.status == "cleaned"]
    trials: dict[tuple[str, str], Any] = defaultdict(lambda: np.zeros(2, int))
    for entry in done:
        task = entities(entry.source.path).get("task", "")
        for name, own in entry.summary.get("conditions", {}).items():
            trials[task, name] += int(own["n_kept"]), int(own["n_trials"])
    several = len({task for task, _ in trials}) > 1
    counts = [
        f"{f'{task}/' * several}{name}: {kept} of {total}"
        for (task, name), (kept, total) in sorted(trials.items())
    ]
    bads = dict.fromkeys(name for e in done for name in e.record.get("bads", ()))

    def extreme(choose: Any, name: str) -> str:
        found = [(e.figures | e.summary).get(name) for e in done]
        found = [value for value in found if value is not None]
        return f"{choose(found):.0%}" if found else NA

    return {
        "participant_id": subject,
        "verdict": worst.summary["rating"],
        "reason": reason,
        "recordings": f"{len(done)} of {len(entries)}",
        "trials_kept": "; ".join(counts) or NA,
        "bad_channels": ", ".join(bads)
        or ("none" if any("bads" in e.record for e in done) else NA),
        "eyes_left": extreme(max, "eyes_left"),
        "signal_kept": extreme(min, "signal_kept"),
        "untrusted": extreme(max, "untrusted"),
        "choices": " | ".join(sorted({describe(e.output.row) for e in entries} - {""}))
        or "none",
    }


def _row(entry: Entry, rank: int) -> Row:
    source = entry.source
    row = {"participant_id": source.subject}
    row |= {key: entities(source.path).get(key, NA) for key in ("ses", "task", "run")}
    row |= {"status": entry.status, "outlier_in": ",".join(entry.outlying) or NA}
    for name in (*COLUMNS, "amplitude_kept_low", "amplitude_kept_high"):
        value = entry.figures.get(name)
        row[name] = NA if value is None else f"{value:.5g}"
    old = [name for name, why in entry.unknown.items() if why == _EARLIER]
    columns = [n for n in COLUMNS if not (n in old and n.startswith(_SINCE_0_3))]
    return row | {
        "rank": str(rank),
        "n_cautions": str(len(entry.cautions)) if entry.figures else NA,
        "why_na": _reasons(entry, columns, str) or NA,
        "options": entry.options,
        "source": source.name,
        "notes": "; ".join(entry.notes + entry.warnings) or NA,
    }


def _reasons(entry: Entry, columns: Iterable[str], label: Callable[[str], str]) -> str:
    """Say why figures are n/a, once for all that share a reason."""
    by_reason = defaultdict(list)
    for name in filter(entry.unknown.get, columns):
        by_reason[entry.unknown[name].rstrip(".")].append(label(name))
    return "; ".join(f"{', '.join(names)}: {why}" for why, names in by_reason.items())


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from taking a cell for a formula."""
    is_number = re.fullmatch(r"-[\d.e+-]+%?", cell)
    return f"'{cell}" if cell.startswith(tuple('=+-@"')) and not is_number else cell


def _summary_table(summary: Sequence[Row], pages: Row) -> str:
    rows = []
    for row in summary:
        subject, verdict, *rest = row.values()
        name = escape(subject)
        if subject in pages:
            name = f'<a href="{pages[subject]}">{name}</a>'
        first = _cell(name, "text-nowrap") + _cell(verdict, _COLORS.get(verdict, ""))
        rows.append(first + "".join(_cell(escape(text)) for text in rest))
    names = [name.removesuffix("_id").replace("_", " ") for name in summary[0]]
    return _table(map(str.capitalize, names), rows)


def _recordings_table(entries: Sequence[Entry]) -> str:
    rows = []
    for entry in entries:
        color = _COLORS.get(entry.summary["rating"], "")
        rows.append(_cell(escape(entry.title), f"text-nowrap {color}"))
        for key in _SHOWN:
            style = "table-danger fw-bold" * (key in entry.outlying)
            rows[-1] += _cell(format_figure(entry.figures, key), style)
        said = entry.notes + [
            f"Stands out. {COLUMNS[key][0]}: {format_figure(entry.figures, key)}"
            for key in entry.outlying
            if key not in _SHOWN
        ]
        if entry.output.row:
            said.append(f"Your choices: {describe(entry.output.row)}")
        html, rest = "<br>".join(map(escape, said)), list(entry.warnings)
        if reasons := _reasons(entry, _SHOWN, lambda name: COLUMNS[name][0]):
            rest.append(f"n/a for {reasons}.")
        if rest:
            title = "Further warnings" if entry.warnings else "Why n/a"
            html += folded(title, "<br>".join(map(escape, rest)))
        if html:
            rows.append(f'<td></td><td colspan="{len(_SHOWN)}">{html}</td>')
    return _table(["Recording", *(COLUMNS[name][0] for name in _SHOWN)], rows)


def _cell(html: str, style: str = "") -> str:
    return f'<td class="{style}">{html}</td>'


def _table(headings: Iterable[str], rows: Sequence[str]) -> str:
    head = "".join(f"<th>{escape(text)}</th>" for text in headings)
    body = "".join(f"<tr>{row}</tr>" for row in [head, *rows])
    table = f'<table class="table table-sm small">{body}</table>'
    return f'<div class="table-responsive">{table}</div>'
