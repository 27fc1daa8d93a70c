"""Did cleaning help, and what did it cost?"""

from ._compare import Comparison, compare

__all__ = ["Comparison", "compare"]
