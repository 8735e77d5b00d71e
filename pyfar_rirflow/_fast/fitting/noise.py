"""What is known of the noise beforehand, and a first look at the floor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import correlate1d

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.fitting.blocks import TINY_POWER, Blocks
from pyfar_rirflow._fast.tidying.extent import Extent
from pyfar_rirflow._fast.tidying.tones import find_tones
from pyfar_rirflow._fast.transform.basis import BandBasis

_PLATEAU_BLOCKS = 4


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

    def besides(self, hum_power: float) -> "KnownNoise":
        """Return what is left of a total once the hum is taken out."""
        if self.has_colour or not self.power.all():
            return self
        return self.scaled(max(1 - hum_power / self.power.mean(), 0.01))


def known_noise(
    given: Sequence[Array] | None, basis: BandBasis
) -> list[KnownNoise] | None:
    """Describe each channel's RMS amplitude (0-d) or recording (1-d)."""
    return [_describe(each, basis) for each in given] if given else None


def expected_noise(
    known: KnownNoise | None, extent: Extent, colour: Array
) -> tuple[Array, Array]:
    """Return band variances, and how far off their logarithms may be."""
    ones = np.ones_like(colour)
    if known and known.power.all():
        return known.power + TINY_POWER, ones * (1 if known.has_colour else 2)
    if extent.rounding_noise:
        return ones * extent.rounding_noise, ones * 0.02
    return colour, ones * np.inf


def _describe(given: Array, basis: BandBasis) -> KnownNoise:
    if given.ndim == 0:
        return KnownNoise(np.full(basis.n_bands, float(given) ** 2), False)
    own = BandBasis(given.size, basis.sampling_rate)
    # Hum is subtracted from the response, so it must not count as floor.
    whole = Extent(0, 0, given.size, given.size)
    given = given - given.mean()
    given -= find_tones(given, whole, None, own.sampling_rate).waveform(
        given.size
    )
    power = own.band_means(own.analyse(given) ** 2)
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
    # The least of many noisy levels is too low, by about their scatter.
    lowest = np.take_along_axis((power + ceiling) / 2, quietest, -1)[..., 0]
    return np.where(count.any(axis=-1), lowest, blocks.first_power)


def floor_end_times(blocks: Blocks) -> Array:
    """Return when a band's floor gives way to silence, else infinity.

    After the deconvolution of a sweep, each frequency has noise only for as
    long as the recording went on after it. No room levels off and then drops.
    """
    level = 10 * np.log10(blocks.power)
    windows = sliding_window_view(level, _PLATEAU_BLOCKS, axis=-1)
    counts = sliding_window_view(blocks.count, _PLATEAU_BLOCKS, axis=-1)
    lowest, highest = windows.min(axis=-1), windows.max(axis=-1)
    start, end = (
        blocks.time[..., : 1 - _PLATEAU_BLOCKS],
        blocks.time[..., _PLATEAU_BLOCKS - 1 :],
    )
    fallen = 10 * np.log10(blocks.first_power)[..., None] - highest
    last = (blocks.count > 0).cumsum(axis=-1).argmax(axis=-1)[..., None]
    is_plateau = (
        (counts.min(axis=-1) >= 30)
        & (highest - lowest < 2.5)
        # At its pace so far, the decay would have gone on falling.
        & (fallen * (end - start) > 10 * start)
        & (np.take_along_axis(level, last, -1) < lowest - 6)
    )
    found = is_plateau.any(axis=-1)
    found &= correlate1d(1 * found, [1, 0, 1], mode="constant") > 0
    return np.where(found, (end * is_plateau).max(axis=-1), np.inf)
