"""Rows of figures as text, or as a DataFrame."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

Row = Mapping[str, Any]


def to_text(rows: Sequence[Sequence[str]]) -> str:
    """Align cells: the first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in rows
    )


def html_rows(values: Mapping[str, str]) -> str:
    """Turn values by name into the rows of an HTML table."""
    return "".join(
        f"<tr><th>{escape(name)}</th><td>{escape(value)}</td></tr>"
        for name, value in values.items()
    )


def cell(row: Row, name: str, form: str) -> str:
    """Format a column, followed by its interval if it has one."""
    if not np.isfinite(row[name]):
        return "n/a"
    text = form.format(row[name])
    low, high = (form.format(row.get(f"{name}_{e}", np.nan)) for e in ("low", "high"))
    return text if low == high else f"{text} [{low}, {high}]"


def to_data_frame(rows: Sequence[Row] | Mapping[str, Any]) -> Any:
    """Make a DataFrame of rows or of columns, or say that this needs pandas."""
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("to_data_frame needs pandas: pip install pandas") from None
    return pd.DataFrame(rows)
