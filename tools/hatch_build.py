"""Build hook: ship the weights and model cards of pretrained/ inside the package."""

from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class ShipWeights(BuildHookInterface):
    def initialize(self, version, build_data):
        if version == "editable":  # reads pretrained/ itself, and so never goes stale
            return
        for path in sorted(Path(self.root, "pretrained").glob("*")):
            if path.suffix in (".h5", ".md"):
                target = f"mne_ae_denoise/pretrained/{path.name}"
                build_data["force_include"][str(path)] = target
