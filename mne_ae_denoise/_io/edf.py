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
    units: list[str]  # of each channel, as the file spells it
    sizes: list[int]  # bytes of each signal in a record
    is_text: list[bool]  # whether a signal holds annotations, and so is no channel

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
        is_text = [label[1:] == "DF Annotations" for label in column(0, 16)]
        return cls(
            path,
            discontinuous=fixed[193:197] == b"DF+D",
            record_seconds=float(_text(fixed[244:252])),
            units=[unit for i, unit in enumerate(column(96, 8)) if not is_text[i]],
            is_text=is_text,
            sizes=[width * int(count) for count in column(216, 8)],
        )

    def record_onsets(self) -> Array:
        """Return when each record began, in seconds after the first."""
        if not any(self.is_text):
            raise ValueError("it is EDF+D, but does not say when its records began.")
        offset = sum(self.sizes[: self.is_text.index(True)])
        first, size = _FIXED * (1 + len(self.sizes)), sum(self.sizes)
        onsets = []
        with self.path.open("rb") as file:
            for index in range((self.path.stat().st_size - first) // size):
                file.seek(first + index * size + offset)
                if not (found := _ONSET.match(file.read(32))):
                    raise ValueError(f"it is EDF+D, but record {index} has no time.")
                onsets.append(float(found[0]))
        return np.subtract(onsets, onsets[0])


def _text(field: bytes) -> str:
    return field.decode("latin-1").partition("\0")[0].strip()
