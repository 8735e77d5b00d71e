"""The gains and the delays that a file keeps apart from its samples.

They are applied to the draws, and not to the measurement. A gain would move
the level at which a recording is clipped, and a delay of a fraction of a
sample would hide that clipping.
"""

import math
from typing import NamedTuple

import numpy as np

from pyfar_rirflow._dsp.delay import delayed
from pyfar_rirflow._dsp.types import Array


class ChannelCorrections(NamedTuple):
    """What turns each stored channel into its response.

    Attributes
    ----------
    gains
        The factors, which count for G and JLF.
    delays
        In samples, which count for IACC and JLF.
    """

    gains: Array
    delays: Array

    @classmethod
    def none(cls) -> "ChannelCorrections":
        """Return the corrections that change no channel."""
        return cls(np.ones(1), np.zeros(1))

    def flat(self, cshape: tuple[int, ...]) -> "ChannelCorrections":
        """Broadcast both to a ``cshape``, and return them as (channel,)."""
        gains = np.broadcast_to(self.gains, cshape)
        delays = np.broadcast_to(self.delays, cshape)
        return ChannelCorrections(gains.ravel(), delays.ravel())

    def applied(
        self, samples: Array, onsets: Array, channels: slice
    ) -> tuple[Array, Array]:
        """Return some of (channel, sample) corrected, and their onsets.

        The corrections must be flat, and ``onsets`` is (channel,) in samples.
        Only the differences between the delays of these channels are applied.
        """
        samples = samples[channels] * self.gains[channels, None]
        delays = self.delays[channels] - self.delays[channels].min()
        if not delays.any():
            return samples, onsets[channels]
        n_samples = samples.shape[1] + math.ceil(delays.max())
        moved = [
            delayed(channel, delay, n_samples)
            for channel, delay in zip(samples, delays, strict=True)
        ]
        return np.array(moved), onsets[channels] + delays.round().astype(int)
