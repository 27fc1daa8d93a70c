"""The whole chain in one call."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import mne

from .._data.inspection import already_checked
from .._utils.log import Verbose, log_level
from .._utils.types import form_of
from ..denoise import AEDenoise
from ..evaluation import Audit, audit
from ..removal import RemovalLog
from ._bad_channels import mark_channels, repair


class Preprocessed(NamedTuple):
    """The result of :func:`preprocess`.

    .. versionadded:: 0.2

    Attributes
    ----------
    raw : mne.io.Raw
        The cleaned copy.
    model : AEDenoise
        The fitted model, with its ``removal_log_``.
    bads : dict
        The reason by name, as :func:`find_bad_channels` gives it. Those that could not
        be interpolated are still in ``raw.info["bads"]``.
    audit : Audit
        What the cleaning took from brain signal on the good channels.
    """

    raw: mne.io.BaseRaw
    model: AEDenoise
    bads: dict[str, str]
    audit: Audit


def preprocess(
    raw: mne.io.BaseRaw,
    *,
    l_freq: float | None = None,
    h_freq: float | None = None,
    reference: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] = "all",
    fit_params: Mapping[str, Any] | None = None,
    rng: int = 0,
    verbose: Verbose = None,
) -> Preprocessed:
    """Take a recording from the amplifier's file to clean data.

    In turn: channels named like ECG or EOG get their types; bad channels are found;
    ``unet`` removes eyes, muscle, other artifacts, the heartbeat and mains hum; bad
    channels are interpolated by MNE's splines; and stretches too damaged to trust are
    annotated ``BAD_ae_denoise``. Nothing is filtered or re-referenced unless asked.

    .. versionadded:: 0.2

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, which is not changed.
    l_freq, h_freq : float | None
        If given, :meth:`mne.io.Raw.filter` is called with them before cleaning.
    reference : "average" | str | list of str | None
        If given, :meth:`mne.io.Raw.set_eeg_reference` is called with it at the end.
    exclude : list of str | "all"
        The classes of artifact to remove.
    fit_params : dict | None
        As in :class:`AEDenoise`.
    rng : int
        The seed.
    verbose : bool | str | int | None
        MNE's log level during this call. At ``"info"``, long work shows a progress bar.

    Returns
    -------
    result : Preprocessed
        The cleaned copy, the model, the bad channels and the audit, in that order.

    See Also
    --------
    find_bad_channels : The second step alone.
    AEDenoise : The third.
    """
    if form_of(raw) != "raw":
        raise TypeError(
            f"raw must be an MNE Raw, got {type(raw).__name__}. Read a file with "
            "mne.io.read_raw; for Epochs, use find_bad_channels and AEDenoise."
        )
    model = AEDenoise(fit_params=fit_params, rng=rng)
    model.exclude = model._classes(exclude)
    with log_level(verbose):
        raw = raw.copy().load_data()
        bads = mark_channels(raw)
        if l_freq is not None or h_freq is not None:
            raw.filter(
                l_freq,
                h_freq,
                picks=mne.pick_types(raw.info, eeg=True, eog=True, exclude=()),
            )
        with already_checked():
            model.fit(raw)
        result = audit(model, raw, rng=rng)
        model.apply(raw)
        repair(raw)
        assert model.removal_log_ is not None
        annotate_untrusted(raw, model.removal_log_)
        if reference is not None:
            one = isinstance(reference, str) and reference in raw.ch_names
            raw.set_eeg_reference([reference] if one else reference)
    return Preprocessed(raw, model, bads, result)


def annotate_untrusted(raw: mne.io.BaseRaw, log: RemovalLog) -> None:
    """Add the untrusted stretches to a Raw's annotations, with or without a date."""
    found = log.to_annotations()
    shift = raw.first_time if found.orig_time is None else 0.0
    raw.annotations.append(found.onset + shift, found.duration, found.description)
