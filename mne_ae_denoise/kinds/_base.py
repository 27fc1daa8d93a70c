"""The protocol between ``AEDenoise`` and a kind: arrays in, arrays out."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import copy, deepcopy
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from .._utils.types import Array, Map
from ._weights import find_weights

#: One recording's usable stretches, each ``(n_channels, n_times)`` and finite. No
#: stretch crosses a join, an epoch's edge or a rejected span. Offsets are left in.
Stretches = Sequence[Array]
#: The shortest stretch that a kind is given, in seconds.
SHORTEST = 0.25
#: How the name of an electrode starts that only informs the estimate of the others.
EOG = "EOG: "
#: Events with the pattern of the blinks that come too fast to be told from a rhythm.
TRAINS = "blink-like waves"


@dataclass(frozen=True)
class Setup:
    """What a kind knows of the cap and the machine."""

    electrodes: tuple[str, ...]  # canonical names, in the order of the arrays' rows
    sfreq: float
    device: str = "cpu"
    sites: tuple[str, ...] = ()  # 10-05 names from positions, if the names give none

    @property
    def site_names(self) -> tuple[str, ...]:
        """The names that tell where the electrodes are."""
        return self.sites or self.electrodes

    @property
    def n_eeg(self) -> int:
        """How many electrodes are cleaned; they come first."""
        return sum(not name.startswith(EOG) for name in self.electrodes)


class Component(NamedTuple):
    """A source with a fixed pattern."""

    name: str
    of_class: str
    channels: Array  # each one's index into ``Setup.electrodes``
    pattern: Array
    score: float | None = None  # of the search, which accepts from 1
    declined: str = ""  # why it is removed only on request

    def is_in(self, exclude: Sequence[str]) -> bool:
        """Say whether it is named, or belongs to a class that is."""
        return self.name in exclude or (self.of_class in exclude and not self.declined)


def class_of(name: str) -> str:
    """Return the class of a component, or a class itself, by name."""
    if re.fullmatch(r"blinks|saccades|blink tails|candidate [1-9]", name):
        return "eye"
    return "muscle" if re.fullmatch(r"muscle \d+", name) else name


class Look(NamedTuple):
    """What a second look at the eyes has found in the data that are to be cleaned."""

    core: Kind  # to clean them with
    #: From the sample, its cleaned form and their rate: the shares left, by name.
    left: Callable[[Stretches, Stretches, float], dict[str, float]]
    notes: list[str]
    concerns: list[str]
    is_new: bool = True  # the data are not those of the fit


class Kind(ABC):
    """One way to clean EEG.

    A kind estimates what to *remove*. Picks, bad and flat channels, glitches, joins,
    the reference and the cutting of long recordings into blocks are the caller's job.
    """

    #: The kind's name in the table of shipped weights, if it comes pretrained.
    pretrained: ClassVar[str] = ""
    #: The accepted ``fit_params`` and their defaults.
    defaults: ClassVar[Mapping[str, Any]] = {}
    #: The keys of what :meth:`estimate` returns.
    classes: ClassVar[tuple[str, ...]] = ("other",)
    #: Further classes, which are removed only on request. :meth:`estimate` returns
    #: them too, but for ``"heart"``, which the caller learns from each recording.
    optional_classes: ClassVar[tuple[str, ...]] = ()
    #: Whether EOG channels may follow the EEG ones as further rows; see ``EOG``.
    uses_eog: ClassVar[bool] = False
    #: What every user of the kind should know, to be logged once.
    note: ClassVar[str] = ""
    #: The fewest EEG channels that it can clean.
    min_channels: ClassVar[int] = 1
    #: Whether it is calibrated anew for a recording that lacks fitted channels.
    refits_on_fewer: ClassVar[bool] = False
    #: The least data that :meth:`fit` needs, in seconds.
    min_seconds: ClassVar[float] = 1.0
    #: The most data a recording that :meth:`fit` is given, spread evenly over it.
    max_seconds: ClassVar[float] = 600.0
    #: How far to each side an estimate looks; blocks overlap by this much.
    context_seconds: ClassVar[float] = 1.0
    #: Whether the kind has :meth:`fit_supervised`.
    takes_clean: ClassVar[bool] = False
    #: Whether it is an ``EyeKind``, whose components can be chosen and given.
    has_eyes: ClassVar[bool] = False
    #: The classes and components that :meth:`select` has chosen, if not the default.
    exclude: Sequence[str] | None = None

    def __init__(self, setup: Setup, options: Mapping[str, Any]) -> None:
        self.setup = setup
        self.options = {**self.defaults, **options}
        self.weights = find_weights(self.pretrained, self.options.get("weights"))
        if self.weights:  # by name, so that a saved model never follows the default
            self.options["weights"] = self.weights.version
        #: The user's eye patterns by name, over all electrodes.
        self.given: dict[str, Array] = {}
        #: Loss by pass, under ``"train"`` and ``"validation"``; empty without training.
        self.history: dict[str, list[float]] = {}

    @abstractmethod
    def fit(self, recordings: Sequence[Stretches], seed: int) -> None:
        """Learn from one or more recordings, and calibrate on them."""

    @abstractmethod
    def calibrate(self, recording: Stretches, channels: Array) -> None:
        """Estimate anew what belongs to one recording, such as its scale.

        ``channels`` gives each row's index into ``setup.electrodes``.
        """

    @abstractmethod
    def estimate(self, batch: Array, channels: Array) -> dict[str, Array]:
        """Return what to subtract from ``(n, n_channels, n_times)``, by class.

        ``channels`` gives each row's index into ``setup.electrodes``, ascending. It
        may be any subset, down to one channel, and may change from call to call.
        The caller may overwrite the arrays.
        """

    @abstractmethod
    def encode(self, batch: Array, channels: Array) -> Array:
        """Return latent time courses, ``(n, n_sources, n_times)``."""

    @abstractmethod
    def get_state(self) -> dict[str, Array]:
        """Return every array that :meth:`set_state` needs."""

    @abstractmethod
    def set_state(self, state: Mapping[str, Array]) -> None:
        """Restore a fitted model; raise ``ValueError`` or ``KeyError`` if unfit."""

    def fit_supervised(
        self, recordings: Sequence[Stretches], clean: Sequence[Stretches], seed: int
    ) -> None:
        """Like :meth:`fit`, given the clean signal of every stretch."""
        raise NotImplementedError

    def require(
        self, name: str, of_type: type, valid: Callable[[Any], bool], wanted: str
    ) -> None:
        """Refuse an option of the wrong type or value; an int passes for a float."""
        value = self.options[name]
        types = (int, float) if of_type is float else (of_type,)
        if type(value) not in types or not valid(value):
            label = name if name == "max_loss" else f"fit_params[{name!r}]"
            raise ValueError(f"{label} must be {wanted}, got {value!r}.")

    def fingerprint(self) -> str:
        """Name whatever else a fit depends on, such as pretrained weights."""
        return self.weights.sha256 if self.weights else ""

    def parallel(self) -> AbstractContextManager[Map]:
        """Yield a lazy ``map`` with which to call :meth:`estimate` on many blocks."""
        return nullcontext(map)

    def for_stream(self) -> Self | None:
        """Return what cleans a short, sliding window, or None if the kind cannot."""
        return None

    def shipped(self) -> Mapping[str, Array]:
        """Return the pretrained weights."""
        assert self.weights is not None
        return self.weights.read()

    def concerns(self, recording: Stretches) -> list[str]:
        """Say how a recording lies outside what the kind was made for."""
        return []

    def select(self, exclude: Sequence[str]) -> Self:
        """Return a twin whose estimates and figures are of some parts alone."""
        twin = copy(self)
        twin.exclude = exclude
        return twin

    def recalibrated(self, recording: Stretches, channels: Array) -> Self:
        """Return a copy that is calibrated on more data of the same person."""
        twin = deepcopy(self)
        twin.calibrate(recording, channels)
        return twin

    def losses(self) -> dict[str, float]:
        """Return the share of brain signal that is lost, by band, if it is known."""
        return {}

    def loss_concerns(self) -> list[str]:
        """Warn of too large a loss."""
        return []

    def concerns_on_fewer(self, recording: Stretches, channels: Array) -> list[str]:
        """Say what no longer holds on some of the channels, given a sample of them.

        The sample is empty if the data are too short to tell anything.
        """
        return []

    def look(
        self, sample: Stretches, sfreq: float, channels: Array, learn: bool
    ) -> Look | None:
        """Look for the eyes in a sample, and ``learn`` them if that leaves less."""
        return None

    def eye_advice(self, name: str) -> str:
        """Say what else could remove the blinks or saccades that are left."""
        return ""

    def components(self) -> list[Component] | None:
        """Return the first sources of :meth:`encode`, if they have fixed patterns."""
        return None

    @classmethod
    def check_channels(cls, n_channels: int) -> None:
        """Refuse too few channels."""
        if n_channels < cls.min_channels:
            raise ValueError(
                f"This kind needs at least {cls.min_channels} good EEG channels to "
                f"tell artifacts from the brain, but there are {n_channels}. Use "
                "kind='unet', which works on any number."
            )


class LinearKind(Kind):
    """A kind that is one matrix, whatever the data. Nothing is mended before it."""

    #: A user who removes an optional class is told of a distortion above this.
    NOTABLE_DISTORTION = 0.1
    #: What a user who asks for ``"heart"`` has to be told, if anything.
    heart_remark = "No heartbeat is removed: a cache entry holds none. Fit again."
    #: Looks for the heartbeat in the fitted data. That takes longer than the rest of
    #: a fit, so it waits until the heart is asked for or the model is saved.
    heart_search: Callable[[LinearKind], None] | None = None

    calibrated_channels: Array

    def settle_heart(self) -> None:
        """Run the search for the heartbeat, if it is still to come."""
        if self.heart_search is not None:
            self.heart_search(self)
            self.heart_search = None

    @abstractmethod
    def matrices(self, channels: Array) -> dict[str, Array]:
        """Return, by class, the matrix that takes data to what is to be subtracted."""

    @abstractmethod
    def distortion(self, exclude: Sequence[str]) -> float:
        """Return the relative error of smooth brain fields, once parts are gone."""

    @abstractmethod
    def background(self) -> Array:
        """Return the covariance of the calibrated channels' EEG."""

    @abstractmethod
    def could_be_reference(self, covariance: Array, channels: Array, row: int) -> bool:
        """Say whether the other channels show a flat one to be their reference."""

    @abstractmethod
    def set_heart(self, template: Array | None, remark: str) -> None:
        """Take the average heartbeat of the calibrated channels, if there is one."""

    def estimate(self, batch: Array, channels: Array) -> dict[str, Array]:
        return {name: m @ batch for name, m in self.matrices(channels).items()}
