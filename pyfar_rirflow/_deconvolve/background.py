"""The background noise of a recording, where no response can be.

A deconvolution shows its own noise: at negative lags, and in the low bands
after the last lag that was recorded in full. Real noise is not steady there.
It swells and clatters, and whatever else is found in the recording must stand
out of that, and not only out of a steady floor.

The noise is seen for a short time only, so it may get louder elsewhere than it
was seen to be. A level that was seen r times above the floor then counts as
r^a, with a > 1. For steady noise r is 1, and nothing is added.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._observe.observation import Observation

_LEAST_NOISE_POWER = 1e-200  # keeps the ratios of digital silence finite
# The distance between the quartiles of a normal distribution, in standard
# deviations. A single door hardly moves the quartiles.
_NORMAL_QUARTILE_RANGE = 1.35

# The other constants are chosen by hand, on sweeps in recorded noise.
# A level of the noise is taken from at least this many coefficients.
_LEAST_NOISE_COEFFICIENTS = 12
# The usual rise is this quantile of the levels, since doors and clicks take up
# less than the rest of the time.
_USUAL_NOISE_QUANTILE = 0.75
# These are the exponents a of the usual rise, and of the highest one.
_USUAL_NOISE_EXPONENT = 3
_RARE_NOISE_EXPONENT = 2
# Steady noise stays within this many standard deviations of its level: at that
# quantile, and at its highest.
_USUAL_NOISE_DEVIATIONS = 1.5
_HIGHEST_NOISE_DEVIATIONS = 4
# A sound in one band may come in any of this many neighbouring bands, which
# are about two octaves.
_ALIKE_NOISE_BANDS = 7
# With a higher variance of the log power, which is 3 dB, the fit takes the
# slow slope of a room for a swell of the noise.
_MOST_LEVEL_VARIANCE = 0.5


@dataclass(frozen=True)
class Background:
    """The power of the noise, and how far it rises. All arrays are (band,).

    The powers are infinite where too little noise was seen.

    Attributes
    ----------
    centres
        The middle of each band in Hz.
    floor
        The typical power.
    usual
        The power that the usual swells and clatter reach. A single door or a
        few clicks do not raise it.
    loudest
        The power of the loudest sound, even if that came only once.
    level_variance
        The variance of the natural logarithm of the power, beyond chance.
    """

    centres: Array
    floor: Array
    usual: Array
    loudest: Array
    level_variance: Array

    @classmethod
    def of(cls, centres: Array, power: Array, counts: Array) -> "Background":
        """Measure the noise in the cells whose count is not zero.

        The power and the number of coefficients are (band, frame).
        """
        floor = np.full(centres.size, np.inf)
        usual_rise = np.ones(centres.size)
        highest_rise = np.ones(centres.size)
        variance = np.zeros(centres.size)
        for band, is_noise in enumerate(counts > 0):
            m = counts[band, is_noise]
            if m.sum() < _LEAST_NOISE_COEFFICIENTS:
                continue
            n_frames = math.ceil(_LEAST_NOISE_COEFFICIENTS / m.mean())
            p = np.convolve(power[band, is_noise], np.ones(n_frames), "valid")
            p = np.sort(p) / n_frames + _LEAST_NOISE_POWER
            floor[band] = p[p.size // 2]
            r = p / floor[band]
            # The power of steady noise has this relative standard deviation.
            deviation = math.sqrt(2 / (n_frames * m.mean()))
            usual_rise[band] = r[int(_USUAL_NOISE_QUANTILE * r.size)]
            usual_rise[band] /= 1 + _USUAL_NOISE_DEVIATIONS * deviation
            highest_rise[band] = r[-1]
            highest_rise[band] /= 1 + _HIGHEST_NOISE_DEVIATIONS * deviation
            spread = math.log(r[3 * r.size // 4] / r[r.size // 4])
            variance[band] = (spread / _NORMAL_QUARTILE_RANGE) ** 2
            variance[band] -= deviation**2
        return cls(
            centres=centres,
            floor=floor,
            usual=floor
            * _with_neighbours(usual_rise) ** _USUAL_NOISE_EXPONENT,
            loudest=floor * _with_neighbours(highest_rise),
            level_variance=variance.clip(0, _MOST_LEVEL_VARIANCE),
        )

    @property
    def conceivable(self) -> Array:
        """The power that a rare sound of this noise may have in any band."""
        highest_rise = self.over_floor(self.loudest).max()
        return self.floor * highest_rise**_RARE_NOISE_EXPONENT

    def over_floor(self, power: Array) -> Array:
        """Return the ratio of (band,) powers to the floor, but at least 1."""
        is_known = np.isfinite(self.floor)
        ratio = np.ones(power.size)
        ratio[is_known] = power[is_known] / self.floor[is_known]
        return ratio.clip(1)

    def in_observation(
        self, observation: Observation, scale: float = 1
    ) -> "Background":
        """Convert to the bands, the colour and the scale of an observation.

        The present powers are those of the recording divided by ``scale``.
        """
        centres = observation.basis.centres
        distances = np.abs(np.log(centres[:, None] / self.centres))
        nearest = distances.argmin(axis=1)
        gain = observation.noise_colour * (scale / observation.scale) ** 2
        return Background(
            centres=centres,
            floor=gain * self.floor[nearest],
            usual=gain * self.usual[nearest],
            loudest=gain * self.loudest[nearest],
            level_variance=self.level_variance[nearest],
        )


def _with_neighbours(rise: Array) -> Array:
    """Let each of (band,) rise as far as the bands near it, and at least 1."""
    return maximum_filter1d(np.maximum(rise, 1), _ALIKE_NOISE_BANDS)
