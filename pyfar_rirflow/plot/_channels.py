"""The ``channel`` argument of the plots of a posterior."""

from numbers import Integral
from typing import TypeAlias

import numpy as np

Channel: TypeAlias = int | tuple[int, ...]


def channel_index(channel: Channel) -> tuple[int, ...]:
    """Return an index into a cshape as a tuple."""
    index: tuple[object, ...] = (
        channel if isinstance(channel, tuple) else (channel,)
    )
    if not all(
        isinstance(part, Integral) and not isinstance(part, bool)
        for part in index
    ):
        raise TypeError(
            "channel must be an integer, or a tuple with one for each axis "
            f"of the cshape, not {channel!r}."
        )
    return tuple(np.ravel(channel).tolist())
