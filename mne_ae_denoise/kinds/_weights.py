"""The table of shipped weights.

A released row never changes and is never removed, so that a published analysis can be
repeated. New weights get a new row, and the last row of a kind is its default.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

from .._io.storage import Arrays, checksum, read_file

#: The version of whatever was written before weights had versions.
FIRST = "v1"


@dataclass(frozen=True)
class Weights:
    """One version of a kind's pretrained weights."""

    kind: str
    version: str
    architecture: str  # the class in this package that runs them, as in KINDS
    sha256: str  # of the arrays

    @cache  # noqa: B019  (the rows live as long as the process)
    def read(self) -> Arrays:
        """Return the arrays, which must be left as they are."""
        package = Path(__file__).parents[1]
        name = f"{self.kind}-{self.version}.h5"
        for root in (package, package.parent):  # in a wheel; in a checkout
            if (path := root / "pretrained" / name).is_file():
                arrays = read_file(path, "weights")[0]
                if checksum(arrays) != self.sha256:
                    raise ValueError(
                        f"{path} does not hold the weights that were released under "
                        "that name: reinstall mne-ae-denoise."
                    )
                return arrays
        raise FileNotFoundError(
            f"The pretrained weights {name} are missing: reinstall mne-ae-denoise."
        )


SHIPPED = [
    Weights(
        "dae",
        "v1",
        "dae:DAE",
        "e8b0ab76d4d81ccbafadeb9d245a3df93433c3ca8284b79991f3faa2f918d620",
    ),
    Weights(
        "spatial",
        "v1",
        "spatial:Spatial",
        "57548123a02b5d65a4a4a29230847bcd8c57c0b3bc9c58f344e5bb3b18d24f4e",
    ),
    Weights(
        "unet",
        "v1",
        "unet:UNetV1",
        "bef04d65fb6a82c4de202254b92f639cc1251ae8631afa6b65059bd95833466d",
    ),
    Weights(
        "unet",
        "v2",
        "unet._legacy.v2:UNetV2",
        "41d27a87f7037c2531c09204303d16ab17b00f9f42f0f58a9459fafbfc300248",
    ),
    Weights(
        "unet",
        "v3",
        "unet:PretrainedUNet",
        "c8a6e189a1987cec7e89d6b3f044b6c3e32a028bc9ee11ba19ea648a974d3bb7",
    ),
]


def find_weights(kind: str, version: object = None) -> Weights | None:
    """Return a version of a kind's weights, by default the latest, if it has any."""
    versions = {row.version: row for row in SHIPPED if row.kind == kind}
    if not versions:
        return None
    if version is None:
        return list(versions.values())[-1]
    if not isinstance(version, str) or version not in versions:
        raise ValueError(
            f"fit_params['weights'] must be one of {list(versions)} for "
            f"kind={kind!r}, got {version!r}. Later versions need a later release."
        )
    return versions[version]
