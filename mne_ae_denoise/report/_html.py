"""Text and figures as HTML, and HTML as sections of an ``mne.Report``."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import mne

from .._io.staging import publish, staging
from .._utils.tables import html_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def to_html(figure: Figure, caption: str = "") -> str:
    """Embed a figure, and close it."""
    import matplotlib.pyplot as plt

    image = io.BytesIO()
    try:
        figure.savefig(image, format="webp", dpi=100, pil_kwargs={"quality": 90})
    finally:
        plt.close(figure)
    source = f"data:image/webp;base64,{base64.b64encode(image.getvalue()).decode()}"
    return (
        f'<figure class="text-center"><img class="img-fluid" src="{source}" '
        f'alt="{escape(caption or "Traces before and after cleaning")}">'
        f'<figcaption class="figure-caption">{escape(caption)}</figcaption></figure>'
    )


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def box(text: str, style: str) -> str:
    return f'<div class="alert alert-{style}">{escape(text)}</div>'


def alert(text: str) -> str:
    return box(f"Caution: {text}", "warning py-1")


def facts_table(rows: Mapping[str, str]) -> str:
    """Turn values by name into a table, without those that are empty."""
    rows = {name: value for name, value in rows.items() if value}
    return f'<table class="table table-sm w-auto">{html_rows(rows)}</table>'


def grid_table(rows: Sequence[Sequence[str]]) -> str:
    """Turn rows, of which the first holds the headings, into a table."""
    tags = ["th", *["td"] * (len(rows) - 1)]
    lines = "".join(
        "<tr>"
        + "".join(f"<{tag} class='pe-4'>{escape(cell)}</{tag}>" for cell in row)
        + "</tr>"
        for tag, row in zip(tags, rows, strict=True)
    )
    table = f'<table class="table table-sm w-auto text-nowrap">{lines}</table>'
    return f'<div class="table-responsive">{table}</div>'


def folded(title: str, html: str) -> str:
    """Hide HTML until its title is clicked."""
    return f'<details class="mb-2"><summary>{escape(title)}</summary>{html}</details>'


def add_parts(
    report: mne.Report,
    title: str,
    parts: Mapping[str, str],
    tags: Sequence[str] = ("ae-denoise",),
    replace: bool = False,
) -> None:
    """Add HTML by title as one section."""
    for name, html in parts.items():
        report.add_html(html, name, section=title, tags=tags, replace=replace)


def save_report(report: mne.Report, path: Path) -> None:
    """Write a report whole or not at all."""
    with staging(path.parent, path.name) as stage:
        report.save(stage / path.name, open_browser=False, verbose="warning")
        publish(stage, path.parent, Path(path.name))
