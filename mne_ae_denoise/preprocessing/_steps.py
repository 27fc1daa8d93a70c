"""What is asked of the chain, checked before any data are read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from math import inf
from numbers import Real
from typing import Any, Literal

from .._data.events import Conditions, events_by_condition
from .._engine.blocks import Request
from ..evaluation._pair import check_span

#: The steps that ``skip`` can leave out.
SKIPPABLE = "types", "bads", "interpolate", "annotate"
#: In volts; or that for each channel, or pair of channels.
EyeLimits = float | Mapping[str | tuple[str, str], float]


@dataclass(frozen=True, kw_only=True)
class Steps:
    """The arguments of :func:`preprocess`, and those that only a command has."""

    preprocess: bool = False
    annotate: bool = False
    l_freq: float | None = None
    h_freq: float | None = None
    reference: str | Sequence[str] | None = None
    montage: str | None = None
    eog: Sequence[str] = ()
    ecg: Sequence[str] = ()
    misc: Sequence[str] = ()
    bads: Sequence[str] = ()  # which are left bad
    keep: Sequence[str] = ()
    skip: Sequence[str] = ()
    strength: float = 1.0
    exclude: Sequence[Any] | None = None
    conditions: Conditions | None = None
    tmin: float = -0.2
    tmax: float = 0.8
    reject: Mapping[str, float] | Literal["auto"] | None = None
    max_eye_movement: EyeLimits | None = None

    def __post_init__(self) -> None:
        for name, hertz in {"l_freq": self.l_freq, "h_freq": self.h_freq}.items():
            if hertz is not None and not (isinstance(hertz, Real) and hertz >= 0):
                raise ValueError(f"{name} must be a frequency in Hz, got {hertz!r}.")
        if unknown := [step for step in self.skip if step not in SKIPPABLE]:
            raise ValueError(f"skip takes {list(SKIPPABLE)}, not {unknown[0]!r}.")
        if (self.keep or self.skip) and not self.preprocess:
            raise ValueError("keep and skip overrule preprocess; turn that on too.")
        groups = self.eog, self.ecg, self.misc, self.keep
        named = [name for names in groups for name in set(names)]
        twice = [name for name in named if named.count(name) > 1]
        if twice := twice or [name for name in self.keep if name in self.bads]:
            raise ValueError(f"The options say two different things of {twice[0]!r}.")
        Request((), self.strength)  # which checks it
        self._check_trials()

    def does(self, step: str) -> bool:
        """Say whether one of ``SKIPPABLE`` is to be done."""
        asked = self.preprocess or (step == "annotate" and self.annotate)
        return asked and step not in self.skip

    @property
    def filters(self) -> bool:
        """Whether a filter was asked for."""
        return self.l_freq is not None or self.h_freq is not None

    @property
    def is_band_stop(self) -> bool:
        """Whether the edges are swapped, which MNE takes for a band-stop filter."""
        return bool(
            self.l_freq and self.h_freq is not None and self.l_freq >= self.h_freq
        )

    @property
    def reference_channels(self) -> list[str]:
        """The channels that ``reference`` names; none for the average."""
        names = as_names(self.reference)
        return [] if names == ["average"] else names

    @property
    def rejects(self) -> bool:
        """Whether trials are to be rejected."""
        return self.reject is not None or self.max_eye_movement is not None

    @property
    def cuts(self) -> bool:
        """Whether anything was said of the trials."""
        return self.conditions is not None or self.rejects

    def _check_trials(self) -> None:
        check_span(self.tmin, self.tmax)
        if self.conditions is not None:
            events_by_condition(self.conditions)  # which checks them
        if isinstance(self.reject, Mapping):
            _check_volts("reject", *self.reject.values())
        elif self.reject not in (None, "auto"):
            raise ValueError(
                "reject must be 'auto', or limits such as dict(eeg=150e-6); got "
                f"{self.reject!r}."
            )
        elif self.reject and not find_spec("autoreject"):
            raise ImportError(
                "reject='auto' needs autoreject. Install it with: pip install "
                "'mne-ae-denoise[autoreject]'"
            )
        limits = self.max_eye_movement
        if limits is not None:
            by_channel = limits if isinstance(limits, Mapping) else {"": limits}
            _check_volts("max_eye_movement", *by_channel.values())


def as_names(names: str | Sequence[str] | None) -> list[str]:
    """Take one name, several or none."""
    if names is None:
        return []
    return [names] if isinstance(names, str) else list(names)


def _check_volts(name: str, *limits: Any) -> None:
    for limit in limits:
        # A limit of a volt or more was meant in microvolts, and would reject nothing.
        if not (isinstance(limit, Real) and (0 < float(limit) < 1 or limit == inf)):
            raise ValueError(
                f"{name} takes limits in volts, such as 50e-6 for 50 µV; got {limit!r}."
            )
