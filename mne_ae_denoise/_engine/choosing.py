"""The user's choices: options, and classes and components by name or number."""

import json
import re
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from .._utils.findings import Finding
from .._utils.types import check_type
from ..kinds import get_kind
from ..kinds._base import Component, Kind, LinearKind, class_of
from .model import Model

#: Classes, components, or "all".
Choice = str | int | Iterable[str | int]


def check_options(kind: str, fit_params: Any, **given: Any) -> dict[str, Any]:
    """Join ``fit_params`` and the arguments that are not "auto", as a file has them."""
    check_type("fit_params", fit_params, Mapping | None, "a dict")
    options = dict(fit_params or {})
    for name, value in given.items():
        if value != "auto" and options.setdefault(name, value) != value:
            raise ValueError(f"{name} is also in fit_params; give it only once.")
    if (eyes := options.pop("eyes", "auto")) not in ("auto", "always"):
        raise ValueError(f"eyes must be 'auto' or 'always', got {eyes!r}.")
    cls = get_kind(kind, options)
    if unknown := [name for name in options if name not in cls.defaults]:
        raise ValueError(
            f"kind={kind!r} has no option {unknown[0]!r}; its fit_params are "
            f"{sorted(cls.defaults)}."
        )
    if eyes == "always":  # "auto" stays out, so that earlier cache entries match
        require_eyes(cls, "eyes='always'")
        options["eyes"] = eyes
    try:
        return json.loads(json.dumps(options, default=lambda value: value.tolist()))
    except AttributeError:
        raise TypeError(
            f"fit_params may hold only numbers, text and lists, got {options!r}."
        ) from None


def require_eyes(kind: Kind | type[Kind], what: str) -> None:
    """Refuse a choice that needs the eyes' fixed patterns, if a kind has none."""
    if not kind.has_eyes:
        raise ValueError(f"{what} needs kind='spatial', or 'unet' from weights v3 on.")


def listed(choice: Any) -> list[Any]:
    """Return one or several choices as a list, with each number as an int."""
    items = choice if np.iterable(choice) and not isinstance(choice, str) else [choice]
    return [_spelt(item) for item in items]


def excluded(kind: Kind | type[Kind], model: Model | None, choice: Choice) -> list[str]:
    """Name what is to be removed, by class. Numbers count once there is a model."""
    known, chosen = kind.classes + kind.optional_classes, listed(choice)
    names = list(known) if "all" in chosen else []
    for item in chosen:
        if item in known or item == "all":
            names.append(item)
        elif not _could_be_component(kind, item):
            also = ", components such as 'blinks', 'saccades' or 0" * kind.has_eyes
            raise ValueError(
                f"exclude must list classes of this kind, which are {list(known)}"
                f"{also}, or be 'all'; got {choice!r}."
            )
        elif isinstance(item, str) and not item[-1].isdigit():
            names.append(item)  # apply may yet find these eyes
        elif model is not None:
            if not model.calibrated:
                raise ValueError(
                    f"Component {item!r} belongs to one recording, but this model is "
                    "fitted anew on each. Name classes, 'blinks' or 'saccades'."
                )
            names += [own.name for own in pick_components(model.core, item).values()]
    names = [name for name in dict.fromkeys(names) if name != "all"]
    return sorted(names, key=lambda name: known.index(class_of(name)))


def pick_components(core: Kind, picks: Any) -> dict[int, Component]:
    """Return components by their numbers; a class stands for those that it removes."""
    chosen = listed(picks)
    if isinstance(core, LinearKind) and (
        "heart" in chosen or len(core.components() or ()) in chosen
    ):
        core.settle_heart()
    found = dict(enumerate(core.components() or ()))
    if isinstance(picks, slice):
        return dict(list(found.items())[picks])
    picked: dict[int, Component] = {}
    for item in chosen:
        own = {
            number: one
            for number, one in found.items()
            if item in (number, "all") or one.is_in([item])
        }
        if not own and item not in ("all", *core.classes, *core.optional_classes):
            has = ", ".join(f"{number} ({one.name})" for number, one in found.items())
            raise ValueError(f"There is no component {item!r}, only: {has or 'none'}.")
        picked |= own
    return picked


def not_found(core: Kind, exclude: Iterable[str]) -> list[str]:
    """Warn of each eye component that is asked for and is not there."""
    named = [name for name in exclude if name != class_of(name)]
    there = {own.name for own in core.components() or ()} if named else ()
    remedy = "See plot_components for a candidate, or fit with a calibration."
    return [
        Finding(f"No {name} were found, so none are removed.", "not found", remedy)
        for name in named
        if name not in there
    ]


def _spelt(item: Any) -> Any:
    if isinstance(item, str):
        number = re.fullmatch(r"(?:AE)?([0-9]+)", item.strip())
        return int(number[1]) if number else item.replace("_", " ")
    is_number = isinstance(item, Integral) and not isinstance(item, bool)
    return int(item) if is_number else repr(item)


def _could_be_component(kind: Kind | type[Kind], item: str | int) -> bool:
    if isinstance(item, int) or not kind.has_eyes:
        return kind.has_eyes
    is_linear = issubclass(kind if isinstance(kind, type) else type(kind), LinearKind)
    of_class = class_of(item)
    return of_class != item and (of_class == "eye" or is_linear)
