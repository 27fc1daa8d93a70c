"""The options of a whole job, the same for one file and for a study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

from ._data.inspection import already_checked
from ._engine.blocks import Request
from ._utils.types import Data
from .denoise import AEDenoise, read_ae_denoise
from .evaluation._cleaning import cleaning_of
from .kinds import KINDS
from .preprocessing._chain import Chain
from .preprocessing._operations import read_montage
from .preprocessing._steps import Steps
from .report import Review, check_span


@dataclass(frozen=True, kw_only=True)
class Recipe(Steps):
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
        super().__post_init__()
        if self.montage:
            read_montage(self.montage)
        if self.is_band_stop:
            raise ValueError("l_freq, the high-pass edge, must be below h_freq.")
        check_span(self.tmin, self.tmax)
        Request((), self.strength)  # which checks it
        if not isinstance(self.rng, Integral) or not 0 <= self.rng < 2**63:
            raise ValueError(f"rng must be a non-negative int, got {self.rng!r}.")
        if self.model and (self.kind or self.fit_params):
            raise ValueError("With a saved model, leave out kind and fit_params.")
        # A look at the kind imports torch, which a parent of workers can do without.
        is_unknown = self.kind not in (None, *KINDS)
        if is_unknown or self.model or self.fit_params or self.exclude:
            known = self.estimator()._classes("all")
            chosen = [] if self.exclude == ["all"] else self.exclude or []
            if unknown := [name for name in chosen if name not in known]:
                raise ValueError(f"exclude must be among {known}, not {unknown[0]!r}.")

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

    def prepare(self, inst: Data) -> Chain:
        """Do in place the steps before the cleaning; return their record."""
        chain = Chain(self)
        chain.prepare(inst)
        return chain

    def clean(self, ae: AEDenoise, inst: Data, chain: Chain) -> None:
        """Clean in place what :meth:`prepare` has seen, after fitting if need be."""
        if ae.current_fit == "unfitted":
            with already_checked(self.does("bads")):
                ae.fit(inst)
        if self.preprocess and self.exclude is None:
            ae.exclude = ae._classes("all")
        ae.apply(inst, strength=self.strength, exclude=self.exclude)
        assert ae.removal_log_ is not None
        chain.finish(inst, ae.removal_log_)

    def review(
        self,
        ae: AEDenoise,
        before: Data,
        after: Data,
        chain: Chain,
        warnings: Sequence[str],
    ) -> Review:
        """Compare prepared data with what :meth:`clean` made of them."""
        assert ae.removal_log_ is not None
        cleaning = cleaning_of(ae, before, self.strength, self.exclude)
        return Review(
            chain.comparable(before),
            after,
            ae.removal_log_,
            self.conditions,
            self.tmin,
            self.tmax,
            cleaning,
            warnings=warnings,
            steps=chain.sentences(),
            bads=chain.bads,
        )
