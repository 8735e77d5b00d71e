"""Where a take lies in a recording.

Power over time, in blocks.
"""

from dataclasses import dataclass

import numpy as np

from pyfar_rirflow._dsp.types import Array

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


BLOCK_SECONDS = 0.005
# Power under this share of the peak (-120 dB) counts as silence.
SILENCE = 1e-12


def n_blocks(seconds: float) -> int:
    """Return the number of blocks in a time span, at least one."""
    return max(round(seconds / BLOCK_SECONDS), 1)


def moving_mean(
    power: Array, first: int, last: int, outside: float = 0.0
) -> Array:
    """Return the mean from block ``i + first`` to ``i + last``, for all i."""
    reach = max(abs(first), abs(last))
    padded = np.pad(power, reach, constant_values=outside)
    # Each window is summed anew, since a running sum would lose a quiet floor
    # after a peak to rounding.
    sums = np.convolve(padded, np.ones(last - first + 1), "valid")
    return sums[reach + first :][: power.size] / (last - first + 1)
