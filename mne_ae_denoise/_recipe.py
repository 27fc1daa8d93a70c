"""The options of a whole job, the same for one file and for a study."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

from ._utils.types import Data
from .denoise import AEDenoise, read_ae_denoise
from .kinds import KINDS
from .report import Review, check_span


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """How to fit, apply and review. It is checked before any data are read."""

    kind: str | None
    fit_params: Mapping[str, Any] | None
    model: Path | None
    strength: float
    exclude: Sequence[str] | None
    rng: int
    device: str
    conditions: Sequence[str] | None
    tmin: float
    tmax: float

    def __post_init__(self) -> None:
        check_span(self.tmin, self.tmax)
        if not isinstance(self.strength, Real) or not 0 <= self.strength <= 1:
            raise ValueError(f"strength must be from 0 to 1, got {self.strength!r}.")
        if not isinstance(self.rng, Integral) or not 0 <= self.rng < 2**63:
            raise ValueError(f"rng must be a non-negative int, got {self.rng!r}.")
        if self.model and (self.kind or self.fit_params):
            raise ValueError("A saved model has its own kind and fit_params.")
        # A look at the kind imports torch, which a parent of workers can do without.
        if self.kind not in (None, *KINDS) or (
            self.model or self.fit_params or self.exclude
        ):
            known = self.estimator().exclude
            if unknown := [name for name in self.exclude or () if name not in known]:
                raise ValueError(f"exclude takes {known} here, not {unknown[0]!r}.")

    def estimator(self, cache: bool | Literal["montage"] = False) -> AEDenoise:
        """Return the saved model, or else one that is yet to be fitted."""
        if self.model:
            return read_ae_denoise(self.model, device=self.device)
        return AEDenoise(
            self.kind or "unet",
            fit_params=self.fit_params,
            cache=cache,
            device=self.device,
            rng=self.rng,
        )

    def clean(self, ae: AEDenoise, inst: Data) -> None:
        """Clean in place, after fitting if that is still to do."""
        if ae.current_fit == "unfitted":
            ae.fit(inst)
        ae.apply(inst, strength=self.strength, exclude=self.exclude)

    def review(self, ae: AEDenoise, before: Data, after: Data) -> Review:
        """Compare the data with what :meth:`clean` made of them."""
        assert ae.removal_log_ is not None
        options = self.conditions, self.tmin, self.tmax
        return Review(before, after, ae.removal_log_, *options)
