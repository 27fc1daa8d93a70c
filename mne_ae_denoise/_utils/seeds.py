"""What ``rng`` means, wherever it is an argument."""

from numbers import Integral

import numpy as np

Rng = int | np.random.Generator | np.random.RandomState | None


def as_seed(rng: Rng) -> int:
    """Return an int as it is, and draw one from a generator, or for None afresh."""
    if isinstance(rng, np.random.RandomState):
        return int(rng.randint(2**31 - 1))
    if rng is None or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(2**31))
    if isinstance(rng, Integral) and 0 <= rng < 2**63:
        return int(rng)
    raise ValueError(
        "rng must be None, a non-negative int below 2**63, or a NumPy Generator or "
        f"RandomState; got {rng!r}."
    )


def as_generator(rng: Rng) -> np.random.Generator:
    """Return a generator as it is, or else seed one."""
    is_old = isinstance(rng, np.random.RandomState)
    return np.random.default_rng(as_seed(rng) if is_old else rng)
