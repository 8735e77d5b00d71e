"""Where a take lies in a recording, and the blocks in which it is sought.

The searches for claps and for playbacks both work on the power in short
blocks, and both return pieces.
"""

from dataclasses import dataclass

import numpy as np

from pyfar_rirflow._dsp.types import Array

# These constants are chosen by hand.
# The length of a block, which is the resolution of the searches.
TAKE_BLOCK_SECONDS = 0.005
# This time is kept before each take, so that a weak direct sound is not cut
# off. Sound travels 17 m in it.
TAKE_LEAD_IN_SECONDS = 0.05
# A block under this share of the peak power (-120 dB) counts as silence.
SILENT_BLOCK_SHARE = 1e-12


@dataclass(frozen=True)
class Piece:
    """The samples of a recording from ``start`` up to ``stop``.

    ``is_complete`` tells whether they hold the whole take with its decay.
    """

    start: int
    stop: int
    is_complete: bool


def n_blocks(seconds: float) -> int:
    """Return the number of blocks in a time span, at least one."""
    return max(round(seconds / TAKE_BLOCK_SECONDS), 1)


def moving_mean(
    power: Array, first: int, last: int, outside: float = 0.0
) -> Array:
    """Return the mean from block ``i + first`` to ``i + last``, for all i.

    ``power`` and the result have the shape (block,). Beyond its ends, the
    power counts as ``outside``.
    """
    reach = max(abs(first), abs(last))
    width = last - first + 1
    padded = np.pad(power, reach, constant_values=outside)
    # Each window is summed anew, since a running sum would lose a quiet floor
    # after a peak to rounding.
    sums = np.convolve(padded, np.ones(width), "valid")
    return sums[reach + first :][: power.size] / width
