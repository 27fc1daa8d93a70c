"""Write the fixtures of a release, once: ``python tests/releases/pin.py``.

They go into a folder named after the installed version. Only public calls are used, so
that this runs on any release.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import os
import pkgutil
from pathlib import Path
from unittest import mock

import matplotlib
import mne
import mne_bids
import numpy as np

import mne_ae_denoise as package
from mne_ae_denoise.cli._main import main
from mne_ae_denoise.kinds import KINDS

NAMES = ["Fp1", "Fp2", "F7", "Cz", "T8", "O2"]
SMALL = {
    "cae": {"max_passes": 2},
    "dcae": {"max_passes": 2, "n_filters": 8},
    "gru": {"max_passes": 1, "layout": [64, 64, 64]},
    "vae": {"max_passes": 2},
}


def public_names():
    """Return the names that each public module exports or defines."""
    modules = [package.__name__] + [
        found.name
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        if "._" not in found.name
    ]
    names = {}
    for module in map(importlib.import_module, modules):
        defined = [
            name
            for name, value in vars(module).items()
            if name[0] != "_" and getattr(value, "__module__", "") == module.__name__
        ]
        names[module.__name__] = sorted({*getattr(module, "__all__", ()), *defined})
    return names


def signatures():
    """Return the parameters of what is exported, and of its public members."""
    found = {}
    for module in map(importlib.import_module, public_names()):
        if ".kinds" in module.__name__:  # reached through AEDenoise, by name
            continue
        for name in getattr(module, "__all__", ()):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _parameters(value)
            if inspect.isclass(value):
                members = [m for m in vars(value) if m[0] != "_"]
                if dataclasses.is_dataclass(value):
                    members += [field.name for field in dataclasses.fields(value)]
                for member in members:
                    found[f"{path}.{member}"] = _parameters(
                        getattr(value, member, None)
                    )
    return found


def flags():
    """Return each command's arguments, with their choices and defaults."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as spy:
        spy.side_effect = SystemExit
        try:
            main([])
        except SystemExit:
            parser = spy.call_args.args[0]
    commands = parser._subparsers._group_actions[0].choices
    return {
        command: {
            name: {
                "nargs": action.nargs,
                "required": action.required,
                "default": repr(action.default),
                "choices": list(action.choices or ()),
            }
            for action in sub._actions
            for name in action.option_strings or [action.dest]
        }
        for command, sub in {"": parser, **commands}.items()
    }


def _parameters(value):
    if not callable(value):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(value).parameters.values()
    ]


def _write_study(raw, root):
    path = mne_bids.BIDSPath("01", task="a", root=root)
    options = {"format": "BrainVision", "allow_preload": True}
    mne_bids.write_raw_bids(raw, path, event_id={"stimulus": 1}, **options)


def pin(folder):
    folder.mkdir()  # fails if the release is pinned already
    os.environ["MNE_AE_DENOISE_CACHE"] = str(folder / "cache")
    raw, _ = package.simulate_raw(
        NAMES, duration=12, sfreq=160.0, artifacts=["blink", "muscle", "pop"], rng=0
    )
    raw.set_annotations(mne.Annotations(np.arange(1, 11), 0, "stimulus"))
    raw.save(folder / "input_raw.fif", fmt="double")
    raw = mne.io.read_raw(folder / "input_raw.fif", preload=True)
    outputs = {}
    for kind in sorted(KINDS):
        cache = kind in ("unet", "cae")
        ae = package.AEDenoise(kind, fit_params=SMALL.get(kind), cache=cache, rng=0)
        ae.fit(raw).save(folder / f"{kind}-ae.h5")
        outputs[kind] = ae.apply(raw.copy()).get_data().astype("f4")
        if kind == "unet":
            ae.removal_log_.save(folder / "unet-removal.h5")
            ae.removal_log_.to_data_frame().to_csv(folder / "removal.csv", index=False)
    np.savez(folder / "outputs.npz", **outputs)
    _write_study(raw, folder / "study")
    for level in ("participant", "group"):
        package.denoise_bids(folder / "study", folder / "derivative", level)
    api = {"names": public_names(), "signatures": signatures(), "flags": flags()}
    (folder / "api.json").write_text(json.dumps(api, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    matplotlib.use("agg")
    mne.set_log_level("error")
    pin(Path(__file__).parent / package.__version__)
