"""The public way to a report."""

from __future__ import annotations

from collections.abc import Sequence

import mne

from .._data.events import Conditions
from .._engine.choosing import Choice
from .._utils.log import Verbose, log_level
from .._utils.types import Data, check_type
from ..denoise import AEDenoise
from ..evaluation._cleaning import cleaning_of
from ..evaluation._pair import check_span
from ._figures import model_facts
from ._html import add_parts
from ._review import Review


def add_to_report(
    report: mne.Report,
    ae: AEDenoise,
    inst: Data,
    *,
    title: str = "AEDenoise",
    strength: float = 1.0,
    exclude: Choice | None = None,
    conditions: Conditions | None = None,
    tmin: float = -0.2,
    tmax: float = 0.8,
    picks: Sequence[str] | None = None,
    window: tuple[float, float] | None = None,
    l_freq: float | None = None,
    h_freq: float | None = None,
    tags: Sequence[str] = ("ae-denoise",),
    replace: bool = False,
    verbose: Verbose = None,
) -> None:
    """Add a section that shows what cleaning does to a recording.

    It opens with a verdict, a summary and the :func:`audit`. With events, it shows
    each condition's average before and after, with the standardized measurement error.
    Then come overlays, spectra, what was removed and a paragraph for a methods section.

    Parameters
    ----------
    report : mne.Report
        The report to add to.
    ae : AEDenoise
        The fitted object, which is not changed.
    inst : Raw | Epochs
        The data before cleaning, which are not changed.
    title : str
        The title of the section.
    strength, exclude : float, list | None
        As in :meth:`AEDenoise.apply`.
    conditions, tmin, tmax : list | dict | None, float, float
        The trials to average, as in :func:`audit`.
    picks : list of str | None
        The channels at which the averages are drawn and measured. None takes those
        nearest to Fz, Cz, Pz and Oz.
    window : tuple of float | None
        The start and stop of the mean amplitude, in seconds. None is 0.3 to 0.5 s.
    l_freq, h_freq : float | None
        As in :func:`audit`: the filter that you will apply after cleaning.
    tags : list of str
        The section's tags.
    replace : bool
        Whether to replace a section of the same title.
    verbose : bool | str | int | None
        MNE's log level during this call.
    """
    check_type("report", report, mne.Report, "an mne.Report")
    check_type("ae", ae, AEDenoise, "an AEDenoise")
    check_type("inst", inst, Data, "a Raw or Epochs")
    check_span(tmin, tmax)
    with log_level(verbose):
        ae, before = ae.copy(), inst if inst.preload else inst.copy().load_data()
        after = ae.apply(before.copy(), strength=strength, exclude=exclude)
        assert ae.removal_log_ is not None
        review = Review(
            before,
            after,
            ae.removal_log_,
            conditions,
            tmin,
            tmax,
            cleaning_of(ae, before, strength, exclude),
            warnings=ae.warnings_,
            picks=[picks] if isinstance(picks, str) else picks,
            window=window,
            later_filter=(l_freq, h_freq),
        )
        parts = review.parts(model_facts(ae, strength))
    add_parts(report, title, parts, tags, replace)
