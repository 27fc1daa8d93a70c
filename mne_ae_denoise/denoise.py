"""The estimator."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, get_args

import mne
import numpy as np

from ._data.recording import Recording, baseline_mask, picked_names
from ._data.sampling import Selection, gather
from ._engine.applying import Cleaner
from ._engine.blocks import Request
from ._engine.calibration import channels_of
from ._engine.checks import followed
from ._engine.choosing import (
    Choice,
    check_options,
    excluded,
    listed,
    pick_components,
    require_eyes,
)
from ._engine.matching import match
from ._engine.model import Model, read_model, write_model
from ._engine.obtaining import Rng, from_montage, obtain_model
from ._engine.operator import apply_to_covariance, apply_to_forward, operator_of
from ._engine.showing import class_properties, overlay_data, side_by_side, title_of
from ._io.files import PathLike, check_target
from ._io.storage import blaming
from ._utils.electrodes import electrode_positions, positions_from_names
from ._utils.log import Verbose, log_level, logger, recording_warnings, warn
from ._utils.tables import html_rows
from ._utils.types import Data, Instance, check_instance, check_type, form_of
from .kinds import get_kind
from .kinds._base import Component, Kind, LinearKind
from .removal import RemovalLog, run_cleaner
from .streaming import Stream
from .viz._model import plot_components, plot_loss, plot_overlay, plot_properties

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OnBaseline = Literal["reapply", "warn", "raise", "ignore"]


class AEDenoise:
    """Clean EEG with an autoencoder, as :class:`mne.preprocessing.ICA` would.

    Parameters
    ----------
    kind : str
        The method. The default, ``"unet"``, is pretrained to remove artifacts.
        ``"spatial"`` is one fixed matrix, for source analysis and for live use.
        ``"cae"`` [1]_ is a learned smoother, which cannot remove a blink. The manual
        lists the others.
    max_loss : float | None | "auto"
        For ``"unet"``: the share of a brain signal's amplitude that cleaning aims to
        stay within, in every band; ``fit`` warns if it cannot. ``"auto"`` is 0.05, and
        None removes all that it can.

        .. versionadded:: 0.4
    eyes : "auto" | "always"
        Whether ``"unet"`` subtracts the eyes' components only while the eyes move, or
        at all times, as ICA and ``"spatial"`` do. That also removes small gaze shifts,
        and takes more brain signal; see ``loss_``.

        .. versionadded:: 0.4
    fit_params : dict | None
        Further options of the kind. ``{"weights": "v1"}`` fixes the version of
        pretrained weights, and so the result, in every later release.
    cache : bool | "montage"
        True loads an earlier fit with the same channels, kind, options, seed and data,
        and keeps a new one. ``"montage"`` takes the latest weights of these channels,
        kind and options, whatever data they came from, and trains only if there are
        none. False neither reads nor writes the cache.
    device : str
        The torch device. Results on the CPU are reproducible.
    rng : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed. With None, any cached fit of the same data serves.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Another name for ``rng``.
    verbose : bool | str | int | None
        The level of MNE's logger within this object's methods.

    Attributes
    ----------
    exclude : list of (str | int) | "all"
        What to remove: classes of artifact, or ``components_`` by name or number. For
        ``"unet"`` it is at first ``["eye", "muscle", "other"]``; ``"heart"`` and
        ``"line"`` can be added.
    removal_log_ : RemovalLog | None
        What the last :meth:`apply` removed.
    cache_entry_ : pathlib.Path | None
        The cache entry that the fit came from or went to.

    See Also
    --------
    audit : Measure what a fitted model takes from the brain in your recording.
    preprocess : Bad channels, all classes and the audit in one call.

    References
    ----------
    .. [1] Hanrahan, C. (2019). Noise reduction in EEG signals using convolutional
       autoencoding techniques. Master's thesis, Technological University Dublin.

    Examples
    --------
    >>> cleaned = AEDenoise().fit(raw).apply(raw.copy())  # doctest: +SKIP
    """

    def __init__(
        self,
        kind: str = "unet",
        *,
        max_loss: float | Literal["auto"] | None = "auto",
        eyes: Literal["auto", "always"] = "auto",
        fit_params: Mapping[str, Any] | None = None,
        cache: bool | Literal["montage"] = True,
        device: str = "cpu",
        rng: Rng = None,
        random_state: Rng = None,
        verbose: Verbose = None,
    ) -> None:
        if rng is not None and random_state is not None:
            raise ValueError("random_state is another name for rng; give only one.")
        if not isinstance(cache, bool) and cache != "montage":
            raise ValueError(f"cache must be True, False or 'montage', got {cache!r}.")
        self.kind = kind
        self.fit_params = check_options(kind, fit_params, max_loss=max_loss, eyes=eyes)
        self.cache = cache
        self.device = _check_device(device)
        self.rng = random_state if rng is None else rng
        self.verbose = verbose
        self.exclude: Any = list(get_kind(kind).classes)
        self.removal_log_: RemovalLog | None = None
        self.cache_entry_: Path | None = None
        self._model: Model | None = None
        self._positions: dict[str, np.ndarray] = {}
        self._warnings: dict[str, list[str]] = {}
        self._known_loss = 0.0  # the largest that the user has been told of

    @property
    def max_loss(self) -> float | None:
        """The budget, or None if there is none."""
        defaults = get_kind(self.kind, self.fit_params).defaults
        return {**defaults, **self.fit_params}.get("max_loss")

    @property
    def eyes(self) -> str:
        """``"auto"`` or ``"always"``."""
        return self.fit_params.get("eyes", "auto")

    @property
    def components_(self) -> list[dict[str, Any]]:
        """Each component's ``name`` and ``score``, and why it was ``declined``, if so.

        Its number is its place in the list. The search accepts from a score of 1.
        """
        return [
            {
                "name": own.name,
                "score": own.score and float(own.score),
                "declined": own.declined,
            }
            for own in self._components("all").values()
        ]

    @property
    def loss_(self) -> dict[str, float]:
        """The share of a brain signal's amplitude that ``exclude`` takes, by band.

        It holds for smooth probes. Those of :func:`audit` can lose twice as much.
        """
        return self._fitted.core.select(self._excluded()).losses()

    @property
    def current_fit(self) -> str:
        """``"unfitted"``, ``"raw"``, ``"epochs"``, ``"evoked"`` or ``"list"``."""
        return "unfitted" if self._model is None else self._model.fitted_on

    @property
    def warnings_(self) -> list[str]:
        """The warnings of the last :meth:`fit`, and then of the last :meth:`apply`."""
        return list(dict.fromkeys(sum(self._warnings.values(), [])))

    @property
    def ch_names(self) -> list[str]:
        """The fitted channels, sorted by electrode."""
        return self._fitted.ch_names[: self._fitted.core.setup.n_eeg]

    @property
    def n_samples_(self) -> int:
        """The number of time points that the weights were fitted on."""
        return self._fitted.n_samples

    @property
    def weights_(self) -> str | None:
        """The version of the pretrained weights, or None for a kind without any."""
        return self._fitted.weights

    @property
    def history_(self) -> dict[str, list[float]]:
        """The loss by pass, under ``"train"`` and ``"validation"``, if any."""
        return deepcopy(self._fitted.core.history)

    def fit(
        self,
        inst: Instance | Sequence[Instance],
        picks: Any = None,
        start: float | None = None,
        stop: float | None = None,
        *,
        reject: Mapping[str, float] | None = None,
        flat: Mapping[str, float] | None = None,
        reject_by_annotation: bool = True,
        clean: Instance | Sequence[Instance] | None = None,
        calibration: Data | Mapping[str, Any] | None = None,
        verbose: Verbose = None,
    ) -> Self:
        """Fit the model. The data are neither changed nor loaded.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked | list
            The data. A list gives one model for all, which adapts to the scale of each
            recording that it is applied to.
        picks : str | array-like | slice | None
            The channels, as anywhere in MNE. Of these, only good EEG ones are used.
        start, stop : int | float | None
            The part of a Raw to use: an int is a sample, a float a time in seconds.
        reject, flat : dict | None
            Leave out epochs, or 2 s steps of a Raw, whose peak-to-peak amplitude is
            above or below these, as in ``dict(eeg=200e-6)``. Only ``"eeg"`` counts.
        reject_by_annotation : bool
            Whether to leave out the spans of a Raw that are annotated ``BAD``.
        clean : Raw | Epochs | Evoked | list | None
            The same data without artifacts, for kinds that can learn from them.
        calibration : Raw | Epochs | dict | None
            Gives the eyes' patterns: a recording of deliberate blinks and glances, of
            the same person, cap and reference. Or the patterns themselves, under
            ``"blinks"`` or ``"saccades"``, each as a dict by channel or an array over
            the good EEG channels, such as a column of ``ica.get_components()``.

            .. versionadded:: 0.4
        verbose : bool | str | int | None
            The level of MNE's logger.

        Returns
        -------
        self : AEDenoise
            The fitted object.
        """
        options = check_options(self.kind, self.fit_params)
        cls, instances = get_kind(self.kind, options), _as_list(inst, "inst")
        targets = None if clean is None else _as_list(clean, "clean")
        if targets is not None and not cls.takes_clean:
            raise ValueError(f"kind={self.kind!r} takes no clean data.")
        if targets is not None and len(targets) != len(instances):
            raise ValueError("clean must hold one recording for each one of inst.")
        selection = Selection(picks, start, stop, reject, flat, reject_by_annotation)
        if calibration is not None:
            require_eyes(cls, "A calibration")
            selection = replace(selection, eog=channels_of(calibration))
        with log_level(verbose, self.verbose), recording_warnings() as said:
            samples = gather(instances, targets, selection, cls)
            settings = self.kind, options, self.device, self.rng, self.cache
            model, entry = obtain_model(*settings, instances, samples, calibration)
            found = [c for m in samples for c in model.core.concerns(m.stretches)]
            for concern in dict.fromkeys(followed(found, instances[0].info)):
                warn(concern)
            # Numbers in exclude may be those of an earlier fit.
            named = [
                x
                for x in listed(self.exclude)
                if x in (*cls.classes, "blinks", "saccades")
            ]
            self._known_loss = 0.0
            self._known_loss = self._check_loss(model.core.select(named or cls.classes))
            if cls.note and self._model is None:
                logger.info(cls.note)
        self._model, self.cache_entry_, self.removal_log_ = model, entry, None
        self._positions = electrode_positions(instances[0].info)
        self._warnings = {"fit": said}
        return self

    def apply(
        self,
        inst: Instance | mne.Covariance | mne.Forward,
        *,
        strength: float = 1.0,
        exclude: Choice | None = None,
        start: float | None = None,
        stop: float | None = None,
        on_baseline: OnBaseline = "reapply",
        verbose: Verbose = None,
    ) -> Instance:
        """Remove artifacts in place, and leave the record in ``removal_log_``.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked | Covariance | Forward
            The data, which are loaded if need be. Channels are matched by name.
            ``kind="spatial"`` also corrects a covariance or a lead field, so that an
            inverse model knows what was removed; that leaves no record.
        strength : float
            How much of the estimate to subtract, from 0 (nothing) to 1.
        exclude : list of (str | int) | "all" | None
            The classes or components to remove. None means ``self.exclude``.
        start, stop : int | float | None
            The part of a Raw to clean: an int is a sample, a float a time in seconds.
        on_baseline : "reapply" | "warn" | "raise" | "ignore"
            What to do with baseline-corrected data, whose baseline cleaning can shift.
        verbose : bool | str | int | None
            The level of MNE's logger.

        Returns
        -------
        inst : Raw | Epochs | Evoked | Covariance | Forward
            The same object.
        """
        if isinstance(inst, mne.Covariance | mne.Forward):
            if start is not None or stop is not None:
                raise ValueError("start and stop are for Raw.")
            is_forward = isinstance(inst, mne.Forward)
            correct = apply_to_forward if is_forward else apply_to_covariance
            with log_level(verbose, self.verbose):
                correct(self._fitted, inst, Request(self._excluded(exclude), strength))
            return inst
        with log_level(verbose, self.verbose), recording_warnings() as said:
            request = self._request(inst, exclude, strength, on_baseline)
            cleaner = self._cleaner(inst, request, start, stop)
            self._check_loss(cleaner.blocks.core, strength)
            log = run_cleaner(cleaner, "cleaned")
            logger.info(
                f"Removed {log.power_removed:.1%} of the power of {len(log.ch_names)} "
                f"EEG channels ({self.kind}: {', '.join(request.exclude) or 'nothing'})"
            )
        self.removal_log_, self._warnings["apply"] = log, said
        return inst

    def get_artifacts(
        self,
        inst: Instance,
        *,
        strength: float = 1.0,
        exclude: Choice | None = None,
    ) -> Instance:
        """Return what :meth:`apply` would subtract.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked
            The data, which are not changed.
        strength : float
            As in :meth:`apply`.
        exclude : list | None
            As in :meth:`apply`.

        Returns
        -------
        artifacts : Raw | Epochs | Evoked
            A copy that holds the artifacts, and zero on the channels left alone.
        """
        with log_level(self.verbose):
            request = self._request(inst, exclude, strength)
            cleaner = self._cleaner(inst.copy(), request)
            run_cleaner(cleaner, write="removed")
            cleaner.recording.zero_all_but(cleaner.rows)
        return cleaner.recording.inst

    def get_removal_log(
        self,
        inst: Instance,
        *,
        strength: float = 1.0,
        exclude: Choice | None = None,
    ) -> RemovalLog:
        """Record how much :meth:`apply` would remove, where and when.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked
            The data, which are not changed.
        strength : float
            As in :meth:`apply`.
        exclude : list | None
            As in :meth:`apply`.

        Returns
        -------
        log : RemovalLog
            The record.
        """
        with log_level(self.verbose):
            return run_cleaner(self._preview(inst, exclude, strength), write=None)

    def get_operator(
        self,
        inst: Instance | None = None,
        *,
        strength: float = 1.0,
        exclude: Choice | None = None,
    ) -> np.ndarray:
        """Return the matrix that :meth:`apply` multiplies by, for ``kind="spatial"``.

        .. versionadded:: 0.3

        Parameters
        ----------
        inst : Raw | Epochs | Evoked | None
            The data, if their reference or bad channels are not those of the fit.

            .. versionadded:: 0.4
        strength : float
            As in :meth:`apply`.
        exclude : list | None
            As in :meth:`apply`.

        Returns
        -------
        operator : ndarray, shape (n_channels, n_channels)
            ``operator @ raw.get_data(ae.ch_names)`` are the cleaned data.
        """
        request = Request(self._excluded(exclude), strength)
        with log_level(self.verbose):
            return operator_of(self._fitted, request, inst)

    def get_components(self, picks: Any = None) -> np.ndarray:
        """Return the components' patterns.

        .. versionadded:: 0.3

        Parameters
        ----------
        picks : int | str | list | slice | None
            As in :meth:`get_sources`.

        Returns
        -------
        components : ndarray, shape (n_channels, n_components)
            The rows follow ``ch_names``, and the columns :meth:`get_sources`. For
            ``kind="spatial"``, these times the sources are all that is removed.
        """
        components = self._components(picks)
        patterns = np.zeros((len(self._fitted.ch_names), len(components)))
        for column, component in zip(patterns.T, components.values(), strict=True):
            column[component.channels] = component.pattern
        return patterns[: len(self.ch_names)]

    def get_sources(self, inst: Instance, picks: Any = None) -> Instance:
        """Return the latent time courses, at the data's sampling rate.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked
            The data, which are not changed.
        picks : int | str | list | slice | None
            Components by number, name or class, or ``"all"``. With None, ``"spatial"``
            gives those in ``exclude``, and ``"unet"`` at least its first three.

            .. versionadded:: 0.4

        Returns
        -------
        sources : Raw | Epochs | Evoked
            The misc channels ``AE000``, ``AE001``, ..., numbered as ``components_``. A
            kind that encodes channels one by one gives the sources of each in turn, in
            the order of ``ch_names``. Those of ``"spatial"`` are in volts at the
            electrode where each is largest.
        """
        with log_level(self.verbose):
            core, numbers = self._fitted.core, None
            cleaner = self._preview(inst, exclude=())
            if picks is not None or core.has_eyes:
                numbers = list(self._components(picks, cleaner.blocks.core))
            sources = cleaner.encode()
            if numbers is None:
                numbers = list(range(sources.shape[1]))
            elif picks is None and not isinstance(core, LinearKind):
                numbers = sorted({0, 1, 2, *numbers} & {*range(sources.shape[1])})
            if not numbers:
                raise ValueError("This model removes nothing, so it has no sources.")
            names = [f"AE{number:03}" for number in numbers]
            info = mne.create_info(names, inst.info["sfreq"], "misc")
            return cleaner.recording.wrap(sources[:, numbers], info)

    def plot_components(
        self, info: mne.Info | None = None, *, picks: Any = None, show: bool = True
    ) -> Figure:
        """Draw the components of ``unet`` or ``spatial`` as scalp maps.

        .. versionadded:: 0.3

        Parameters
        ----------
        info : mne.Info | None
            Gives the electrodes' positions. With None they are those of the fitted
            data, or for a model from a file, those of the 10-05 names. Without any
            positions, each pattern is drawn as bars.
        picks : int | str | list | slice | None
            As in :meth:`get_sources`; it may also come first, as in ICA. None draws
            all, and so the candidates that the search declined too.

            .. versionadded:: 0.4
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure. Each map has its number, name and score.
        """
        if picks is None and not isinstance(info, mne.Info):
            info, picks = None, info
        picks = "all" if picks is None else picks
        names, patterns, exclude = self.ch_names, {}, self._excluded()
        both = zip(
            self._components(picks).items(), self.get_components(picks).T, strict=True
        )
        for (number, component), pattern in both:
            values = dict(zip(names, pattern / np.abs(pattern).max(), strict=True))
            patterns[title_of(number, component, exclude)] = values
        positions = self._positions if info is None else electrode_positions(info)
        return plot_components(patterns, positions or positions_from_names(names), show)

    def plot_overlay(
        self,
        inst: Instance,
        *,
        exclude: Choice | None = None,
        picks: Any = None,
        start: float | None = None,
        stop: float | None = None,
        title: str | None = None,
        show: bool = True,
    ) -> Figure:
        """Draw the data before and after cleaning; for Epochs, by condition.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked
            The data, which are not changed.
        exclude : list | None
            As in :meth:`apply`.
        picks : str | array-like | slice | None
            The channels to draw. None takes up to 12, the most changed among them.
        start, stop : int | float | None
            The part of a Raw to draw, as in :meth:`apply`; by default the first 10 s.
        title : str | None
            The title.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        with log_level(self.verbose):
            request = self._request(inst, exclude)
            before = Recording(inst, start, stop)
            margins: tuple[int, ...] = ()
            if before.is_raw:
                margin = round(10 * before.sfreq)
                if stop is None:
                    before.stop = min(before.stop, before.start + margin)
                margins = max(before.start - margin, 0), before.stop + margin
            cleaner = self._cleaner(inst.copy(), request, *margins)
            rows = cleaner.rows
            if picks is not None:
                rows = mne.pick_channels(inst.ch_names, picked_names(inst.info, picks))
            pairs = overlay_data(cleaner, rows, before.start, before.stop, title)
        times = inst.times[before.start : before.stop]
        names = {int(row): inst.ch_names[row] for row in rows}
        return plot_overlay(
            times, pairs, names, 12 if picks is None else len(rows), show
        )

    def plot_properties(
        self,
        inst: Instance,
        picks: Any = None,
        *,
        exclude: Choice | None = None,
        show: bool = True,
    ) -> Figure:
        """Draw the scalp map, spectrum and time course of classes or components.

        .. versionadded:: 0.2

        Parameters
        ----------
        inst : Raw | Epochs | Evoked
            The data, which are not changed.
        picks : int | str | list | slice | None
            Components, as in :meth:`get_sources`. None draws the classes in
            ``exclude`` instead.

            .. versionadded:: 0.4
        exclude : list | None
            As in :meth:`apply`.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure, with a row for each.
        """
        with log_level(self.verbose):
            properties = {}
            if picks is None and self._excluded(exclude):
                found = class_properties(self._preview(inst, exclude))
                properties = {f"Removed as {name}": x for name, x in found.items()}
            for number, own in (
                {} if picks is None else self._components(picks)
            ).items():
                (one,) = class_properties(self._preview(inst, [own.name])).values()
                properties[title_of(number, own, self._excluded(exclude))] = one
            if not properties:
                raise ValueError("exclude or picks is empty, so nothing can be drawn.")
        return plot_properties(properties, electrode_positions(inst.info), show)

    def plot_sources(
        self, inst: Instance, *, exclude: Choice | None = None, **kwargs: Any
    ) -> Any:
        """Browse the data before and after cleaning, in MNE's own browser.

        Each cleaned channel follows its original, which is greyed as bad channels are.

        .. versionadded:: 0.2

        Parameters
        ----------
        inst : Raw | Epochs
            The data, which are not changed.
        exclude : list | None
            As in :meth:`apply`.
        **kwargs : dict
            For :meth:`mne.io.Raw.plot` or :meth:`mne.Epochs.plot`.

        Returns
        -------
        fig : matplotlib.figure.Figure | mne_qt_browser.figure.MNEQtBrowser
            The browser.
        """
        if form_of(inst) == "evoked":
            raise TypeError("MNE's browser takes no Evoked; use plot_overlay.")
        with log_level(self.verbose):
            both = side_by_side(self._preview(inst, exclude))
            return both.plot(
                **{"group_by": "original", "picks": both.ch_names} | kwargs
            )

    def stream(
        self,
        info: mne.Info,
        delay: float = 0.5,
        *,
        strength: float = 1.0,
        exclude: Choice | None = None,
    ) -> Stream:
        """Clean data as they arrive.

        .. versionadded:: 0.2

        Parameters
        ----------
        info : mne.Info
            The channels of the chunks to come, and their sampling rate.
        delay : float
            How late the output is, up to 5 s. ``"unet"`` needs at least 0.05 s, and
            cleans better with more. ``"spatial"`` needs none: pass 0.
        strength : float
            As in :meth:`apply`.
        exclude : list | None
            As in :meth:`apply`.

        Returns
        -------
        stream : Stream
            It follows this object: a later :meth:`fit` takes effect while it runs.
        """
        request = Request(self._excluded(exclude), strength)
        self._check_loss(self._fitted.core.select(request.exclude), strength)
        return Stream(lambda: self._fitted, info, delay, request)

    def plot_loss(self, *, show: bool = True) -> Figure:
        """Draw the training and validation loss by pass.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        if not self.history_:
            raise ValueError(f"This {self.kind!r} fit trained nothing, so has no loss.")
        return plot_loss(self.history_, show)

    def copy(self) -> Self:
        """Copy the object.

        Returns
        -------
        ae : AEDenoise
            A copy that shares nothing with it.
        """
        return deepcopy(self)

    def save(self, fname: PathLike, *, overwrite: bool = False) -> Self:
        """Write the fitted model, for :func:`read_ae_denoise`.

        Parameters
        ----------
        fname : path-like
            The file, by convention ending in ``-ae.h5``.
        overwrite : bool
            Whether to replace an existing file.

        Returns
        -------
        self : AEDenoise
            The object.
        """
        target = check_target(fname, overwrite)
        if isinstance(core := self._fitted.core, LinearKind):
            core.settle_heart()
        names, chosen = self._excluded(), listed(self.exclude)
        has_numbers = any(isinstance(item, int) for item in chosen)
        write_model(target, self._fitted, chosen if has_numbers else names)
        return self

    @classmethod
    def from_cache(
        cls,
        info: mne.Info,
        kind: str = "unet",
        *,
        weights: str | None = None,
        device: str = "cpu",
        verbose: Verbose = None,
    ) -> Self:
        """Take the latest cached weights of a set of channels, for new recordings.

        Parameters
        ----------
        info : mne.Info
            Gives the EEG channels, in any order or spelling, and the sampling rate.
        kind : str
            The method.
        weights : str | None
            The version of pretrained weights. None takes the default one, and an
            older one only if there is no other, with a warning.

            .. versionadded:: 0.2
        device : str
            The torch device.
        verbose : bool | str | int | None
            The level of MNE's logger.

        Returns
        -------
        ae : AEDenoise
            A fitted object, which adapts to the scale of each recording that it is
            applied to.
        """
        check_type("info", info, mne.Info, "an mne.Info")
        options = None if weights is None else {"weights": weights}
        ae = cls(
            kind, fit_params=options, cache="montage", device=device, verbose=verbose
        )
        with log_level(verbose):
            ae.cache_entry_, ae._model = from_montage(info, kind, weights, ae.device)
        ae.fit_params = deepcopy(ae._model.core.options)
        return ae

    def __repr__(self) -> str:
        facts = ", ".join(f"{name}: {value}" for name, value in self._facts().items())
        return f"<AEDenoise | {facts}>"

    def _repr_html_(self) -> str:
        rows = html_rows(self._facts())
        return f"<table><caption>AEDenoise</caption>{rows}</table>"

    def _facts(self) -> dict[str, str]:
        facts = {"kind": self.kind, "fit": self.current_fit}
        if self._model is not None:
            if self._model.weights:
                facts["weights"] = self._model.weights
            sfreq = self._model.core.setup.sfreq
            facts["data"] = (
                f"{len(self.ch_names)} channels for {self.n_samples_ / sfreq:.0f} s "
                f"at {sfreq:g} Hz"
            )
            if passes := len(self.history_.get("train", ())):
                facts["passes"] = str(passes)
            if given := self._model.core.given:
                facts["calibration"] = " + ".join(given)
        if self.max_loss != get_kind(self.kind, self.fit_params).defaults.get(
            "max_loss"
        ):
            facts["max_loss"] = str(self.max_loss)
        if self.eyes != "auto":
            facts["eyes"] = self.eyes
        return facts | {
            "removes": " + ".join(map(str, listed(self.exclude))) or "nothing"
        }

    @property
    def _fitted(self) -> Model:
        if self._model is None:
            raise NotFitted("AEDenoise is not fitted yet: call fit first.")
        return self._model

    def _components(self, picks: Any, core: Kind | None = None) -> dict[int, Component]:
        """Return the picked components by number; by default, those that can go."""
        core, exclude = core or self._fitted.core, self._excluded()
        if isinstance(core, LinearKind) and "heart" in exclude:
            core.settle_heart()
        if core.components() is None:
            raise ValueError(
                f"kind={self.kind!r} has no fixed patterns. plot_properties shows "
                "where it removes most."
            )
        if picks is not None:
            return pick_components(core, picks)
        wanted = exclude if isinstance(core, LinearKind) else [*exclude, "eye"]
        found = pick_components(core, "all")
        return {number: own for number, own in found.items() if own.is_in(wanted)}

    def _excluded(self, exclude: Choice | None = None) -> list[str]:
        kind = self._model.core if self._model else get_kind(self.kind, self.fit_params)
        return excluded(kind, self._model, self.exclude if exclude is None else exclude)

    def _check_loss(self, core: Kind, strength: float = 1.0) -> float:
        """Warn if a selection is over its budget, unless the user knows as much."""
        loss = strength * max(core.losses().values(), default=0.0)
        for concern in core.loss_concerns() if loss > self._known_loss + 1e-6 else ():
            warn(concern)
        return loss

    def _request(
        self,
        inst: Instance,
        exclude: Choice | None,
        strength: float = 1.0,
        on_baseline: str = "reapply",
    ) -> Request:
        """Check what ``apply`` was asked, before anything is loaded or changed."""
        check_instance(inst)
        request = Request(self._excluded(exclude), strength)
        if on_baseline not in get_args(OnBaseline):
            raise ValueError(
                f"on_baseline must be one of {get_args(OnBaseline)}, "
                f"got {on_baseline!r}."
            )
        if getattr(inst, "baseline", None) is not None:
            message = (
                "The data are baseline-corrected, and cleaning can shift the baseline. "
                "Correct it again afterwards, or pass on_baseline='reapply'."
            )
            if on_baseline == "raise":
                raise ValueError(message)
            if on_baseline == "warn":
                warn(message)
        baseline = baseline_mask(inst) if on_baseline == "reapply" else None
        return replace(request, baseline=baseline)

    def _preview(
        self, inst: Instance, exclude: Choice | None, strength: float = 1.0
    ) -> Cleaner:
        """Set up for data that are only read, and so must not even be loaded."""
        request = self._request(inst, exclude, strength)
        spare = inst if getattr(inst, "preload", True) else inst.copy()
        return self._cleaner(spare, request)

    def _cleaner(
        self, inst: Instance, request: Request, start: Any = None, stop: Any = None
    ) -> Cleaner:
        matched = match(self._fitted, inst.info)
        if not getattr(inst, "preload", True):
            Recording(inst, start, stop)  # refuse a wrong range before loading
            logger.info("Loading the data into memory, to clean them")
            inst.load_data()
        return Cleaner(self._fitted, Recording(inst, start, stop), matched, request)


class NotFitted(RuntimeError, AttributeError):
    """Also an AttributeError, so that ``hasattr`` works on the fitted properties."""


def read_ae_denoise(
    fname: PathLike, *, device: str = "cpu", verbose: Verbose = None
) -> AEDenoise:
    """Read a model that :meth:`AEDenoise.save` wrote, in this or any earlier release.

    Parameters
    ----------
    fname : path-like
        The file. Nothing in it is unpickled or run.
    device : str
        The torch device.
    verbose : bool | str | int | None
        The level of MNE's logger within the object's methods.

    Returns
    -------
    ae : AEDenoise
        The fitted object.
    """
    model, exclude = read_model(fname, _check_device(device))
    with blaming(fname):
        ae = AEDenoise(
            model.kind,
            fit_params=model.core.options,
            device=device,
            rng=model.seed,
            verbose=verbose,
        )
        ae._model = model
        ae.exclude = exclude
        ae._known_loss = max(ae.loss_.values(), default=0.0)
    return ae


def _as_list(inst: Any, name: str) -> list[Instance]:
    instances = list(inst) if isinstance(inst, list | tuple) else [inst]
    if not instances:
        raise ValueError(f"{name} is an empty list.")
    for instance in instances:
        check_instance(instance, name)
    return instances


def _check_device(device: Any) -> str:
    if str(device).startswith("mps"):
        raise ValueError(
            "device='mps' cannot be used: Apple's GPUs lack the double precision that "
            "the spatial filters need. Use device='cpu'."
        )
    if str(device) != "cpu":
        import torch

        try:
            torch.zeros(1, device=device).cpu()
        except (RuntimeError, AssertionError, TypeError, ImportError) as error:
            raise ValueError(f"torch cannot use device={device!r}: {error}") from None
    return str(device)
