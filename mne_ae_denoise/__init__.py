"""Clean EEG with autoencoders, through the interface of MNE-Python's ICA."""

from ._version import __version__

__all__ = [
    "__version__",
]
