"""The whole chain in one call."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import mne

from .._data.events import Conditions
from .._utils.log import Verbose, log_level, recording_warnings
from .._utils.seeds import Rng, as_seed
from .._utils.types import Data, check_type
from ..denoise import AEDenoise
from ..evaluation._audit import Audit, examine
from ..evaluation._cleaning import cleaning_of
from ..evaluation._pair import Pair
from ._chain import Chain, Decision
from ._steps import EyeLimits, Steps, as_names
from ._trials import Trials


class _Default(str):
    """A default that can be told from the same text when it is passed."""


_ALL = _Default("all")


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
        The brain signal that cleaning took, and the artifact that it left; with
        ``conditions``, also for each of them, in ``by_condition``.
    epochs : mne.Epochs | None
        The cleaned epochs, if ``conditions`` or a rejection was given. Their
        ``drop_log`` says why each trial was lost.

        .. versionadded:: 0.4
    decisions : list of Decision
        The decisions on channels, the heartbeat, mains hum and damaged stretches, each
        with its evidence and how to overrule it.
    warnings : list of str
        The text of this package's warnings, even if the log level hid them.
    """

    # Named again, so that the documentation lists them as this class's own.
    raw, model, bads, audit = _Result.raw, _Result.model, _Result.bads, _Result.audit
    epochs: mne.Epochs | None = None
    decisions: Sequence[Decision] = ()
    warnings: Sequence[str] = ()


def preprocess(
    raw: mne.io.BaseRaw,
    *,
    l_freq: float | None = None,
    h_freq: float | None = None,
    reference: str | Sequence[str] | None = None,
    model: AEDenoise | None = None,
    calibration: Data | Mapping[str, Any] | None = None,
    strength: float = 1.0,
    exclude: str | Sequence[str | int] = _ALL,
    conditions: Conditions | None = None,
    tmin: float = -0.2,
    tmax: float = 0.8,
    reject: Mapping[str, float] | Literal["auto"] | None = None,
    max_eye_movement: EyeLimits | None = None,
    leave_bad: Sequence[str] = (),
    keep: Sequence[str] = (),
    skip: Sequence[str] = (),
    bads: Sequence[str] = (),
    fit_params: Mapping[str, Any] | None = None,
    rng: Rng = 0,
    verbose: Verbose = None,
) -> Preprocessed:
    """Take a recording from the amplifier's file to clean data, or to epochs.

    In turn: channels named like ECG or EOG get their types; bad channels are found;
    the model removes eyes, muscle, other artifacts, the heartbeat and mains hum; bad
    channels are interpolated by MNE's splines; and stretches too damaged to trust are
    annotated ``BAD_ae_denoise``. Nothing is filtered, re-referenced, cut into epochs or
    rejected unless asked. The result lists each decision, and how to overrule it.

    .. versionadded:: 0.2
    .. versionchanged:: 0.4
        Added ``model``, ``calibration``, ``strength``, ``leave_bad`` and the epochs.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, which is not changed.
    l_freq, h_freq : float | None
        If given, :meth:`mne.io.Raw.filter` is called with them before cleaning, on the
        data channels and the EOG. It does not spread gaps, glitches or joins.
    reference : "average" | str | list of str | None
        If given, :meth:`mne.io.Raw.set_eeg_reference` is called with it after cleaning.
    model : AEDenoise | None
        An unfitted one gives the kind and its options. A fitted one is used as it is.
        Either is copied, so it can serve for many recordings. None is ``unet``.
    calibration : Raw | Epochs | dict | None
        As in :meth:`AEDenoise.fit`. Pass it as it was recorded: a copy gets the same
        types, bad channels and filter as ``raw``.
    strength : float
        How much of the artifacts to subtract, from 0 (nothing) to 1.
    exclude : list of str | "all"
        What to remove, as in :meth:`AEDenoise.apply`. If you leave it out, and
        ``model`` is fitted or you have changed its ``exclude``, that holds.
    conditions : list | dict | None
        The events to cut epochs around: annotations, or codes of the trigger channel.
        A dict names and pools them, as in ``dict(left=[11, 12], right=13)``.
    tmin, tmax : float
        The start and end of an epoch, in seconds. The baseline is from ``tmin`` to 0.
    reject : dict | "auto" | None
        Drop epochs whose peak-to-peak amplitude after cleaning is over these limits, as
        in :class:`mne.Epochs`. ``"auto"`` lets autoreject choose one for the EEG.
    max_eye_movement : float | dict | None
        Drop epochs in which the horizontal EOG, or else F7 − F8, has a larger step
        before cleaning. It is in volts, between the means of two adjacent 0.1 s. A dict
        gives the limit for each channel or pair, as in ``{("LO1", "LO2"): 25e-6}``.
    leave_bad : list of str
        Channels to mark as bad, and neither clean nor interpolate. To have a channel
        interpolated, add it to ``raw.info["bads"]`` instead.
    keep : list of str
        Channels that are good EEG, whatever their name, signal or mark says.
    skip : list of str
        Steps to leave out: ``"types"``, ``"bads"``, ``"interpolate"``, ``"annotate"``.
    bads : list of str
        The earlier name of ``leave_bad``.
    fit_params : dict | None
        As in :class:`AEDenoise`, if you give no ``model``.
    rng : int | numpy.random.Generator | None
        The seed of the audit, and of a model that has none.
    verbose : bool | str | int | None
        MNE's log level during this call. At ``"info"``, long work shows a progress bar.

    Returns
    -------
    result : Preprocessed
        It unpacks into the cleaned copy, the model, the bad channels and the audit. It
        also has the attributes ``epochs``, ``decisions`` and ``warnings``.

    See Also
    --------
    find_bad_channels : Only finds the bad channels.
    AEDenoise : Only removes the artifacts.
    """
    hint = "Read a file with read_raw; for Epochs, use find_bad_channels and AEDenoise."
    check_type("raw", raw, mne.io.BaseRaw, "an MNE Raw", hint)
    seed = as_seed(rng)
    model = _own_model(model, fit_params, seed)
    chosen: Any = exclude
    if exclude is None or (exclude is _ALL and model.current_fit != "unfitted"):
        chosen = model.exclude
    steps = Steps(
        preprocess=True,
        l_freq=l_freq,
        h_freq=h_freq,
        reference=reference,
        bads=as_names(leave_bad) + as_names(bads),
        keep=as_names(keep),
        skip=as_names(skip),
        strength=strength,
        exclude=None if chosen is _ALL else chosen,
        conditions=conditions,
        tmin=tmin,
        tmax=tmax,
        reject=reject,
        max_eye_movement=max_eye_movement,
    )
    chain = Chain(steps)
    with log_level(verbose), recording_warnings() as said:
        raw = raw.copy().load_data()
        chain.prepare(raw)
        if steps.cuts:  # so that a wrong name fails before the cleaning
            chain.trials = chain.trials or Trials(raw, steps)
        before = raw.copy()
        chain.clean(model, raw, calibration)
        epochs = chain.cut(raw) if steps.cuts else None
        log, events = model.removal_log_, chain.trials.tally if chain.trials else None
        assert log is not None
        pair = Pair(chain.comparable(before), raw, log.ch_names, events, tmin, tmax)
        cleaning = cleaning_of(model, before, strength)
        checked = examine(cleaning, pair, log, said, chain.bads, seed=seed)
    result = Preprocessed(raw, model, chain.reasons, checked)
    result.epochs, result.decisions, result.warnings = epochs, chain.decisions, said
    return result


def _own_model(
    model: AEDenoise | None, fit_params: Mapping[str, Any] | None, seed: int
) -> AEDenoise:
    if model is None:
        return AEDenoise(fit_params=fit_params, rng=seed)
    hint = "For a kind, pass AEDenoise(kind); for a file, read_ae_denoise(fname)."
    check_type("model", model, AEDenoise, "an AEDenoise", hint)
    if fit_params is not None:
        raise ValueError("With a model, give fit_params to its AEDenoise instead.")
    model = model.copy()
    if model.rng is None and model.current_fit == "unfitted":
        model.rng = seed
    return model
