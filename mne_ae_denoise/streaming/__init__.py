"""Live cleaning."""

from ._stream import Stream

__all__ = ["Stream"]
