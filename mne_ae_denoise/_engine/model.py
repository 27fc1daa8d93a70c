"""A fitted kind with what is known of its fit, and its file."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from .._io.files import PathLike
from .._io.storage import blaming, read_file, write_file
from ..kinds import get_kind
from ..kinds._base import Kind, LinearKind, Setup
from ..kinds._weights import FIRST


@dataclass
class Model:
    """Everything that ``apply`` needs."""

    core: Kind
    kind: str
    ch_names: list[str]  # the user's, in the order of the electrodes
    skipped: list[str]  # electrodes that the fit left out, though they were not bad
    amplitude: float  # typical of the data that the kind is calibrated on
    calibrated: bool  # on one recording; if not, each apply calibrates a copy
    fitted_on: str
    n_samples: int
    seed: int

    @property
    def is_one_matrix(self) -> bool:
        """Whether every recording gets the same matrix."""
        return isinstance(self.core, LinearKind) and self.calibrated

    @property
    def weights(self) -> str | None:
        """The version of the pretrained weights, if the kind has any."""
        return self.core.options.get("weights")


_FACTS = [field.name for field in fields(Model)][1:]


def write_model(path: PathLike, model: Model, exclude: Sequence[str | int]) -> None:
    """Save a model, and what it is set to remove."""
    core = model.core
    meta = {name: getattr(model, name) for name in _FACTS} | {
        "electrodes": core.setup.electrodes,
        "sites": core.setup.sites,
        "sfreq": core.setup.sfreq,
        "options": core.options,
        "history": {name: list(map(float, v)) for name, v in core.history.items()},
        "exclude": exclude,
    }
    write_file(path, "model", core.get_state(), meta)


def read_model(path: PathLike, device: str) -> tuple[Model, list[str | int]]:
    """Undo :func:`write_model`."""
    state, meta = read_file(path, "model")
    with blaming(path):
        electrodes, sites = tuple(meta["electrodes"]), tuple(meta.get("sites", ()))
        setup = Setup(electrodes, float(meta["sfreq"]), device, sites)
        names = [*electrodes, *sites, *meta["ch_names"], *meta["skipped"]]
        if not (
            0 < len(setup.electrodes) == len(meta["ch_names"]) <= 4096
            and all(isinstance(name, str) for name in names)
            and len(sites) in (0, len(electrodes))
            and 0 < setup.sfreq < 1e6
            and 0 < meta["amplitude"] < np.inf
        ):
            raise ValueError("its channels, rate or amplitude make no sense")
        if not all(np.isfinite(array).all() for array in state.values()):
            raise ValueError("its weights are not finite")
        options = dict(meta["options"])
        if get_kind(meta["kind"]).pretrained:
            options.setdefault("weights", FIRST)
        core = get_kind(meta["kind"], options)(setup, options)
        core.set_state(state)
        core.history = {k: list(map(float, v)) for k, v in meta["history"].items()}
        return Model(core, *(meta[name] for name in _FACTS)), list(meta["exclude"])
