"""What MNE does not read of an EDF or BDF header: units, and pauses."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._utils.types import Array

_FIXED = 256  # bytes of the header before the signals' fields, and for each signal
_ONSET = re.compile(rb"[+-]\d+(?:\.\d*)?")


@dataclass(frozen=True)
class Header:
    """The layout of a file."""

    path: Path
    discontinuous: bool
    record_seconds: float
    labels: list[str]
    all_units: list[str]
    sizes: list[int]  # bytes of each signal in a record

    @classmethod
    def read(cls, path: Path) -> Header:
        """Read the header of a file that MNE has opened."""
        with path.open("rb") as file:
            fixed = file.read(_FIXED)
            n = int(_text(fixed[252:256]))
            rest = file.read(_FIXED * n)

        def column(offset: int, width: int) -> list[str]:
            starts = range(offset * n, (offset + width) * n, width)
            return [_text(rest[start : start + width]) for start in starts]

        width = 3 if fixed[0] == 255 else 2  # BDF marks itself so
        return cls(
            path,
            discontinuous=fixed[193:197] == b"DF+D",
            record_seconds=float(_text(fixed[244:252])),
            labels=column(0, 16),
            all_units=column(96, 8),
            sizes=[width * int(count) for count in column(216, 8)],
        )

    @property
    def units(self) -> list[str]:
        """The unit of each channel, as the file spells it."""
        pairs = zip(self.all_units, self._annotations(), strict=True)
        return [unit for unit, is_text in pairs if not is_text]

    def record_onsets(self) -> Array:
        """Return when each record began, in seconds after the first."""
        if not any(self._annotations()):
            raise ValueError("it is EDF+D, but does not say when its records began.")
        offset = sum(self.sizes[: self._annotations().index(True)])
        first, size = _FIXED * (1 + len(self.sizes)), sum(self.sizes)
        onsets = []
        with self.path.open("rb") as file:
            for index in range((self.path.stat().st_size - first) // size):
                file.seek(first + index * size + offset)
                if not (found := _ONSET.match(file.read(32))):
                    raise ValueError(f"it is EDF+D, but record {index} has no time.")
                onsets.append(float(found[0]))
        return np.subtract(onsets, onsets[0])

    def _annotations(self) -> list[bool]:
        return [label[1:] == "DF Annotations" for label in self.labels]


def _text(field: bytes) -> str:
    return field.decode("latin-1").partition("\0")[0].strip()
