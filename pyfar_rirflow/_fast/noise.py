"""What is known of the noise beforehand, and a first look at the floor."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import correlate1d

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.basis import BandBasis
from pyfar_rirflow._fast.blocks import TINY_POWER, Blocks


@dataclass(frozen=True)
class KnownNoise:
    """The noise of one channel, as the user gave it.

    Attributes
    ----------
    power
        The variance in each band.
    has_colour
        Whether that was measured. If not, it is what white noise of the
        given RMS would have, and only the total is known.
    """

    power: Array
    has_colour: bool

    def scaled(self, gain: Array | float) -> "KnownNoise":
        """Return the noise after a power gain, overall or per band."""
        return KnownNoise(self.power * gain, self.has_colour)


def known_noise(given: Array, basis: BandBasis) -> KnownNoise:
    """Describe an RMS amplitude (0-d) or a recording of noise (1-d)."""
    if given.ndim == 0:
        return KnownNoise(np.full(basis.n_bands, float(given) ** 2), False)
    own = BandBasis(given.size, basis.sampling_rate)
    power = own.band_means(own.analyse(given - given.mean()) ** 2)
    power *= own.size / given.size
    if not power.all():
        return KnownNoise(np.full(basis.n_bands, power.mean()), False)
    log_power = np.interp(
        np.log(basis.centres), np.log(own.centres), np.log(power)
    )
    return KnownNoise(np.exp(log_power), True)


def rough_noise(blocks: Blocks) -> Array:
    """Return each band's quietest level, which bursts do not move."""
    window = np.ones(5)
    count = correlate1d(blocks.count, window, mode="constant")
    energy = correlate1d(blocks.power * blocks.count, window, mode="constant")
    power = energy / np.maximum(count, 1) + TINY_POWER
    ceiling = power * (1 + 3 * np.sqrt(2 / np.maximum(count, 1)))
    quietest = np.where(count > 0, ceiling, np.inf).argmin(-1)[..., None]
    lowest = np.take_along_axis(power, quietest, -1)[..., 0]
    return np.where(count.any(axis=-1), lowest, blocks.first_power)
