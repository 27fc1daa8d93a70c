"""The report of a participant, and the table and report of the group."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any
from urllib.parse import quote

import mne
import numpy as np

from .._engine.cache import digest
from .._signal.robust import MAD_TO_SD
from .._utils.log import listing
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
from ..report._html import folded, verdict_box
from ..viz._report import plot_group
from ._derivative import Output, shared_files
from ._sidecars import NA, read_json, write_tsv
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


@dataclass(eq=False)
class Entry:
    """What the derivative says of one recording."""

    output: Output
    status: str
    figures: dict[str, Any]
    options: str | None
    notes: list[str]
    n_cautions: int = 0
    unknown: dict[str, str] = field(default_factory=dict)
    other_warnings: list[str] = field(default_factory=list)  # no caution of their own
    outlying: list[str] = field(default_factory=list)

    @property
    def title(self) -> str:
        """The entities of its name."""
        return self.output.stem.removesuffix("_desc-aedenoise")

    @property
    def urgency(self) -> tuple[bool, int, int, float]:
        """A key that sorts what needs a look first."""
        kept = [self.figures[name] for name in self.figures if name.startswith("kept_")]
        least_kept = min((value for value in kept if value is not None), default=1)
        findings = self.n_cautions + len(self.outlying)
        return self.status == "cleaned", -findings, -len(self.notes), least_kept

    @property
    def needs_a_look(self) -> bool:
        """Whether anything speaks against using it as it is."""
        return self.status != "cleaned" or bool(self.n_cautions or self.outlying)


def write_participant_report(outputs: Sequence[Output]) -> None:
    """Put together the sections that were drawn when each recording was cleaned."""
    root, subject = outputs[0].root, outputs[0].source.subject
    entries = [_entry(output) for output in outputs]
    report = mne.Report(title=f"{subject}: mne-ae-denoise", verbose="warning")
    overview = _verdict(entries) + _table(entries, linked=False)
    report.add_html(overview, "Overview", tags=("overview",))
    for entry in entries:
        path = root / entry.output.extra("report.json")
        if entry.figures and path.exists():
            add_parts(report, entry.title.removeprefix(f"{subject}_"), read_json(path))
    save_report(report, root / f"{subject}.html")


def write_group(outputs: Sequence[Output]) -> list[Entry]:
    """Write group.tsv and group.html."""
    import matplotlib.pyplot as plt

    root, entries = outputs[0].root, [_entry(output) for output in outputs]
    done = [entry for entry in entries if entry.figures]
    if not any(entry.figures or entry.status == "stale" for entry in entries):
        raise ValueError(
            f"{root} holds no result yet. Run the participant level first."
        )
    values, flagged = {}, {}
    for name, least in _WATCHED.items():
        column = np.array([entry.figures.get(name) for entry in done], float)
        if name != "power_removed" and not np.nan_to_num(column).any():
            continue
        scaled = np.log10(np.maximum(column, 1e-12)) if name == "level_uv" else column
        heading, form = COLUMNS[name]
        if "%" in form:
            heading, column = f"{heading}, %", 100 * column
        values[heading], flagged[heading] = column, _outliers(scaled, least)
        for index in np.flatnonzero(flagged[heading]):
            done[index].outlying.append(name)

    report = mne.Report(title="Group: mne-ae-denoise", verbose="warning")
    n_outliers = sum(bool(entry.outlying) for entry in entries)
    ranked = sorted(entries, key=lambda entry: entry.urgency)
    html = _verdict(ranked) + paragraph(
        f"{len(done)} of {len(entries)} recordings are cleaned, and {n_outliers} of "
        f"them stand out, in red: more than {_OUTLYING} robust standard deviations "
        "from the median. What needs a look comes first."
    )
    if len({entry.options for entry in done}) > 1:
        html += alert("the recordings were not all cleaned with the same options.")
    html += _table(ranked, linked=True)
    subjects = [entry.output.source.subject.removeprefix("sub-") for entry in done]
    report.add_html(html, "Recordings", tags=("group",))
    if done:
        with plt.ioff():
            figure = plot_group(subjects, values, flagged)
        caption = "A dot is a recording, red if it stands out. The line is the median."
        report.add_html(to_html(figure, caption), "By participant", tags=("group",))
    with shared_files(root):
        write_tsv(root / "group.tsv", [_row(e, ranked.index(e) + 1) for e in entries])
        save_report(report, root / "group.html")
    return entries


def _entry(output: Output) -> Entry:
    record, failure = output.record(), output.failure()
    if not failure and not record:
        return Entry(output, "missing", {}, None, ["Not cleaned yet."])
    if not record:
        return Entry(output, "failed", {}, None, [str(failure)])
    if not failure and not output.is_current(record):
        cause = "Its files have changed since it was cleaned; clean it again."
        return Entry(output, "stale", {}, None, [cause])
    status, figures = "failed" if failure else "cleaned", record.get("figures", {})
    notes = [failure, "the result is that of an earlier run"] if failure else []
    found = record.get("cautions", cautions(figures))
    others = [text for text in record.get("warnings", []) if text not in found]
    notes += found + others
    lacking = [name for name in COLUMNS if figures.get(name) is None]
    unknown = dict.fromkeys(lacking, _EARLIER) | record.get("unknown", {})
    options = digest(record["options"], 8)
    return Entry(output, status, figures, options, notes, len(found), unknown, others)


def _outliers(values: Array, least: float) -> Array:
    if np.isfinite(values).sum() < _FEWEST_RECORDINGS:
        return np.zeros(len(values), bool)
    distance = np.abs(values - np.nanmedian(values))
    return distance > _OUTLYING * max(MAD_TO_SD * np.nanmedian(distance), least)


def _row(entry: Entry, rank: int) -> dict[str, str]:
    source = entry.output.source
    own = entities(source.path)
    row = {"participant_id": source.subject}
    row |= {key: _as_text(own.get(key, NA)) for key in ("ses", "task", "run")}
    row |= {"status": entry.status, "outlier_in": ",".join(entry.outlying) or NA}
    for name in (*COLUMNS, "amplitude_kept_low", "amplitude_kept_high"):
        value = entry.figures.get(name)
        row[name] = NA if value is None else f"{value:.5g}"
    row["rank"] = str(rank)
    row["n_cautions"] = str(entry.n_cautions) if entry.figures else NA
    columns = [
        n
        for n in COLUMNS
        if not n.startswith(_SINCE_0_3) or entry.unknown.get(n) != _EARLIER
    ]
    row["why_na"] = _as_text(_reasons(entry, columns, str) or NA)
    notes = _as_text("; ".join(entry.notes) or NA)
    return row | {"options": entry.options or NA, "source": source.name, "notes": notes}


def _verdict(entries: Sequence[Entry]) -> str:
    names = [entry.title for entry in entries if entry.needs_a_look]
    if not names:
        text = f"No harm was found in {len(entries)} recording(s)."
        if n := sum(entry.unknown.get("blink_left") == _EARLIER for entry in entries):
            text += (
                f" An earlier release cleaned {n} of them, and did not measure the "
                "artifacts that are left."
            )
        return verdict_box(text, True)
    count = f"{len(names)} of {len(entries)} recording(s)"
    return verdict_box(f"{count} need a look: {listing(names, 8)}.", False)


def _reasons(entry: Entry, columns: Iterable[str], label: Callable[[str], str]) -> str:
    """Say why figures are n/a, once for all that share a reason."""
    by_reason = defaultdict(list)
    for name in columns:
        if name in entry.unknown:
            by_reason[entry.unknown[name].rstrip(".")].append(label(name))
    return "; ".join(f"{', '.join(names)}: {why}" for why, names in by_reason.items())


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from taking a cell for a formula."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", '"')) else cell


def _table(entries: Sequence[Entry], linked: bool) -> str:
    headings = ["Recording", *(COLUMNS[name][0] for name in _SHOWN)]
    rows = ["<tr>" + "".join(f"<th>{escape(h)}</th>" for h in headings) + "</tr>"]
    for entry in entries:
        name, page = escape(entry.title), f"{entry.output.source.subject}.html"
        if linked and (entry.output.root / page).exists():
            name = f'<a href="{quote(page)}">{name}</a>'
        cells = [f'<td class="text-nowrap">{name}</td>']
        wide = f'colspan="{len(_SHOWN)}"'
        if entry.status == "missing":
            cells.append(f'<td {wide} class="text-muted">not cleaned</td>')
        elif not entry.figures:
            cells.append(f'<td {wide} class="table-danger">{entry.status}</td>')
        else:
            for key in _SHOWN:
                style = ' class="table-danger fw-bold"' if key in entry.outlying else ""
                cells.append(f"<td{style}>{format_figure(entry.figures, key)}</td>")
        rows.append(f"<tr>{''.join(cells)}</tr>")
        urgent = [text for text in entry.notes if text not in entry.other_warnings]
        for key in entry.outlying:
            if key not in _SHOWN:
                value = format_figure(entry.figures, key)
                urgent.append(f"Stands out in the group. {COLUMNS[key][0]}: {value}")
        if urgent and entry.status != "missing":
            text = "<br>".join(map(escape, urgent))
            rows.append(
                f'<tr><td></td><td {wide} class="table-warning">{text}</td></tr>'
            )
        rest = list(entry.other_warnings)
        if reasons := _reasons(entry, _SHOWN, lambda name: COLUMNS[name][0]):
            rest.append(f"n/a for {reasons}.")
        if rest:
            title = "Further warnings" if entry.other_warnings else "Why n/a"
            text = folded(title, "<br>".join(map(escape, rest)))
            rows.append(f'<tr><td></td><td {wide} class="text-muted">{text}</td></tr>')
    table = f'<table class="table table-sm small">{"".join(rows)}</table>'
    return f'<div class="table-responsive">{table}</div>'
