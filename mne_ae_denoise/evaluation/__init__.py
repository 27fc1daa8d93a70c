"""Did cleaning help, and what did it cost?"""

from ._audit import Audit, audit
from ._compare import Comparison, compare

__all__ = ["Audit", "Comparison", "audit", "compare"]
