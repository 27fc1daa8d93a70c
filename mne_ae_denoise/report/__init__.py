"""What a cleaning did, as figures of merit and as sections of an ``mne.Report``."""

from ..evaluation._pair import check_span as check_span
from ._figures import COLUMNS as COLUMNS
from ._figures import cautions as cautions
from ._figures import format_figure as format_figure
from ._html import add_parts as add_parts
from ._html import alert as alert
from ._html import paragraph as paragraph
from ._html import save_report as save_report
from ._html import to_html as to_html
from ._review import Review as Review
from ._section import add_to_report

__all__ = ["add_to_report"]
