"""The channels that the weights v2 and v3 take as faulty, which must not change."""

from ...._signal.faults import FEWEST_RELATED, Cap, is_spiky
from ...._utils.types import Array


def find_faulty(windows: Array, sfreq: float) -> Array:
    """Mark those that the judge's first pass suspects, and a lone spiky one."""
    cap = Cap(windows, sfreq)
    flat, bridged, noisy, unrelated = cap.first_pass()
    if not cap.active.any():
        return noisy
    odd, spiky = noisy | unrelated, is_spiky(cap.broad)
    few = (~(flat | bridged | cap.loud())).sum() < FEWEST_RELATED
    lone = spiky & (few and spiky.sum() == 1 and len(spiky) > 1)
    return ~flat & (lone | odd & (spiky | ~bridged))
