"""The prior of the parameters of a decay.

Each parameter is a Gaussian process over frequency, so that a buried band
learns from its neighbours. Two bands that lie x correlation lengths apart have
the covariance

    a^2 + b^2 ((1 - r) (1 + sqrt(3) x) exp(-sqrt(3) x) + r exp(-x) + s^2 [x=0])

Here a is the spread between rooms, and b the spread over frequency. The first
term of the bracket is a Matérn kernel (Rasmussen and Williams, Gaussian
Processes for Machine Learning, 2006, section 4.2). The rough share r and the
share s of a single band allow for a room mode that differs from its
neighbours.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pyfar_rirflow._dsp.basis import TINY_POWER, BandBasis
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit.decay import (
    EARLY_LEVEL,
    FASTER,
    LEVEL,
    LOG_RATE,
    NOISE_LEVEL,
    SIXTY_DB,
    SLOWER,
    SLOWEST_EARLY_TERM_SECONDS,
)
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._fit.statistics import Statistics
from pyfar_rirflow._observe.observation import Observation

# All constants are chosen by hand.
# The mean, a and b of two levels. The measurement settles them, so their
# priors are wide. The floor's mean is relative to the quietest level.
_NOISE_LEVEL_PRIOR = -1.0, 4.0, 2.0
_ECHO_TAIL_PRIOR = -0.5, 1.5, 0.7
# The power of a beginning that does not stand out, relative to the floor.
_BURIED_BEGINNING_SHARE = 0.01
_STOPBAND_DEPTH = 18  # under the loudest floor, which is about 80 dB
_KNOWN_FLOOR_SPREAD = 0.05  # of the level of a floor that was seen elsewhere
# With this exponent of the room's scale, the early term of a diffuse field is
# as weak as its main slope, so a straight decay is continued straight.
_DIFFUSE_EXPONENT = 4
_LOG_RATE_RATIO_LIMITS = 0.2, 4  # of the parameters FASTER and SLOWER


@dataclass(frozen=True)
class Prior:
    """A mean (band, parameter), and the precision of its flattened form."""

    mean: Array
    precision: Array

    def for_room(self, room_scale: float) -> "Prior":
        """Expect fewer early reflections of a room that is more diffuse.

        ``room_scale`` is that of `VarianceComponents`.
        """
        mean = self.mean.copy()
        mean[:, EARLY_LEVEL] += _DIFFUSE_EXPONENT * np.log(room_scale)
        return Prior(mean, self.precision)

    def knowing_floor(self, floor: Array, is_known: Array) -> "Prior":
        """Hold the floor of some bands at a level; both arrays are (band,)."""
        if not is_known.any():
            return self
        mean = self.mean.copy()
        mean[is_known, NOISE_LEVEL] = floor[is_known]
        added = np.zeros(self.mean.shape)
        added[is_known, NOISE_LEVEL] = _KNOWN_FLOOR_SPREAD**-2
        return Prior(mean, self.precision + np.diag(added.ravel()))


@dataclass(frozen=True)
class RateLimits:
    """The log rates that the settings allow the slopes and the early term."""

    slowest: float
    fastest: float
    slowest_early: float

    @classmethod
    def of(cls, settings: Fast) -> "RateLimits":
        """Convert the allowed decay times to log rates."""
        shortest, longest = settings.reverberation_time_range
        # With one slope, the early term must not stand in for a second one.
        early = (
            SLOWEST_EARLY_TERM_SECONDS if settings.max_slopes == 1 else longest
        )
        return cls(*np.log(SIXTY_DB / np.array([longest, shortest, early])))

    def apply(self, parameters: Array) -> Array:
        """Keep the terms in order, and their rates in range.

        ``parameters`` is (..., parameter). It is changed in place.
        """
        p = parameters
        rate = p[..., LOG_RATE].clip(self.slowest, self.fastest)
        faster = p[..., FASTER].clip(*_LOG_RATE_RATIO_LIMITS)
        slower = p[..., SLOWER].clip(*_LOG_RATE_RATIO_LIMITS)
        p[..., LOG_RATE] = rate
        p[..., FASTER] = np.maximum(faster, self.slowest_early - rate)
        p[..., SLOWER] = np.minimum(slower, rate - self.slowest)
        return p


def room_prior(
    observation: Observation,
    first_level: Array,
    floor: Array,
    statistics: Statistics,
) -> Prior:
    """Return the prior, given rough levels of beginning and floor, (band,).

    The beginning has the spectrum of the source, which the decay inherits.
    """
    basis = observation.basis
    mean = np.tile(_mean_and_spreads(statistics)[:, 0], (basis.n_bands, 1))
    over_floor = np.expm1(first_level - floor)
    over_floor = np.maximum(over_floor, _BURIED_BEGINNING_SHARE)
    mean[:, [LEVEL, EARLY_LEVEL]] += (floor + np.log(over_floor))[:, None]
    mean[:, LOG_RATE] = _typical_log_rates(basis.centres, statistics)
    if observation.is_noise_free:
        mean[:, NOISE_LEVEL] = floor
    elif given := observation.given_noise:
        mean[:, NOISE_LEVEL] = np.log(given.power + TINY_POWER)
    else:
        colour = np.log(observation.noise_colour)
        # The stopband of a filter says nothing of the noise in its passband.
        is_passed = floor - colour > np.max(floor - colour) - _STOPBAND_DEPTH
        typical = colour + np.median((floor - colour)[is_passed])
        mean[:, NOISE_LEVEL] += np.where(is_passed, typical, floor)
    return Prior(mean, _precision(basis, statistics))


def _mean_and_spreads(statistics: Statistics) -> Array:
    """Return the mean, a and b of each parameter of `Decay`, (parameter, 3).

    The mean of the rate depends on frequency, and is left at zero here.
    """
    names = "level", "rate", "early_level", "faster", "slow_level", "slower"
    columns = "mean", "between_rooms", "over_frequency"
    values = vars(statistics) | {"rate_mean": 0}
    rows = [[values[f"{name}_{x}"] for x in columns] for name in names]
    return np.array([*rows, _NOISE_LEVEL_PRIOR, _ECHO_TAIL_PRIOR])


def _typical_log_rates(centres: Array, statistics: Statistics) -> Array:
    """Interpolate the typical log rate at frequencies in Hz, (band,)."""
    times = {
        125: statistics.decay_time_125_hz,
        1000: statistics.decay_time_1_khz,
        4000: statistics.decay_time_4_khz,
        8000: statistics.decay_time_8_khz,
        16000: statistics.decay_time_16_khz,
    }
    rates = SIXTY_DB / np.array(list(times.values()))
    return np.interp(np.log(centres), np.log(list(times)), np.log(rates))


def frequency_kernel(centres: Array, statistics: Statistics) -> Array:
    """Return the bracket of the formula, (band, band), for centres in Hz."""
    r = statistics.rough_share
    s = statistics.single_band_share
    octaves = np.log2(centres)
    x = np.abs(octaves - octaves[:, None]) / statistics.correlation_length
    matern = (1 + 3**0.5 * x) * np.exp(-(3**0.5) * x)
    return matern + r * (np.exp(-x) - matern) + s**2 * np.eye(centres.size)


def band_after_band(precisions: Array) -> Array:
    """Join (parameter, band, band) of independent parameters to one matrix."""
    n_parameters, n_bands, _ = precisions.shape
    joined = np.zeros(2 * (n_bands, n_parameters))
    np.einsum("akbk->kab", joined)[...] = precisions
    return joined.reshape(n_bands * n_parameters, -1)


@lru_cache(maxsize=4)
def _precision(basis: BandBasis, statistics: Statistics) -> Array:
    """Return the precision of all parameters, band after band."""
    kernel = frequency_kernel(basis.centres, statistics)
    spreads = _mean_and_spreads(statistics)[:, 1:]
    covariances = [a**2 + b**2 * kernel for a, b in spreads]
    return band_after_band(np.linalg.inv(covariances))
