"""What MNE does not read of an EDF or BDF header: units, and pauses."""

import re
from pathlib import Path

import numpy as np

from .._utils.types import Array

_FIXED = 256  # bytes of the header before the signals' fields, and for each signal
_ONSET = re.compile(rb"[+-]\d+(?:\.\d*)?")


class Header:
    """The layout of a file that MNE has opened."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            fixed = file.read(_FIXED)
            n = int(_text(fixed[252:256]))
            rest = file.read(_FIXED * n)

        def column(offset: int, width: int) -> list[str]:
            starts = range(offset * n, (offset + width) * n, width)
            return [_text(rest[start : start + width]) for start in starts]

        self.path, self.discontinuous = path, fixed[193:197] == b"DF+D"
        self.record_seconds = float(_text(fixed[244:252]))
        # A signal that holds annotations is no channel.
        self.is_text = [label[1:] == "DF Annotations" for label in column(0, 16)]
        self.units = [x for i, x in enumerate(column(96, 8)) if not self.is_text[i]]
        width = 3 if fixed[0] == 255 else 2  # BDF marks itself so
        self.sizes = [width * int(x) for x in column(216, 8)]  # bytes in a record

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
