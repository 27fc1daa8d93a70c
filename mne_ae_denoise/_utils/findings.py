"""What a step has found: a sentence for the user, and the facts that it is made of."""

from collections.abc import Sequence
from typing import Self


class Finding(str):
    """A warning or a part of a verdict. As text, it is ``what`` and then ``remedy``.

    .. versionadded:: 0.4

    Parameters
    ----------
    what : str
        What was found.
    topic : str
        What it is about, such as ``"eyes left"`` or ``"loss"``.
    remedy : str
        What to do about it.
    size : float | None
        How large it is, mostly as a share from 0 to 1.
    limit : float | None
        The size from which it is reported.
    channels : list of str
        The channels that it concerns, if not all.
    band : tuple of float | None
        The frequencies that it concerns, in Hz, if not all.
    """

    what: str
    topic: str
    remedy: str
    size: float | None
    limit: float | None
    channels: tuple[str, ...]
    band: tuple[float, float] | None

    def __new__(
        cls,
        what: str,
        topic: str = "other",
        remedy: str = "",
        *,
        size: float | None = None,
        limit: float | None = None,
        channels: Sequence[str] = (),
        band: tuple[float, float] | None = None,
    ) -> Self:
        self = super().__new__(cls, f"{what} {remedy}".strip())
        self.what, self.topic, self.remedy = what, topic, remedy
        self.size, self.limit = size, limit
        self.channels, self.band = tuple(channels), band
        return self
