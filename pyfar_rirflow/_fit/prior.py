"""The prior of the parameters of a decay.

Each parameter is a Gaussian process over frequency, so that a buried band
learns from its neighbours. Two bands that lie x correlation lengths apart have
the covariance

    a^2 + b^2 ((1 - r) (1 + sqrt(3) x) exp(-sqrt(3) x) + r exp(-x) + s^2 [x=0])

Here a is the spread between rooms, and b the spread over frequency. The first
term of the bracket is a Matérn kernel (Rasmussen and Williams, Gaussian
Processes for Machine Learning, 2006, section 4.2). The rough share r and the
share s of a single band leave room for a mode.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag

from pyfar_rirflow._dsp.basis import TINY_POWER, BandBasis
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit.decay import (
    EARLY_DECAY_TIME,
    EARLY_LEVEL,
    FASTER,
    LEVEL,
    NOISE,
    RATE,
    SIXTY_DB,
    SLOWER,
)
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._fit.statistics import Statistics
from pyfar_rirflow._observe.observation import Observation

# The mean, a and b of two log levels that the measurement settles, so they are
# a wide choice: the floor over the quietest level, and the tail of an echo.
_NOISE, _ECHO_TAIL = (-1.0, 4.0, 2.0), (-0.5, 1.5, 0.7)
_BURIED_SOURCE = 0.01  # of the floor, where the beginning does not stand out
_KNOWN_SPREAD = 0.05  # of a log floor that was measured elsewhere
# With this, the early term of a diffuse field is as weak as its main slope, so
# a straight decay is continued straight.
_DIFFUSE_EXPONENT = 4
_RATIO_LIMITS = 0.2, 4  # of the log ratio between the rates of two terms


@dataclass(frozen=True)
class Prior:
    """A mean (band, parameter), and the precision of its flattened form."""

    mean: Array
    precision: Array

    def for_room(self, room_scale: float) -> "Prior":
        """Expect fewer early reflections of a room that is more diffuse."""
        mean = self.mean.copy()
        mean[:, EARLY_LEVEL] += _DIFFUSE_EXPONENT * np.log(room_scale)
        return Prior(mean, self.precision)

    def knowing_floor(self, floor: Array, is_known: Array) -> "Prior":
        """Hold the floor of some bands at a log level."""
        if not is_known.any():
            return self
        mean, added = self.mean.copy(), np.zeros(self.mean.shape)
        mean[is_known, NOISE] = floor[is_known]
        added[is_known, NOISE] = _KNOWN_SPREAD**-2
        return Prior(mean, self.precision + np.diag(added.ravel()))


@dataclass(frozen=True)
class Limits:
    """The log rates that the settings allow the slopes and the early term."""

    slowest: float
    fastest: float
    slowest_early: float

    @classmethod
    def of(cls, settings: Fast) -> "Limits":
        """With one slope, the early term must not stand in for another."""
        shortest, longest = settings.reverberation_time_range
        early = EARLY_DECAY_TIME if settings.max_slopes == 1 else longest
        return cls(*np.log(SIXTY_DB / np.array([longest, shortest, early])))

    def apply(self, parameters: Array) -> Array:
        """Keep the terms in order, and their rates in range; in place."""
        rate, faster, slower = (
            parameters[..., k] for k in (RATE, FASTER, SLOWER)
        )
        np.clip(rate, self.slowest, self.fastest, out=rate)
        np.maximum(
            faster.clip(*_RATIO_LIMITS), self.slowest_early - rate, out=faster
        )
        np.minimum(
            slower.clip(*_RATIO_LIMITS), rate - self.slowest, out=slower
        )
        return parameters


def room_prior(
    observation: Observation,
    first_level: Array,
    floor: Array,
    statistics: Statistics,
) -> Prior:
    """Return the prior, given rough log levels of the beginning and floor.

    The beginning has the spectrum of the source, which the decay inherits.
    """
    basis = observation.basis
    mean = np.tile(_rows(statistics)[:, 0], (basis.n_bands, 1))
    over_floor = np.maximum(np.expm1(first_level - floor), _BURIED_SOURCE)
    mean[:, [LEVEL, EARLY_LEVEL]] += (floor + np.log(over_floor))[:, None]
    mean[:, RATE] = _typical_log_rates(basis.centres, statistics)
    if observation.is_noise_free:
        mean[:, NOISE] = floor
    elif given := observation.given_noise:
        mean[:, NOISE] = np.log(given.power + TINY_POWER)
    else:
        colour = np.log(observation.noise_colour)
        mean[:, NOISE] += colour + np.median(floor - colour)
    return Prior(mean, _precision(basis, statistics))


def _rows(statistics: Statistics) -> Array:
    """Return the mean, a and b of each parameter, in the order of `Decay`."""
    values = vars(statistics) | {"rate_mean": 0}
    rows = [
        [
            values[f"{name}_{column}"]
            for column in ("mean", "between_rooms", "over_frequency")
        ]
        for name in "level rate early_level faster slow_level slower".split()
    ]
    return np.array([*rows, _NOISE, _ECHO_TAIL])


def _typical_log_rates(centres: Array, statistics: Statistics) -> Array:
    times = {
        125: statistics.decay_time_125_hz,
        1000: statistics.decay_time_1_khz,
        4000: statistics.decay_time_4_khz,
        8000: statistics.decay_time_8_khz,
        16000: statistics.decay_time_16_khz,
    }
    rates = SIXTY_DB / np.array(list(times.values()))
    return np.asarray(
        np.interp(np.log(centres), np.log(list(times)), np.log(rates))
    )


@lru_cache(maxsize=4)
def _precision(basis: BandBasis, statistics: Statistics) -> Array:
    """Return the precision of all parameters, band after band."""
    octaves = np.log2(basis.centres)
    x = np.abs(octaves - octaves[:, None]) / statistics.correlation_length
    matern = (1 + 3**0.5 * x) * np.exp(-(3**0.5) * x)
    bracket = matern + statistics.rough_share * (np.exp(-x) - matern)
    bracket += statistics.single_band_share**2 * np.eye(basis.n_bands)
    by_parameter = block_diag(
        *(
            np.linalg.inv(a**2 + b**2 * bracket)
            for _, a, b in _rows(statistics)
        )
    )
    order = np.arange(len(by_parameter)).reshape(-1, basis.n_bands).T.ravel()
    return np.asarray(by_parameter[np.ix_(order, order)])
