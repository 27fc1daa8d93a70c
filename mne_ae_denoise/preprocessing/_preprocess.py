"""The whole chain in one call."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import mne

from .._data.inspection import already_checked
from .._utils.log import Verbose, log_level, recording_warnings
from .._utils.types import check_type
from ..denoise import AEDenoise
from ..evaluation import Audit, audit
from ._chain import Chain, Decision, Steps, as_names


class _Result(NamedTuple):
    raw: mne.io.BaseRaw
    model: AEDenoise
    bads: dict[str, str]
    audit: Audit


class Preprocessed(_Result):
    """The result of :func:`preprocess`, which unpacks into its first four attributes.

    .. versionadded:: 0.2

    Attributes
    ----------
    raw : mne.io.Raw
        The cleaned copy.
    model : AEDenoise
        The fitted model, with its ``removal_log_``.
    bads : dict
        The reason for each bad channel, as in :func:`find_bad_channels`. Channels that
        could not be interpolated are still in ``raw.info["bads"]``.
    audit : Audit
        The brain signal that cleaning took, and the artifact that it left.
    decisions : list of Decision
        The decisions on channels, the heartbeat, mains hum and damaged stretches, each
        with its evidence and how to overrule it.

        .. versionadded:: 0.3
    warnings : list of str
        The text of this package's warnings, even if the log level hid them.

        .. versionadded:: 0.3
    """

    # Named again, so that the documentation lists them as this class's own.
    raw, model, bads, audit = _Result.raw, _Result.model, _Result.bads, _Result.audit
    decisions: Sequence[Decision] = ()
    warnings: Sequence[str] = ()


def preprocess(
    raw: mne.io.BaseRaw,
    *,
    l_freq: float | None = None,
    h_freq: float | None = None,
    reference: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] = "all",
    bads: Sequence[str] = (),
    keep: Sequence[str] = (),
    skip: Sequence[str] = (),
    fit_params: Mapping[str, Any] | None = None,
    rng: int = 0,
    verbose: Verbose = None,
) -> Preprocessed:
    """Take a recording from the amplifier's file to clean data.

    In turn: channels named like ECG or EOG get their types; bad channels are found;
    ``unet`` removes eyes, muscle, other artifacts, the heartbeat and mains hum; bad
    channels are interpolated by MNE's splines; and stretches too damaged to trust are
    annotated ``BAD_ae_denoise``. Nothing is filtered or re-referenced unless asked.

    A step that guesses changes the data only on strong evidence. The result lists each
    decision, and ``exclude``, ``bads``, ``keep`` and ``skip`` overrule them.

    .. versionadded:: 0.2

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, which is not changed.
    l_freq, h_freq : float | None
        If given, :meth:`mne.io.Raw.filter` is called with them before cleaning.
        The filter does not spread gaps or brief, huge spikes to other samples.
    reference : "average" | str | list of str | None
        If given, :meth:`mne.io.Raw.set_eeg_reference` is called with it at the end.
    exclude : list of str | "all"
        The classes of artifact to remove.
    bads : list of str
        Channels to mark as bad, which are neither cleaned nor interpolated. Channels
        that are only in ``info["bads"]`` are interpolated.

        .. versionadded:: 0.3
    keep : list of str
        Channels that are good EEG, whatever their name, signal or mark says.

        .. versionadded:: 0.3
    skip : list of str
        Steps to leave out: ``"types"``, ``"bads"``, ``"interpolate"``, ``"annotate"``.

        .. versionadded:: 0.3
    fit_params : dict | None
        As in :class:`AEDenoise`.
    rng : int
        The seed.
    verbose : bool | str | int | None
        MNE's log level during this call. At ``"info"``, long work shows a progress bar.

    Returns
    -------
    result : Preprocessed
        It unpacks into the cleaned copy, the model, the bad channels and the audit. It
        also has the attributes ``decisions`` and ``warnings``.

    See Also
    --------
    find_bad_channels : Only finds the bad channels.
    AEDenoise : Only removes the artifacts.
    """
    hint = (
        "Read a file with mne.io.read_raw; for Epochs, use find_bad_channels and "
        "AEDenoise."
    )
    check_type("raw", raw, mne.io.BaseRaw, "an MNE Raw", hint)
    model = AEDenoise(fit_params=fit_params, rng=rng)
    model.exclude = model._classes(exclude)
    steps = Steps(
        preprocess=True,
        l_freq=l_freq,
        h_freq=h_freq,
        reference=reference,
        bads=as_names(bads),
        keep=as_names(keep),
        skip=as_names(skip),
    )
    chain = Chain(steps)
    with log_level(verbose), recording_warnings() as said:
        raw = raw.copy().load_data()
        chain.prepare(raw)
        with already_checked(steps.does("bads")):
            model.fit(raw)
        before = raw.copy()
        model.apply(raw)
        assert model.removal_log_ is not None
        chain.finish(raw, model.removal_log_)
        warnings = list(dict.fromkeys(said))
        checked = audit(model, before, rng=rng, warnings=warnings, bads=chain.bads)
    result = Preprocessed(raw, model, chain.reasons, checked)
    result.decisions, result.warnings = chain.decisions, list(dict.fromkeys(said))
    return result
