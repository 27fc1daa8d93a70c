"""The options of a whole job, the same for one file and for a study."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, Self

from ._utils.types import Data
from .denoise import AEDenoise, read_ae_denoise
from .evaluation._cleaning import cleaning_of
from .kinds import KINDS
from .preprocessing._chain import Chain
from .preprocessing._operations import read_montage
from .preprocessing._steps import Steps
from .report import Review

_LISTS = "eog ecg misc bads keep skip reference conditions".split()


@dataclass(frozen=True, kw_only=True)
class Recipe(Steps):
    """How to fit, apply and review. It is checked before any data are read."""

    kind: str | None
    fit_params: Mapping[str, Any] | None
    max_loss: float | Literal["auto"] | None
    eyes: Any
    calibration: str | None
    model: str | None
    epochs: bool
    rng: int
    device: str

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        """Take the options from the arguments of a function or a command."""
        own = {field.name: arguments[field.name] for field in fields(cls)}
        own |= {name: as_list(own[name]) for name in _LISTS}
        own["exclude"] = as_list(own["exclude"], lambda item: item)
        # Absolute, since a cluster's workers start in other folders.
        for name in filter(own.get, ["montage", "calibration", "model"]):
            path = Path(own[name]).expanduser()
            own[name] = str(path.resolve() if path.is_file() else own[name])
        return cls(**own)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.montage:
            read_montage(self.montage)
        if self.is_band_stop:
            raise ValueError("l_freq, the high-pass edge, must be below h_freq.")
        if not isinstance(self.rng, Integral) or not 0 <= self.rng < 2**63:
            raise ValueError(f"rng must be a non-negative int, got {self.rng!r}.")
        if self.rejects and not self.epochs:
            raise ValueError("Only epochs can be rejected; pass epochs=True too.")
        is_tuned = self.fit_params or (self.max_loss, self.eyes) != ("auto", "auto")
        if self.model and (self.kind or is_tuned or self.calibration):
            raise ValueError(
                "With a saved model, leave out kind, fit_params, max_loss, eyes and "
                "calibration."
            )
        # A look at the kind imports torch, which a parent of workers can do without.
        is_unknown = self.kind not in (None, *KINDS)
        if is_unknown or self.model or is_tuned or self.exclude:
            Chain(self).choose(self.estimator())

    def estimator(self, cache: bool | Literal["montage"] = False) -> AEDenoise:
        """Return the saved model, or else one that is yet to be fitted."""
        if self.model:
            return read_ae_denoise(self.model, device=self.device)
        return AEDenoise(
            self.kind or "unet",
            max_loss=self.max_loss,
            eyes=self.eyes,
            fit_params=self.fit_params,
            cache=cache,
            device=self.device,
            rng=self.rng,
        )

    def review(
        self, ae: AEDenoise, before: Data, after: Data, chain: Chain, said: list[str]
    ) -> Review:
        """Compare prepared data with what the chain made of them."""
        assert ae.removal_log_ is not None
        return Review(
            chain.comparable(before),
            after,
            ae.removal_log_,
            chain.trials.tally if chain.trials else self.conditions,
            self.tmin,
            self.tmax,
            cleaning_of(ae, before, self.strength),
            warnings=said,
            steps=chain.sentences(),
            bads=chain.bads,
        )


def as_list(value: Any, convert: Any = str) -> Any:
    """Take one item or several; None and a dict stay as they are."""
    if value is None or isinstance(value, Mapping):
        return value
    return list(map(convert, [value] if isinstance(value, str | int) else value))


def as_exclude(text: str) -> list[str | int]:
    """Read classes, and components' names or numbers, as they are typed."""
    words = re.findall(r"(?:muscle|(?:eye )?candidate) \d+|[^\s,;]+", text.lower())
    return [int(x) if x.isdecimal() else x for x in words if x != "none"]


def share(text: str) -> Any:
    """Read a share as it is typed. argparse names this function in its message."""
    if text.lower() in ("none", "auto"):
        return None if text.lower() == "none" else "auto"
    try:
        number = float(text.removesuffix("%").replace(",", "."))
    except ValueError:
        raise ValueError(f"{text!r} is not a number like 0.5 or 50%.") from None
    return number / 100 if text.endswith("%") else number
