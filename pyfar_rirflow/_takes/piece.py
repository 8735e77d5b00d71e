"""Where a take lies in a recording."""

from dataclasses import dataclass

# This time is kept before each take, so that a weak direct sound is not cut
# off. Sound travels 17 m in it.
LEAD_IN_SECONDS = 0.05


@dataclass(frozen=True)
class Piece:
    """The samples from ``start`` up to ``stop``.

    ``complete`` tells whether they hold the take with its decay.
    """

    start: int
    stop: int
    complete: bool
