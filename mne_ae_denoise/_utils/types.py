"""The types that all layers share."""

from collections.abc import Callable, Iterable
from typing import Any, Literal, TypeAlias

import mne
from numpy.typing import NDArray

Array = NDArray[Any]
Instance: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked
#: What a file or a report can hold: an average is not cleaned on its own.
Data: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs
#: Like ``map``; it may spread the calls over threads.
Map = Callable[..., Iterable[Any]]
Form = Literal["raw", "epochs", "evoked"]


def form_of(inst: object) -> Form | None:
    if isinstance(inst, mne.io.BaseRaw):
        return "raw"
    if isinstance(inst, mne.BaseEpochs):
        return "epochs"
    return "evoked" if isinstance(inst, mne.Evoked) else None


def event_names(epochs: mne.BaseEpochs) -> list[str]:
    names = {code: name for name, code in epochs.event_id.items()}
    return [names.get(code, str(code)) for code in epochs.events[:, 2]]


def check_type(name: str, value: Any, types: Any, wanted: str, hint: str = "") -> None:
    if not isinstance(value, types):
        got = type(value).__name__
        raise TypeError(f"{name} must be {wanted}, got {got}. {hint}".strip())


def check_instance(inst: object, name: str = "inst") -> None:
    hint = (
        "Read a file with mne.io.read_raw or mne.read_epochs; wrap an array in "
        "mne.io.RawArray or mne.EpochsArray."
    )
    check_type(name, inst, Instance, "an MNE Raw, Epochs or Evoked", hint)
