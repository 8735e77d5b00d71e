"""Where the spectrogram of a recording is louder than its model."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter

from pyfar_rirflow._dsp.types import Array

# Patches in bins and frames: one for tones and thumps, and one for clicks.
SMALL_PATCH, _WIDE_PATCH = (3, 5), (21, 3)
_LOUDEST_IN_WIDE = 10  # one loud bin does not fill a wide patch
# Power ratios over a small and over a wide patch. Chance reaches the first
# pair in about one patch of a million, and the second in one of a hundred.
_CERTAIN, _LIKELY = (8, 4), (2.5, 3)


@dataclass(frozen=True)
class Excess:
    """Power over its expectation, in patches; all is (frequency, frame)."""

    small: Array
    wide: Array

    @classmethod
    def of(cls, ratio: Array) -> "Excess":
        """Average the ratio of each bin and frame."""
        return cls(
            uniform_filter(ratio, SMALL_PATCH),
            uniform_filter(np.minimum(ratio, _LOUDEST_IN_WIDE), _WIDE_PATCH),
        )

    @property
    def ratio(self) -> Array:
        """The larger of the two."""
        return np.maximum(self.small, self.wide)

    @property
    def is_certain(self) -> Array:
        """Where chance does not explain it."""
        return (self.small > _CERTAIN[0]) | (self.wide > _CERTAIN[1])

    @property
    def is_likely(self) -> Array:
        """Where it is a disturbance, if there is one at that time."""
        return (self.small > _LIKELY[0]) | (self.wide > _LIKELY[1])
