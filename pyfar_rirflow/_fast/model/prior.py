"""What is believed about the parameters before the fit.

Each parameter is a Gaussian process over frequency, so that a buried band
learns from its neighbours.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.model.decay import (
    EARLY_DECAY_TIME,
    EARLY_LEVEL,
    FASTER,
    LEVEL,
    NOISE,
    RATE,
    SIXTY_DB,
    SLOWER,
)
from pyfar_rirflow._fast.observation.observation import Observation
from pyfar_rirflow._fast.settings import Fast
from pyfar_rirflow._fast.transform.basis import TINY_POWER, BandBasis

# Natural logarithms. Per parameter: the mean, and the spread of what all bands
# share, of what changes over octaves, and of what one band has alone. The
# first four rows start from examples/survey_prior.py on the MIT survey. They
# are wider, since other rooms differ more, and their means are moved by up to
# 0.6, which lowers the error in noise. The other rows are a choice.
TABLE = np.array(
    [
        [-2.0, 0.8, 1.6, 0.15],  # LEVEL, over that of the first 50 ms
        [-0.04, 0.5, 0.42, 0.04],  # RATE, over that of _DECAY_TIMES
        [1.0, 1.6, 1.5, 0.37],  # EARLY_LEVEL, over that of the first 50 ms
        [2.05, 0.45, 0.47, 0.1],  # FASTER
        [-3.0, 1.4, 1.7, 0.3],  # SLOW_LEVEL
        [0.9, 0.35, 0.3, 0.05],  # SLOWER
        [-1.0, 4.0, 2.0, 0.3],  # NOISE, over the quietest level
        [-0.5, 1.5, 0.7, 0.3],  # ECHO_TAIL
    ]
)
_DECAY_TIMES = {1000: 0.65, 4000: 0.52, 8000: 0.35, 16000: 0.2}  # Hz: s
_CORRELATION_OCTAVES, _ROUGH_SHARE = 2.1, 0.3
_BURIED_SOURCE = 0.01  # of the floor, where the beginning does not stand out
_KNOWN_SPREAD = 0.05  # of a floor that was measured elsewhere
_FREE_SPREAD = 2  # of the rate of a band that owes its neighbours nothing
_FAR_OUT = 1.3  # two standard deviations of a log rate
_RATIO_LIMITS = 0.2, 4  # of the log ratio between the rates of two terms


@dataclass(frozen=True)
class Prior:
    """A mean (band, parameter), and the precision of its flattened form."""

    mean: Array
    precision: Array

    def knowing_floor(
        self, floor: Array, is_known: Array, is_free: Array
    ) -> "Prior":
        """Hold the floor of some bands at a log level, and free some rates.

        Those bands ring for far longer than the ones in which a floor is seen.
        """
        if not is_known.any():
            return self
        mean, added = self.mean.copy(), np.zeros(self.mean.shape)
        mean[is_known, NOISE] = floor[is_known]
        added[is_known, NOISE] = _KNOWN_SPREAD**-2
        free = np.flatnonzero(is_free) * len(TABLE) + RATE
        columns = self.precision[:, free]
        inner = columns[free] + np.eye(free.size) / _FREE_SPREAD**2
        freed = self.precision - columns @ np.linalg.solve(inner, columns.T)
        return Prior(mean, freed + np.diag(added.ravel()))

    def admitting(self, parameters: Array) -> "Prior":
        """Follow a room whose rates are far out, as heavy tails would."""
        miss = np.median(parameters[:, RATE] - self.mean[:, RATE])
        mean = self.mean.copy()
        mean[:, RATE] += miss * (abs(miss) > _FAR_OUT)
        return Prior(mean, self.precision)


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
    observation: Observation, first_level: Array, floor: Array
) -> Prior:
    """Return the prior, given rough log levels of the beginning and floor.

    The beginning has the spectrum of the source, which the decay inherits.
    """
    basis = observation.basis
    mean = np.tile(TABLE[:, 0], (basis.n_bands, 1))
    source = np.log(
        np.maximum(
            np.exp(first_level) - np.exp(floor), _BURIED_SOURCE * np.exp(floor)
        )
    )
    mean[:, [LEVEL, EARLY_LEVEL]] += source[:, None]
    mean[:, RATE] += np.interp(
        np.log(basis.centres),
        np.log(list(_DECAY_TIMES)),
        np.log(SIXTY_DB / np.array(list(_DECAY_TIMES.values()))),
    )
    if observation.is_noise_free:
        mean[:, NOISE] = floor
    elif given := observation.given_noise:
        mean[:, NOISE] = np.log(given.power + TINY_POWER)
    else:
        colour = np.log(observation.noise_colour)
        mean[:, NOISE] += colour + np.median(floor - colour)
    return Prior(mean, precision(basis))


def covariance(
    centres: Array, shared: float, smooth: float, own: float
) -> Array:
    """Return that of one parameter between bands, given its three spreads."""
    octaves = np.log2(centres)
    distance = np.abs(octaves - octaves[:, None]) / _CORRELATION_OCTAVES
    matern = (1 + 3**0.5 * distance) * np.exp(-(3**0.5) * distance)
    correlation = matern + _ROUGH_SHARE * (np.exp(-distance) - matern)
    alone = own**2 * np.eye(centres.size)
    return np.asarray(shared**2 + smooth**2 * correlation + alone)


@lru_cache(maxsize=4)
def precision(basis: BandBasis) -> Array:
    """Return that of all parameters, band after band."""
    by_parameter = block_diag(
        *(np.linalg.inv(covariance(basis.centres, *row[1:])) for row in TABLE)
    )
    order = np.arange(len(by_parameter)).reshape(len(TABLE), -1).T.ravel()
    return np.asarray(by_parameter[np.ix_(order, order)])
